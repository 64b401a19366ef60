"""Signs, in the results, that a setting was wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import encode
from gpusearch.chemistry.modifications import Modification
from gpusearch.jobs.search_settings import SearchSettings
from gpusearch.results.result_table import ResultTable
from gpusearch.spectra.store import SpectrumStore

_FEWEST_MATCHES = 20
_DIA_WIDTH_MZ = 8.0
_USUAL_CYS_SHARE = 0.04  # of tryptic peptides, at the very least, even in bacteria
_ENZYMES_BY_LAST_RESIDUE = {"KR": "trypsin", "DE": "glu-c", "FLWY": "chymotrypsin"}


def signs_of_wrong_settings(
    table: ResultTable, spectra: SpectrumStore, settings: SearchSettings
) -> Iterator[str]:
    accepted = table.frame(["peptide", "mass_shift", "next_residue"], table.accepted)
    if not spectra.has_ms1 and np.mean(spectra.isolation_width > _DIA_WIDTH_MZ) > 0.5:
        yield (
            f"isolation windows are about {np.nanmedian(spectra.isolation_width):.0f} m/z wide, as in DIA; "
            "without high-resolution MS1 scans, only their centres are searched, which misses most peptides"
        )
    tolerance, in_ion_trap = settings.fragment_tol, int(spectra.is_ion_trap.sum())
    if tolerance and tolerance.is_high_resolution and in_ion_trap:
        yield (
            f"{in_ion_trap:,} of {len(spectra):,} spectra are from an ion trap, for which {tolerance} is too "
            "narrow; without --fragment-tol, each kind of spectra gets a tolerance of its own"
        )
    if len(accepted) < 0.01 * len(spectra) and len(spectra) >= _FEWEST_MATCHES:
        deeper = "; --depth homology shows what differs" * (settings.depth != "homology")
        tolerances = "the tolerances" + " (leave out --precursor-tol if the m/z may be off)" * bool(
            settings.precursor_tol
        )
        yield (
            f"next to nothing was found ({len(accepted)} of {len(spectra):,} spectra); check the species, "
            f"--enzyme, labels such as TMT in --fixed-mod, and {tolerances}{deeper}"
        )
    if len(accepted) >= _FEWEST_MATCHES:
        yield from _shared_shift(accepted)
        yield from _cysteine(accepted, settings.fixed_mods)
        yield from _other_enzyme(accepted, settings)


def _shared_shift(accepted: pd.DataFrame) -> Iterator[str]:
    shifts = accepted["mass_shift"].to_numpy(np.float64)
    nominal, counts = np.unique(np.rint(shifts[np.abs(shifts) > 0.5]), return_counts=True)
    if counts.max(initial=0) > 0.3 * len(accepted):
        mass_da = float(np.median(shifts[np.rint(shifts) == nominal[counts.argmax()]]))
        names = [f" ({entry.name}?)" for entry in unimod.near(mass_da, 0.005) if entry.kind != "substitution"]
        yield (
            f"{counts.max() / len(accepted):.0%} of the matches share a shift of {mass_da:+.4f} Da"
            f"{''.join(names[:1])}; name it with --fixed-mod or --variable-mod"
        )


def _cysteine(accepted: pd.DataFrame, fixed: tuple[Modification, ...]) -> Iterator[str]:
    assumed_da = sum(mod.mass_da for mod in fixed if mod.residues == "C" and not mod.terminus)
    cysteines = accepted["peptide"].str.count("C").to_numpy()
    shifts = accepted["mass_shift"].to_numpy(np.float64)
    # A shift that the peptides without Cys have too, as from a tag or wrong precursors, is not one of Cys.
    without_cys = shifts[cysteines == 0]
    usual_shift = float(np.quantile(without_cys, 0.5, method="lower")) if len(without_cys) else 0.0
    other_da, advice = (0.0, "--fixed-mod none") if assumed_da else (57.021464, "--fixed-mod C+57.021464")
    others = [mod for mod in fixed if mod.residues != "C" or mod.terminus]
    if others:
        advice = "leaving it out of --fixed-mod" if assumed_da else f"adding {advice}"
    on_cys = cysteines * (other_da - assumed_da)
    is_otherwise = (np.abs(shifts - on_cys) < 0.5) | (np.abs(shifts - usual_shift - on_cys) < 0.5)
    otherwise = np.sum((cysteines > 0) & is_otherwise)
    is_shared = np.isin(np.rint(shifts), np.rint([0.0, *without_cys]))
    as_assumed = np.sum((cysteines > 0) & is_shared & ~is_otherwise)
    is_absent = as_assumed < _USUAL_CYS_SHARE * len(accepted) / 8 and len(accepted) >= 150
    if (otherwise >= 3 and otherwise > as_assumed) or (is_absent and assumed_da):
        verdict = "not alkylated as assumed" if assumed_da else "alkylated"
        yield f"Cys seems {verdict}: {as_assumed} of {len(accepted):,} matches hold it as set; try {advice}"


def _other_enzyme(accepted: pd.DataFrame, settings: SearchSettings) -> Iterator[str]:
    """Only PSMs with nonenzymatic ends can show it: from the homology tier, or a semi-specific search."""
    inner = accepted[accepted["next_residue"] != "-"]
    if not settings.enzyme.rule or len(inner) < _FEWEST_MATCHES:
        return
    last, following = (encode("".join(inner[name].str[-1].tolist())) for name in ("peptide", "next_residue"))
    expected = settings.enzyme.bonds[last, following].mean()
    if settings.enzyme.bonds.any() and expected < 0.5:
        shares = {
            name: inner["peptide"].str[-1].isin(list(ends)).mean()
            for ends, name in _ENZYMES_BY_LAST_RESIDUE.items()
        }
        likeliest = max(shares, key=lambda name: shares[name])
        yield (
            f"only {expected:.0%} of the matches end where {settings.enzyme.name} cuts; "
            f"try --enzyme {likeliest if shares[likeliest] > 0.6 else 'none'}"
        )
