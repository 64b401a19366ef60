"""A VCF's alleles give every peptide that the sample can have, and each peptide names its variants."""

import gzip
import re
from itertools import product

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpusearch import InputError, InputWarning
from gpusearch.database.peptide_origin import EntryKind
from tests.database.made_up_genes import VCF_HEADER, Gene, back_translate, build, lines, origins, sequences
from tests.genomes import translated

PROTEIN = "MAEDGHKLNIQSTRVWYFAEGKDDHHQQEYSSWNNR"
LEADER, TRAILER = "CCCCCCACGCCCGGGCCC", back_translate("GGEEKHH*CC") + "CTAACTAACTAA"
VARIANT = EntryKind.VARIANT


def at(residue, base=0):
    return len(LEADER) + 3 * (residue - 1) + base


@pytest.fixture(params="+-")
def gene(request):
    return Gene(LEADER, back_translate(PROTEIN + "*"), TRAILER, (at(13, 1),), request.param)


def built(folder, gene, *changes, **options):
    return build(folder, gene.genome, gene.gff, gene.vcf(*changes), **options)


@pytest.mark.parametrize(
    ("change", "peptide", "name", "consequence", "residues", "reference"),
    [
        ((at(10), 1, "G"), "LNVQSTR", "I10V", "missense", (2,), "LNIQSTR"),
        ((at(9), 6, "GATGTT"), "LDVQSTR", "N9_I10delinsDV", "missense", (1, 2), "LNIQSTR"),
        ((at(9, 2), 4, "T"), "LNQSTR", "I10del", "inframe_deletion", (1, 2), "LNIQSTR"),
        ((at(9, 2), 1, "TTGG"), "LNWIQSTR", "N9_I10insW", "inframe_insertion", (2,), "LNIQSTR"),
        ((at(11), 1, "T"), "LNI", "Q11*", "stop_gained", (), "LNIQSTR"),
        ((at(11), 1, "A"), "STR", "Q11K", "missense", (), "LNIQSTR"),  # makes the cleavage site
        ((at(7), 1, "G"), "MAEDGHELNIQSTR", "K7E", "missense", (6,), "MAEDGHKLNIQSTR"),  # removes one
        ((at(37), 1, "C"), "QGGEEK", "*37Qext", "stop_lost", (0, 1, 2, 3, 4, 5), "DDHHQQEYSSWNNR"),
        ((at(18), 2, "T"), "VWYLLK", "F18fs", "frameshift", (3, 4, 5), "VWYFAEGK"),
        ((at(18), 2, "T"), "MIIINK", "F18fs", "frameshift", (0, 1, 2, 3, 4, 5), "VWYFAEGK"),
        ((7, 1, "T"), "MPGPMAEDGHK", "M1ext-4", "start_gained", (0, 1, 2, 3), "MAEDGHK"),
    ],
)
def test_a_peptide_names_its_change(tmp_path, gene, change, peptide, name, consequence, residues, reference):
    (origin,) = origins(built(tmp_path, gene, change), VARIANT, peptide)
    (found,) = origin.changes
    assert (found.name, found.consequence, found.residues) == (name, consequence, residues)
    assert (origin.variants, origin.reference_peptide) == ((gene.label(*change),), reference)
    assert (origin.gene, origin.strand, origin.reference_protein) == ("GENE", gene.strand, PROTEIN)


def test_blocks_follow_the_reference_after_an_indel(tmp_path, gene):
    proteome = built(tmp_path, gene, (at(3, 2), 4, "A"))
    (origin,) = origins(proteome, VARIANT, "LNIQSTR")
    assert origin.blocks == tuple(sorted([gene.span(at(8), at(13, 1)), gene.span(at(13, 1), at(15))]))
    assert (origin.start, origin.changes) == (7, ())


def test_a_new_terminus_is_no_variant_peptide_without_an_enzyme(tmp_path, gene):
    (origin,) = origins(built(tmp_path, gene, (at(11), 1, "T"), enzyme="none"), VARIANT, "GHKLNI")
    assert not origin.changes


def test_a_lost_start_gives_way_to_the_next_met(tmp_path):
    gene = Gene(LEADER, back_translate("MAEDGMSSHHKLNR*"), TRAILER)
    proteome = built(tmp_path, gene, (at(1), 1, "G"))
    (entry,) = proteome.entries(VARIANT)
    assert (entry.sequence, entry.open_start) == (b"MSSHHKLNR", False)
    assert [change.name for change in origins(proteome, VARIANT, "SSHHK")[0].changes] == ["M1?"]


def test_the_cut_ends_of_a_window_are_open_and_lie_beyond_a_cleavage_site(tmp_path):
    gene = Gene(LEADER, back_translate("M" + "AEDGHK" * 9 + "LNIQSTR" + "DDEEFK" * 9 + "*"), TRAILER)
    (entry,) = built(tmp_path, gene, (at(58), 1, "G"), max_length=10).entries(VARIANT)
    assert entry.sequence == b"K" + b"AEDGHK" * 2 + b"LNVQSTR" + b"DDEEFK" * 2 + b"D"
    assert (entry.offset, entry.open_start, entry.open_end) == (42, True, True)


