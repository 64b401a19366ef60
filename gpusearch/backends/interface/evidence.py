from gpusearch.backends.cpu.evidence import (
    PEAK_FEATURES,
    PROTON_UNITS,
    empty_ions,
    evidence,
    peak_features,
    spread_of,
)

__all__ = ["PEAK_FEATURES", "PROTON_UNITS", "empty_ions", "evidence", "peak_features", "spread_of"]
