"""Annotations in each dialect give the right proteins, and each residue maps back to its bases."""

import pytest

from gpusearch import InputWarning
from gpusearch.database.peptide_origin import EntryKind
from tests.database.made_up_genes import (
    INTRON,
    Gene,
    back_translate,
    build,
    lines,
    origins,
    sequences,
    spelled,
)

PROTEIN = "MAEDGHKLNPQSTRVWYFAAK"
CODING = back_translate(PROTEIN + "*")
# The exons are 5-32 and 63-110. The CDS is 11-32 and 63-103, and the stop codon 104-106.
GENOME = "C" * 10 + CODING[:22] + INTRON + CODING[22:] + "C" * 20


def features(attributes, *rows):
    """Each row is a type, a first and a last base, a phase, and attributes if they are its own."""
    return lines(
        *(("1", ".", kind, a, b, ".", "+", phase, *(own or [attributes])) for kind, a, b, phase, *own in rows)
    )


EXONS = ("exon", 5, 32, "."), ("exon", 63, 110, ".")
GFF_CDS = ("CDS", 11, 32, 0), ("CDS", 63, 106, 2)
GTF_CDS = ("CDS", 11, 32, 0), ("CDS", 63, 103, 2), ("start_codon", 11, 13, 0), ("stop_codon", 104, 106, 0)
DIALECTS = {
    "Ensembl GFF3": (
        features(
            "Parent=transcript:T1",
            ("gene", 5, 110, ".", "ID=gene:G1;Name=ABC;gene_id=G1"),
            ("mRNA", 5, 110, ".", "ID=transcript:T1;Parent=gene:G1;Name=ABC-201;transcript_id=T1"),
            *EXONS,
        )
        + features("ID=CDS:P1;Parent=transcript:T1;protein_id=P1", *GFF_CDS),
        ("P1", "T1", "ABC"),
    ),
    "Ensembl GTF": (
        features('gene_id "G1"; transcript_id "T1"; gene_name "ABC";', *EXONS, *GTF_CDS[2:])
        + features('gene_id "G1"; transcript_id "T1"; gene_name "ABC"; protein_id "P1";', *GTF_CDS[:2]),
        ("P1", "T1", "ABC"),
    ),
    "GENCODE GFF3, with children before their parents": (
        features(
            "ID=x;Parent=T1.2;gene_name=ABC;protein_id=P1.1",
            *GFF_CDS[::-1],
            *EXONS,
            ("transcript", 5, 110, ".", "ID=T1.2;Parent=G1.3;transcript_id=T1.2;gene_name=ABC"),
        )
        .replace("1\t.\t", "chr1\t.\t", 1)
        .replace("\n1\t", "\nchr1\t"),
        ("P1.1", "T1.2", "ABC"),
    ),
    "RefSeq": (
        features(
            "ID=exon-NM_1.1-1;Parent=rna-NM_1.1;gene=ABC",
            ("region", 1, 126, ".", "ID=NC_1:1..126;chromosome=1"),
            ("gene", 5, 110, ".", "ID=gene-ABC;Name=ABC"),
            ("mRNA", 5, 110, ".", "ID=rna-NM_1.1;Parent=gene-ABC;gene=ABC;transcript_id=NM_1.1"),
            *EXONS,
        )
        + features("ID=cds-NP_1.1;Parent=rna-NM_1.1;product=a%2C b;protein_id=NP_1.1", *GFF_CDS),
        ("NP_1.1", "NM_1.1", "ABC"),
    ),
    "BRAKER GTF": (
        features(
            'transcript_id "g1.t1"; gene_id "g1";',
            ("gene", 11, 106, ".", "g1"),
            ("transcript", 11, 106, ".", "g1.t1"),
            ("intron", 33, 62, "."),
            *GFF_CDS,
            *GTF_CDS[2:],
        ),
        ("g1.t1", "g1.t1", "g1"),
    ),
    "a CDS of two lines with no parent": (features("ID=c1;gene=abc", *GFF_CDS), ("c1", "c1", "abc")),
    "exons that two transcripts share": (
        features("Parent=t1,t2", *EXONS) + features("Parent=t1", *GFF_CDS),
        ("t1", "t1", ""),
    ),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_gives_the_protein_and_its_names(tmp_path, dialect):
    text, names = DIALECTS[dialect]
    proteome = build(tmp_path, GENOME, text)
    (entry,) = proteome.entries(EntryKind.KNOWN)
    assert (entry.sequence.decode(), entry.open_start, entry.open_end) == (PROTEIN, False, False)
    (origin,) = origins(proteome, EntryKind.KNOWN, "GHKLNP")
    assert (origin.protein, origin.transcript, origin.gene) == names
    assert (origin.blocks_text, origin.start) == ("1:23-32,63-70:+", 5)


@pytest.mark.parametrize("strand", "+-")
def test_every_stretch_of_every_entry_is_spelled_by_its_blocks(tmp_path, strand):
    leader, trailer = back_translate("*WWHHEEDK*") + "C", "CC" + back_translate("*YYFFNNQQR*AC")
    gene = Gene(leader, CODING, trailer, (14, 50, 110), strand)
    proteome = build(tmp_path, gene.genome, gene.gff)
    assert {"WWHHEEDK", "YYFFNNQQR"} <= set(sequences(proteome, EntryKind.NONCODING)[0].split("*"))
    for kind in (EntryKind.KNOWN, EntryKind.NONCODING):
        (sequence,) = sequences(proteome, kind)
        for at in range(len(sequence) - 3):
            if not {"*", "X"} & set(stretch := sequence[at : at + 4]):
                assert spelled(gene.genome, proteome.origin(kind, 0, at, 4)) == stretch


@pytest.mark.parametrize("strand", "+.")
def test_a_stringtie_transcript_is_read_in_three_frames_of_each_possible_strand(tmp_path, strand):
    text = features('gene_id "STRG.1"; transcript_id "STRG.1.1"; cov "3.1";', *EXONS).replace("+", strand)
    proteome = build(tmp_path, GENOME, text)
    assert not proteome.count(EntryKind.KNOWN)
    assert proteome.count(EntryKind.NONCODING) == 1 + (strand == ".")
    assert f"XPP{PROTEIN}" in sequences(proteome, EntryKind.NONCODING)[0].split("*")


def test_a_partial_cds_begins_at_its_phase_and_has_no_termini(tmp_path):
    text = features('transcript_id "T1"; tag "cds_start_NF";', ("CDS", 15, 32, 2), ("CDS", 63, 95, 2))
    (entry,) = build(tmp_path, GENOME, text).entries(EntryKind.KNOWN)
    assert (entry.sequence.decode(), entry.open_start, entry.open_end) == (PROTEIN[2:18], True, True)


@pytest.mark.parametrize(
    ("codon", "code", "attributes", "first"),
    [
        ("GTG", 11, "ID=PROKKA_1", "M"),
        ("TTG", 11, "ID=PROKKA_1", "M"),
        ("GTG", 1, "ID=c;transl_table=11", "M"),
        ("GTG", 1, "ID=c", "V"),
        ("TTG", 1, "ID=c", "L"),
        ("GTG", 11, "ID=c;partial=true;start_range=.,11", "V"),
        ("GTG", 11, "ID=c;partial=10", "V"),
        ("GTG", 11, "ID=c;partial=01", "M"),
    ],
)
def test_other_start_codons_are_met_where_the_code_allows(tmp_path, codon, code, attributes, first):
    text = features(attributes, *GFF_CDS) + "##FASTA\n>1\nACGT\n"
    proteome = build(tmp_path, GENOME[:10] + codon + GENOME[13:], text, codes={"": code})
    assert sequences(proteome, EntryKind.KNOWN) == [first + PROTEIN[1:]]


@pytest.mark.parametrize("strand", "+-")
@pytest.mark.parametrize("mark", ["Selenocysteine", "stop_codon_redefined_as_selenocysteine", "RefSeq", None])
def test_selenocysteine_is_read_through(tmp_path, mark, strand):
    gene = Gene("CCC", CODING[:9] + "TGA" + CODING[12:], "CCCCCC", () if mark else (30,), strand)
    text, (first, last) = gene.gff, gene.span(12, 15)
    if mark == "RefSeq":
        place = f"{first}..{last}" if strand == "+" else f"complement({first}..{last})"
        text = text.replace("Parent=t", f"Parent=t;transl_except=(pos:{place}%2Caa:Sec)")
    elif mark:
        text += lines(("1", ".", mark, first, last, ".", strand, ".", "Parent=t"))
    proteome = build(tmp_path, gene.genome, text, gene.vcf((18, 1, "T")))
    assert sequences(proteome, EntryKind.KNOWN) == ["MAEUGHKLNPQSTRVWYFAAK"]
    assert sequences(proteome, EntryKind.VARIANT) == ["MAEUGYKLNPQSTRVWYFAAK"]


def test_other_stops_inside_a_cds_are_x_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="read as X in 1 of 1 proteins.*check the genome build"):
        proteome = build(tmp_path, GENOME[:19] + "TAA" + GENOME[22:], features("ID=c", *GFF_CDS))
    assert sequences(proteome, EntryKind.KNOWN) == ["MAEXGHKLNPQSTRVWYFAAK"]


