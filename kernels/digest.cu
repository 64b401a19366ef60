// Digests a chunk into peptidoforms, indexed by mass; see backends/cpu/digest.py. This is a counting sort, in
// two launches. A thread takes the peptides that start in its tile.
#include "constants.cuh"

// The rows of DigestionRules::fitting.
enum { SIDE_CHAIN, N_TERMINUS, PROTEIN_N_TERMINUS, C_TERMINUS, PROTEIN_C_TERMINUS };

// An option is site << MOD_BITS | modification. Site 0 and length + 1 are the termini; between are residues.
struct Peptide {
    const uint8_t* residues;
    const DigestionRules& rules;
    int length;
    bool is_first;

    __device__ int residue_of(int site) const { return min(max(site - 1, 0), length - 1); }

    __device__ int fitting(int site) const {
        const int code = residues[residue_of(site)] & CODE_MASK;
        if (site == 0)
            return rules.fitting[N_TERMINUS][code] | rules.fitting[PROTEIN_N_TERMINUS][code] * is_first;
        if (site <= length) return rules.fitting[SIDE_CHAIN][code];
        const bool is_last = !(residues[length] & CODE_MASK);
        return rules.fitting[C_TERMINUS][code] | rules.fitting[PROTEIN_C_TERMINUS][code] * is_last;
    }

    // The first variable option from this one on, or 0.
    __device__ int next_option(int option) const {
#pragma unroll 1
        for (int site = option >> MOD_BITS; site <= length + 1; option = ++site << MOD_BITS) {
            const int bits = (fitting(site) & ~rules.forced) >> (option & MOD_MASK);
            if (bits) return option + __ffs(bits) - 1;
        }
        return 0;
    }
};

// Fills a peptidoform's slots, in the order of their options.
struct Slots {
    int mass, filled = 0;
    int64_t packed = 0;

    __device__ void put(const Peptide& peptide, int site, int bits) {
#pragma unroll 1
        for (; bits; bits &= bits - 1) {
            const int number = __ffs(bits) - 1;
            packed |= int64_t(peptide.residue_of(site) << MOD_BITS | number) << SLOT_BITS * filled++;
            mass += peptide.rules.mod_mass[number];
        }
    }
};

// `chosen` is a stack of `depth` options, with the last in its lowest bits.
__device__ Slots placed(const Peptide& peptide, int mass, int64_t chosen, int depth) {
    const int end = peptide.length + 1;
    int forced_at_end = peptide.fitting(end) & peptide.rules.forced;
    Slots slots = {mass};
    slots.put(peptide, 0, peptide.fitting(0) & peptide.rules.forced);
#pragma unroll 1
    while (depth--) {
        const int site = int(chosen >> SLOT_BITS * depth + MOD_BITS & LENGTH_MASK);
        const int number = int(chosen >> SLOT_BITS * depth & MOD_MASK);
        slots.put(peptide, site, 1 << number | (site == end) * forced_at_end);
        forced_at_end *= site != end;
    }
    slots.put(peptide, end, forced_at_end);
    return slots;
}

// Calls add(mass, slots, cost) for each choice of options at different sites. False if they are too many.
template <class Add> __device__ bool each_choice(const Peptide& peptide, int mass, int cost, Add add) {
    int64_t chosen = 0;
#pragma unroll 1
    for (int made = 0, depth = 0; made < MOST_PEPTIDOFORMS; ++made, ++depth) {
        const Slots slots = placed(peptide, mass, chosen, depth);
        if (slots.mass > 0) add(slots.mass, slots.packed, cost + depth * MODIFICATION_COST);
        const int onward = depth ? (int(chosen >> MOD_BITS & LENGTH_MASK) + 1) << MOD_BITS : 0;
        int option = depth < peptide.rules.max_mods ? peptide.next_option(onward) : 0;
#pragma unroll 1
        for (; !option; --depth, chosen >>= SLOT_BITS) {
            if (depth == 0) return true;
            option = peptide.next_option(int(chosen & (1 << SLOT_BITS) - 1) + 1);
        }
        chosen = chosen << SLOT_BITS | option;
    }
    return false;
}

struct Digestion {
    const uint8_t* __restrict__ residues;
    int stride, first, last;
    bool is_genome;
    const DigestionRules& rules;
    bool has_terminal;
    const bool* __restrict__ wanted;
    int bins;

