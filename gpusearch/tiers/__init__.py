"""The three questions of a search: exact, shift and homology."""
