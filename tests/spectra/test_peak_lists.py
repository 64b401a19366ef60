import random

import numpy as np
import pytest

from bench.sample_files import TEXTS, assert_is_sample, saved
from gpusearch.errors import InputError, InputWarning
from gpusearch.spectra.peak_lines import _scan
from gpusearch.spectra.read import read_spectra


@pytest.fixture
def mgf(tmp_path):
    def read(*lines, header="", peaks="100.5 1\n", encoding="utf-8"):
        text = f"{header}\nBEGIN IONS\n" + "".join(f"{line}\n" for line in lines) + f"{peaks}END IONS\n"
        return read_spectra(saved(tmp_path, text.encode(encoding)))

    return read


def test_compiled_numbers_equal_float():
    rng = random.Random(0)
    values = [rng.uniform(1, 10) * 10 ** rng.randrange(5) for _ in range(20_000)]
    styles = ("{!r}", "{:.5f}", "{:.0f}", "{:.13f}", "{:.17g}", "{:.6e}", "{:.15E}")
    words = [style.format(value) for value in values for style in styles] + [".5", "5.", "1e2", "007"]
    mz, intensity, sections, _ = _scan("".join(f"{word} {word}\n" for word in words).encode())
    assert len(sections) == 1 and sections[0][-1] == len(words)
    assert mz.tolist() == [float(word) for word in words]
    assert np.allclose(intensity, mz, rtol=1e-15, atol=0)


def test_numbers_that_the_compiled_loop_leaves(mgf):
    words = ["+100.25", "255.99999999999999", "300.12345678901234567890123", "40000000000000000000000000e-23"]
    batch = mgf("PEPMASS=500", peaks="".join(f"{word} 1e-30\n" for word in words))
    assert batch.mz.tolist() == [float(word) for word in words]


@pytest.mark.parametrize(
    ("lines", "header", "charges"),
    [
        (["PEPMASS=500"], "", ()),
        (["PEPMASS=500", "CHARGE="], "", ()),
        (["PEPMASS=500", "CHARGE=0"], "", ()),
        (["PEPMASS=500", "CHARGE=+2"], "", (2,)),
        (["PEPMASS=500", "CHARGE=2+ and 3+"], "", (2, 3)),
        (["PEPMASS=500", "CHARGE=1+, 2+ and 3+"], "", (1, 2, 3)),
        (["PEPMASS=500"], "CHARGE=2+,3+", (2, 3)),
        (["PEPMASS=500", "CHARGE="], "CHARGE=3+", (3,)),
        (["PEPMASS=500", "CHARGE=4"], "CHARGE=3+", (4,)),
        (["PEPMASS=500 1234"], "", ()),
        (["PEPMASS=500 2+"], "", (2,)),
        (["PEPMASS=500\t1234\t2+", "CHARGE=3+"], "", (2,)),
        (["PEPMASS=500 ; 600", "CHARGE=16 ; 14"], "", (16,)),
        (["pepmass = 500", "PEPMASS=600", "charge = 2.0"], "", (2,)),
    ],
)
def test_charges(mgf, lines, header, charges):
    batch = mgf(*lines, header=header)
    assert (batch.precursor_mz[0], batch.charges[0], batch.problem[0]) == (500, charges, "")


@pytest.mark.parametrize("text", ["15", "10-20", "10.0 - 20.0", "10-20,30-40", "15.0,16.5", "PT15S", "1.5e1"])
def test_retention_time(mgf, text):
    assert mgf(f"RTINSECONDS={text}").retention_time[0] == 15


def test_titles_and_labels(mgf):
    assert mgf().spectrum_id[0] == "index=0"
    assert mgf("SCANS=7").spectrum_id[0] == "scan=7"
    assert mgf("TITLE=a=b é", "SCANS=7", encoding="latin-1").spectrum_id[0] == "a=b é"
    batch = mgf("SEQ=AM[+15.9949]K", "ACTIVATION=EThcD")
    assert (batch.label[0], batch.fragmentation[0]) == ("AM[+15.9949]K", "ethcd")


@pytest.mark.parametrize(
    ("lines", "peaks", "problem"),
    [
        (["PEPMASS=500", "CHARGE=2-"], "100 1\n", "negative ions"),
        (["PEPMASS=500", "IONMODE=negative"], "100 1\n", "negative ions"),
        ([], "100 1\n", "no precursor"),
        (["PEPMASS=0"], "100 1\n", "no precursor"),
        (["PEPMASS=inf"], "100 1\n", "no precursor"),
        (["PEPMASS=500"], "", "no peaks"),
        (["PEPMASS=500"], "100 0\n", "no peaks"),
        (["PEPMASS=1e9"], "100 1\n", "precursor mass above the limit"),
        (["PEPMASS=500", "CHARGE=999"], "100 1\n", "charge above the limit"),
        (["PEPMASS=2500", "CHARGE=60+"], "100 1\n", ""),
    ],
)
def test_spectra_that_cannot_be_searched_keep_their_row(mgf, lines, peaks, problem):
    assert mgf(*lines, peaks=peaks).problem.tolist() == [problem]


