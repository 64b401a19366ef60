"""The precursors of each spectrum: the one that its file gives, and the envelopes in its isolation window."""

from dataclasses import dataclass, replace

import numpy as np

from gpusearch.chemistry.masses import ISOTOPE_STEP, PROTON
from gpusearch.compiled import Array
from gpusearch.psms.columns import column
from gpusearch.psms.schema import PrecursorEvidence
from gpusearch.scoring.precursors import possible_charges
from gpusearch.spectra.stored import PrecursorKind, StoredSpectra
from gpusearch.tiers.context import Candidates
from gpusearch.tiers.ranking import best_of_each, rank_within

HIGHEST_SELECTED_ISOTOPE = 4

_SAME_PEAK_PPM = 15.0
_WIDE_WINDOW_MZ = 3.0
_WINDOW_CHARGES = (2, 3)
_ENVELOPE_COLUMNS = ("envelope_charge", "envelope_fit", "envelope_share")


@dataclass(frozen=True, eq=False, kw_only=True)
class Precursors(PrecursorEvidence):
    """Sorted by spectrum. The file's own precursor comes first, then the envelopes, then the whole window."""

    spectrum: Array = column(np.int64, "The spectrum's row in its batch.")
    precursor: Array = column(np.int16, "Its number within the spectrum, as in the PSM table.")
    kind: Array = column(np.int8, "Its PrecursorKind.")
    charges: Array = column(object, "A tuple of the charges to try.")
    envelope_charge: Array = column(np.int8, "The charge of its envelope, or 0 if it has none.")
    window_has_envelopes: Array = column(np.bool_, "Whether MS1 shows any envelope in the isolation window.")
    is_selected_ion: Array = column(
        np.bool_, "Whether it is the file's own precursor, or an envelope that holds the peak at that m/z."
    )
    is_main: Array = column(np.bool_, "Whether it is the likeliest account of the ion that was aimed at.")

    def has_envelope(self, found: Candidates) -> Array:
        """Whether the MS1 scans show each candidate's own envelope. Its `row` is an index into this table."""
        return np.asarray((self.envelope_charge[found.row] == found.charge) & (found.isotope_error == 0))

    def evidence(self, found: Candidates) -> PrecursorEvidence:
        """Describe each candidate's precursor. One from a whole window has none, and gets its own m/z."""
        is_measured, has_envelope = (
            self.kind[found.row] != PrecursorKind.WHOLE_WINDOW,
            self.has_envelope(found),
        )
        own_mz = found.peptide_mass / found.charge + PROTON
        return PrecursorEvidence(
            precursor_mz=np.where(is_measured, self.precursor_mz[found.row], own_mz),
            envelope_fit=self.envelope_fit[found.row] * has_envelope,
            envelope_share=self.envelope_share[found.row] * has_envelope,
        )

    def as_spectra(self, spectra: StoredSpectra) -> StoredSpectra:
        """Return a copy of the spectrum for each precursor, with that precursor's m/z and charges."""
        return replace(
            spectra.take(self.spectrum, with_envelopes=False),
            precursor_mz=self.precursor_mz,
            charges=self.charges,
            precursor_kind=self.kind,
        )


def list_precursors(spectra: StoredSpectra, coisolated: bool, every_window: bool = False) -> Precursors:
    """Without `coisolated`, only the envelopes that may correct the file's own precursor are listed.

    With it, a DIA window is also searched as a whole, for peptides too weak to show in MS1. `every_window`
    does so for all windows that have MS1 scans, which about doubles the time of the exact tier.
    """
    envelopes = _of_envelopes(spectra)
    if not coisolated:
        envelopes = envelopes.take(envelopes.is_selected_ion | envelopes.is_main)
    as_read, is_the_same = _as_read(spectra, envelopes, is_fallback=coisolated)
    parts = [as_read, envelopes.take(~is_the_same)]
    if coisolated:
        is_wanted = np.isfinite(spectra.window_mz[:, 0]) if every_window else is_data_independent(spectra)
        parts.append(_whole_windows(spectra, np.flatnonzero(is_wanted)))
    listed = Precursors.concatenate(parts)
    return listed.take(np.argsort(listed.spectrum, kind="stable"))


