"""A whole search of simulated data gives one table, whatever runs it."""

from functools import cache

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gpusearch as gs
from gpusearch.scoring import simulation
from gpusearch.scoring.simulated_runs import coisolated_groups, simulate_run
from tests.emulation import emulated_backend

PLAIN = 120
KINDS = {
    "hcd": ("hcd", 0.003, {}),
    "ion-trap-etd": ("etd", 0.1, {"precursor_tol": "2Da", "fragment_tol": "0.5Da", "refit": False}),
}
TIERS = ("exact", "shift", "homology")


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    random = np.random.default_rng(0)
    proteins = simulation.random_proteins(random, 30)
    fasta = simulation.write_fasta(tmp_path_factory.mktemp("same") / "simulated.fasta", proteins)
    peptides = simulation.tryptic_peptides(random, proteins, PLAIN + 24)
    plain, shifted, changed = peptides[:PLAIN], peptides[PLAIN::2], peptides[PLAIN + 1 :: 2]
    labels = [
        *(peptide.replace("M", "M[+15.994915]", 1) for peptide in plain),
        *(
            f"{peptide[:-1]}[+42.010565]{peptide[-1]}" if peptide[-2] != "C" else peptide
            for peptide in shifted
        ),
        *(simulation.substituted(random, peptide, 2) for peptide in changed),
    ]

    def search(kind, depth, **options):
        fragmentation, error_da, settings = KINDS[kind]
        spectra = simulation.simulate_spectra(
            np.random.default_rng(1),
            [simulation.alkylated(label) for label in labels],
            fragmentation=fragmentation,
            error_da=error_da,
        )
        return gs.search(spectra, fasta, depth=depth, divergence=0.1, decoys=2, **settings, **options)

    return search


@pytest.fixture(scope="module")
def on_one_thread(search):
    return cache(lambda kind, depth: search(kind, depth, backend="cpu", threads=1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("depth", TIERS)
def test_every_backend_gives_the_same_table(search, on_one_thread, backend, kind, depth):
    expected = on_one_thread(kind, depth)
    assert len(expected.psms) > 0.8 * PLAIN
    assert set(expected.spectra["tier"]) >= set(TIERS[: TIERS.index(depth) + 1])
    assert_frame_equal(search(kind, depth, backend=backend).spectra, expected.spectra, check_exact=True)


def test_every_backend_finds_the_same_coisolated_peptides(sample, backend):
    batch = simulate_run(sample.random, coisolated_groups(set(sample.peptides(500)), 2)[:20]).batch()
    expected, found = (sample.search(batch, backend=each, decoys=2, fdr=0.1) for each in ("cpu", backend))
    assert len(expected.coisolated_psms) >= 15
    for name in ("spectra", "coisolated_psms"):
        assert_frame_equal(getattr(found, name), getattr(expected, name), check_exact=True)


def test_a_small_device_shared_by_threads_gives_the_same_table(search, on_one_thread):
    small = emulated_backend(200_000, threads=3)
    found = search("hcd", "shift", backend=small, memory="2MB")
    assert_frame_equal(found.spectra, on_one_thread("hcd", "shift").spectra, check_exact=True)
    assert small.device.used_bytes == 0
