"""The search of a genome with its annotation, variants and junctions, and of PEFF variants."""

from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
from pyteomics import mass

import gpusearch as gs
from gpusearch.results.tables import read_tsv
from gpusearch.scoring.simulated_runs import SimulatedIon, simulate_run
from tests.genomes import (
    OPTIONS,
    coding,
    other_strand,
    random_dna,
    translated,
    write_fasta,
    write_spectra,
)
from tests.simulated_genes import SimulatedGenome, Variant, tiny_genome, write_gtf, write_vcf


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return tiny_genome(tmp_path_factory.mktemp("tiny"))


def search(tiny, **options):
    return gs.search(tiny.spectra, genome=tiny.genome, **OPTIONS | options)


@pytest.fixture(scope="module")
def results(tiny):
    return search(tiny, annotation=tiny.annotation, variants=tiny.variants, six_frames=False)


@pytest.mark.parametrize("six_frames", [True, False])
def test_annotated_proteins_are_known_and_have_their_blocks(tiny, six_frames):
    psms = search(tiny, annotation=tiny.annotation, six_frames=six_frames).psms.set_index("peptide")
    assert set(psms.index) == {*tiny.plain, *tiny.spliced}
    assert psms["novel"].all()  # there is no --db
    assert set(zip(psms["peptide_class"], psms["novel_class"], strict=True)) == {("known", "annotated")}
    for peptide, psm in psms.iterrows():
        gene, first = tiny.truth[peptide]
        assert [psm.gene, psm.start, psm.blocks] == [gene.name, str(first + 1), gene.blocks(first, 12)]
        assert psm.locus == (psm.blocks if peptide in tiny.plain else "")


def test_a_peptide_of_db_keeps_its_protein_and_gets_the_annotations_blocks(tiny, tmp_path):
    gene, first = tiny.truth[tiny.spliced[1]]
    db = write_fasta(tmp_path / "db.fasta", {"P1": gene.protein, "P2 GN=TWIN": "K" + tiny.plain[0]})
    psms = search(tiny, db=db, annotation=tiny.annotation, variants=tiny.variants).psms.set_index("peptide")
    columns = ["proteins", "gene", "blocks", "novel"]
    assert psms.loc[tiny.spliced[1], columns].tolist() == ["P1", gene.name, gene.blocks(first, 12), False]
    assert psms.loc[tiny.plain[0], "gene"] == "TWIN"
    assert psms.loc[tiny.variant[1], ["peptide_class", "variants"]].tolist() == ["known", ""]


def test_variant_peptides_are_marked_and_have_a_rate_of_their_own(tiny, by_decoys_alone):
    results = search(tiny, annotation=tiny.annotation, variants=tiny.variants, six_frames=False)
    psms = results.psms.set_index("peptide")
    assert list(psms.index[psms["peptide_class"] == "variant"]) == tiny.variant
    assert list(psms.index[psms["variants"] != ""]) == tiny.variant
    rates = psms.groupby("peptide_class")["q_value"].max().to_dict()
    assert rates == pytest.approx({"known": 1 / (3 * 18), "variant": 1 / (50 * 6)})
    table = results.variants.set_index("variant")
    assert len(table) == 6
    for peptide in tiny.variant:
        gene, first = tiny.truth[peptide]
        ((residue, variant),) = gene.variants.items()
        change = f"{translated(gene.coding)[residue]}{residue + 1}{gene.protein[residue]}"
        found = psms.loc[peptide, ["variants", "changes", "blocks", "locus", "start"]].tolist()
        assert found == [str(variant), change, gene.blocks(first, 12), "", str(first + 1)]
        row = table.loc[str(variant), ["gene", "change", "peptides", "flanking_ions", "reference_seen"]]
        assert row.tolist() == [gene.name, change, peptide, True, False]
    assert sorted(results.proteins["peptides"]) == [4] * 6
    assert "6 variant exact" in results.summary()


