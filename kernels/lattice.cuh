// The dense tables of each hypothesis; see backends/cpu/lattice.py.
// A 32-bit word holds best[p] of both sides, which take the same steps, so one load serves two cells.
// Before point 0 lie as many words of FLOOR as the heaviest alphabet entry has steps.
// Only side 0's gains are stored.
#pragma once
#include "tables.cuh"

constexpr int LETTER_MASK = (1 << LETTER_BITS) - 1;

__device__ inline uint32_t both_sides(int first, int second) {
    return uint16_t(first) | uint32_t(second) << 16;
}

// The first of the side's terminals within slack of the point, or -1.
__device__ inline int terminal_at(const Grid& grid, int side, int point, int slack) {
    if (point > grid.farthest_terminal + slack) return -1;
#pragma unroll 1
    for (int terminal = 0; terminal < grid.terminals; ++terminal)
        if (abs(point - grid.pad - grid.terminal[side][terminal]) <= slack) return terminal;
    return -1;
}

__device__ inline int end_points(const Changes& changes, const uint8_t* beyond, int side, int code) {
    const uint8_t* inside = side ? beyond - 1 : beyond + 1;
    const int outside = *beyond & CODE_MASK;
    const bool is_kept = SAME_MASS_CODE[*inside & CODE_MASK] == code;
    const bool ends_protein = outside == 0 || (!side && outside == METHIONINE && !(beyond[-1] & CODE_MASK));
    const bool is_cut = side ? changes.bonds[code][outside] : changes.bonds[outside][code];
    return ends_protein || is_cut || (is_kept && *(side ? beyond : inside) >= CUT)
               ? 0
               : changes.nonenzymatic_end;
}

// A hypothesis's tables, once `fill` has run.
struct Lattice {
    const int16_t* __restrict__ gains;
    const int16_t* __restrict__ bests;
    int size, slack;

    __device__ Lattice(const Hypothesis& hypothesis, const int16_t* all_gains, const uint32_t* all_bests)
        : gains(all_gains + hypothesis.first_point),
          bests((const int16_t*)(all_bests + hypothesis.first_point)),
          size(hypothesis.size),
          slack(hypothesis.slack) {}
    __device__ int mirrored(int point) const { return size - 1 - point; }
    __device__ int gain(int side, int point) const { return gains[side ? mirrored(point) : point]; }
    __device__ int best(int side, int point) const { return bests[2 * point + side]; }
};

// Raises the side's half of each word to E_side. Side 0 must be done first. A warp takes an ion.
__device__ inline void paint(const Ions& ions, int side, const Shapes& shapes, const Hypothesis& hypothesis,
                             const Grid& grid, uint32_t* words) {
    const int64_t step = grid.step;
    for (int ion = warp_in_block(); ion < ions.count[side]; ion += FILL_THREADS / WARP) {
        const int64_t mass = side ? hypothesis.mass - ions.mass[1][ion] : ions.mass[0][ion];
        const int spread = ions.spread[side][ion], reach = shapes.reach[spread];
        const int64_t first = max(-floor_div((reach - mass) * (1 << STEP_SHIFT), step), int64_t(0));
        const int64_t end =
            min(floor_div((mass + reach) * (1 << STEP_SHIFT), step) + 1, int64_t(hypothesis.size - grid.pad));
        for (int64_t at = first + lane_of_thread(); at < end; at += WARP) {
            const int steps = error_steps(int((at * step >> STEP_SHIFT) - mass), shapes.sharpness[spread]);
            const int value = shapes.bump[ions.weight[side][ion]][steps];
            uint32_t* word = words + grid.pad + at;
            atomicMax(word, side ? both_sides(atomicOr(word, 0u), value) : uint32_t(value));
        }
    }
}

