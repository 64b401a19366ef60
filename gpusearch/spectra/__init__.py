"""Spectra: the batch type, the readers and preprocessing."""
