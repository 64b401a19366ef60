"""Predicts retention times, and calibrates the predictions on a run."""
