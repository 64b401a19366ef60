import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.masses import PROTON, STANDARD_RESIDUES, WATER, encode
from gpusearch.chemistry.modifications import residue_masses

PEPTIDES = ("AVFDYESMHLPTK", "SLHEYFTDPVMAWR")
RANDOM = np.random.default_rng(0)
PROTEINS = {f"p{n}": "".join(RANDOM.choice(list(STANDARD_RESIDUES), 300)) for n in range(12)}
PROTEINS["p3"] = PROTEINS["p3"][:100] + PEPTIDES[0] + PROTEINS["p3"][100:]
PROTEINS["p9"] += PEPTIDES[1]
METHODS = ["model", "ray"]


def simulated(peptides=PEPTIDES, nterm_da=0.0, error_da=0.0):
    """Strong y ions and a few weak b ions."""
    mz, intensity, precursor = [], [], []
    for peptide in peptides:
        prefix = np.cumsum(residue_masses()[encode(peptide)]) + nterm_da
        mz.append(np.append(prefix[-1] - prefix[:-1] + WATER, prefix[1:4]) + PROTON)
        intensity.append(np.append(np.linspace(90, 40, len(peptide) - 1), [30, 20, 10]))
        precursor.append((prefix[-1] + WATER + error_da) / 2 + PROTON)
    return gs.SpectrumBatch.from_arrays(mz, intensity, precursor, 2)


def best(hits):
    return hits[hits["rank"] == 1]


@pytest.mark.parametrize("method", METHODS)
def test_finds_the_peptides_and_their_places(backend, method):
    hits = gs.scan(gs.profiles(simulated(), method, backend=backend), PROTEINS, top=5, backend=backend)
    assert hits["rank"].tolist() == [1, 2, 3, 4, 5] * 2
    found = best(hits)[["spectrum_index", "protein", "db_peptide", "start", "end"]].to_numpy().tolist()
    assert found == [[0, "p3", PEPTIDES[0], 101, 113], [1, "p9", PEPTIDES[1], 301, 314]]
    assert best(hits).mass_error_da.abs().max() < 1e-4
    assert best(hits).mspep_score.min() > 0.8 > hits[hits["rank"] > 1].mspep_score.max()
    for hit in hits.itertuples():
        aligned = PROTEINS[hit.protein][hit.aligned_start - 1 : hit.aligned_end]
        assert hit.aligned_sequence.replace("-", "") == aligned
        assert len(hit.aligned_sequence) == len(hit.aligned_profile)


def test_a_file_in_small_chunks_on_any_back_end_gives_the_same(backend, tmp_path):
    path = tmp_path / "db.fasta"
    path.write_text("".join(f">{name} x\n{sequence}\n" for name, sequence in PROTEINS.items()))
    profiles = gs.profiles(simulated(), "ray")
    chunked = gs.scan(profiles, path, top=20, memory="1KB", backend=backend)
    pd.testing.assert_frame_equal(chunked, gs.scan(profiles, PROTEINS, top=20, backend="cpu"))


def test_needs_no_exact_precursor_unless_constrained():
    profiles = gs.profiles(simulated(error_da=3), "ray")
    assert tuple(best(gs.scan(profiles, list(PROTEINS.values()))).db_peptide) == PEPTIDES
    assert tuple(best(gs.scan(profiles, PROTEINS, mass_constraint_da=5)).db_peptide) == PEPTIDES
    strict = gs.scan(profiles, PROTEINS, mass_constraint_da=2)
    assert len(strict) and strict.mass_error_da.abs().max() <= 2
    assert not strict.db_peptide.isin(PEPTIDES).any()


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_label_on_the_terminus(method):
    profiles = gs.profiles(simulated(nterm_da=229.162932), method, fixed_mods="nterm+229.162932")
    hits = best(gs.scan(profiles, PROTEINS))
    assert tuple(hits.db_peptide) == PEPTIDES and hits.mass_error_da.abs().max() < 1e-3
    assert hits.mspep_score.min() > 0.8


@pytest.mark.parametrize("method", METHODS)
def test_spectra_with_no_profile_are_named(method):
    spectra = gs.SpectrumBatch.from_arrays([[], [200.0], [200.0]], [[], [1], [1]], [500, np.nan, 9000], 2)
    with pytest.warns(gs.InputWarning, match=r"spectrum 0: no profile for it \(3 such\)"):
        profiles = gs.profiles(spectra, method)
    hits = gs.scan(profiles, "PEPTIDE")
    assert hits.empty and "aligned_profile" in hits


@pytest.mark.parametrize("method", METHODS)
def test_an_unknown_charge_is_found(method):
    known = simulated()
    spectra = gs.SpectrumBatch.from_arrays(*zip(known.peaks(0), strict=True), known.precursor_mz[:1])
    profiles = gs.profiles(spectra, method)
    assert set(profiles.charge) == ({2, 3} if method == "ray" else {2})
    hits = gs.scan(profiles, PROTEINS)
    assert hits.loc[hits.mspep_score.idxmax(), ["db_peptide", "charge"]].tolist() == [PEPTIDES[0], 2]


@pytest.mark.parametrize(
    ("making", "scanning", "message"),
    [
        ({"method": "rays"}, {}, "method: 'rays' is not one of"),
        ({"method": "ray", "windows": 3}, {}, "windows: not a setting"),
        ({"method": "ray", "orientation": "up"}, {}, "orientation: 'up'"),
        ({"residue_gap": -5}, {}, "residue_gap: -5 is not a number from"),
        ({"fragment_tol": "0.5"}, {}, "needs a number and a unit"),
        ({}, {"top": 0}, "top: 0"),
        ({}, {"database": []}, "no sequences"),
        ({}, {"database": [7]}, "entry 0: neither"),
        ({}, {"database": "absent.fasta"}, "absent.fasta"),
    ],
)
def test_bad_input_is_named(making, scanning, message):
    with pytest.raises(gs.InputError, match=message):
        gs.scan(gs.profiles(simulated(), **making), **{"database": PROTEINS} | scanning)
