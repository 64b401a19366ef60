from gpusearch.backends.cpu.seeds import LETTER_BITS, seeds

__all__ = ["LETTER_BITS", "seeds"]
