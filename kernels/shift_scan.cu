// Finds the peptides that may explain a spectrum but for one mass; see backends/cpu/shift_scan.py.
// Queries of similar mass form a group. A row of its table C holds a byte for each, and is one cache line.
// `paint` writes C. Then, for each slab of peptidoforms, `shift_scan` scores and `pick` keeps the best.
#include "peptidoforms.cuh"

constexpr int THREAD_QUERIES = sizeof(uint4), ROW_THREADS = GROUP_QUERIES / THREAD_QUERIES;
constexpr int THREAD_PEPTIDOFORMS = 4;
static_assert(BLOCK_PEPTIDOFORMS == THREADS / ROW_THREADS * THREAD_PEPTIDOFORMS);
static_assert(POINT_SHIFT > 0 && LEAST_SCORE > 0, "two heights fit a byte, and 0 stands for any lower score");

// C_0 starts at `row` and C_1 follows it. The last of the `bins` of each is empty, and stands for all beyond.
struct Group {
    int64_t row, bins, first_peptidoform, last_peptidoform;
};

// A thread takes one side of a query. `table` comes zeroed.
extern "C" __global__ void __launch_bounds__(THREADS)
paint(const Ions* __restrict__ all_ions, int count, const Group* groups,
      const Shapes* __restrict__ shapes, int shift, uint8_t* table) {
    const int64_t query = thread_in_grid() / 2;
    if (query >= count) return;
    const int side = threadIdx.x % 2;
    const Ions& ions = all_ions[query];
    const Group group = groups[query / GROUP_QUERIES];
    uint8_t* C = table + (group.row + side * group.bins) * GROUP_QUERIES + query % GROUP_QUERIES;
    for (int ion = 0; ion < ions.count[side]; ++ion) {
        if (ions.place[side][ion] >= COARSE_IONS) continue;
        const int mass = ions.mass[side][ion], reach = shapes->reach[ions.spread[side][ion]] >> 1;
        const int height = shapes->bump[ions.weight[side][ion]][0] >> POINT_SHIFT;
        for (int64_t bin = max(mass - reach, 0) >> shift; bin <= (mass + reach) >> shift; ++bin)
            C[bin * GROUP_QUERIES] = max(int(C[bin * GROUP_QUERIES]), height);
    }
}

// Sums of 16 bits for the bytes of four words: the even bytes' in one word, and the odd ones' in another.
struct Sums {
    uint32_t halves[4][2] = {};

    __device__ void add(int word, uint32_t bytes) {
        halves[word][0] += bytes & 0x00ff00ff;
        halves[word][1] += __byte_perm(bytes, 0, 0x4341);
    }
    __device__ int operator[](int query) const {
        return halves[query / 4][query % 2] >> 8 * (query & 2) & 0xffff;
    }
};

__device__ Sums sum_peptidoform(const PackedPeptidoform& peptidoform, const uint8_t* residues,
                                const Masses& masses, const uint4* __restrict__ C, uint32_t bins, int shift) {
    Prefixes prefixes(peptidoform, residues, masses);
    Sums sums;
#pragma unroll 1
    for (int site = 0; site < sites_of(peptidoform); ++site) {  // 16 cells
        const int p = prefixes.next(site);
        const uint4 before = C[min(uint32_t(p >> shift), bins - 1) * ROW_THREADS];
        const uint4 after = C[(bins + min(uint32_t((peptidoform.mass - p) >> shift), bins - 1)) * ROW_THREADS];
        sums.add(0, before.x + after.x);
        sums.add(1, before.y + after.y);
        sums.add(2, before.z + after.z);
        sums.add(3, before.w + after.w);
    }
    return sums;
}

