// SPIDER II's block alignment; the recurrence is in backends/cpu/block_align.py. A thread takes one pair.
#include "common.cuh"

constexpr int LETTERS = 20, BLOCKS = 8420, PROFILE_WIDTH = 32;
constexpr int LONGEST_READ = 100, LONGEST_BLOCK = 8, BAND_CELLS = 32;
constexpr int IMPOSSIBLE = -16000, UNREACHED = -(1 << 20);
constexpr uint8_t START = 0, AS_READ = 255;

// H(i, j) for the last rows, and the step into each cell. A row holds its band, by j - i - diagonal + band.
struct Cells {
    static constexpr int ROWS = 16;
    int32_t H[ROWS][BAND_CELLS];
    uint8_t step[LONGEST_READ + 1][BAND_CELLS];
    int width;

    __device__ int32_t at(int i, int k) const { return k < 0 || k >= width ? UNREACHED : H[i % ROWS][k]; }
};

struct BestStep {
    int32_t score;
    uint8_t step;

    __device__ void offer(int32_t value, int code) {
        if (value > score) score = value, step = uint8_t(code);
    }
};

extern "C" __global__ void __launch_bounds__(64, 4)
block_align(const int32_t* offsets, const int16_t* single, const int32_t* mass, const int16_t* error,
            const int32_t* row, const int16_t* table, const int32_t* letter_mass, const int32_t* unchanged,
            int tolerance, int longest, int gap_open, int gap_extend, int clip, int overhang,
            const uint8_t* text, const int32_t* read, const int32_t* diagonal, const int32_t* lows,
            const int32_t* highs, int pairs, int band, int trace, const int32_t* step_offsets,
            int32_t* score, uint8_t* step, int32_t* end) {
    const int64_t pair = thread_in_grid();
    if (pair >= pairs) return;
    const int64_t base = offsets[read[pair]];
    const int length = int(offsets[read[pair] + 1] - base);
    const int origin = diagonal[pair] - band, low = lows[pair], high = highs[pair];
    Cells cells;
    cells.width = 2 * band + 1;
    int top = IMPOSSIBLE, top_i = 0, top_k = 0;

    for (int i = 0; i <= length; ++i) {
        const int64_t at = base + i - 1;
        for (int k = 0; k < cells.width; ++k) {
            const int j = origin + i + k;
            cells.H[i % Cells::ROWS][k] = UNREACHED;
            if (j < low || j > high) continue;
            const int room = j - low;
            BestStep best{i == 0 ? 0 : room == 0 ? overhang : clip, START};
            if (i > 0 && room > 0)
                best.offer(cells.at(i - 1, k) + single[at * PROFILE_WIDTH + text[j - 1]], AS_READ);

            for (int a = 1; a <= 3 && a <= i; ++a) {
                const int16_t* scores = table + int64_t(row[at * 3 + a - 1]) * BLOCKS;
                const int price = error[at * LONGEST_BLOCK + a - 1];
                for (int b = 1, block = 0, place = 1; b <= 3 && b <= room; ++b, place *= LETTERS) {
                    block += (text[j - b] + (b > 1)) * place;
                    best.offer(cells.at(i - a, k + a - b) + price + scores[block], 16 * a + b);
                }
            }

            int lightest = -tolerance, b = 0, z_mass = 0, z_score = 0;
            for (int a = 1; longest > 3 && a <= longest && a <= i; ++a) {
                lightest += mass[at - a + 1];
                while ((b == 0 || z_mass < lightest) && b < longest && b < room) {
                    const int letter = text[j - ++b];
                    z_mass += letter_mass[letter], z_score += unchanged[letter];
                }
                if (b > 0 && z_mass >= lightest && z_mass <= lightest + 2 * tolerance && (a > 3 || b > 3))
                    best.offer(cells.at(i - a, k + a - b) + error[at * LONGEST_BLOCK + a - 1] + z_score, 16 * a + b);
            }

            for (int n = 1; n <= 3; ++n) best.offer(cells.at(i, k - n) + gap_open + (n - 1) * gap_extend, n);
            for (int n = 1; n <= 3 && n <= i; ++n)
                best.offer(cells.at(i - n, k + n) + gap_open + (n - 1) * gap_extend, 16 * n);

            cells.H[i % Cells::ROWS][k] = best.score;
            cells.step[i][k] = best.step;
            const int total = best.score + (i == length ? 0 : j == high ? overhang : clip);
            if (total > top && best.step != START) top = total, top_i = i, top_k = k;
        }
    }
    score[pair] = top;

    while (trace && top_i > 0 && cells.step[top_i][top_k] != START) {
        const uint8_t code = cells.step[top_i][top_k];
        const int a = code == AS_READ ? 1 : code / 16, b = code == AS_READ ? 1 : code % 16;
        if (a > 0) {
            step[step_offsets[pair] + top_i - 1] = code;
            end[step_offsets[pair] + top_i - 1] = origin + top_i + top_k;
        }
        top_i -= a, top_k += a - b;
    }
}
