"""What the standard formats share: names for files and spectra, and safe text."""

import re
from pathlib import Path, PurePath

import pandas as pd
import pyarrow.compute as pc

from gpusearch.results.tables import as_text, one_line

Term = tuple[str, str]  # an accession and its name in the PSI-MS vocabulary

BY_INDEX = ("MS:1000774", "multiple peak list nativeID format")
_FILE_FORMATS = {
    ".mzml": ("MS:1000584", "mzML format"),
    ".mzxml": ("MS:1000566", "ISB mzXML format"),
    ".mgf": ("MS:1001062", "Mascot MGF format"),
    ".ms2": ("MS:1001466", "MS2 format"),
    ".dta": ("MS:1000613", "DTA format"),
    ".pkl": ("MS:1000565", "Micromass PKL format"),
}
_XML_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\ufffe": " ", "\uffff": " "}
_SCAN = re.compile(r"\bscan(?:Id|s)?[=: ](\d{1,9})\b|\.(\d{1,9})\.\d+\.\d+\b|^(\d{1,9})$")


def unpacked_path(file: str) -> PurePath:
    return PurePath(re.sub(r"\.gz$", "", file, flags=re.IGNORECASE))


def file_format(file: str) -> Term:
    unknown = ("MS:1000560", "mass spectrometer file format")
    return _FILE_FORMATS.get(unpacked_path(file).suffix.lower(), unknown)


def file_uri(file: str) -> str:
    return Path(file).absolute().as_uri()


def run_names(files: list[str]) -> dict[str, str]:
    """Return a short name for each file. If two files would share a name, all names are numbered."""
    stems = [re.sub(r"[^\w.-]|^-", "_", unpacked_path(file).stem) for file in files]
    repeated = len(set(stems)) < len(stems)
    return {
        file: f"{stem}_{i + 1}" if repeated else stem
        for i, (file, stem) in enumerate(zip(files, stems, strict=True))
    }


def id_formats(psms: pd.DataFrame, files: list[str]) -> dict[str, Term]:
    """Return each file's native ID format. The spectra of a peak list are referred to by index."""
    first = psms[["file", "spectrum_id"]].drop_duplicates("file")
    examples = dict(zip(first["file"], first["spectrum_id"], strict=True))
    return {file: _id_format(file, examples.get(file, "")) for file in files}


def native_ids(psms: pd.DataFrame, formats: dict[str, Term]) -> pd.Series:
    by_index = psms["file"].isin([file for file, term in formats.items() if term == BY_INDEX])
    return psms["spectrum_id"].mask(by_index, "index=" + psms["spectrum_index"].astype(str))


def scan_numbers(psms: pd.DataFrame) -> list[int]:
    """Return the scan number in each spectrum's id, or else its position in the file, counted from 1."""
    found = map(_SCAN.search, psms["spectrum_id"].tolist())
    return [
        int(scan[scan.lastindex or 0]) if scan else index + 1
        for scan, index in zip(found, psms["spectrum_index"].tolist(), strict=True)
    ]


def further_ranks(psms: pd.DataFrame) -> pd.Series:
    """Return each PSM's rank as text, which is empty for the first PSM of a spectrum."""
    return psms["rank"].astype(str).where(psms["rank"] > 1, "")


def xml_texts(column: pd.Series | list[str]) -> list[str]:
    """Escape values for XML attributes. Forbidden characters become spaces, and missing values ""."""
    column = pd.Series(column)
    text = as_text(column).fill_null("")
    if not pd.api.types.is_numeric_dtype(column):
        text = one_line(text)
        for character, escaped in _XML_ESCAPES.items():
            text = pc.replace_substring(text, character, escaped)
    return text.to_numpy(zero_copy_only=False).tolist()


def xml_text(text: str) -> str:
    text = re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", text)
    return text.translate(str.maketrans(_XML_ESCAPES))


def xml_rows(psms: pd.DataFrame, names: list[str]) -> "zip[tuple[str, ...]]":
    return zip(*(xml_texts(psms[name]) for name in names), strict=True)


def named_proteins(psms: pd.DataFrame) -> pd.Series:
    """Return each PSM's proteins, or its locus if it has none: the XML formats require a protein."""
    proteins = psms["proteins"]
    if "locus" in psms:
        proteins = proteins.mask(proteins == "", psms["locus"].fillna(""))
    return proteins.mask(proteins == "", "unknown")


def _id_format(file: str, example: str) -> Term:
    kind = unpacked_path(file).suffix.lower()
    if kind in (".mzml", ".mzxml", ".ms2") and re.fullmatch(r"scan=\d+", example):
        return "MS:1000776", "scan number only nativeID format"
    if kind == ".mzml" and example.startswith("controllerType="):
        return "MS:1000768", "Thermo nativeID format"
    return ("MS:1001530", "mzML unique identifier") if kind == ".mzml" else BY_INDEX
