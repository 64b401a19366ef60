"""The neutral losses by which a fragment ion shows that it holds a modification."""

from gpusearch.chemistry.masses import PHOSPHORIC_ACID

_SAME_MASS_DA = 0.02
# A modification's mass, the residues on which it fragments under collisions, and the mass that they lose.
_LOSSES = (
    (79.966331, "ST", PHOSPHORIC_ACID),
    (15.994915, "M", 63.998285),  # methanesulfenic acid from oxidised Met
    (203.079373, "ST", 203.079373),  # an O-linked HexNAc leaves whole
    (162.052824, "ST", 162.052824),  # and so does a hexose
)


def neutral_loss_da(mass_da: float, peptide: str) -> float:
    """Return the mass that fragments of this peptide may lose where they hold the modification, or 0.

    >>> round(neutral_loss_da(79.9663, "AGSYK"), 3), neutral_loss_da(79.9663, "AGYK")
    (97.977, 0.0)
    """
    for modification_da, residues, loss_da in _LOSSES:
        if abs(mass_da - modification_da) < _SAME_MASS_DA and any(one in peptide for one in residues):
            return loss_da
    return 0.0
