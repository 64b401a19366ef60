// Predicts the intensities of peptides' b and y ions, and compares them with spectra; see
// backends/cpu/intensity.py. A thread takes a pair.
#include "tables.cuh"

static_assert(INPUT_COUNT == 11 + 2 * FLANK, "follow INPUTS");

struct Residues {
    const uint8_t* codes;
    const int32_t* masses;
    int length;

    __device__ bool weighs_more_by(int residue, int units) const {
        const int64_t error = int64_t(masses[residue]) - RESIDUE_UNITS[codes[residue]] - units;
        return -SAME_MODIFICATION_UNITS < error && error < SAME_MODIFICATION_UNITS;
    }
    __device__ int token(int residue) const {
        if (residue < 0 || residue >= length) return 0;
        const int code = codes[residue];
        const bool is_modified = MODIFIED_TOKEN[code] && weighs_more_by(residue, MODIFICATION_UNITS[code]);
        return is_modified ? MODIFIED_TOKEN[code] : SAME_MASS_CODE[code];
    }
    __device__ int64_t one_of_class(int residue) const {
        const int token_class = TOKEN_CLASS[token(residue)];
        return token_class < 0 ? 0 : int64_t(1) << COUNT_BITS * token_class;
    }
};

__device__ inline int count_of(int64_t counts, int token_class, int most) {
    return min(int(counts >> COUNT_BITS * token_class & ((1 << COUNT_BITS) - 1)), most);
}

// The category of each of the INPUTS at one site. `z` is the charge less 1.
__device__ inline void describe(const Residues& peptide, int site, int z, int64_t before, int64_t whole,
                                int (&category)[INPUT_COUNT]) {
    const int length = peptide.length;
    category[0] = min(length, 39), category[1] = peptide.token(0), category[2] = peptide.token(length - 1);
    category[3] = peptide.weighs_more_by(0, ACETYL_UNITS);
    category[4] = min(site, 23), category[5] = min(length - 2 - site, 23);
    category[6] = 16 * z + 16 * (site + 1) / length;
#pragma unroll
    for (int side = 0; side < 2; ++side) {
        const int64_t counts = side ? whole - before : before;
        category[7 + 2 * side] =
            27 * z + 9 * count_of(counts, 0, 2) + 3 * count_of(counts, 1, 2) + count_of(counts, 2, 2);
        category[8 + 2 * side] = 10 * count_of(counts, 3, 3) + 2 * count_of(counts, 4, 4) + count_of(counts, 5, 1);
    }
#pragma unroll
    for (int place = 0; place < 2 * FLANK; ++place) category[11 + place] = peptide.token(site + 1 - FLANK + place);
}

extern "C" __global__ void __launch_bounds__(THREADS, 1)
intensity(const Ions* __restrict__ ions, const int32_t* __restrict__ charge,
          const uint8_t* __restrict__ amplitudes, const int32_t* __restrict__ query,
          const int32_t* __restrict__ length, const uint8_t* __restrict__ codes,
          const int32_t* __restrict__ masses, int count, int width, const Shapes* __restrict__ shapes,
          const int16_t* __restrict__ rows, const int16_t* __restrict__ first_bias,
          const int16_t* __restrict__ second, const int16_t* __restrict__ second_bias,
          const int16_t* __restrict__ output, int64_t* sums) {
    const int64_t pair = thread_in_grid();
    if (pair >= count) return;
    const Residues peptide{codes + pair * width, masses + pair * width, length[pair]};
    const int64_t q = query[pair];
    const int z = min(max(charge[q], 1), 4) - 1;
    int64_t R = 0, p = 0, whole = 0, before = 0, product = 0, predicted_square = 0, observed_square = 0;
    for (int residue = 0; residue < peptide.length; ++residue)
        R += peptide.masses[residue], whole += peptide.one_of_class(residue);
    for (int site = 0; site < peptide.length - 1; ++site) {
        p += peptide.masses[site], before += peptide.one_of_class(site);
        int category[INPUT_COUNT], hidden[SECOND_UNITS] = {};
        describe(peptide, site, z, before, whole, category);
#pragma unroll 1
        for (int unit = 0; unit < FIRST_UNITS; ++unit) {  // 1 cell
            int first = first_bias[unit];
#pragma unroll
            for (int input = 0; input < INPUT_COUNT; ++input)
                first += rows[(FIRST_ROW[input] + category[input]) * FIRST_UNITS + unit];
#pragma unroll
            for (int h = 0; h < SECOND_UNITS; ++h) hidden[h] += second[h * FIRST_UNITS + unit] * max(first, 0);
        }
#pragma unroll
        for (int side = 0; side < 2; ++side) {
            int level = 0, ion = -1;
#pragma unroll
            for (int h = 0; h < SECOND_UNITS; ++h)
                level += output[side * SECOND_UNITS + h] *
                         min(max((hidden[h] >> WEIGHT_BITS) + second_bias[h], 0), LARGEST_SECOND);
            const int predicted =
                AMPLITUDES[min(max(level >> LEVEL_SHIFT, LOWEST_LEVEL), HIGHEST_LEVEL) - LOWEST_LEVEL];
            const int64_t mass = side ? R - p : p;
            if (mass > 0 && !(mass >> 30)) look_up(ions[q], side, *shapes, int(mass), ion);
            const int observed = ion < 0 ? 0 : amplitudes[q * SCORED_PEAKS + ions[q].peak_rank[side][ion]];
            product += predicted * observed;
            predicted_square += predicted * predicted, observed_square += observed * observed;
        }
    }
    sums[3 * pair] = product, sums[3 * pair + 1] = predicted_square, sums[3 * pair + 2] = observed_square;
}
