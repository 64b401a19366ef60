"""What a precursor may have been: its charges, and the peptide masses that each allows."""

import numpy as np

from gpusearch.backends.arrays import Queries, Windows
from gpusearch.chemistry.masses import ISOTOPE_STEP, NOMINAL_STEP, PROTON, UNITS_PER_DA, WATER, to_units
from gpusearch.compiled import Array
from gpusearch.scoring.instrument import Instrument, falloff_nats, sharpness, to_points
from gpusearch.spectra.preprocess import HIGHEST_MZ
from gpusearch.spectra.stored import PrecursorKind, StoredSpectra

LIGHTEST_DA, HEAVIEST_DA = 200.0, HIGHEST_MZ - 100.0

_SINGLY_CHARGED_SHARE = 0.9
_STRAY_NATS = 4.5  # a few precursors are misread, and may lie anywhere within the tolerance


def possible_charges(spectra: StoredSpectra, rows: Array) -> list[tuple[int, ...]]:
    """Return the charges that each spectrum's file gives, or else those that its peaks suggest."""
    return [spectra.charges[row] or _likely_charges(spectra, row) for row in rows.tolist()]


def list_queries(spectra: StoredSpectra, rows: Array) -> Queries:
    """Return a query for each charge of each row whose mass is in range. `spectrum` indexes `rows`."""
    charges = possible_charges(spectra, rows)
    spectrum = np.repeat(np.arange(len(rows), dtype=np.int32), [len(listed) for listed in charges])
    charge = np.fromiter((z for listed in charges for z in listed), np.int32, len(spectrum))
    mass_da = (spectra.precursor_mz[rows][spectrum] - PROTON) * charge - WATER
    in_range = (mass_da > LIGHTEST_DA) & (mass_da < HEAVIEST_DA) & (charge > 0)
    return Queries(spectrum[in_range], charge[in_range], to_units(mass_da[in_range]))


def list_windows(
    queries: Queries, instrument: Instrument, bias_ppm: Array, kind: Array, window_width_mz: Array
) -> Windows:
    """Return a window for each isotope error or, if the tolerance is too wide for that, for each Da.

    The last three arguments have a value for each query. `kind` is its PrecursorKind.
    """
    measured = queries.mass / UNITS_PER_DA
    whole = measured + WATER
    is_anywhere = kind == PrecursorKind.WHOLE_WINDOW
    reach = np.where(is_anywhere, window_width_mz / 2 * queries.charge, instrument.precursor_tol.da_at(whole))
    is_wide = instrument.is_wide_at(whole) | is_anywhere
    lowest_da = np.maximum(np.rint((measured - reach) / NOMINAL_STEP), 1)
    counts = np.where(
        is_wide,
        np.rint((measured + reach) / NOMINAL_STEP) - lowest_da + 1,
        1 + instrument.max_isotope * (kind == PrecursorKind.AS_READ),
    )
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    query = np.repeat(np.arange(len(measured)), np.diff(offsets))
    nth = np.arange(len(query)) - offsets[query]
    isotope = np.where(is_wide[query], 0, nth)
    middle = measured[query] - isotope * ISOTOPE_STEP
    low, high = to_units(middle - reach[query]), to_units(middle + reach[query])
    nominal = lowest_da[query] + nth
    low = np.where(is_wide[query], np.maximum(low, to_units((nominal - 0.5) * NOMINAL_STEP)), low)
    high = np.where(is_wide[query], np.minimum(high, to_units((nominal + 0.5) * NOMINAL_STEP) - 1), high)
    sd = instrument.precursor_errors.sd_at(whole / queries.charge) * queries.charge
    odds = np.array(instrument.isotope_odds)
    return Windows(
        offsets,
        low,
        np.maximum(high, low),
        centre=to_units(middle - (bias_ppm * whole / 1e6)[query]),
        sharpness=(sharpness(sd) * ~is_anywhere)[query],
        prior=to_points(np.log(odds / odds.max()))[np.minimum(isotope, len(odds) - 1)],
        falloff=to_points(np.minimum(falloff_nats(), _STRAY_NATS)),
    )


def window_queries(windows: Windows) -> Array:
    return np.repeat(np.arange(len(windows.offsets) - 1, dtype=np.int32), np.diff(windows.offsets))


def window_points(windows: Windows, window: Array, mass: Array) -> Array:
    """Return the log prior of these peptide masses in these windows, as the kernels price it."""
    steps = np.abs(mass.astype(np.int64) - windows.centre[window]) * windows.sharpness[window] >> 16
    return np.asarray(windows.prior[window] - windows.falloff[np.minimum(steps, len(windows.falloff) - 1)])


def nearest_window(windows: Windows, query: Array, mass: Array) -> Array:
    """Return the window of each query that holds the mass, or misses it by least."""
    first, last = windows.offsets[query], windows.offsets[query + 1] - 1
    nearest, least = first.copy(), np.full(len(query), np.inf)
    for nth in range(int((last - first).max(initial=-1)) + 1):
        window = np.minimum(first + nth, last)
        outside = np.maximum(windows.low[window] - mass, mass - windows.high[window])
        nearest, least = np.where(outside < least, window, nearest), np.minimum(outside, least)
    return nearest


def _likely_charges(spectra: StoredSpectra, row: int) -> tuple[int, ...]:
    mz, intensity = spectra.peaks.spectrum(row)
    below = intensity[mz < spectra.precursor_mz[row] + 5].sum()
    # A singly charged precursor has no heavier fragment; one of charge 4 or more has few light ones.
    return (1, 2, 3) if below >= _SINGLY_CHARGED_SHARE * intensity.sum() else (2, 3, 4)
