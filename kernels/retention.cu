// Predicts the retention of peptides; see backends/cpu/retention.py. A block takes a peptide, and a thread
// one unit of each layer. `dense` is transposed: [unit, hidden unit].
#include "constants.cuh"

extern "C" __global__ void __launch_bounds__(HIDDEN_UNITS)
retention(const uint8_t* __restrict__ tokens, const int32_t* __restrict__ length, int width, int token_count,
          const int16_t* __restrict__ window, const int16_t* __restrict__ from_start,
          const int16_t* __restrict__ from_end, const int16_t* __restrict__ by_length,
          const int16_t* __restrict__ dense, const int16_t* __restrict__ bias,
          const int16_t* __restrict__ output, const int16_t* __restrict__ direct, int32_t* result) {
    __shared__ int pooled[HIDDEN_UNITS];
    const int unit = threadIdx.x, n = length[blockIdx.x];
    const uint8_t* t = tokens + int64_t(blockIdx.x) * width;
    const int of_length = by_length[min(n, LENGTH_CLASSES - 1) * HIDDEN_UNITS + unit];
    int total = 0;
#pragma unroll 1
    for (int i = 0; i <= n; ++i) {  // 1 cell
        int local = of_length + from_start[min(i, END_DISTANCES - 1) * HIDDEN_UNITS + unit] +
                    from_end[min(n - i, END_DISTANCES - 1) * HIDDEN_UNITS + unit];
#pragma unroll
        for (int k = 0; k <= 2 * NEIGHBOURS; ++k) {
            const int at = i + k - NEIGHBOURS, token = 0 <= at && at <= n ? t[at] : OUTSIDE_TOKEN;
            local += window[(k * token_count + token) * HIDDEN_UNITS + unit];
        }
        total += max(local, 0);
    }
    pooled[unit] = min(total, LARGEST_ACTIVATION);
    __syncthreads();
    int product = 0;
#pragma unroll 8
    for (int other = 0; other < HIDDEN_UNITS; ++other)
        product += dense[other * HIDDEN_UNITS + unit] * pooled[other];
    const int hidden = min(max((product >> DENSE_SHIFT) + bias[unit], 0), LARGEST_ACTIVATION);
    const int sum = block_sum(output[unit] * hidden + direct[unit] * pooled[unit]);
    if (unit == 0) result[blockIdx.x] = sum;
}
