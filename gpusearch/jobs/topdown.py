"""Top-down search: which protein a spectrum is of, which modifications it has, and where."""

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.errors import InputError
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.progress import stage
from gpusearch.proteoforms.proteins import Proteins
from gpusearch.proteoforms.query import Accuracy
from gpusearch.proteoforms.read import DECONVOLVED, read_mass_spectra
from gpusearch.proteoforms.rules import DEFAULT_VARIABLE, Rules
from gpusearch.proteoforms.search import Search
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
    """Identify spectra of whole proteins in the FASTA files `db`; docs/topdown.md has the details.

    `spectra` are msalign files or anything that `read_spectra` takes. The peaks of the latter are
    deconvolved, unless `deconvolved` says that they are `neutral` or `mh` masses. `mass` is the neutral
    monoisotopic mass of every precursor. With up to 20 proteins, every spectrum's best proteoform is
    reported, without a q-value.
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
    accuracy = Accuracy(
        _tolerance(precursor_tol, "precursor_tol"), _tolerance(fragment_tol, "fragment_tol"), max_isotope
    )
    rules = Rules(parse_modifications(fixed_mods), parse_modifications(variable_mods), max_mods, max_shift)
    opened = open_backend(backend, threads, parse_memory(memory))
    files = [os.fspath(file) for file in ([db] if isinstance(db, str | os.PathLike) else db or ())]
    if not files:
        raise InputError("db: name a protein FASTA file with --db")
    proteins = Proteins(files)

    overrides: dict[str, Any] = {"precursor_mass": float(mass), "monoisotopic": True} if mass else {}
    if fragmentation:
        overrides["fragmentation"] = parse_fragmentation(fragmentation)
    read = []
    with stage("Reading") as advance:
        for spectrum in read_mass_spectra(spectra, deconvolved):
            read.append(replace(spectrum, **overrides))
            advance(1)

    search = Search(proteins, rules, accuracy, opened, mass_given=bool(mass))
    decoys_per_target = decoys or search.decoys_for(read)
    calibration = search.calibration(read) if refit and decoys_per_target else {}
    settings = {
        "spectra": list(dict.fromkeys(spectrum.file for spectrum in read)),
        "db": files,
        "deconvolved": deconvolved,
        "mass": mass,
        "precursor_tol": accuracy.precursor,
        "fragment_tol": accuracy.fragment,
        "fragmentation": fragmentation,
        "fixed_mods": [str(mod) for mod in rules.fixed],
        "variable_mods": [str(mod) for mod in rules.variable],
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
