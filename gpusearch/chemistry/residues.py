"""Properties of residues that bear on fragmentation, as integers by residue code (Shen 2005, table 3.1)."""

import numpy as np

from gpusearch.chemistry.masses import by_code

# Gas-phase basicity in tenths of a kcal/mol; hydrophobicity and helicity in hundredths.
_PROPERTIES = {
    "A": (2064, 16, 124),
    "C": (2062, 250, 79),
    "D": (2086, -249, 89),
    "E": (2156, -150, 85),
    "F": (2121, 500, 126),
    "G": (2027, -331, 115),
    "H": (2237, -463, 97),
    "K": (2218, -500, 88),
    "L": (2096, 476, 128),
    "M": (2133, 323, 122),
    "N": (2128, -379, 94),
    "P": (2144, -492, 57),
    "Q": (2142, -276, 96),
    "R": (2370, -277, 95),
    "S": (2076, -285, 100),
    "T": (2117, -108, 109),
    "V": (2087, 302, 127),
    "W": (2161, 488, 107),
    "Y": (2131, 200, 111),
}
# I must score as L does, and each rare residue takes the values of the most similar common one.
_PROPERTIES |= {rare: _PROPERTIES[similar] for rare, similar in zip("IJUOXBZ", "LLCKANQ", strict=True)}

BASICITY, HYDROPHOBICITY, HELICITY = (
    by_code({residue: values[column] for residue, values in _PROPERTIES.items()}).astype(np.int32)
    for column in range(3)
)
# How strongly a side chain binds a proton, from 0 to 4.
PROTON_HOLD = by_code({"R": 4, "K": 2, "H": 2}).astype(np.int32)
