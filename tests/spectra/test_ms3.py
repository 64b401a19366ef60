import numpy as np
import pytest

from bench.sample_files import encoded, mzml, mzml_spectrum, saved, term
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.errors import InputWarning
from gpusearch.spectra.read import read_spectra, stream_spectra
from gpusearch.spectra.reporter_ions import reporter_intensities

TMT = reporter_set(parse_modifications("K:TMT6plex"))
CHANNELS = list(TMT.mz.values())
LADDER = 1000.0 * np.arange(1, 12)


def ms2(number, precursor_mz=500.0):
    return mzml_spectrum(number, [126.13, 400.0], [7.0, 50.0], precursor_mz, 2)


def ms3(number, scale, parent=None, precursor_mz=400.0):
    text = mzml_spectrum(number, [*CHANNELS, 230.17], [*scale * LADDER, 9e9], precursor_mz, 1)
    text = text.replace('<referenceableParamGroupRef ref="ms2"/>', term(1000511, 3))
    return text.replace("<precursor>", f'<precursor spectrumRef="scan={parent}">') if parent else text


def scales(path, batch_size=100, **how):
    batches = stream_spectra(path, batch_size, **how)
    reporters = np.concatenate([reporter_intensities(batch, TMT) for batch in batches])
    assert np.array_equal(reporters, reporters[:, :1] * LADDER / 1000)
    return (reporters[:, 0] / 1000).tolist()


@pytest.mark.parametrize("how", [{}, {"batch_size": 1}, {"ms1": False}])
def test_reporters_come_from_the_ms3_scan_that_refers_to_the_spectrum(tmp_path, how):
    scans = [ms2(1), ms2(2), ms2(3), ms3(4, 2, parent=3), ms3(5, 1, parent=1)]
    assert scales(saved(tmp_path, mzml(*scans)), **how) == [1, 0, 2]  # the second takes nothing from its MS2


def test_without_a_reference_the_precursor_decides_and_then_the_order(tmp_path):
    scans = [ms2(1, 500.0), ms2(2, 600.0), ms3(3, 1, precursor_mz=500.0), ms3(4, 2)]
    assert scales(saved(tmp_path, mzml(*scans))) == [1, 2]


def test_the_most_intense_of_several_ms3_scans_is_kept(tmp_path):
    assert scales(saved(tmp_path, mzml(ms2(1), ms3(2, 1, 1), ms3(3, 3, 1), ms3(4, 2, 1)))) == [3]


def test_ms3_scans_without_reporters_leave_those_of_ms2(tmp_path):
    neutral_loss = mzml_spectrum(2, [300.0], [5.0], 451.0, 2, extra=term(1000511, 3))
    batch = read_spectra(saved(tmp_path, mzml(ms2(1), neutral_loss)))
    assert reporter_intensities(batch, TMT)[:, 0].tolist() == [7]


def test_ms3_scans_of_absent_spectra_are_warned_of(tmp_path):
    with pytest.warns(InputWarning, match="1 of 2 MS3 scans follow no MS2 spectrum"):
        assert scales(saved(tmp_path, mzml(ms2(1), ms3(2, 1, parent=1), ms3(3, 2, parent=9)))) == [1]


def test_mzxml_nests_ms3_scans_in_their_spectra(tmp_path):
    def scan(number, level, mz, intensity, inner=""):
        peaks = encoded(np.array([mz, intensity], ">f8").T.tobytes())
        return (
            f'<scan num="{number}" msLevel="{level}"><precursorMz precursorCharge="2">500</precursorMz>'
            f'<peaks precision="64">{peaks}</peaks>{inner}</scan>'
        )

    scans = [scan(2 * n, 2, [400.0], [1.0], scan(2 * n + 1, 3, CHANNELS, n * LADDER)) for n in (1, 2)]
    assert scales(saved(tmp_path, f"<mzXML><msRun>{''.join(scans)}</msRun></mzXML>")) == [1, 2]


def test_dictionaries_from_pyteomics_give_the_same():
    spectrum = {"id": "a", "ms level": 2, "m/z array": [400.0], "intensity array": [1.0]}
    child = {"ms level": 3, "m/z array": CHANNELS, "intensity array": 2 * LADDER}
    child["precursorList"] = {"precursor": [{"spectrumRef": "a"}]}
    assert scales([spectrum, spectrum | {"id": "b"}, child]) == [2, 0]
