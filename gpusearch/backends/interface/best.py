"""Builds and updates a `Best`, the list of each query's best k candidates."""

import numpy as np

from gpusearch.backends.arrays import NO_SCORE, Best
from gpusearch.chemistry.masses import CODE_MASK, SAME_MASS_CODE
from gpusearch.compiled import Array, hot, inline, int64, uint64

KEY_FACTOR = 0x2545F4914F6CDD1D


def empty_best(queries: int, top: int) -> Best:
    return Best(np.full((queries, top), NO_SCORE, np.int32), *np.zeros((3, queries, top), np.int64))


@inline
def sequence_key(residues: Array, start: int, length: int, seed: int) -> int:
    """Hash the flagged `residues[start:start + length]`, with I as L, in wrapping 64-bit arithmetic."""
    factor = uint64(KEY_FACTOR)  # unsigned, since a signed overflow is undefined
    key = uint64(seed) * factor
    for at in range(start, start + length):
        key = (key ^ (key >> uint64(29)) ^ uint64(SAME_MASS_CODE[residues[at] & CODE_MASK])) * factor
    return int64(key)


@hot
def offer(best: Best, query: int, score: int, key: int, place: int, detail: int) -> None:
    """Insert a candidate into the query's row of `best`, if it ranks there and beats any other of its key."""
    scores, keys, places, details = best.score[query], best.key[query], best.place[query], best.detail[query]
    at = len(scores) - 1
    if score < scores[at] or (score == scores[at] and key > keys[at]):
        return
    for other in range(len(scores)):
        if keys[other] == key and scores[other] != NO_SCORE:
            if score < scores[other] or (score == scores[other] and place >= places[other]):
                return
            at = other
            break
    while at > 0 and (scores[at - 1] < score or (scores[at - 1] == score and keys[at - 1] > key)):
        scores[at], keys[at], places[at], details[at] = (
            scores[at - 1],
            keys[at - 1],
            places[at - 1],
            details[at - 1],
        )
        at -= 1
    scores[at], keys[at], places[at], details[at] = score, key, place, detail
