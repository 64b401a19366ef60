// Turns peaks into evidence; see backends/cpu/evidence.py. A block takes a query, and a thread a peak.
#include "forest.cuh"
#include "tables.cuh"

constexpr int PEAK_THREADS = (SCORED_PEAKS + WARP - 1) / WARP * WARP;
constexpr int PARTNERS = sizeof PARTNER_OFFSET / sizeof(int), FIRST_PARTNER = PEAK_FEATURES - PARTNERS;
constexpr int ORDER_BITS = 20, ORDER_MASK = (1 << ORDER_BITS) - 1;  // order = type · SCORED_PEAKS + peak
static_assert(FIRST_PARTNER == 17, "describe() must follow PEAK_FEATURES");
static_assert(sizeof(Peaks) % 4 == 0 && IONS_PER_SIDE <= PEAK_THREADS);

struct alignas(2 * TYPES_AT_ONCE) Leaf {
    int16_t of_type[TYPES_AT_ONCE];
};

__device__ int spread_of(int mz, int charge) {
    return (min(charge, 3) - 1) * SPREADS_PER_CHARGE + min(mz >> SPREAD_SHIFT, SPREADS_PER_CHARGE - 1);
}

__device__ int spread_as(const Peaks& peaks, int peak, const IonType& type) {
    const int known = peaks.charge[peak];
    return known ? spread_of(peaks.mz[peak] / known, known) : spread_of(peaks.mz[peak], type.charge);
}

__device__ int64_t mass_as(const Peaks& peaks, int peak, const IonType& type) {
    return int64_t(peaks.mz[peak] - PROTON_UNITS) * type.charge - type.offset;
}

// The mean height of the weakest third. The whole block calls this.
__device__ int weakest_height(const Peaks& peaks, int peak) {
    const int weak_from = 2 * peaks.count / 3;
    const int sum = block_sum(peak < peaks.count && peaks.rank[peak] >= weak_from ? -peaks.height[peak] : 0);
    return -floor_div(sum, max(peaks.count - weak_from, 1));
}

__device__ int partner_ratio(const Peaks& peaks, int peak, int partner, int within) {
    const int64_t wanted = (int64_t(peaks.mz[peak]) * PARTNER_FACTOR[partner] >> 1) + PARTNER_OFFSET[partner];
    int ratio = NO_PEAK;
    for (int other = count_below(peaks.mz, peaks.count, wanted - within);
         other < peaks.count && peaks.mz[other] <= wanted + within; ++other)
        if (other != peak) ratio = max(ratio, peaks.height[other] - peaks.height[peak]);
    return ratio;
}

// Writes the PEAK_FEATURES of one peak, for a peptide of this charge and mass.
__device__ void describe(const Peaks& peaks, int peak, int charge, int mass, int weakest,
                         const Shapes& shapes, Features<PEAK_THREADS> out) {
    const int mz = peaks.mz[peak], height = peaks.height[peak], rank = peaks.rank[peak];
    const int whole = mass + WATER_UNITS + charge * PROTON_UNITS, mass_da = max(mass >> 16, 1);
    const int low = count_below(peaks.mz, peaks.count, mz - LOCAL_UNITS);
    const int high = count_below(peaks.mz, peaks.count, mz + LOCAL_UNITS + 1);
    int stronger = 0, tallest = NO_PEAK, lost = 255;
    for (int other = low; other < high; ++other) {
        stronger += peaks.rank[other] < rank;
        tallest = max(tallest, int(peaks.height[other]));
    }
    for (int z = 1; z <= min(charge, 6); ++z) {
        const int below = int((whole - int64_t(mz) * z) >> 16);
        if (-4 <= below && below < lost) lost = below;
    }
    out[0] = rank;
    out[1] = rank * 16000 / mass_da;
    out[2] = height;
    out[3] = height - weakest;
    out[4] = stronger;
    out[5] = high - low;
    out[6] = height - tallest;
    out[7] = mz >> 16;
    out[8] = (mz >> 8) / mass_da;
    out[9] = (mass - mz) >> 16;
    out[10] = (mz - floor_div(whole, charge)) >> 16;
    out[11] = lost;
    out[12] = peaks.charge[peak];
    out[13] = peaks.isotope[peak];
    out[14] = charge;
    out[15] = mass_da;
    out[16] = peaks.count;
    const int within = shapes.reach[spread_of(mz, 1)] * 2 / 3;
    for (int partner = 0; partner < PARTNERS; ++partner)
        out[FIRST_PARTNER + partner] = partner_ratio(peaks, peak, partner, within);
}

