"""What the standard formats share: names for files, spectra and enzymes, and safe text."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePath

import pandas as pd
import pyarrow.compute as pc

from gpusearch.chemistry.modifications import Modification
from gpusearch.results.tables import as_text, one_line
from gpusearch.spectra.native_ids import native_id_format

Term = tuple[str, str]  # an accession and its name in the PSI-MS vocabulary

BY_INDEX = ("MS:1000774", "multiple peak list nativeID format")
_FILE_FORMATS = {
    ".mzml": ("MS:1000584", "mzML format"),
    ".mzmlb": ("MS:1002838", "mzMLb format"),
    ".raw": ("MS:1000563", "Thermo RAW format"),
    ".d": ("MS:1002817", "Bruker TDF format"),
    ".mzxml": ("MS:1000566", "ISB mzXML format"),
    ".mgf": ("MS:1001062", "Mascot MGF format"),
    ".ms2": ("MS:1001466", "MS2 format"),
    ".dta": ("MS:1000613", "DTA format"),
    ".pkl": ("MS:1000565", "Micromass PKL format"),
}
_WITH_NATIVE_IDS = (".mzml", ".mzmlb", ".mzxml", ".ms2", ".raw", ".d")
ENZYMES = {
    "trypsin": ("MS:1001251", "Trypsin"),
    "trypsin/p": ("MS:1001313", "Trypsin/P"),
    "lys-c": ("MS:1001309", "Lys-C"),
    "lys-c/p": ("MS:1001310", "Lys-C/P"),
    "lys-n": ("MS:1003093", "Lys-N"),
    "arg-c": ("MS:1001303", "Arg-C"),
    "asp-n": ("MS:1001304", "Asp-N"),
    "glu-c": ("MS:1001315", "V8-E"),
    "chymotrypsin": ("MS:1001306", "Chymotrypsin"),
    "cnbr": ("MS:1001307", "CNBr"),
    "pepsina": ("MS:1001311", "PepsinA"),
    "none": ("MS:1001956", "unspecific cleavage"),
}
_XML_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\ufffe": " ", "\uffff": " "}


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


def id_formats(first_spectra: pd.DataFrame) -> dict[str, Term]:
    """Return each file's native ID format. The spectra of a peak list are referred to by index."""
    return {
        file: native_id_format(example)
        if unpacked_path(file).suffix.lower() in _WITH_NATIVE_IDS
        else BY_INDEX
        for file, example in zip(first_spectra["file"], first_spectra["spectrum_id"], strict=True)
    }


def spectrum_references(psms: pd.DataFrame, formats: dict[str, Term]) -> pd.Series:
    """Return what finds each spectrum in its file, in that file's native ID format."""
    by_index = psms["file"].isin([file for file, term in formats.items() if term == BY_INDEX])
    return psms["spectrum_id"].mask(by_index, "index=" + psms["spectrum_index"].astype(str))


def declared_residues(modification: Modification) -> str:
    """Return its residues without J, which we add to every modification of Ile or Leu, and readers refuse."""
    return modification.residues.replace("J", "")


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


def xml_rows(psms: pd.DataFrame, names: Iterable[str]) -> "zip[tuple[str, ...]]":
    """Yield each row's escaped values. A column that the search does not have gives ""."""
    return zip(*(xml_texts(psms[name]) if name in psms else [""] * len(psms) for name in names), strict=True)


def optional_attribute(name: str, value: str) -> str:
    return value and f' {name}="{value}"'


def named_proteins(psms: pd.DataFrame) -> pd.Series:
    """Return each PSM's proteins, or its locus if it has none: the XML formats require a protein."""
    proteins = psms["proteins"]
    if "locus" in psms:
        proteins = proteins.mask(proteins == "", psms["locus"].fillna(""))
    return proteins.mask(proteins == "", "unknown")
