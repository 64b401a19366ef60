"""PSM tables with given columns, and zeros in all the others."""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from gpusearch.confidence.features import Experiment
from gpusearch.psms.schema import CHANGES, NO_CHANGES, Psms, Source
from gpusearch.psms.table import PsmTable


def made_up_psms(count, **columns):
    def zero(kind):
        return (NO_CHANGES if kind == CHANGES else "") if isinstance(kind, pa.DataType) else kind(0)

    zeros = {column.name: zero(column.metadata["kind"]) for column in fields(Psms)}
    usual = {"spectrum": np.arange(count), "candidate_rank": 1, "length": 10, "entry_end": 10_000}
    return Psms(**zeros | usual | {"db_peptide": [f"PEP{row}" for row in range(count)]} | columns)


def experiment_of(psms, own_decoys=0, has_genome=False):
    """The databases have 10,000 residues each, so a PSM is strong from a score of 10.2."""
    table = PsmTable()
    table.append(psms)
    sources = [Source.PROTEINS, Source.GENOME] if has_genome else [Source.PROTEINS]
    databases = dict.fromkeys(sources, SimpleNamespace(size=10_000, own_decoys=own_decoys))
    return Experiment(table, databases)