def test_files_and_their_blocks(tiny, results, tmp_path):
    results.write(tmp_path)
    assert read_tsv(tmp_path / "variants.tsv")["variant"].tolist() == results.variants["variant"].tolist()
    bed = [line.split("\t") for line in (tmp_path / "peptides.bed").read_text().splitlines()]
    assert len(bed) == 24
    for _, start, _, peptide, *_, count, sizes, offsets in bed:
        gene, first = tiny.truth[peptide]
        pairs = zip(map(int, offsets.split(",")), map(int, sizes.split(",")), strict=True)
        assert [(int(start) + at + 1, int(start) + at + size) for at, size in pairs] == gene.exons(first, 12)
        assert int(count) == 1 + (peptide in tiny.spliced)
    gff = (tmp_path / "peptides.gff3").read_text().splitlines()[1:]
    assert len(gff) == 24 + 6
    assert len({line.split("\t")[8] for line in gff}) == 24
    assert gs.search(config=tmp_path / "settings.toml", memory="2MB", threads=2).psms.equals(results.psms)


def test_junctions_of_a_file(tiny, tmp_path):
    annotation = write_gtf(tmp_path / "half.gtf", tiny.genes[:2])
    found = search(tiny, annotation=annotation, junctions=tiny.junctions)
    psms = found.psms.set_index("peptide")
    assert psms.loc[tiny.spliced, "peptide_class"].tolist() == ["known"] * 2 + ["junction"] * 4
    assert psms.loc[tiny.plain, "peptide_class"].tolist() == ["known"] * 4 + ["novel"] * 8
    introns = set()
    for peptide in tiny.spliced[2:]:
        gene, first = tiny.truth[peptide]
        assert psms.loc[peptide, "blocks"] == gene.blocks(first, 12)
        (_, end), (start, _) = gene.exons()
        introns.add(f"chr1:{end + 1}-{start - 1}:{gene.strand}")
    assert set(found.variants["variant"]) == introns
    assert found.variants["flanking_ions"].all()


def test_a_transcript_without_a_cds_is_novel(tiny, tmp_path):
    lines = tiny.annotation.read_text().splitlines(keepends=True)
    (annotation := tmp_path / "a.gtf").write_text(
        "".join(x for x in lines if "\tCDS" not in x or "GENE0" in x)
    )
    psms = search(tiny, annotation=annotation, six_frames=False).psms.set_index("peptide")
    gene, first = tiny.truth[tiny.spliced[1]]
    found = psms.loc[tiny.spliced[1], ["peptide_class", "novel_class", "gene", "blocks"]].tolist()
    assert found == ["novel", "noncoding", gene.name, gene.blocks(first, 12)]


REFERENCE = "SFTGHYNEVLTK"


@pytest.fixture(scope="module")
def one_gene(tmp_path_factory):
    """Its VCF has G4A, which weighs as much as a methyl, and N7D, a deamidation, of the REFERENCE peptide."""
    folder, genome = tmp_path_factory.mktemp("gene"), SimulatedGenome(np.random.default_rng(1))
    gene = genome.add_gene("ONE", f"MSK{REFERENCE}AYDEQHFSTGLVNEYDR")
    files = genome.write(folder)
    variants = [gene.substitution(3 * 6 + 1, "C"), gene.substitution(3 * 9, "G")]
    options = {"genome": files.genome, "annotation": files.annotation, "six_frames": False}
    options["variants"] = write_vcf(files.variants, variants)
    return SimpleNamespace(options=OPTIONS | options, gene=gene, variants=variants)


def write_modified(path, peptide, site, mass_da, missing=()):
    """A spectrum with a mass on one residue, and without the ions of the `missing` fragmentation sites."""
    peaks = []
    for at in set(range(1, len(peptide))) - set(missing):
        peaks += [(mass.fast_mass(peptide[:at], "b", 1) + mass_da * (site < at), 30)]
        peaks += [(mass.fast_mass(peptide[at:], "y", 1) + mass_da * (site >= at), 100)]
    lines = "".join(f"{mz:.5f} {height}\n" for mz, height in sorted(peaks))
    precursor = mass.fast_mass(peptide, charge=2) + mass_da / 2
    path.write_text(f"BEGIN IONS\nPEPMASS={precursor}\nCHARGE=2+\n{lines}END IONS\n")
    return path


@pytest.mark.parametrize("depth", ["exact", "shift", "homology"])
def test_a_variant_wins_a_tie_and_loses_to_a_better_modification(one_gene, tmp_path, depth):
    options = one_gene.options | {"depth": depth, "fdr": 1.0}
    tie = gs.search(write_modified(tmp_path / "a.mgf", REFERENCE, 4, 14.01565, missing=[4]), **options).psms
    assert tie[["peptide", "changes", "flanking_ions"]].to_numpy().tolist() == [
        ["SFTAHYNEVLTK", "G7A", False]
    ]
    assert "Methyl" in tie["alternatives"][0]
    methylated = gs.search(write_modified(tmp_path / "b.mgf", REFERENCE, 4, 14.01565), **options)
    assert methylated.variants.empty
    assert methylated.psms["changes"].tolist() == ["Methyl"] * (depth != "exact")


