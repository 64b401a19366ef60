"""How many decoys to search for each target."""

from typing import NamedTuple

_QUERIES_FOR_ONE_DECOY = 4000  # few of a run's spectra match, and an FDR of 1% needs hundreds of matches
_SMALL_INPUT = 300  # spectra or reads times decoys per target
# The next two are measured in the work of `search`.
_CHEAP_WORK = 15_000_000_000  # spectra times decoy residues: a second or two
_MOST_DECOY_RESIDUES = 150_000_000
_MOST_CHEAP_DECOYS = 10
# With 50 decoys for each target, two PSMs can pass at 1%. More would often repeat a short peptide's decoys.
_MOST_WINDOW_DECOYS, _WINDOW_DECOY_RESIDUES = 50, 30_000_000
MOST_SPLICED_DECOYS, _SPLICED_DECOY_BASES = 10, 300_000_000


class DecoyCost(NamedTuple):
    """What decoys cost a job, and how many it will pay for."""

    per_residue: int  # the cost of searching one decoy residue, relative to `search`
    most_per_target: int
    for_small_input: int = 1  # decoys per target that a small input gets, however large the database is


SEARCH_COST = DecoyCost(per_residue=1, most_per_target=10)
# These two afford 2,000,000 decoy residues. With 100 decoys per target, a single match can pass at 1%.
READS_COST = DecoyCost(per_residue=75, most_per_target=100, for_small_input=3)
TOPDOWN_COST = DecoyCost(per_residue=75, most_per_target=100)


def choose_decoys_per_target(spectra: int, residues: int, cost: DecoyCost = SEARCH_COST) -> int:
    """Return the number of decoys per target for so many spectra (or reads) and target residues.

    Fewer spectra get more decoys, since with one decoy per target an FDR of 1% needs 100 matches. A small
    search also gets more, because they are cheap and steady the estimate, and a large database gets fewer.
    The choice depends on sizes alone, and never on a score.
    """
    spectra, work = max(spectra, 1), max(residues, 1) * cost.per_residue
    needed = -(-_QUERIES_FOR_ONE_DECOY // spectra)
    cheap = min(_CHEAP_WORK // (spectra * work), _MOST_CHEAP_DECOYS)
    affordable = max(_MOST_DECOY_RESIDUES // work, min(_SMALL_INPUT // spectra, cost.for_small_input))
    return max(min(max(needed, cheap), affordable, cost.most_per_target), 1)


def decoys_for_splicing(bases: int) -> int:
    """Return the decoys per target that the search for introns affords in a genome of this size."""
    return min(_SPLICED_DECOY_BASES // max(bases, 1), MOST_SPLICED_DECOYS)


def decoys_for_windows(residues: int) -> int:
    """Return the decoys per target that windows around variants or junctions afford. They have few PSMs."""
    return min(_WINDOW_DECOY_RESIDUES // residues, _MOST_WINDOW_DECOYS) if residues else 0
