import re
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, parser

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import UNITS_PER_DA, WATER, decode
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.database import digestion
from gpusearch.database.fasta import Entry
from gpusearch.database.locate import PeptideSet
from gpusearch.database.sequences import COPY_SHIFT, Database

TRYPSIN = Enzyme.parse("trypsin")
EVERY_MASS = digestion.wanted_bins(np.array([0]), np.array([4000 * UNITS_PER_DA]))
proteins = st.lists(st.text("AKRPMSILGX", min_size=1, max_size=90), min_size=1, max_size=4)


def database_of(sequences):
    database = Database(TRYPSIN)
    database.add(Entry(f"p{n}", "", sequence.encode(), False) for n, sequence in enumerate(sequences))
    return database


def forms(database, size, specificity="full", variable=(), decoys=0, is_genome=False, most_forms=1 << 16):
    """(position, sequence, mass in Da, cost) of every form."""
    rules = digestion.make_rules(
        (),
        parse_modifications(variable),
        max_mods=2,
        lengths=(3, 12),
        missed_cleavages=1,
        specificity=specificity,
    )
    found = []
    for start, end in database.bounds(size):
        chunk = database.chunk(start, end, decoys)._replace(is_genome=is_genome)
        for index in digestion.digest(chunk, rules, EVERY_MASS, most_forms):
            first, length = np.divmod(index.forms["span"], 1 << digestion.LENGTH_BITS)
            letters = decode(index.residues)
            found += zip(
                chunk.positions(first).tolist(),
                [letters[at : at + count] for at, count in zip(first, length, strict=True)],
                (index.forms["mass"] / UNITS_PER_DA + WATER).tolist(),
                (index.forms["marks"] >> digestion.COST_SHIFT).tolist(),
                strict=True,
            )
    return sorted(found)


def brute_force(sequences, loose_ends, is_genome=False):
    offset = 0
    for sequence in sequences:
        sites = {0, len(sequence), *(found.end() for found in re.finditer("[KR](?!P)", sequence))}
        mets = [at for at, residue in enumerate(sequence) if residue == "M" and (is_genome or at == 0)]
        starts = sites | {*mets, *(at + 1 for at in mets)}
        for start, end in combinations(range(len(sequence) + 1), 2):
            peptide, missed = sequence[start:end], sum(start < site < end for site in sites)
            is_specific = (start not in starts) + (end not in sites) <= loose_ends
            if (
                3 <= len(peptide) <= 12
                and "X" not in peptide
                and is_specific
                and (missed <= 1 or loose_ends == 2)
            ):
                yield offset + start, peptide
        offset += len(sequence) + 1


@given(proteins, st.integers(20, 200), st.sampled_from(["full", "semi", "none"]), st.booleans())
def test_any_chunks_give_each_peptide_once(sequences, size, specificity, is_genome):
    found = forms(database_of(sequences), size, specificity, is_genome=is_genome, most_forms=200)
    loose_ends = ["full", "semi", "none"].index(specificity)
    assert [form[:2] for form in found] == sorted(brute_force(sequences, loose_ends, is_genome))


def test_peptides_and_masses_are_pyteomics():
    protein = "GDVEKGKKIFVQKCAQCHTVEKGGKHKTGPNLHGLFGRKTGQAPGFTYTDANKPKGITWKEETLMEYLENPK"
    found = forms(database_of([protein]), 1000)
    assert {form[1] for form in found} == parser.cleave(protein, "[KR](?!P)", 1, 3, 12, regex=True)
    assert [form[2] for form in found] == pytest.approx([mass.fast_mass(form[1]) for form in found], abs=1e-3)


def test_each_choice_of_modifications_is_a_form():
    found = forms(database_of(["AMSMK"]), 100, variable=["M+16", "S+80", "protein-nterm+42"])
    gains = Counter(round(form[2] - mass.fast_mass("AMSMK")) for form in found)
    assert gains == Counter(sum(some) for count in range(3) for some in combinations([16, 16, 80, 42], count))


def test_a_start_after_a_stop_codon_is_priced_and_one_at_a_met_is_not():
    costs = {form[1]: form[3] for form in forms(database_of(["GAAMSSSK"]), 100, is_genome=True)}
    assert costs == {"GAAMSSSK": digestion.LOOSE_END_COST, "MSSSK": 0, "SSSK": 0}


@given(proteins, st.integers(20, 100))
def test_decoys_do_not_depend_on_the_chunks(sequences, size):
    database = database_of(sequences)
    assert forms(database, size, decoys=2) == forms(database, 1000, decoys=2)


def test_decoys_have_their_targets_masses_and_ends_but_not_their_sequences():
    found = forms(database_of(["GASDEFHVYWK" * 2, "LNQTCGDEVAR"]), 100, decoys=2)
    copies = [[form for form in found if form[0] >> COPY_SHIFT == copy] for copy in range(3)]
    assert len(copies[0]) == 3
    for target, *decoys in zip(*copies, strict=True):
        assert len({form[1] for form in (target, *decoys)}) == 3
        assert {(form[1][0], form[1][-1], form[2]) for form in decoys} == {
            (target[1][0], target[1][-1], target[2])
        }
    assert copies[1][0][1] == copies[1][1][1]


@given(proteins, st.integers(20, 100), st.integers(1, 3))
def test_locating_finds_every_place_with_i_as_l(sequences, size, most):
    database, text = database_of(sequences), "*".join(sequences).replace("I", "L")
    peptides = sorted(
        {"AAA", "LL", *(sequence[1:5].replace("I", "L") for sequence in sequences if sequence[2:])}
    )
    places = [[found.start() for found in re.finditer(f"(?={peptide})", text)] for peptide in peptides]
    wanted, chunks = PeptideSet.of(peptides), [database.chunk(*bounds, 0) for bounds in database.bounds(size)]
    found = [wanted.find(chunk, 1000)[0] for chunk in chunks]
    for number, expected in enumerate(places):
        assert [at for part in found for at in part.position[part.peptide == number]] == expected
    assert sum(wanted.find(chunk, most)[1].sum(axis=1) for chunk in chunks).tolist() == list(map(len, places))
