import numpy as np
import pytest

import gpusearch as gs
from gpusearch.backends import CpuBackend
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.retention.model import RetentionModel
from gpusearch.scoring import simulation
from gpusearch.scoring.pairs import pairs_of
from tests.sample import ladder

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")


def true_seconds(peptides):
    pairs = pairs_of(np.zeros(len(peptides)), [Peptidoform.parse(peptide) for peptide in peptides])
    return 1500 + 20.0 * RetentionModel.load().predict(CpuBackend(), pairs).irt


def timed_spectra(sample, count=80):
    peptides = sample.peptides(count)
    spectra = sample.spectra(peptides)
    spectra.retention_time[:] = true_seconds(peptides) + sample.random.normal(0, 20, count)
    return spectra


def test_times_are_predicted_in_seconds(sample):
    results = sample.search(timed_spectra(sample))
    assert (results.psms.predicted_retention_time - results.psms.retention_time).abs().median() < 25
    assert "Retention times are used" in results.summary()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda times: np.nan, "have no retention times"),
        (np.random.default_rng(0).permutation, "do not rise"),
    ],
)
def test_times_that_are_missing_or_do_not_fit_are_not_used(sample, change, reason):
    spectra = timed_spectra(sample)
    spectra.retention_time[:] = change(spectra.retention_time)
    results = sample.search(spectra)
    assert len(results.psms) == 80 and results.psms.predicted_retention_time.isna().all()
    assert any(note.startswith("Retention times are not used") and reason in note for note in results.notes)


@pytest.mark.parametrize("true", [0, 1])
def test_the_time_decides_between_peptides_that_the_spectrum_cannot_tell_apart(sample, tmp_path, true):
    isobars = ["AGEDLFSTVDNR", "AGEDYPSTVDNR"]  # LF and YP differ by 0.036 Da, and elute far apart
    proteins = {f"ISOBAR{number}": f"MK{peptide}G" for number, peptide in enumerate(isobars)}
    fasta = simulation.write_fasta(tmp_path / "isobars.fasta", sample.proteins | proteins)
    ambiguous = ladder("AGEDL[-0.0182]FSTVDNR", missing=(5,))
    ambiguous.retention_time[:] = true_seconds(isobars)[true]
    spectra = timed_spectra(sample)
    spectra.precursor_mz[:] *= sample.random.normal(1, 15e-6, len(spectra))
    blurred = spectra.mz + sample.random.normal(0, 0.015, len(spectra.mz))
    spectra.mz[:] = np.concatenate([np.sort(part) for part in np.split(blurred, spectra.offsets[1:-1])])
    both = gs.SpectrumBatch.concatenate([spectra, ambiguous])
    results = sample.search(both, db=fasta, precursor_tol="50ppm", fragment_tol="0.05Da")
    assert results.spectra.peptide.iloc[-1] == isobars[true]


def test_a_damaged_predictor_is_refused_before_the_search(sample, tmp_path):
    (tmp_path / "retention.npz").write_text("not a model")
    with pytest.raises(gs.InputError, match=r"retention\.npz"):
        sample.search(sample.peptides(5), retention_model=tmp_path)
