"""How well the fragment ions alone support each residue of a PSM."""

from collections.abc import Iterable

import numpy as np

from gpusearch.compiled import Array
from gpusearch.spectra.preprocess import POINTS_PER_NAT

_EVEN_ODDS_NATS = 3.5
_FLANKED_PERCENT = 10  # which needs more than one nat of evidence at the sites on both sides


def residue_support(site_support: Array, length: Array) -> list[bytes]:
    return as_rows(np.rint(100 * flanking_ion_chances(site_support, length)), length)


def has_flanking_ions(support: bytes, residues: Iterable[int]) -> bool:
    """Whether ions lie on both sides of one of these residues of a PSM."""
    return any(support[residue] >= _FLANKED_PERCENT for residue in residues if residue < len(support))


def flanking_ion_chances(site_support: Array, length: Array) -> Array:
    """Return for each residue the chance that ions really mark the fragmentation sites on both sides."""
    real = 1 / (1 + np.exp(_EVEN_ODDS_NATS - np.arange(256, dtype=np.float32) / POINTS_PER_NAT))
    after = np.where(
        np.arange(site_support.shape[1]) >= length[:, None] - 1, np.float32(1), real[site_support]
    )
    after[:, 1:] *= after[:, :-1].copy()
    return after


def as_rows(percent: Array, length: Array) -> list[bytes]:
    flat, width = percent.astype(np.uint8).tobytes(), percent.shape[1]
    return [flat[row * width : row * width + count] for row, count in enumerate(length.tolist())]
