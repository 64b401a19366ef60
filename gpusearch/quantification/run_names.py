"""The short names of runs, and which of a search's files a name in a table means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from operator import eq

_EXTENSION = re.compile(r"(?i)(\.(mzml|mzmlb|mzxml|mgf|ms2|dta|pkl|raw|d|wiff2?))?(\.(gz|zip|tar|tar\.gz))?$")


def short_names(files: Sequence[str]) -> list[str]:
    """Return each file's name without its folder and extension, or with as much of them as tells it apart.

    >>> short_names(["day1/a.mzML.gz", "day2/a.mzML", "day2/b.raw"])
    ['day1_a', 'day2_a', 'b']
    """
    stems = [_parts(_without_extension(file)) or ["spectra"] for file in files]
    names = [parts[-1] for parts in stems]
    for depth in range(2, max(map(len, stems), default=0) + 1):
        counts = Counter(names)
        names = [
            "_".join(parts[-depth:]) if counts[name] > 1 else name
            for name, parts in zip(names, stems, strict=True)
        ]
    counts = Counter(names)
    return [file if counts[name] > 1 else name for name, file in zip(names, files, strict=True)]


def files_named(name: str, files: Sequence[str]) -> list[str]:
    """Return the files that fit a name best. The name may have another extension, folder or case.

    >>> files_named(r"D:\\raw\\Day2\\A.raw", ["day1/a.mzML", "day2/a.mzML", "day2/b.mzML"])
    ['day2/a.mzML']
    """
    wanted = _comparable(name)

    def fit(file: str) -> tuple[bool, int, bool]:
        shared = len(list(takewhile(bool, map(eq, wanted, _comparable(file)))))
        return file == name, shared, shared > 0 and _parts(file)[-1:] == _parts(name)[-1:]

    fits = list(map(fit, files))
    best = max(fits, default=None)
    return [file for file, own in zip(files, fits, strict=True) if own == best and any(own)]


@lru_cache(maxsize=8192)
def _comparable(path: str) -> list[str]:
    """Return the parts of the path from the last to the first."""
    return _parts(unicodedata.normalize("NFC", _without_extension(path)).casefold())[::-1]


def _without_extension(path: str) -> str:
    return _EXTENSION.sub("", path.rstrip("/\\"), count=1)


def _parts(path: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", path) if part not in ("", ".", "..")]
