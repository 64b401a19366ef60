// Makes a chunk's decoys; see backends/cpu/shuffle.py. A thread takes the segments that start in its tile.
#include "constants.cuh"

// The segment is `start` up to `end`, in each of the decoy copies that follow the targets in `residues`.
__device__ void shuffle_segment(const uint8_t* targets, int start, int end, int size, int decoys_per_target,
                                uint8_t* residues) {
    uint64_t state = 0;
#pragma unroll 1
    for (int at = start; at < end; ++at)
        state = (state + SAME_MASS_CODE[targets[at] & CODE_MASK]) * SHUFFLE_FACTOR;
    for (int copy = 1; copy <= decoys_per_target; ++copy) {
        uint8_t* inner = residues + int64_t(copy) * size + start + 1;
#pragma unroll 1
        for (int left = end - start - 2; left > 1; --left) {  // 1 cell
            state = state * SHUFFLE_FACTOR + SHUFFLE_INCREMENT;
            const int there = int((state >> 32) * left >> 32);
            const uint8_t moved = inner[left - 1];
            inner[left - 1] = inner[there], inner[there] = moved;
        }
    }
}

extern "C" __global__ void __launch_bounds__(THREADS)
shuffle(const uint8_t* __restrict__ targets, int size, int decoys_per_target, uint8_t* residues) {
    if (thread_in_grid() * TILE >= size) return;
    int start = int(thread_in_grid() * TILE);
    const int last = min(start + TILE, size);
    while (start && start < last && !(targets[start] & SEGMENT)) ++start;
    for (int end = start; start < last; start = end) {
        do {
#pragma unroll 1
            for (int copy = 0; copy <= decoys_per_target; ++copy)
                residues[int64_t(copy) * size + end] = targets[end];
        } while (++end < size && !(targets[end] & SEGMENT));
        if (end < size && targets[start] & SEGMENT)
            shuffle_segment(targets, start, end, size, decoys_per_target, residues);
    }
}
