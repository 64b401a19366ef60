// Aligns spectra to database segments; see backends/cpu/align.py. A thread takes one side of an anchor.
// The step under way is kept in order in shared memory; finished steps go to global memory, for the trace.
// In both, the threads' states lie side by side.
#include "lattice.cuh"

// A link is the parent << 8 | the alphabet entry << 2 | the move. A(q, j) is priority - best[q] + gain[q].
struct alignas(8) State {
    int16_t priority;
    uint16_t link;
    uint32_t point : 24, used : 8;
};
static_assert(LETTER_BITS <= 6);

__device__ int link_of(int parent, int letter, int move) { return parent << 8 | letter << 2 | move; }

struct Column {
    State* first;
    int64_t stride;
    __device__ State& operator[](int row) const { return first[row * stride]; }
};

// The best states of the next step, by falling priority.
struct Following {
    State* const column;
    const int width, drop;
    const bool is_merging;
    int count, bar;

    __device__ State& operator[](int row) const { return column[row * blockDim.x]; }
    __device__ void clear() { count = 0, bar = 2 * REACHED; }

    __device__ void add(const State state) {
        int at = 0;
        if (!is_merging) at = count;
        while (at < count && ((*this)[at].point != state.point || (*this)[at].used != state.used)) ++at;
        if (at < count && (*this)[at].priority >= state.priority) return;
        if (at == count) at = min(count, width - 1), count = at + 1;
        for (; at > 0 && (*this)[at - 1].priority < state.priority; --at) (*this)[at] = (*this)[at - 1];
        (*this)[at] = state;
        bar = max(bar, (*this)[0].priority - drop - 1);
        if (count == width) bar = max(bar, int((*this)[count - 1].priority));
    }
};

__device__ void keep_ending(Ending* endings, int keep, const Ending ending) {
    int at = keep - 1;
    if (ending.score <= endings[at].score) return;
    for (; at > 0 && endings[at - 1].score < ending.score; --at) endings[at] = endings[at - 1];
    endings[at] = ending;
}

struct Side {
    const Lattice lattice;
    const Grid& grid;
    const Changes& changes;
    const uint8_t* first_residue;
    const int side;

    // Offers each alphabet entry and move after this state.
    __device__ void
    advance(const State from, int parent, int step, Following& following, Ending* endings, int keep) const {
        const int direction = side ? 1 : -1, p = from.point;
        const int A = from.priority - lattice.best(side, p) + lattice.gain(side, p);
        const uint8_t* next = first_residue + direction * int(from.used);
        int moves = 1;
        uint32_t codes = 0;
        for (; moves < 4 && (next[direction * (moves - 1)] & CODE_MASK); ++moves)
            codes |= (next[direction * (moves - 1)] & CODE_MASK) << 8 * moves;
#pragma unroll 1
        for (int a = 0; a < grid.letters; ++a) {  // 1 cell
            const int q = p - grid.steps[a], onward = lattice.best(side, q);
            if (onward <= REACHED) continue;
            const int terminal = terminal_at(grid, side, q, lattice.slack);
            if (A + onward <= following.bar && terminal < 0) continue;
#pragma unroll 1
            for (int move = 0; move < moves; ++move) {
                const int cost =
                    move ? changes.skip[move - 1] + changes.replace[codes >> 8 * move & CODE_MASK][a]
                         : changes.insert + grid.prior[a];
                const uint16_t link = link_of(parent, a, move);
                if (terminal >= 0) {
                    const int score = A + lattice.gain(side, q) + cost +
                                      grid.terminal_points[side][terminal] +
                                      end_points(changes, next + direction * move, side, grid.code[a]);
                    keep_ending(endings, keep, {score, link, uint8_t(step + 1), uint8_t(terminal)});
                } else if (A + onward + cost > following.bar) {
                    following.add(
                        {int16_t(A + onward + cost), link, uint32_t(q), uint32_t(from.used + move)});
                }
            }
        }
    }

    __device__ void
    search(int point, int max_length, Column history, Following following, Ending* endings, int keep) const {
        const int priority = lattice.best(side, point) - (side ? lattice.gain(side, point) : 0);
        history[0] = {int16_t(priority), 0, uint32_t(point), 0};
        for (int step = 0, count = 1; count; ++step) {
            following.clear();
            for (int parent = 0; parent < count; ++parent)
                advance(history[step * following.width + parent], parent, step, following, endings, keep);
            if (step + 1 == max_length) return;
            for (count = 0; count < following.count; ++count) {
                if (following[count].priority < following[0].priority - following.drop) break;
                history[(step + 1) * following.width + count] = following[count];
            }
        }
    }
};

__device__ void trace(const Ending ending, Column history, int width, uint8_t* letters, uint8_t* moves) {
    for (int step = ending.length - 1, link = ending.link; step >= 0; --step) {
        letters[step] = link >> 2 & 63, moves[step] = link & 3;
        link = history[step * width + (link >> 8)].link;
    }
}

// `histories` is [max_length · width, 2 · anchors]. `letters` and `moves` come zeroed.
extern "C" __global__ void __launch_bounds__(THREADS, 6)
align(const Hypothesis* hypotheses, const Grid* __restrict__ grid, const int16_t* gains, const uint32_t* bests,
      const Anchor* anchors, const uint8_t* __restrict__ segments, int segment_length, int count,
      const Changes* __restrict__ changes, int width, int drop, int keep, int max_length,
      State* histories, Ending* all_endings, uint8_t* letters, uint8_t* moves) {
    extern __shared__ State columns[];
    const int64_t task = thread_in_grid();
    if (task / 2 >= count) return;
    const Anchor anchor = anchors[task / 2];
    const int side = task % 2;
    const Side own = {Lattice(hypotheses[anchor.hypothesis], gains, bests), *grid, *changes,
                      segments + task / 2 * segment_length + anchor.residue - 1 + side, side};
    const int point = side ? own.lattice.mirrored(anchor.point) : anchor.point;
    Ending* endings = all_endings + task * keep;
    for (int path = 0; path < keep; ++path) endings[path] = {NO_SCORE, 0, 0, 0};

    const int terminal = terminal_at(*grid, side, point, own.lattice.slack);
    if (terminal >= 0) {
        const int inside = SAME_MASS_CODE[own.first_residue[side ? -1 : 1] & CODE_MASK];
        const int score =
            grid->terminal_points[side][terminal] + end_points(*changes, own.first_residue, side, inside);
        endings[0] = {score, 0, 0, uint8_t(terminal)};
    } else if (0 <= point && point < own.lattice.size && max_length > 0) {
        const Column history = {histories + task, 2 * int64_t(count)};
        own.search(point, max_length, history, {columns + threadIdx.x, width, drop, keep == 1}, endings,
                   keep);
        for (int64_t path = task * keep; path < (task + 1) * keep; ++path)
            trace(all_endings[path], history, width, letters + path * max_length, moves + path * max_length);
    }
}