@pytest.mark.parametrize("variable_mods", ["none", "N:Deamidated"])
def test_a_variant_wins_against_the_same_mass_on_the_same_residue(one_gene, tmp_path, variable_mods):
    spectra = write_spectra(tmp_path / "run.mgf", ["SFTGHYDEVLTK", REFERENCE, "SFTAHYNEVLTK"])
    table = gs.search(spectra, **one_gene.options | {"variable_mods": variable_mods, "fdr": 0.5}).variants
    table = table.set_index("change")
    assert "Deamidated" in table.loc["N10D", "alternatives"]
    assert (
        table[["flanking_ions", "reference_seen", "reference_spectra"]].to_numpy().tolist()
        == [[True, True, 1]] * 2
    )


def test_a_peptide_that_a_new_cleavage_site_frees_is_a_variant(one_gene, tmp_path):
    gene = one_gene.gene  # Q20K
    variant = gene.substitution(3 * 19, "A")
    options = one_gene.options | {"variants": write_vcf(tmp_path / "k.vcf", [variant])}
    psms = gs.search(write_spectra(tmp_path / "run.mgf", ["HFSTGLVNEYDR"]), **options).psms
    assert psms[["peptide_class", "variants", "flanking_ions"]].to_numpy().tolist() == [
        ["variant", str(variant), False]
    ]


def test_a_deletion_and_a_gained_stop(one_gene, tmp_path):
    gene = one_gene.gene
    deletion = Variant("chr1", int(gene.positions[20]), gene.coding[20:24], gene.coding[20])  # of H8
    variants = [deletion, gene.substitution(3 * 29 + 2, "A")]
    spectra = write_spectra(tmp_path / "run.mgf", ["SFTGYNEVLTK", "AYDEQHFSTGLVNE", REFERENCE])
    options = one_gene.options | {"variants": write_vcf(tmp_path / "a.vcf", variants), "fdr": 0.5}
    table = gs.search(spectra, **options).variants.sort_values("consequence")
    assert table[["variant", "consequence", "change", "reference_seen"]].to_numpy().tolist() == [
        [str(variants[0]), "inframe_deletion", "H8del", True],
        [str(variants[1]), "stop_gained", "Y30*", False],
    ]


def test_coisolated_peptides_show_variants_and_reference_alleles(one_gene, tmp_path):
    ions = [SimulatedIon(REFERENCE), SimulatedIon("SFTAHYNEVLTK", abundance=0.5)]
    run = simulate_run(np.random.default_rng(1), [ions], width_mz=20.0)
    found = gs.search(run.write_mzml(tmp_path / "run.mzML"), **one_gene.options | {"fdr": 0.5})
    assert len(found.coisolated_psms) == 1
    assert found.variants[["change", "spectra", "reference_spectra"]].to_numpy().tolist() == [["G7A", 1, 1]]


def test_cleavage_before_proline_shows_no_variant(tmp_path):
    (db := tmp_path / "db.peff").write_text(f">P1 \\VariantSimple=(16|A)\nMSK{REFERENCE}PYDEQHFSTGR\n")
    spectra = write_spectra(tmp_path / "run.mgf", [REFERENCE, "AYDEQHFSTGR"])
    psms = gs.search(spectra, db, **OPTIONS | {"fdr": 0.5}).psms
    assert psms[["peptide_class", "changes"]].to_numpy().tolist() == [["known", ""], ["variant", "P16A"]]


def test_only_the_decoys_of_variant_peptides_are_many(tmp_path):
    """The spectra are every order of the inner residues of a variant peptide, and of its plain neighbour."""
    (db := tmp_path / "db.peff").write_text(">P1 \\VariantSimple=(7|W)\nMSKSFTGHYKAYDEQHR\n")
    peptides = [
        f"{one[0]}{''.join(x)}{one[-1]}" for one in ("SFTWHYK", "AYDEQHR") for x in permutations(one[1:-1])
    ]
    table = gs.search(write_spectra(tmp_path / "run.mgf", peptides), db, **OPTIONS | {"fdr": 1.0}).spectra
    decoys = table[table["is_decoy"]].groupby("peptide_class")["peptide"].unique()
    assert len(decoys["known"]) <= 3 < 30 < len(decoys["variant"]) <= 50
    assert all("W" in peptide for peptide in decoys["variant"])


