// Scores given peptides with the whole model; see backends/cpu/score.py. A thread takes a pair.
#include "forest.cuh"
#include "tables.cuh"

constexpr int MATCHED_WORDS = (SCORED_PEAKS + 31) / 32;

struct Terms {
    int32_t evidence, residues, prefix_ions, suffix_ions, ladder, strong_peaks, reused, steps, ppm;
};
static_assert(sizeof(Terms) == 4 * TERMS && SITE_FEATURES == 22, "follow TERMS and SITE_FEATURES");

// Adds the ion at this mass to the terms and to the site's support, and returns its intensity level.
// `is_matched` has a bit for each peak rank.
__device__ int match(const Ions& ions, int side, const Shapes& shapes, int64_t mass,
                     Features<THREADS> is_matched, Terms& terms, int& support) {
    if (mass <= 0 || mass >> 30) return 0;  // no ion is this heavy
    int ion;
    const int value = look_up(ions, side, shapes, int(mass), ion);
    if (ion < 0) return 0;
    const int rank = ions.peak_rank[side][ion], error = ions.mass[side][ion] - int(mass),
              bit = 1u << rank % 32;
    support += value;
    terms.prefix_ions += !side, terms.suffix_ions += side;
    if (is_matched[rank / 32] & bit)
        terms.reused += value;
    else
        terms.strong_peaks += max(STRONG_RANK - rank, 0);
    is_matched[rank / 32] |= bit;
    terms.steps += error_steps(error, shapes.sharpness[ions.spread[side][ion]]);
    terms.ppm += int(error * int64_t(10000000) / mass);
    return (rank < LEVEL_RANKS[0]) + (rank < LEVEL_RANKS[1]) + (rank < LEVEL_RANKS[2]);
}

__device__ void describe_neighbours(const uint8_t* codes, const int32_t* masses, int length, int site,
                                    Features<THREADS> out) {
    out[3] = site + 1;
    out[4] = length - site - 1;
    for (int after = 0; after < 2; ++after) {
        const int code = codes[site + after], column = 8 + 4 * after;
        out[column] = BASICITY[code], out[column + 1] = HYDROPHOBICITY[code];
        out[column + 2] = HELICITY[code], out[column + 3] = masses[site + after] >> 16;
    }
    out[16] = site ? HELICITY[codes[site - 1]] : 0;
    out[17] = site + 2 < length ? HELICITY[codes[site + 2]] : 0;
    out[18] = BASICITY[codes[0]];
    out[19] = BASICITY[codes[length - 1]];
}

// `all_support` comes zeroed.
extern "C" __global__ void __launch_bounds__(THREADS, 6)
score(const Ions* __restrict__ all_ions, const int32_t* charges, const int32_t* queries,
      const int32_t* lengths, const uint8_t* __restrict__ all_codes,
      const int32_t* __restrict__ all_masses, int count, int width, const Shapes* __restrict__ shapes,
      const Split* __restrict__ splits, int trees, int nodes, const int16_t* __restrict__ leaves,
      Terms* all_terms, uint8_t* all_support) {
    __shared__ int32_t columns[SITE_FEATURES * THREADS];
    __shared__ int32_t matched_columns[MATCHED_WORDS * THREADS];
    const int64_t pair = thread_in_grid();
    if (pair >= count) return;
    const Features<THREADS> features{columns + threadIdx.x}, is_matched{matched_columns + threadIdx.x};
    const Ions& ions = all_ions[queries[pair]];
    const uint8_t* codes = all_codes + pair * width;
    const int32_t* masses = all_masses + pair * width;
    const int length = lengths[pair], charge = charges[queries[pair]];

    int64_t R = 0, p = 0;
    int held = 0, held_before = 0, run = 0;
    for (int residue = 0; residue < length; ++residue)
        R += masses[residue], held += PROTON_HOLD[codes[residue]];
    for (int word = 0; word < MATCHED_WORDS; ++word) is_matched[word] = 0;
    features[1] = int(R >> 16);
    features[2] = charge;
    features[7] = 4 * charge - held;
    features[20] = features[21] = -1;

    Terms terms = {};
    for (int site = 0; site < length - 1; ++site) {
        p += masses[site];
        held_before += PROTON_HOLD[codes[site]];
        int support = 0;
        const int prefix_level = match(ions, 0, *shapes, p, is_matched, terms, support);
        const int suffix_level = match(ions, 1, *shapes, R - p, is_matched, terms, support);
        const int levels = LEVELS * prefix_level + suffix_level;
        all_support[pair * width + site] = support;
        terms.evidence += support + shapes->miss;
        run = levels ? run + 1 : 0;
        terms.ladder = max(terms.ladder, run);

        features[0] = int(max(p, int64_t(0)) >> 8) / max(int(R >> 16), 1);
        features[5] = held_before;
        features[6] = held - held_before;
        describe_neighbours(codes, masses, length, site, features);
        for (int tree = 0; tree < trees; ++tree)
            terms.residues += leaves[find_leaf(splits, tree, nodes, features) * (LEVELS * LEVELS) + levels];
        features[20] = prefix_level, features[21] = suffix_level;
    }
    terms.residues >>= LEAF_SHIFT;
    all_terms[pair] = terms;
}
