import numpy as np
import pytest

from gpusearch.backends.interface.block_align import PROFILE_WIDTH
from gpusearch.backends.interface.seed_reads import (
    MARGIN,
    REACH,
    SEPARATOR,
    Seeds,
    diagonals,
    index_kmers,
    read_kmers,
    seed_reads,
)

UNKNOWN = SEPARATOR - 1


def reference(read, profile, rule, text):
    """(score, diagonal) of every hit."""
    for diagonal in range(len(text) - len(read)):
        letters = text[diagonal : diagonal + len(read)]
        same = "".join("=" if x == z != UNKNOWN else "." for x, z in zip(read, letters, strict=True))
        for at in (at for at in range(len(read)) if same.startswith("===", at) and same[:at][-1:] != "="):
            before, after = same[:at][-REACH:], same[at + 3 :][:REACH]
            passes = [True, (before + after).count("=") >= 2, "===" in before or "===" in after]
            if passes[rule] or after.startswith("="):
                scores = [int(row[letter]) for row, letter in zip(profile, letters, strict=True)]
                score = max(sum(scores[a:b]) for a in range(at + 1) for b in range(at + 3, len(read) + 1))
                if score > 0:
                    yield score, diagonal


@pytest.mark.parametrize(("top", "chunk"), [(5, 10_000), (300, 700)])
def test_keeps_the_best_hits_in_whatever_chunks(backend, top, chunk):
    random = np.random.default_rng(top)
    letters = np.array([0, 1, 18] * 12 + [UNKNOWN, SEPARATOR], np.uint8)
    text = np.pad(random.choice(letters, 2500), MARGIN, constant_values=SEPARATOR)
    offsets = np.cumsum([0, 2, 3, 9, 14, 14, 25]).astype(np.int32)
    codes = random.choice(letters[:-1], offsets[-1])
    profile = random.integers(-20, 20, (offsets[-1], PROFILE_WIDTH), np.int16)
    seeds = Seeds(offsets, *read_kmers(codes, offsets), profile, np.array([0, 0, 1, 0, 2, 2], np.uint8))
    kept = np.zeros((6, top), np.int64)
    for first in range(MARGIN, len(text) - MARGIN, chunk):
        kmers = index_kmers(text, first, min(first + chunk, len(text) - MARGIN))
        kept = backend.run(seed_reads, seeds, kmers, text, kept)

    for read, keys in enumerate(kept):
        part = slice(offsets[read], offsets[read + 1])
        hits = reference(codes[part].tolist(), profile[part], seeds.rule[read], text.tolist())
        expected = sorted(hits, key=lambda hit: (hit[0], hit[1] * 0x9E3779B1 % 2**32))[-top:]
        keys = keys[keys > 0]
        assert list(zip((keys >> 32).tolist(), diagonals(keys).tolist(), strict=True)) == expected
    assert kept[-1, -5:].all()
