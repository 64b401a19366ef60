"""The N termini of proteins that start with Met at a codon other than ATG, as a database of short windows."""

from array import array

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import CODE_MASK
from gpusearch.compiled import Array
from gpusearch.database.decoys import CUT
from gpusearch.database.digestion import METHIONINE, DigestionRules
from gpusearch.database.genetic_codes import UNKNOWN
from gpusearch.database.sequences import COPY_SHIFT, Database
from gpusearch.spool import RecordSpool


class StartSites(Database):
    """`Genome` fills it while it translates. It has no `entries`, since its windows are too many."""

    def __init__(self, enzyme: Enzyme, rules: DigestionRules) -> None:
        super().__init__(enzyme)
        self._rules = rules
        # For each block: where its windows start here, and where in the six frames.
        self._blocks: RecordSpool[Array] = RecordSpool()
        self._block_starts = (array("q"), array("q"))

    def add_block(self, residues: Array, sites: Array, genome_offset: int) -> None:
        """Add a window at each of `sites`, in flagged residues of the six frames that end in a separator."""
        codes, rules = residues & CODE_MASK, self._rules
        stops, cuts = np.flatnonzero(codes == 0), np.flatnonzero(residues >= CUT)
        stop = stops[np.searchsorted(stops, sites)]
        sites, stop = (values[stop - sites >= rules.min_length] for values in (sites, stop))
        if not len(sites):
            return
        # A window ends one residue beyond its longest peptide, and that may lack the Met.
        last_cut = np.searchsorted(cuts, sites + 1, side="right") + rules.missed_cleavages
        end = np.minimum(cuts[np.minimum(last_cut, len(cuts) - 1)], sites + 1 + rules.max_length) + 1
        is_open = end < stop
        size = np.minimum(end, stop) - sites + is_open + 1
        first = np.cumsum(size) - size
        windows = codes[np.repeat(sites - first, size) + np.arange(size.sum())]
        windows[first], windows[first + size - 1] = METHIONINE, 0
        windows[(first + size - 2)[is_open]] = UNKNOWN  # so that the window's end is no protein terminus
        starts = np.stack([self.size + first, genome_offset + sites])
        self._blocks.append(starts)
        for block_starts, start in zip(self._block_starts, starts[:, 0].tolist(), strict=True):
            block_starts.append(start)
        self._append(windows)

    def holds_decoy(self, positions: Array) -> Array:
        return np.asarray(positions >> COPY_SHIFT > 0)

    def in_genome(self, offsets: Array) -> tuple[Array, Array]:
        """Return each residue's offset in the six frames, and whether it is a first Met or follows one."""
        start, site = self._window_before(offsets, in_genome=False)
        return site + offsets - start, offsets - start <= 1

    def is_site(self, genome_offsets: Array) -> Array:
        return np.asarray(self._window_before(genome_offsets, in_genome=True)[1] == genome_offsets)

    def _window_before(self, offsets: Array, in_genome: bool) -> Array:
        found = np.full((2, len(offsets)), -1, np.int64)
        block = np.searchsorted(self._block_starts[in_genome], offsets, side="right") - 1
        for number in np.unique(block[block >= 0]).tolist():
            starts, rows = self._blocks[number], block == number
            found[:, rows] = starts[
                :, np.searchsorted(starts[int(in_genome)], offsets[rows], side="right") - 1
            ]
        return found