@pytest.mark.parametrize(
    ("first", "second", "peptides"),
    [
        (["0/1"], ["0/1"], {"LDIQSTR", "LNVQSTR", "LDVQSTR"}),
        (["0|1"], ["0|1"], {"LDVQSTR"}),
        (["0|1"], ["1|0"], {"LDIQSTR", "LNVQSTR"}),
        (["0|1", "5"], ["1|0", "9"], {"LDIQSTR", "LNVQSTR", "LDVQSTR"}),
        (["1/1"], ["0/1"], {"LDIQSTR", "LDVQSTR"}),
        (["1"], ["0/0"], {"LDIQSTR"}),
    ],
)
def test_neighbours_are_combined_as_the_phasing_allows(tmp_path, gene, first, second, peptides):
    proteome = built(tmp_path, gene, (at(9), 1, "G", *first), (at(10), 1, "G", *second))
    assert {re.search("L..QSTR", window)[0] for window in sequences(proteome, VARIANT)} == peptides


def test_variants_in_one_codon_are_one_change_and_far_ones_are_not_named(tmp_path, gene):
    changes = (at(10), 1, "G"), (at(10, 1), 1, "C"), (at(3), 1, "C")
    proteome = built(tmp_path, gene, *((*change, "1/1") for change in changes))
    (change,) = origins(proteome, VARIANT, "LNAQSTR")[0].changes
    assert (change.name, change.variants) == ("I10A", (gene.label(*changes[0]), gene.label(*changes[1])))


def test_the_bound_on_combinations_is_reported_and_keeps_the_extremes(tmp_path):
    gene = Gene(LEADER, back_translate("MK" + "A" * 10 + "R*"), TRAILER)
    proteome = built(tmp_path, gene, *((at(residue), 1, "T") for residue in range(3, 13)))
    assert proteome.bounded == [gene.label(at(3), 1, "T"), gene.label(at(4), 1, "T")]
    assert f"was met at {proteome.bounded[0]}" in proteome.notes()[-1]
    assert {"MKSSSSSSSSSSR", "MKSAAAAAAAASR", "MKSAAAAAAAAAR"} <= set(sequences(proteome, VARIANT))


def test_an_indel_that_can_be_written_inside_the_exon_is_used(tmp_path):
    gene = Gene(LEADER, back_translate("MAEK") + "CAG" + back_translate("DDHHR*"), TRAILER, (at(5),))
    first = gene.span(at(5), at(6))[0] - 4  # The intron ends in CAG too.
    vcf = f"{VCF_HEADER}\n" + lines(("1", first, ".", "CCAG", "C", ".", ".", "."))
    assert sequences(build(tmp_path, gene.genome, gene.gff, vcf), VARIANT) == ["MAEKDDHHR"]


CHANGES = st.lists(
    st.tuples(
        st.integers(at(2), at(42)),
        st.integers(1, 4),
        st.text("ACGT", min_size=1, max_size=4),
        st.sampled_from(["0/1", "0/1", "1/1", "0|1", "1|0"]),
    ),
    min_size=1,
    max_size=5,
)


