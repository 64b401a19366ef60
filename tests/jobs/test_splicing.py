"""The search for peptides across introns that no file names."""

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.strands import LONGEST_INTRON, Strands
from gpusearch.tiers.spliced_places import SplicedPlace
from tests.emulation import emulated_backend
from tests.genomes import OPTIONS, random_dna, random_peptides, translated, write_fasta, write_spectra
from tests.simulated_genes import SimulatedGenome, tiny_genome

PEPTIDE = "ASDFGHTNEWVYQK"


def intron(random, length, donor="GTAAGT"):
    return f"{donor}{random_dna(random, length - 24)}TTTCTTTTCTCTTTCCAG"


def search(spectra, genome, **options):
    return gs.search(spectra, genome=genome, splicing=True, **OPTIONS | options)


def junction_psms(results):
    return results.psms.query("peptide_class == 'junction'").set_index("peptide")


def one_gene(folder, bases_before, length=300, donor="GTAAGT", strand="+", peptide=PEPTIDE):
    random = np.random.default_rng(3)
    genome = SimulatedGenome(random)
    gene = genome.add_gene(
        "G", f"MSK{peptide}AAR", {9 + bases_before: intron(random, length, donor)}, strand=strand
    )
    genome.add_dna(random_dna(random, 300))
    return write_spectra(folder / "run.mgf", [peptide]), genome.write(folder).genome, gene


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return tiny_genome(tmp_path_factory.mktemp("tiny"))


def test_finds_each_spliced_peptide_with_its_intron(tiny, tmp_path):
    results = search(tiny.spectra, tiny.genome)
    psms = junction_psms(results)
    assert set(tiny.spliced) <= set(psms.index) <= {*tiny.spliced, *tiny.variant}
    introns = set(results.variants["variant"])
    for peptide in tiny.spliced:
        gene, first = tiny.truth[peptide]
        (_, end), (start, _) = gene.exons(first, 12)
        assert psms.loc[peptide, ["blocks", "novel", "tier"]].tolist() == [
            gene.blocks(first, 12),
            True,
            "exact",
        ]
        assert f"chr1:{end + 1}-{start - 1}:{gene.strand}" in introns
    results.write(tmp_path / "out")
    bed = [
        line.split("\t") for line in (tmp_path / "out/peptides.bed").read_text().splitlines() if "\t" in line
    ]
    assert {row[3] for row in bed if row[9] == "2"} == set(psms.index)
    assert "splicing = true" in (tmp_path / "out/settings.toml").read_text()


@pytest.mark.parametrize(("bases_before", "strand"), [(2, "+"), (6, "-"), (20, "+"), (37, "-"), (40, "+")])
def test_the_anchor_may_be_on_either_side_and_a_codon_may_be_split(tmp_path, bases_before, strand):
    spectra, genome, gene = one_gene(tmp_path, bases_before, strand=strand)
    results = search(spectra, genome)
    assert junction_psms(results).loc[PEPTIDE, "blocks"] == gene.blocks(3, len(PEPTIDE))
    assert results.variants["alternatives"].tolist() == ["" if bases_before == 20 else "another intron"]


def test_rare_donors_and_long_introns_cost_more_and_some_are_out_of_reach(tmp_path):
    def score(**options):
        return junction_psms(search(*one_gene(tmp_path, 20, **options)[:2]))["score"].get(PEPTIDE)

    usual = score(length=30_000)
    assert usual - score(length=LONGEST_INTRON) == pytest.approx(np.log(5 / 3), abs=0.2)
    assert usual - score(length=30_000, donor="GCAAGT") == pytest.approx(np.log(99), abs=0.2)
    assert score(length=LONGEST_INTRON + 1) is None
    assert score(donor="ATAAGT") is None


def test_a_peptide_that_needs_no_new_intron_is_not_a_junction(tiny, tmp_path):
    annotated = search(tiny.spectra, tiny.genome, annotation=tiny.annotation, six_frames=False)
    assert not set(junction_psms(annotated).index) & set(tiny.spliced)
    # Trypsin does not make the first peptide from this protein.
    db = write_fasta(tmp_path / "db.fasta", {"P": f"MAAA{tiny.spliced[0]}AAAK"})
    assert set(junction_psms(search(tiny.spectra, tiny.genome, db=db)).index) & set(tiny.spliced) == {
        *tiny.spliced[1:]
    }


