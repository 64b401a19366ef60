// Spectra against whole proteins; backends/cpu/protein_align.py has the recurrence and its symbols.
// A block takes one (spectrum, protein) pair at a time: first B and B' for all ends, then all starts.
#include "common.cuh"

constexpr int CHANNELS = 4, PRECURSOR_FIELDS = 6, ISOTOPE_UNITS = 1026, NO_SCORE = -(1 << 30);

struct ChannelWindows {
    const int32_t *offsets, *low, *high, *weight;

    // The weights of a channel's windows at the masses step * (P[k] - origin), for `count` k from `k` on.
    __device__ int sum(int channel, const int64_t* P, int k, int step, int count, int64_t origin) const {
        int total = 0, passed = 0;
        for (int window = offsets[channel]; window < offsets[channel + 1] && passed < count; ++window) {
            while (passed < count && step * (P[k + step * passed] - origin) < low[window]) ++passed;
            for (int at = passed; at < count && step * (P[k + step * at] - origin) <= high[window]; ++at)
                total += weight[window];
        }
        return total;
    }
};

__device__ inline bool fits(int64_t d, const int32_t* precursor) {
    const int64_t centred = d + ISOTOPE_UNITS / 2;
    int64_t isotope = centred / ISOTOPE_UNITS - (centred % ISOTOPE_UNITS < 0);
    isotope = isotope < precursor[2] ? precursor[2] : isotope;
    isotope = isotope > precursor[3] ? precursor[3] : isotope;
    const int64_t error = d - isotope * ISOTOPE_UNITS;
    return -precursor[1] <= error && error <= precursor[1];
}

__device__ inline int first_at_least(const int64_t* ascending, int low, int high, int64_t value) {
    while (low < high) {
        const int middle = (low + high) / 2;
        if (ascending[middle] < value) low = middle + 1;
        else high = middle;
    }
    return low;
}

// `ends` is each block's room for B and B' of the longest protein; `pairs` gets (score, i, j).
extern "C" __global__ void __launch_bounds__(128, 1)
protein_align(const int32_t* window_offsets, const int32_t* low, const int32_t* high, const int32_t* weight,
              const int32_t* precursors, int spectra, const int64_t* offsets, const int64_t* prefixes,
              const int32_t* met, const int32_t* cut_cost, int proteins, const int64_t* caps, int cap_count,
              int cap_cost, int shift_cost, int shift_bits, int max_shift, int longest, int32_t* ends,
              int32_t* pairs) {
    int32_t* B = ends + int64_t(blockIdx.x) * 2 * longest;
    for (int64_t pair = blockIdx.x; pair < int64_t(spectra) * proteins; pair += gridDim.x) {
        const int spectrum = int(pair / proteins), protein = int(pair % proteins);
        const ChannelWindows windows = {window_offsets + CHANNELS * spectrum, low, high, weight};
        const int32_t* precursor = precursors + PRECURSOR_FIELDS * spectrum;
        const int64_t* P = prefixes + offsets[protein];
        const int n = int(offsets[protein + 1] - offsets[protein]) - 1, cut = cut_cost[protein];
        const int R = precursor[0];

        for (int j = 1 + threadIdx.x; j <= n; j += blockDim.x)
            for (int mirrored = 0; mirrored < 2; ++mirrored)
                B[2 * (j - 1) + mirrored] = windows.sum(2 + mirrored, P, j - 1, -1, j, P[j]);
        __syncthreads();

        int best = NO_SCORE, best_start = threadIdx.x, best_i = 0, best_j = 0;
        for (int start = threadIdx.x; start < n + 2 * cap_count; start += blockDim.x) {
            const bool capped = start >= n;
            const int i = capped ? (start - n) % 2 : start;
            if (capped && (i > met[protein] || i >= n)) continue;
            const int64_t S = P[i] - (capped ? caps[(start - n) / 2] : 0);
            int j = R ? first_at_least(P, i + 1, n + 1, S + R - max_shift) : i + 1;
            if (j > n) continue;
            const int cost = capped ? cap_cost : i > met[protein] ? cut : 0;
            const int A = windows.sum(0, P, i + 1, 1, n - i, S) - cost;
            const int mirrored_A = windows.sum(1, P, i + 1, 1, n - i, S);
            for (; j <= n; ++j) {
                const int64_t d = R - (P[j] - S);
                if (R && d < -max_shift) break;
                int score = A + B[2 * (j - 1)] - (j < n ? cut : 0);
                if (R && fits(d, precursor)) score += precursor[4];
                else if (R) score += mirrored_A + B[2 * j - 1] - shift_cost - int((d < 0 ? -d : d) >> shift_bits);
                if (score > best) best = score, best_start = start, best_i = i, best_j = j;
            }
        }
        const uint64_t key = rank_key(best, best_start);
        if (block_max(key) == key) {
            pairs[3 * pair] = best < precursor[5] ? NO_SCORE : best;
            pairs[3 * pair + 1] = best_i;
            pairs[3 * pair + 2] = best_j;
        }
    }
}

// A block keeps one spectrum's best `top` pairs, as (score, protein, i, j).
extern "C" __global__ void __launch_bounds__(128)
best_proteins(const int32_t* pairs, int proteins, int top, int32_t* best) {
    __shared__ BlockTop<512> kept;
    kept.start(top);
    const int32_t* own = pairs + int64_t(blockIdx.x) * proteins * 3;
    for (int base = 0; base < proteins; base += blockDim.x) {
        const int protein = base + threadIdx.x;
        const int score = protein < proteins ? own[3 * protein] : NO_SCORE;
        kept.offer(score > NO_SCORE ? rank_key(score, protein) : 0);
    }
    kept.finish();
    for (int rank = threadIdx.x; rank < top; rank += blockDim.x) {
        const uint64_t key = kept.keys[rank];
        int32_t* hit = best + (int64_t(blockIdx.x) * top + rank) * 4;
        hit[0] = key ? key_score(key) : NO_SCORE;
        hit[1] = key ? int(key_index(key)) : -1;
        hit[2] = key ? own[3 * key_index(key) + 1] : 0;
        hit[3] = key ? own[3 * key_index(key) + 2] : 0;
    }
}
