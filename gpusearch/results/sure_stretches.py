"""Writes a peptide with its uncertain residues as gaps of known mass."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.compiled import Array
from gpusearch.psms.columns import ArrowArray
from gpusearch.psms.schema import TEXT, Psms

SURE_RESIDUE_PERCENT = 90


def sure_proformas(psms: Psms, residue_percent: Array, is_wanted: Array) -> ArrowArray:
    """Return the column `sure_proforma`. `residue_percent` holds the residues of all PSMs, end to end."""
    ends = np.cumsum(psms.length, dtype=np.int64)
    is_sure = residue_percent >= SURE_RESIDUE_PERCENT
    texts = np.where(is_wanted, psms.proforma.to_numpy(zero_copy_only=False), "")
    unsure_before = np.append(0, np.cumsum(~is_sure))
    for row in np.flatnonzero(is_wanted & (unsure_before[ends] > unsure_before[ends - psms.length])).tolist():
        peptide = Peptidoform.parse(texts[row])
        texts[row] = with_gaps(peptide, is_sure[ends[row] - psms.length[row] : ends[row]]).proforma
    return pa.array(texts, TEXT)


def with_gaps(peptide: Peptidoform, is_sure: Array) -> Peptidoform:
    """Replace each run of uncertain residues by an X that has their mass.

    >>> with_gaps(Peptidoform.parse("PEM[+15.9949]GTK"), np.array([1, 1, 0, 0, 1, 1], bool)).proforma
    'PEX[+204.0568]TK'
    """
    is_sure = is_sure.copy()
    # A range, such as that of a mass shift, stays whole or goes into the gap whole.
    for span in peptide.spans:
        is_sure[span.start : span.end] = is_sure[span.start : span.end].all() and not span.unordered
    masses = replace(peptide, nterm=0.0, cterm=0.0).residue_masses
    sequence = ""
    deltas: list[float] = []
    new_index: dict[int, int] = {}
    for sure, run in groupby(range(len(is_sure)), is_sure.__getitem__):
        indices = list(run)
        if sure:
            new_index |= {at: len(sequence) + nth for nth, at in enumerate(indices)}
        sequence += "".join(peptide.sequence[at] for at in indices) if sure else "X"
        deltas += [peptide.deltas[at] for at in indices] if sure else [sum(masses[at] for at in indices)]
    spans = tuple(
        span._replace(start=new_index[span.start], end=new_index[span.end - 1] + 1)
        for span in peptide.spans
        if span.start in new_index
    )
    return replace(peptide, sequence=sequence, deltas=tuple(deltas), spans=spans)
