// Looks up fragment evidence; see backends/cpu/tables.py.
// A dense E_s would take megabytes, so we keep the ions.
#pragma once
#include "constants.cuh"

__device__ inline int lane_of_thread() { return threadIdx.x % WARP; }
__device__ inline int warp_in_block() { return threadIdx.x / WARP; }
__device__ inline int64_t warp_in_grid() { return thread_in_grid() / WARP; }

// Python's a // b, for b > 0.
template <class T> __device__ T floor_div(T a, T b) { return a / b - (a % b < 0); }

__device__ inline int error_steps(int error, int sharpness) {
    return int(min(uint64_t(uint32_t(abs(error))) * uint32_t(sharpness) >> 16, uint64_t(ERROR_STEPS - 1)));
}

__device__ inline int precursor_points(const Window& window, const int32_t* falloff, int mass) {
    return window.prior - falloff[error_steps(mass - window.centre, window.sharpness)];
}

__device__ inline int bin_centre(int mass, int bin_shift) {
    return (mass & -(1 << bin_shift)) + (1 << bin_shift >> 1);
}

// How many of the sorted values are less than `wanted`.
__device__ inline int count_below(const int32_t* sorted, int count, int64_t wanted) {
    int below = 0;
    for (int step = 1 << (31 - __clz(count | 1)); step; step /= 2)
        if (below + step <= count && sorted[below + step - 1] < wanted) below += step;
    return below;
}

// One side's ions in shared memory, and for each cell of the mass axis the first ion at or beyond it.
struct SparseSide {
    static constexpr int CELLS = 1024, BEYOND = 0x7fffffff;
    static_assert(IONS_PER_SIDE < 256);
    struct alignas(8) Shape {
        int32_t sharpness;
        uint32_t reach : 24, weight : 8;
    };
    Shape shape[IONS_PER_SIDE];
    int32_t mass[IONS_PER_SIDE + 1];
    uint8_t first[CELLS];
};

// E_0 and E_1 of one query. Every lane of a warp constructs it together.
class Tables {
    const SparseSide* sides;
    const Shapes& shapes;
    int bin_shift, widest, cell_shift = 0;

  public:
    __device__ Tables(SparseSide (&shared)[2], const Ions& ions, const Shapes& shapes)
        : sides(shared), shapes(shapes), bin_shift(shapes.bin_shift), widest(shapes.widest) {
        for (int side = 0; side < 2; ++side)
            while (ions.count[side] &&
                   ions.mass[side][ions.count[side] - 1] >> cell_shift >= SparseSide::CELLS - 1)
                ++cell_shift;
        for (int side = 0; side < 2; ++side) fill(shared[side], ions, side);
        __syncwarp();
    }

    __device__ int operator()(int side, int mass) const {
        const SparseSide& of = sides[side];
        const int centre = bin_centre(mass, bin_shift);
        int best = 0;
        int ion = of.first[min(max(centre - widest, 0) >> cell_shift, SparseSide::CELLS - 1)];
#pragma unroll 1
        for (; of.mass[ion] <= centre + widest; ++ion) {
            const SparseSide::Shape shape = of.shape[ion];
            const int error = centre - of.mass[ion];
            if (abs(error) <= int(shape.reach))
                best = max(best, int(shapes.bump[shape.weight][error_steps(error, shape.sharpness)]));
        }
        return best;
    }

  private:
    __device__ void fill(SparseSide& to, const Ions& ions, int side) const {
        const int count = ions.count[side];
        const int32_t* mass = ions.mass[side];
        for (int ion = lane_of_thread(); ion < count; ion += WARP) {
            const int spread = ions.spread[side][ion];
            to.mass[ion] = mass[ion];
            to.shape[ion] = {shapes.sharpness[spread], uint32_t(shapes.reach[spread]),
                             ions.weight[side][ion]};
            for (int cell = ion ? (mass[ion - 1] >> cell_shift) + 1 : 0; cell <= mass[ion] >> cell_shift;
                 ++cell)
                to.first[cell] = ion;
        }
        const int past = count ? (mass[count - 1] >> cell_shift) + 1 : 0;
        for (int cell = past + lane_of_thread(); cell < SparseSide::CELLS; cell += WARP)
            to.first[cell] = count;
        if (lane_of_thread() == 0) to.mass[count] = SparseSide::BEYOND;
    }
};

// E_side[mass], and the first ion that gives it, or -1.
__device__ inline int look_up(const Ions& ions, int side, const Shapes& shapes, int mass, int& best_ion) {
    const int centre = bin_centre(mass, shapes.bin_shift), count = ions.count[side];
    int best = 0;
    best_ion = -1;
    for (int ion = count_below(ions.mass[side], count, centre - shapes.widest);
         ion < count && ions.mass[side][ion] <= centre + shapes.widest; ++ion) {
        const int error = centre - ions.mass[side][ion], spread = ions.spread[side][ion];
        if (abs(error) > shapes.reach[spread]) continue;
        const int value = shapes.bump[ions.weight[side][ion]][error_steps(error, shapes.sharpness[spread])];
        if (value > best) best = value, best_ion = ion;
    }
    return best;
}
