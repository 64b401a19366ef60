import re
from types import SimpleNamespace

import numpy as np
import pytest

import gpusearch as gs
from gpusearch.backends import CpuBackend
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import decode
from gpusearch.database.sequences import Database
from gpusearch.tiers.loci import MOST_LOCI
from tests import genomes
from tests.genomes import OPTIONS, bases_at, coding, translated, write_fasta, write_spectra

REPEAT, SPLICED, INSIDE = "GHTDYFEVNSLK", "TTYDGFHEANVK", "FDSHGNYTEVLK"


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("job"), np.random.default_rng(2)
    known, novel = genomes.random_peptides(random, 12), genomes.random_peptides(random, 12)
    known_gene, novel_gene = "M" + "".join(known), "M" + "".join(novel)
    contigs = {
        "one": genomes.random_dna(random, 40_000) + coding(f"*AA{known_gene}*K{INSIDE}*"),
        "two:b": genomes.other_strand(coding(f"*AA{novel_gene}*")).lower()
        + genomes.random_dna(random, 40_001),
        "repeats": coding(f"K{REPEAT}*" * 3000),
    }
    gff = folder / "genes.gff"
    gff.write_text(f"one\t.\tCDS\t40010\t{40009 + 3 * len(known_gene)}\t.\t+\t0\tID=a\n")
    return SimpleNamespace(
        spectra=write_spectra(folder / "run.mgf", [*known, *novel, REPEAT, SPLICED, INSIDE]),
        db=write_fasta(folder / "db.fasta", {"known": known_gene + SPLICED, "longer": f"AAA{INSIDE}"}),
        genome=write_fasta(folder / "genome.fna", contigs),
        gff=gff, contigs=contigs, known=known, novel=novel,
    )  # fmt: skip


@pytest.fixture(scope="module")
def results(job):
    return gs.search(job.spectra, job.db, genome=job.genome, annotation=job.gff, **OPTIONS)


def test_novel_means_that_no_db_holds_the_peptide(job, results):
    psms = results.psms.set_index("peptide")
    assert list(psms.index) == [*job.known, *job.novel, REPEAT, SPLICED, INSIDE]
    assert list(psms.index[psms["novel"]]) == [*job.novel, REPEAT]
    assert list(psms.loc[[job.known[0], INSIDE], "proteins"]) == ["known", "longer"]
    assert set(psms.loc[job.novel, "novel_class"]) == {"intergenic"}
    assert set(psms.loc[job.known, "novel_class"]) == {""}


def test_loci_and_open_frames_translate_to_their_peptides(job, results):
    for match in results.psms.itertuples():
        found = {translated(bases_at(job.contigs, locus)) for locus in match.locus.split(";") if locus}
        assert found == {match.db_peptide} - {SPLICED}
        if match.novel:
            frame, start = match.proteins.split(";")[0], int(match.start.split(";")[0])
            assert translated(bases_at(job.contigs, frame))[start - 1 :].startswith(match.db_peptide)


def test_a_repeat_is_counted_but_not_listed_in_full(results):
    match = results.psms.set_index("peptide").loc[REPEAT]
    assert match["locus_count"] == 3000
    assert len(match["locus"].split(";")) == len(match["proteins"].split(";")) == MOST_LOCI


def test_novel_peptides_have_their_own_rate_and_the_same_score(job, by_decoys_alone):
    psms, alone = (gs.search(job.spectra, db, genome=job.genome, **OPTIONS).psms for db in (job.db, None))
    assert psms.groupby("novel")["q_value"].min().tolist() == pytest.approx([1 / (3 * 14), 1 / (3 * 13)])
    assert alone["novel"].all()
    difference = psms.set_index("peptide")["score"] - alone.set_index("peptide")["score"]
    assert difference[job.known + job.novel].tolist() == [0] * 24


def test_a_novel_peptide_must_lead_by_its_lower_prior(tmp_path):
    """One ion speaks for the genome's order of the first two residues."""
    spectra = write_spectra(tmp_path / "run.mgf", ["AGSTDFEVHLYK"])
    db = write_fasta(tmp_path / "db.fasta", {"known": "GASTDFEVHLYK"})
    genome = write_fasta(tmp_path / "g.fna", {"c": coding("KAGSTDFEVHLYK*") + "A" * 100_000})
    found = [
        gs.search(spectra, **where, **OPTIONS | {"fdr": 1.0}).psms
        for where in ({"db": db}, {"genome": genome}, {"db": db, "genome": genome})
    ]
    assert found[1]["score"][0] > found[0]["score"][0]
    assert found[2]["peptide"].tolist() == ["GASTDFEVHLYK"]


def test_the_genomes_decoys_compete_with_its_targets(job, tmp_path):
    absent = write_spectra(tmp_path / "run.mgf", genomes.random_peptides(np.random.default_rng(9), 150))
    with pytest.warns(gs.InputWarning, match="next to nothing"):
        table = gs.search(
            absent, job.db, genome=job.genome, **OPTIONS | {"precursor_tol": "3Da", "fdr": 0.01}
        ).spectra
    novel = table[table["novel"]]
    assert len(novel) > 100
    assert 0.63 < novel["is_decoy"].mean() < 0.87  # three decoys for each target
    assert set(novel["locus"][novel["is_decoy"]]) == {""}


