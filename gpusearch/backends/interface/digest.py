from gpusearch.backends.cpu.digest import digest

__all__ = ["digest"]