    __device__ int code(int at) const { return residues[at] & CODE_MASK; }

    __device__ bool may_start_protein(int start) const {
        if (is_genome) return code(start) == METHIONINE || code(start - 1) == METHIONINE;
        return code(start - 1) == 0 || (code(start - 1) == METHIONINE && code(start - 2) == 0);
    }

    __device__ bool may_start(int start) const {
        const int place = start % stride;
        return first <= place && place < last &&
               (rules.nonenzymatic_ends || residues[start] >= CUT || may_start_protein(start));
    }

    // Calls use(bin, peptidoform) for the wanted peptidoforms that start here. False if a peptide has too many.
    template <class Use> __device__ bool from(int start, Use use) const {
        const bool is_first = may_start_protein(start), nonenzymatic_start = residues[start] < CUT && !is_first;
        const bool is_penalised = nonenzymatic_start || (is_genome && !is_first && code(start - 1) == 0);
        const int64_t heaviest = (int64_t(bins) << INDEX_SHIFT) + MOST_LOST;
        int mass = 0, missed = 0, modifiable = has_terminal;
#pragma unroll 1
        for (int length = 1; length <= rules.max_length && missed <= rules.missed_cleavages; ++length) {
            const int last_code = code(start + length - 1);
            mass += rules.residue_mass[last_code], modifiable |= rules.fitting[SIDE_CHAIN][last_code];
            if (rules.residue_mass[last_code] == 0 || mass > heaviest) break;
            const bool at_site = residues[start + length] >= CUT;
            if (length >= rules.min_length && (at_site || nonenzymatic_start < rules.nonenzymatic_ends)) {
                const auto add = [&](int total, int64_t slots, int cost) {
                    const int bin = min(total >> INDEX_SHIFT, bins - 1);
                    const int64_t marks = slots | int64_t(uint64_t(min(cost, HIGHEST_COST)) << COST_SHIFT);
                    if (wanted[bin]) use(bin, PackedPeptidoform{total, start << LENGTH_BITS | length, marks});
                };
                const int cost = missed * (rules.nonenzymatic_end_cost ? MISSED_CLEAVAGE_COST : 0) +
                                 (is_penalised + !at_site) * rules.nonenzymatic_end_cost;
                const Peptide peptide = {residues + start, rules, length, is_first};
                if (!modifiable) add(mass, 0, cost);
                else if (!each_choice(peptide, mass, cost, add)) return false;
            }
            missed += at_site;
        }
        return true;
    }

    // Calls `from` for each start in this thread's tile. Each lane first seeks one, so that all work together.
    template <class Use> __device__ bool tile(int begin, int end, Use use) const {
        int start = begin + int(thread_in_grid()) * TILE;
#pragma unroll 1
        for (end = min(end, start + TILE);; ++start) {
            while (start < end && !may_start(start)) ++start;
            if (start >= end) return true;
            if (!from(start, use)) return false;
        }
    }
};

// A tile with a peptide of too many peptidoforms counts -1.
extern "C" __global__ void __launch_bounds__(THREADS, 4)
count(const uint8_t* residues, int stride, int first, int last, bool is_genome, int begin, int end,
      const DigestionRules* __restrict__ rules, bool has_terminal, const bool* wanted, int bins,
      int32_t* of_bin, int32_t* of_tile) {
    if (begin + thread_in_grid() * TILE >= end) return;
    const Digestion job = {residues, stride, first, last, is_genome, *rules, has_terminal, wanted, bins};
    int peptidoforms = 0;
    const bool fits =
        job.tile(begin, end, [&](int bin, PackedPeptidoform) { atomicAdd(of_bin + bin, 1), ++peptidoforms; });
    of_tile[thread_in_grid()] = fits ? peptidoforms : -1;
}

// `next` comes with each bin's first entry.
extern "C" __global__ void __launch_bounds__(THREADS, 4)
digest(const uint8_t* residues, int stride, int first, int last, bool is_genome, int begin, int end,
       const DigestionRules* __restrict__ rules, bool has_terminal, const bool* wanted, int bins, int32_t* next,
       PackedPeptidoform* peptidoforms) {
    const Digestion job = {residues, stride, first, last, is_genome, *rules, has_terminal, wanted, bins};
    job.tile(begin, end, [&](int bin, PackedPeptidoform peptidoform) {
        peptidoforms[atomicAdd(next + bin, 1)] = peptidoform;
    });
}
