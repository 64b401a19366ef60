// Looks sequence tags up in the database, and extends each hit; see backends/cpu/extend.py.
// A block takes a precursor hypothesis.
// Its threads sift the hits by their flanks, and those that pass queue until each thread has a walk.
#include "best.cuh"
#include "lattice.cuh"

struct Effort {
    int least_flanks, drop, least_score, unseen, end_bonus;
};

struct Seed {
    int point[2], base;
    int first_hit, hits_before;
    int16_t leading[2];  // the alphabet entry that gives best at each end, or -1 at a terminal
};
static_assert(sizeof(Seed) == SEED_BYTES);

struct Hit {
    int seed, start;
};

struct Walker {
    const Lattice lattice;
    const Grid& grid;
    const Changes& changes;
    const Effort effort;
    const int miss;

    __device__ int leading_letter(int side, int p) const {
        int highest = 2 * FLOOR, leading = 0;
#pragma unroll 4
        for (int a = 0; a < grid.letters; ++a) {  // 4 cells
            const int value = lattice.best(side, p - grid.steps[a]) + grid.prior[a];
            if (p >= grid.steps[a] && value > highest) highest = value, leading = a;
        }
        return leading;
    }

    // step(p, z, a) of the better entry. `letter` comes as the leading one, and leaves as the better.
    __device__ int step(int side, int p, int z, int& letter) const {
        const int kept = changes.kept[z], onward = p - grid.steps[letter],
                  other = kept < 0 ? -1 : p - grid.steps[kept];
        const int value = onward >= 0 ? lattice.best(side, onward) + changes.replace[z][letter] : 2 * FLOOR;
        const int own = other >= 0 ? lattice.best(side, other) + changes.replace[z][kept] : 3 * FLOOR;
        if (own >= value) letter = kept;
        const bool is_unseen = lattice.gain(side, max(own >= value ? other : onward, 0)) == miss;
        return max(own, value) - effort.unseen * is_unseen - lattice.best(side, p) + lattice.gain(side, p);
    }

    __device__ int first_gain(const Seed& seed, int side, int z) const {
        int letter = seed.leading[side];
        return letter < 0 || z == 0 ? 0 : step(side, seed.point[side], z, letter);
    }

    // The side's score. `next` is the first database residue to take.
    __device__ int walk(const Seed& seed, int side, const uint8_t* next, int& covered) const {
        const int direction = side ? 1 : -1;
        int p = seed.point[side], letter = seed.leading[side], total = 0, highest = 0;
        covered = 0;
        if (letter < 0) {
            const int code = SAME_MASS_CODE[next[-direction] & CODE_MASK];
            return max(effort.end_bonus + end_points(changes, next, side, code), 0);
        }
#pragma unroll 1
        for (int taken = 1; taken <= MOST_STEPS && (*next & CODE_MASK); ++taken) {
            if (taken > 1) letter = leading_letter(side, p);
            total += step(side, p, *next & CODE_MASK, letter);
            if (total < highest - effort.drop) break;
            p -= grid.steps[letter], next += direction;
            const bool is_end = terminal_at(grid, side, p, lattice.slack) >= 0;
            if (is_end) total += effort.end_bonus + end_points(changes, next, side, grid.code[letter]);
            if (total > highest) highest = total, covered = taken;
            if (is_end) break;
        }
        return highest;
    }

    // `hits_before` is, for now, the seed's own count.
    __device__ Seed prepare(int score, int start, int64_t letters, const int32_t* first) const {
        if (score == NO_SCORE) return {};
        int tag = 0, end = start;
        for (int place = TAG_LENGTH - 1; place >= 0; --place) {
            const int a = letters >> place * LETTER_BITS & LETTER_MASK;
            tag = tag * BASE + DIGIT[grid.code[a]], end += grid.steps[a];
            score += changes.replace[grid.code[a]][a] - grid.prior[a];
        }
        Seed seed = {{start, lattice.mirrored(end)}, score, first[tag], first[tag + 1] - first[tag]};
#pragma unroll
        for (int side = 0; side < 2; ++side) {
            const bool is_end = terminal_at(grid, side, seed.point[side], lattice.slack) >= 0;
            seed.leading[side] = is_end ? -1 : leading_letter(side, seed.point[side]);
        }
        return seed;
    }

