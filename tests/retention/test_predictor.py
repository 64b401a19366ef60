import json

import numpy as np
import pytest

import gpusearch as gs
from gpusearch.backends import CpuBackend
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.retention.gradients import forward
from gpusearch.retention.model import WEIGHT_SHIFT, RetentionModel, Weights
from gpusearch.retention.tokens import NTERM, Token
from gpusearch.scoring.pairs import pairs_of

# The Biognosys iRT standards, with their defined values.
STANDARDS = {
    **{"LGGNEQVTR": -24.9, "GAGSSEPVTGLDAK": 0, "VEATFGVDESNAK": 12.4, "YILAGVENSK": 19.8},
    **{"TPVISGGPYEYR": 28.7, "TPVITGAPYEYR": 33.4, "DGLDAASYYAPVR": 42.3, "ADVTPADFSEWSK": 54.6},
    **{"GTFIIDPGGVIR": 70.5, "GTFIIDPAAVIR": 87.2, "LFLQFGAQGSPFLK": 100},
}


def pairs(*peptides):
    return pairs_of(np.zeros(len(peptides)), [Peptidoform.parse(peptide) for peptide in peptides])


def irt(*peptides):
    return RetentionModel.load().predict(CpuBackend(), pairs(*peptides)).irt


def tokens_of(peptide):
    vocabulary = RetentionModel.load().vocabulary
    tokens, is_unknown = vocabulary.tokenise(pairs(peptide))
    named = [vocabulary.tokens[token] for token in tokens[0]]
    return [Token(site, round(mass)) for site, mass in named], bool(is_unknown[0])


def test_predicts_the_irt_standards():
    assert irt(*STANDARDS) == pytest.approx(list(STANDARDS.values()), abs=12)


def test_is_the_same_on_every_backend_and_in_any_batch(backend):
    alone = [irt(peptide)[0] for peptide in STANDARDS]
    together = pairs(*STANDARDS)
    is_padding = np.arange(together.codes.shape[1]) >= together.length[:, None]
    together.codes[is_padding], together.masses[is_padding] = 255, 12345
    found = RetentionModel.load().predict(backend, together)
    assert found.irt.tolist() == alone and not found.has_unknown_mass.any()


def test_no_peptides():
    assert len(irt()) == 0


@pytest.mark.parametrize(
    ("peptide", "expected", "is_unknown"),
    [
        ("M[Oxidation]C[+57.0215]", [(NTERM, 0), ("M", 16), ("C", 57)], False),
        ("[Acetyl]-M[Oxidation]C", [(NTERM, 42), ("M", 16), ("C", 0)], False),
        ("[Acetyl]-SS[+79.975]", [(NTERM, 42), ("S", 0), ("S", 80)], False),
        ("[TMT6plex]-K[TMT6plex]K[TMT6plex]", [(NTERM, 229), ("K", 229), ("K", 229)], False),
        ("[iTRAQ4plex]-C[+57.0215]K[Dimethyl:2H(4)]", [(NTERM, 144), ("C", 57), ("K", 32)], False),
        ("Q[-17.0265]N[Deamidated]", [(NTERM, -17), ("Q", 0), ("D", 0)], False),
        ("JUX[+147.0684]", [(NTERM, 0), ("L", 0), ("C", 0), ("F", 0)], False),
        ("IS[+77.7]", [(NTERM, 0), ("I", 0), ("S", 0)], True),
        ("X[+300.5]C[+70.5]", [(NTERM, 0), ("A", 0), ("C", 57)], True),
        ("[+232.5]-GK[+233.5]", [(NTERM, 229), ("G", 0), ("K", 229)], True),
    ],
)
def test_recognises_residues_by_their_masses(peptide, expected, is_unknown):
    assert tokens_of(peptide) == (expected, is_unknown)


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("AGM[Oxidation]LDEVK", "AGMLDEVK"),
        ("AGC[Carbamidomethyl]LDEVK", "AGCLDEVK"),
        ("AGSLDEVK", "[Acetyl]-AGSLDEVK"),
        ("AGK[Trimethyl]LDEVK", "AGK[Acetyl]LDEVK"),
        ("AGK[Acetyl]LDEVK", "AGK[Butyryl]LDEVK"),
        ("QGSLDEVK", "Q[Gln->pyro-Glu]GSLDEVK"),
        ("[iTRAQ4plex]-AGSLDEVK[iTRAQ4plex]", "[TMT6plex]-AGSLDEVK[TMT6plex]"),
        ("AGSIDEIK", "AGSLDELK"),
    ],
)
def test_modifications_move_peptides_the_known_way(earlier, later):
    assert np.diff(irt(earlier, later))[0] > 1


