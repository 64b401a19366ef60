"""De novo sequencing: DTSeq, the two-way search, and the confidence of each residue."""
