"""Launches kernels/digest.cu. The peptidoforms stay on the device, for `exact` and `shift_scan`."""

from typing import Any

import numpy as np

from gpusearch.backends import CpuBackend
from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device, DeviceArray
from gpusearch.backends.cuda.shuffle import made_up_chunk
from gpusearch.backends.cuda.twins import Example
from gpusearch.backends.interface.digest import too_many_peptidoforms
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.chemistry.masses import to_units
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.compiled import Array
from gpusearch.database.digestion import (
    LARGEST_CHUNK,
    PEPTIDOFORM,
    DigestionRules,
    PeptideIndex,
    make_rules,
    wanted_bins,
)
from gpusearch.database.sequences import Copies


def digest(
    device: Device, copies: Copies, rules: DigestionRules, wanted: Array, begin: int, most_peptidoforms: int
) -> tuple[PeptideIndex, int]:
    assert len(copies.residues) <= LARGEST_CHUNK
    chunk = device.upload(copies.residues), copies.stride, copies.first, copies.last, copies.is_genome
    on_device = records.upload_one(device, records.RULES, rules._asdict())
    settings = on_device, rules.has_terminal, device.upload(wanted), len(wanted)

    def launch(entry: str, end: int, *outputs: DeviceArray) -> None:
        blocks = records.blocks_of_tiles(end - begin)
        device.launch(entry, blocks, records.THREADS, *chunk, begin, end, *settings, *outputs)

    def count(end: int) -> tuple[DeviceArray, Array]:
        """Count the peptidoforms of each mass bin, and of each tile."""
        of_bin = device.zeros(len(wanted), np.int32)
        of_tile = device.allocate(-(-(end - begin) // records.TILE), np.int32)
        launch("digest.count", end, of_bin, of_tile)
        return of_bin, device.download(of_tile)

    end = len(copies.residues)
    of_bin, of_tile = count(end)
    if of_tile.min(initial=0) < 0:
        raise too_many_peptidoforms()
    tiles = max(int(np.searchsorted(np.cumsum(of_tile, dtype=np.int64), most_peptidoforms, "right")), 1)
    if tiles < len(of_tile):
        end = begin + tiles * records.TILE
        of_bin, _ = count(end)
    first = records.firsts(device.download(of_bin))
    peptidoforms: Any = device.allocate(first[-1], PEPTIDOFORM)
    launch("digest", end, device.upload(first), peptidoforms)
    return PeptideIndex(copies.residues, rules.residue_mass, rules.mod_mass, peptidoforms, first), end


def in_order(result: tuple[PeptideIndex, int]) -> tuple[PeptideIndex, int]:
    index, end = result
    order = np.lexsort(
        (index.peptidoforms["marks"], index.peptidoforms["span"], records.bins_of(index.first))
    )
    return index._replace(peptidoforms=index.peptidoforms[order]), end


def example(size: int) -> Example:
    copies = CpuBackend().run(shuffle, made_up_chunk(size))
    fixed, variable = (
        parse_modifications(["C+57.021"]),
        parse_modifications(["M+15.995", "protein-nterm+42.011"]),
    )
    rules = make_rules(fixed, variable, max_mods=2, lengths=(7, 40), missed_cleavages=2, specificity="full")
    wanted = wanted_bins(*to_units(np.array([[800.0, 2000.0], [1500.0, 2500.0]])))
    return (copies, rules, wanted, 0, len(copies.residues)), {}
