from gpusearch.backends.cpu.score import (
    LEVELS,
    RESIDUE_BLIND_FEATURES,
    SITE_FEATURES,
    TERMS,
    score,
    site_features,
)

__all__ = ["LEVELS", "RESIDUE_BLIND_FEATURES", "SITE_FEATURES", "TERMS", "score", "site_features"]
