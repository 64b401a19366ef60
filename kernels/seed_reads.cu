// Each read's best hits in a database; see backends/cpu/seed_reads.py. A block takes one read, a thread one hit.
#include "common.cuh"

constexpr int PROFILE_WIDTH = 32, REACH = 6, SECONDED = 1, TWO_HITS = 2;
constexpr uint32_t SCRAMBLE = 0x9E3779B1u;
// The lowest bit of each residue of a context, and of those at which a run of three can start.
constexpr uint64_t LOW_BITS = 0x84210842108421ull, RUN_STARTS = 0x210840008421ull;
constexpr uint64_t BEFORE = 1ull << 5 * REACH, AFTER = 1ull << 5 * (REACH - 1);

__device__ inline bool is_hit(uint64_t differ, int rule) {
    const uint64_t same = ~(differ | differ >> 1 | differ >> 2 | differ >> 3 | differ >> 4) & LOW_BITS;
    const uint64_t second = same & (AFTER | (same >> 5 & same >> 10 & RUN_STARTS));
    return !(same & BEFORE) && (rule == TWO_HITS ? second : rule == SECONDED ? same & ((same - 1) | AFTER) : 1);
}

// The best sum along a diagonal over a range that holds the k-mer at `at`.
__device__ inline int prefilter(const int16_t* profile, const uint8_t* letters, int at, int length) {
    int left = 0, right = 0, kmer = 0;
    for (int i = at - 1, total = 0; i >= 0; --i) {
        total += profile[i * PROFILE_WIDTH + letters[i]];
        left = total > left ? total : left;
    }
    for (int i = at + 3, total = 0; i < length; ++i) {
        total += profile[i * PROFILE_WIDTH + letters[i]];
        right = total > right ? total : right;
    }
    for (int i = at; i < at + 3; ++i) kmer += profile[i * PROFILE_WIDTH + letters[i]];
    return left + kmer + right;
}

extern "C" __global__ void __launch_bounds__(128)
seed_reads(const int32_t* offsets, const int32_t* kmer, const int64_t* context, const int16_t* profile,
           const uint8_t* rule, const int32_t* kmer_offsets, const int32_t* places, const int64_t* contexts,
           const uint8_t* text, int text_start, int top, int64_t* kept) {
    __shared__ BlockTop<1024> best;
    const int start = offsets[blockIdx.x], length = offsets[blockIdx.x + 1] - start;
    kept += int64_t(blockIdx.x) * top;
    best.start(top);
    for (int base = 0; base < top; base += blockDim.x)
        best.offer(base + int(threadIdx.x) < top ? kept[base + threadIdx.x] : 0);
    best.finish();

    for (int at = 0; at < length; ++at) {
        if (kmer[start + at] < 0) continue;
        const int end = kmer_offsets[kmer[start + at] + 1];
        for (int base = kmer_offsets[kmer[start + at]]; base < end; base += blockDim.x) {
            const int hit = base + threadIdx.x;
            uint64_t key = 0;
            if (hit < end && is_hit(contexts[hit] ^ context[start + at], rule[blockIdx.x])) {
                const int diagonal = places[hit] - at;
                const int16_t* rows = profile + int64_t(start) * PROFILE_WIDTH;
                const int score = prefilter(rows, text + (diagonal - text_start), at, length);
                if (score > 0) key = uint64_t(score) << 32 | uint32_t(diagonal) * SCRAMBLE;
            }
            best.offer(key);
        }
    }
    best.finish();
    for (int rank = threadIdx.x; rank < top; rank += blockDim.x) kept[top - 1 - rank] = best.keys[rank];
}
