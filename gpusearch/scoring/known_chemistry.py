"""Chooses a run's model, and adapts it by known chemistry where labelled spectra are lacking."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpusearch.backends.arrays import Forest
from gpusearch.backends.interface.evidence import PEAK_FEATURES
from gpusearch.chemistry.masses import AMMONIA, HYDROGEN, PHOSPHORIC_ACID, WATER
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.scoring.boosting import NEVER, to_leaves
from gpusearch.scoring.model import COLLISION_IONS, IonType, Model
from gpusearch.spectra.preprocess import NO_PEAK

FRAGMENTATIONS = ("hcd", "cid", "etd", "ecd", "ethcd")

_Z_DOT = WATER - AMMONIA + HYDROGEN
# Each ion's log odds, relative to a c ion's. z+1 is a z radical that took a hydrogen from its c ion.
_ELECTRON_IONS = {
    IonType("c", 0, 1, AMMONIA): 0.0,
    IonType("z", 1, 1, _Z_DOT): 0.0,
    IonType("z+1", 1, 1, _Z_DOT + HYDROGEN): -0.7,
    IonType("y", 1, 1, WATER): -1.5,
    IonType("c++", 0, 2, AMMONIA): -2.0,
    IonType("z++", 1, 2, _Z_DOT): -2.0,
}
_ETHCD_IONS = _ELECTRON_IONS | {
    COLLISION_IONS[0]: -0.7,
    COLLISION_IONS[1]: 0.0,
    COLLISION_IONS[3]: -2.0,
}
_PHOSPHO_DA = 79.966331


def check_fragmentation(name: str) -> str:
    if str(name).lower() not in FRAGMENTATIONS:
        raise InputError(f"fragmentation: {name!r} is not one of {', '.join(FRAGMENTATIONS)}")
    return name.lower()


def model_for(fragmentation: str, high_resolution: bool, mods: Sequence[Modification] = ()) -> Model:
    """Return a shipped model, adapted to the fragmentation and to the modifications."""
    model = Model.shipped("high" if high_resolution else "low-hcd" if fragmentation == "hcd" else "low-cid")
    if fragmentation in ("etd", "ecd", "ethcd"):
        return _for_electrons(model, fragmentation)
    if reporter_set(mods):
        model = _for_isobaric_tags(model)
    if any(abs(mod.mass_da - _PHOSPHO_DA) < 0.005 and (mod.fits("S") or mod.fits("T")) for mod in mods):
        model = _for_phosphates(model)
    return model


def _for_electrons(model: Model, fragmentation: str) -> Model:
    """Model strong peaks as c or z ions, except for the precursor and its neutral losses.

    The trained trees are kept with zeroed leaves, so that they can be refitted to the run.
    """
    ions = _ETHCD_IONS if fragmentation == "ethcd" else _ELECTRON_IONS
    peaks, sites = model.forests["peaks"], model.forests["breaks"]
    forest = peaks._replace(leaves=np.zeros((*peaks.leaves.shape[:2], len(ions)), np.int16))
    every, doubly = np.ones(len(ions)), np.array([ion.charge > 1 for ion in ions])
    by_rank = np.outer([0.0, -0.4, -0.9, -1.6, -2.4, -3.2], every) + list(ions.values())
    forest = _with_rule(forest, "rank for each 16 kDa of peptide", [100, 200, 350, 600, 1000], by_rank)
    forest = _with_rule(forest, "rank within 50 m/z", [1, 3, 6], np.outer([0.4, 0, -0.4, -0.8], every))
    forest = _with_rule(forest, "Da lost from a precursor ion", [4, 62], np.outer([-7, -3.5, 0], every))
    forest = _with_rule(forest, "peak at -1", [NO_PEAK, 0], np.outer([0, 0, -1.0], every))
    forest = _with_rule(forest, "precursor charge", [2, 3], np.outer([-3, 0, 1], doubly))
    forests = {"peaks": forest, "breaks": Forest(*(array[:0] for array in sites))}
    return Model(fragmentation, model.high_resolution, tuple(ions), forests, {"set from": "known chemistry"})


def _for_isobaric_tags(model: Model) -> Model:
    """Make b ions look more like y ions, because the tag holds a proton at the N terminus."""
    blend = np.kron(np.eye(2), [[0.45, 0.15], [0.55, 0.85]])
    peaks = model.forests["peaks"]
    return _with_peaks(
        model, model.ions, peaks._replace(leaves=np.rint(peaks.leaves @ blend).astype(np.int16))
    )


def _for_phosphates(model: Model) -> Model:
    """Add ions that have lost phosphoric acid, and penalise the precursor's own loss of it."""
    lost = tuple(
        ion._replace(name=f"{ion.name}-H3PO4", offset_da=ion.offset_da - PHOSPHORIC_ACID)
        for ion in model.ions
    )
    peaks = model.forests["peaks"]
    forest = peaks._replace(leaves=np.concatenate([peaks.leaves, peaks.leaves], axis=2))
    rarer = np.repeat([0.0, -1.5], len(lost))
    near_precursor = np.array([0, -4, 0, -3, 0])[:, None]
    forest = _with_rule(forest, "Da lost from a precursor ion", [95, 99, 113, 117], near_precursor + rarer)
    return _with_peaks(model, model.ions + lost, forest)


def _with_peaks(model: Model, ions: tuple[IonType, ...], forest: Forest) -> Model:
    return replace(model, ions=ions, forests=model.forests | {"peaks": forest})


def _with_rule(forest: Forest, feature: str, limits: list[int], nats: Array) -> Forest:
    """Prepend a tree that adds nats[i] where the feature exceeds exactly i of the limits."""
    nodes = forest.feature.shape[1]
    in_order = np.array(limits + [NEVER] * (nodes - len(limits)), np.int32)
    strides = [(nodes + 1) >> level for level in range(nodes.bit_length())]
    rule = Forest(
        np.full(nodes, PEAK_FEATURES.index(feature), np.uint8),
        np.concatenate([in_order[stride // 2 - 1 :: stride] for stride in strides]),
        to_leaves(nats[np.minimum(np.arange(nodes + 1), len(limits))]),
    )
    return Forest(*(np.concatenate([new[None], old]) for new, old in zip(rule, forest, strict=True)))
