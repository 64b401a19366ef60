"""The parameters of mzIdentML: terms of the PSI-MS and Unimod vocabularies, and our own."""

from gpusearch.chemistry.unimod import UnimodEntry

_UNITS = {
    "ppm": ' unitCvRef="UO" unitAccession="UO:0000169" unitName="parts per million"',
    "Da": ' unitCvRef="UO" unitAccession="UO:0000221" unitName="dalton"',
    "s": ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"',
    "count": ' unitCvRef="UO" unitAccession="UO:0000189" unitName="count unit"',
    "V": ' unitCvRef="UO" unitAccession="UO:0000218" unitName="volt"',
    "Vs/cm2": ' unitCvRef="PSI-MS" unitAccession="MS:1002814" unitName="volt-second per square centimeter"',
}


def cv_param(accession: str, name: str, value: object = "", unit: str = "") -> str:
    valued = "" if value == "" else f' value="{value}"'
    return f'<cvParam cvRef="PSI-MS" accession="{accession}" name="{name}"{valued}{_UNITS.get(unit, "")}/>'


def user_param(name: str, value: str) -> str:
    """Return the parameter, or nothing if its value is empty."""
    return value and f'<userParam name="{name}" value="{value}"/>'


def modification_term(entry: UnimodEntry | None) -> str:
    if not entry:
        return cv_param("MS:1001460", "unknown modification")
    name = entry.name.replace("&", "&amp;").replace("<", "&lt;")
    return f'<cvParam cvRef="UNIMOD" accession="UNIMOD:{entry.accession}" name="{name}"/>'
