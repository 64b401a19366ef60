"""Where in a database each de novo read might belong: seeds, the two-hit rule and the prefilter."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.cpu.block_align import LETTERS, LONGEST_READ
from gpusearch.compiled import Array, in_threads, inline, jit

SEPARATOR = LETTERS
MARGIN = LONGEST_READ + 10  # separators at both ends of a text, so that no scan leaves it
WORDS = LETTERS**3
REACH = 6  # letters on either side of a seed that its context holds
NO_CANDIDATE = 0
NO_LETTER = 31
ONE_HIT, SECONDED, TWO_HITS = range(3)
# Ties go by a hash of the diagonal, which favours neither targets nor decoys, and can be undone.
_SCRAMBLE = 0x9E3779B1
_UNSCRAMBLE = pow(_SCRAMBLE, -1, 1 << 32)
_LOW_BITS = sum(1 << 5 * place for place in range(2 * REACH))
_RUN_STARTS = sum(1 << 5 * place for place in (0, 1, 2, 3, 6, 7, 8, 9))
_BEFORE, _AFTER = 1 << 5 * REACH, 1 << 5 * (REACH - 1)


class Words(NamedTuple):
    """The words of three letters that start in text[first:last], grouped by word."""

    offsets: Array  # int32
    place: Array  # int32
    context: Array  # int64: the REACH letters before the word and after it, five bits each
    first: int
    last: int


class Seeds(NamedTuple):
    offsets: Array  # int32: each read's residues
    word: Array  # int32, for each residue: the word that starts with it, or -1
    context: Array  # int64
    profile: Array  # int16 [PROFILE_WIDTH]
    rule: Array  # uint8, for each read: ONE_HIT, SECONDED or TWO_HITS


def seed_reads(seeds: Seeds, words: Words, text: Array, kept: Array) -> Array:
    """Merge each read's best hits among `words` into its row of `kept`: up to 512 keys in rising order.

    A hit is a word that read and text share, at residue i and place p, unless the letters before it agree
    too. Unless the letters after it agree, TWO_HITS asks for three in a row that agree within REACH of it,
    and SECONDED for any two. Its score is
    the best sum of profile(i + k, text[p + k]) over a range of k that holds the word. A hit's key
    is 2³²·score + hash(p - i); the largest keys are kept, and a score below 1 never is.
    """
    kept = kept.copy()
    in_threads(_seed, len(kept), *seeds, *words[:3], text, kept, grain=8)
    return kept


def diagonals(keys: Array) -> Array:
    return np.asarray((keys.astype(np.uint32) * np.uint32(_UNSCRAMBLE)).astype(np.int32))


def index_words(text: Array, first: int, last: int) -> Words:
    """The words that start in text[first:last], but for those with an unknown letter or a separator."""
    offsets = np.zeros(WORDS + 2, np.int32)
    place, context = np.empty(last - first, np.int32), np.empty(last - first, np.int64)
    _index(text, first, last, offsets, place, context)
    return Words(offsets[:-1], place[: offsets[WORDS]], context[: offsets[WORDS]], first, last)


def neighbours(codes: Array, offsets: Array, shift: int) -> Array:
    """For each residue of some reads, the letter `shift` further on; NO_LETTER if it is absent or unknown."""
    there, lengths = np.arange(len(codes)) + shift, np.diff(offsets)
    is_within = (there >= np.repeat(offsets[:-1], lengths)) & (there < np.repeat(offsets[1:], lengths))
    letters = np.roll(codes, -shift).astype(np.int64)
    return np.where(is_within & (letters < LETTERS - 1), letters, NO_LETTER)


def read_words(codes: Array, offsets: Array) -> tuple[Array, Array]:
    """`Seeds.word` and `Seeds.context`."""
    one, two, three = (neighbours(codes, offsets, shift) for shift in range(3))
    is_word = (one != NO_LETTER) & (two != NO_LETTER) & (three != NO_LETTER)
    context = np.zeros(len(codes), np.int64)
    for shift in (*range(-REACH, 0), *range(3, 3 + REACH)):
        context = context << 5 | neighbours(codes, offsets, shift)
    return np.where(is_word, (one * LETTERS + two) * LETTERS + three, -1).astype(np.int32), context


@inline
def _word_at(text: Array, place: int) -> int:
    one, two, three = text[place], text[place + 1], text[place + 2]
    return (one * LETTERS + two) * LETTERS + three if max(one, two, three) < LETTERS - 1 else -1


@jit
def _index(text: Array, first: int, last: int, offsets: Array, places: Array, contexts: Array) -> None:
    for place in range(first, last):
        word = _word_at(text, place)
        if word >= 0:
            offsets[word + 2] += 1
    for word in range(WORDS):
        offsets[word + 2] += offsets[word + 1]
    half = (1 << 5 * REACH) - 1
    before = after = 0
    for k in range(REACH):
        before = before << 5 | text[first - REACH + k]
        after = after << 5 | text[first + 3 + k]
    for place in range(first, last):
        word = _word_at(text, place)
        if word >= 0:
            slot = offsets[word + 1]
            offsets[word + 1] += 1
            places[slot], contexts[slot] = place, before << 5 * REACH | after
        before = (before << 5 | text[place]) & half
        after = (after << 5 | text[place + 3 + REACH]) & half


@jit
def _seed(
    first: int, last: int,
    offsets: Array, word: Array, context: Array, profile: Array, rule: Array,
    word_offsets: Array, places: Array, contexts: Array, text: Array, kept: Array,
) -> None:  # fmt: skip
    top = kept.shape[1]
    for read in range(first, last):
        start, stop = offsets[read], offsets[read + 1]
        needs = rule[read]
        for at in range(start, stop):
            if word[at] < 0:
                continue
            for hit in range(word_offsets[word[at]], word_offsets[word[at] + 1]):
                differ = contexts[np.uint32(hit)] ^ context[at]
                same = ~(differ | differ >> 1 | differ >> 2 | differ >> 3 | differ >> 4) & _LOW_BITS
                second_hit = same & (_AFTER | (same >> 5 & same >> 10 & _RUN_STARTS))
                evidence = (
                    second_hit if needs == TWO_HITS else same & (same - 1 | _AFTER) | (needs == ONE_HIT)
                )
                if evidence * (same & _BEFORE == 0) == 0:
                    continue
                shift = places[np.uint32(hit)] - at
                total = left = 0
                for i in range(at - 1, start - 1, -1):
                    total += profile[np.uint32(i), text[np.uint32(i + shift)]]
                    left = max(left, total)
                total = right = 0
                for i in range(at + 3, stop):
                    total += profile[np.uint32(i), text[np.uint32(i + shift)]]
                    right = max(right, total)
                score = left + right
                for i in range(at, at + 3):
                    score += profile[np.uint32(i), text[np.uint32(i + shift)]]
                key = score << 32 | (start + shift) * _SCRAMBLE & 0xFFFFFFFF
                if key > kept[read, 0] and score > 0:
                    slot = 0
                    while slot + 1 < top and kept[read, slot + 1] < key:
                        kept[read, slot] = kept[read, slot + 1]
                        slot += 1
                    kept[read, slot] = key
