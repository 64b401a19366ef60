"""Finds a sample's isobaric tag and the state of its Cys, where the data contradict the default."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpusearch.chemistry.masses import PROTON, RESIDUE_MASS, UNITS_PER_DA, WATER, code_of
from gpusearch.chemistry.modifications import Modification, parse_modification, parse_modifications
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.scoring.acquisition import Acquisition
from gpusearch.tiers.calibration_pass import best_guess
from gpusearch.tiers.peptidoforms import PeptideSpace
from gpusearch.tiers.ranking import rank_within
from gpusearch.tiers.trial_search import Trial, TrialSearch

Modifications = tuple[Modification, ...]

ALKYLATIONS = (
    "C:Carbamidomethyl", "C:Carboxymethyl", "C:Methylthio", "C:Propionamide", "C:Nethylmaleimide",
    "C:Pyridylethyl",
)  # fmt: skip
_USUAL_TAGS = ("TMT6plex", "TMTpro", "iTRAQ4plex")

_STRONG_PEAKS = 30
_MARKER_TOLERANCE_DA = {True: 0.04, False: 0.4}  # at high and at low resolution
# Without a tag, at most a tenth of a run's spectra had one of its markers; with TMT, four tenths had y1.
_LEAST_MARKED_SHARE = 0.15
_NEXT_TO_NOTHING = 0.01
_LEAST_CYS_SHARE = 0.02  # of the identified precursors; an alkylated sample has several times as many
_LEAST_LYS_SHARE = 0.1  # with fewer, the tag may be on the N terminus alone
_FEWEST_PSMS, _FEWEST_WITH_CYS, _CLEAR_CYS_RATIO = 5, 4, 3


def find_tag(
    search: TrialSearch, trial: Trial, known: Acquisition, space_with: Callable[[Modifications], PeptideSpace]
) -> Modifications:
    """Return the tag, on Lys and the N terminus, that identifies clearly more than the trial did, if any.

    `space_with` returns the peptides of the search with such a tag.
    """
    if trial.has_good_yield or len(trial.sample.distinct) < _FEWEST_PSMS:
        return ()
    assert trial.acquisition.fragment_tol
    high_resolution = trial.acquisition.fragment_tol.is_high_resolution
    tags = _marked_tags(trial, high_resolution)
    is_lost = trial.tally.fewest_true < max(_FEWEST_PSMS, _NEXT_TO_NOTHING * len(trial.sample.distinct))
    if not tags and is_lost:  # the markers may lie below the scan range
        tags, known = list(_USUAL_TAGS), trial.acquisition

    def better(best: tuple[Modifications, Trial], tag: Modifications) -> tuple[Modifications, Trial]:
        try:
            space = space_with(tag)
        except InputError:  # the search has no room for another terminal modification
            return best
        tagged, _ = best_guess(replace(search, space=space), trial.sample, known, high_resolution)
        return (tag, tagged) if tagged.tally.clearly_beats(best[1].tally) else best

    best: tuple[Modifications, Trial] = (), trial
    for name in tags:
        best = better(best, parse_modifications([f"K:{name}", f"nterm:{name}"]))
    tag, tagged = best
    if tag and np.mean(_count_of("K", tagged) > 0) < _LEAST_LYS_SHARE:
        tag, _ = better(best, tag[1:])
    return tag


def lacks_cysteine(trial: Trial) -> bool:
    """Whether so few PSMs hold Cys that its state may not be the one assumed."""
    # Carboxymethyl passes for carbamidomethyl with an isotope error.
    as_assumed = np.count_nonzero(_count_of("C", trial)[trial.targets.isotope_error == 0])
    return bool(trial.tally.targets >= _FEWEST_PSMS and as_assumed < _LEAST_CYS_SHARE * trial.tally.targets)


def find_cysteine_state(search: TrialSearch, earlier: Trial) -> Modifications | None:
    """Return the modification that Cys clearly has, nothing if it is clearly free, and None if in doubt.

    The search has no fixed modification of Cys, and ALKYLATIONS as its variable ones.
    """
    trial = search.run(earlier.sample, earlier.acquisition)
    states: Counter[Modifications] = Counter()
    for cysteines, marks in zip(_count_of("C", trial), trial.targets.peptidoforms.marks, strict=True):
        placed = [mod for _, mod in search.space.placed(int(marks)) if not mod.terminus]
        if cysteines and len(placed) in (0, cysteines) and len(set(placed)) < 2:
            states[tuple(placed[:1])] += 1
    (best, most), (_, runner_up) = [*states.most_common(2), ((), 0), ((), 0)][:2]
    fewest = max(_FEWEST_WITH_CYS, _LEAST_CYS_SHARE * trial.tally.targets, _CLEAR_CYS_RATIO * runner_up)
    return best if most >= fewest else None


def _count_of(residue: str, trial: Trial) -> Array:
    """Return how often each of the trial's peptides holds the residue."""
    return np.asarray(np.sum(trial.targets.peptidoforms.pairs.codes == code_of(residue), axis=1))


def _marked_tags(trial: Trial, high_resolution: bool) -> list[str]:
    """Return the tags whose reporter ions or y1 ion of Lys are among the strong peaks of many spectra."""
    peaks = trial.sample.spectra.take(trial.sample.distinct).peaks
    count = len(peaks.offsets) - 1
    spectrum = np.repeat(np.arange(count), np.diff(peaks.offsets))
    is_strong = rank_within(spectrum) < _STRONG_PEAKS
    mz, spectrum = (
        peaks.mz[np.lexsort((-peaks.height, spectrum))][is_strong] / UNITS_PER_DA,
        spectrum[is_strong],
    )

    def share_with(markers_mz: Array, fewest: int) -> float:
        is_marker = (np.abs(mz[:, None] - markers_mz) < _MARKER_TOLERANCE_DA[high_resolution]).any(axis=1)
        return float(np.mean(np.bincount(spectrum[is_marker], minlength=count) >= fewest))

    def share_with_reporters(name: str) -> float:
        reporters = reporter_set([parse_modification(f"K:{name}")])
        assert reporters
        # Immonium ions and the like fall on a channel or two.
        return share_with(np.array(list(reporters.mz.values())), 3)

    def share_with_y1(name: str) -> float:
        return share_with(
            np.array([RESIDUE_MASS["K"] + parse_modification(f"K:{name}").mass_da + WATER + PROTON]), 1
        )

    # TMTpro and 8-plex iTRAQ differ by 0.002 Da, so only their reporters tell them apart.
    is_itraq = share_with_reporters("iTRAQ8plex") > max(share_with_reporters("TMTpro"), _LEAST_MARKED_SHARE)
    names = ["iTRAQ8plex" if name == "TMTpro" and is_itraq else name for name in _USUAL_TAGS]
    marked = [
        name for name in names if max(share_with_reporters(name), share_with_y1(name)) >= _LEAST_MARKED_SHARE
    ]
    return sorted(marked, key=share_with_y1, reverse=True)
