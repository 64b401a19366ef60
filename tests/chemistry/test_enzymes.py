import numpy as np
import pandas as pd
import pytest
from pyteomics import parser
from typer.testing import CliRunner

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import STANDARD_RESIDUES, encode
from gpusearch.cli.main import build_app
from gpusearch.errors import InputError
from gpusearch.scoring import simulation

PROTEINS = ["".join(row) for row in np.random.default_rng(0).choice(list(STANDARD_RESIDUES), (4, 400))]


@pytest.mark.parametrize("name", [*parser.psims_rules, *parser.expasy_rules, "[KR](?!P)", "(?=D)"])
def test_enzymes_cut_where_pyteomics_does(name):
    enzyme = Enzyme.parse(name)
    cuts = enzyme.cuts(encode("*".join(PROTEINS)))
    for number, protein in enumerate(PROTEINS):
        expected = {start for start, _ in parser.xcleave(protein, enzyme.rule, regex=True)} - {0}
        assert set(np.flatnonzero(cuts[401 * number :][1:400]) + 1) == expected


def test_trypsin_spares_proline():
    assert np.flatnonzero(Enzyme.parse("Trypsin").cuts(encode("AKPRAKA"))).tolist() == [4, 6]


@pytest.mark.parametrize(("text", "cause"), [("tripsin", "nor one of"), ("[KR", "broken regular expression")])
def test_bad_enzymes(text, cause):
    with pytest.raises(InputError, match=cause):
        Enzyme.parse(text)


@pytest.mark.parametrize(
    "given",
    [
        ["trypsin", "glu-c"],
        "trypsin|glu-c",
        "Trypsin, GluC",
        "trypsin+glu-c",
        "trypsin/glu-c",
        "TRYPSIN|GLU-C",
    ],
)
def test_several_enzymes(given):
    enzyme = Enzyme.parse(given)
    assert enzyme == Enzyme.parse(enzyme.name) and enzyme.sees_one_bond
    assert (enzyme.bonds == Enzyme.parse("[KRE](?!P)").bonds).all()


@pytest.mark.parametrize("names", [("K", "lys-n"), ("asp-n", "trypsin/p", "[FWY]"), ("thrombin", "lys-n")])
def test_several_enzymes_cut_wherever_one_does(names):
    codes, together = encode("*".join(PROTEINS)), Enzyme.parse(names)
    expected = np.any([Enzyme.parse(name).cuts(codes) for name in names], axis=0)
    for enzyme in (together, Enzyme.parse(together.name)):
        assert (enzyme.cuts(codes) == expected).all()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("trypsin|gluk", "'gluk' is not"),
        (["trypsin", "none"], "cannot be combined"),
        ([], "neither"),
        (3, "neither"),
    ],
)
def test_bad_lists_of_enzymes(given, cause):
    with pytest.raises(InputError, match=cause):
        Enzyme.parse(given)


def test_flag_is_repeated(sample, tmp_path):
    peptide = "AGLSDGVWQLVLNAWGE"
    fasta = simulation.write_fasta(tmp_path / "db.fasta", {"a": f"MAAAK{peptide}SSSAAAGGGR"})
    simulation.write_mgf(tmp_path / "run.mgf", sample.spectra([peptide]))
    flags = ["--db", fasta, "--enzyme", "trypsin", "--enzyme", "glu-c", "--depth", "exact", "--no-refit"]
    command = ["search", tmp_path / "run.mgf", *flags, "--threads", 1, "-o", tmp_path / "out"]
    assert CliRunner().invoke(build_app(), list(map(str, command))).exit_code == 0
    assert pd.read_parquet(tmp_path / "out/spectra.parquet").peptide.tolist() == [peptide]
    assert 'enzyme = "trypsin|glu-c"' in (tmp_path / "out/settings.toml").read_text()
