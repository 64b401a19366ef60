from gpusearch.backends.cpu.words import words

__all__ = ["words"]
