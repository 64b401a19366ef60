import re
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, parser

from gpusearch.backends.cuda.twins import fetched
from gpusearch.backends.interface.digest import digest
from gpusearch.backends.interface.shuffle import shuffle
from gpusearch.chemistry.masses import UNITS_PER_DA, WATER, decode, encode
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.database import digestion
from gpusearch.database.sequences import COPY_SHIFT, MARGIN
from gpusearch.errors import InputError
from tests.backends.plain import database_of, proteins

EVERY_MASS = digestion.wanted_bins(np.array([0]), np.array([4000 * UNITS_PER_DA]))


def pieces(backend, chunk, rules, most_peptidoforms=1 << 16, wanted=EVERY_MASS):
    copies, done = backend.run(shuffle, chunk), 0
    while done < len(copies.residues):
        index, done = backend.run(digest, copies, rules, wanted, done, most_peptidoforms)
        yield fetched(getattr(backend, "device", None), index)


def peptidoforms(
    backend,
    database,
    size,
    specificity="full",
    variable=(),
    decoys=0,
    is_genome=False,
    most_peptidoforms=1 << 16,
):
    """(position, sequence, mass in Da, cost) of every peptidoform."""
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
        for index in pieces(backend, chunk, rules, most_peptidoforms):
            first, length = np.divmod(index.peptidoforms["span"], 1 << digestion.LENGTH_BITS)
            letters = decode(index.residues)
            found += zip(
                chunk.positions(first).tolist(),
                [letters[at : at + count] for at, count in zip(first, length, strict=True)],
                (index.peptidoforms["mass"] / UNITS_PER_DA + WATER).tolist(),
                (index.peptidoforms["marks"] >> digestion.COST_SHIFT).tolist(),
                strict=True,
            )
    return sorted(found)


def brute_force(sequences, nonenzymatic_ends, is_genome=False):
    offset = 0
    for sequence in sequences:
        sites = {0, len(sequence), *(found.end() for found in re.finditer("[KR](?!P)", sequence))}
        mets = [at for at, residue in enumerate(sequence) if residue == "M" and (is_genome or at == 0)]
        starts = sites | {*mets, *(at + 1 for at in mets)}
        for start, end in combinations(range(len(sequence) + 1), 2):
            peptide, missed = sequence[start:end], sum(start < site < end for site in sites)
            is_specific = (start not in starts) + (end not in sites) <= nonenzymatic_ends
            if (
                3 <= len(peptide) <= 12
                and "X" not in peptide
                and is_specific
                and (missed <= 1 or nonenzymatic_ends == 2)
            ):
                yield offset + start, peptide
        offset += len(sequence) + 1


@given(proteins, st.integers(20, 200), st.sampled_from(["full", "semi", "none"]), st.booleans())
def test_any_chunks_give_each_peptide_once(backend, sequences, size, specificity, is_genome):
    found = peptidoforms(
        backend, database_of(sequences), size, specificity, is_genome=is_genome, most_peptidoforms=200
    )
    nonenzymatic_ends = ["full", "semi", "none"].index(specificity)
    assert [peptidoform[:2] for peptidoform in found] == sorted(
        brute_force(sequences, nonenzymatic_ends, is_genome)
    )


def test_peptides_and_masses_are_pyteomics(backend):
    protein = "GDVEKGKKIFVQKCAQCHTVEKGGKHKTGPNLHGLFGRKTGQAPGFTYTDANKPKGITWKEETLMEYLENPK"
    found = peptidoforms(backend, database_of([protein]), 1000)
    assert {peptidoform[1] for peptidoform in found} == parser.cleave(
        protein, "[KR](?!P)", 1, 3, 12, regex=True
    )
    assert [peptidoform[2] for peptidoform in found] == pytest.approx(
        [mass.fast_mass(peptidoform[1]) for peptidoform in found],
        abs=12 * 0.5 / UNITS_PER_DA,  # each of up to 12 residues is rounded to a mass unit
    )


def test_each_choice_of_modifications_is_a_peptidoform(backend):
    found = peptidoforms(backend, database_of(["AMSMK"]), 100, variable=["M+16", "S+80", "protein-nterm+42"])
    gains = Counter(round(peptidoform[2] - mass.fast_mass("AMSMK")) for peptidoform in found)
    assert gains == Counter(sum(some) for count in range(3) for some in combinations([16, 16, 80, 42], count))


def test_a_start_after_a_stop_codon_is_priced_and_one_at_a_met_is_not(backend):
    costs = {
        peptidoform[1]: peptidoform[3]
        for peptidoform in peptidoforms(backend, database_of(["GAAMSSSK"]), 100, is_genome=True)
    }
    assert costs == {"GAAMSSSK": digestion.NONENZYMATIC_END_COST, "MSSSK": 0, "SSSK": 0}


