import numpy as np
import pytest

from gpusearch.backends import CpuBackend
from gpusearch.backends.cpu import protein_align as cpu
from gpusearch.backends.cuda.protein_align import example
from gpusearch.backends.interface.protein_align import ISOTOPE_UNITS, NO_SCORE, protein_align


def reference(queries, ladders, costs, top):
    result = []
    for spectrum, precursor in enumerate(queries.precursors.tolist()):
        edges = queries.offsets[4 * spectrum : 4 * spectrum + 5]
        windows = np.stack(queries[1:4], axis=1)
        channels = [windows[edges[c] : edges[c + 1]].tolist() for c in range(4)]
        hits = []
        for protein in range(len(ladders.met)):
            scored = list(proteoforms(channels, precursor, ladders, protein, costs))
            if scored and (best := max(scored, key=lambda one: one[0]))[0] >= precursor[5]:
                hits.append(best)
        hits.sort(key=lambda hit: -hit[0])
        result.append((hits + [(NO_SCORE, -1, 0, 0)] * top)[:top])
    return np.array(result).reshape(-1, top, 4)


def proteoforms(channels, precursor, ladders, protein, costs):
    def weigh(channel, masses):
        return sum(weight for low, high, weight in channels[channel] for m in masses if low <= m <= high)

    R, tolerance, lowest, highest, bonus, _ = precursor
    P = ladders.prefixes[ladders.offsets[protein] : ladders.offsets[protein + 1]].tolist()
    n, met, cut = len(P) - 1, ladders.met[protein], ladders.cut_cost[protein]
    starts = [(i, P[i], cut * (i > met)) for i in range(n)]
    starts += [(i, P[i] - cap, costs.cap) for cap in ladders.caps for i in range(min(met + 1, n))]
    B = [[weigh(channel, [P[j] - p for p in P[:j]]) for channel in (2, 3)] for j in range(n + 1)]
    for i, S, cost in starts:
        A = [weigh(channel, [p - S for p in P[i + 1 :]]) for channel in (0, 1)]
        for j in range(i + 1, n + 1):
            score, d = A[0] + B[j][0] - cost - cut * (j < n), R - (P[j] - S)
            if not R:
                yield score, protein, i, j
            elif abs(d) > costs.max_shift:
                continue
            elif any(abs(d - k * ISOTOPE_UNITS) <= tolerance for k in range(lowest, highest + 1)):
                yield score + bonus, protein, i, j
            else:
                yield score + A[1] + B[j][1] - costs.shift - (abs(d) >> costs.shift_bits), protein, i, j


@pytest.mark.parametrize("seed", range(12))
def test_equals_the_reference(backend, seed):
    arguments, options = example(6, seed, proteins=7, longest=[2, 12, 40][seed % 3])
    expected = reference(*arguments, **options)
    assert (expected[:, 0, 1] >= 0).any()
    np.testing.assert_array_equal(backend.run(protein_align, *arguments, **options), expected)


@pytest.mark.parametrize(("proteins", "longest"), [(2, 300), (150, 3)])
def test_more_residues_or_proteins_than_a_block_has_threads(backend, proteins, longest):
    arguments, options = example(2, 1, proteins, longest)
    found = backend.run(protein_align, *arguments, **options)
    np.testing.assert_array_equal(found, reference(*arguments, **options))


def test_tiles_of_spectra_change_nothing(monkeypatch):
    arguments, options = example(20)
    whole = CpuBackend().run(protein_align, *arguments, **options)
    monkeypatch.setattr(cpu, "_WIDEST_TILE", 3)
    np.testing.assert_array_equal(CpuBackend().run(protein_align, *arguments, **options), whole)


def test_no_spectra(backend):
    arguments, options = example(0)
    assert backend.run(protein_align, *arguments, **options).shape == (0, 4, 4)
