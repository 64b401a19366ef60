import gzip
import math
import random
import warnings

import numpy as np
import pytest

from gpusearch.errors import InputError, InputWarning
from gpusearch.proteoforms.read import read_mass_spectra

CLEAN = """#TopFD 1.7
BEGIN IONS
ID=0
SCANS=17
RETENTION_TIME=61.5
LEVEL=2
ACTIVATION=ETD
PRECURSOR_MZ=808.11
PRECURSOR_CHARGE=14
PRECURSOR_MASS=11299.46
5527.03\t1029.5\t6
1685.9\t1584.25\t2
END IONS

BEGIN IONS
ID=1
PRECURSOR_MASS=0.00
END IONS
"""
VARIANTS = {
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "latin1": ("#é\n" + CLEAN).encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode()),
    "lower": CLEAN.lower().encode(),
    "spaces": CLEAN.replace("\t", "  ").replace("=", " = ").replace("\n", " \n ").encode(),
    "trailing tabs": CLEAN.replace("\n", "\t\t\n").encode(),
    "commas": CLEAN.replace("\t", ",").encode(),
    "no last newline": CLEAN.rstrip().encode(),
    "scores": CLEAN.replace("\t6", "\t6\t0.98").encode(),
    "two precursors": CLEAN.replace(".46", ".46:9000.1").replace("=14", "=14:11").encode(),
    "ms1 first": ("BEGIN IONS\nLEVEL=1\n900.1\t5\t1\nEND IONS\n" + CLEAN).encode(),
}


def read(tmp_path, content, name="run.msalign"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_mass_spectra(path))


@pytest.mark.parametrize("name", ["run.msalign", "run.txt"])
@pytest.mark.parametrize("content", [CLEAN, *VARIANTS.values()], ids=["clean", *VARIANTS])
def test_files_as_people_save_them(tmp_path, content, name):
    first, second = read(tmp_path, content, name)
    assert (first.spectrum_id, first.spectrum_index, first.retention_time) == ("scan=17", 0, 61.5)
    assert (first.precursor_mz, first.charge, first.precursor_mass) == (808.11, 14, 11299.46)
    assert first.fragmentation == "etd"
    assert first.masses.tolist() == [1685.9, 5527.03]
    assert first.intensity.tolist() == [1584.25, 1029.5]
    assert (second.spectrum_id, second.spectrum_index, len(second.masses)) == ("id=1", 1, 0)
    assert math.isnan(second.precursor_mass)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5527.03", "5527,03", "line 11: .*decimal point"),
        ("11299.46", "11299,46", "line 10: PRECURSOR_MASS is not a number"),
        ("5527.03", "nan", "line 11: "),
        ("5527.03", "-5527.03", "line 11: .*negative"),
        ("2\nEND IONS", "2", "line 14: BEGIN IONS comes before"),
        ("0.00\nEND IONS", "0.00", "line 17: .*cut off"),
        ("\nBEGIN IONS\nID=1", "\nID=1", "line 16: .*no BEGIN IONS"),
        ("=14", "=many", "line 9: the charge"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"run.msalign: {message}"):
        read(tmp_path, CLEAN.replace(old, new))


def test_a_missing_mass_comes_from_the_precursor_peak(tmp_path):
    first, _ = read(tmp_path, CLEAN.replace("PRECURSOR_MASS=11299.46\n", ""))
    assert first.precursor_mass == pytest.approx(11299.438, abs=0.001)
    assert not first.monoisotopic


def test_a_folder_stands_for_its_ms2_files(tmp_path):
    for name in ("a_ms2.msalign", "a_ms1.msalign", "a.mzML"):
        (tmp_path / name).write_text(CLEAN)
    assert {each.file for each in read_mass_spectra(tmp_path)} == {str(tmp_path / "a_ms2.msalign")}


def mutated(seed):
    dice, text = random.Random(seed), bytearray(CLEAN.encode())
    for _ in range(dice.randint(1, 4)):
        at = dice.randrange(len(text) + 1)
        pieces = [b"", b"\n", b"=", b":", b"-", b"e999", b"inf", b"9" * 40, b"END IONS\n", dice.randbytes(2)]
        text[at : at + dice.choice([0, 1, 1, 9, 500])] = dice.choice(pieces)
    return bytes(text)


def check_mutations(folder, count):
    refused = 0
    for seed in range(count):
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                spectra = read(folder, mutated(seed))
        except InputError as error:
            assert "run.msalign" in str(error) and "\n" not in str(error), seed
            refused += 1
        else:
            assert all(np.isfinite(each.masses).all() and (each.masses > 0).all() for each in spectra), seed
    assert 0 < refused < count


def test_mutated_files_are_read_or_refused(tmp_path):
    check_mutations(tmp_path, 400)
