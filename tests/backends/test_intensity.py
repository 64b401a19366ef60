import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusearch.backends import CpuBackend
from gpusearch.backends.arrays import Pairs
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.interface import intensity as kernel
from gpusearch.chemistry.masses import RESIDUE_MASS, UNITS_PER_DA, code_of, decode, to_units
from gpusearch.spectra.preprocess import SCORED_PEAKS
from tests.backends import plain

LIMITS = [
    *[kernel.LARGEST_ROW_VALUE] * 2,
    kernel.LARGEST_WEIGHT,
    kernel.LARGEST_SECOND,
    kernel.LARGEST_WEIGHT,
]
MODIFIED = {"M": ("1", 15.995), "S": ("2", 79.966), "T": ("3", 79.966), "Y": ("4", 79.966)}


def plain_rows(codes, masses, charge):
    sequence, text, z = decode(codes), "", min(charge, 4) - 1
    added = [mass / UNITS_PER_DA - RESIDUE_MASS[one] for one, mass in zip(sequence, masses, strict=True)]
    for residue, excess in zip(sequence.replace("I", "L"), added, strict=True):
        mark, mass = MODIFIED.get(residue, (residue, 0))
        text += mark if abs(excess - mass) < 0.03 else residue
    tokens, n = [26 + int(one) if one.isdigit() else code_of(one) for one in text], len(text)
    for cut in range(1, n):
        named = {
            "length": min(n, 39),
            "first token": tokens[0],
            "last token": tokens[-1],
            "acetylated N terminus": abs(added[0] - 42.011) < 0.03,
            "charge and place in 16ths": 16 * z + 16 * cut // n,
        }
        for where, part in (("before", text[:cut]), ("after", text[cut:])):
            classes = "R", "K", "H", "P", "DE", "234"
            counts = [z, *(sum(map(part.count, members)) for members in classes)]
            named |= {
                f"residues {where}": min(len(part), 24) - 1,
                f"charge and R, K, H {where}": np.ravel_multi_index(counts[:4], (4, 3, 3, 3), mode="clip"),
                f"P, acids and phosphates {where}": np.ravel_multi_index(counts[4:], (4, 5, 2), mode="clip"),
            }
        for place, at in enumerate(range(cut - kernel.FLANK, cut + kernel.FLANK)):
            named[f"token {place} of the window"] = tokens[at] if 0 <= at < n else 0
        yield [first + named[name] for first, name in zip(kernel.FIRST_ROW, kernel.INPUTS, strict=False)]


def plain_sites(case, amplitudes, pairs):
    """For each pair, the rows and the observed amplitudes of its sites."""
    for query, length, codes, masses in zip(*pairs, strict=True):
        masses, by_rank = masses[:length].tolist(), amplitudes[case.queries.spectrum[query]]
        observed = np.zeros((length - 1, 2), int)
        for site, side in np.ndindex(observed.shape):
            table = plain.Table(case.ions, case.shapes, query, side)
            ion = table.best_ion(sum(masses[site + 1 :] if side else masses[: site + 1]))[1]
            observed[site, side] = 0 if ion is None else by_rank[table.peak_rank[ion]]
        rows = list(plain_rows(codes[:length], masses, case.queries.charge[query]))
        yield np.array(rows, int).reshape(-1, kernel.INPUT_COUNT), observed


def plain_sums(rows, observed, network):
    """In int64, so that an overflow in a kernel shows."""
    table, first_bias, second, second_bias, output = (layer.astype(int) for layer in network)
    first = np.maximum(table[rows].sum(axis=1) + first_bias, 0)
    hidden = np.clip(first @ second.T // 256 + second_bias, 0, kernel.LARGEST_SECOND)
    level = np.clip(hidden @ output.T // 4096, kernel.LOWEST_LEVEL, kernel.HIGHEST_LEVEL)
    predicted = np.rint(512 * np.exp(level / 16)).astype(int)
    return [(predicted * observed).sum(), (predicted**2).sum(), (observed**2).sum()]


def made_up(seed):
    case = MadeUp(3, seed, peptidoforms=60, lengths=(5, 45), letters="ACDEHIKLMPRSTY")
    pairs, random = case.pairs(2), np.random.default_rng(seed)
    # Each query's second peptide gets the modifications that the network knows, and any length.
    for residue, (_, mass) in MODIFIED.items():
        is_chosen = (pairs.codes[1::2] == code_of(residue)) & (random.random(pairs.codes[1::2].shape) < 0.5)
        pairs.masses[1::2] += is_chosen * to_units(mass)
    pairs.masses[1, 0] += to_units(42.011)
    pairs.length[1::2] = random.integers(1, pairs.length[1::2] + 1)
    return case, random.integers(0, 256, (3, SCORED_PEAKS), np.uint8), pairs


def check(backend, case, amplitudes, pairs, layers):
    network = kernel.IntensityNetwork(*layers)
    found = backend.run(kernel.intensity, case.ions, case.shapes, case.queries, amplitudes, pairs, network)
    assert found.tolist() == [plain_sums(*sites, network) for sites in plain_sites(case, amplitudes, pairs)]


@given(st.integers(0, 1000), st.sampled_from([60, 150, 32767]))
def test_equals_the_plain_network(backend, seed, largest):
    random, limits = np.random.default_rng(seed), np.minimum(LIMITS, largest)
    layers = [random.integers(-m, m, s, np.int16) for m, s in zip(limits, kernel.NETWORK_SHAPES, strict=True)]
    check(backend, *made_up(seed), layers)


def test_nothing_overflows_at_the_limits_and_no_pairs_give_no_sums(backend):
    layers = [np.full(s, m, np.int16) for m, s in zip(LIMITS, kernel.NETWORK_SHAPES, strict=True)]
    case, amplitudes, pairs = made_up(0)
    check(backend, case, amplitudes, pairs, layers)
    check(backend, case, amplitudes, Pairs(*(array[:0] for array in pairs)), layers)


def test_training_sees_what_the_kernel_sees():
    (case, amplitudes, pairs), cpu = made_up(1), CpuBackend()
    rows, observed = map(np.concatenate, zip(*plain_sites(case, amplitudes, pairs), strict=True))
    assert np.array_equal(cpu.run(kernel.intensity_inputs, pairs, case.queries.charge[pairs.query]), rows)
    found = cpu.run(kernel.observed_amplitudes, case.ions, case.shapes, case.queries, amplitudes, pairs)
    assert observed.any() and np.array_equal(found, observed)
