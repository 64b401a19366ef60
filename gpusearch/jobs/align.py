"""`align`: given spectra against given database segments."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusearch.backends import Backend, open_backend
from gpusearch.backends.interface.align import Anchors
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.exclusion import net_of_fixed
from gpusearch.chemistry.masses import encode
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.chemistry.modifications import DEFAULT_FIXED, DEFAULT_VARIABLE, parse_modifications
from gpusearch.compiled import Array
from gpusearch.database.decoys import mark_sites
from gpusearch.database.digestion import make_rules
from gpusearch.database.sequences import LONGEST_PEPTIDE
from gpusearch.errors import InputError
from gpusearch.jobs.pairwise import Pairing, plain_scorer
from gpusearch.jobs.search_settings import check_number
from gpusearch.psms.changes import changes_as_text
from gpusearch.textio import excerpt
from gpusearch.tiers.aligner import Aligner
from gpusearch.tiers.homology import USUAL_DIVERGENCE
from gpusearch.tiers.peptidoforms import PeptideSpace
from gpusearch.tiers.ranking import ScoredCandidates
from gpusearch.tiers.relatives import describe_relatives
from gpusearch.tiers.seeding import flank_for, walled

_TEXTS = ("peptide", "proforma", "db_peptide", "changes", "aligned_peptide", "aligned_db")
_ANCHORS_AT_ONCE = 200_000
_LONGEST_SEGMENT = 100_000  # residues; all anchors of one segment are in memory together


def align(
    spectra: Any,
    segments: str | Sequence[str | Sequence[str]],
    *,
    matrix: str | os.PathLike[str] = "BLOSUM62",
    divergence: float = USUAL_DIVERGENCE,
    enzyme: str | Sequence[str] = "trypsin",
    precursor_tol: str = "20ppm",
    fragment_tol: str | None = None,
    fragmentation: str | None = None,
    fixed_mods: str | Sequence[str] = DEFAULT_FIXED,
    variable_mods: str | Sequence[str] = DEFAULT_VARIABLE,
    max_mods: int = 2,
    max_length: int = 40,
    max_isotope: int = 2,
    model: str | os.PathLike[str] | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
) -> pd.DataFrame:
    """Align each spectrum to given protein segments, and reconstruct the peptide that it shows.

    The peptide may lie anywhere in the segment, whose ends count as a protein's. `start` and the positions in
    `changes` count from 1 in the segment. Where nothing of the precursor's mass fits, the score is NaN.

    Args:
        spectra: A file, a `SpectrumBatch`, or anything else that `read_spectra` takes.
        segments: A sequence or a list of sequences for each spectrum, or one sequence for all. Each may
            have up to 100,000 residues.
        matrix: The substitution matrix: a BLOSUM or PAM name, `identity`, or a file in NCBI's format.
        divergence: The expected share of residues in which the peptide differs from the segment.
        enzyme: The protease, written as for `search`. A peptide may end elsewhere, at a cost.
        precursor_tol: The precursor mass tolerance, such as `20ppm` or `3Da`.
        fragment_tol: The fragment m/z tolerance. By default it is 0.02 or 0.5 Da, by the peaks' resolution.
        fragmentation: `hcd`, `cid`, `etd`, `ecd` or `ethcd`. By default it is taken from the spectra.
        fixed_mods: The fixed modifications, written as for `search`.
        variable_mods: The variable modifications, written as for `search`.
        max_mods: The most variable modifications on a peptide.
        max_length: The most residues in a peptide.
        max_isotope: The largest isotope error: 2 also tries the precursor mass less one and two ¹³C spacings.
        model: A model from `train`, to use in place of the shipped ones.
        backend: `auto` uses a GPU if one works, `cuda` insists on one, and `cpu` uses none.
        threads: The number of CPU threads, by default one for each core.

    Returns:
        One row for each pair of a spectrum and a segment, with the peptide, its score and its alignment.
    """
    check_number("divergence", divergence, 0.0001, 0.7)
    check_number("max_length", max_length, 3, LONGEST_PEPTIDE)
    fixed, cutter = parse_modifications(fixed_mods), Enzyme.parse(enzyme)
    variable = net_of_fixed(parse_modifications(variable_mods), fixed)
    specificity = "full" if cutter.rule else "none"
    rules = make_rules(
        fixed,
        variable,
        max_mods=max_mods,
        lengths=(2, max_length),
        missed_cleavages=0,
        specificity=specificity,
    )
    substitution, pairing = SubstitutionMatrix.load(matrix), Pairing.of(spectra, segments, "segments")
    for text in pairing.texts:
        if not re.fullmatch(r"[A-Za-z*]+", text):
            raise InputError(f"segments: {excerpt(text)} holds something other than residues")
        if len(text) > _LONGEST_SEGMENT:
            raise InputError(
                f"segments: {excerpt(text)} has {len(text):,} residues, and the limit is "
                f"{_LONGEST_SEGMENT:,}; give it to `search` or `scan` as a database"
            )
    scorer = plain_scorer(
        pairing.spectra, fixed, variable, precursor_tol=precursor_tol, fragment_tol=fragment_tol,
        fragmentation=fragmentation, max_isotope=max_isotope, model=model,
    )  # fmt: skip
    flank = flank_for(max_length)
    residues = mark_sites(encode("*" * flank + "*".join(pairing.texts).upper() + "*" * (flank + 1)), cutter)
    starts = np.cumsum([flank, *(len(text) + 1 for text in pairing.texts)])
    opened, space, parts = open_backend(backend, threads), PeptideSpace(fixed, variable, rules), []
    for scored in pairing.batches(opened, scorer):
        aligner = Aligner.of(opened, scorer, space, scored, cutter, substitution, divergence)
        hypothesis, pair = pairing.crossed(scored.rows[scored.queries.spectrum[aligner.hypotheses.query]])
        pairs = np.unique(pair)
        for some in np.split(
            pairs, np.flatnonzero(np.diff(np.cumsum(np.diff(starts)[pairs]) * 4 // _ANCHORS_AT_ONCE)) + 1
        ):
            chosen = np.isin(pair, some)
            parts.append(
                _align(aligner, hypothesis[chosen], pair[chosen], residues, starts, substitution, divergence)
            )
    table = pairing.table("segment", parts, ("charge", "score", "start", "mass_shift", *_TEXTS))
    return table.assign(**{name: table[name].astype(object).fillna("").astype(str) for name in _TEXTS})


def _align(
    aligner: Aligner,
    hypothesis: Array,
    pair: Array,
    residues: Array,
    starts: Array,
    matrix: SubstitutionMatrix,
    divergence: float,
) -> pd.DataFrame:
    """The peptide's first residue is tried at each of the segment's, and so is its last."""
    flank, lengths = int(starts[0]), np.diff(starts)[pair] - 1
    trial = np.repeat(np.arange(len(pair)), 2 * lengths)
    nth, side = np.divmod(np.arange(len(trial)) - np.searchsorted(trial, trial), 2)
    place, group = starts[pair[trial]] + nth + side, pair[trial]
    point = np.where(side, *aligner.end_points(hypothesis[trial])[::-1])
    segments = walled(np.lib.stride_tricks.sliding_window_view(residues, 2 * flank)[place - flank])
    anchors = Anchors(
        hypothesis[trial].astype(np.int32), point, np.full(len(trial), flank, np.int32), segments
    )
    found = aligner.candidates(anchors, group)
    candidate_scores = ScoredCandidates.of(
        aligner.backend, aligner.scorer, aligner.scored, found.pairs, found.window, found.prior_nats
    )
    ranking = candidate_scores.ranked(1, group[found.found.anchor])
    peptides = describe_relatives(aligner, anchors, found, ranking, matrix, divergence)
    anchor = found.found.anchor[ranking.kept]
    start = place[anchor] - flank + found.found.span[ranking.kept, 0] - starts[group[anchor]] + 1
    texts = peptides.columns() | {"changes": changes_as_text(peptides.changes, start)}
    numbers = {
        "charge": ranking.scores.charge,
        "score": ranking.scores.score,
        "mass_shift": peptides.mass_shift,
    }
    columns = numbers | {name: texts[name].to_pylist() for name in _TEXTS} | {"start": start}
    return pd.DataFrame(columns, index=group[anchor])