@given(proteins, st.integers(20, 100))
def test_decoys_do_not_depend_on_the_chunks(backend, sequences, size):
    database = database_of(sequences)
    assert peptidoforms(backend, database, size, decoys=2) == peptidoforms(backend, database, 1000, decoys=2)


def test_decoys_have_their_targets_masses_and_ends_but_not_their_sequences(backend):
    found = peptidoforms(backend, database_of(["GASDEFHVYWK" * 2, "LNQTCGDEVAR"]), 100, decoys=2)
    copies = [
        [peptidoform for peptidoform in found if peptidoform[0] >> COPY_SHIFT == copy] for copy in range(3)
    ]
    assert len(copies[0]) == 3
    for target, *decoys in zip(*copies, strict=True):
        assert len({peptidoform[1] for peptidoform in (target, *decoys)}) == 3
        assert {(peptidoform[1][0], peptidoform[1][-1], peptidoform[2]) for peptidoform in decoys} == {
            (target[1][0], target[1][-1], target[2])
        }
    assert copies[1][0][1] == copies[1][1][1]


def placements(peptide, is_first, is_last, mods, forced, most):
    """Each allowed list of (residue, modification number), in the order of the slots."""
    sites = [
        (0, "nterm", is_first),
        *((at, "", True) for at in range(len(peptide))),
        (len(peptide) - 1, "cterm", is_last),
    ]
    options = [
        (site, number, at)
        for site, (at, end, ends_protein) in enumerate(sites)
        for number, mod in enumerate(mods, 1)
        if mod.fits(peptide[at])
        and (mod.terminus == end or (ends_protein and mod.terminus == f"protein-{end}"))
    ]
    always = [option for option in options if option[1] <= forced]
    for count in range(most + 1):
        for some in combinations([option for option in options if option[1] > forced], count):
            if len({site for site, *_ in some}) == count:
                yield [(at, number) for _, number, at in sorted([*always, *some])]


@given(
    st.lists(st.text("AKMS", min_size=1, max_size=16), min_size=1, max_size=3),
    st.lists(st.sampled_from(["nterm+28", "protein-cterm-1"]), unique=True),
    st.lists(
        st.sampled_from(["M+16", "M+32", "SK+80", "protein-nterm+42", "nterm+43", "cterm+14"]), unique=True
    ),
    st.integers(0, 3),
    st.integers(300, 1200),
)
def test_modified_peptidoforms_of_the_wanted_masses_equal_brute_force(
    backend, sequences, fixed, variable, most, lightest
):
    fixed, variable = parse_modifications(fixed), parse_modifications(variable)
    rules = digestion.make_rules(
        fixed, variable, max_mods=most, lengths=(3, 12), missed_cleavages=1, specificity="full"
    )
    wanted = digestion.wanted_bins(*np.array([[lightest], [lightest + 600]]) * UNITS_PER_DA)
    text, mods, expected = "*".join(["", *sequences, ""]), digestion.numbered(fixed, variable), []
    for start, peptide in brute_force(sequences, 0):
        ends = text[: start + 1].endswith(("*", "*M")), text[start + 1 + len(peptide)] == "*"
        for placed in placements(peptide, *ends, mods, len(fixed), most):
            whole = int(rules.residue_mass[encode(peptide)].sum() + sum(rules.mod_mass[n] for _, n in placed))
            slots = sum(
                (at << digestion.MOD_BITS | n) << digestion.SLOT_BITS * nth
                for nth, (at, n) in enumerate(placed)
            )
            if wanted[min(whole >> digestion.INDEX_SHIFT, len(wanted) - 1)]:
                expected.append((whole, start + MARGIN << digestion.LENGTH_BITS | len(peptide), slots))
    database, found = database_of(sequences), []
    for index in pieces(backend, database.chunk(0, database.size, 0), rules, 40, wanted):
        bins = index.peptidoforms["mass"] >> digestion.INDEX_SHIFT
        assert np.array_equal(index.first, np.searchsorted(bins, np.arange(len(wanted) + 1)))
        found += [
            (whole, span, marks & digestion.SLOTS_MASK) for whole, span, marks in index.peptidoforms.tolist()
        ]
    assert sorted(found) == sorted(expected)


def test_too_many_peptidoforms_of_one_peptide_are_refused(backend):
    variable = parse_modifications(["S+80"])
    rules = digestion.make_rules(
        (), variable, max_mods=5, lengths=(7, 40), missed_cleavages=0, specificity="full"
    )
    database = database_of(["S" * 30])
    with pytest.raises(InputError, match="over 50,000 modified peptidoforms"):
        list(pieces(backend, database.chunk(0, database.size, 0), rules))