    __device__ Candidate extended(const Seed* seeds, Hit hit, const uint8_t* residues, int bar) const {
        const Seed& seed = seeds[hit.seed];
        int score = seed.base, begin = hit.start, length = TAG_LENGTH;
#pragma unroll 1
        for (int side = 0, covered; side < 2; ++side) {
            score += walk(seed, side, residues + hit.start + (side ? TAG_LENGTH : -1), covered);
            begin -= side ? 0 : covered, length += covered;
        }
        if (score < max(bar, effort.least_score)) return {0, 0, 0, NO_SCORE};
        return {sequence_key(residues + begin - KEY_FLANK, length + 2 * KEY_FLANK, 0),
                int64_t(hit.start) << SEED_BITS | hit.seed,
                seed.point[0], score};
    }
};

// Numbers the hits of all seeds in one run, and returns their count. Begins and ends with a barrier.
__device__ int number_hits(Seed* seeds, int count) {
    __shared__ int total;
    __syncthreads();
    if (threadIdx.x == 0) {
        int sum = 0;
        for (int nth = 0; nth < count; ++nth) {
            const int own = seeds[nth].hits_before;
            seeds[nth].hits_before = sum, sum += own;
        }
        total = sum;
    }
    __syncthreads();
    return total;
}

// Shared memory holds the pool, then the seeds.
extern "C" __global__ void __launch_bounds__(HYPOTHESIS_THREADS, 3)
extend(const Hypothesis* hypotheses, const Grid* __restrict__ grid, const int16_t* gains,
       const uint32_t* bests, const int32_t* seed_scores, const int32_t* seed_points,
       const int64_t* seed_letters, int seed_count, const Changes* __restrict__ changes,
       const uint8_t* __restrict__ residues, const int32_t* first, const int32_t* __restrict__ starts,
       const uint16_t* __restrict__ flanks, int least_flanks, int drop, int least_score, int unseen,
       int end_bonus, int miss, int top, Candidate* lists) {
    extern __shared__ Candidate pool[];
    __shared__ Hit queue[2 * HYPOTHESIS_THREADS];
    __shared__ int pooled, queued;
    const int room = top + SPARE_CANDIDATES, thread = threadIdx.x;
    Seed* const seeds = (Seed*)(pool + room);
    const Walker walker = {Lattice(hypotheses[blockIdx.x], gains, bests),
                           *grid,
                           *changes,
                           {least_flanks, drop, least_score, unseen, end_bonus},
                           miss};
    if (thread == 0) queued = 0;
    BlockBest best(lists + int64_t(blockIdx.x) * top, top, pool, room, pooled);
    for (int nth = thread; nth < seed_count; nth += HYPOTHESIS_THREADS) {
        const int64_t at = int64_t(blockIdx.x) * seed_count + nth;
        seeds[nth] = walker.prepare(seed_scores[at], seed_points[at], seed_letters[at], first);
    }
    const int hits = number_hits(seeds, seed_count);

    // The queue is a ring; `queued` and `walked` count all that ever entered and left it.
    int seed = 0, walked = 0, waiting = 0;
    for (int base = 0; base < hits || waiting; base += HYPOTHESIS_THREADS) {
        bool passes = false;
        if (base + thread < hits) {
            while (seed + 1 < seed_count && seeds[seed + 1].hits_before <= base + thread) ++seed;
            const int hit = seeds[seed].first_hit + base + thread - seeds[seed].hits_before;
            const int before = flanks[hit] / CODES, after = flanks[hit] % CODES;
            const int gained =
                walker.first_gain(seeds[seed], 0, before) + walker.first_gain(seeds[seed], 1, after);
            passes = seeds[seed].base + gained >= least_flanks;
            if (passes) queue[atomicAdd(&queued, 1) % (2 * HYPOTHESIS_THREADS)] = {seed, starts[hit]};
        }
        waiting += __syncthreads_count(passes);
        if (waiting < HYPOTHESIS_THREADS && base + HYPOTHESIS_THREADS < hits) continue;
        const int taken = min(waiting, HYPOTHESIS_THREADS);
        Candidate found = {0, 0, 0, NO_SCORE};
        if (thread < taken)
            found = walker.extended(seeds, queue[(walked + thread) % (2 * HYPOTHESIS_THREADS)], residues,
                                    best.bar());
        best.offer(found);
        walked += taken, waiting -= taken;
    }
    best.finish();
}
