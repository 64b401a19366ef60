"""Top-down search: spectra of whole proteins, their modifications and where those lie."""
