"""The PSI-MS terms for fragmentation."""

from collections.abc import Iterable

# mzML gives a term's accession, and pyteomics' dictionaries give its name, so both are listed.
_ACTIVATIONS = {
    "cid": {
        "MS:1000133": "collision-induced dissociation",
        "MS:1000433": "low-energy collision-induced dissociation",
        "MS:1000599": "pulsed q dissociation",
        "MS:1002472": "trap-type collision-induced dissociation",
        "MS:1002679": "supplemental collision-induced dissociation",
    },
    "hcd": {
        "MS:1000422": "beam-type collision-induced dissociation",
        "MS:1002481": "higher energy beam-type collision-induced dissociation",
        "MS:1002678": "supplemental beam-type collision-induced dissociation",
    },
    "etd": {
        "MS:1000598": "electron transfer dissociation",
        "MS:1003182": "electron-transfer/collision-induced dissociation",
    },
    "ecd": {"MS:1000250": "electron capture dissociation", "MS:1003294": "electron activated dissociation"},
    "ethcd": {"MS:1002631": "electron-transfer/higher-energy collision dissociation"},
}
_ACTIVATION_KINDS = {
    key: kind for kind, terms in _ACTIVATIONS.items() for term in terms.items() for key in term
}


def fragmentation_of(terms: Iterable[str]) -> str:
    """Return the fragmentation method that these accessions or term names state, or "" if none does."""
    kinds = {_ACTIVATION_KINDS.get(term) for term in terms}
    if {"etd", "hcd"} <= kinds:
        return "ethcd"
    return next((kind for kind in ("ethcd", "etd", "ecd", "hcd", "cid") if kind in kinds), "")
