// The forward pass; see backends/cpu/calibration.py. A warp takes a window, and its lanes the nodes j.
#include "tables.cuh"

constexpr int MOST_NODES = 2 * NODES_PER_SIDE + 2;

// F and m are by node, and `points` has each node's height on each side. `mass` and `height` are [side][ion].
struct Work {
    double F[MOST_NODES];
    int m[MOST_NODES];
    int mass[2][NODES_PER_SIDE];
    uint8_t points[MOST_NODES][2], height[2][NODES_PER_SIDE];
};

// Copies a side's ions of the highest weight, and returns their count.
__device__ int take_heaviest(const Ions& ions, int side, const Shapes& shapes, Work& work) {
    int count = 0;
    for (int base = 0; base < ions.count[side]; base += WARP) {
        const int ion = base + lane_of_thread();
        const bool is_taken = ion < ions.count[side] && ions.place[side][ion] < NODES_PER_SIDE;
        const unsigned taken = __ballot_sync(ALL_LANES, is_taken);
        if (is_taken) {
            const int to = count + __popc(taken & ((1u << lane_of_thread()) - 1));
            work.mass[side][to] = ions.mass[side][ion];
            work.height[side][to] = shapes.bump[ions.weight[side][ion]][0];
        }
        count += __popc(taken);
    }
    __syncwarp();
    return count;
}

// Returns R, the likeliest peptide mass in the window.
__device__ int refine(const Work& work, int prefixes, int suffixes, const Window window, int near) {
    const int64_t trust = min(int64_t(window.sharpness) * near >> 14, int64_t(256)), own = trust * trust + 1;
    int64_t weights = 0, pull = 0;
    for (int prefix = lane_of_thread(); prefix < prefixes; prefix += WARP) {
        const int mass = work.mass[0][prefix];
        for (int suffix = count_below(work.mass[1], suffixes, window.low - mass);
             suffix < suffixes && mass + work.mass[1][suffix] <= window.high; ++suffix) {
            const int64_t lesser = min(int(work.height[0][prefix]), int(work.height[1][suffix]));
            weights += lesser * lesser;
            pull += lesser * lesser * (mass + work.mass[1][suffix] - window.low);
        }
    }
    const int centre = min(max(window.centre, window.low), window.high);
    return window.low + int((warp_sum(pull) + own * (centre - window.low)) / (warp_sum(weights) + own));
}

// Merges both sides' ions into nodes, and returns their count. Each depends on the last, so one lane does it.
__device__ int merge_nodes(Work& work, int prefixes, int suffixes, int R, int origin, int near) {
    int nodes = 1, prefix = 0, suffix = suffixes - 1;
    work.m[0] = min(origin, R);
    while (prefix < prefixes || suffix >= 0) {
        const int side =
            !(suffix < 0 || (prefix < prefixes && work.mass[0][prefix] <= R - work.mass[1][suffix]));
        const int ion = side ? suffix-- : prefix++;
        const int position = side ? R - work.mass[1][ion] : work.mass[0][ion],
                  value = work.height[side][ion];
        if (position <= work.m[0] + near || position >= R) continue;
        if (position - work.m[nodes - 1] > near) {
            work.m[nodes] = position, work.points[nodes][0] = work.points[nodes][1] = 0;
            ++nodes;
        } else if (value > max(int(work.points[nodes - 1][0]), int(work.points[nodes - 1][1]))) {
            work.m[nodes - 1] = position;
        }
        work.points[nodes - 1][side] = max(int(work.points[nodes - 1][side]), value);
    }
    work.m[nodes] = R;
    return nodes;
}

extern "C" __global__ void __launch_bounds__(THREADS)
calibration(const Ions* __restrict__ ions, const Shapes* __restrict__ shapes, const Window* windows,
            const int32_t* queries, int count, const float* __restrict__ G, int longest, int shift,
            int near, int origin, const double* __restrict__ exps, int32_t* masses, double* z) {
    __shared__ Work of_warp[WARPS];
    const int64_t window = warp_in_grid();
    if (window >= count) return;
    Work& work = of_warp[warp_in_block()];
    const int lane = lane_of_thread();
    const int prefixes = take_heaviest(ions[queries[window]], 0, *shapes, work);
    const int suffixes = take_heaviest(ions[queries[window]], 1, *shapes, work);
    const int R = refine(work, prefixes, suffixes, windows[window], near);
    const int nodes =
        __shfl_sync(ALL_LANES, lane ? 0 : merge_nodes(work, prefixes, suffixes, R, origin, near), 0);
    for (int j = lane; j <= nodes; j += WARP) work.F[j] = 0.0;
    __syncwarp();
    for (int i = 0; i < nodes; ++i) {
        const double F_i =
            i ? work.F[i] * (exps[work.points[i][0] + work.points[i][1]] - 1.0) : 1.0;
        const int m_i = work.m[i];
#pragma unroll 1
        for (int j = i + 1 + lane; j <= nodes; j += WARP)  // 1 cell
            work.F[j] += F_i * G[min((work.m[j] - m_i) >> shift, longest)];
        __syncwarp();
    }
    if (lane == 0) masses[window] = R, z[window] = work.F[nodes];
}
