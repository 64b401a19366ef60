"""RAy (Yılmaz 2012): a profile straight from the gaps between peaks, and its scores for a peptide."""
