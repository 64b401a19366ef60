from gpusearch.backends.cpu.dtseq import FIRST, INNER, LAST, LONGEST, MOST_LETTERS, Steps, Targets, dtseq

__all__ = ["FIRST", "INNER", "LAST", "LONGEST", "MOST_LETTERS", "Steps", "Targets", "dtseq"]