def test_heavy_isotopes_and_unknown_masses_move_nothing():
    assert len(set(irt("AGSLDEVK", "AGSLDEVK[+8.0142]", "AGSLD[+333.3]EVK"))) == 1


def float_weights(dtype):
    return Weights(*((layer / (1 << WEIGHT_SHIFT)).astype(dtype) for layer in RetentionModel.load().weights))


def test_the_integer_network_follows_the_trained_one():
    model, peptides = RetentionModel.load(), pairs(*STANDARDS)
    trained, _ = forward(
        float_weights(np.float32), model.vocabulary.tokenise(peptides).tokens, peptides.length
    )
    line = np.polyfit(trained, irt(*STANDARDS), 1)
    assert np.polyval(line, trained) == pytest.approx(irt(*STANDARDS), abs=0.5)


def test_gradients_equal_finite_differences():
    random, weights, peptides = np.random.default_rng(0), float_weights(np.float32), pairs(*STANDARDS)
    inputs = RetentionModel.load().vocabulary.tokenise(peptides).tokens, peptides.length
    at_prediction = random.normal(size=len(STANDARDS)).astype(np.float32)
    for name, gradient in forward(weights, *inputs)[1](at_prediction)._asdict().items():
        step = 3e-3 * gradient / np.linalg.norm(gradient)
        above, below = (
            forward(weights._replace(**{name: getattr(weights, name) + change}), *inputs)[0] @ at_prediction
            for change in (step, -step)
        )
        assert (above - below) / 2 == pytest.approx((gradient * step).sum(), rel=0.05), name


def test_a_saved_model_loads_from_its_file_or_folder(tmp_path):
    RetentionModel.load().save(tmp_path / "retention.npz")
    for source in (tmp_path, tmp_path / "retention.npz"):
        found = RetentionModel.load(source).predict(CpuBackend(), pairs(*STANDARDS)).irt
        assert found.tolist() == irt(*STANDARDS).tolist()


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"format_version": 2}, {}, "newer gpusearch"),
        ({"tokens": [["A", 0]]}, {}, "damaged"),
        ({"irt_per_step": float("nan")}, {}, "damaged"),
        ({}, {"dense": np.zeros((3, 3), np.int16)}, "damaged"),
        ({}, {"bias": np.zeros(64)}, "damaged"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, header, arrays, message):
    path = tmp_path / "retention.npz"
    RetentionModel.load().save(path)
    stored = dict(np.load(path))
    header = json.dumps(json.loads(stored["header"].tobytes()) | header).encode()
    np.savez(path, **stored | arrays | {"header": np.frombuffer(header, np.uint8)})
    with pytest.raises(gs.InputError, match=message):
        RetentionModel.load(path)


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text").write_text("seq,tr\n")
    np.save(tmp_path / "array.npy", np.zeros(3))
    for source, message in [("text", "not a model"), ("array.npy", "not a model"), ("", "cannot read")]:
        with pytest.raises(gs.InputError, match=message):
            RetentionModel.load(tmp_path / source)


# In the human run, one peptide in 16 elutes far later than in other laboratories, which limits r.
@pytest.mark.parametrize(("name", "lowest_r"), [("bcereus_hcd", 0.97), ("human_qeplus_hcd", 0.94)])
def test_predicts_real_runs(shared, name, lowest_r):
    spectra = gs.read_spectra(shared / f"data/labelled/{name}.mgf.gz")
    assert np.corrcoef(irt(*spectra.label), spectra.retention_time)[0, 1] > lowest_r
