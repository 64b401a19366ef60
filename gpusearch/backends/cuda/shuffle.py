"""Launches kernels/shuffle.cu."""

import numpy as np

from gpusearch.backends.cuda import records
from gpusearch.backends.cuda.device import Device
from gpusearch.backends.cuda.twins import Example
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import STANDARD_RESIDUES, encode
from gpusearch.database.decoys import mark_sites
from gpusearch.database.sequences import MARGIN, Chunk, Copies


def shuffle(device: Device, chunk: Chunk) -> Copies:
    size = len(chunk.targets)
    residues = device.allocate(size * (chunk.decoys_per_target + 1), np.uint8)
    arguments = device.upload(chunk.targets), size, chunk.decoys_per_target, residues
    device.launch("shuffle", records.blocks_of_tiles(size), records.THREADS, *arguments)
    return Copies.of(chunk, device.download(residues))


def made_up_chunk(size: int) -> Chunk:
    """Random residues, with two copies of decoys."""
    letters = encode(STANDARD_RESIDUES * 4 + "X*")
    codes = np.random.default_rng(0).choice(letters, min(1000 * size, 4_000_000) + 2 * MARGIN)
    return Chunk(0, mark_sites(codes, Enzyme.parse("trypsin")), 2)


def example(size: int) -> Example:
    return (made_up_chunk(size),), {}
