// Keeps the best k of a query; see backends/cpu/best.py.
#pragma once
#include "tables.cuh"

__device__ inline int64_t sequence_key(const uint8_t* residues, int length, int64_t seed) {
    uint64_t key = uint64_t(seed) * KEY_FACTOR;
    for (int at = 0; at < length; ++at)
        key = (key ^ (key >> 29) ^ SAME_MASS_CODE[residues[at] & CODE_MASK]) * KEY_FACTOR;
    return int64_t(key);
}

// A warp's sorted list, in the output itself: few candidates pass its bar. All lanes call each method together.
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
        return one.score != NO_SCORE && (one.score > last_score || (one.score == last_score && one.key <= last_key));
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
            rank += __popc(__ballot_sync(ALL_LANES, score > one.score || (score == one.score && key < one.key)));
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
