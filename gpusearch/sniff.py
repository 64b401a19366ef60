"""Which format a file is in, by its content."""

import re

_NUMBER = rb"[-+]?\d[\d.,]*(?:e[-+]?\d+)?"
_COMMENTS = rb"(?:\s|#[^\n]*\n)*+"
_XML = rb"\s*+(?=<)(?s:.*?)<(?:\w+:)?"

# The first that matches wins.
_SIGNS = {
    "mzML": _XML + rb"(?:indexedmzML|mzML)[\s>]",
    "mzXML": _XML + rb"(?:mzXML|msRun)[\s>]",
    "XML": rb"\s*+<",
    "PEFF": rb"\s*+# *PEFF",
    "FASTA": rb"(?:\s|[#;][^\n]*\n)*+>",
    "msalign": rb"(?:(?!PEPMASS)[^\n]*\n){0,200}?PRECURSOR_MASS=(?![^\n]*\n(?:[^\n]*\n){0,30}?PEPMASS)",
    "MS2": _COMMENTS + rb"(?:H[ \t]+\S|S[ \t]+\d)",
    "MGF": rb"(?:[^\n]*+\n)*?[ \t]*+BEGIN[ \t]+IONS",
    "DTA": _COMMENTS + _NUMBER + rb"[ \t]+[-+]?\d+(?:\.0*)?[-+]?[ \t]*$",
    "PKL": _COMMENTS + _NUMBER + rb"[ \t]+" + _NUMBER + rb"[ \t]+[-+]?\d+(?:\.0*)?[-+]?[ \t]*$",
}
SPECTRUM_FORMATS = ("mzML", "mzXML", "MGF", "MS2", "DTA", "PKL")


def format_of(head: bytes) -> str:
    """The format of the text that begins so, or "" if it is none that we know."""
    matches = (name for name, sign in _SIGNS.items() if re.match(sign, head, re.IGNORECASE | re.MULTILINE))
    return next(matches, "")