@pytest.mark.parametrize(("codes", "protein"), [({"": 1}, "MWMAEDK"), ({"": 1, "chrM": 4}, "MWIAEDK")])
def test_a_mitochondrion_has_its_own_code_and_a_stop_that_the_tail_completes(tmp_path, codes, protein):
    genome = f">chrM\nCCCATTTGAATA{back_translate('AEDK')}TCCCCCC\n"
    text = lines(("MT", ".", "CDS", 4, 25, ".", "+", 0, "ID=ND"))
    (entry,) = build(tmp_path, genome, text, codes=codes).entries(EntryKind.KNOWN)
    assert (entry.sequence.decode(), entry.open_start, entry.open_end) == (protein, False, False)


def test_a_gene_may_cross_the_origin_of_a_circular_sequence(tmp_path):
    genome = CODING[30:] + "C" * 10 + CODING[:30]
    text = features("ID=c", ("region", 1, 76, ".", "ID=r;Is_circular=true"), ("CDS", 47, 112, 0))
    assert sequences(build(tmp_path, genome, text), EntryKind.KNOWN) == [PROTEIN]


def test_unusable_transcripts_are_counted_by_cause_and_repeated_names_are_numbered(tmp_path):
    text = features("ID=a;protein_id=P", *GFF_CDS) + features("ID=b;protein_id=P", *GFF_CDS)
    text += features("ID=far", ("CDS", 100, 900, 0)) + features("ID=short", ("CDS", 11, 12, 0))
    text += features("ID=mixed", *GFF_CDS).replace("+", "-", 1) + "2" + features("ID=other", GFF_CDS[0])
    with pytest.warns(InputWarning, match="no sequence named '21'; transcripts not used: 1"):
        proteome = build(tmp_path, GENOME, text)
    assert [entry.name for entry in proteome.entries(EntryKind.KNOWN)] == ["P", "P_2"]
    assert proteome.unused == {
        "transcripts reach beyond the end of their sequence": 1,
        "transcripts have a CDS without a whole codon": 1,
        "transcripts have parts on both strands": 1,
        "transcripts lie on sequences that the genome lacks": 1,
    }