@pytest.mark.filterwarnings("ignore:.*no usable variant")
@settings(max_examples=100, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(CHANGES, st.sampled_from("+-"))
def test_the_windows_hold_exactly_the_peptides_of_all_possible_haplotypes(tmp_path, drawn, strand):
    gene, length = Gene(LEADER, back_translate(PROTEIN + "*"), TRAILER, (), strand), 6
    changes = []
    for change in sorted(drawn):
        is_apart = not changes or change[0] >= sum(changes[-1][:2])
        if is_apart and change[2] != gene.rna[change[0] : sum(change[:2])]:
            changes.append(change)

    def protein_with(applied):
        rna = gene.rna
        for start, removed, new, _ in applied[::-1]:
            rna = rna[:start] + new + rna[start + removed :]
        return translated(rna[len(LEADER) :]).partition("*")[0]

    def peptides(sequence):
        return {sequence[first : first + length] for first in range(len(sequence) - length + 1)}

    expected = set()
    unphased = [change for change in changes if change[3] == "0/1"]
    for phase, *choice in product(["0|1", "1|0", None], *[(False, True)] * len(unphased)):
        chosen = [change for change, is_chosen in zip(unphased, choice, strict=True) if is_chosen]
        expected |= peptides(
            protein_with([one for one in changes if one in chosen or one[3] in ("1/1", phase)])
        )
    proteome = built(tmp_path, gene, *changes, enzyme="none", max_length=length)
    windows = sequences(proteome, VARIANT)
    assert set().union(*map(peptides, windows)) - peptides(PROTEIN) == expected - peptides(PROTEIN)
    for peptide in expected - peptides(PROTEIN):
        named = origins(proteome, VARIANT, peptide)[0].variants
        assert peptide in protein_with([change for change in changes if gene.label(*change[:3]) in named])


SAMPLES = f"{VCF_HEADER}\tFORMAT\tNORMAL\tTUMOR\n"


def test_several_alleles_samples_and_filters(tmp_path):
    gene = Gene(LEADER, back_translate(PROTEIN + "*"), TRAILER, (at(13, 1),))
    place, donor = gene.span(at(10), at(11))[0], gene.span(at(13), at(13, 1))[0] + 1
    vcf = SAMPLES + lines(
        ("1", place, ".", "a", "C,G,T,*", ".", "PASS", ".", "GT", "0/1", "2/3"),
        ("1", place + 1, ".", "T", "C", ".", "LowQual", ".", "GT", "1/1", "1/1"),
        ("1", place + 1, ".", "T", "G", ".", ".", ".", "GT:FT", "0/0", "1/1:weak"),
        ("1", place + 1, ".", "T", "A", ".", ".", ".", "GT", "0/0", "./."),
        ("1", place + 3, ".", "C", "G", ".", ".", ".", "GT", "0/0", "0/0"),
        ("1", place + 3, ".", "C", "<DEL>", ".", ".", ".", "GT", "0/0", "0/1"),
        ("1", donor, ".", "G", "A", ".", ".", ".", "GT", "0/0", "0/1"),
        ("1", 2, ".", "C", "A", ".", ".", ".", "GT", "0/0", "0/1"),
        ("1", 9999, ".", "C", "A", ".", ".", ".", "GT", "0/0", "0/1"),
        ("2", 2, ".", "C", "A", ".", ".", ".", "GT", "0/0", "0/1"),
    )
    half = len(vcf) // 2  # bgzip writes many gzip members
    bgzipped = b"".join(gzip.compress(part.encode()) for part in (vcf[:half], vcf[half:], ""))
    missing = pytest.warns(InputWarning, match="no sequence named '2'; variants not used: 1")
    with missing, pytest.warns(InputWarning, match="'TUMOR' is used"):
        tumour = build(tmp_path, gene.genome, gene.gff, bgzipped)
    assert {window[9] for window in sequences(tumour, VARIANT)} == {"V", "F"}
    assert tumour.unused == {
        "variants failed a filter": 2,
        "variants have no genotype in the sample": 1,
        "variants are absent from the sample": 1,
        "variants are structural, with no sequence given": 1,
        "variants change a splice site or the edge of an exon": 1,
        "variants lie outside the exons of coding transcripts": 1,
        "variants lie beyond the end of their sequence": 1,
        "variants lie on sequences that the genome lacks": 1,
    }
    normal = build(tmp_path, gene.genome, gene.gff, vcf, sample="NORMAL")
    assert [window[9] for window in sequences(normal, VARIANT)] == ["L"]


@pytest.mark.parametrize(
    ("text", "sample", "message"),
    [
        (
            f"{VCF_HEADER}\n1\t2\t.\tG\tA\t.\t.\t.\n",
            None,
            "line 3: REF is 'G' at 1:2, but .* 'C'.* genome build",
        ),
        (
            f"{VCF_HEADER}\nNC_1\t2\t.\tC\tA\t.\t.\t.\n",
            None,
            "none of the genome's sequences: it names 'NC_1'",
        ),
        (f"{VCF_HEADER}\n1\ttwo\t.\tC\tA\t.\t.\t.\n", None, "line 3: 'two' is not a position"),
        (f"{VCF_HEADER}\n1\t2\t.\tC", None, "line 3: .* lacks columns"),
        (
            SAMPLES + "1\t2\t.\tC\tA\t.\t.\t.\tGT\t0/2\t0/0\n",
            "NORMAL",
            "line 3: GT '0/2' does not fit ALT 'A'",
        ),
        (SAMPLES, "blood", "no sample named 'blood'; it has 'NORMAL', 'TUMOR'"),
        ("1\t2\t.\tC\tA\t.\t.\t.\n", None, "line 1: is not VCF"),
        ("#CHROM\tPOS\tREF\tALT\n", None, "line 1: the columns must begin with"),
        ("\n", None, "no #CHROM header"),
    ],
)
def test_a_bad_vcf_is_explained(tmp_path, text, sample, message):
    gene = Gene(LEADER, back_translate(PROTEIN + "*"), TRAILER)
    with pytest.raises(InputError, match=f"sample.vcf: .*{message}"):
        build(tmp_path, gene.genome, gene.gff, text, sample=sample)


def test_files_that_a_spreadsheet_quoted_give_the_same_windows(tmp_path, gene):
    texts = gene.gff, gene.vcf((at(10), 1, "G"))
    quoted = (re.sub(r"[^\t\n]+", r'"\g<0>"', text).replace("\n", "\r\n") for text in texts)
    assert sequences(build(tmp_path, gene.genome, *quoted), VARIANT) == [PROTEIN.replace("NI", "NV")]


def test_a_vcf_with_no_variant_of_the_sample_gives_a_warning(tmp_path, gene):
    with pytest.warns(InputWarning, match="holds no usable variant of sample 'sample'"):
        built(tmp_path, gene, (at(10), 1, "G", "0/0"))
