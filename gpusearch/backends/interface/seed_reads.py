"""Where in a database each de novo read might belong: seeds, the two-hit rule and the prefilter."""

from typing import NamedTuple

import numpy as np

from gpusearch.backends.interface.block_align import LETTERS, LONGEST_READ
from gpusearch.backends.kernel import Kernel
from gpusearch.compiled import Array, inline, jit

SEPARATOR = LETTERS
MARGIN = LONGEST_READ + 10  # separators at both ends of a text, so that no scan leaves it
WORDS = LETTERS**3
REACH = 6  # letters on either side of a seed that its context holds
NO_CANDIDATE = 0
NO_LETTER = 31
ONE_HIT, SECONDED, TWO_HITS = range(3)
# Ties go by a hash of the diagonal, which favours neither targets nor decoys, and can be undone.
SCRAMBLE = 0x9E3779B1
_UNSCRAMBLE = pow(SCRAMBLE, -1, 1 << 32)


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


@Kernel
def seed_reads(seeds: Seeds, words: Words, text: Array, kept: Array) -> Array:
    """Return `kept` with each read's best k-mer hits in `words` merged into its row.

    A row has up to 512 int64 keys, in rising order. A key holds the hit's score in its high 32 bits, and
    `diagonals` recovers from it where in `text` the read would start. Unfilled keys are NO_CANDIDATE.
    """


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
