"""The examples of the README, the docs and the docstrings run, on simulated files of the same names."""

import doctest
import re
import shlex
import shutil
import sys
import textwrap
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer

import gpusearch as gs
from bench import sample_files
from bench.simulated_experiment import write_two_conditions
from gpusearch.chemistry.masses import WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.cli.main import build_app, main
from gpusearch.scoring import simulation
from tests.genomes import coding
from tests.simulated_genes import write_vcf

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")

# These need a GPU, a cluster or an install, or are a sketch and no program.
NOT_RUN = re.compile(r"--devices|tcp://|dask |pip install|--benchmark|def largest|pytest|bench\.")
BLOCKS = [
    pytest.param(page, id=page.relative_to(ROOT).as_posix().removeprefix("docs/"))
    for page in PAGES
    if re.search(r"(?m)^ *```(sh|python)", page.read_text())
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    proteins = simulation.random_proteins(random, 16, 200)
    peptides = simulation.tryptic_peptides(random, proteins, 60)
    spectra = simulation.simulate_spectra(random, list(map(simulation.alkylated, peptides)))
    scans = (
        sample_files.mzml_spectrum(row, *spectra.peaks(row), spectra.precursor_mz[row], 2)
        for row in range(len(spectra))
    )
    mzml = sample_files.mzml(*scans)
    (folder / "more_runs").mkdir()
    for name in ("run.mzML", "a.mzML", "xtract.mzML", "more_runs/b.mzML"):
        sample_files.saved(folder, mzml, name)
    for name in ("run.mgf", "labelled.mgf"):
        simulation.write_mgf(folder / name, spectra)
    simulation.write_mgf(folder / "histone.mgf", spectra[:3])
    for name in (
        "human.fasta",
        "relative.fasta",
        "protein.faa",
        "known.fasta",
        "proteins.fasta",
        "chains.fasta",
        "h4.fasta",
    ):
        simulation.write_fasta(folder / name, proteins)
    simulation.write_fasta(folder / "species.fasta", write_two_conditions(folder, 20, 60))
    genes = "TAA".join(map(coding, proteins.values()))
    for name in ("genomic.fna", "genome.fna", "GRCh38.fa"):
        simulation.write_fasta(folder / name, {"chromosome": genes})
    (folder / "genomic.gff").write_text("##gff-version 3\nchromosome\t.\tCDS\t1\t600\t.\t+\t0\tID=first\n")
    (folder / "gencode.gtf").write_text('chromosome\t.\tCDS\t1\t600\t.\t+\t0\ttranscript_id "first";\n')
    vcf = write_vcf(folder / "tumour.vcf", [("chromosome", 31, genes[30], "CA"[genes[30] == "C"])])
    vcf.write_text(vcf.read_text().replace("tumour", "TUMOR"))
    first = next(iter(proteins.values()))
    for name in ("peaks.csv", "denovo.tsv"):
        (folder / name).write_text("".join(f"{first[start : start + 14]}\n" for start in range(0, 186, 3)))
    masses = Peptidoform.parse(simulation.alkylated(first)).prefix_masses
    ions = "".join(f"{mass}\t100\t1\n" for mass in masses[:-1])
    header = f"BEGIN IONS\nACTIVATION=CID\nPRECURSOR_CHARGE=20\nPRECURSOR_MASS={masses[-1] + WATER}\n"
    (folder / "run_ms2.msalign").write_text(f"{header}{ions}END IONS\n")
    tryptic = simulation.tryptic_peptides(random, simulation.random_proteins(random, 60, 200), 250)
    (folder / "times.csv").write_text("sequence,rt\n" + "".join(f"{one},{len(one)}\n" for one in tryptic))
    gs.search(folder / "run.mgf", folder / "human.fasta", depth="exact").write(folder / "search-output")
    return folder


@pytest.mark.parametrize("page", BLOCKS)
def test_examples_run(page, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))
    names = {"gs": gs}
    for language, code in re.findall(r"(?ms)^ *```(sh|python)\n(.*?)^ *```", page.read_text()):
        for example in (
            [textwrap.dedent(code)] if language == "python" else code.replace("\\\n", " ").splitlines()
        ):
            if NOT_RUN.search(re.sub(r"#.*", "", example)) or "#SBATCH" in code or "cluster.json" in code:
                continue
            for output in ("out", "reads", "mine")[: 2 + ("train" in example)]:
                shutil.rmtree(output, ignore_errors=True)
            if language == "python":
                exec(example, names)
            elif "gpusearch" in (words := shlex.split(example, comments=True))[:2]:
                monkeypatch.setattr(sys, "argv", words[words.index("gpusearch") :])
                with pytest.raises(SystemExit) as stopped:
                    main()
                assert not stopped.value.code, example


def test_every_flag_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    commands = list(typer.main.get_command(build_app()).commands.values())
    commands += [inner for command in commands for inner in getattr(command, "commands", {}).values()]
    spellings = [
        parameter.opts + parameter.secondary_opts for command in commands for parameter in command.params
    ]
    documented = set(
        re.findall(r"(?<![\w-])--?[a-z][a-z0-9-]*", manual)
    )  # whole flags: --model is not --mode
    assert [flags for flags in spellings if flags[0].startswith("-") and documented.isdisjoint(flags)] == []


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", page.read_text())
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_links_to_sections_name_a_heading():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ +(.*)", page.read_text())
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    assert [
        f"{page.name}: {target}#{anchor}"
        for page in PAGES
        for target, anchor in re.findall(r"\]\(([^):#]*)#([^)]*)\)", page.read_text())
        if anchor not in anchors(page.parent / target if target else page)
    ] == []


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(ROOT.glob("gpusearch/**/*.py")) if ">>> " in path.read_text()],
    ids=lambda path: path.stem,
)
def test_docstring_examples(path):
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed
