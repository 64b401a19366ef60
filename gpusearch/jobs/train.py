"""`train`: fit the intensity model and the de novo networks to spectra whose peptides are known."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np

from gpusearch.backends import Backend, open_backend
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.compiled import Array, thread_count
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import check_choice, check_number, check_tolerance
from gpusearch.jobs.train_labels import LabelReader
from gpusearch.jobs.train_retention import train_retention
from gpusearch.results.retention_training import RetentionTrainingResults
from gpusearch.results.training import TrainingResults
from gpusearch.scoring.acquisition import Acquisition, kinds_of_spectra
from gpusearch.scoring.known_chemistry import FRAGMENTATIONS, model_for
from gpusearch.scoring.model import Model
from gpusearch.scoring.training import train_model
from gpusearch.sequencing.labelled import LabelledSpectra, usual_modifications
from gpusearch.sequencing.learning import accuracy, train_networks
from gpusearch.sequencing.networks import Networks
from gpusearch.sequencing.tree_rules import main_rules
from gpusearch.spectra.stored import sample_rows

MIN_PEPTIDES = 50
_BYTES_PER_SPECTRUM = 128 << 10  # for its candidates' features and the trees' training rows
_MIN_NEW_PEPTIDES = 50
_PEPTIDES_PER_HELD_OUT = 5  # one peptide in five is held out to measure accuracy
_MAX_HELD_OUT_PEPTIDES = 1000


@overload
def train(labelled: Any, *, retention: Literal[False] = False, **options: Any) -> TrainingResults: ...
@overload
def train(labelled: Any, *, retention: Literal[True], **options: Any) -> RetentionTrainingResults: ...
def train(  # type: ignore[misc]
    labelled: Any,
    *,
    fragment_tol: str | None = None,
    precursor_tol: str | None = None,
    fragmentation: str | None = None,
    enzyme: str | Sequence[str] | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    memory: str = "1GB",
    retention: bool = False,
) -> TrainingResults | RetentionTrainingResults:
    """Fit a scoring model to spectra whose peptides are known, for use as `model` in other functions.

    The modifications are taken from the labels. Accuracy is first measured by de novo sequencing of
    held-out peptides; the returned model is then trained on all the spectra.

    Args:
        labelled: One or more MGF files with a SEQ line in each spectrum, output folders of searches, or
            labelled spectra in any form that `read_spectra` takes. At least 50 different peptides are
            needed.
        fragment_tol: The fragment tolerance with its unit, such as "0.02Da". None takes it from the
            search's settings, or else from the labels' mass errors.
        precursor_tol: The precursor tolerance with its unit, such as "20ppm". None takes it from the
            labels' mass errors.
        fragmentation: "hcd", "cid", "etd", "ecd" or "ethcd". None takes it from the search's settings or
            the files, and otherwise assumes HCD at high resolution and CID at low.
        enzyme: One or more enzymes, written as for `search`. None takes the search's enzyme, or
            trypsin.
        backend: "auto", "cpu" or "cuda".
        threads: The number of CPU threads. None uses all cores.
        memory: The memory budget. It limits the training set to about 8,000 spectra for each GB.
        retention: Train the retention time predictor instead. `labelled` is then one or more tables of
            peptides with their retention times, or output folders of searches, with at least 200 different
            peptides. One peptide in ten is held out to measure accuracy.

    Returns:
        The model and its held-out accuracy. `write(folder)` saves it as model.npz, or with
        `retention` as retention.npz.
    """
    check_number("threads", threads, 1, 4096)
    given = Acquisition(
        check_choice("fragmentation", fragmentation, FRAGMENTATIONS),
        check_tolerance("precursor_tol", precursor_tol, 10.0),
        check_tolerance("fragment_tol", fragment_tol, 2.0),
    )
    device = open_backend(backend, threads, parse_memory(memory))
    if retention:
        for name, value in (*given._asdict().items(), ("enzyme", enzyme)):
            if value is not None:
                raise InputError(f"{name}: applies to spectra, so it cannot be given with retention")
        return train_retention(labelled, device)
    sources = [
        os.fspath(one)
        for one in (labelled if isinstance(labelled, list | tuple) else [labelled])
        if isinstance(one, str | os.PathLike)
    ]
    labels = LabelReader()
    examples, fragmentation = _read_training_set(
        labels, labelled, ", ".join(sources) or "labelled", given, enzyme, parse_memory(memory)
    )
    fixed, variable = usual_modifications(examples.peptides)
    shipped = model_for(fragmentation, examples.instrument.fragment_tol.is_high_resolution, fixed + variable)
    start = Networks.shipped(shipped)

    def fit(training_set: LabelledSpectra, start: Networks | None) -> tuple[Model, Networks]:
        model = train_model(
            [training_set.examples()], fragmentation, shipped.ions, f"{len(training_set):,} spectra"
        )
        return model, train_networks(device, [training_set], model, start)

    with thread_count(device.threads), stage("training", 2) as advance:
        # Training continues from the shipped networks, so only peptides new to them make a fair test.
        is_new = ~np.isin(examples.keys, start.known)
        has_enough_new = len(set(examples.keys[is_new])) >= _MIN_NEW_PEPTIDES
        is_held_out = _held_out_mask(
            examples.keys, examples.keys[is_new] if has_enough_new else examples.keys
        )
        test_sets = [examples.take(is_held_out)]
        model, networks = fit(examples.take(~is_held_out), start if has_enough_new else None)
        held_out = accuracy(device, test_sets, model, networks.ranking)
        shipped_accuracy = accuracy(device, test_sets, shipped, start.ranking) if has_enough_new else None
        advance(1)
        model, networks = fit(examples, start)
        rules = main_rules(model, examples.examples())

    settings = {
        "labelled": sources,
        "fragmentation": fragmentation,
        "precursor_tol": examples.instrument.precursor_tol,
        "fragment_tol": examples.instrument.fragment_tol,
        "enzyme": examples.enzyme.name,
    }
    notes = [
        f"{len(examples):,} spectra of {len(set(examples.keys)):,} peptides: fragmentation {fragmentation}, "
        f"precursor tolerance {settings['precursor_tol']}, fragment tolerance {settings['fragment_tol']}",
        *(f"Left out {count:,}: {reason}" for reason, count in sorted(labels.left_out.items()) if count),
        f"Back end: {device.name} ({device.reason})",
    ]
    return TrainingResults(model, networks, held_out, shipped_accuracy, rules, settings, notes)


def _read_training_set(
    labels: LabelReader,
    sources: Any,
    name: str,
    given: Acquisition,
    enzyme: str | Sequence[str] | None,
    memory_bytes: int,
) -> tuple[LabelledSpectra, str]:
    """Return the usable spectra of the commonest fragmentation and resolution, and that fragmentation."""
    with stage("reading spectra"):
        spectra = labels.read(sources)
    if not len(spectra) and set(+labels.left_out) == {"no label"}:
        raise InputError(
            f"{name}: no spectrum is labelled; give MGF files with a SEQ= line in each spectrum, "
            "or the output folder of a search"
        )
    search_settings = labels.search_settings
    given = Acquisition(
        given.fragmentation or check_choice("fragmentation", search_settings.fragmentation, FRAGMENTATIONS),
        given.precursor_tol,
        given.fragment_tol or check_tolerance("fragment_tol", search_settings.fragment_tol, 2.0),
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
    kept = sample_rows(spectra, rows, max(memory_bytes // _BYTES_PER_SPECTRUM, 20 * MIN_PEPTIDES))
    labels.left_out["more spectra than --memory allows"] = len(rows) - len(kept)
    peptides = [labels.peptides[row] for row in kept]
    if (count := len({peptide.sequence.replace("I", "L") for peptide in peptides})) < MIN_PEPTIDES:
        reasons = "".join(f"; {number:,} left out: {reason}" for reason, number in (+labels.left_out).items())
        raise InputError(
            f"{name}: too few labelled spectra: {len(kept)} of {count} different peptides, "
            f"and training needs {MIN_PEPTIDES} peptides{reasons}"
        )
    fragmentation = known.fragmentation or ("hcd" if is_high else "cid")
    protease = Enzyme.parse(enzyme or str(search_settings.enzyme))
    return LabelledSpectra.measured(
        spectra, kept, peptides, known._replace(fragmentation=fragmentation), is_high, protease
    ), fragmentation


def _held_out_mask(keys: Array, eligible: Array) -> Array:
    """Return whether each spectrum's peptide is held out. `eligible` has the keys that may be chosen."""
    distinct = np.unique(eligible)
    return np.isin(keys, distinct[: min(len(distinct) // _PEPTIDES_PER_HELD_OUT, _MAX_HELD_OUT_PEPTIDES)])
