"""Sequence databases: FASTA, decoys, digestion and translation."""
