// Marks the peaks that a peptide explains; see backends/cpu/explain.py. A warp takes a spectrum, and a lane
// one fragment at a time. Several lanes may mark the same peak, so the marks are atomic.
#include "constants.cuh"

struct PeakList {
    const int32_t* mz;
    int32_t* is_explained;
    int count, bias, bias_slope, tolerance, tolerance_slope;

    // Marks the peaks that match a fragment, and returns whether there were any.
    __device__ bool mark(int mass, int charge) const {
        const int64_t ion = max(mass, 0) / charge + PROTON_UNITS;
        const int64_t centre = ion + bias + (bias_slope * ion >> PPM_SHIFT);
        const int64_t reach = tolerance + (tolerance_slope * ion >> PPM_SHIFT);
        int peak = 0, above = count;
#pragma unroll 1
        while (peak < above) {  // 1 cell
            const int middle = (peak + above) >> 1;
            if (mz[middle] < centre - reach) peak = middle + 1;
            else above = middle;
        }
#pragma unroll 1
        for (; peak < count && mz[peak] <= centre + reach; ++peak) atomicOr(&is_explained[peak], 1);
        return peak > above;
    }
};

extern "C" __global__ void __launch_bounds__(THREADS, 1)
explain(const int64_t* __restrict__ offsets, const int32_t* __restrict__ mz, const int32_t* __restrict__ bias,
        const int32_t* __restrict__ length, const int32_t* __restrict__ masses,
        const int32_t* __restrict__ max_charge, int count, int width, int tolerance, int tolerance_slope,
        const int32_t* __restrict__ side, const int32_t* __restrict__ offset, int series_count,
        int32_t* is_explained) {
    const int64_t spectrum = thread_in_grid() / WARP;
    if (spectrum >= count) return;
    const int64_t first = offsets[spectrum];
    const PeakList peaks{mz + first, is_explained + first, int(offsets[spectrum + 1] - first),
                         bias[2 * spectrum], bias[2 * spectrum + 1], tolerance, tolerance_slope};
    const int32_t* residue_mass = masses + spectrum * width;
    const int n = length[spectrum];
    for (int fragment = threadIdx.x % WARP; fragment < series_count * n; fragment += WARP) {
        const int kind = fragment / n, residues = fragment % n + 1, start = side[kind] ? n - residues : 0;
        if (residues == n && !side[kind]) continue;
        int m = offset[kind];
        for (int i = start; i < start + residues; ++i) m += residue_mass[i];
        for (int z = 1; z <= max_charge[spectrum]; ++z) {
            // Step 0 is the fragment itself, and only its match leads on to the satellites.
#pragma unroll 1
            for (int step = 0; step <= int(sizeof(SATELLITE_MASSES) / sizeof(int)); ++step)
                if (!peaks.mark(m + (step ? SATELLITE_MASSES[step - 1] : 0), z) && !step) break;
        }
    }
}
