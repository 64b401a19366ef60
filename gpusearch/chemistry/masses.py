"""Monoisotopic masses, and the integer codes and units that kernels use.

A test checks the values against pyteomics, whose import would add a second to every run.
"""

import numpy as np
from numpy.typing import NDArray

PROTON = 1.00727646677
HYDROGEN = 1.00782503207
WATER = 18.0105646837
AMMONIA = 17.02654910101
CARBON_MONOXIDE = 27.99491461956
PHOSPHORIC_ACID = 97.97689520445
ISOTOPE_STEP = 1.0033548378
NOMINAL_STEP = 1.0005  # peptide masses cluster at multiples of this

RESIDUE_MASS = {
    "A": 71.03711378471,
    "C": 103.00918478471,
    "D": 115.02694302383,
    "E": 129.04259308797,
    "F": 147.06841391299,
    "G": 57.02146372057,
    "H": 137.05891185845,
    "I": 113.08406397713,
    "J": 113.08406397713,
    "K": 128.09496301399,
    "L": 113.08406397713,
    "M": 131.04048491299,
    "N": 114.04292744114,
    "O": 237.14772686285,
    "P": 97.05276384885,
    "Q": 128.05857750528,
    "R": 156.10111102360,
    "S": 87.03202840427,
    "T": 101.04767846841,
    "U": 150.95363508471,
    "V": 99.06841391299,
    "W": 186.07931294986,
    "Y": 163.06332853255,
}
STANDARD_RESIDUES = "ACDEFGHIKLMNPQRSTVWY"
_SWISS_PROT_PERCENT = "8.3 1.4 5.5 6.7 3.9 7.1 2.3 5.9 5.8 9.7 2.4 4.1 4.7 3.9 5.5 6.6 5.4 6.9 1.1 2.9"
RESIDUE_FREQUENCY = {
    residue: float(percent) / 100.1
    for residue, percent in zip(STANDARD_RESIDUES, _SWISS_PROT_PERCENT.split(), strict=True)
}

# A residue's code is its letter's place in the alphabet. Code 0 separates sequences.
CODES = 32
CODE_MASK = CODES - 1
# Kernels hold a mass as an int32 count of these steps, so sums are exact on every back end.
UNITS_PER_DA = 1 << 16


def code_of(residue: str) -> int:
    return ord(residue) - 64


_ENCODE = bytes(byte - 64 if 65 <= byte <= 90 else 0 for byte in range(256))
_DECODE = bytes(64 + (byte & CODE_MASK) if 1 <= byte & CODE_MASK <= 26 else 42 for byte in range(256))
# Indexed by code: I, J and L weigh the same, so they count as one residue.
SAME_MASS_CODE = np.array(
    [code_of("L") if chr(64 + code) in "IJ" else code for code in range(CODES)], np.uint8
)


def encode(sequence: str | bytes) -> NDArray[np.uint8]:
    """Codes of an upper-case sequence; anything but a letter becomes a separator."""
    letters = sequence.encode("ascii", "replace") if isinstance(sequence, str) else sequence
    return np.frombuffer(bytearray(letters.translate(_ENCODE)), np.uint8)


def decode(codes: NDArray[np.uint8]) -> str:
    return codes.tobytes().translate(_DECODE).decode("ascii")


def to_units(mass_da: float | NDArray[np.floating]) -> NDArray[np.int32]:
    return np.rint(np.asarray(mass_da) * UNITS_PER_DA).astype(np.int32)


def by_code(values: dict[str, float]) -> NDArray[np.float64]:
    """A table indexed by residue code; zero for the residues left out."""
    table = np.zeros(CODES)
    for residue, value in values.items():
        table[code_of(residue)] = value
    return table
