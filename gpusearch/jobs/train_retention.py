"""`train --retention`: fit the retention time predictor to tables of peptides with their times."""

import os
import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from gpusearch.backends import Backend
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.progress import stage
from gpusearch.jobs.retention_tables import RetentionTables
from gpusearch.results.retention_training import RetentionAccuracy, RetentionTrainingResults
from gpusearch.retention.model import RetentionModel
from gpusearch.retention.tokens import BASIC_TOKENS
from gpusearch.retention.training import EPOCHS, RetentionSet, fit

MIN_PEPTIDES = 200
MIN_PEPTIDES_FROM_SCRATCH = 100_000  # with fewer, training continues from the shipped model
_MIN_PEPTIDES_IN_A_RUN = 50  # to fit that run's own time scale
_MIN_HELD_OUT_PEPTIDES = 10
_POOR_R = 0.8


def train_retention(tables: Any, backend: Backend, without: Collection[str] = ()) -> RetentionTrainingResults:
    """Train on a table or a list of them, leaving out the sequences in `without`, which spell I as L."""
    sources = list(tables) if isinstance(tables, list | tuple) else [tables]
    if not sources or not all(isinstance(source, str | os.PathLike) for source in sources):
        raise InputError(
            "labelled: with retention, expected the paths of tables or of searches' output folders"
        )
    paths, reader = list(dict.fromkeys(map(os.fspath, sources))), RetentionTables()
    with stage("reading tables"):
        runs = [run for path in paths for run in reader.read(path)]
    if without:
        runs = [run.take([p.sequence.replace("I", "L") not in without for p in run.peptides]) for run in runs]

    training, held_out, notes = [], [], reader.notes
    for run in runs:
        is_held_out = run.is_held_out()
        rest = run.take(~is_held_out)
        if len(run) < _MIN_PEPTIDES_IN_A_RUN:
            notes.append(
                f"Left out {run.name}: it has {len(run)} of the {_MIN_PEPTIDES_IN_A_RUN} peptides needed"
            )
        elif len(np.unique(rest.times)) < 2:
            notes.append(f"Left out {run.name}: its retention times are all the same")
        else:
            training.append(rest)
            held_out.append(run.take(is_held_out))
    notes += [f"Left out {count:,} rows: {reason}" for reason, count in reader.left_out.items()]
    if (usable := len({p for run in training + held_out for p in run.peptides})) < MIN_PEPTIDES:
        reasons = "".join(f". {note}" for note in notes if note.startswith("Left out"))
        raise InputError(
            f"{', '.join(paths)}: too few peptides with retention times: {usable} can be used, and training "
            f"needs {MIN_PEPTIDES}{reasons}"
        )

    start = None if usable >= MIN_PEPTIDES_FROM_SCRATCH else RetentionModel.load()
    with stage("training", EPOCHS) as advance:
        model = fit(training, start, advance)
    trained_on = (
        f"Trained on {sum(map(len, training)):,} retention times, "
        f"{'continuing from the shipped model' if start else 'from random weights'}"
    )
    modifications = [
        f"{site}{mass_da:+.4f}" for site, mass_da in model.vocabulary.learned[len(BASIC_TOKENS) :]
    ]
    notes = [trained_on, *notes, f"Modifications that it has learned: {', '.join(modifications) or 'none'}"]

    held_out = [run for run in held_out if len(np.unique(run.times)) >= _MIN_HELD_OUT_PEPTIDES]
    own, shipped = (
        [_accuracy(backend, one, run) for run in held_out] for one in (model, RetentionModel.load())
    )
    for poor in (one for one in own if abs(one.r) < _POOR_R):
        message = (
            f"{poor.name}: the model predicts these retention times poorly (r = {poor.r:.2f}); a table must "
            "cover most of one gradient, or name each row's run in a column `run`"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    settings = {"labelled": paths, "retention": True}
    return RetentionTrainingResults(replace(model, notes=trained_on), own, shipped, settings, notes)


def _accuracy(backend: Backend, model: RetentionModel, run: RetentionSet) -> RetentionAccuracy:
    irt = model.predict(backend, run.pairs()).irt.astype(np.float64)
    # A cubic would follow a few peptides too closely.
    curve = np.polynomial.Polynomial.fit(irt, run.times, 3 if len(run) >= 50 else 1)
    r, error = np.corrcoef(irt, run.times)[0, 1], np.median(np.abs(curve(irt) - run.times))
    return RetentionAccuracy(run.name, len(run), float(r), float(error))
