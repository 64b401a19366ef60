// Infers the likeliest sequence tags from each spectrum; see backends/cpu/seeds.py.
// A block takes a precursor hypothesis, and searches depth first, several unfinished tags at a time: a thread
// tries one alphabet entry after one of them.
#include "best.cuh"
#include "lattice.cuh"

constexpr int LONGEST_TAG = (63 - TAG_SHIFT) / LETTER_BITS;
constexpr int SMALL_REGRET = 32;  // starts within it go first, and raise the bar for the rest

struct alignas(16) Unfinished {
    int64_t tag;
    int point, so_far;
};

__device__ int through(const Lattice& lattice, int p) {
    return int16_t(lattice.best(0, p) + lattice.best(1, lattice.mirrored(p)) - lattice.gain(0, p));
}

__device__ bool is_local_maximum(const Lattice& lattice, int p, int height) {
    for (int apart = 1; apart <= lattice.slack; ++apart)
        if ((p >= apart && through(lattice, p - apart) >= height) ||
            (p + apart < lattice.size && through(lattice, p + apart) > height))
            return false;
    return true;
}

// The points where tags may start: the likeliest from the front of `points`, the others from its back.
struct Starts {
    int32_t* points;
    int room, likeliest, count;

    __device__ Starts(const Lattice& lattice, int highest, int32_t* points, int room)
        : points(points), room(room) {
        __shared__ int counts[2];
        if (threadIdx.x < 2) counts[threadIdx.x] = 0;
        __syncthreads();
        for (int p = threadIdx.x; p < lattice.size; p += HYPOTHESIS_THREADS) {
            const int height = through(lattice, p), is_lesser = height < highest - SMALL_REGRET;
            if (highest == REACHED || height < highest - GREATEST_REGRET ||
                !is_local_maximum(lattice, p, height))
                continue;
            const int nth = atomicAdd(&counts[is_lesser], 1);
            points[is_lesser ? room - 1 - nth : nth] = p;
        }
        __syncthreads();
        likeliest = counts[0], count = counts[0] + counts[1];
    }

    __device__ int operator[](int nth) const {
        return points[nth < likeliest ? nth : room - 1 - (nth - likeliest)];
    }
};

__device__ Candidate seed_of(const Unfinished& last, int length, int score, const Grid& grid) {
    int start = last.point;
    for (int nth = 0; nth < length; ++nth) start -= grid.steps[last.tag >> nth * LETTER_BITS & LETTER_MASK];
    return {last.tag << TAG_SHIFT | start / max(grid.shortest / 2, 1), start, last.tag, score};
}

// Shared memory holds the pool, then HYPOTHESIS_THREADS unfinished tags of each length. Only the longest
// are ever continued, so no more than that can wait.
extern "C" __global__ void __launch_bounds__(HYPOTHESIS_THREADS, 4)
seeds(const Hypothesis* hypotheses, const Grid* __restrict__ shared_grid, const int16_t* gains,
      const uint32_t* bests, const int64_t* start_offsets, int32_t* start_points, int miss, int length,
      int unseen, int top, Candidate* lists) {
    extern __shared__ Candidate pool[];
    __shared__ int pooled, waiting[LONGEST_TAG];
    const int room = top + SPARE_CANDIDATES, thread = threadIdx.x;
    Unfinished* const stacks = (Unfinished*)(pool + room);
    const Grid& grid = *shared_grid;
    const Lattice lattice(hypotheses[blockIdx.x], gains, bests);
    if (thread < LONGEST_TAG) waiting[thread] = 0;
    BlockBest best(lists + int64_t(blockIdx.x) * top, top, pool, room, pooled);

    int highest = REACHED;
    for (int p = thread; p < lattice.size; p += HYPOTHESIS_THREADS) highest = max(highest, through(lattice, p));
    highest = block_max(highest);
    const int64_t first_start = start_offsets[blockIdx.x];
    const Starts starts(lattice, highest, start_points + first_start,
                        int(start_offsets[blockIdx.x + 1] - first_start));
    const int at_once = HYPOTHESIS_THREADS / grid.letters, mine = thread / grid.letters,
              a = thread % grid.letters;

    for (int base = 0; base < starts.count; base += HYPOTHESIS_THREADS) {
        const int start = base + thread < starts.count ? starts[base + thread] : -1;
        if (start >= 0 && through(lattice, start) - highest >= best.bar()) {
            const int so_far = lattice.best(0, start) - highest - unseen * (lattice.gain(0, start) == miss);
            stacks[atomicAdd(&waiting[0], 1)] = {0, start, so_far};
        }
        __syncthreads();
        for (int depth = 0; depth >= 0;) {
            const int count = waiting[depth], taken = min(count, at_once);
            __syncthreads();
            if (count == 0) {
                --depth;
                continue;
            }
            if (thread == 0) waiting[depth] = count - taken;
            Unfinished next = {};
            int score = NO_SCORE;
            if (mine < taken) {
                const Unfinished from = stacks[depth * HYPOTHESIS_THREADS + count - 1 - mine];
                const int p = from.point + grid.steps[a];
                if (p < lattice.size) {
                    const int gain = lattice.gain(0, p),
                              so_far = from.so_far + grid.prior[a] - unseen * (gain == miss);
                    next = {from.tag << LETTER_BITS | a, p, so_far + gain};
                    score = so_far + lattice.best(1, lattice.mirrored(p));
                }
            }
            const bool may_enter = score >= max(best.bar(), -GREATEST_REGRET);
            if (depth + 1 == length) {
                best.offer(may_enter ? seed_of(next, length, score, grid) : Candidate{0, 0, 0, NO_SCORE});
            } else {
                ++depth;
                if (may_enter) stacks[depth * HYPOTHESIS_THREADS + atomicAdd(&waiting[depth], 1)] = next;
                __syncthreads();
            }
        }
    }
    best.finish();
}
