// DTSeq's programme; backends/cpu/dtseq.py states the recurrence. A block takes one target: its threads
// share the cells of the outlook, then the (state, alphabet entry) offers of a slab, then its arcs.
#include "common.cuh"

namespace dtseq_parts {

constexpr int THREADS = 128, WIDEST_BEAM = 256, LONGEST = 60, MARGIN = 255, INNER = 2;
constexpr int UNREACHED = -16000, CEILING = 16000, NO_SCORE = -(1 << 28);
constexpr int IONS_PER_SIDE = 96, ERROR_STEPS = 64, LETTER_BITS = 8;

// The fields are the columns of the CPU's arcs. The pairs are for the prefix, then the suffix.
struct Arc {
    int mass[2], ahead[2], own[2], other[2];
    int score, parent, letter, length, state, rest, next;
};

struct Evidence {  // of one query
    const int32_t *count, *mass, *reach, *sharpness;
    const uint8_t *weight, *spread, *bump;
    int bin_shift, widest;

    __device__ int at(int side, int wanted) const {
        const int centre = (wanted >> bin_shift << bin_shift) + (1 << bin_shift >> 1);
        const int first = side * IONS_PER_SIDE, last = first + count[side];
        int ion = first, best = 0;
        for (int step = 64; step; step /= 2)
            if (ion + step <= last && mass[ion + step - 1] < centre - widest) ion += step;
        for (; ion < last && mass[ion] <= centre + widest; ++ion) {
            const int error = abs(centre - mass[ion]);
            if (error > reach[spread[ion]]) continue;
            const int steps = min(int(int64_t(error) * sharpness[spread[ion]] >> 16), ERROR_STEPS - 1);
            best = max(best, int(bump[weight[ion] * ERROR_STEPS + steps]));
        }
        return best;
    }
};

struct Steps {
    const int32_t *mass, *cost, *bounds;
    int64_t scale;
    int mirror, near;

