"""Writes kernels/constants.cuh, so that each number and struct of the search kernels is set in Python alone.

After changing one, run `python -m gpusearch.backends.cuda.header`. A test fails until then.
"""

from importlib import import_module
from typing import Any

import numpy as np

from gpusearch.backends.cuda.records import STRUCTS
from gpusearch.backends.cuda.sources import KERNELS

HEADER = KERNELS / "constants.cuh"
_NAMES = {
    "chemistry.masses": "CODES CODE_MASK SAME_MASS_CODE",
    "chemistry.residues": "BASICITY HYDROPHOBICITY HELICITY PROTON_HOLD",
    "spectra.preprocess": "SCORED_PEAKS NO_PEAK",
    "spectra.excerpts": "SURVEY_SCANS MARGIN_ABOVE_MZ",
    "database.digestion": (
        "LENGTH_BITS LENGTH_MASK MOD_BITS MOD_MASK SLOT_BITS SLOTS_MASK COST_SHIFT INDEX_SHIFT "
        "MOST_PEPTIDOFORMS MISSED_CLEAVAGE_COST MODIFICATION_COST HIGHEST_COST METHIONINE"
    ),
    "database.decoys": "SEGMENT CUT",
    "database.sequence_tags": "TAG_LENGTH BASE DIGIT",
    "database.strands": "TABLE_SHIFT BASE_MASK",
    "backends.arrays": (
        "IONS_PER_SIDE SPREAD_SHIFT SPREADS_PER_CHARGE ERROR_STEPS HEAVIEST_WEIGHT LEAF_SHIFT NO_SCORE"
    ),
    "backends.interface.best": "KEY_FACTOR",
    "backends.interface.shuffle": "SHUFFLE_FACTOR SHUFFLE_INCREMENT",
    "backends.interface.digest": "MOST_LOST",
    "backends.interface.evidence": (
        "PEAK_FEATURES PARTNER_FACTOR PARTNER_OFFSET PROTON_UNITS WATER_UNITS LOCAL_UNITS SMALLEST_PIECE"
    ),
    "backends.interface.calibration": "NODES_PER_SIDE",
    "backends.interface.score": "SITE_FEATURES TERMS LEVELS LEVEL_RANKS STRONG_RANK",
    "backends.interface.shift_scan": "COARSE_IONS POINT_SHIFT SITE_COST LEAST_SCORE",
    "backends.interface.shift": "NOWHERE PRIOR_SHIFT",
    "backends.interface.lattice": "FLOOR REACHED STEP_SHIFT",
    "backends.interface.seeds": "LETTER_BITS TAG_SHIFT GREATEST_REGRET",
    "backends.interface.extend": "SEED_BITS MOST_STEPS KEY_FLANK",
    "backends.interface.splice": (
        "NO_SITE INTRON_STEP_SHIFT LEAST_INTRON_COST ANYWHERE INTRON_BITS COPY_BITS SPLICED_LENGTH_SHIFT "
        "ANCHOR_BASES_SHIFT ANCHOR_SIDE_SHIFT IS_DECOY_SHIFT SPLICED_COST_SHIFT"
    ),
    "backends.interface.envelopes": (
        "ENVELOPE_COLUMNS ENVELOPE_CHARGES ENVELOPE_ISOTOPES SCALED_ISOTOPES PLUS_ONE_PER_DA PLUS_TWO_PER_DA "
        "ISOTOPE_SPACING_DA SAME_PEAK_ERROR ISOTOPE_ERROR WINDOW_SLACK_MZ DEFICIT_PENALTY LEAST_UNEXPLAINED "
        "RIVAL_GAIN LEAST_GAIN SINGLY_CHARGED_GAIN RIVAL_PRIORITY CHARGE_PRIORITY"
    ),
    "backends.interface.explain": "PPM_SHIFT SATELLITE_MASSES",
    "backends.interface.retention": (
        "HIDDEN_UNITS NEIGHBOURS END_DISTANCES LENGTH_CLASSES OUTSIDE_TOKEN DENSE_SHIFT LARGEST_ACTIVATION"
    ),
    "backends.interface.intensity": (
        "FLANK INPUT_COUNT FIRST_ROW MODIFIED_TOKEN MODIFICATION_UNITS RESIDUE_UNITS ACETYL_UNITS "
        "SAME_MODIFICATION_UNITS COUNT_BITS TOKEN_CLASS FIRST_UNITS SECOND_UNITS WEIGHT_BITS LARGEST_SECOND "
        "LEVEL_SHIFT LOWEST_LEVEL HIGHEST_LEVEL AMPLITUDES"
    ),
    "backends.cuda.records": "WARPS THREADS TILE",
    "backends.cuda.evidence": "TYPES_AT_ONCE",
    "backends.cuda.shift_scan": "GROUP_QUERIES BLOCK_PEPTIDOFORMS",
    "backends.cuda.lattice": "FILL_THREADS HYPOTHESIS_THREADS SPARE_CANDIDATES",
    "backends.cuda.extend": "SEED_BYTES",
}


def header() -> str:
    lines = [
        "// Written by `python -m gpusearch.backends.cuda.header`, from the modules below. Do not edit.",
        "#pragma once",
        '#include "common.cuh"',
    ]
    for module, names in _NAMES.items():
        values = vars(import_module(f"gpusearch.{module}"))
        lines += ["", f"// {module}", *(_constant(name, values[name]) for name in names.split())]
    lines += ["", "// backends.cuda.records", *(_struct(name, fields) for name, fields in STRUCTS.items())]
    return "\n".join(lines) + "\n"


def _constant(name: str, value: Any) -> str:
    """A tuple of names becomes their count."""
    if isinstance(value, tuple) and isinstance(value[0], str):
        value = len(value)
    kind = "double" if np.asarray(value).dtype.kind == "f" else "int"
    if np.ndim(value):
        return f"__device__ const {kind} {name}[] = {{{', '.join(map(str, value))}}};"
    return f"constexpr {kind if abs(value) < 1 << 31 else 'int64_t'} {name} = {value};"


def _struct(name: str, struct: np.dtype[Any]) -> str:
    """A small struct is aligned to its size where it can be, so that one instruction loads it."""
    fields = "".join(
        f"    {struct[field].base.name}_t {field}{''.join(f'[{size}]' for size in struct[field].shape)};\n"
        for field in struct.names or ()
    )
    aligned = f"alignas({min(struct.itemsize, 16)}) " if struct.itemsize in (8, 16, 32) else ""
    return f"struct {aligned}{name} {{\n{fields}}};\nstatic_assert(sizeof({name}) == {struct.itemsize});"


if __name__ == "__main__":
    HEADER.write_text(header(), encoding="utf-8")
