"""The standard formats, by name. Each has a module here with a function `write(run, path)`."""

import re
from collections.abc import Iterable

from gpusearch.errors import InputError

FILE_NAMES = {
    "mzid": "psms.mzid",
    "mztab": "psms.mzTab",
    "pepxml": "psms.pep.xml",
    "pin": "psms.pin",
    "library": "library.tsv",
}
_LONG_NAMES = {"mzidentml": "mzid", "percolator": "pin"}
_ALWAYS_WRITTEN = ("", "tsv", "parquet", "html")


def check_formats(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return the short name of each format that is asked for, without repeats.

    >>> check_formats(["mzIdentML", "pep.xml,.pin", "MZID"])
    ('mzid', 'pepxml', 'pin')
    """
    found: list[str] = []
    for name in ",".join([names] if isinstance(names, str) else map(str, names or ())).split(","):
        key = re.sub(r"[\s._-]", "", name.lower())
        key = _LONG_NAMES.get(key, key)
        if key == "all":
            found += FILE_NAMES
        elif key in FILE_NAMES:
            found.append(key)
        elif key not in _ALWAYS_WRITTEN:
            raise InputError(f"format: {name.strip()!r} is not one of {', '.join(FILE_NAMES)} or all")
    return tuple(dict.fromkeys(found))
