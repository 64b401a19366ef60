import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.interface.scan import HIGHEST_SCORE, best_possible, scan
from gpusearch.chemistry.masses import RESIDUE_FREQUENCY, by_code, decode, encode
from gpusearch.chemistry.modifications import residue_masses
from gpusearch.tiers.profile_hits import trace_hits
from gpusearch.tiers.profiles import Profiles, profiles_from_probabilities

MASSES = residue_masses()


def profile_of(paths, **settings):
    """`paths` maps peptides of one mass to their probabilities; lower case residues have no edge."""
    edges = [
        (MASSES[encode(peptide.upper()[:at])].sum(), ord(residue) - 64, probability)
        for peptide, probability in paths.items()
        for at, residue in enumerate(peptide)
        if residue.isupper()
    ]
    prefix, codes, probability = np.array(edges[::-1]).reshape(-1, 3).T
    mass = MASSES[encode(next(iter(paths)).upper())].sum()
    offsets = np.array([0, len(edges)])
    return profiles_from_probabilities(
        offsets, prefix, codes.astype(np.uint8), probability, [mass], **settings
    )


def test_columns_follow_the_likeliest_path():
    profile = profile_of({"PENTIDEK": 0.7, "EPGGTIDEK": 0.3})
    assert decode(profile.consensus) == "PENTLDEK"
    assert profile.prefix_mass_da[1:] == pytest.approx(np.cumsum(MASSES[encode("PENTIDE")]))
    first = profile.scores[0, encode("PEW")].tolist()
    assert first == sorted(first, reverse=True) and first[1] > 0 > first[2]
    assert len(set(profile.scores[4, encode("IJL")])) == 1


def test_scores_are_log_odds():
    profile = profile_of({"PENTIDEK": 0.5, "EPGGTIDEK": 0.2}, divergence=0.3)
    assert np.exp(profile.scores / profile.scale) @ by_code(RESIDUE_FREQUENCY) == pytest.approx(1, abs=0.04)


def test_a_stretch_with_no_evidence_gets_neutral_columns():
    profile = profile_of({"PEntiDEK": 1.0})
    assert decode(profile.consensus) == "PE***DEK"
    assert not profile.scores[2:5, encode("ACWL")].any()
    assert decode(profile_of({"pentidek": 1.0}).consensus) == "*" * 8


@given(st.lists(st.integers(0, 128), max_size=5), st.floats(1e-3, 1e3))
def test_any_scores_fit_in_a_byte(lengths, size):
    scores = np.random.default_rng(0).normal(0, size, (sum(lengths), 32))
    blank = np.zeros(len(scores))
    profiles = Profiles.from_scores(scores, np.cumsum([0, *lengths]), blank, blank, size, size)
    both = Profiles.concatenate([profiles, profiles])
    best = best_possible(both.scores, both.offsets)
    assert all(100 < top <= HIGHEST_SCORE for top, n in zip(best, lengths * 2, strict=True) if n > 1)


@pytest.mark.parametrize(
    ("segment", "upper", "lower"),
    [
        ("WHYMFCDEWHK", "WHYMFCDEWHK", "WHYMFCDEWHK"),
        ("WHYMFGCDEWHK", "WHYMF-CDEWHK", "WHYMFGCDEWHK"),
        ("WHYMCDEWHK", "WHYMFCDEWHK", "WHYM-CDEWHK"),
        ("DDYMFCDEWHK", "YMFCDEWHK", "YMFCDEWHK"),
    ],
)
def test_a_hit_is_traced_back(segment, upper, lower):
    profile, residues = profile_of({"WHYMFCDEWHK": 1.0}), encode(f"AA*GGSS{segment}SSGG")
    _, position, column = (part[0] for part in CpuBackend().run(scan, *profile.arrays, residues, 1))
    mass = MASSES[encode(segment)].sum(keepdims=True)
    traces = trace_hits(profile, mass, MASSES, residues, np.array([0]), position, column)
    assert (traces.aligned_profile, traces.aligned_sequence) == ([upper], [lower])
    assert decode(residues[traces.first[0] : traces.last[0]]) == segment
