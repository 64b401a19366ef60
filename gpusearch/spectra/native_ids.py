"""What leads from a spectrum back to the instrument's file: its native id and its scan number."""

import re

import numpy as np

from gpusearch.compiled import Array

NO_SCAN = -1

# The kinds of native id in the PSI-MS vocabulary. Each `#` stands for a number.
_FORMATS = {
    "controllerType=# controllerNumber=# scan=#": ("MS:1000768", "Thermo nativeID format"),
    "function=# process=# scan=#": ("MS:1000769", "Waters nativeID format"),
    "sample=# period=# cycle=# experiment=#": ("MS:1000770", "WIFF nativeID format"),
    "scanId=#": ("MS:1001508", "Agilent MassHunter nativeID format"),
    "frame=# scan=#": ("MS:1002818", "Bruker TDF nativeID format"),
    "merged=# frame=# scanStart=# scanEnd=#": ("MS:1002818", "Bruker TDF nativeID format"),  # from msconvert
    "frame=#": ("MS:1003283", "Bruker TSF nativeID format"),
    "declaration=# collection=# scan=#": ("MS:1000823", "Bruker U2 nativeID format"),
    "frame=# scan=# frameType=#": ("MS:1002532", "UIMF nativeID format"),
    "scan=#": ("MS:1000776", "scan number only nativeID format"),
    "spectrum=#": ("MS:1000777", "spectrum identifier nativeID format"),
    "index=#": ("MS:1000774", "multiple peak list nativeID format"),
}
_ANY_OTHER_ID = ("MS:1001530", "mzML unique identifier")
_LONGEST_FIRST = sorted(_FORMATS, key=len, reverse=True)
_VENDOR_ID = re.compile(
    r"\b(?:{})\b".format("|".join(form.replace("#", r"\d+") for form in _LONGEST_FIRST if " " in form))
    + r"|\bscanId=\d+\b"
)
_QUOTED_ID = re.compile(r'NativeID:"([^"]+)"')
_SCIEX_LOCUS = re.compile(r"Locus:\s*\d+\.(\d+)\.(\d+)\.(\d+)\.(\d+)")  # the first number counts files

_NUMBER = r"0*(\d{1,9})(?!\d)"
_MERGED = re.compile(rf"merged={_NUMBER}")
_NAMED_SCAN = re.compile(rf"""(?i)(?:(?<![a-z])|Finnegan)scan(?:s|Id| ?numbers?)?[=: #]+["']?{_NUMBER}""")
_SCAN_RANGE = re.compile(rf"\.(?={_NUMBER}\.{_NUMBER}\.\d{{0,3}}(?!\d|\.\d))")  # run.first.last.charge
_OTHER_SCAN = re.compile(rf"^(?:spectrum=|frame=)?{_NUMBER}$|scans in range {_NUMBER}")
_FIRST_LISTED = re.compile(rf"""(?i)(?:.*MSMS:|F\d+:|sn)?[\s"'\[(]*{_NUMBER}""")


def native_id_format(native_id: str) -> tuple[str, str]:
    """Return the accession and the name of the PSI-MS term for this kind of native id.

    >>> native_id_format("sample=1 period=1 cycle=942 experiment=2")
    ('MS:1000770', 'WIFF nativeID format')
    """
    return _FORMATS.get(re.sub(r"(?<==)\d+", "#", native_id), _ANY_OTHER_ID)


def native_id_in(title: str) -> str:
    """Return the native id that the title of a peak list holds, or "" if it holds none."""
    if locus := _SCIEX_LOCUS.search(title):
        return "sample={} period={} cycle={} experiment={}".format(*locus.groups())
    if "=" not in title:
        return ""
    if quoted := _QUOTED_ID.search(title):
        return quoted[1]
    if vendors := _VENDOR_ID.search(title):
        return vendors[0]
    return title if native_id_format(title) != _ANY_OTHER_ID else ""


def scan_number_in(name: str) -> int:
    """Return the scan number in a native id or a title, or NO_SCAN.

    Sciex numbers cycles and not scans, and the `scan` of an ion mobility frame is a step of mobility.
    """
    if "merged=" in name and (merged := _MERGED.search(name)):
        return int(merged[1])
    if "Locus:" in name or ("frame=" in name and " scan=" in name):
        return NO_SCAN
    if named := _NAMED_SCAN.search(name):
        return int(named[1])
    for dotted in _SCAN_RANGE.finditer(name):
        first, last = int(dotted[1]), int(dotted[2])
        if first <= last < 2 * first:  # other dotted numbers, such as a cycle's, are no range
            return first
    other = _OTHER_SCAN.search(name)
    return int(other[1] or other[2]) if other else NO_SCAN


def scan_or_position(scan: Array, spectrum_index: Array) -> Array:
    """Give each spectrum that has no scan number its position in its file, counted from 1."""
    return np.where(scan == NO_SCAN, spectrum_index + 1, scan)


def first_listed_scan(scans: str) -> int:
    """Return the first MS2 scan of an MGF's SCANS line, or NO_SCAN.

    >>> [first_listed_scan(scans) for scans in ("17", "17-19,25", "F2:17", "MS: 16/20 MSMS: 17/21")]
    [17, 17, 17, 17]
    """
    listed = _FIRST_LISTED.match(scans)
    return int(listed[1]) if listed else scan_number_in(scans)
