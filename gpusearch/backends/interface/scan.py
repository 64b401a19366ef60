from gpusearch.backends.cpu.scan import (
    APART,
    HIGHEST_SCORE,
    MOST_COLUMNS,
    MOST_HITS,
    Hits,
    hits_of,
    margin,
    scan,
)

__all__ = ["APART", "HIGHEST_SCORE", "MOST_COLUMNS", "MOST_HITS", "Hits", "hits_of", "margin", "scan"]
