import numpy as np
import pytest

from gpusearch import SpectrumBatch
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.sequencing.accuracy import correct_residues, mass_rows
from gpusearch.sequencing.candidates import DenovoCandidates, recombine
from gpusearch.sequencing.confidence import CONFIDENCE_FEATURES
from gpusearch.sequencing.labelled import usual_modifications
from gpusearch.sequencing.learning import fit_confidence
from gpusearch.sequencing.network import UNIT, Network
from gpusearch.sequencing.peak_shapes import anderson_darling, fitted_width, with_gaussian_sums


@pytest.mark.parametrize(
    ("peptide", "label", "expected"),
    [
        ("PEPLK", "PEPIK", "11111"),
        ("EPTLK", "PETLK", "00111"),
        ("AGGSK", "ANSK", "10011"),
        ("ASK", "AGGSK", "100"),
    ],
)
def test_a_residue_is_right_by_its_mass_and_its_prefix(peptide, label, expected):
    rows = (mass_rows([Peptidoform.parse(text).residue_masses]) for text in (peptide, label))
    assert "".join(map(str, correct_residues(*rows)[0].astype(int))) == expected


def test_recombination_brings_each_new_difference_into_the_best():
    peptides = [[0, 1, 3, 1, 0], [1, 0, 3, 2], [1, 0, 3, 1, 0]]
    residues = np.array([peptide + [0] * (60 - len(peptide)) for peptide in peptides], np.uint8)
    ranked = DenovoCandidates(
        np.zeros(3, np.int32), np.zeros(3, np.int32), np.array([5, 4, 5], np.int32), residues
    )
    new = recombine(ranked, 1, np.array([50, 70, 120, 99], np.int32), 0, 8)
    assert [row[:length].tolist() for row, length in zip(new.residues, new.length, strict=True)] == [
        [0, 1, 3, 2]
    ]


def test_the_compiled_network_equals_plain_matrix_products():
    random, network = np.random.default_rng(0), Network.untrained(21)
    rows = (random.integers(-127, 128, (50, 21)) * (random.random((50, 21)) < 0.5)).astype(np.int8)
    values = rows / UNIT
    for layer in network:
        output = values @ layer[:-1] + layer[-1]
        values = np.maximum(output, 0)
    assert network.predict(rows) == pytest.approx(output[:, 0], abs=1e-5)


def test_confidences_learn_the_true_frequencies():
    random = np.random.default_rng(0)
    rows = random.integers(-64, 64, (20_000, CONFIDENCE_FEATURES), np.int8)
    truth = 1 / (1 + np.exp(1 - np.abs(rows[:, 0]) / 20 + rows[:, 1] / 30))
    network = fit_confidence(rows, random.random(len(rows)) < truth, None)
    assert np.abs(1 / (1 + np.exp(-network.predict(rows))) - truth).mean() < 0.07


def test_modifications_are_fixed_where_labels_always_have_them():
    labels = ["C[+57.0215]M[+15.9949]K", "C[+57.0215]MK"] * 50 + ["S[+79.9663]K"] + ["SK"] * 9
    fixed, variable = usual_modifications([Peptidoform.parse(label) for label in labels])
    assert [str(mod) for mod in fixed] == ["C+57.0215"] and [str(mod) for mod in variable] == ["M+15.9949"]


def test_anderson_darling_gives_the_papers_example():
    sample = np.array([6, 9, 43, 89, 161, 171, 208, 109, 94, 37, 28]) / 1000
    assert anderson_darling(sample) == pytest.approx(0.389, abs=0.01)


def test_the_width_is_fitted_where_the_base_peak_passes_the_test():
    mz = 500 + np.arange(-40, 41) * 0.01
    assert fitted_width(mz, np.exp(-0.5 * ((mz - 500) / 0.015) ** 2), 0.3) == pytest.approx(0.015, rel=0.05)
    assert fitted_width(mz, np.where(mz == 500, 1.0, 0.1), 0.3) == 0.15


def test_a_profile_peak_is_the_gaussian_sum_of_its_points():
    mz = np.arange(499, 502, 0.01)
    intensity = np.exp(-0.5 * ((mz - 500) / 0.015) ** 2) + 0.5 * np.exp(-0.5 * ((mz - 501) / 0.015) ** 2)
    batch = SpectrumBatch.from_arrays([mz], [intensity], [600.0], is_profile=True, centroid=False)
    summed = with_gaussian_sums(batch, 0.3)
    assert summed.mz == pytest.approx([500, 501], abs=0.002)
    assert summed.intensity == pytest.approx(np.array([1, 0.5]) * 1.5 * np.sqrt(np.pi), rel=0.05)
