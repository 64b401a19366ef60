// Scores every database peptide of a query's mass; see backends/cpu/exact.py.
// A warp takes a query, and a lane a form. Forms of one mass are of like length, so lanes finish together.
#include "forms.cuh"

__device__ int sum_evidence(const Form& form, const uint8_t* residues, const Masses& masses,
                            const Tables& E) {
    Prefixes prefixes(form, residues, masses);
    int total = 0;
#pragma unroll 1
    for (int site = 0; site < breaks_of(form); ++site) {  // 1 cell
        const int p = prefixes.next(site);
        total += E(0, p) + E(1, form.mass - p);
    }
    return total;
}

// The forms of window w are among ranges[w].x up to ranges[w].y.
extern "C" __global__ void __launch_bounds__(THREADS, 8)
exact(const Ions* __restrict__ ions, const int32_t* offsets, const Window* windows, const int2* ranges,
      int count, const Shapes* __restrict__ shapes, const int32_t* __restrict__ falloff,
      const Form* __restrict__ forms, const uint8_t* __restrict__ residues, const Masses* index_masses,
      int top, Candidate* lists) {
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
            const Form form = forms[min(base + lane_of_thread(), int64_t(range.y - 1))];
            Candidate found = {0, 0, 0, NO_SCORE};
            if (base + lane_of_thread() < range.y && window.low <= form.mass && form.mass <= window.high) {
                const int score = sum_evidence(form, residues, masses, E) + breaks_of(form) * shapes->miss +
                                  precursor_points(window, falloff, form.mass) - cost_of(form);
                if (score >= best.bar()) found = candidate_of(form, residues, score);
            }
            best.offer(found);
        }
    }
}
