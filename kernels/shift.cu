// Places one unexpected mass on a peptide; see backends/cpu/shift.py.
// A warp takes a query, and a lane a pair.
#include "tables.cuh"

struct Placed {
    int score, site;
};

// The best residue for the shift d, or NOWHERE. `masses` holds the peptide's residue masses, which sum to R.
__device__ Placed place(const int32_t* masses, int sites, int R, int d, int nowhere, const Tables& E) {
    int p = 0, plain = 0, after = 0, gain = 0, best_gain = 0, best_site = 0;
#pragma unroll 1
    for (int site = 0; site < sites; ++site) {  // 1 cell
        p += masses[site];
        const int kept_prefix = E(0, p), kept_suffix = E(1, R - p), moved = E(0, p + d) + kept_suffix;
        plain += kept_prefix + kept_suffix;
        after += moved;
        gain += kept_prefix + E(1, R - p + d) - moved;
        if (gain > best_gain) best_gain = gain, best_site = site + 1;
    }
    if (plain + nowhere >= after + best_gain) return {plain + nowhere, NOWHERE};
    return {after + best_gain, best_site};
}

// A row of `best` is the score, the window and the site. Windows are reported from `first_window` on.
extern "C" __global__ void __launch_bounds__(THREADS, 8)
shift(const Ions* __restrict__ ions, const int32_t* window_offsets, const Window* windows,
      const int32_t* window_mass, int first_window, const int64_t* pair_offsets, const int32_t* lengths,
      const int32_t* __restrict__ all_masses, int width, int count, const Shapes* __restrict__ shapes,
      const int32_t* __restrict__ falloff, int lowest, const int16_t* __restrict__ prior, int prior_size,
      int nowhere, int3* best) {
    __shared__ SparseSide sides[WARPS][2];
    const int64_t query = warp_in_grid();
    if (query >= count || pair_offsets[query] == pair_offsets[query + 1]) return;
    const Tables E(sides[warp_in_block()], ions[query], *shapes);
    for (int64_t pair = pair_offsets[query] + lane_of_thread(); pair < pair_offsets[query + 1];
         pair += WARP) {
        const int32_t* masses = all_masses + pair * width;
        const int sites = lengths[pair] - 1;
        int64_t R = 0;
        for (int residue = 0; residue <= sites; ++residue) R += masses[residue];
        int3 kept = {NO_SCORE, 0, 0};
        for (int w = window_offsets[query]; w < window_offsets[query + 1]; ++w) {
            const int64_t d = window_mass[w] - R, at = (d - lowest) >> PRIOR_SHIFT;
            if ((windows[w].low <= R && R <= windows[w].high) || at < 0 || at >= prior_size) continue;
            const Placed placed = place(masses, sites, int(R), int(d), nowhere, E);
            const int score = placed.score + sites * shapes->miss + prior[at] +
                              precursor_points(windows[w], falloff, window_mass[w]);
            if (score > kept.x) kept = {score, first_window + w, placed.site};
        }
        best[pair] = kept;
    }
}
