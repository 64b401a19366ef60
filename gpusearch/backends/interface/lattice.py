from gpusearch.backends.cpu.lattice import (
    STEP_SHIFT,
    Changes,
    Grid,
    PrecursorHypotheses,
    end_points,
    to_steps,
)

__all__ = ["STEP_SHIFT", "Changes", "Grid", "PrecursorHypotheses", "end_points", "to_steps"]
