import math
import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from pyteomics import mzxml

from bench.sample_files import TEXTS, encoded, saved, term
from gpusearch.errors import InputWarning
from gpusearch.scoring.simulated_runs import SimulatedRun, isotope_peaks
from gpusearch.spectra import survey
from gpusearch.spectra.batch import SpectrumBatch
from gpusearch.spectra.read import read_spectra, stream_spectra
from gpusearch.spectra.record import Record, SurveyScan

pytestmark = pytest.mark.filterwarnings("error::gpusearch.errors.InputWarning")


def ms1(time_s, mz=(400.0, 500.25, 600.0), **changes):
    """A scan whose intensities tell its time."""
    intensity = np.full(len(mz), 100.0 + np.nan_to_num(time_s))
    return replace(SurveyScan(time_s, mz=np.array(mz), intensity=intensity), **changes)


def ms2(time_s, mz=500.0, **changes):
    record = Record("", mz, (2,), time_s, mz=np.array([200.0]), intensity=np.array([1.0]))
    return replace(record, **changes)


def scan_times(batch, row=0):
    return sorted((batch[row].survey.intensity - 100).tolist())


def assert_same(one, other):
    for column in fields(one.survey):
        np.testing.assert_array_equal(getattr(one.survey, column.name), getattr(other.survey, column.name))


@pytest.fixture
def read(tmp_path):
    return lambda *scans: read_spectra(SimulatedRun(list(scans)).write_mzml(tmp_path / "run.mzML"))


@pytest.fixture
def cycles():
    return [scan for time in range(0, 120, 2) for scan in (ms1(time), ms2(time + 0.5), ms2(time + 1.0))]


def test_two_scans_on_each_side(read, cycles):
    batch = read(*cycles)
    assert [scan_times(batch, row) for row in (0, 4, -1)] == [[0, 2, 4], [2, 4, 6, 8], [116, 118]]
    excerpt = batch[4].survey
    assert excerpt.delay_s.tolist() == [[-2.5, -0.5, 1.5, 3.5]]
    assert (excerpt.mz.tolist(), excerpt.scan.tolist()) == ([500.25] * 4, [1, 0, 2, 3])
    assert batch.survey.scan_count[[0, 4, -1]].tolist() == [3, 4, 2]


@pytest.mark.parametrize(
    "changes", [{"faims_voltage": -65.0}, {"is_negative": True}, {"range_mz": (550.0, 900.0)}]
)
def test_scans_of_other_ions_are_passed_over(read, changes):
    same = {"faims_voltage": -45.0, "range_mz": (300.0, 900.0)}
    scans = [ms1(time, **(same if time % 2 else same | changes)) for time in range(10)]
    assert scan_times(read(*scans[:5], ms2(4.5, faims_voltage=-45.0), *scans[5:])) == [1, 3, 5, 7]


def test_distant_scans_are_not_used(read):
    assert scan_times(read(ms1(0), ms2(20), ms1(21), ms1(40))) == [21]


@pytest.mark.parametrize("time_s", [math.nan, 0.0])
def test_without_times_the_order_of_the_file_counts(read, time_s):
    scans = [ms1(time_s, intensity=np.full(3, 100.0 + number)) for number in range(8)]
    assert scan_times(read(*scans[:4], ms2(time_s), *scans[4:])) == [2, 3, 4, 5]


@pytest.mark.parametrize("ms1_first", [False, True])
def test_little_memory_gives_the_same(read, cycles, monkeypatch, ms1_first):
    expected, held, add = read(*cycles), [], survey._SurveyStore.add
    monkeypatch.setattr(survey, "_SURVEY_BYTES", 100)
    monkeypatch.setattr(survey._SurveyStore, "add", lambda *a: (add(*a), held.append(a[0].held_bytes)))
    scans = sorted(cycles, key=lambda scan: ms1_first and isinstance(scan, Record))
    assert_same(read(*scans), expected)
    assert max(held) <= 24 * (survey.MAX_DELAY_S + 2)  # a scan takes 24 bytes, and comes every 2 s