@pytest.mark.parametrize("depth", ["exact", "shift"])
def test_a_likelier_mass_shift_wins(tmp_path, depth):
    """The spliced peptide is a known one, deamidated. Its intron is a poor one."""
    spectra, genome, _ = one_gene(tmp_path, 20, 40_000, "GCAAGT")
    db = write_fasta(tmp_path / "db.fasta", {"P": f"MK{PEPTIDE.replace('D', 'N')}AAR"})
    assert PEPTIDE in junction_psms(search(spectra, genome, depth=depth)).index
    assert junction_psms(search(spectra, genome, db=db, depth=depth)).empty


def test_both_parts_may_be_modified(tmp_path):
    """The spectrum has Phe where the genome has Ala, and Tyr where it has Ser: each is heavier by C6H4."""
    _, genome, _ = one_gene(tmp_path, 20, peptide="VTDAGHTNEWVSQK")
    spectra = write_spectra(tmp_path / "run.mgf", ["VTDFGHTNEWVYQK"])
    psms = junction_psms(search(spectra, genome, variable_mods=["AS+76.0313"]))
    assert psms["proforma"].str.replace(r"\[\+76.0313\d*\]", "*", regex=True).tolist() == ["VTDA*GHTNEWVS*QK"]


@pytest.mark.parametrize("bases_before", [6, 37])
def test_a_fixed_terminal_label_and_no_enzyme(tmp_path, bases_before):
    """The label weighs as much as the Gly that the spectrum starts with."""
    _, genome, gene = one_gene(tmp_path, bases_before, peptide="WSDFGHTNEAVYQL")
    spectra = write_spectra(tmp_path / "run.mgf", ["GWSDFGHTNEAVYQL"])
    psms = junction_psms(search(spectra, genome, fixed_mods="nterm+57.021464", enzyme="none"))
    assert psms["blocks"].tolist() == [gene.blocks(3, 14)]
    assert psms["proforma"].iloc[0].startswith("[+57.02")


def test_the_emulated_gpu_gives_the_same_table(tmp_path):
    files = one_gene(tmp_path, 20)[:2]
    on_gpu = search(*files, backend=emulated_backend())
    assert len(junction_psms(on_gpu)) == 1
    pd.testing.assert_frame_equal(on_gpu.spectra, search(*files).spectra)


def test_chunks_threads_and_checkpoints_change_nothing(tmp_path):
    random = np.random.default_rng(5)
    genome, peptides = SimulatedGenome(random), random_peptides(random, 8)
    for number, peptide in enumerate(peptides):
        introns = {20 + 2 * number: intron(random, 20_000)}
        genome.add_gene(f"G{number}", f"MSK{peptide}", introns, (), f"chr{number % 3}", "+-"[number % 2])
    files = write_spectra(tmp_path / "run.mgf", peptides), genome.write(tmp_path).genome
    whole = search(*files, threads=1)
    assert len(junction_psms(whole)) == 8
    for _ in range(2):
        in_pieces = search(*files, threads=2, memory="64MB", checkpoint=tmp_path / "checkpoint")
        pd.testing.assert_frame_equal(in_pieces.spectra, whole.spectra)


def test_a_decoy_keeps_the_anchor_and_reads_its_partner_on_the_wrong_side(tmp_path):
    dna = random_dna(np.random.default_rng(0), 4 * LONGEST_INTRON)
    strands = Strands([write_fasta(tmp_path / "g.fna", {"c": dna})], Enzyme.parse("trypsin"), {"": 1})
    site = 3 * LONGEST_INTRON
    for copy, partner in ((0, site + 100), (1, LONGEST_INTRON + 100), (2, 100)):
        codes = SplicedPlace(site, 100, 14, 0).residues(strands, 10, copy)[1:-1]
        expected = translated(dna[site - 14 : site] + dna[partner : partner + 16])
        assert "".join(chr(64 + code) if code else "*" for code in codes) == expected


def test_it_needs_a_genome(tiny):
    with pytest.raises(gs.InputError, match="splicing: needs --genome"):
        gs.search(tiny.spectra, tiny.proteins, splicing=True)
