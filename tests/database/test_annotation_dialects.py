"""Annotations without phases, and names of sequences that agree only in part."""

import pytest

from bench.sample_files import saved
from gpusearch.database.annotation import Annotation
from gpusearch.database.sequence_names import name_key
from gpusearch.database.translation import Locus
from gpusearch.errors import InputWarning

# Segments of 10, 31 and 31 bases have the phases 0, 2 and 1. Each peptide lies in one of the later two.
SEGMENTS = {"+": [(1, 10), (21, 51), (61, 91)], "-": [(91, 100), (50, 80), (10, 40)]}
PEPTIDES = {"+": ["c:23-43:+", "c:62-82:+"], "-": ["c:58-78:-", "c:19-39:-"]}


def annotation(tmp_path, *rows):
    text = "".join(
        f"{name}\t.\tCDS\t{start}\t{end}\t.\t{strand}\t{phase}\t{rest}\n"
        for name, start, end, strand, phase, rest in rows
    )
    return Annotation(saved(tmp_path, text))


def classes(genes, peptides):
    return [genes.classify(locus, locus) for locus in map(Locus.parse, peptides)]


@pytest.mark.parametrize("strand", "+-")
@pytest.mark.parametrize("phases", ["021", "...", "000", "0.1", "02."])
@pytest.mark.parametrize("attributes", ["Parent=t", 'transcript_id "t";'])
def test_missing_phases_follow_from_the_segments(tmp_path, strand, phases, attributes):
    rows = [
        ("c", *span, strand, phase, attributes) for span, phase in zip(SEGMENTS[strand], phases, strict=True)
    ]
    assert classes(annotation(tmp_path, *sorted(rows)), PEPTIDES[strand]) == ["annotated"] * 2


def test_stated_frameshift_is_kept(tmp_path):
    genes = annotation(tmp_path, ("c", 1, 10, "+", 0, "Parent=t"), ("c", 21, 51, "+", 1, "Parent=t"))
    assert classes(genes, ["c:22-42:+", "c:23-43:+"]) == ["annotated", "other_frame"]


def test_partial_cds_without_a_phase_ends_with_a_whole_codon(tmp_path):
    genes = annotation(tmp_path, ("c", 1, 32, "+", ".", "ID=a;start_range=.,1"))
    assert (genes.models("c")[0].phase, classes(genes, ["c:3-23:+"])) == (2, ["annotated"])


def test_cds_on_both_strands(tmp_path):
    genes = annotation(tmp_path, ("c", 1, 30, "+", 0, "Parent=t"), ("c", 61, 90, "-", 0, "Parent=t"))
    assert classes(genes, ["c:1-21:+", "c:70-90:-"]) == ["annotated"] * 2


def test_spellings_of_one_name():
    groups = [
        ("1", "chr1", "Chr01", "chromosome_1"),
        ("10", "chr10"),
        ("NC_000913", "NC_000913.3", "gi|556503834|ref|NC_000913.3|", "lcl|NC_000913.3"),
        ("U00096.3", "ENA|U00096|U00096.3"),
        ("KI270706.1", "chr1_KI270706v1_random"),
        ("contig_7", "gnl|Prokka|contig_7"),
        ("contig00001.1",),
        ("contig00001.2",),
    ]
    keys = [set(map(name_key, group)) for group in groups]
    assert list(map(len, keys)) == [1] * len(groups) and len(set.union(*keys)) == len(groups)


def test_sequences_that_the_genome_lacks_are_named(tmp_path):
    genes = annotation(tmp_path, *((name, 1, 30, "+", 0, "ID=a") for name in ("I", "II", "Mito")))
    with pytest.warns(InputWarning, match="no sequence named 'I', 'II'; transcripts not used: 2"):
        genes.check_names(["chr1", "chr2", "chrM"])


def test_other_version_of_an_accession(tmp_path, recwarn):
    genes = annotation(tmp_path, ("NC_000913.2", 1, 30, "+", 0, "ID=a"))
    genes.check_names(["NC_000913"])
    assert not recwarn
    with pytest.warns(InputWarning, match="positions may differ"):
        genes.check_names(["NC_000913.3"])
