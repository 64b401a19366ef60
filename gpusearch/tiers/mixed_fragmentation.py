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
# Good ETD spectra often fit the model of ETD this much better, and under 3% of the spectra of collisions do.
_TELLING_NATS = 7.0
_FEWEST_TELLING, _LEAST_TELLING_SHARE = 3, 0.01
_FEWEST_PSMS, _LEAST_PSM_SHARE = 5, 0.02
_ETD_LEAD_NATS = 3.0  # the model of ETD, being less specific, fits poor spectra of any kind this much better
_BYTES_PER_SPECTRUM = 32_000


def holds_both_fragmentations(search: TrialSearch, trial: Trial, rival: Trial | None) -> bool:
    """Whether the other fragmentation explains some spectra better. `rival` is its trial, if one was run."""
    if rival is None:
        if not _some_fit_better(search, trial):
            return False
        rival = search.run(trial.sample, _other_than(trial.acquisition))
    # Both models know y ions, so a spectrum may be identified with either. Its ions score more with one.
    own, other, number = trial.confident, rival.confident, trial.sample.number
    own_nats = np.full(number.max(initial=0) + 1, -np.inf)
    own_nats[number[own.rows]] = own.score + own.log_z
    is_better = other.score + other.log_z > own_nats[number[other.rows]] + _ETD_LEAD_NATS
    fewest = max(_FEWEST_PSMS, _LEAST_PSM_SHARE * trial.tally.targets)
    return other.tally(other.is_distinct & is_better).fewest_true >= fewest


def split_by_fragmentation(
    search: TrialSearch, trial: Trial, spectra: SpectrumSource, rows: Array, decoys_per_target: int
) -> list[tuple[Acquisition, Array]]:
    """Return the settings and the rows of each fragmentation. A spectrum goes to the one that fits it better.

    The database helps to decide, with all the decoys that the search will have, so that the choice favours
    false targets no more than decoys.
    """
    both = trial.acquisition, _other_than(trial.acquisition)
    collisions, etd = both[::-1] if trial.acquisition.fragmentation == "etd" else both
    scorers = [search.scorer(how, trial.scorer.instrument.bias) for how in (collisions, etd)]
    parts = []
    for batch in in_batches(rows, search.runner.memory_bytes // _BYTES_PER_SPECTRUM):
        sample = Sample.of(spectra, batch)
        fits = [_fit_nats(search, sample, scorer, decoys_per_target, len(batch)) for scorer in scorers]
        parts.append(fits[1] > fits[0] + _ETD_LEAD_NATS)
    is_etd = np.concatenate(parts)
    return [(how, some) for how, some in ((collisions, rows[~is_etd]), (etd, rows[is_etd])) if len(some)]


def _other_than(acquisition: Acquisition) -> Acquisition:
    assert acquisition.fragment_tol
    collisions = usual_collisions(acquisition.fragment_tol.is_high_resolution)
    return acquisition._replace(fragmentation=collisions if acquisition.fragmentation == "etd" else "etd")


def _some_fit_better(search: TrialSearch, trial: Trial) -> bool:
    """A screen of the unidentified spectra, which saves most searches a pass over the database."""
    sample = trial.sample
    rows = sample.distinct[~np.isin(sample.number[sample.distinct], sample.number[trial.confident.rows])]
    rows = rows[sample_by_content(sample.content_key[rows], _SCREENED_SPECTRA)]
    if len(rows) < _FEWEST_PSMS:
        return False
    own_log_z, other_log_z = (
        scorer.score_spectra(search.runner.backend, sample.spectra, rows).log_z
        for scorer in (
            trial.scorer,
            search.scorer(_other_than(trial.acquisition), trial.scorer.instrument.bias),
        )
    )
    telling = np.sum(other_log_z > own_log_z + _TELLING_NATS)
    return bool(telling >= max(_FEWEST_TELLING, _LEAST_TELLING_SHARE * len(rows)))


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
