"""The formats that are not text: Thermo's raw files, Bruker's folders and mzMLb. Each has its library."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from gpusearch.errors import InputError
from gpusearch.spectra.record import Scan
from gpusearch.textio import open_binary


@dataclass(frozen=True)
class BinaryFormat:
    name: str  # of the module that has `read_NAME`, and of the extra that installs `library`
    description: str
    library: str = ""  # empty if it is always installed

    def check_installed(self, file: str) -> None:
        if self.library and not find_spec(self.library):
            raise InputError(
                f'{file}: is {self.description}; to read it, run pip install ".[{self.name}]" '
                "in gpusearch's folder, or convert it to mzML"
            )

    def read(self, file: str, ms1: bool) -> Iterator[Scan]:
        self.check_installed(file)
        return getattr(import_module(f"gpusearch.spectra.{self.name}"), f"read_{self.name}")(file, ms1)


_BRUKER = BinaryFormat("bruker", "a timsTOF's raw data", "opentimstdf")
_BY_FIRST_BYTES = {
    b"\x01\xa1F\0i\0n\0n\0": BinaryFormat("thermo", "a Thermo raw file", "pymzlib"),
    b"\x89HDF\r\n\x1a\n": BinaryFormat("mzmlb", "mzMLb"),
}


def binary_format(path: str) -> BinaryFormat | None:
    """Return the format of a file or folder, or None if it is none of these."""
    if os.path.isdir(path):
        return _BRUKER if os.path.isfile(os.path.join(path, "analysis.tdf")) else None
    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    if os.path.basename(path) == "analysis.tdf":
        return _BRUKER
    with open_binary(path) as file:
        head = file.read(16)
    return next((found for mark, found in _BY_FIRST_BYTES.items() if head.startswith(mark)), None)
