"""RAy (Yılmaz 2012): profiles built from the mass differences between peaks, and its peptide scores."""
