// Scores every database peptide of a query's mass; see backends/cpu/exact.py.
// A warp takes a query, and a lane a peptidoform. Those of one mass have similar lengths, so the lanes
// finish together.
#include "peptidoforms.cuh"

// The sum over fragmentation sites of E_0[p] + E_1[R - p].
__device__ int sum_evidence(const PackedPeptidoform& peptidoform, const uint8_t* residues,
                            const Masses& masses, const Tables& E) {
    Prefixes prefixes(peptidoform, residues, masses);
    int total = 0;
#pragma unroll 1
    for (int site = 0; site < sites_of(peptidoform); ++site) {  // 1 cell
        const int p = prefixes.next(site);
        total += E(0, p) + E(1, peptidoform.mass - p);
    }
    return total;
}

// The peptidoforms of window w are among ranges[w].x up to ranges[w].y.
extern "C" __global__ void __launch_bounds__(THREADS, 8)
exact(const Ions* __restrict__ ions, const int32_t* offsets, const Window* windows, const int2* ranges,
      int count, const Shapes* __restrict__ shapes, const int32_t* __restrict__ falloff,
      const PackedPeptidoform* __restrict__ peptidoforms, const uint8_t* __restrict__ residues,
      const Masses* index_masses, int top, Candidate* lists) {
    __shared__ SparseSide sides[WARPS][2];
    const Masses& masses = block_masses(index_masses);
    const int64_t query = warp_in_grid();
    if (query >= count) return;
    const Tables E(sides[warp_in_block()], ions[query], *shapes);
    WarpBest best(lists + query * top, top);
    for (int w = offsets[query]; w < offsets[query + 1]; ++w) {
        const Window window = windows[w];
        const int2 range = ranges[w];
        for (int64_t base = range.x; base < range.y; base += WARP) {
            const int64_t entry = base + lane_of_thread();
            const PackedPeptidoform peptidoform = peptidoforms[min(entry, int64_t(range.y - 1))];
            const int R = peptidoform.mass;
            Candidate found = {0, 0, 0, NO_SCORE};
            if (entry < range.y && window.low <= R && R <= window.high) {
                const int score = sum_evidence(peptidoform, residues, masses, E) +
                                  sites_of(peptidoform) * shapes->miss + precursor_points(window, falloff, R) -
                                  cost_of(peptidoform);
                if (score >= best.bar()) found = candidate_of(peptidoform, residues, score);
            }
            best.offer(found);
        }
    }
}
