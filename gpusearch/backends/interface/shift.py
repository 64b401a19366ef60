from gpusearch.backends.cpu.shift import NOWHERE, PRIOR_SHIFT, ShiftPrior, shift

__all__ = ["NOWHERE", "PRIOR_SHIFT", "ShiftPrior", "shift"]
