// Indexes a chunk by its sequence tags; see backends/cpu/tag_index.py. This is a counting sort, in two
// launches. A block takes THREADS tiles, and its threads take neighbouring positions.
#include "constants.cuh"

// Calls use(position, tag) for each owned position of this thread.
template <class Use>
__device__ void each_tag(const uint8_t* residues, int size, int stride, int first, int last, Use use) {
    const int64_t begin = int64_t(blockIdx.x) * THREADS * TILE;
    const int end = int(min(begin + THREADS * TILE, int64_t(size)));
#pragma unroll 1
    for (int at = int(begin) + threadIdx.x; at < end; at += THREADS) {  // 1 cell
        if (at % stride < first || at % stride >= last) continue;
        int tag = 0;
#pragma unroll
        for (int nth = 0; nth < TAG_LENGTH; ++nth)
            tag = tag * BASE + DIGIT[residues[at + nth] & CODE_MASK];
        use(at, tag);
    }
}

extern "C" __global__ void __launch_bounds__(THREADS)
count(const uint8_t* __restrict__ residues, int size, int stride, int first, int last, int32_t* counts) {
    each_tag(residues, size, stride, first, last, [&](int, int tag) { atomicAdd(counts + tag, 1); });
}

// `next` comes with each tag's first entry.
extern "C" __global__ void __launch_bounds__(THREADS)
tag_index(const uint8_t* __restrict__ residues, int size, int stride, int first, int last, int32_t* next,
          int32_t* starts, uint16_t* flanks) {
    each_tag(residues, size, stride, first, last, [&](int at, int tag) {
        const int entry = atomicAdd(next + tag, 1);
        starts[entry] = at;
        flanks[entry] = (residues[at - 1] & CODE_MASK) * CODES + (residues[at + TAG_LENGTH] & CODE_MASK);
    });
}
