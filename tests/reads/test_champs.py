import random
from itertools import product

import pytest

from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.reads.champs import ALPHA, TagBlock, best_edits
from gpusearch.reads.draft import INSERTED, Draft, Edit, ReferencePrior
from gpusearch.reads.readset import ALPHABET, TO_CODES

PRIOR = ReferencePrior.build(SubstitutionMatrix.load("BLOSUM90"), 0.15)
MASS = [RESIDUE_MASS.get(letter, 0) for letter in ALPHABET]


def codes(text):
    return text.encode().translate(TO_CODES)


def assembled(reference, *blocks):
    draft = Draft.start(codes(reference), PRIOR, 0)
    tags = [(TagBlock(start, tuple(map(codes, cells))), weight) for start, cells, weight in blocks]
    return "".join(ALPHABET[code] for code in draft.apply(best_edits(draft, tags, MASS, 0.02)).codes)


def test_the_reference_holds_against_one_read_and_yields_to_many():
    assert assembled("MKWAY", (2, "P", 1)) == "MKWAY"
    assert assembled("MKWAY", (2, "P", 6)) == "MKPAY"
    assert assembled("MKWAY", (2, ["GGW"], 9), (4, [""], 9)) == "MKGGWA"


def test_it_is_no_majority_vote():
    # By columns, A and then A lead; but no read has AA, which has the mass of neither pair.
    blocks = (1, "AS", 12), (1, "SA", 9), (1, "A", 3), (2, "A", 4)
    assert assembled("KWWK", *blocks) == "KASK"


@pytest.mark.parametrize("seed", range(10))
def test_finds_the_best_of_all_sequences(seed):
    rng = random.Random(seed)
    reference = "".join(rng.choices("AGS", k=6))
    blocks = [(n, letter, 3.0) for n in range(6) for letter in "AGS"]
    for size in rng.choices((1, 2, 3), k=14):
        blocks.append((rng.randint(0, 6 - size), "".join(rng.choices("AGS", k=size)), rng.uniform(0, 3)))

    def objective(sequence):
        score = sum(PRIOR.pair[y, z] for y, z in zip(codes(sequence), codes(reference), strict=True))
        for start, block, weight in blocks:
            there = sequence[start : start + len(block)]
            score += ALPHA * weight * (len(block) if there == block else sorted(there) == sorted(block))
        return score

    best = max(objective("".join(letters)) for letters in product("AGS", repeat=6))
    assert objective(assembled(reference, *blocks)) == pytest.approx(best)


def test_a_draft_keeps_its_alignment_to_the_reference():
    draft = Draft.start(codes("MKWVTFYSLLHPDE"), PRIOR, 0)
    insertion = Edit(3, 3, codes("GG"))
    edited = draft.apply([insertion, Edit(10, 11, b"")])
    assert edited.origin.tolist() == [0, 1, 2, INSERTED, INSERTED, *range(3, 10), 11, 12, 13]
    assert draft.cost_bits(insertion) == pytest.approx(-edited.cost_bits(Edit(3, 5, b"")))
    assert draft.cost_bits(insertion) > 10