def test_batches_keep_their_excerpts(tmp_path, cycles):
    path = SimulatedRun(cycles).write_mzml(tmp_path / "run.mzML")
    batch = read_spectra(path)
    for same in (
        SimulatedRun(cycles).batch(),
        SpectrumBatch.concatenate(stream_spectra(path, 7)),
        read_spectra([batch[:5], batch[5:5], batch[5:]]),
        batch[::-1].take(np.arange(len(batch))[::-1]),
        replace(batch, label=batch.spectrum_id),
        pickle.loads(pickle.dumps(batch)),
    ):
        assert_same(same, batch)
    assert scan_times(batch[np.arange(len(batch)) == 4]) == [2, 4, 6, 8]
    for source in (path, batch):
        without = read_spectra(source, ms1=False).survey
        assert not without.scan_count.any() and without.window_mz[0].tolist() == [499, 501]


def test_batches_from_before_there_were_excerpts(read, cycles):
    batch = read(*cycles)
    old_fields = {column.name: getattr(batch[:2], column.name) for column in fields(batch)[:15]}
    unpickled = object.__new__(SpectrumBatch)
    unpickled.__setstate__(old_fields)
    for old in (SpectrumBatch(*old_fields.values()), replace(batch, **old_fields), unpickled):
        assert SpectrumBatch.concatenate([old, batch[:1]]).survey.scan_count.tolist() == [0, 0, 3]


def test_the_window_need_not_be_centred_on_the_precursor(read):
    spectrum = ms2(1, isolation_target_mz=501.0, window_mz=(500.5, 502.5))
    batch = read(ms1(0, mz=[497.3, 497.5, 505.0, 505.2]), spectrum)
    assert batch.survey.window_mz.tolist() == [[500.5, 502.5]]
    assert batch.survey.mz.tolist() == [497.5, 505.0]


@pytest.mark.parametrize(
    ("targets", "window"),
    [(range(410, 610, 20), [420, 440]), ([410, 430, 431, 480, 500, 570, 575, 600], [429, 431])],
    ids=["DIA", "PRM"],
)
def test_windows_that_the_file_does_not_state(read, targets, window):
    cycles = [[ms1(time), *(ms2(time + 0.5, mz, charges=()) for mz in targets)] for time in range(3)]
    assert read(*(scan for cycle in cycles for scan in cycle)).survey.window_mz[1].tolist() == window


@pytest.mark.parametrize("is_split", [False, True])
def test_peaks_of_the_spectrums_mobility_are_summed(read, is_split):
    peaks = [(500.251, 0.99), (500.249, 1.01), (500.25, 1.2), (500.75, 0.8)]
    frame = [ms1(0, [mz], mobility=np.array([mobility])) for mz, mobility in peaks]
    if not is_split:
        frame = [ms1(0, [mz for mz, _ in peaks], mobility=np.array([mobility for _, mobility in peaks]))]
    batch = read(*frame, ms2(1, mobility=(1.0, 1.0)), ms2(1), ms2(1, mobility=(1.5, 1.5)))
    assert batch.survey.mz == pytest.approx([500.25, 500.25, 500.75], abs=1e-4)
    assert (batch.survey.intensity.tolist(), batch.survey.offsets.tolist()) == ([200, 300, 100], [0, 1, 3, 3])


def test_a_profile_scan_is_centroided(read):
    mz = np.arange(500.2, 500.8, 0.002)
    intensity = 1e4 * np.exp(-0.5 * ((mz[:, None] - [500.2513, 500.7529]) / 0.004) ** 2).sum(axis=1)
    batch = read(ms1(0, mz, intensity=intensity, is_profile=True), ms2(1))
    assert batch.survey.mz == pytest.approx([500.2513, 500.7529], abs=1e-4)


@pytest.mark.parametrize(("error_mz", "decimals", "scans"), [(0.002, 5, 1), (0.06, 5, 0), (0.002, 1, 0)])
def test_low_resolution_gives_no_excerpts(read, error_mz, decimals, scans):
    random = np.random.default_rng(0)
    mz, intensity = np.hstack([isotope_peaks(mono, 2) for mono in np.arange(400.2, 700, 10)])
    mz = (mz + random.normal(0, error_mz, len(mz))).round(decimals)
    assert read(ms1(0, mz, intensity=intensity), ms2(1)).survey.scan_count.tolist() == [scans]


