"""The fragment intensity model, its training, and the scoring of spectra with it."""
