"""Masses, modifications, ProForma, tolerances, enzymes and substitution matrices."""
