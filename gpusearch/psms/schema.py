"""The columns of the PSM table. All scores and priors are natural logarithms (nats).

The table is built up in groups of columns: the scorer fills `Scores`, a tier `Peptides`, and the mapping to
proteins `Origins`. `Psms` joins them under one key.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa

from gpusearch.compiled import Array
from gpusearch.psms.columns import ArrowArray, ColumnTable, column

LARGEST_DELTA_SCORE = 12.0
TEXT = pa.string()
# The fields of `changes.Change`.
CHANGES = pa.list_(pa.struct([("offset", pa.int32()), ("old", TEXT), ("new", TEXT), ("name", TEXT)]))
NO_CHANGES = pa.scalar([], CHANGES)


class Tier(IntEnum):
    """The searches that a spectrum can go through, in their order."""

    EXACT = 0
    SHIFT = 1
    HOMOLOGY = 2


TIER_NAMES = tuple(tier.name.lower() for tier in Tier)


class PeptideClass(IntEnum):
    """What a peptide claims to be. Each class has an FDR of its own."""

    KNOWN = 0
    NOVEL = 1
    VARIANT = 2
    JUNCTION = 3


CLASS_NAMES = tuple(one.name.lower() for one in PeptideClass)


class Source(IntEnum):
    """The sequences in which a peptide can be scored. A peptide that several hold belongs to the first."""

    PROTEINS = 0  # of --db and --contaminants
    ANNOTATION = 1  # the proteins of the annotated transcripts
    VCF = 2  # windows around the sample's variants
    PEFF = 3  # windows around the variants that --db lists
    TRANSCRIPTS = 4  # UTRs and transcripts without a CDS, in three frames
    GENOME = 5  # in six frames
    START_CODONS = 6  # the six frames' N termini at GTG and TTG
    JUNCTIONS = 7  # windows around the junctions of a file
    SPLICED = 8  # the genome, across an intron that no file names


# The class of each source's own peptides, indexed by source.
CLASS_OF_SOURCE = np.array(
    [PeptideClass.KNOWN] * 2
    + [PeptideClass.VARIANT] * 2
    + [PeptideClass.NOVEL] * 3
    + [PeptideClass.JUNCTION] * 2,
    np.int8,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Keys(ColumnTable):
    run: Array = column(np.int32, "The number of the spectrum's file, from 0.")
    spectrum: Array = column(np.int64, "The spectrum's place in the whole input, from 0.")
    precursor: Array = column(
        np.int16, "0 for the precursor that the file gives, then its envelopes, and last its whole window."
    )
    rank: Array = column(
        np.int8,
        "1 if it was scored on the whole spectrum, 2 on the peaks that the first peptide left, and so on.",
    )
    candidate_rank: Array = column(
        np.int8, "1 for the precursor's best peptide, 2 for its runner-up, and so on."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class PrecursorEvidence(ColumnTable):
    """The precursor, and its isotope envelope in the MS1 scans. Without an envelope, its measures are 0."""

    precursor_mz: Array = column(
        np.float64, "The m/z that the file gives, an envelope's monoisotopic m/z, or else the peptide's own."
    )
    envelope_fit: Array = column(
        np.float32, "The cosine between the isotope peaks and the averagine pattern."
    )
    envelope_share: Array = column(np.float32, "The envelope's share of the window's ion current.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Retention(ColumnTable):
    retention_time: Array = column(np.float64, "The spectrum's time in seconds; NaN if its file gives none.")
    predicted_irt: Array = column(np.float32, "The peptide's predicted retention, on the iRT scale.")
    has_unknown_mass: Array = column(
        np.bool_, "Whether that prediction ignores a modification or mass shift."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores(ColumnTable):
    """How well a peptide explains a spectrum."""

    score: Array = column(np.float64, "The log-likelihood ratio of the peptide against a random sequence.")
    selection_prior: Array = column(
        np.float64, "What is added to the score when the candidates of a precursor compete with each other."
    )
    delta_score: Array = column(
        np.float64,
        "The log odds of the peptide against all other sequences that its tier scored; at most 12.",
    )
    denovo_deficit: Array = column(
        np.float64,
        "−log P(peptide | spectrum) with no database, which is large if other sequences fit better.",
    )
    fragment_score: Array = column(np.float64, "The part of the score that matched and missing ions give.")
    intensity_score: Array = column(
        np.float64,
        "The log odds of the ions' intensities, given the residues around each fragmentation site.",
    )
    spectral_angle: Array = column(
        np.float32,
        "The agreement of the b and y ions with predicted intensities, from 0 to 1; NaN with none.",
    )
    peptide_prior: Array = column(
        np.float64, "The log prior of the missed cleavages, modifications, mass shift and changed residues."
    )
    precursor_prior: Array = column(
        np.float64, "The log prior of the precursor's mass error and isotope error."
    )
    charge: Array = column(np.int32, "The charge of the precursor.")
    length: Array = column(np.int16, "The number of residues.")
    peptide_mass: Array = column(np.float64, "The neutral mass in Da, with modifications and any mass shift.")
    isotope_error: Array = column(
        np.int64, "How many ¹³C spacings the precursor lies above the peptide's mass."
    )
    precursor_error_ppm: Array = column(
        np.float64, "The precursor's mass error, less the isotope error; NaN if it has no measured m/z."
    )
    fragment_error_ppm: Array = column(
        np.float64, "The mean signed error of the matched ions; NaN with none."
    )
    summed_fragment_error: Array = column(
        np.int32, "The absolute errors of the matched ions, summed, in eighths of their standard deviation."
    )
    prefix_ions: Array = column(np.int64, "The number of matched b or c ions.")
    suffix_ions: Array = column(np.int64, "The number of matched y or z ions.")
    longest_ladder: Array = column(
        np.int16, "The longest run of consecutive fragmentation sites with an ion."
    )
    unsupported_sites: Array = column(np.int16, "The fragmentation sites with less than one nat of evidence.")
    strong_peak_score: Array = column(
        np.int16, "The sum of 20 less the intensity rank, over the matched peaks among the 20 most intense."
    )
    reused_peak_score: Array = column(
        np.float64, "The evidence from peaks that had already matched another ion."
    )

    @property
    def matched_ions(self) -> Array:
        return np.asarray(self.prefix_ions + self.suffix_ions)

    @property
    def fragmentation_sites(self) -> Array:
        return np.asarray(np.maximum(self.length - 1, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Peptides(ColumnTable):
    """What the peptide is, and how it differs from the database."""

    tier: Array = column(np.int8, "The `Tier` that found the peptide.")
    peptide: ArrowArray = column(TEXT, "The bare sequence of the peptide.")
    proforma: ArrowArray = column(TEXT, "The peptidoform, in ProForma.")
    site_probabilities: ArrowArray = column(
        TEXT,
        "The possible sites of each modification that is not fixed, with their probabilities.",
    )
    db_peptide: ArrowArray = column(TEXT, "The sequence in the database that the peptide comes from.")
    aligned_peptide: ArrowArray = column(TEXT, "The peptide's row of its alignment to the database.")
    aligned_db: ArrowArray = column(TEXT, "The database's row of that alignment.")
    mass_shift: Array = column(np.float64, "The peptide's mass less that of the database's, in Da.")
    changes: ArrowArray = column(
        CHANGES, "The modifications and changed residues that explain the mass shift."
    )
    alternatives: ArrowArray = column(CHANGES, "Less likely explanations of the same masses.")
    explanation_probability: Array = column(
        np.float64, "The chance that `changes`, and none of the `alternatives`, gives the right sequence."
    )
    changed_residues: Array = column(np.int16, "The number of substitutions, insertions and deletions.")
    missed_cleavages: Array = column(
        np.int64, "The number of the enzyme's cleavage sites inside the peptide."
    )
    residue_support: ArrowArray = column(
        pa.binary(),
        "A byte for each residue: the chance in percent that the spectrum alone shows it to be right.",
    )
    unsupported_changes: Array = column(
        np.float64, "The expected number of aligned changes that lack a fragment ion on either side."
    )
    hidden_changes: Array = column(
        np.float64, "The expected number of changes that an alignment misses where fragment ions are missing."
    )
    disputed_residues: Array = column(
        np.float64, "The expected number of residues in which the competing alignments differ from this one."
    )
    score_elsewhere: Array = column(
        np.float64,
        "The spectrum's best alignment elsewhere, such as to a paralog; −inf if none is known.",
    )
    unsupported_start_change: Array = column(
        np.float64,
        "Where an alignment changes one of the first two residues, the chance that no ion shows it.",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Places(ColumnTable):
    """Where in the searched databases the peptide was scored."""

    source: Array = column(np.int8, "The `Source` in which it was found.")
    decoy_copy: Array = column(np.int8, "0 for the database as given, and n for its n-th shuffled copy.")
    database_offset: Array = column(np.int64, "The place of its first residue in that database, from 0.")

    @property
    def in_genome(self) -> Array:
        return np.asarray(self.source == Source.GENOME)


@dataclass(frozen=True, eq=False, kw_only=True)
class Origins(ColumnTable):
    """The proteins, or open reading frames, that hold the database peptide."""

    proteins: ArrowArray = column(TEXT, "Their names, joined by `;`, with the one that was scored first.")
    start: ArrowArray = column(TEXT, "The peptide's position in each of them, from 1, joined by `;`.")
    first_start: Array = column(np.int64, "Its position in the first of them.")
    previous_residue: ArrowArray = column(TEXT, "The residue before it there; `-` at a terminus.")
    next_residue: ArrowArray = column(TEXT, "The residue after it there; `-` at a terminus.")
    is_decoy: Array = column(np.bool_, "Whether no target sequence holds the peptide.")
    contaminant: Array = column(np.bool_, "Whether any of the proteins is a contaminant.")
    entry_start: Array = column(
        np.int64, "The database offset of the protein or reading frame that was scored."
    )
    entry_end: Array = column(np.int64, "The database offset at which that protein or reading frame ends.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Loci(ColumnTable):
    """Where the genome, if one was searched, encodes the database peptide, and what the peptide claims."""

    locus: ArrowArray = column(TEXT, "Its loci, joined by `;`.")
    locus_count: Array = column(np.int64, "The number of its loci, with those that are not listed.")
    novel: Array = column(np.bool_, "Whether no protein of --db or --contaminants holds it.")
    novel_class: ArrowArray = column(TEXT, "How a novel peptide lies relative to the annotated genes.")
    peptide_class: Array = column(np.int8, "Its `PeptideClass`. A decoy has that of the target in its place.")
    gene: ArrowArray = column(TEXT, "The names of its genes, joined by `;`.")
    variants: ArrowArray = column(
        TEXT, "The variants that it needs, as `name:position:REF>ALT`, joined by `;`."
    )
    variant_changes: ArrowArray = column(TEXT, "What they do to the reference protein, such as `I105V`.")
    flanking_ions: Array = column(np.bool_, "Whether ions lie on both sides of a residue that each changes.")
    blocks: ArrowArray = column(
        TEXT, "The bases that encode it, as `name:start-end,start-end:strand` for each place, joined by `;`."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Psms(Loci, Origins, Places, Retention, Peptides, Scores, PrecursorEvidence, Keys):
    """Peptide-spectrum matches: the best few candidates of each precursor, targets and decoys alike."""
