"""The features that rescoring weighs beside the score.

To add one, write a function here under `@feature`, and its test. Rescoring and the file for Percolator take
it from FEATURES. A feature must treat a false target and a decoy alike, or the FDR no longer holds.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from gpusearch.compiled import Array
from gpusearch.confidence.neighbours import count_neighbours, strong_offsets
from gpusearch.confidence.retention import RunRetention
from gpusearch.database.sequences import Database
from gpusearch.psms.schema import Psms, Source, Tier
from gpusearch.psms.table import PsmTable

_CLEAR_SCORE = 15.0
_LONGEST_FRAME_BY_CHANCE = 300  # codons
_TYPICAL_FRAGMENT_ERROR = 12  # eighths of a standard deviation
# Chosen on the runs of `bench.intensities`, where 10 to 40 nats find about as much.
_NATS_PER_SPECTRAL_ANGLE = 20.0
_NEUTRAL_SPECTRAL_ANGLE = 0.45  # between the angles of chance matches and of true ones


@dataclass(frozen=True, eq=False)
class Experiment:
    """What a feature may know beyond its own PSM. Statistics of the whole table are cached properties."""

    psms: PsmTable
    databases: Mapping[Source, Database]
    calibrates_retention: bool = True

    @property
    def has_genome(self) -> bool:
        return Source.GENOME in self.databases

    @cached_property
    def has_spectral_angles(self) -> bool:
        return any(np.isfinite(block[0].to_numpy()).any() for block in self.psms.select("spectral_angle"))

    @cached_property
    def changed_share(self) -> float:
        """The share of the residues of clear PSMs that differ from the database."""
        changed = residues = 0
        for block in self.psms.select("candidate_rank", "score", "changed_residues", "length"):
            rank, score, changes, length = (column.to_numpy() for column in block.columns)
            is_clear = (rank == 1) & (score > _CLEAR_SCORE)
            changed, residues = changed + int(changes[is_clear].sum()), residues + int(length[is_clear].sum())
        return changed / max(residues, 1)

    @cached_property
    def retention(self) -> RunRetention:
        residues = sum(database.size for database in self.databases.values())
        return RunRetention.fit(self.psms, residues) if self.calibrates_retention else RunRetention({})

    @cached_property
    def strong_offsets(self) -> dict[Source, Array]:
        """For each database, where the strong first-ranked candidates lie."""
        found = {source: np.zeros(0, np.int64) for source in self.databases}
        for block in self.psms.select("candidate_rank", "source", "score", "database_offset"):
            rank, scored_in, score, offset = (column.to_numpy() for column in block.columns)
            for source, database in self.databases.items():
                here = (rank == 1) & (scored_in == source)
                found[source] = np.union1d(found[source], strong_offsets(score[here], offset[here], database))
        return found


Formula = Callable[[Psms, Experiment], Array]


@dataclass(frozen=True)
class Feature:
    name: str  # its column in the file for Percolator, which must not change once it is released
    formula: Formula  # whose docstring describes it
    tiers: Collection[Tier]  # where it is defined
    applies: Callable[[Experiment], bool]
    is_log_odds: bool  # evidence in nats that the score lacks: it also counts when candidates compete

    def values(self, psms: Psms, experiment: Experiment) -> Array:
        """Each tier is rescored apart, so a feature has no effect in the tiers where it is constant."""
        return np.where(np.isin(psms.tier, list(self.tiers)), self.formula(psms, experiment), 0.0).astype(
            np.float64
        )


FEATURES: tuple[Feature, ...] = ()


def feature(
    name: str,
    tiers: Collection[Tier] = tuple(Tier),
    *,
    applies: Callable[[Experiment], bool] = lambda _: True,
    is_log_odds: bool = False,
) -> Callable[[Formula], Formula]:
    def register(formula: Formula) -> Formula:
        global FEATURES
        FEATURES += (Feature(name, formula, tiers, applies, is_log_odds),)
        return formula

    return register


def features_for(experiment: Experiment) -> list[Feature]:
    """Return the features that are defined for some PSM of the experiment."""
    tiers = {tier for block in experiment.psms.select("tier") for tier in block["tier"].unique().to_pylist()}
    return [one for one in FEATURES if tiers.intersection(one.tiers) and one.applies(experiment)]


@feature("shortfall")
def denovo_deficit(psms: Psms, _: Experiment) -> Array:
    """How much better than the peptide all sequences together explain the spectrum, up to 40 nats."""
    return np.minimum(psms.denovo_deficit, 40)


@feature("unseen")
def unsupported_sites(psms: Psms, _: Experiment) -> Array:
    """The number of fragmentation sites that no ion supports."""
    return psms.unsupported_sites


@feature("prior")
def peptide_prior(psms: Psms, _: Experiment) -> Array:
    """The log prior of the missed cleavages, modifications and changed residues."""
    return psms.peptide_prior


@feature("precursor")
def precursor_prior(psms: Psms, _: Experiment) -> Array:
    """The log prior of the precursor's mass error and isotope error."""
    return psms.precursor_prior


@feature("residues")
def intensity_score(psms: Psms, _: Experiment) -> Array:
    """How well the ions' intensities fit the residues around each fragmentation site."""
    return psms.intensity_score


