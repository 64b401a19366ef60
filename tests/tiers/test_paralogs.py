import numpy as np

import gpusearch as gs
from gpusearch.database.sequences import COPY_SHIFT
from gpusearch.scoring import simulation
from gpusearch.tiers.paralogs import best_elsewhere
from tests.sample import ladder


def test_only_another_place_of_the_same_spectrum_and_copy_counts():
    spectrum = np.array([0, 0, 0, 0, 1])
    position = np.array([100, 108, 500, (1 << COPY_SHIFT) + 900, 700])
    score = np.array([30.0, 29.0, 18.0, 25.0, 40.0])
    found = best_elsewhere(spectrum, position, score, np.array([0, 2, 3, 4]), np.full(4, 10))
    assert found.tolist() == [18.0, 30.0, -np.inf, -np.inf]


def test_a_change_is_not_sure_if_the_peptide_may_come_from_a_paralog():
    def change(**paralog):
        proteins = simulation.random_proteins(np.random.default_rng(0), 20) | {"P": "MKAGEFSTIVDNWHPYRGG"}
        options = {"divergence": 0.1, "refit": False, "backend": "cpu", "decoys": 1}
        results = gs.search(ladder("AGDFSTIVDNWHPYR"), proteins | paralog, **options)
        return results.protein_changes.set_index("change").loc["E5D"]

    alone, beside_a_paralog = change(), change(Q="MKAGDFSSIVDNFHPYRGG")
    assert alone.sure
    assert beside_a_paralog.applied and not beside_a_paralog.sure
