import numpy as np
import pytest

from bench.ray import masss
from gpusearch.chemistry.masses import CARBON_MONOXIDE, PROTON, WATER, code_of, decode, encode
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import residue_masses
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.tiers.ray import peaks
from gpusearch.tiers.ray.profile import RaySettings, frequencies, ray_profiles
from gpusearch.tiers.ray.scores import peptide_scores
from gpusearch.tiers.ray.tags import find_fits, find_tags, orient_tags

MASSES = residue_masses()
FINE, COARSE = Tolerance.parse("0.01Da"), Tolerance.parse("0.5Da")


def ladder(start, sequence):
    return start + np.cumsum([0, *MASSES[encode(sequence)]])


def test_an_envelope_collapses_but_a_stronger_neighbour_stays():
    mz = np.array([300.0, 301.003, 302.007, 400.0, 400.502, 500.0, 501.003])
    intensity = np.array([10.0, 4, 1, 8, 3, 1, 9])
    kept, summed = peaks.collapse_isotopes(mz, intensity, 2, FINE)
    assert (kept.tolist(), summed.tolist()) == ([300, 400, 500, 501.003], [15, 11, 1, 9])


def test_peaks_like_the_known_doubly_charged_ones_are_moved():
    mz = np.array([200.0, 250, 300, 350, 400 - PROTON, 500 - PROTON, 700])
    moved, intensity = peaks.deconvolve(mz, np.array([4.0, 6, 5, 50, 20, 30, 5]), 750, FINE, 1)
    assert moved == pytest.approx([350, 400 - PROTON, 500 - PROTON, 600 - PROTON, 700])
    assert intensity.tolist() == [50, 24, 36, 5, 5]


def test_each_window_keeps_its_strongest():
    mz, intensity = np.array([101.0, 110, 120, 160]), np.array([3.0, 1, 2, 1])
    assert peaks.strongest_in_windows(mz, intensity, 50, 2)[0].tolist() == [101, 120, 160]


def test_levels_ignore_the_extremes():
    levels = peaks.intensity_levels(np.array([1, 7, 8.5, 9, 11, 11.5, 12, 1000]))  # mean 10, deviation 1
    assert levels.tolist() == [1, 1, 2, 3, 5, 5, 6, 6]


def test_the_tolerance_decides_whether_k_and_q_differ():
    mz = ladder(300, "K")
    assert decode(find_fits(mz, MASSES, FINE).code) == "K"
    assert decode(find_fits(mz, MASSES, COARSE).code) == "KQ"


def test_tags_come_longest_first_and_need_precision():
    mz = np.concatenate([ladder(100, "FY"), ladder(1000, "HPM"), ladder(2000, "FY") + np.array([0, 0, 0.3])])
    fits = find_fits(mz, MASSES, COARSE)
    assert decode(fits.code) == "FYHPMFY"
    assert find_tags(fits, np.ones(len(mz)), 0.1).tolist() == [1, 1, 0, 0, 0, -1, -1]


def test_a_tag_that_mirrors_the_first_is_reversed():
    tag, code = np.array([0, 0, 0, 1, 1, 2, 2, -1]), encode("FFFFFWWF")
    place = np.array([50, 150, 250, -60, -160, -100, -200, -50.0])
    assert orient_tags(tag, code, place).tolist() == [False] * 3 + [True] * 2 + [False] * 3


@pytest.mark.parametrize(("orientation", "shares"), [("none", [0, 1, 1, 0]), ("fits", [0.5, 1, 1, 0])])
def test_a_mirror_image_counts_where_it_overlaps(orientation, shares):
    """G fills columns 4 and 5, and its mirror image 3 and 4, as in figure 2.6; P fills 1 to 3."""
    mz = np.concatenate([ladder(90, "P"), ladder(238, "G")])
    settings = RaySettings(orientation=orientation, sharpen=False)
    table = frequencies(mz, np.ones(4), 470, 1, FINE, MASSES, settings)[0]
    assert table[3:7, code_of("G")].tolist() == shares


def test_a_score_is_the_best_of_frequency_times_substitution():
    table = np.zeros((1, 32))
    table[0, encode("WL")] = 0.25, 0.75
    profile = ray_profiles([table], SubstitutionMatrix.load("BLOSUM62").scores, RaySettings(sharpen=False))
    assert profile.scores[0, encode("WILD")] / profile.scale == pytest.approx([2.75, 3, 3, -1], abs=0.03)


def test_peptide_scores():
    b, y = ladder(PROTON, "FH")[1:], ladder(PROTON + WATER, "KH")[1:]
    peptides = MASSES[np.array([encode("FHK*"), encode("GGGG")])]
    mspep, quality = peptide_scores(np.sort([*b, *y]), np.ones(4), peptides, FINE)
    assert [*mspep, *quality] == pytest.approx([1, 0, 0.8, 0])
    mz = np.array([b[0] - CARBON_MONOXIDE, b[0], 500])
    mspep, quality = peptide_scores(mz, np.array([1.0, 2, 2]), peptides, FINE)
    assert [mspep[0], quality[0]] == pytest.approx([(2 / (2 * 3) + 3 / 5) / 2, 0.1 + 0.2])


def test_masss():
    assert masss("PEPTIDE", "PEPTLDE") == 1
    assert masss("GG", "GGGG") == pytest.approx(0.5)
