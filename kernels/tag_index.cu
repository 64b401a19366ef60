// Indexes a chunk by its words; see backends/cpu/tag_index.py. A counting sort, in two launches.
// A block takes THREADS tiles, and its threads neighbouring places.
#include "constants.cuh"

// Calls use(place, word) for each owned place of this thread.
template <class Use>
__device__ void each_word(const uint8_t* residues, int size, int stride, int first, int last, Use use) {
    const int64_t begin = int64_t(blockIdx.x) * THREADS * TILE;
    const int end = int(min(begin + THREADS * TILE, int64_t(size)));
#pragma unroll 1
    for (int at = int(begin) + threadIdx.x; at < end; at += THREADS) {  // 1 cell
        if (at % stride < first || at % stride >= last) continue;
        int word = 0;
#pragma unroll
        for (int nth = 0; nth < TAG_LENGTH; ++nth)
            word = word * BASE + DIGIT[residues[at + nth] & CODE_MASK];
        use(at, word);
    }
}

extern "C" __global__ void __launch_bounds__(THREADS)
count(const uint8_t* __restrict__ residues, int size, int stride, int first, int last, int32_t* counts) {
    each_word(residues, size, stride, first, last, [&](int, int word) { atomicAdd(counts + word, 1); });
}

// `next` comes with each word's first entry.
extern "C" __global__ void __launch_bounds__(THREADS)
tag_index(const uint8_t* __restrict__ residues, int size, int stride, int first, int last, int32_t* next,
          int32_t* starts, uint16_t* flanks) {
    each_word(residues, size, stride, first, last, [&](int at, int word) {
        const int entry = atomicAdd(next + word, 1);
        starts[entry] = at;
        flanks[entry] = (residues[at - 1] & CODE_MASK) * CODES + (residues[at + TAG_LENGTH] & CODE_MASK);
    });
}