// blockIdx.y is the group, whose slab starts `skipped` peptidoforms in.
// `scores` is [query, peptidoform of the slab].
extern "C" __global__ void __launch_bounds__(THREADS)
shift_scan(const Group* groups, int64_t skipped, int slab, const uint4* __restrict__ table, int shift,
           const PackedPeptidoform* __restrict__ peptidoforms, const uint8_t* __restrict__ residues,
           const Masses* index_masses, uint8_t* scores) {
    const Masses& masses = block_masses(index_masses);
    const Group group = groups[blockIdx.y];
    const int part = threadIdx.x % ROW_THREADS;
    const int in_slab = int(thread_in_grid() / ROW_THREADS) * THREAD_PEPTIDOFORMS;
    const int64_t first = group.first_peptidoform + skipped + in_slab;
    if (first >= group.last_peptidoform) return;
    uint32_t words[THREAD_QUERIES] = {};
#pragma unroll 1
    for (int nth = 0; nth < THREAD_PEPTIDOFORMS && first + nth < group.last_peptidoform; ++nth) {
        const PackedPeptidoform peptidoform = peptidoforms[first + nth];
        const Sums sums = sum_peptidoform(peptidoform, residues, masses,
                                          table + group.row * ROW_THREADS + part, group.bins, shift);
        const int penalty = SITE_COST * sites_of(peptidoform) + (cost_of(peptidoform) >> POINT_SHIFT);
#pragma unroll
        for (int query = 0; query < THREAD_QUERIES; ++query)
            words[query] |= uint32_t(max(min(sums[query], 255) - penalty, 0)) << 8 * nth;
    }
    uint8_t* to = scores + (int64_t(blockIdx.y) * GROUP_QUERIES + part * THREAD_QUERIES) * slab + in_slab;
#pragma unroll
    for (int query = 0; query < THREAD_QUERIES; ++query)
        *(uint32_t*)(to + int64_t(query) * slab) = words[query];
}

// Bit 8 · b + w is set if byte b of word w reaches the bar.
__device__ uint32_t reaching(uint4 words, int bar) {
    const uint32_t ones = 0x01010101, bars = bar * ones;
    return (__vcmpgeu4(words.x, bars) & ones) | (__vcmpgeu4(words.y, bars) & ones << 1) |
           (__vcmpgeu4(words.z, bars) & ones << 2) | (__vcmpgeu4(words.w, bars) & ones << 3);
}

// A warp takes a query, whose masses are from bounds.x to bounds.y and whose peptidoforms are among `ranges`.
extern "C" __global__ void __launch_bounds__(THREADS)
pick(const Group* groups, int64_t skipped, int slab, const uint8_t* __restrict__ all_scores,
     const int2* bounds, const int2* ranges, int count, const PackedPeptidoform* __restrict__ peptidoforms,
     const uint8_t* __restrict__ residues, int top, Candidate* lists) {
    const int64_t query = warp_in_grid();
    if (query >= count) return;
    WarpBest best(lists + query * top, top, skipped == 0);
    const uint8_t* scores = all_scores + query * slab;
    const int64_t first = groups[query / GROUP_QUERIES].first_peptidoform + skipped;
    const int64_t begin = max(ranges[query].x - first, int64_t(0)),
                  end = min(ranges[query].y - first, int64_t(slab));
    for (int64_t base = begin / 16 * 16; base < end; base += 16 * WARP) {
        const int64_t mine = base + 16 * lane_of_thread();
        uint32_t waiting =
            mine < end ? reaching(*(const uint4*)(scores + mine), max(best.bar(), LEAST_SCORE)) : 0;
        while (__any_sync(ALL_LANES, waiting)) {
            Candidate found = {0, 0, 0, NO_SCORE};
            const int bit = __ffs(waiting) - 1;
            const int64_t at = mine + 4 * (bit % 8) + bit / 8;
            if (waiting && at < end && scores[at] >= best.bar()) {
                const PackedPeptidoform peptidoform = peptidoforms[first + at];
                if (bounds[query].x <= peptidoform.mass && peptidoform.mass <= bounds[query].y)
                    found = candidate_of(peptidoform, residues, scores[at]);
            }
            waiting &= waiting - 1;
            best.offer(found);
        }
    }
}