def test_damaged_scans_give_one_warning(tmp_path):
    path = SimulatedRun([ms1(0, [1.0]), ms1(1), ms2(2), ms1(3, [1.0])]).write_mzml(tmp_path / "run.mzML")
    path.write_text(path.read_text().replace(encoded(np.float64(1).tobytes()), "AAAA", 1))
    path.write_text(path.read_text().replace('value="3"', 'value="three"'))
    with pytest.warns(InputWarning, match="run.mzML: spectrum 'scan=1': .*cut off; damaged MS1") as caught:
        assert scan_times(read_spectra(path)) == [1]
    assert len(caught) == 1
    assert len(read_spectra(path, ms1=False)) == 1


def test_new_fields_that_are_damaged_stop_nothing(tmp_path):
    junk = term(1000827, "x") + term(1001581, "x") + term(1002815, "x")
    text = (
        TEXTS["mzML"]
        .replace("<isolationWindow>", "<isolationWindow>" + junk)
        .replace("<scan>", "<scan>" + junk)
    )
    assert read_spectra(saved(tmp_path, text)).survey.window_mz[0].tolist() == [444.75, 446.75]


def test_mzxml_and_its_dictionaries(tmp_path):
    peaks = encoded(np.array([445.25, 7, 612.5, 9], ">f4").tobytes())
    scan = 'msLevel="1" peaksCount="2" retentionTime="PT58S">'
    scan += f'<peaks precision="32" byteOrder="network">{peaks}</peaks>'
    text = (
        TEXTS["mzXML"]
        .replace('msLevel="1">', scan)
        .replace("<precursorMz ", '<precursorMz windowWideness="3" ')
    )
    path = saved(tmp_path, text)
    batch = read_spectra(path)
    assert (batch.survey.mz.tolist(), batch.survey.window_mz[0].tolist()) == ([445.25], [443.75, 446.75])
    with mzxml.read(str(path)) as reader:
        assert_same(read_spectra(reader), batch)


def test_mzml_dictionaries():
    def spectrum(level, minutes, voltage, **more):
        peaks = {"m/z array": np.array([500.25]), "intensity array": np.array([100.0 - voltage])}
        scan = {"scanList": {"scan": [{"scan start time": minutes}]}, "FAIMS compensation voltage": voltage}
        return {"ms level": level, **peaks, **scan, **more}

    sides = {"target m/z": 500.5, "lower offset": 1, "upper offset": 2}
    precursor = {"isolationWindow": {f"isolation window {name}": value for name, value in sides.items()}}
    tandem = spectrum(2, 1.05, -45, precursorList={"precursor": [precursor]})
    with pytest.warns(InputWarning, match="dictionary 3: .*damaged MS1"):
        batch = read_spectra([spectrum(1, 1, -45), spectrum(1, 1, -65), tandem, spectrum(1, "x", -45)])
    assert (scan_times(batch), batch.survey.window_mz.tolist()) == ([45], [[499.5, 502.5]])


def test_an_ms1_file_beside_an_ms2_file(tmp_path):
    path = saved(tmp_path, TEXTS["ms2"], "run.ms2")
    text = "H\tExtractor\tnone\nS\t0\t0\nI\tRTime\t0.9\n445.25 101\nS\t3\t3\nI\tRTime\t2.1\n612.5 102\n"
    saved(tmp_path, text, "run.ms1")
    assert [scan_times(read_spectra(path), row) for row in (0, 1)] == [[1], [2]]
    saved(tmp_path, text + "oops\n", "run.ms1")
    with pytest.warns(InputWarning, match=r"run\.ms1: line 8"):
        assert read_spectra(path).survey.scan_count.tolist() == [1, 0]


def test_real_files(shared):
    swath = read_spectra(shared / "data/dia/swath_collins.mzXML.gz").survey
    windows = np.unique(swath.window_mz.round(2), axis=0)
    assert len(windows) == 64 and windows[:-1, 1] - windows[1:, 0] == pytest.approx(1, abs=0.11)
    assert read_spectra(shared / "data/runs/bsa3.mzML.gz").survey.scan_count.min() >= 2  # MS1 comes first
    assert not read_spectra(shared / "data/formats/real_32bit.mzXML").survey.scan_count.any()  # an ion trap
