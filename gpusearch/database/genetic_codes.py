"""NCBI's genetic codes, as tables from three IUPAC bases to a residue's code."""

from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from gpusearch.chemistry.masses import code_of, encode
from gpusearch.compiled import Array
from gpusearch.errors import InputError

UNKNOWN = code_of("X")
OTHER_START = 128  # a flag on the residue of a codon, other than ATG, at which a protein may start with Met

# The starts that are common enough to be tried where no annotation names them.
_COMMON_STARTS = {11: ("GTG", "TTG")}

_STANDARD = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"  # TTT, TTC, TTA, TTG, TCT...
# Where each code differs from the standard one. A codon that may also stop (27, 28, 31) is read through.
_DIFFERENCES = {
    1: "",
    2: "AGA* AGG* ATAM TGAW",
    3: "ATAM CTTT CTCT CTAT CTGT TGAW",
    4: "TGAW",
    5: "AGAS AGGS ATAM TGAW",
    6: "TAAQ TAGQ",
    9: "AAAN AGAS AGGS TGAW",
    10: "TGAC",
    11: "",
    12: "CTGS",
    13: "AGAG AGGG ATAM TGAW",
    14: "AAAN AGAS AGGS TAAY TGAW",
    15: "TAGQ",
    16: "TAGL",
    21: "AAAN AGAS AGGS ATAM TGAW",
    22: "TCA* TAGL",
    23: "TTA*",
    24: "AGAS AGGK TGAW",
    25: "TGAG",
    26: "CTGA",
    27: "TAAQ TAGQ TGAW",
    28: "TAAQ TAGQ TGAW",
    29: "TAAY TAGY",
    30: "TAAE TAGE",
    31: "TAAE TAGE TGAW",
    32: "TAGW",
    33: "AGAS AGGK TAAY TGAW",
}
# The codons beside ATG at which each code may start a protein.
_OTHER_STARTS = {
    1: "TTG CTG",
    2: "ATT ATC ATA GTG",
    3: "ATA GTG",
    4: "TTA TTG CTG ATT ATC ATA GTG",
    5: "TTG ATT ATC ATA GTG",
    9: "GTG",
    11: "TTG CTG ATT ATC ATA GTG",
    12: "CTG",
    13: "TTG ATA GTG",
    21: "GTG",
    23: "ATT GTG",
    24: "TTG CTG GTG",
    25: "TTG GTG",
    26: "CTG",
    32: "TTG CTG ATT ATC ATA GTG",
    33: "TTG CTG GTG",
}
# An IUPAC base is a set of A, C, G and T, with a bit for each. A letter's index here is its set.
_IUPAC = "-ACMGRSVTWYHKDBN"
BASE_SETS = bytes(_IUPAC.index(chr(byte)) if chr(byte) in _IUPAC[1:] else 15 for byte in range(256))


@cache
def codon_table(number: int, is_reverse: bool = False) -> Array:
    """Indexed by first << 8 | second << 4 | third. An ambiguous codon is X unless all its expansions agree.

    The reverse table reads the other strand of the same three bases.
    """
    residues = dict(zip(map("".join, product("TCAG", repeat=3)), _STANDARD, strict=True))
    residues |= {change[:3]: change[3] for change in _DIFFERENCES[number].split()}
    bases = np.indices((16, 16, 16)).reshape(3, -1)
    lowest, highest = np.full(16**3, 255, np.uint8), np.zeros(16**3, np.uint8)
    for codon, code in zip(residues, encode("".join(residues.values())), strict=True):
        written = codon[::-1].translate(str.maketrans("ACGT", "TGCA")) if is_reverse else codon
        possible = (bases & np.array([[_IUPAC.index(base)] for base in written])).all(axis=0)
        lowest[possible], highest[possible] = (
            lowest[possible].clip(max=code),
            highest[possible].clip(min=code),
        )
    return np.where(lowest == highest, lowest, np.uint8(UNKNOWN))


@cache
def start_codons(number: int) -> frozenset[bytes]:
    """Return the codons, coded by BASE_SETS, that are read as Met where a protein is known to start."""
    codons = ["ATG", *_OTHER_STARTS.get(number, "").split()]
    return frozenset(codon.encode().translate(BASE_SETS) for codon in codons)


def is_genetic_code(number: int) -> bool:
    return number in _DIFFERENCES


def has_common_starts(number: int) -> bool:
    return number in _COMMON_STARTS


def codon_table_with_starts(number: int, is_reverse: bool) -> Array:
    """Return `codon_table` with the flag OTHER_START."""
    table = codon_table(number, is_reverse).copy()
    for codon in _COMMON_STARTS.get(number, ()):
        written = codon[::-1].translate(str.maketrans("ACGT", "TGCA")) if is_reverse else codon
        first, second, third = map(_IUPAC.index, written)
        table[first << 8 | second << 4 | third] |= OTHER_START
    return table


def parse_genetic_codes(given: Any) -> dict[str, int]:
    """From `11`, or a list such as `[1, "Mito=3"]`: codes by sequence name, and under "" for the rest."""
    if isinstance(given, dict):
        given = [f"{name}={number}" for name, number in given.items()]
    codes = {"": 1}
    for one in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        name, _, number = str(one).strip().rpartition("=")
        if number not in map(str, _DIFFERENCES):
            raise InputError(
                f"genetic_code: {one!r} is not one of NCBI's tables, 1 to 6, 9 to 16 and 21 to 33; "
                "give a number, or NAME=NUMBER for one sequence"
            )
        codes[name] = int(number)
    return codes
