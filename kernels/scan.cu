// Smith-Waterman of profiles along the residues; backends/cpu/scan.py states the recurrence.
//
// A block holds two profiles in shared memory, as the halves of a word, and each thread walks its own
// stretch of residues with a row of H in registers. A half holds H + 0x1000, so plain 32-bit sums never
// borrow from the other half. A column's 32 codes lie in 32 banks, so no look-up waits for another.
#include "common.cuh"

constexpr int THREADS = 128, CODES = 32, APART = 8;
constexpr int SHORT = 32, LONG = 128, COLUMN_STEP = 8;
constexpr uint32_t ZERO = 0x10001000;
constexpr int WALL = 256;  // a cost that no score survives

__device__ inline uint32_t pair(int low, int high) { return uint32_t(low + high * 65536); }
__device__ inline int half_of(uint32_t both, int half) { return (both - ZERO) >> 16 * half & 255; }

__device__ inline uint32_t larger(uint32_t a, uint32_t b) {
#if __CUDA_ARCH__ >= 800 && __CUDA_ARCH__ < 900
    // These GPUs have no packed integer maximum, but positive half floats order as their bits do.
    asm("max.f16x2 %0, %0, %1;" : "+r"(a) : "r"(b));
    return a;
#else
    return __vmaxu2(a, b);
#endif
}

__device__ inline uint32_t largest_of(uint32_t a, uint32_t b, uint32_t c) {
#if __CUDA_ARCH__ >= 900
    return __vimax3_s16x2(a, b, c);
#else
    return larger(larger(a, b), c);
#endif
}

__device__ inline uint64_t hit_key(int score, int position, int column) {
    return uint64_t(score) << 40 | uint64_t(~uint32_t(position)) << 8 | column;
}
__device__ inline int hit_position(uint64_t key) { return int(~uint32_t(key >> 8)); }

__device__ inline int largest_byte(uint64_t bytes) {
    uint32_t four = __vmaxu4(uint32_t(bytes), uint32_t(bytes >> 32));
    four = __vmaxu4(four, four >> 16);
    return max(four & 255, four >> 8 & 255);
}

// Block (x, y) scans part y of the residues with the profiles 2x and 2x + 1. `stretch` and `margin` are
// multiples of 8, as residues are read 8 to a word; a word finishes at most one hit of each profile.
template <int COLUMNS>
__device__ void scan_part(const int8_t* __restrict__ scores, const int64_t* offsets, const int32_t* gaps,
                          const int32_t* floors, int profiles, const uint64_t* __restrict__ words,
                          int word_count, int first, int last, int stretch, int margin, int top,
                          uint64_t* keys) {
    __shared__ uint32_t s[COLUMNS][CODES];
    __shared__ BlockTop<1024> kept[2];
    const int p[2] = {int(2 * blockIdx.x), min(int(2 * blockIdx.x + 1), profiles - 1)};
    const int length[2] = {int(offsets[p[0] + 1] - offsets[p[0]]), int(offsets[p[1] + 1] - offsets[p[1]])};
    const int columns = max(length[0], length[1]);
    for (int at = threadIdx.x; at < COLUMNS * CODES; at += THREADS) {
        const int j = at / CODES, code = at % CODES;
        s[j][code] = pair(code && j < length[0] ? scores[offsets[p[0]] * CODES + at] : -WALL,
                          code && j < length[1] ? scores[offsets[p[1]] * CODES + at] : -WALL);
    }
    kept[0].start(top);
    kept[1].start(top);

    const uint32_t gap_u = pair(gaps[2 * p[0]], gaps[2 * p[1]]), v = pair(gaps[2 * p[0] + 1], gaps[2 * p[1] + 1]);
    const int start = first / 8 * 8 + int(blockIdx.y * THREADS + threadIdx.x) * stretch;
    const int own_first = max(start, first), own_last = min(start + stretch, last);
    uint32_t H[COLUMNS];
#pragma unroll
    for (int j = 0; j < COLUMNS; ++j) H[j] = ZERO;
    uint64_t recent[2] = {}, pending[2] = {};  // the last 8 R; a hit, unless a better score follows soon
    int bar[2] = {floors[p[0]], floors[p[1]]};

    for (int base = start - margin; base < start + stretch + APART; base += 8) {
        uint64_t word = base >= 0 && base / 8 < word_count ? words[base / 8] : 0, ready[2] = {};
#pragma unroll 1
        for (int i = base; i < base + 8; ++i, word >>= 8) {  // 2 cells for each LDS
            const int code = word & (CODES - 1);
            const uint32_t u = code ? gap_u : pair(WALL, WALL);
            uint32_t diagonal = ZERO, left = ZERO, R = ZERO;
#pragma unroll
            for (int j = 0; j < COLUMNS; j += 2) {
                if (j % COLUMN_STEP == 0 && j >= columns) break;
                const uint32_t even = larger(largest_of(diagonal + s[j][code], H[j] - u, ZERO), left - v);
                left = larger(largest_of(H[j] + s[j + 1][code], H[j + 1] - u, ZERO), even - v);
                diagonal = H[j + 1], H[j] = even, H[j + 1] = left;
                R = largest_of(R, even, left);
            }
#pragma unroll
            for (int half = 0; half < 2; ++half) {
                const int score = half_of(R, half);
                if (score > bar[half] && score > largest_byte(recent[half])) {  // rare
                    int column = 0;
#pragma unroll
                    for (int j = COLUMNS - 1; j >= 0; --j)
                        if (uint16_t((H[j] ^ R) >> 16 * half) == 0) column = j;
                    if (pending[half] && i - hit_position(pending[half]) > APART) ready[half] = pending[half];
                    pending[half] = hit_key(score, i, column);
                }
                recent[half] = recent[half] << 8 | score;
            }
        }
#pragma unroll
        for (int half = 0; half < 2; ++half) {
            if (pending[half] && base + 7 - hit_position(pending[half]) >= APART)
                ready[half] = pending[half], pending[half] = 0;
            const int position = hit_position(ready[half]);
            kept[half].offer(own_first <= position && position < own_last ? ready[half] : 0);
            // An equal score can still win by its position.
            bar[half] = max(bar[half], int(kept[half].bar >> 40) - 1);
        }
    }
    for (int half = 0; half < 2 && 2 * blockIdx.x + half < profiles; ++half) {
        kept[half].finish();
        uint64_t* best = keys + (int64_t(2 * blockIdx.x + half) * gridDim.y + blockIdx.y) * top;
        for (int rank = threadIdx.x; rank < top; rank += THREADS) best[rank] = kept[half].keys[rank];
    }
}

extern "C" __global__ void __launch_bounds__(THREADS)
scan(const int8_t* scores, const int64_t* offsets, const int32_t* gaps, const int32_t* floors, int profiles,
     const uint64_t* words, int word_count, int first, int last, int stretch, int margin, int top,
     uint64_t* keys) {
    scan_part<SHORT>(scores, offsets, gaps, floors, profiles, words, word_count, first, last, stretch, margin,
                     top, keys);
}

// A row of 128 columns takes so many registers that it gets its own entry point.
extern "C" __global__ void __launch_bounds__(THREADS)
scan_long(const int8_t* scores, const int64_t* offsets, const int32_t* gaps, const int32_t* floors,
          int profiles, const uint64_t* words, int word_count, int first, int last, int stretch, int margin,
          int top, uint64_t* keys) {
    scan_part<LONG>(scores, offsets, gaps, floors, profiles, words, word_count, first, last, stretch, margin,
                    top, keys);
}
