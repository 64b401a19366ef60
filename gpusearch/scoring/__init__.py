"""The intensity model, its training, evidence and calibration."""
