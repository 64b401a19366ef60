"""Re-fits the mass errors and the intensity model on a run's own confident PSMs."""

from dataclasses import replace

import numpy as np

from gpusearch.backends.arrays import Forest
from gpusearch.chemistry.masses import UNITS_PER_DA
from gpusearch.compiled import Array
from gpusearch.scoring.boosting import LEAF_UNITS_PER_NAT, fit_leaves, leaves_of, to_leaves
from gpusearch.scoring.examples import Examples
from gpusearch.scoring.instrument import Bias, Errors, Instrument
from gpusearch.scoring.model import Model

FEWEST_FOR_ERRORS = 10
FEWEST_FOR_A_FILE = 12
FEWEST_FOR_MODEL = 24
FOLDS = 3

_STRONG_RANK = 60
_MAD_TO_SD = 1.4826
_NINE_TENTHS_IN_SD = 2.015  # the share 0.9 of the Student's t that prices the errors lies within this
_LEAST_PRECURSOR_SD_PPM = 1.5


def refit_errors(
    examples: Examples, model: Model, files: Array, precursor_ppm: Array, isotope: Array
) -> Instrument:
    """Return the examples' instrument with the errors measured. Any bias that it has is refined."""
    instrument = examples.instrument
    example, mz, error = _fragment_errors(examples, model)
    pooled = Bias(float(np.median(precursor_ppm)), *_fit_line(mz, error))
    bias: dict[str | None, Bias] = {None: pooled}
    for file in dict.fromkeys(files):
        mine = files == file
        if FEWEST_FOR_A_FILE <= mine.sum() < len(files):
            bias[file] = Bias(
                float(np.median(precursor_ppm[mine])),
                *_fit_line(mz[mine[example]], error[mine[example]]),
            )
    offsets = replace(instrument, bias=bias).bias_of(files)
    for file, corrected in instrument.bias.items():
        precursor, da, ppm = bias.get(file, pooled)
        bias[file] = Bias(precursor, da + corrected.fragment_da, ppm + corrected.fragment_ppm)
    residual = error - offsets[example, 1] - offsets[example, 2] * mz / 1e6
    # Few PSMs understate the spread, and it is wider in the weak spectra, for which it matters most.
    caution = 1.15 + 3 / np.sqrt(len(files))
    precursor_sd = max(_MAD_TO_SD * np.median(np.abs(precursor_ppm - offsets[:, 0])), _LEAST_PRECURSOR_SD_PPM)
    assumed = np.resize(instrument.isotope_odds, instrument.max_isotope + 1)
    isotopes = np.bincount(isotope, minlength=len(assumed)) + 8 * assumed
    return replace(
        instrument,
        bias=bias,
        precursor_errors=Errors(0.0, float(precursor_sd * caution)),
        fragment_errors=_fit_spread(mz, residual),
        isotope_odds=tuple((isotopes / isotopes.max()).tolist()),
    )


def refit_peaks(examples: Examples, model: Model, folds: Array) -> tuple[Forest, ...]:
    """Return a peak forest for each fold, with its leaves moved towards the examples of the other folds."""
    forest = model.forests["peaks"]
    features, labels, example = examples.peak_rows(model.ions)
    leaves = [leaves_of(forest, tree, features) for tree in range(len(forest.leaves))]
    logits = np.zeros((len(labels), len(model.ions)), np.int32)
    for values, leaf in zip(forest.leaves, leaves, strict=True):
        logits += values.take(leaf, axis=0)
    odds = np.column_stack([np.ones(len(labels)), np.exp(logits / LEAF_UNITS_PER_NAT)])
    start = odds / odds.sum(axis=1, keepdims=True)
    refitted = []
    for fold in range(FOLDS):
        is_training = folds[example] != fold
        chances, known = start[is_training], labels[is_training]
        size = forest.leaves.shape[1]
        steps = np.array(
            [fit_leaves(leaf[is_training], size, known, chances, rate=0.3, prior=8.0) for leaf in leaves]
        )
        moved = forest.leaves / LEAF_UNITS_PER_NAT + steps[..., 1:] - steps[..., :1]
        refitted.append(forest._replace(leaves=to_leaves(moved)))
    return tuple(refitted)


def _fragment_errors(examples: Examples, model: Model) -> tuple[Array, Array, Array]:
    """Return the example, m/z and error in Da of each strong peak that is of the two main ion series."""
    example, peak, error = map(np.concatenate, zip(*map(examples.nearest_peaks, model.ions[:2]), strict=True))
    mz, error_da = examples.peaks.mz[example, peak] / UNITS_PER_DA, error / UNITS_PER_DA
    usable = (
        (np.abs(error_da) <= examples.instrument.fragment_tol.da_at(mz))
        & (examples.peaks.rank[example, peak] < _STRONG_RANK)
        & (examples.peaks.charge[example, peak] < 2)
    )
    return example[usable], mz[usable], error_da[usable]


def _fit_line(mz: Array, values: Array) -> tuple[float, float]:
    """Fit Tukey's resistant line through the lightest and heaviest thirds, and return it as Da and ppm."""
    if len(mz) < 3:
        return 0.0, 0.0
    light, heavy = mz <= np.quantile(mz, 1 / 3), mz >= np.quantile(mz, 2 / 3)
    span = max(np.median(mz[heavy]) - np.median(mz[light]), 100.0)
    slope = (np.median(values[heavy]) - np.median(values[light])) / span
    return float(np.median(values - slope * mz)), float(slope * 1e6)


def _fit_spread(mz: Array, residual: Array) -> Errors:
    """Fit the spread to the median error, and widen it until the assumed tails hold the measured ones.

    At high resolution, weak peaks err several times as much as the strong ones that set the median.
    """
    spread = _MAD_TO_SD * np.abs(residual)
    typical = max(float(np.median(spread)), 5e-4)
    da = float(np.clip(_fit_line(mz, spread)[0], 0.3 * typical, typical))
    core = Errors(da, (typical - da) / float(np.median(mz)) * 1e6)
    widening = max(float(np.quantile(np.abs(residual) / core.sd_at(mz), 0.9)) / _NINE_TENTHS_IN_SD, 1.0)
    return Errors(core.da * widening, core.ppm * widening)
