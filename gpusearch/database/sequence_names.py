"""The names that different sources give to one chromosome."""

import re
import warnings
from collections.abc import Mapping

from gpusearch.errors import InputWarning
from gpusearch.textio import PathLike, excerpt

MITOCHONDRION = "mt"

_CHROMOSOME = re.compile(r"^chr(?:omosome)?[_-]?(?=.)")
# An accession of GenBank or RefSeq: alone, between bars, or in UCSC's form, chr1_KI270706v1_random.
_ACCESSION = re.compile(
    r"(?:(?:gi\|\d+\|)?(?:ref|gb|emb|dbj|lcl)\||ENA\|\w+\||(?:chr)?(?:\d+|X|Y|Un)_)?"
    r"((?:[A-Z]{2}_[A-Z]{0,6}|[A-Z]{1,6})\d{5,})(?:[.v](\d+))?(?:\|\w*|_(?:random|alt|fix|decoy))?"
)
_LOCAL_NAME = re.compile(r"^(?:lcl|gnl\|[^|]+)\|")
_NAMES_IN_A_WARNING = 3


def name_key(name: str) -> str:
    """Return a key that is the same for the usual spellings of one sequence's name.

    >>> [name_key(name) for name in ("chr01", "chrM", "gi|556503834|ref|NC_000913.3|", "chrUn_GL000195v1")]
    ['1', 'mt', 'nc_000913', 'gl000195']
    """
    if accession := _ACCESSION.fullmatch(name):
        return accession[1].lower()
    key = _CHROMOSOME.sub("", _LOCAL_NAME.sub("", name).lower())
    if key.isdecimal():
        return key.lstrip("0") or "0"
    return MITOCHONDRION if key in ("m", "mito") else key


def are_other_versions(name: str, other: str) -> bool:
    """Return whether two names of one accession state different versions, whose positions may differ."""
    versions = {found and found[2] for found in map(_ACCESSION.fullmatch, (name, other))}
    return len(versions - {None}) == 2


def warn_of_missing(path: PathLike, what: str, counts: Mapping[str, int]) -> None:
    """Warn that records are not used. `counts` has their number for each sequence that the genome lacks."""
    if names := sorted(filter(counts.get, counts), key=lambda name: (-counts[name], name)):
        listed = ", ".join(map(excerpt, names[:_NAMES_IN_A_WARNING]))
        if len(names) > _NAMES_IN_A_WARNING:
            listed += f" and {len(names) - _NAMES_IN_A_WARNING:,} more"
        message = (
            f"{path}: the genome has no sequence named {listed}; {what} not used: {sum(counts.values()):,}"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
