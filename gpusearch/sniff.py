"""Detects a file's format from its content."""

import re

_NUMBER = rb"[-+]?\d[\d.,]*+(?:e[-+]?\d+)?"
_COMMENTS = rb"(?:\s|[#=][^\n]*\n)*+"
_FIRST_LINES = rb"(?:[^\n]*+\n){0,200}?"
_CHARGE = rb"[ \t]+[-+]?\d{1,2}(?:\.0*)?[-+]?[ \t]*$"
_XML = rb"\s*+(?=<)(?s:.*?)<(?:\w+:)?"

# The first signature that matches decides the format.
_SIGNATURES = {
    "mzML": _XML + rb"(?:indexedmzML|mzML)[\s>]",
    "mzXML": _XML + rb"(?:mzXML|msRun)[\s>]",
    "XML": rb"\s*+<",
    "PEFF": rb"\s*+# *PEFF",
    "FASTA": rb"(?:\s|[#;][^\n]*\n)*+>",
    "msalign": rb"(?!" + _FIRST_LINES + rb"PEPMASS)" + _FIRST_LINES + rb"PRECURSOR_MASS=",
    "MS2": _COMMENTS + rb"(?:H[ \t]+\S|S[ \t]+\d)",
    "MGF": rb"(?:[^\n]*+\n)*?[ \t]*+BEGIN[ \t]+IONS",
    "DTA": _COMMENTS + _NUMBER + _CHARGE,
    "PKL": _COMMENTS + _NUMBER + rb"[ \t]+" + _NUMBER + _CHARGE,
}
SPECTRUM_FORMATS = ("mzML", "mzXML", "MGF", "MS2", "DTA", "PKL")


def format_of(head: bytes) -> str:
    """Return the format of a file that begins with `head`, or "" if the format is unknown."""
    matches = (
        name
        for name, signature in _SIGNATURES.items()
        if re.match(signature, head, re.IGNORECASE | re.MULTILINE)
    )
    return next(matches, "")