template <class Key> __device__ int rank_among(const Key* keys, int count, Key key) {
    int smaller = 0;
    for (int other = 0; other < count; ++other) smaller += keys[other] < key;
    return smaller;
}

// A key of `found` is smaller for a heavier weight, then for an earlier order. The whole block calls this.
__device__ void keep_heaviest(const int* found, int count, const Peaks& peaks, const IonType* types, int side,
                              Ions& ions) {
    __shared__ int by_place[IONS_PER_SIDE];
    __shared__ int64_t by_mass[IONS_PER_SIDE];
    for (int ion = threadIdx.x; ion < count; ion += PEAK_THREADS) {
        const int place = rank_among(found, count, found[ion]);
        if (place < IONS_PER_SIDE) by_place[place] = found[ion];
    }
    __syncthreads();
    const int kept = min(count, IONS_PER_SIDE), place = threadIdx.x;
    const int key = place < kept ? by_place[place] : 0, order = key & ORDER_MASK, peak = order % SCORED_PEAKS;
    const IonType type = types[order / SCORED_PEAKS];
    if (place < kept) by_mass[place] = mass_as(peaks, peak, type) << ORDER_BITS | order;
    __syncthreads();
    if (place < kept) {
        const int at = rank_among(by_mass, kept, by_mass[place]);
        ions.mass[side][at] = int(by_mass[place] >> ORDER_BITS);
        ions.weight[side][at] = HEAVIEST_WEIGHT - (key >> ORDER_BITS);
        ions.spread[side][at] = spread_as(peaks, peak, type);
        ions.peak_rank[side][at] = peaks.rank[peak];
        ions.place[side][at] = place;
    }
    if (place == 0) ions.count[side] = kept;
}

// `leaves` is [types / TYPES_AT_ONCE, tree, leaf]. `ions` comes zeroed. `found` has room for each type and
// peak: side 0 fills it from the front, and side 1 from the back.
extern "C" __global__ void __launch_bounds__(PEAK_THREADS)
evidence(const Peaks* __restrict__ all_peaks, const int32_t* charges, const int32_t* masses,
         const Split* __restrict__ splits, int trees, int nodes, const Leaf* __restrict__ leaves,
         const IonType* __restrict__ types, int type_count, const Shapes* __restrict__ shapes,
         Ions* ions) {
    extern __shared__ int found[];
    __shared__ Peaks peaks;
    __shared__ int32_t columns[PEAK_FEATURES * PEAK_THREADS];
    __shared__ int counts[2];
    const int peak = threadIdx.x, charge = charges[blockIdx.x], whole = masses[blockIdx.x];
    const int room = type_count * SCORED_PEAKS;
    for (int word = peak; word < int(sizeof(Peaks)) / 4; word += PEAK_THREADS)
        ((int32_t*)&peaks)[word] = ((const int32_t*)(all_peaks + blockIdx.x))[word];
    if (peak < 2) counts[peak] = 0;
    __syncthreads();

    const Features<PEAK_THREADS> features{columns + peak};
    const int weakest = weakest_height(peaks, peak);
    if (peak < peaks.count) describe(peaks, peak, charge, whole, weakest, *shapes, features);
    for (int first = 0; first < type_count && peak < peaks.count; first += TYPES_AT_ONCE) {
        int logits[TYPES_AT_ONCE] = {};
        for (int tree = 0; tree < trees; ++tree) {
            const Leaf leaf = leaves[find_leaf(splits, tree, nodes, features)];
#pragma unroll
            for (int t = 0; t < TYPES_AT_ONCE; ++t) logits[t] += leaf.of_type[t];
        }
        leaves += int64_t(trees) * (nodes + 1);
#pragma unroll
        for (int t = 0; t < TYPES_AT_ONCE; ++t) {
            if (first + t >= type_count) break;
            const IonType type = types[first + t];
            const int64_t mass = mass_as(peaks, peak, type);
            if (type.charge > charge || (peaks.charge[peak] && type.charge > 1)) continue;
            if (mass <= SMALLEST_PIECE || mass >= whole - SMALLEST_PIECE) continue;
            const int weight = (logits[t] >> LEAF_SHIFT) + shapes->bonus[spread_as(peaks, peak, type)];
            if (weight < 0) continue;
            const int nth = atomicAdd(&counts[type.side], 1);
            found[type.side ? room - 1 - nth : nth] =
                max(HEAVIEST_WEIGHT - weight, 0) << ORDER_BITS | ((first + t) * SCORED_PEAKS + peak);
        }
    }
    __syncthreads();
    for (int side = 0; side < 2; ++side)
        keep_heaviest(side ? found + room - counts[1] : found, counts[side], peaks, types, side,
                      ions[blockIdx.x]);
}
