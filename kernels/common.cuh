// What kernels share. Blocks are one-dimensional and hold whole warps.
// Every thread of the warp calls a warp_ function, and every thread of the block a block_ function.
#pragma once

// NVRTC has no <stdint.h>.
typedef signed char int8_t;
typedef unsigned char uint8_t;
typedef short int16_t;
typedef unsigned short uint16_t;
typedef int int32_t;
typedef unsigned int uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

__device__ inline int64_t thread_in_grid() { return int64_t(blockIdx.x) * blockDim.x + threadIdx.x; }

// A key that is larger for a higher score and, at equal scores, for a lower index.
__device__ inline uint64_t rank_key(int32_t score, uint32_t index) {
    return uint64_t(uint32_t(score) ^ 0x80000000u) << 32 | ~index;
}
__device__ inline int32_t key_score(uint64_t key) { return int32_t(uint32_t(key >> 32) ^ 0x80000000u); }
__device__ inline uint32_t key_index(uint64_t key) { return ~uint32_t(key); }

struct Larger {
    template <class T> __device__ T operator()(T a, T b) const { return a < b ? b : a; }
};
struct Plus {
    template <class T> __device__ T operator()(T a, T b) const { return a + b; }
};

// Every thread gets the result of a reduction.
template <class T, class Join> __device__ T warp_reduce(T value, Join join) {
    for (int step = WARP / 2; step; step /= 2) value = join(value, T(__shfl_xor_sync(ALL_LANES, value, step)));
    return value;
}

template <class T, class Join> __device__ T block_reduce(T value, Join join) {
    __shared__ T of_warp[WARP];
    value = warp_reduce(value, join);
    if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
    __syncthreads();
    value = of_warp[0];
    for (unsigned warp = 1; warp < blockDim.x / WARP; ++warp) value = join(value, of_warp[warp]);
    __syncthreads();
    return value;
}

template <class T> __device__ T warp_max(T value) { return warp_reduce(value, Larger()); }
template <class T> __device__ T warp_sum(T value) { return warp_reduce(value, Plus()); }
template <class T> __device__ T block_max(T value) { return block_reduce(value, Larger()); }
template <class T> __device__ T block_sum(T value) { return block_reduce(value, Plus()); }

// Sorts shared keys, largest first. `size` is a power of two. Begins and ends with a barrier.
__device__ inline void block_sort(uint64_t* keys, int size) {
    __syncthreads();
    for (int run = 2; run <= size; run *= 2)
        for (int step = run / 2; step; step /= 2) {
            for (int pair = threadIdx.x; pair < size / 2; pair += blockDim.x) {
                const int low = 2 * pair - (pair & (step - 1));
                const uint64_t a = keys[low], b = keys[low + step];
                if ((a < b) == !(low & run)) keys[low] = b, keys[low + step] = a;
            }
            __syncthreads();
        }
}

// The `top` largest of the keys that a block offers. It lives in shared memory, and all threads call
// each method together. The key 0 means "none". CAPACITY is a power of two, at least top + blockDim.x.
template <int CAPACITY> struct BlockTop {
    uint64_t keys[CAPACITY];  // after finish(): the best `top`, largest first, padded with 0
    uint64_t bar;             // what a key has to beat
    int count, top;

    __device__ void start(int wanted) {
        __syncthreads();
        if (threadIdx.x == 0) bar = 0, count = 0, top = wanted;
        __syncthreads();
    }

    __device__ void offer(uint64_t key) {
        int filled = 0;
        if (key > bar) {
            filled = atomicAdd(&count, 1) + 1;
            keys[filled - 1] = key;
        }
        if (__syncthreads_or(filled + int(blockDim.x) > CAPACITY)) finish();
    }

    __device__ void finish() {
        const int filled = count;
        int size = 1;
        while (size < filled || size < top) size *= 2;
        for (int at = filled + threadIdx.x; at < size; at += blockDim.x) keys[at] = 0;
        block_sort(keys, size);
        if (threadIdx.x == 0 && filled >= top && top > 0) count = top, bar = keys[top - 1];
        if (threadIdx.x == 0 && top == 0) count = 0, bar = ~0ull;
        __syncthreads();
    }
};
