"""Rescoring, q-values and protein groups."""
