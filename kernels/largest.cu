// The largest keys of each row; see backends/cpu/largest.py. A block takes one row.
#include "common.cuh"

extern "C" __global__ void __launch_bounds__(128)
largest(const int64_t* offsets, const uint64_t* keys, int top, uint64_t* best) {
    __shared__ BlockTop<1024> kept;
    kept.start(top);
    const int64_t end = offsets[blockIdx.x + 1];
    for (int64_t base = offsets[blockIdx.x]; base < end; base += blockDim.x)
        kept.offer(base + threadIdx.x < end ? keys[base + threadIdx.x] : 0);
    kept.finish();
    for (int rank = threadIdx.x; rank < top; rank += blockDim.x)
        best[int64_t(blockIdx.x) * top + rank] = kept.keys[rank];
}
