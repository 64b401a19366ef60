"""Top-down search: identifies intact proteins, and localises their modifications."""

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.exclusion import net_of_fixed
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.errors import InputError
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.progress import stage
from gpusearch.proteoforms.proteins import TopdownDatabase
from gpusearch.proteoforms.query import TopdownTolerances
from gpusearch.proteoforms.read import DECONVOLVED, read_mass_spectra
from gpusearch.proteoforms.rules import DEFAULT_VARIABLE, ProteoformRules
from gpusearch.proteoforms.search import TopdownSearch
from gpusearch.proteoforms.spectrum import HEAVIEST_DA
from gpusearch.results.proteoforms import TopdownResults
from gpusearch.spectra.record import parse_fragmentation

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_WIDEST_TOLERANCE_DA = 2.0  # at 10 kDa


def topdown(
    spectra: Any,
    db: Paths,
    *,
    deconvolved: str | None = None,
    mass: float | None = None,
    precursor_tol: str = "10ppm",
    fragment_tol: str = "10ppm",
    fragmentation: str | None = None,
    fixed_mods: str | Iterable[str] = (),
    variable_mods: str | Iterable[str] = DEFAULT_VARIABLE,
    max_mods: int = 8,
    max_shift: float = 500.0,
    max_isotope: int = 3,
    fdr: float = 0.01,
    decoys: int | None = None,
    refit: bool = True,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> TopdownResults:
    """Identify the proteoform of each spectrum of an intact protein, and localise its modifications.

    Args:
        spectra: msalign files, or anything that `read_spectra` takes.
        db: One or more protein FASTA files. Decoys in them are left out.
        deconvolved: "neutral" or "mh" if the peaks are already neutral or singly protonated masses. With
            None, the peaks of every format but msalign are deconvolved.
        mass: The neutral monoisotopic mass in Da of every precursor. It overrides the files' values.
        precursor_tol: The precursor tolerance with its unit, at most 1000 ppm or 10 Da.
        fragment_tol: The fragment tolerance with its unit, at most 200 ppm or 2 Da.
        fragmentation: "hcd", "cid", "etd", "ecd" or "ethcd". None takes it from the files, or else scores
            all ion types.
        fixed_mods: Fixed modifications, such as "C+57.021464". There are none by default.
        variable_mods: Variable modifications, such as "K:Acetyl". They replace the default list, and
            "X+42.0106" allows a mass on any residue.
        max_mods: The total mass of a proteoform's variable modifications must be a sum of at most this many.
        max_shift: The largest unknown mass shift in Da, of which a proteoform may have one. 0 allows none.
        max_isotope: The largest isotope error of a precursor's mass, in either direction.
        fdr: The false discovery rate at which matches are accepted.
        decoys: The number of decoys per target. None chooses it from the sizes of the inputs. For up to 20
            proteins it chooses no decoys, and the q-values come from the scores alone.
        refit: Whether a search with decoys first corrects each file's systematic mass error.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.
        memory: The memory budget for batches of spectra and for placing modifications, such as "1GB".

    Returns:
        The results, whose `proteoforms` table has the accepted matches and whose `spectra` table has every
        spectrum. docs/topdown.md describes the columns.
    """
    _check("mass", mass, Real, 200, HEAVIEST_DA)
    _check("max_mods", max_mods, Integral, 0, 40)
    _check("max_shift", max_shift, Real, 0, 20_000)
    _check("max_isotope", max_isotope, Integral, 0, 10)
    _check("fdr", fdr, Real, 0, 1)
    _check("decoys", decoys, Integral, 1, 1000)
    deconvolved = deconvolved and str(deconvolved).lower()
    if deconvolved and deconvolved not in DECONVOLVED:
        raise InputError(f"deconvolved: {deconvolved!r} is not one of neutral, mh")
    if fragmentation and not parse_fragmentation(fragmentation):
        raise InputError(f"fragmentation: {fragmentation!r} is not one of hcd, cid, etd, ecd, ethcd")
    tolerances = TopdownTolerances(
        _tolerance(precursor_tol, "precursor_tol"), _tolerance(fragment_tol, "fragment_tol"), max_isotope
    )
    memory_bytes = parse_memory(memory)
    fixed, variable = parse_modifications(fixed_mods), parse_modifications(variable_mods)
    rules = ProteoformRules(fixed, net_of_fixed(variable, fixed), max_mods, max_shift, memory_bytes)
    opened = open_backend(backend, threads, memory_bytes)
    files = [os.fspath(file) for file in ([db] if isinstance(db, str | os.PathLike) else db or ())]
    if not files:
        raise InputError("db: name a protein FASTA file with --db")
    proteins = TopdownDatabase(files)

    overrides: dict[str, Any] = {"precursor_mass": float(mass), "monoisotopic": True} if mass else {}
    if fragmentation:
        overrides["fragmentation"] = parse_fragmentation(fragmentation)
    read = []
    with stage("Reading") as advance:
        for spectrum in read_mass_spectra(spectra, deconvolved):
            read.append(replace(spectrum, **overrides))
            advance(1)

    search = TopdownSearch(proteins, rules, tolerances, opened, mass_given=bool(mass))
    decoys_per_target = decoys or search.default_decoys_per_target(read)
    calibration = search.calibration(read) if refit and decoys_per_target else {}
    settings = {
        "spectra": list(dict.fromkeys(spectrum.file for spectrum in read)),
        "db": files,
        "deconvolved": deconvolved,
        "mass": mass,
        "precursor_tol": tolerances.precursor,
        "fragment_tol": tolerances.fragment,
        "fragmentation": fragmentation,
        "fixed_mods": [str(mod) for mod in rules.fixed],
        "variable_mods": [str(mod) for mod in variable],
        "max_mods": max_mods,
        "max_shift": max_shift,
        "max_isotope": max_isotope,
        "fdr": fdr,
        "decoys": decoys_per_target or None,
        "refit": refit,
    }
    outcomes = search.run(read, decoys_per_target, calibration)
    acceptance = search.acceptance(outcomes, decoys_per_target, fdr)
    backend_note = f"{opened.name} ({opened.reason})"
    return TopdownResults(outcomes, acceptance, proteins, settings, calibration, backend_note)


def _check(name: str, value: Any, kind: type, least: float, most: float) -> None:
    if value is not None and not (isinstance(value, kind) and least <= value <= most):  # type: ignore[operator]
        what = "a whole number" if kind is Integral else "a number"
        raise InputError(f"{name}: {value!r} is not {what} from {least:g} to {most:g}")


def _tolerance(text: str, name: str) -> Tolerance:
    tolerance = Tolerance.parse(text, name)
    widest = _WIDEST_TOLERANCE_DA * (5 if name == "precursor_tol" else 1)
    if tolerance.da_at(10_000.0) > widest:
        raise InputError(f"{name}: {tolerance} is too wide; give at most {widest:g}Da or {widest * 100:g}ppm")
    return tolerance
