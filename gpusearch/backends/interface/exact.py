from gpusearch.backends.cpu.exact import exact

__all__ = ["exact"]