def test_a_decoy_of_the_genome_is_known_where_its_target_is(tmp_path):
    """Only the genome's search starts at the inner Met, or at that of its decoys."""
    protein = "GGMADEFHNQSTVYK"
    db = write_fasta(tmp_path / "db.fasta", {"known": protein})
    genome = write_fasta(tmp_path / "g.fna", {"c": coding(f"K{protein}*")})
    database = Database.from_fasta([db], Enzyme.parse("trypsin"))
    ends = re.findall(
        "M[A-Z]{6,}", decode(CpuBackend().run(shuffle, database.chunk(0, database.size, 3)).residues)
    )
    table = gs.search(write_spectra(tmp_path / "run.mgf", ends), db, genome=genome, **OPTIONS).spectra
    assert table["peptide"].tolist() == ends
    assert table["is_decoy"].tolist() == [False] + [True] * (len(ends) - 1) != [False]
    assert not table["novel"].any()


@pytest.mark.parametrize("memory", ["2MB", "9MB"])
def test_chunks_change_nothing(job, results, memory):
    options = OPTIONS | {"memory": memory, "threads": 2}
    again = gs.search(job.spectra, job.db, genome=job.genome, annotation=job.gff, **options)
    assert again.spectra.equals(results.spectra)


def test_tracks_for_a_browser(job, results, tmp_path):
    results.write(tmp_path)
    bed = [line.split("\t") for line in (tmp_path / "peptides.bed").read_text().splitlines()]
    version, *gff = [line.split("\t") for line in (tmp_path / "peptides.gff3").read_text().splitlines()]
    assert version == ["##gff-version 3"]
    assert len(bed) == 25 + MOST_LOCI
    for (name, start, end, peptide, _, strand, *_), feature in zip(bed, gff, strict=True):
        assert translated(bases_at(job.contigs, f"{name}:{int(start) + 1}-{end}:{strand}")) == peptide
        assert [feature[column] for column in (0, 3, 4, 6)] == [name, str(int(start) + 1), end, strand]
        assert f"Name={peptide};" in feature[8]
    assert gs.search(config=tmp_path / "settings.toml").psms.equals(results.psms)


@pytest.mark.parametrize("depth", ["exact", "shift"])
def test_a_novel_peptide_must_beat_a_shifted_known_one(job, tmp_path, depth):
    """The spectrum is of a known peptide, methylated; the genome has its residues in another order."""
    spectra = write_spectra(tmp_path / "run.mgf", ["AGSTEFDVHLYK"])
    db = write_fasta(tmp_path / "db.fasta", {"known": "AGSTDFDVHLYK"})
    genome = write_fasta(tmp_path / "genome.fna", {"c": coding("KAGSTFDEVHLYK*")})
    options = OPTIONS | {"depth": depth, "fdr": 1.0}
    assert gs.search(spectra, job.db, genome=genome, **options).psms["novel"].tolist() == [True]
    psms = gs.search(spectra, db, genome=genome, **options).psms
    assert psms[["tier", "novel"]].to_numpy().tolist() == [["shift", False]] * (depth == "shift")


def test_every_tier_works_on_a_genome(job, tmp_path):
    one, two = "".join(job.novel[1:3]), job.novel[3]
    changed = [f"{two[:5]}W{two[6:]}", f"{one[:3]}W{one[4:8]}M{one[9:12]}"]
    spectra = write_spectra(tmp_path / "run.mgf", changed)
    psms = gs.search(spectra, job.db, genome=job.genome, **OPTIONS | {"depth": "homology", "fdr": 1.0}).psms
    assert psms["peptide"].tolist() == changed
    assert psms["tier"][1] == "homology"
    assert psms["novel"].all()
    assert [translated(bases_at(job.contigs, locus)) for locus in psms["locus"]] == [two, one[:12]]


def test_depth_is_exact_with_a_genome_and_no_match_leaves_the_columns(job, tmp_path):
    options = {name: value for name, value in OPTIONS.items() if name != "depth"}
    with pytest.warns(gs.InputWarning, match="next to nothing"):
        results = gs.search(job.spectra, genome=write_fasta(tmp_path / "g.fna", {"c": "NNNN"}), **options)
    assert results.settings["depth"] == "exact"
    assert results.psms[["locus", "novel"]].empty
    results.write(tmp_path / "out")
    assert (tmp_path / "out" / "peptides.bed").read_text() == ""


def test_mistakes_are_explained(job):
    for options, message in [
        ({}, "--db, or DNA, with --genome"),
        ({"genome": job.db}, "holds proteins"),
        ({"db": job.db, "annotation": job.gff}, "annotation: needs --genome"),
        ({"db": job.db, "genetic_code": 11}, "genetic_code: needs --genome"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            gs.search(job.spectra, **options)
