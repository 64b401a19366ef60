from itertools import accumulate, product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusearch.backends.arrays import NO_SCORE
from gpusearch.backends.cuda.made_up_introns import MadeUpIntrons
from gpusearch.backends.cuda.splice import example
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface import splice as contract
from gpusearch.backends.interface.best import empty_best
from gpusearch.backends.interface.splice import ANYWHERE, NO_SITE, splice
from gpusearch.database.digestion import MISSED_CLEAVAGE_COST, MOD_BITS, MODIFICATION_COST, SLOT_BITS
from gpusearch.database.sequence_tags import TAG_LENGTH, tag_numbers
from tests.backends import plain


class Reference:
    """Cuts each intron out of the bases, and reads the peptides that are left."""

    def __init__(self, case, arguments, hypothesis):
        ions, self.shapes, self.windows, precursors, self.rules, self.sites, _ = arguments
        self.precursor = type(precursors)(*(column[hypothesis].tolist() for column in precursors))
        self.tables = plain.tables(ions, self.shapes, self.precursor.query)
        self.owned = range(case.margin, len(self.sites.bases) - case.margin)
        self.mass_of, self.bases = self.rules.residue_mass.tolist(), self.sites.bases.tolist()

    def read(self, side, boundary, count):
        """Residues from a boundary, rightwards on side 0 and leftwards on side 1."""
        return [
            int(self.sites.codes[boundary - 3 - 3 * n if side else boundary + 3 * n]) for n in range(count)
        ]

    def termini(self):
        rules, starts = self.rules, np.array(self.owned)
        numbers = tag_numbers(self.sites.codes[starts[:, None] + 3 * np.arange(TAG_LENGTH)])
        for (tag, outside), side in product(zip(*self.precursor[-2:], strict=True), (0, 1)):
            for start in starts[numbers == tag].tolist():
                inner = start + 3 * TAG_LENGTH - 3 if side else start + 3
                codes = self.read(1 - side, inner, rules.max_length - TAG_LENGTH + 1)
                for n in range(len(codes) - 1):
                    left = outside[side] - sum(self.mass_of[code] for code in codes[1 : n + 1])
                    errors = left - rules.terminal_mass[side, codes[n]] - rules.mod_mass
                    is_allowed = rules.nonenzymatic_ends or rules.ends[side, codes[n], codes[n + 1]]
                    is_whole = all(self.mass_of[code] for code in codes[1 : n + 1])
                    if is_whole and is_allowed and min(abs(errors)) <= self.precursor.slack:
                        yield side, inner + (3 * n + 3) * (2 * side - 1)
                        break

    def mods(self, codes, places, terminal, side):
        yield 0, 0
        for mod, n in product(range(1, len(self.rules.mod_mass)), places):
            rows = [ANYWHERE] + [side] * (n == terminal)
            if any(self.rules.fitting[row, codes[n]] >> mod & 1 for row in rows):
                yield n, mod

    def prefixes(self, side, codes, mods):
        masses = [self.mass_of[code] for code in codes]
        masses[0] += int(self.rules.terminal_mass[side, codes[0]])
        for n, mod in mods:
            masses[n] += int(self.rules.mod_mass[mod])
        return list(accumulate(masses))

    def evidence(self, side, prefixes, mass):
        return sum(
            self.tables[side][p] + self.tables[1 - side][mass - p] + self.shapes.miss for p in prefixes
        )

    def anchors(self):
        for (side, terminus), bases in product(
            set(self.termini()), range(3 * TAG_LENGTH, 3 * self.rules.max_length)
        ):
            site, codes = terminus + bases * (1 - 2 * side), self.read(side, terminus, bases // 3)
            points = int(self.sites.points[side, site])
            if points == NO_SITE or not all(self.mass_of[code] for code in codes):
                continue
            for mod in self.mods(codes, range(len(codes)), 0, side):
                prefixes, mass = self.prefixes(side, codes, [mod]), self.precursor.mass
                is_reached = mod[0] == mod[1] == 0 or self.prefixes(side, codes, [])[mod[0]] < mass
                spare = self.evidence(side, prefixes, mass) - self.precursor.least_anchor
                if is_reached and prefixes[-1] < mass:
                    yield side, terminus, bases, site, mod, spare

    def spliced(self, side, terminus, bases, site, partner):
        """The residue beyond the terminus, and those of the spliced bases."""
        anchor, all_bases = self.read(side, terminus, bases // 3), self.bases
        phase, split = bases % 3, []
        if phase:
            donor, acceptor, before = (partner, site, 3 - phase) if side else (site, partner, phase)
            codon = all_bases[donor - before : donor] + all_bases[acceptor : acceptor + 3 - before]
            number = int("".join(f"{base % 16:x}" for base in codon), 16)
            split = [int(self.rules.codons[all_bases[terminus - 3 * side] // 16, number])]
        rest = self.read(side, partner + -bases % 3 * (1 - 2 * side), self.rules.max_length + 1 - len(anchor))
        return self.read(1 - side, terminus, 1)[0], anchor + split + rest

    def peptidoforms(self, side, before, residues, whole_codons, anchor_mod):
        rules, window = self.rules, self.precursor.window
        for length in range(max(rules.min_length, whole_codons + 1), rules.max_length + 1):
            codes = residues[:length]
            if not all(self.mass_of[code] for code in codes):
                return
            ends = (
                2
                - int(rules.ends[side, codes[0], before])
                - int(rules.ends[1 - side, codes[-1], residues[length]])
            )
            missed = int(rules.cuts[side, codes[:-1], codes[1:]].sum())
            if ends > rules.nonenzymatic_ends or missed > rules.missed_cleavages:
                continue
            for mod in self.mods(codes, range(whole_codons, length), length - 1, 1 - side):
                *prefixes, mass = self.prefixes(side, codes, [anchor_mod, mod])
                mass += int(rules.terminal_mass[1 - side, codes[-1]])
                mods = bool(anchor_mod[1]) + bool(mod[1])
                fits = self.windows.low[window] <= mass <= self.windows.high[window]
                if fits and mods <= rules.max_mods:
                    cost = missed * MISSED_CLEAVAGE_COST + ends * rules.nonenzymatic_end_cost
                    cost += mods * MODIFICATION_COST
                    score = self.evidence(side, prefixes, mass) + plain.precursor(self.windows, window, mass)
                    yield score - cost, cost, codes, mod

    def candidates(self):
        rules, sites = self.rules, self.sites
        introns = range(rules.shortest_intron, rules.longest_intron + 1)
        for (side, terminus, bases, site, mod, spare), copy, intron in product(
            self.anchors(), range(sites.decoys_per_target + 1), introns
        ):
            partner = site + (intron - (copy + 1) * rules.longest_intron * (copy > 0)) * (1 - 2 * side)
            crossed = sites.bases[site - intron : site] if side else sites.bases[site : site + intron]
            if sites.points[1 - side, partner] == NO_SITE or not crossed.all():
                continue
            points = int(sites.points[side, site]) + int(sites.points[1 - side, partner])
            points += int(rules.intron_points[intron >> contract.INTRON_STEP_SHIFT])
            intron_cost = max(-points, contract.LEAST_INTRON_COST)
            if intron_cost > spare:
                continue
            forms = self.peptidoforms(
                side, *self.spliced(side, terminus, bases, site, partner), bases // 3, mod
            )
            score, cost, codes, other = max(forms, key=lambda form: form[0], default=(NO_SCORE, 0, [], ()))
            if score - intron_cost >= self.precursor.least_score:
                detail = (mod[0] << MOD_BITS | mod[1]) + ((other[0] << MOD_BITS | other[1]) << SLOT_BITS)
                detail += (len(codes) << contract.SPLICED_LENGTH_SHIFT) + (
                    bases << contract.ANCHOR_BASES_SHIFT
                )
                detail += (side << contract.ANCHOR_SIDE_SHIFT) + ((copy > 0) << contract.IS_DECOY_SHIFT)
                place = (
                    ((sites.offset + site) << contract.INTRON_BITS) + intron << contract.COPY_BITS
                ) + copy
                with_cost = detail + (cost + intron_cost << contract.SPLICED_COST_SHIFT)
                yield score - intron_cost, plain.sequence_key(codes, detail), place, with_cost


def assert_equals_the_reference(backend, case, top):
    arguments = case.arguments()
    best = backend.run(splice, *arguments, top)
    expected = [plain.best_rows(Reference(case, arguments, n).candidates(), top) for n in range(case.size)]
    assert plain.rows_of(best) == expected
    return best


@settings(max_examples=6)
@given(
    seed=plain.seeds,
    decoys=st.integers(0, 2),
    ends=st.integers(0, 2),
    mods=st.integers(0, 2),
    top=st.sampled_from([1, 5, 40]),
)
def test_equals_the_reference(backend, seed, decoys, ends, mods, top):
    assert_equals_the_reference(backend, MadeUpIntrons(2, seed, 100, decoys, ends, mods), top)


def test_reports_both_sides_all_phases_decoys_and_modifications(backend):
    best = assert_equals_the_reference(backend, MadeUpIntrons(3, 2, codons=100), 60)
    detail = best.detail[best.score != NO_SCORE]
    assert set(detail >> contract.ANCHOR_SIDE_SHIFT & 3) == {0, 1, 2, 3}
    assert set((detail >> contract.ANCHOR_BASES_SHIFT & 511) % 3) == {0, 1, 2}
    assert all((detail >> shift & 15).any() for shift in (0, SLOT_BITS))


def test_no_spectra(backend):
    assert identical(backend.run(splice, *MadeUpIntrons(0).arguments(), 3), empty_best(0, 3))


def test_same_in_batches(backend):
    plain.assert_same_in_batches(backend, splice, *example(8)[0], budget=12_000)
