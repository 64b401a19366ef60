from gpusearch.backends.cpu.shift_scan import shift_scan

__all__ = ["shift_scan"]
