"""Tells the ETD spectra from those of collisions, in files that hold both and do not say which is which."""

import math

import numpy as np

from gpusearch.compiled import Array
from gpusearch.scoring.acquisition import Acquisition, usual_collisions
from gpusearch.scoring.scorer import Scorer
from gpusearch.spectra.stored import SpectrumSource, sample_by_content
from gpusearch.tiers.cascade import in_batches
from gpusearch.tiers.trial_search import Sample, Trial, TrialSearch

_SCREENED_SPECTRA = 500
# Of the good ETD spectra of an ion trap, one in four fits ETD this much better; of other spectra, one in 300.
_TELLING_NATS = 7.0
_FEWEST_TELLING, _LEAST_TELLING_SHARE = 3, 0.01
_FEWEST_PSMS, _LEAST_PSM_SHARE = 5, 0.02
_ETD_LEAD_NATS = 3.0  # the model of ETD, being less specific, fits poor spectra of any kind this much better
_BYTES_PER_SPECTRUM = 32_000


def split_by_fragmentation(
    search: TrialSearch, trial: Trial, spectra: SpectrumSource, rows: Array, decoys_per_target: int
) -> list[tuple[Acquisition, Array]]:
    """Return the settings and the rows of each fragmentation, or nothing if all have that of the trial.

    Each spectrum goes to the fragmentation that explains it better. The database helps to decide, with all
    the decoys that the search will have, so that the choice favours false targets no more than decoys.
    """
    first = trial.acquisition
    assert first.fragment_tol
    collisions = usual_collisions(first.fragment_tol.is_high_resolution)
    is_etd_first = first.fragmentation == "etd"
    second = first._replace(fragmentation=collisions if is_etd_first else "etd")
    scorers = trial.scorer, search.scorer(second, trial.scorer.instrument.bias)
    is_worth_a_trial = is_etd_first or _some_fit_better(search, trial, scorers[1])
    if not (is_worth_a_trial and _explains_some_better(search, trial, second)):
        return []
    is_second, margin_nats = [], -_ETD_LEAD_NATS if is_etd_first else _ETD_LEAD_NATS
    for batch in in_batches(rows, search.runner.memory_bytes // _BYTES_PER_SPECTRUM):
        sample = Sample.of(spectra, batch)
        fits = [_fit_nats(search, sample, scorer, decoys_per_target, len(batch)) for scorer in scorers]
        is_second.append(fits[1] > fits[0] + margin_nats)
    is_moved = np.concatenate(is_second)
    return [(how, some) for how, some in ((first, rows[~is_moved]), (second, rows[is_moved])) if len(some)]


def _some_fit_better(search: TrialSearch, trial: Trial, other: Scorer) -> bool:
    """A screen of the unidentified spectra, which saves most searches a pass over the database."""
    sample = trial.sample
    rows = sample.distinct[~np.isin(sample.number[sample.distinct], sample.number[trial.confident.rows])]
    rows = rows[sample_by_content(sample.content_key[rows], _SCREENED_SPECTRA)]
    if len(rows) < _FEWEST_PSMS:
        return False
    own_log_z, other_log_z = (
        scorer.score_spectra(search.runner.backend, sample.spectra, rows).log_z
        for scorer in (trial.scorer, other)
    )
    telling = np.sum(other_log_z > own_log_z + _TELLING_NATS)
    return bool(telling >= max(_FEWEST_TELLING, _LEAST_TELLING_SHARE * len(rows)))


def _explains_some_better(search: TrialSearch, trial: Trial, other: Acquisition) -> bool:
    """Both models know y ions, so a spectrum may be identified with either. Its ions score more with one."""
    own, number = trial.confident, trial.sample.number
    own_nats = np.full(number.max() + 1, -np.inf)
    own_nats[number[own.rows]] = own.score + own.log_z
    psms = search.run(trial.sample, other).confident
    is_better = psms.score + psms.log_z > own_nats[number[psms.rows]] + _ETD_LEAD_NATS
    fewest = max(_FEWEST_PSMS, _LEAST_PSM_SHARE * trial.tally.targets)
    return psms.tally(psms.is_distinct & is_better).fewest_true >= fewest


def _fit_nats(
    search: TrialSearch, sample: Sample, scorer: Scorer, decoys_per_target: int, count: int
) -> Array:
    """Return for each spectrum the log odds that it is a peptide's, from the database or not."""
    psms, log_z = search.best_psms(sample, scorer, decoys_per_target)
    # A chance match scores about half the log of the database's size.
    log_z[psms.rows] += np.maximum(psms.score - math.log(search.runner.database.size) / 2, 0)
    fit = np.full(count, -np.inf)
    np.maximum.at(fit, sample.number, log_z)
    return fit
