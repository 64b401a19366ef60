"""Junctions from STAR and BED give windows across their introns, in the annotated frame if any."""

import pytest

from gpusearch import InputError, InputWarning
from gpusearch.database.junction_files import Intron, read_introns
from gpusearch.database.peptide_origin import EntryKind
from tests.database.made_up_genes import Gene, back_translate, build, lines, origins, sequences, spelled
from tests.genomes import translated

JUNCTION = EntryKind.JUNCTION
CODING = back_translate("MAEDGHKLNIQSTRVWYFAEGKDDHHQQEYSSWNNR*")


def intron(gene, donor, acceptor):
    """Return the first and last base of the intron that joins two positions of the RNA."""
    low, high = sorted([gene.span(donor - 1, donor)[0], gene.span(acceptor, acceptor + 1)[0]])
    return low + 1, high - 1


def star(gene, *joined, strand=None):
    number = strand or " +-".index(gene.strand)
    return lines(*(("chr1", *intron(gene, *pair), number, 1, 0, 12, 0, 30) for pair in joined))


@pytest.mark.parametrize(
    ("text", "strand"),
    [
        ("1\t101\t200\t2\t2\t0\t5\t0\t30\n", "-"),
        ("1\t101\t200\t0\t0\t0\t5\t0\t30\n", "."),
        ("1\t101\t200\t+\n", "+"),
        ("1\t100\t200\n", "."),
        ("chrom\tstart\tend\tname\tscore\tstrand\n1\t100\t200\t1\t0\t-\n", "-"),
        (
            "track name=junctions\n1\t80\t230\tJ1\t9\t+\t80\t230\t255,0,0\t2\t20,30\t0,120\n",
            "+",
        ),
        ("1 80 230 JUNC1 9 ? 80 230 255,0,0 2 20,30, 0,120,\r\n", "."),
    ],
)
def test_each_format_gives_the_same_intron(tmp_path, text, strand):
    (path := tmp_path / "junctions").write_text(text)
    assert list(read_introns(path)) == [("1", Intron(100, 200, strand))]


@pytest.mark.parametrize("strand", "+-")
def test_a_skipped_exon_keeps_the_frame_and_the_protein_termini(tmp_path, strand):
    gene = Gene("CCCCC", CODING, "CCCCCC", (5 + 13, 5 + 49, 5 + 61), strand)
    proteome = build(tmp_path, gene.genome, gene.gff, junctions=star(gene, (18, 54), (18, 18)))
    entry, longer = proteome.entries(JUNCTION)
    assert longer.sequence.endswith(b"P" + entry.sequence) and longer.open_start  # as another isoform may be
    assert (entry.sequence, entry.open_start, entry.open_end) == (b"MAEDDFAEGKDDHHQQEYSSWNNR", False, False)
    origin = origins(proteome, JUNCTION, "AEDDFAEGK")[0]
    assert origin.junctions == ("1:{}-{}:{}".format(*intron(gene, 18, 54), strand),)
    assert (spelled(gene.genome, origin), len(origin.blocks), origin.gene) == ("AEDDFAEGK", 3, "GENE")
    assert not origins(proteome, JUNCTION, "DDHHQQEYSSWNNR")[0].junctions
    assert proteome.unused == {"junctions are in the annotation already": 1}


@pytest.mark.parametrize("strand", "+-")
def test_a_shifted_frame_is_followed_to_its_stop_and_needs_the_junction(tmp_path, strand):
    gene = Gene("CCCCC", CODING, "CTAACTAACTAA", (5 + 12, 5 + 52), strand)
    proteome = build(tmp_path, gene.genome, gene.gff, junctions=star(gene, (17, 57)), max_length=5)
    shifted = translated(gene.rna[5:17] + gene.rna[57:]).partition("*")[0]
    assert sequences(proteome, JUNCTION)[0] == shifted
    assert origins(proteome, JUNCTION, shifted[-6:])[0].junctions


@pytest.mark.parametrize("strand", "+-")
def test_with_no_annotation_three_frames_and_neighbouring_junctions_are_read(tmp_path, strand):
    gene = Gene("", CODING, "", (25, 36), strand)
    proteome = build(tmp_path, gene.genome, junctions=star(gene, (25, 25), (36, 36), strand="0"))
    (origin,) = origins(proteome, JUNCTION, "LNIQSTR")
    assert (len(origin.junctions), origin.strand, spelled(gene.genome, origin)) == (2, strand, "LNIQSTR")
    assert origins(proteome, JUNCTION, translated(CODING[20:38]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\t.\texon\t5\t9\t.\t+\t.\tID=a\n", "line 1: .* is neither a line of STAR's SJ.out.tab nor of BED"),
        ("#\n1\t30\t20\n", "line 2: .* not a range"),
        ("1\t8\t23\tJ\t9\t+\t8\t23\t0\t2\t2\t0,12\n", "line 1: .* is neither"),
        ("2\t20\t30\n", "none of the genome's sequences"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=f"junctions.txt: .*{message}"):
        build(tmp_path, CODING, junctions=text)


def test_introns_without_splice_sites_raise_a_doubt(tmp_path):
    with pytest.warns(InputWarning, match="only 0 of 20 introns have the usual splice sites"):
        build(tmp_path, "ACC" * 300, junctions=lines(*(("1", at, at + 20) for at in range(9, 809, 40))))
