from gpusearch.backends.cpu.protein_align import (
    MASS_UNITS,
    NO_SCORE,
    Costs,
    Ladders,
    ProteinQueries,
    keep_best,
    protein_align,
)

__all__ = ["MASS_UNITS", "NO_SCORE", "Costs", "Ladders", "ProteinQueries", "keep_best", "protein_align"]
