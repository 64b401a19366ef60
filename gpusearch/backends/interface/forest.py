from gpusearch.backends.cpu.forest import find_leaves

__all__ = ["find_leaves"]
