"""The prefixes and suffixes with which a protein's name marks a decoy or a contaminant."""

import re
from collections.abc import Callable, Collection
from functools import cached_property

_DATABASE_TAG = r"^([a-z]+[|:])??"  # as in sp|DECOY_P02769
_DECOY_PREFIX = re.compile(
    _DATABASE_TAG + r"(?:rev__|(?:decoy\d*|rev|reversed?|xxx|random|shuffled?)_|decoy[-:|]|##|#decoy#)",
    re.IGNORECASE,
)
# A suffix ends the name, or a field of it, as in sp|P02769_REVERSED|ALBU_BOVIN.
_DECOY_SUFFIX = re.compile(r"(?<=.)[_.-](?:reversed|decoy|shuffled)(?=\||$)", re.IGNORECASE)
# These also end the names of real sequences, such as HIV1_Rev or an open reading frame on chr1_random.
_DOUBTFUL_SUFFIX = re.compile(r"(?<=.)[_.-](?:rev|reverse|random|rnd|shuffle)(?=\||$)", re.IGNORECASE)
_FEWEST_IN_A_DECOY_FILE = 5
# MaxQuant's, FragPipe's, OpenMS's, the Hao lab's and cRAP's. Short ones in lower case could name a contig.
_CONTAMINANT_PREFIX = re.compile(
    r"(?:[a-z]+[|:])?(?:CON_|Cont_|CONT_|(?i:con__|contam(?:inant)?[_:|-]|crap(?:[_:|-]|\d)))"
)


def is_decoy_name(name: str) -> bool:
    """Return whether the name alone shows a decoy. `DecoyNames` also weighs the other names of its file."""
    return bool(_DECOY_PREFIX.match(name) or _DECOY_SUFFIX.search(name))


def target_name(decoy_name: str) -> str:
    """Return the name of a decoy's target.

    >>> target_name("DECOY2_HIV1_Rev"), target_name("sp|P02769_REVERSED|ALBU_BOVIN")
    ('HIV1_Rev', 'sp|P02769|ALBU_BOVIN')
    """
    if prefix := _DECOY_PREFIX.match(decoy_name):
        return (prefix[1] or "") + decoy_name[prefix.end() :]
    name, count = _DECOY_SUFFIX.subn("", decoy_name)
    return name if count else _DOUBTFUL_SUFFIX.sub("", decoy_name)


def is_contaminant_name(name: str, is_decoy: bool) -> bool:
    """Return whether the name marks a contaminant, or the decoy of one."""
    return _CONTAMINANT_PREFIX.match(target_name(name) if is_decoy else name) is not None


class DecoyNames:
    """Tells the decoys of one file. `read_names` gives all its names, and is called only in case of doubt."""

    def __init__(self, read_names: Callable[[], Collection[str]]) -> None:
        self._read_names = read_names

    def __contains__(self, name: str) -> bool:
        return is_decoy_name(name) or bool(
            _DOUBTFUL_SUFFIX.search(name) and name in self._with_doubtful_suffix
        )

    @cached_property
    def _with_doubtful_suffix(self) -> set[str]:
        """Those whose targets are in the file too, or all of them if the file holds nothing else."""
        names = set(self._read_names())
        suffixed = set(filter(_DOUBTFUL_SUFFIX.search, names))
        if len(suffixed) == len(names) >= _FEWEST_IN_A_DECOY_FILE:
            return suffixed
        return {name for name in suffixed if target_name(name) in names}