@feature("evidence")
def fragment_score(psms: Psms, _: Experiment) -> Array:
    """The evidence of the matched and missing ions, compressed beyond 10 nats."""
    return np.arcsinh(psms.fragment_score / 10)


@feature("log_length")
def log_length(psms: Psms, _: Experiment) -> Array:
    """The log of the number of residues."""
    return np.log(psms.length, dtype=np.float64)


@feature("charge")
def charge(psms: Psms, _: Experiment) -> Array:
    """The precursor's charge, up to 4."""
    return np.minimum(psms.charge, 4)


@feature("prefix_share")
def prefix_ion_share(psms: Psms, _: Experiment) -> Array:
    """The share of the fragmentation sites that have a b or c ion."""
    return psms.prefix_ions / psms.fragmentation_sites


@feature("suffix_share")
def suffix_ion_share(psms: Psms, _: Experiment) -> Array:
    """The share of the fragmentation sites that have a y or z ion."""
    return psms.suffix_ions / psms.fragmentation_sites


@feature("ladder_share")
def longest_ladder_share(psms: Psms, _: Experiment) -> Array:
    """The longest run of consecutive fragmentation sites with an ion, as a share of all sites."""
    return np.divide(psms.longest_ladder, psms.fragmentation_sites, dtype=np.float64)


@feature("strong_peaks")
def strong_peak_score(psms: Psms, _: Experiment) -> Array:
    """How many of the 20 most intense peaks are matched, weighted by their rank."""
    return psms.strong_peak_score


@feature("reused")
def reused_peak_score(psms: Psms, _: Experiment) -> Array:
    """The evidence from peaks that match two of the peptide's ions."""
    return psms.reused_peak_score


@feature("error_steps")
def mean_fragment_error(psms: Psms, _: Experiment) -> Array:
    """The mean absolute error of the matched ions, shrunk towards a typical one by the weight of one ion."""
    return (psms.summed_fragment_error + _TYPICAL_FRAGMENT_ERROR) / (psms.matched_ions + 1)


@feature("lead")
def delta_score(psms: Psms, _: Experiment) -> Array:
    """The log odds of the peptide against the other candidates of its tier."""
    return psms.delta_score


@feature("naming", [Tier.SHIFT])
def log_explanation_probability(psms: Psms, _: Experiment) -> Array:
    """The log of the chance that the mass shift is explained by the right modification or substitution."""
    return np.log(np.maximum(psms.explanation_probability, 1e-3))


@feature("changes", [Tier.SHIFT, Tier.HOMOLOGY])
def changed_residues(psms: Psms, _: Experiment) -> Array:
    """The number of residues that differ from the database."""
    return psms.changed_residues


@feature("weak_changes", [Tier.HOMOLOGY])
def unsupported_changes(psms: Psms, _: Experiment) -> Array:
    """The expected number of changed residues that lack a fragment ion on either side."""
    return psms.unsupported_changes


@feature("hidden_changes", [Tier.HOMOLOGY])
def hidden_changes(psms: Psms, _: Experiment) -> Array:
    """The expected number of changes that go unnoticed where fragment ions are missing."""
    return psms.hidden_changes


@feature("agreement", [Tier.HOMOLOGY])
def disputed_residues(psms: Psms, _: Experiment) -> Array:
    """The expected number of residues in which competing reconstructions differ."""
    return psms.disputed_residues


@feature("changed_start", [Tier.HOMOLOGY])
def unsupported_start_change(psms: Psms, _: Experiment) -> Array:
    """The chance that no ion shows a change that was made to the first two residues."""
    return psms.unsupported_start_change


@feature("neighbours")
def same_protein_psms(psms: Psms, experiment: Experiment) -> Array:
    """The log of one plus the number of strong PSMs, up to 4, elsewhere in the same protein."""
    counts = np.zeros(len(psms))
    for source, strong in experiment.strong_offsets.items():
        here = psms.source == source
        counts[here] = count_neighbours(
            strong, psms.database_offset[here], psms.entry_start[here], psms.entry_end[here]
        )
    return np.log1p(np.minimum(counts, 4))


@feature("open_frame", applies=attrgetter("has_genome"))
def log_open_frame_length(psms: Psms, _: Experiment) -> Array:
    """For a peptide from the genome, the log of the length of its open reading frame."""
    return np.log(np.clip(psms.entry_end - psms.entry_start, 1, _LONGEST_FRAME_BY_CHANCE)) * psms.in_genome


@feature("retention", applies=attrgetter("retention.is_used"), is_log_odds=True)
def retention_log_odds(psms: Psms, experiment: Experiment) -> Array:
    """How much likelier the retention time is for this peptide than for a chance match."""
    return experiment.retention.log_odds(psms)


@feature("spectral_angle", applies=attrgetter("has_spectral_angles"), is_log_odds=True)
def spectral_angle_log_odds(psms: Psms, _: Experiment) -> Array:
    """The agreement with predicted fragment intensities, scaled to nats; 0 where none are predicted."""
    angle = psms.spectral_angle.astype(np.float64)
    return np.nan_to_num(_NATS_PER_SPECTRAL_ANGLE * (angle - _NEUTRAL_SPECTRAL_ANGLE))
