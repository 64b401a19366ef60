"""The names that different sources give to one chromosome."""

MITOCHONDRION = "mt"


def name_key(name: str) -> str:
    """Return a key that is the same for `chr1` and `1`, and for `chrM` and `MT`."""
    key = name.lower().removeprefix("chr")
    return MITOCHONDRION if key in ("m", "mito") else key
