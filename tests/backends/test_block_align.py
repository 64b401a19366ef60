import numpy as np
import pytest

from gpusearch.backends.cuda.block_align import example
from gpusearch.backends.interface.block_align import (
    AS_READ,
    IMPOSSIBLE,
    LETTERS,
    LONGEST_READ,
    WIDEST_BAND,
    ReadPlacements,
    block_align,
)


def steps_into(reads, scores, z, x, i, j):
    """(a, b, score, code) of every step that ends after i residues of read x and j letters of z, in order."""
    at = x + i - 1
    if i and j:
        yield 1, 1, int(reads.single[at, z[j - 1]]), AS_READ
    for a in range(1, min(i, 3) + 1):
        for b in range(1, min(j, 3) + 1):
            block = sum(LETTERS**n for n in range(1, b))
            block += sum(letter * LETTERS**n for n, letter in enumerate(z[j - b : j][::-1]))
            yield a, b, int(reads.error[at, a - 1] + scores.table[reads.row[at, a - 1], block]), 16 * a + b
    for a in range(1, min(i, scores.longest) + 1):
        mass = reads.mass[at - a + 1 : at + 1].sum()
        for b in range(1, min(j, scores.longest) + 1):
            if abs(scores.letter_mass[z[j - b : j]].sum() - mass) <= scores.tolerance:
                if max(a, b) > 3:
                    yield a, b, int(reads.error[at, a - 1] + scores.unchanged[z[j - b : j]].sum()), 16 * a + b
                break
    for a, b in ((0, 1), (0, 2), (0, 3), (1, 0), (2, 0), (3, 0)):
        yield a, b, scores.gap_open + (a + b - 1) * scores.gap_extend, 16 * a + b


def reference(reads, scores, text, read, diagonal, low, high, band):
    z, x, length = text[low:high].tolist(), reads.offsets[read], np.diff(reads.offsets)[read]
    cells, best = {}, (IMPOSSIBLE, [])
    for i in range(length + 1):
        for j in (j for j in range(len(z) + 1) if abs(low + j - i - diagonal) <= band):
            options = [(0 if i == 0 else scores.overhang if j == 0 else scores.clip, [])]
            for a, b, score, code in steps_into(reads, scores, z, x, i, j):
                if before := cells.get((i - a, j - b)):
                    options.append((before[0] + score, [*before[1], (i, code, low + j)]))
            score, path = cells[i, j] = max(options, key=lambda option: option[0])
            score += 0 if i == length else scores.overhang if j == len(z) else scores.clip
            if path and score > best[0]:
                best = score, path
    step, end = [0] * length, [0] * length
    for i, code, place in best[1]:
        if code >= 16:
            step[i - 1], end[i - 1] = code, place
    return best[0], step, end


def check(backend, reads, scores, text, pairs, band):
    found = backend.run(block_align, reads, scores, text, pairs, band, True)
    for n, pair in enumerate(zip(*(column.tolist() for column in pairs), strict=True)):
        part = slice(found.offsets[n], found.offsets[n + 1])
        expected = reference(reads, scores, text, *pair, band)
        assert (found.score[n], found.step[part].tolist(), found.end[part].tolist()) == expected
    untraced = backend.run(block_align, reads, scores, text, pairs, band, False)
    assert untraced.score.tolist() == found.score.tolist()
    assert len(untraced.step) == 0
    return found


@pytest.mark.parametrize(
    ("band", "changes"),
    [
        (4, {}),
        (0, {}),
        (2, {"longest": 3, "clip": IMPOSSIBLE}),
        (3, {"longest": 6, "tolerance": 200, "gap_open": IMPOSSIBLE, "gap_extend": IMPOSSIBLE}),
    ],
)
def test_equals_the_plain_recurrence(backend, band, changes):
    (reads, scores, text, pairs, *_), _ = example(9, seed=band)
    found = check(backend, reads, scores._replace(**changes), text, pairs, band)
    if not changes and band:
        assert {AS_READ, 0x10, 0x23, 0x55} <= set(found.step.tolist())


def test_the_longest_read_in_the_widest_band(backend):
    (reads, scores, text, *_), _ = example(20)
    reads = reads._replace(offsets=np.array([0, LONGEST_READ], np.int32))
    check(
        backend,
        reads,
        scores,
        text,
        ReadPlacements(*np.array([[0], [20], [0], [140]], np.int32)),
        WIDEST_BAND,
    )


def test_no_pairs(backend):
    (reads, scores, text, pairs, *_), _ = example(2)
    assert (
        len(check(backend, reads, scores, text, ReadPlacements(*(column[:0] for column in pairs)), 2).score)
        == 0
    )
