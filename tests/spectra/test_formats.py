import csv
import gzip
import math

import numpy as np
import pytest

from bench.sample_files import TEXTS, assert_is_sample, saved
from gpusearch import limits, textio
from gpusearch.errors import InputError
from gpusearch.spectra.read import read_spectra

SAVINGS = {
    "clean": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("utf-8", "utf-16").encode("utf-16"),
    "cr": lambda text: text.replace("\n", "\r"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "blank lines": lambda text: "\n" + text.replace("\n", " \t\n\n"),
    "indented": lambda text: text.replace("\n", "\n  "),
    "no final line end": str.rstrip,
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_format_is_known_by_content_however_it_is_saved(tmp_path, name, saving):
    assert_is_sample(read_spectra(saved(tmp_path, SAVINGS[saving](TEXTS[name]), "résumé 1.txt")))


@pytest.mark.parametrize("name", TEXTS)
def test_spectra_that_span_blocks(tmp_path, monkeypatch, name):
    path = saved(tmp_path, TEXTS[name])
    for block_bytes in range(50, 90, 3):
        monkeypatch.setattr(textio, "BLOCK_BYTES", block_bytes)
        assert_is_sample(read_spectra(path))


@pytest.mark.parametrize("name", ["mzML", "mzXML", "mgf", "ms2"])
def test_identifiers_and_times(tmp_path, name):
    batch = read_spectra(saved(tmp_path, TEXTS[name]))
    assert batch.spectrum_id.tolist() == ["scan=1", "scan=2"]
    assert batch.retention_time.tolist() == [60, 120]


@pytest.mark.parametrize("name", TEXTS)
def test_limit_on_peaks(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_PEAKS", 3)
    with pytest.raises(InputError, match="more peaks than the limit of 3"):
        read_spectra(saved(tmp_path, TEXTS[name]))


@pytest.mark.parametrize("name", ["mzML", "mzXML", "mgf"])
def test_no_cut_passes_for_a_whole_file(tmp_path, name):
    text = TEXTS[name].rstrip()
    for length in range(len(text) - 1, 0, -1 if name == "mgf" else -13):
        if not text[:length].rstrip().endswith("END IONS"):
            with pytest.raises(InputError, match="input: "):
                read_spectra(saved(tmp_path, text[:length]))


@pytest.mark.filterwarnings("ignore::gpusearch.errors.InputWarning")
def test_expected_table(shared):
    folder = shared / "data/formats"
    rows = list(csv.DictReader((folder / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(rows) > 30
    for row in rows:
        batch = read_spectra(folder / row["file"])
        assert (len(batch), batch.peak_count.sum()) == (int(row["ms2_spectra"]), int(row["ms2_peaks"])), row
        if len(batch):
            expected_mz = float(row["first_ms2_precursor_mz"] or math.nan)
            assert batch.precursor_mz[0] == pytest.approx(expected_mz, abs=1e-5, nan_ok=True), row
            assert ";".join(map(str, batch.charges[0])) == row["first_ms2_charge"], row


def test_top_down_centroids_stay_as_they_are(shared):
    batch = read_spectra(shared / "data/topdown/h4_ecd.mgf")
    assert (len(batch.mz), batch.precursor_mz[0], batch.charges[0]) == (3786, 715.9675, (16,))
    batch = read_spectra(shared / "data/topdown/topdownr_h4.mzML.gz")
    assert len(batch) == 382
    assert np.array_equal(np.diff(batch.offsets), batch.peak_count)
