"""Trains a model on spectra whose peptides are known."""

import os
import warnings
from typing import Any

import numpy as np

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.compiled import Array, thread_count
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import check_choice, check_number, check_tolerance
from gpusearch.jobs.train_labels import Labels
from gpusearch.results.training import TrainingResults
from gpusearch.scoring.acquisition import Acquisition, kinds_of_spectra
from gpusearch.scoring.known_chemistry import FRAGMENTATIONS, model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.resolution import evenly
from gpusearch.scoring.training import train_model
from gpusearch.sequencing.labelled import Labelled, usual_modifications
from gpusearch.sequencing.learning import accuracy, learn
from gpusearch.sequencing.networks import Networks
from gpusearch.sequencing.tree_rules import main_rules

FEWEST_PEPTIDES = 50
_BYTES_PER_SPECTRUM = 128 << 10  # its candidates' features, and what the trees learn from
_FEWEST_NEW_PEPTIDES = 50
_TESTED_SHARE, _MOST_TESTED = 5, 1000  # one peptide in five


def train(
    labelled: Any,
    *,
    fragment_tol: str | None = None,
    precursor_tol: str | None = None,
    fragmentation: str | None = None,
    enzyme: str | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
) -> TrainingResults:
    """Fit a model to MGF files whose spectra have SEQ lines, or to the output folders of searches.

    The modifications are those of the labels. What is left at None comes from a search's settings, or else
    from the data. `memory` sets how many spectra are used: about 8,000 for each GB.
    """
    check_number("threads", threads, 1, 4096)
    given = Acquisition(
        check_choice("fragmentation", fragmentation, FRAGMENTATIONS),
        check_tolerance("precursor_tol", precursor_tol, 10.0),
        check_tolerance("fragment_tol", fragment_tol, 2.0),
    )
    device = open_backend(backend, threads, parse_memory(memory))
    sources = [
        os.fspath(one)
        for one in (labelled if isinstance(labelled, list | tuple) else [labelled])
        if isinstance(one, str | os.PathLike)
    ]
    labels = Labels()
    examples, kind = _examples(
        labels, labelled, ", ".join(sources) or "labelled", given, enzyme, parse_memory(memory)
    )
    fixed, variable = usual_modifications(examples.peptides)
    shipped = model_for(kind, examples.instrument.fragment_tol.is_high_resolution, fixed + variable)
    start = Networks.shipped(shipped)

    def fit(some: Labelled, start: Networks | None) -> tuple[Model, Networks]:
        model = train_model([some.examples()], kind, shipped.ions, f"{len(some):,} spectra")
        return model, learn(device, [some], model, start)

    with thread_count(device.threads), stage("training", 2) as advance:
        # The networks go on from the shipped ones, so only peptides new to those can test them.
        is_new = ~np.isin(examples.keys, start.known)
        has_new = len(set(examples.keys[is_new])) >= _FEWEST_NEW_PEPTIDES
        is_tested = _tested(examples.keys, examples.keys[is_new] if has_new else examples.keys)
        tested = [examples.take(is_tested)]
        model, networks = fit(examples.take(~is_tested), start if has_new else None)
        held_out = accuracy(device, tested, model, networks.ranking)
        rival = accuracy(device, tested, shipped, start.ranking) if has_new else None
        advance(1)
        model, networks = fit(examples, start)
        rules = main_rules(model, examples.examples())

    settings = {
        "labelled": sources,
        "fragmentation": kind,
        "precursor_tol": examples.instrument.precursor_tol,
        "fragment_tol": examples.instrument.fragment_tol,
        "enzyme": examples.enzyme.name,
    }
    notes = [
        f"{len(examples):,} spectra of {len(set(examples.keys)):,} peptides: fragmentation {kind}, "
        f"precursor tolerance {settings['precursor_tol']}, fragment tolerance {settings['fragment_tol']}",
        *(f"Left out {count:,}: {reason}" for reason, count in labels.left_out.items() if count),
        f"Back end: {device.name} ({device.reason})",
    ]
    return TrainingResults(model, networks, held_out, rival, rules, settings, notes)


def _examples(
    labels: Labels, sources: Any, name: str, given: Acquisition, enzyme: str | None, memory_bytes: int
) -> tuple[Labelled, str]:
    """The commonest kind of the usable spectra, and its fragmentation."""
    with stage("reading spectra"):
        spectra = labels.read(sources)
    if not len(spectra) and set(+labels.left_out) == {"no label"}:
        raise InputError(
            f"{name}: no spectrum is labelled; give MGF files with a SEQ= line in each spectrum, "
            "or the output folder of a search"
        )
    searched = labels.searched_with
    given = Acquisition(
        given.fragmentation or check_choice("fragmentation", searched.get("fragmentation"), FRAGMENTATIONS),
        given.precursor_tol,
        given.fragment_tol or check_tolerance("fragment_tol", searched.get("fragment_tol"), 2.0),
    )
    nothing = given, True, np.zeros(0, np.int64)
    known, is_high, rows = max(
        kinds_of_spectra(spectra, given), key=lambda kind: len(kind[2]), default=nothing
    )
    if others := len(spectra) - len(rows):
        labels.left_out["another fragmentation or resolution"] = others
        message = (
            f"{name}: a model is for one fragmentation and resolution; {others:,} other spectra are left out"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    kept = evenly(rows, max(memory_bytes // _BYTES_PER_SPECTRUM, 20 * FEWEST_PEPTIDES))
    labels.left_out["beyond --memory"] = len(rows) - len(kept)
    peptides = [labels.peptides[row] for row in kept]
    if (count := len({peptide.sequence.replace("I", "L") for peptide in peptides})) < FEWEST_PEPTIDES:
        reasons = "".join(f"; {number:,} left out: {reason}" for reason, number in (+labels.left_out).items())
        raise InputError(
            f"{name}: too few labelled spectra: {len(kept)} of {count} different peptides, "
            f"and training needs {FEWEST_PEPTIDES} peptides{reasons}"
        )
    fragmentation = known.fragmentation or ("hcd" if is_high else "cid")
    cutter = Enzyme.parse(enzyme or str(searched.get("enzyme", "trypsin")))
    return Labelled.measured(
        spectra, kept, peptides, known._replace(fragmentation=fragmentation), is_high, cutter
    ), fragmentation


def _tested(keys: Array, eligible: Array) -> Array:
    """Whether each spectrum's peptide is held out."""
    distinct = np.unique(eligible)
    return np.isin(keys, distinct[: min(len(distinct) // _TESTED_SHARE, _MOST_TESTED)])