def test_variants_without_an_enzyme(one_gene, tmp_path):
    spectra = write_spectra(tmp_path / "run.mgf", ["TAHYNEVLT", "EQHFSTGLV"])
    psms = gs.search(spectra, **one_gene.options | {"enzyme": "none", "max_length": 12, "fdr": 0.5}).psms
    assert psms[["peptide", "changes"]].to_numpy().tolist() == [["TAHYNEVLT", "G7A"], ["EQHFSTGLV", ""]]


def test_peff_variants_are_marked(tmp_path, by_decoys_alone):
    header = r"P1 \GName=ONE \VariantSimple=(7|W) \VariantComplex=(20|21|)"
    (db := tmp_path / "db.peff").write_text(f"# PEFF 1.0\n>{header}\nMSK{REFERENCE}AYDEQHFSTGLVNEYDR\n")
    spectra = write_spectra(tmp_path / "run.mgf", [REFERENCE, "SFTWHYNEVLTK", "AYDEFSTGLVNEYDR"])
    found = gs.search(spectra, db, **OPTIONS | {"fdr": 0.5, "depth": "homology"})
    assert found.psms[["proteins", "gene", "start", "changes", "variants"]].to_numpy().tolist() == [
        ["P1", "ONE", "4", "", ""],
        ["P1", "ONE", "4", "G7W", "P1:7:G>W"],
        ["P1", "ONE", "16", "Q20_H21del", "P1:20:QH>-"],
    ]
    assert found.psms["q_value"].tolist() == pytest.approx([1 / 3, 1 / 100, 1 / 100])
    assert found.variants.set_index("change")["reference_seen"].to_dict() == {
        "G7W": True,
        "Q20_H21del": False,
    }


@pytest.mark.parametrize("annotated", [False, True])
def test_gtg_and_ttg_start_a_protein_with_met_under_code_11(tmp_path, annotated):
    peptides = ["MFTGHYNEVDTK", "MAYDEQHFSTGNR", "MHEGTYDFQNSK"]
    genes = [
        f"TAAGCA{codon}{coding(one[1:])}GCAGCATAA"
        for codon, one in zip(["GTG", "TTG", "GTT"], peptides, strict=True)
    ]
    dna = genes[0] + other_strand(genes[1]) + genes[2] + random_dna(np.random.default_rng(1), 3000)
    loci = ["c:7-42:+", "c:61-99:-", "c:61-96:-"]
    (gff := tmp_path / "a.gff").write_text(
        "c\t.\tCDS\t7\t51\t.\t+\t0\tID=a\nc\t.\tCDS\t52\t99\t.\t-\t0\tID=b\n"
    )
    options = OPTIONS | {"genome": write_fasta(tmp_path / "g.fna", {"c": dna}), "fdr": 0.2}
    options |= {"annotation": gff, "six_frames": False} if annotated else {}
    spectra = write_spectra(tmp_path / "run.mgf", [*peptides, peptides[1][1:]])
    psms = gs.search(spectra, genetic_code=11, **options).psms
    assert psms["peptide"].tolist() == [*peptides[:2], peptides[1][1:]]
    assert psms["locus"].tolist() == loci
    assert psms["locus_count"].tolist() == [1, 1, 1]
    if not annotated:
        assert gs.search(spectra, **options).psms.empty


def test_mistakes_are_explained(tiny, tmp_path):
    wrong_build = [Variant(*gene.variants[32][:2], *gene.variants[32][:1:-1]) for gene in tiny.genes]
    for options, message in [
        ({"genome": None, "db": tiny.proteins, "junctions": tiny.junctions}, "junctions: needs --genome"),
        ({"variants": tiny.variants}, "variants: needs --annotation"),
        ({"sample": "tumour"}, "sample: needs --variants"),
        ({"six_frames": False}, "needs --annotation or --junctions"),
        ({"annotation": tiny.annotation, "variants": write_vcf(tmp_path / "a.vcf", wrong_build)}, "REF"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            gs.search(tiny.spectra, **{"genome": tiny.genome} | options)