    __device__ int cell(int of) const { return int((of * scale + (1ll << 31)) >> 32); }
    __device__ int side(const Arc& arc) const { return arc.mass[0] > arc.mass[1] + mirror; }
    __device__ int ahead(const int32_t* table, int of) const {
        const int at = max(cell(of) - 1, 0);
        return max(table[at], max(table[at + 1], table[at + 2]));
    }
};

// U of one side. `other` is scratch, for the ions of the other side.
__device__ void fill_outlook(
    const Evidence& ions, const Steps& steps, int R, int side, int32_t* table, int32_t* other
) {
    const int cells = steps.cell(R) + 3;
    for (int at = threadIdx.x; at < cells; at += THREADS) table[at] = other[at] = 0;
    __syncthreads();
    for (int ion = threadIdx.x; ion < 2 * IONS_PER_SIDE; ion += THREADS) {
        const int source = ion / IONS_PER_SIDE;
        if (ion % IONS_PER_SIDE >= ions.count[source]) continue;
        const int centre = steps.cell(source == side ? ions.mass[ion] : R - ions.mass[ion]);
        const int height = min(int(ions.bump[ions.weight[ion] * ERROR_STEPS]), 127);
        for (int at = max(centre - 1, 0); at < min(centre + 2, cells); ++at)
            atomicMax((source == side ? table : other) + at, height);
    }
    __syncthreads();
    const int block = steps.cell(steps.mass[steps.bounds[INNER]]);
    for (int start = 0; start < cells; start += block) {
        for (int at = start + threadIdx.x; at < min(start + block, cells); at += THREADS) {
            int best = UNREACHED;
            for (int letter = steps.bounds[side]; letter < steps.bounds[side + 1]; ++letter)
                if (steps.cell(steps.mass[letter]) == at) best = max(best, steps.cost[letter]);
            for (int letter = steps.bounds[INNER]; letter < steps.bounds[INNER + 1]; ++letter) {
                const int origin = at - steps.cell(steps.mass[letter]);
                if (origin >= 0) best = max(best, table[origin] + steps.cost[letter]);
            }
            table[at] = min(best + table[at] + other[at], CEILING);
        }
        __syncthreads();
    }
}

// The key of the arc that adds a place's nth alphabet entry, or 0 if its total mass is not in low..high.
__device__ uint64_t offer(
    const Arc* arcs, int parent, int nth, const Steps& steps, const int32_t* outlook, int stride, int R,
    int low, int high, bool is_end
) {
    const Arc& from = arcs[parent];
    if (from.state != parent || from.length >= LONGEST) return 0;
    if (is_end && !(from.mass[0] && from.mass[1])) return 0;
    const int side = steps.side(from), place = from.mass[side] ? INNER : side;
    const int letter = steps.bounds[place] + nth;
    if (letter >= steps.bounds[place + 1]) return 0;
    const int total = from.mass[0] + from.mass[1] + steps.mass[letter];
    if (total < low || total > high) return 0;
    int priority = from.score + steps.cost[letter];
    if (!is_end) {
        const int left = R - from.mass[side] - steps.mass[letter];
        priority += from.ahead[1 - side] + steps.ahead(outlook + (1 - side) * stride, left);
    }
    return rank_key(priority, parent << LETTER_BITS | letter);
}

// Extends an arc, which is a copy of its parent, and scores its new fragmentation site.
__device__ void grow(Arc& arc, const Evidence& ions, const Steps& steps, const int32_t* outlook, int stride, int R) {
    const int side = steps.side(arc), mass = arc.mass[side] + steps.mass[arc.letter];
    int own = ions.at(side, mass), other = ions.at(1 - side, R - mass);
    arc.mass[side] = mass, arc.own[side] = own, arc.other[side] = other;
    arc.ahead[side] = steps.ahead(outlook + (1 - side) * stride, R - mass) - own - other;
    if (abs(arc.mass[0] - arc.mass[1] - steps.mirror) <= steps.near)
        own = max(own - arc.own[1 - side], 0), other = max(other - arc.other[1 - side], 0);
    arc.score += own + other;
}

// The best arc of the slab that reaches the same two bins.
__device__ int meet(const Arc* arcs, int arc, int first, int last, int shift) {
    const int prefix = arcs[arc].mass[0] >> shift, suffix = arcs[arc].mass[1] >> shift;
    int best = -1;
    for (int rival = first; rival < last; ++rival)
        if (arcs[rival].mass[0] >> shift == prefix && arcs[rival].mass[1] >> shift == suffix)
            if (best < 0 || arcs[rival].score > arcs[best].score) best = rival;
    return best;
}

__device__ int rest_of(const Arc* arcs, int arc, int ends) { return arc >= ends ? 0 : arcs[arcs[arc].state].rest; }

// How many of the sorted keys lie within the margin of the first.
__device__ int within_margin(const uint64_t* keys, int most) {
    int count = 0;
    while (count < most && keys[count] && key_score(keys[count]) >= key_score(keys[0]) - MARGIN) ++count;
    return count;
}

// Writes the alphabet entries of a departure's path, and returns its length, or 0 if it is too long.
__device__ int spell(const Arc* arcs, int departure, int ends, const Steps& steps, uint8_t* letters) {
    int length = arcs[departure].length, arc = departure, front = 0, back = 0;
    for (; arc < ends; arc = arcs[arcs[arc].state].next) ++length;
    if (length > LONGEST) return 0;
    for (int step = 0; step < length; ++step) {
        if (step < arcs[departure].length)
            for (arc = departure; arcs[arc].length > step + 1;) arc = arcs[arc].parent;
        else
            arc = arcs[arcs[arc].state].next;
        letters[steps.side(arcs[arcs[arc].parent]) ? length - 1 - back++ : front++] = arcs[arc].letter;
    }
    return length;
}

}  // namespace dtseq_parts

