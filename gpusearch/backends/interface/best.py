from gpusearch.backends.cpu.best import empty_best, offer

__all__ = ["empty_best", "offer"]
