"""What the search kernels' references share, in Python's own integers."""

from hypothesis import strategies as st

from gpusearch.backends.arrays import ERROR_STEPS, NO_SCORE
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.best import KEY_FACTOR
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.database.digestion import (
    COST_SHIFT,
    LENGTH_BITS,
    MOD_BITS,
    SLOT_BITS,
    SLOTS,
    SLOTS_MASK,
)
from gpusearch.database.fasta import Entry
from gpusearch.database.sequences import Database
from tests.emulation import emulated_backend

seeds = st.integers(0, 2**32 - 1)
bin_shifts = st.sampled_from([7, 10, 13])

proteins = st.lists(st.text("AKRPMSILGX", min_size=1, max_size=90), min_size=1, max_size=4)


def database_of(sequences):
    database = Database(Enzyme.parse("trypsin"))
    database.add(Entry(f"p{n}", "", sequence.encode(), False) for n, sequence in enumerate(sequences))
    return database


def steps_of(error, sharpness):
    return min(abs(int(error)) * int(sharpness) >> 16, ERROR_STEPS - 1)


def precursor(windows, window, mass):
    steps = steps_of(mass - int(windows.centre[window]), windows.sharpness[window])
    return int(windows.prior[window] - windows.falloff[steps])


def windows_of(windows, query):
    return range(windows.offsets[query], windows.offsets[query + 1])


class Table:
    """E_side of one query."""

    def __init__(self, ions, shapes, query, side):
        count, self.shapes = ions.count[query, side], shapes
        self.mass, self.weight, self.spread, self.peak_rank, self.place = (
            column[query, side, :count].astype(int) for column in ions[1:]
        )
        self.reach = shapes.reach[self.spread]

    def best_ion(self, mass):
        """E[mass], and the first ion that gives it."""
        shapes, width = self.shapes, 1 << self.shapes.bin_shift
        errors = mass // width * width + width // 2 - self.mass
        values = {
            ion: int(shapes.bump[self.weight[ion], steps_of(errors[ion], shapes.sharpness[self.spread[ion]])])
            for ion in (abs(errors) <= self.reach).nonzero()[0]
        }
        best = max(values.values(), default=0)
        return best, max(values, key=values.get) if best else None

    def __getitem__(self, mass):
        return self.best_ion(mass)[0]

    def heaviest(self, count):
        """The mass, full height and reach of the heaviest ions."""
        return [
            (int(self.mass[ion]), int(self.shapes.bump[self.weight[ion], 0]), int(self.reach[ion]))
            for ion in (self.place < count).nonzero()[0]
        ]


def tables(ions, shapes, query):
    return Table(ions, shapes, query, 0), Table(ions, shapes, query, 1)


def leaf(forest, tree, features):
    node, nodes = 0, forest.feature.shape[1]
    while node < nodes:
        node = 2 * node + (2 if features[forest.feature[tree, node]] > forest.threshold[tree, node] else 1)
    return forest.leaves[tree, node - nodes].astype(int)


def sequence_key(codes, seed):
    key = seed * KEY_FACTOR % 2**64
    for code in codes:
        key = (key ^ key >> 29 ^ int(SAME_MASS_CODE[code])) * KEY_FACTOR % 2**64
    return key - 2**64 * (key >= 2**63)


class PackedPeptidoform:
    def __init__(self, index, entry):
        self.mass, self.span, self.marks = index.peptidoforms[entry].tolist()
        start, length = divmod(self.span, 1 << LENGTH_BITS)
        codes = (index.residues[start : start + length] & CODE_MASK).tolist()
        masses = index.residue_mass[codes].tolist()
        for slot in range(SLOTS):
            residue, mod = divmod((self.marks >> slot * SLOT_BITS) % (1 << SLOT_BITS), 1 << MOD_BITS)
            masses[residue] += int(index.mod_mass[mod])
        self.prefixes = [min(max(sum(masses[:end]), 0), self.mass) for end in range(1, length)]
        self.cost, self.key = self.marks >> COST_SHIFT, sequence_key(codes, self.marks & SLOTS_MASK)

    def scored(self, score):
        return score, self.key, self.span, self.marks


def peptidoforms_within(index, low, high):
    mass = index.peptidoforms["mass"]
    return [PackedPeptidoform(index, entry) for entry in ((low <= mass) & (mass <= high)).nonzero()[0]]


def best_rows(candidates, top):
    """(score, key, place, detail) of the best, as `Best` orders them."""
    by_key = {}
    for candidate in sorted(candidates, key=lambda one: (-one[0], *one[1:3])):
        by_key.setdefault(candidate[1], candidate)
    return (list(by_key.values()) + [(NO_SCORE, 0, 0, 0)] * top)[:top]


def rows_of(best):
    return [list(zip(*row, strict=True)) for row in zip(*(array.tolist() for array in best), strict=True)]


def assert_reports_clamped_prefixes(index, best):
    """Among the best are prefixes that a modification would take below 0, and above the peptide's mass."""
    keys = set(best.key[best.score != NO_SCORE].tolist())
    reported = [one for one in peptidoforms_within(index, 0, 1 << 30) if one.key in keys]
    assert any(0 in one.prefixes for one in reported)
    assert any(one.mass in one.prefixes for one in reported)


def assert_same_in_batches(backend, kernel, *args, budget=40_000):
    """A small budget makes several batches, and changes nothing."""
    tight, batches = emulated_backend(budget), []
    in_batches = tight.device.in_batches

    # Launches would not tell, since some kernels take several for one batch.
    def counting(count, item_bytes, work, **options):
        return in_batches(count, item_bytes, lambda *rows: batches.append(rows) or work(*rows), **options)

    tight.device.in_batches = counting
    assert identical(backend.run(kernel, *args), tight.run(kernel, *args))
    assert len(batches) > 1
