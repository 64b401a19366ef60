import gzip
import subprocess
import sys

import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.cli.main import main
from gpusearch.execution import checkpoints
from gpusearch.scoring import simulation
from tests.sample import share_equal


@pytest.fixture
def command(monkeypatch, sample, tmp_path):
    """Runs gpusearch in a folder that holds run.mgf and proteins.fasta, and gives what it exits with."""
    simulation.write_mgf(tmp_path / "run.mgf", sample.spectra(sample.peptides(30)))
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["gpusearch", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code

    return run


def test_a_search_writes_its_files_and_guards_them(command, tmp_path, capsys):
    line = "search run.mgf --db proteins.fasta --depth exact -o out"
    assert command(line) == 0
    assert "Searched 30 MS2 spectra" in capsys.readouterr().out
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written >= {
        "psms.tsv",
        "spectra.parquet",
        "peptides.tsv",
        "proteins.tsv",
        "settings.toml",
        "report.html",
    }
    assert list(pd.read_csv("out/psms.tsv", sep="\t").peptide) == list(gs.read_spectra("run.mgf").label)
    assert "--overwrite" in command(line)
    assert command(f"{line} --overwrite") == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.mgf --db proteins.fasta", "missing.mgf: no such"),
        ("empty.mgf --db proteins.fasta", "empty.mgf"),
        ("cut.mgf.gz --db proteins.fasta", "cut.mgf.gz: the gzip file is cut off"),
        ("proteins.fasta --db proteins.fasta", "FASTA"),
        ("run.mgf --db dna.fasta", "DNA"),
        ("run.mgf --db missing.fasta", "missing.fasta: no such file"),
        ("run.mgf", "--db"),
        ("run.mgf --db proteins.fasta --variable-mod M:Rust", "not a Unimod name"),
        ("run.mgf --db proteins.fasta --precursor-tol 20", "unit"),
        ("run.mgf --db proteins.fasta --precursor-tol 500Da", "--depth shift"),
        ("run.mgf --db proteins.fasta --min-length 20 --max-length 10", "min_length"),
        ("run.mgf --db proteins.fasta --fdr 5", "fdr: 5"),
        ("run.mgf --db proteins.fasta --memory 4", "memory: '4' is not a size"),
        ("run.mgf --db proteins.fasta --model run.mgf", "not a model"),
        ("run.mgf --db proteins.fasta --matrix BLOSUM1", "BLOSUM1"),
        ("run.mgf --db proteins.fasta --format docx", "'docx' is not one of"),
        ("run.mgf --db proteins.fasta --variable-mod X+14 --max-mods 5 --depth exact", "over 50,000"),
        (
            "run.mgf --db proteins.fasta --max-mods 1"
            + "".join(f" --variable-mod X+{mass}" for mass in (14, 28, 42, 80)),
            "too many modified residues",
        ),
        ("--config typo.toml", "did you mean enzyme"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(command, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.setattr(checkpoints, "SECONDS_TO_LOSE", 0.0)  # so that any pass before the error would show
    (tmp_path / "empty.mgf").touch()
    (tmp_path / "cut.mgf.gz").write_bytes(gzip.compress((tmp_path / "run.mgf").read_bytes())[:3000])
    (tmp_path / "dna.fasta").write_text(">chr\n" + "ACGTTGCA" * 100)
    (tmp_path / "typo.toml").write_text("enzym = 'trypsin'")
    message = command(f"search {arguments} -o out")
    assert message.startswith("error: ") and cause in message and "\n" not in message
    assert not (tmp_path / "out").exists()


def test_the_demo_shows_every_tier(command):
    assert command("demo") == 0
    psms = pd.read_csv("demo/psms.tsv", sep="\t")
    assert set(psms.tier) == {"exact", "shift", "homology"} and len(psms) > 300
    labels = gs.read_spectra("demo/input/simulated.mgf").label[psms.spectrum_index]
    assert share_equal(psms.peptide, [Peptidoform.parse(label).sequence for label in labels]) > 0.95


def test_help_imports_nothing_heavy():
    code = "import sys; from gpusearch.cli.main import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "numba", "pandas"} & set(loaded)