// What best[p] starts from.
__device__ inline int terminal_points(const Grid& grid, int side, int point, int slack) {
    int points = FLOOR;
    if (point > grid.farthest_terminal + slack) return points;
#pragma unroll 1
    for (int terminal = 0; terminal < grid.terminals; ++terminal)
        if (abs(point - grid.pad - grid.terminal[side][terminal]) <= slack)
            points = max(points, grid.terminal_points[side][terminal]);
    return points;
}

// Points `start` up to `end`, which depend only on earlier ones.
// Each side is summed in the high half of an int.
__device__ inline void sweep(int start, int end, const Hypothesis& hypothesis, const Grid& grid,
                             const int2* letters, const int16_t* gain, uint32_t* best) {
    constexpr int POINTS = 4, HALF = 1 << 16;
    for (int first = start + threadIdx.x; first < end; first += POINTS * FILL_THREADS) {
        int point[POINTS], highest[POINTS][2];
#pragma unroll
        for (int nth = 0; nth < POINTS; ++nth) {
            point[nth] = min(first + nth * FILL_THREADS, end - 1);
#pragma unroll
            for (int side = 0; side < 2; ++side)
                highest[nth][side] = terminal_points(grid, side, point[nth], hypothesis.slack) * HALF;
        }
#pragma unroll 2
        for (int a = 0; a < grid.letters; ++a) {  // 2 cells for each LDG
            const int2 letter = letters[a];
#pragma unroll
            for (int nth = 0; nth < POINTS; ++nth) {
                const uint32_t word = best[point[nth] - letter.x];
                highest[nth][0] = max(highest[nth][0], int(word * HALF + letter.y));
                highest[nth][1] = max(highest[nth][1], int(word + letter.y));
            }
        }
#pragma unroll
        for (int nth = 0; nth < POINTS; ++nth) {
            if (first + nth * FILL_THREADS >= end) break;
            const int p = point[nth], forward = highest[nth][0] >> 16, backward = highest[nth][1] >> 16;
            best[p] = both_sides(forward > REACHED ? forward + gain[p] : FLOOR,
                                 backward > REACHED ? backward + gain[hypothesis.size - 1 - p] : FLOOR);
        }
    }
}

// A block takes a hypothesis.
extern "C" __global__ void __launch_bounds__(FILL_THREADS, 2)
fill(const Ions* __restrict__ ions, const Shapes* __restrict__ shapes, const Hypothesis* hypotheses,
     const Grid* __restrict__ shared_grid, int16_t* gains, uint32_t* bests) {
    __shared__ int2 letters[LETTER_MASK + 1];  // steps, and the prior in the high half
    const Grid& grid = *shared_grid;
    const Hypothesis hypothesis = hypotheses[blockIdx.x];
    int16_t* gain = gains + hypothesis.first_point;
    uint32_t* best = bests + hypothesis.first_point;
    if (int(threadIdx.x) < grid.letters)
        letters[threadIdx.x] = {grid.steps[threadIdx.x], grid.prior[threadIdx.x] * (1 << 16)};
    for (int p = int(threadIdx.x) - grid.longest; p < hypothesis.size; p += FILL_THREADS)
        best[p] = p < 0 ? both_sides(FLOOR, FLOOR) : 0;
    for (int side = 0; side < 2; ++side) {
        __syncthreads();
        paint(ions[hypothesis.query], side, *shapes, hypothesis, grid, best);
    }
    __syncthreads();
    for (int p = threadIdx.x; p < hypothesis.size; p += FILL_THREADS) {
        const bool is_terminal = terminal_at(grid, 0, p, hypothesis.slack) >= 0 ||
                                 terminal_at(grid, 1, hypothesis.size - 1 - p, hypothesis.slack) >= 0;
        gain[p] = is_terminal ? 0 : shapes->miss + int(best[p] & 0xffff) + int(best[p] >> 16);
    }
    for (int start = 0; start < hypothesis.size; start += grid.shortest) {
        __syncthreads();
        sweep(start, min(start + grid.shortest, hypothesis.size), hypothesis, grid, letters, gain, best);
    }
}