def test_peaks_are_sorted_and_usable(mgf):
    batch = mgf(peaks="300 3 y1\n# note\n100 1\t2+\nnan 5\n150 0\n160 -4\n170 inf\n-5 1\n200\n1e30 1\n")
    assert (batch.mz.tolist(), batch.intensity.tolist()) == ([100, 200, 300], [1, 1, 3])
    assert batch.peak_count[0] == 9


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("mgf", "175.25", "175,25", "line 7: .*decimal point"),
        ("mgf", "175.25 250.0", "oops", "line 7: expected a peak"),
        ("mgf", "445.25", "abc", "line 3: PEPMASS is not a number: 'abc'"),
        ("mgf", "3+", "three", "line 14: the charge"),
        ("mgf", "END IONS\nBEGIN", "BEGIN", "line 10: .*no END IONS"),
        ("mgf", "END IONS\nBEGIN IONS", "END IONS", "line 18: END IONS without BEGIN"),
        ("ms2", "\t612.5", "", "line 9: an S line"),
        ("ms2", " 2048.0\n", "", "line 14: .*cut off"),
        ("dta", " 2048.0\n", "", "line 10: .*cut off"),
        ("pkl", "333.5", "3x3", "line 9: the peak's m/z is not a number"),
    ],
)
def test_errors_name_the_line(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"input: {message}"):
        read_spectra(saved(tmp_path, TEXTS[name].replace(old, new)))


@pytest.mark.parametrize("name", ["mgf", "ms2", "dta", "pkl"])
def test_lower_case_and_a_third_column(tmp_path, name):
    lines = TEXTS[name].lower().split("\n")
    is_peak = [len(line.split()) == 2 and "." in line.split()[1] for line in lines]
    text = "\n".join(line + " 1" * peak for line, peak in zip(lines, is_peak, strict=True))
    assert_is_sample(read_spectra(saved(tmp_path, text)))


@pytest.mark.parametrize(
    ("lines", "mz"),
    [
        ("S 1 1 500.75\nZ 2 999.4961", 500.2517),  # the monoisotopic mass, found later
        ("S 1 1 0\nZ 2 999.4961", 500.2517),
        ("S 1 1 500.25\nZ 2 999.49", 500.25),
        ("S 1 1 500.2517\nZ 2 998.4888", 500.2517),  # the neutral mass
        ("S 1 1 500.75\nZ 2 999.4961\nZ 3 1500.2000", 500.75),
    ],
)
def test_ms2_precursor(tmp_path, lines, mz):
    assert read_spectra(saved(tmp_path, f"{lines}\n100 1\n")).precursor_mz[0] == pytest.approx(mz, abs=1e-4)


def test_mgf_files_joined_without_a_line_end(tmp_path):
    assert_is_sample(read_spectra(saved(tmp_path, TEXTS["mgf"].replace("IONS\nBEGIN", "IONSBEGIN"))))


def test_pkl_without_blank_lines(tmp_path):
    assert_is_sample(read_spectra(saved(tmp_path, TEXTS["pkl"].replace("\n\n", "\n"))))


def test_peaks_outside_a_spectrum(mgf):
    with pytest.warns(InputWarning, match="outside BEGIN IONS"):
        assert mgf(header="COM=x\n900.5 10").mz.tolist() == [100.5]


@pytest.mark.parametrize("name", ["mgf", "ms2", "dta", "pkl"])
def test_decimal_commas(tmp_path, name):
    assert_is_sample(read_spectra(saved(tmp_path, TEXTS[name].replace(".", ","))))


def test_decimal_commas_leave_titles_and_charges_alone(tmp_path):
    text = "BEGIN IONS\nTITLE=1,5 s\nCHARGE=2,3\nPEPMASS=445.25\nRTINSECONDS=1,5\n175,25 1,5e3\nEND IONS\n"
    batch = read_spectra(saved(tmp_path, text))
    assert (batch.spectrum_id[0], batch.charges[0], batch.retention_time[0]) == ("1,5 s", (2, 3), 1.5)
    assert (batch.precursor_mz[0], batch.mz[0], batch.intensity[0]) == (445.25, 175.25, 1500)


@pytest.mark.parametrize(
    "peaks", ["175,25\n304,5", "175 20\n1,304 50", "175.25 1,000", "175,25 20\n304.5 50", "175,25 1.000,5"]
)
def test_commas_that_leave_a_doubt(tmp_path, peaks):
    with pytest.raises(InputError, match=r"input: line [34]: .*decimal point"):
        read_spectra(saved(tmp_path, f"BEGIN IONS\nPEPMASS=445.25\n{peaks}\nEND IONS\n"))
