from gpusearch.backends.cpu.calibration import Gaps, calibration

__all__ = ["Gaps", "calibration"]