def _as_read(spectra: StoredSpectra, envelopes: Precursors, is_fallback: bool) -> tuple[Precursors, Array]:
    """Return the files' own precursors, and which envelopes are the same ions and need no search.

    With `is_fallback`, a precursor without one certain charge is left out where MS1 offers a better one.
    """
    count, owner = len(spectra), envelopes.spectrum
    has_selected = np.bincount(owner, envelopes.is_selected_ion, count) > 0
    has_one_charge = np.fromiter(map(len, spectra.charges), np.int64, count) == 1
    is_replaced = is_data_independent(spectra) | (has_selected & ~has_one_charge)
    own = np.flatnonzero(~(is_replaced & is_fallback))
    isotope = isotopes_apart(envelopes.precursor_mz, spectra.precursor_mz[owner], envelopes.envelope_charge)
    same = np.flatnonzero(envelopes.is_selected_ion & (isotope == 0) & has_one_charge[owner])
    same = same[np.unique(owner[same], return_index=True)[1]]

    def of_own_envelope(values: Array) -> Array:
        by_spectrum = np.zeros(count, values.dtype)
        by_spectrum[owner[same]] = values[same]
        return by_spectrum[own]

    as_read = Precursors.of(
        spectrum=own,
        precursor=0,
        kind=PrecursorKind.AS_READ,
        precursor_mz=spectra.precursor_mz[own],
        charges=np.fromiter(possible_charges(spectra, own), object, len(own)),
        window_has_envelopes=np.diff(spectra.envelopes.offsets)[own] > 0,
        is_selected_ion=True,
        is_main=of_own_envelope(envelopes.is_main) | ~has_selected[own],
        **{name: of_own_envelope(getattr(envelopes, name)) for name in _ENVELOPE_COLUMNS},
    )
    return as_read, np.isin(np.arange(len(envelopes)), same)


def _whole_windows(spectra: StoredSpectra, rows: Array) -> Precursors:
    envelope_count = np.diff(spectra.envelopes.offsets)[rows]
    return Precursors.of(
        spectrum=rows,
        precursor=1 + envelope_count,
        kind=PrecursorKind.WHOLE_WINDOW,
        precursor_mz=spectra.window_mz[rows].mean(axis=1),
        charges=np.fromiter([_WINDOW_CHARGES] * len(rows), object, len(rows)),
        window_has_envelopes=envelope_count > 0,
        is_selected_ion=False,
        is_main=False,
        **dict.fromkeys(_ENVELOPE_COLUMNS, 0),
    )


def is_data_independent(spectra: StoredSpectra) -> Array:
    """Whether each spectrum has MS1 scans and a wide window that, having no charge, was aimed at no ion."""
    has_no_charge = np.fromiter(map(len, spectra.charges), np.int64, len(spectra)) == 0
    return np.asarray(has_no_charge & (np.diff(spectra.window_mz, axis=1)[:, 0] >= _WIDE_WINDOW_MZ))


def isotopes_apart(monoisotopic_mz: Array, mz: Array, charge: Array) -> Array:
    """Return which isotope of each ion lies at `mz`: 0 for the monoisotopic peak, and NaN if none does."""
    isotope = np.rint((mz - monoisotopic_mz) * charge / ISOTOPE_STEP)
    error_mz = mz - monoisotopic_mz - isotope * ISOTOPE_STEP / charge
    return np.where(np.abs(error_mz) <= _SAME_PEAK_PPM * 1e-6 * mz, isotope, np.nan)


def _of_envelopes(spectra: StoredSpectra) -> Precursors:
    found, owner = spectra.envelopes, spectra.envelopes.spectrum
    charges, is_dia = found.charge.tolist(), is_data_independent(spectra)[owner]
    stated = zip(charges, spectra.charges[owner], strict=True)
    fits_charge = np.array([not listed or z in listed for z, listed in stated], np.bool_)
    isotope = isotopes_apart(found.mz, spectra.precursor_mz[owner], found.charge)
    is_selected = fits_charge & (isotope >= 0) & (isotope <= HIGHEST_SELECTED_ISOTOPE) & ~is_dia
    eligible = np.flatnonzero(is_selected | is_dia)
    return Precursors.of(
        spectrum=owner,
        precursor=1 + rank_within(owner),
        kind=PrecursorKind.ENVELOPE,
        precursor_mz=found.mz,
        charges=np.fromiter(((z,) for z in charges), object, len(charges)),
        window_has_envelopes=True,
        envelope_charge=found.charge,
        envelope_fit=found.fit,
        envelope_share=found.share,
        is_selected_ion=is_selected,
        is_main=np.isin(
            np.arange(len(found)), eligible[best_of_each(owner[eligible], found.priority[eligible])]
        ),
    )
