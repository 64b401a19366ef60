// Keeps the best k of a query; see backends/interface/best.py.
#pragma once
#include "tables.cuh"

__device__ inline int64_t sequence_key(const uint8_t* residues, int length, int64_t seed) {
    uint64_t key = uint64_t(seed) * KEY_FACTOR;
    for (int at = 0; at < length; ++at)
        key = (key ^ (key >> 29) ^ SAME_MASS_CODE[residues[at] & CODE_MASK]) * KEY_FACTOR;
    return int64_t(key);
}

// A warp's sorted list, in the output itself: few candidates pass its bar.
// All lanes call each method together.
class WarpBest {
    Candidate* list;
    int top, last_score;
    int64_t last_key;

  public:
    __device__ WarpBest(Candidate* list, int top, bool is_new = true) : list(list), top(top) {
        if (is_new)
            for (int at = lane_of_thread(); at < top; at += WARP) list[at] = {0, 0, 0, NO_SCORE};
        read_last();
    }

    // No lower score can enter.
    __device__ int bar() const { return last_score; }

    // A lane with nothing to offer gives NO_SCORE.
    __device__ void offer(Candidate mine) {
        while (const unsigned waiting = __ballot_sync(ALL_LANES, may_enter(mine))) {
            const int from = __ffs(waiting) - 1;
            insert({__shfl_sync(ALL_LANES, mine.key, from), __shfl_sync(ALL_LANES, mine.place, from),
                    __shfl_sync(ALL_LANES, mine.detail, from), __shfl_sync(ALL_LANES, mine.score, from)});
            if (lane_of_thread() == from) mine.score = NO_SCORE;
        }
    }

  private:
    __device__ bool may_enter(const Candidate& one) const {
        return one.score != NO_SCORE &&
               (one.score > last_score || (one.score == last_score && one.key <= last_key));
    }

    __device__ void read_last() {
        __syncwarp();
        last_score = list[top - 1].score, last_key = list[top - 1].key;
    }

    __device__ void insert(const Candidate one) {
        int rank = 0, leaving = top - 1;
        for (int base = 0; base < top; base += WARP) {
            const int at = base + lane_of_thread();
            const int score = at < top ? list[at].score : NO_SCORE;
            const int64_t key = at < top ? list[at].key : 0;
            rank +=
                __popc(__ballot_sync(ALL_LANES, score > one.score || (score == one.score && key < one.key)));
            if (const unsigned same = __ballot_sync(ALL_LANES, key == one.key && score != NO_SCORE)) {
                leaving = base + __ffs(same) - 1;
                const Candidate& old = list[leaving];
                if (old.score > one.score || (old.score == one.score && old.place <= one.place)) return;
                break;
            }
        }
        for (int highest = leaving; highest >= rank; highest -= WARP) {
            const int at = highest - lane_of_thread();
            Candidate moved = one;
            if (at > rank) moved = list[at - 1];
            __syncwarp();
            if (at >= rank) list[at] = moved;
        }
        read_last();
    }
};

// A block's sorted list. Candidates gather in a pool in shared memory, which is cut back to the best when
// fewer places are left than the block has threads. All threads call each method together.
class BlockBest {
    Candidate *list, *pool;
    int top, room, last_score = NO_SCORE;
    int& count;

  public:
    // `pool` has `room` places: more than `top` and the block's threads together. `count` is shared.
    __device__ BlockBest(Candidate* list, int top, Candidate* pool, int room, int& count)
        : list(list), pool(pool), top(top), room(room), count(count) {
        if (threadIdx.x == 0) count = 0;
        __syncthreads();
    }

    __device__ int bar() const { return last_score; }

    __device__ void offer(const Candidate& mine) {
        int filled = 0;
        if (mine.score != NO_SCORE && mine.score >= last_score) {
            filled = atomicAdd(&count, 1) + 1;
            pool[filled - 1] = mine;
        }
        if (__syncthreads_or(filled + int(blockDim.x) > room)) finish();
    }

    // Writes the list.
    __device__ void finish() {
        const int filled = count;
        for (int at = threadIdx.x; at < top; at += blockDim.x) list[at] = {0, 0, 0, NO_SCORE};
        for (int at = threadIdx.x; at < filled; at += blockDim.x) pool[at].is_repeat = is_repeat(at, filled);
        __syncthreads();
        if (threadIdx.x == 0) count = 0;
        for (int at = threadIdx.x; at < filled; at += blockDim.x) {
            const int rank = pool[at].is_repeat ? top : rank_of(at, filled);
            if (rank < top) list[rank] = pool[at];
        }
        __syncthreads();
        for (int at = threadIdx.x; at < top; at += blockDim.x)
            if (list[at].score != NO_SCORE) pool[at] = list[at], atomicMax(&count, at + 1);
        last_score = list[top - 1].score;
        __syncthreads();
    }

  private:
    __device__ bool is_repeat(int at, int filled) const {
        const int64_t key = pool[at].key, place = pool[at].place;
        const int score = pool[at].score;
        for (int other = 0; other < filled; ++other) {
            const Candidate& rival = pool[other];
            if (rival.key != key || rival.score < score) continue;
            if (rival.score > score || rival.place < place || (rival.place == place && other < at))
                return true;
        }
        return false;
    }

    __device__ int rank_of(int at, int filled) const {
        const int64_t key = pool[at].key;
        const int score = pool[at].score;
        int rank = 0;
        for (int other = 0; other < filled; ++other) {
            const Candidate& rival = pool[other];
            rank += !rival.is_repeat && (rival.score > score || (rival.score == score && rival.key < key));
        }
        return rank;
    }
};