// Row t of the ions is that of target t. Each target has 3 · stride of `tables`, and `most_arcs` of `all_arcs`.
extern "C" __global__ void __launch_bounds__(128) dtseq(
    const int32_t* ion_count, const int32_t* ion_mass, const uint8_t* weight, const uint8_t* spread,
    const int32_t* wholes, const int32_t* lows, const int32_t* highs,
    const int32_t* reach, const int32_t* sharpness, const uint8_t* bump, int bin_shift, int widest,
    const int32_t* letter_mass, const int32_t* cost, const int32_t* bounds, int64_t scale, int mirror, int near,
    int lightest, int heaviest, int most_letters, int beam, int top,
    int32_t* tables, int stride, int32_t* all_arcs, int most_arcs,
    int32_t* scores, uint8_t* lengths, uint8_t* letters
) {
    using namespace dtseq_parts;
    __shared__ BlockTop<2 * WIDEST_BEAM> kept;
    const int64_t target = blockIdx.x, first_ion = target * 2 * IONS_PER_SIDE;
    const Evidence ions{
        ion_count + 2 * target, ion_mass + first_ion, reach, sharpness, weight + first_ion, spread + first_ion,
        bump, bin_shift, widest
    };
    const Steps steps{letter_mass, cost, bounds, scale, mirror, near};
    int32_t* outlook = tables + target * 3 * stride;
    Arc* arcs = reinterpret_cast<Arc*>(all_arcs) + target * most_arcs;
    const int R = wholes[target];
    for (int side = 0; side < 2; ++side)
        fill_outlook(ions, steps, R, side, outlook + side * stride, outlook + 2 * stride);
    if (threadIdx.x == 0) {
        arcs[0] = Arc{};
        arcs[0].rest = NO_SCORE;
        for (int side = 0; side < 2; ++side) arcs[0].ahead[1 - side] = steps.ahead(outlook + side * stride, R);
    }

    const int limit = min(highs[target] - lightest, R), slabs = max(limit / lightest, 0);
    int oldest = 0, filled = 1, ends = 1;
    for (int slab = 1; slab <= slabs + 1; ++slab) {
        const bool is_end = slab > slabs;
        const int low = is_end ? lows[target] : slab * lightest;
        const int high = is_end ? highs[target] : min(low + lightest - 1, limit);
        kept.start(beam);
        while (oldest < filled && arcs[oldest].mass[0] + arcs[oldest].mass[1] + heaviest < low) ++oldest;
        for (int base = oldest * most_letters; base < filled * most_letters; base += THREADS) {
            const int parent = (base + threadIdx.x) / most_letters, nth = (base + threadIdx.x) % most_letters;
            kept.offer(parent < filled ? offer(arcs, parent, nth, steps, outlook, stride, R, low, high, is_end) : 0);
        }
        kept.finish();
        ends = filled, filled += within_margin(kept.keys, beam);
        for (int arc = ends + threadIdx.x; arc < filled; arc += THREADS) {
            const uint32_t index = key_index(kept.keys[arc - ends]);
            Arc& to = arcs[arc];
            to = arcs[index >> LETTER_BITS];
            to.parent = index >> LETTER_BITS, to.letter = index % (1 << LETTER_BITS);
            to.score += cost[to.letter], ++to.length;
            if (!is_end) grow(to, ions, steps, outlook, stride, R);
        }
        __syncthreads();
        for (int arc = ends + threadIdx.x; arc < filled && !is_end; arc += THREADS)
            arcs[arc].state = meet(arcs, arc, ends, filled, bin_shift);
    }

    // One thread finds each state's best way on: it is a few steps an arc, each needing the later ones.
    if (threadIdx.x == 0)
        for (int arc = filled - 1; arc > 0; --arc) {
            Arc& parent = arcs[arcs[arc].parent];
            const int rest = rest_of(arcs, arc, ends), gain = rest + arcs[arc].score - parent.score;
            if (rest > NO_SCORE && gain >= parent.rest) parent.rest = gain, parent.next = arc;
        }
    kept.start(top);
    for (int base = 1; base < filled; base += THREADS) {
        const int arc = base + threadIdx.x;
        const bool departs = arc < filled && (arc >= ends || arcs[arc].state != arc) && rest_of(arcs, arc, ends) > NO_SCORE;
        kept.offer(departs ? rank_key(arcs[arc].score + rest_of(arcs, arc, ends), arc) : 0);
    }
    kept.finish();
    const int found = within_margin(kept.keys, top);
    for (int rank = threadIdx.x; rank < top; rank += THREADS) {
        const int64_t row = target * top + rank;
        scores[row] = rank < found ? key_score(kept.keys[rank]) : NO_SCORE;
        if (rank < found) lengths[row] = spell(arcs, key_index(kept.keys[rank]), ends, steps, letters + row * LONGEST);
    }
}
