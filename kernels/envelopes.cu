// Isotope envelopes, by greedy subtraction; see backends/cpu/envelopes.py. A warp takes one spectrum.
// Its lanes share the candidates. Lane 0 merges the centroids, and reports and subtracts each round's winner.
#include "constants.cuh"

// Each array of the workspace has one element for each centroid, or for each centroid and charge.
// Candidate `at` starts at the merged peak at / ENVELOPE_CHARGES.
struct EnvelopeRoom {
    double *mz, *observed, *unexplained, *height, *gain;
    int32_t *scans, *length, *chains;  // a length of 0 marks no candidate, or one that has been reported
    double weakest, low_mz, high_mz, end_mz, current;
};

// Steps through the averagine pattern e of a candidate.
struct Averagine {
    double mz, mass, end_mz, before, expected;
    int charge, length;

    __device__ Averagine(const EnvelopeRoom& room, int at, int found)
        : mz(room.mz[at / ENVELOPE_CHARGES]), end_mz(room.end_mz), before(0), expected(1),
          charge(at % ENVELOPE_CHARGES + 1), length(found) {
        mass = mz * charge;
    }

    __device__ double next(int isotope) {
        const bool is_cut = isotope >= length && mz + isotope * ISOTOPE_SPACING_DA / charge > end_mz;
        const double following = mass * (PLUS_ONE_PER_DA * expected + 2 * PLUS_TWO_PER_DA * before) / (isotope + 1);
        before = expected, expected = following;
        return is_cut ? 0.0 : before;
    }
};

__device__ inline int follow_isotopes(const EnvelopeRoom& room, int count, int first, int charge, int32_t* chain) {
    chain[0] = first;
    for (int isotope = 1; isotope < ENVELOPE_ISOTOPES; ++isotope) {
        const double wanted = room.mz[first] + isotope * ISOTOPE_SPACING_DA / charge;
        const double tolerance = ISOTOPE_ERROR * wanted;
        double best = 0;
        for (int peak = chain[isotope - 1] + 1; peak < count; ++peak) {  // 1 cells
            const double error = room.mz[peak] - wanted;
            if (error > tolerance) break;
            const double merit = room.observed[peak] * (tolerance * tolerance - error * error);
            if (merit > best) best = merit, chain[isotope] = peak;
        }
        if (best == 0) return isotope;
    }
    return ENVELOPE_ISOTOPES;
}

__device__ inline void fit_envelope(const EnvelopeRoom& room, int at) {
    const int32_t* chain = room.chains + at * ENVELOPE_ISOTOPES;
    const int length = room.length[at];
    const double *o = room.observed, *r = room.unexplained;
    const bool is_echo = r[chain[0]] < LEAST_UNEXPLAINED * o[chain[0]] &&
                         (length < 3 || r[chain[1]] < o[chain[1]] || r[chain[2]] < LEAST_UNEXPLAINED * o[chain[2]]);
    double best = 0;
    Averagine anchors(room, at, length);
    for (int anchor = 0; !is_echo && anchor < length && anchor < SCALED_ISOTOPES; ++anchor) {
        const double height = r[chain[anchor]] / anchors.next(anchor);
        double gain = 0;
        Averagine pattern(room, at, length);
        for (int isotope = 0; isotope < ENVELOPE_ISOTOPES; ++isotope) {
            const double predicted = height * pattern.next(isotope);
            double observed = room.weakest;
            if (isotope < length) gain += fmin(r[chain[isotope]], predicted), observed = o[chain[isotope]];
            gain -= DEFICIT_PENALTY * fmax(0.0, predicted - observed);
        }
        if (gain > best) best = gain, room.height[at] = height;
    }
    room.gain[at] = at % ENVELOPE_CHARGES == 0 ? best * SINGLY_CHARGED_GAIN : best;
}

// Inserts the candidate into the spectrum's list, and takes it out of the later rounds.
__device__ inline void report_envelope(const EnvelopeRoom& room, int at, double factor, int limit, double* found) {
    const int32_t* chain = room.chains + at * ENVELOPE_ISOTOPES;
    const int charge = at % ENVELOPE_CHARGES + 1, length = room.length[at];
    double intensity = 0, inside = 0, moment = 0, product = 0, observed_square = 0, expected_square = 0;
    Averagine pattern(room, at, length);
    for (int isotope = 0; isotope < ENVELOPE_ISOTOPES; ++isotope) {
        const double expected = pattern.next(isotope);
        expected_square += expected * expected;
        if (isotope >= length) continue;
        const double mz = room.mz[chain[isotope]], observed = room.observed[chain[isotope]];
        const double explained = fmin(room.unexplained[chain[isotope]], room.height[at] * expected);
        intensity += explained;
        if (room.low_mz <= mz && mz <= room.high_mz) inside += explained;
        moment += explained * (mz - isotope * ISOTOPE_SPACING_DA / charge);
        product += observed * expected;
        observed_square += observed * observed;
    }
    room.length[at] = 0, room.gain[at] = 0;
    const int scans = __popc(room.scans[chain[0]] & room.scans[chain[1]]);
    const double share = inside / room.current;
    const double priority =
        share * (inside / intensity) * (scans + 2) / (SURVEY_SCANS + 2) * CHARGE_PRIORITY[charge - 1] * factor;
    int rank = limit;
    while (rank > 0 && found[(rank - 1) * ENVELOPE_COLUMNS] < priority) {
        double* moved = found + --rank * ENVELOPE_COLUMNS;
        if (rank + 1 < limit && moved[0] > 0)
            for (int column = 0; column < ENVELOPE_COLUMNS; ++column) moved[ENVELOPE_COLUMNS + column] = moved[column];
    }
    if (rank == limit) return;
    double* row = found + rank * ENVELOPE_COLUMNS;
    row[0] = priority, row[1] = moment / intensity, row[2] = charge;
    row[3] = product / sqrt(observed_square * expected_square);
    row[4] = share, row[5] = intensity, row[6] = length, row[7] = scans;
}

// Reports the winner and its rivals, and subtracts it. A rival starts within one isotope of the winner.
__device__ inline void accept_envelope(const EnvelopeRoom& room, int winner, int limit, double* found) {
    const int32_t* chain = room.chains + winner * ENVELOPE_ISOTOPES;
    const int length = room.length[winner];
    const double bar = RIVAL_GAIN * room.gain[winner], lowest_mz = room.mz[chain[0]] * (1 - 2 * ISOTOPE_ERROR) - 1.1;
    int lowest = chain[0];
    while (lowest > 0 && room.mz[lowest - 1] > lowest_mz) --lowest;
    report_envelope(room, winner, 1.0, limit, found);
    for (int at = lowest * ENVELOPE_CHARGES; at < (chain[1] + 1) * ENVELOPE_CHARGES; ++at) {
        if (room.gain[at] < bar) continue;
        const int32_t* other = room.chains + at * ENVELOPE_ISOTOPES;
        const bool is_shifted = other[0] == chain[1] || other[1] == chain[0];
        if (other[0] == chain[0] || (is_shifted && at % ENVELOPE_CHARGES == winner % ENVELOPE_CHARGES))
            report_envelope(room, at, RIVAL_PRIORITY, limit, found);
    }
    Averagine pattern(room, winner, length);
    for (int isotope = 0; isotope < length; ++isotope) {
        double& unexplained = room.unexplained[chain[isotope]];
        unexplained = fmax(unexplained - room.height[winner] * pattern.next(isotope), 0.0);
    }
}

// `peak_room` has 3 doubles for each centroid, `pattern_room` 2 * ENVELOPE_CHARGES, and `integer_room`
// 1 + ENVELOPE_CHARGES * (1 + ENVELOPE_ISOTOPES) integers. `found` starts as zeros.
extern "C" __global__ void __launch_bounds__(WARP, 1)
envelopes(const double* window_mz, const double* weight, const int64_t* offsets, const float* mz,
          const float* intensity, const uint8_t* scan, int limit, double* peak_room, double* pattern_room,
          int32_t* integer_room, double* found) {
    const int64_t row = blockIdx.x, start = offsets[row], size = offsets[row + 1] - start;
    const int lane = threadIdx.x;
    EnvelopeRoom room;
    room.mz = peak_room + 3 * start, room.observed = room.mz + size, room.unexplained = room.observed + size;
    room.height = pattern_room + 2 * ENVELOPE_CHARGES * start, room.gain = room.height + ENVELOPE_CHARGES * size;
    room.scans = integer_room + (1 + ENVELOPE_CHARGES * (1 + ENVELOPE_ISOTOPES)) * start;
    room.length = room.scans + size, room.chains = room.length + ENVELOPE_CHARGES * size;
    room.low_mz = window_mz[2 * row] - WINDOW_SLACK_MZ, room.high_mz = window_mz[2 * row + 1] + WINDOW_SLACK_MZ;
    room.end_mz = window_mz[2 * row + 1] + MARGIN_ABOVE_MZ;
    room.weakest = room.current = 0;

    int count = 0;
    if (lane == 0) {
        double moment = 0;
        for (int64_t at = start; at < start + size; ++at) {
            const double centroid = mz[at], height = intensity[at];
            room.weakest = count ? fmin(room.weakest, height) : height;
            if (count == 0 || centroid - room.mz[count - 1] > SAME_PEAK_ERROR * centroid)
                room.observed[count] = 0, room.scans[count] = 0, moment = 0, ++count;
            const int peak = count - 1;
            const double weighted = height * weight[row * SURVEY_SCANS + scan[at]];
            moment += weighted * centroid;
            room.unexplained[peak] = room.observed[peak] += weighted;
            room.mz[peak] = moment / room.observed[peak];
            room.scans[peak] |= 1 << scan[at];
        }
        for (int peak = 0; peak < count; ++peak)
            if (room.low_mz <= room.mz[peak] && room.mz[peak] <= room.high_mz) room.current += room.observed[peak];
    }
    __syncwarp();
    count = __shfl_sync(ALL_LANES, count, 0);
    room.weakest = __shfl_sync(ALL_LANES, room.weakest, 0);
    room.current = __shfl_sync(ALL_LANES, room.current, 0);
    if (room.current == 0) return;

    const int candidates = count * ENVELOPE_CHARGES;
    for (int at = lane; at < candidates; at += WARP) {
        const int charge = at % ENVELOPE_CHARGES + 1;
        const int length =
            follow_isotopes(room, count, at / ENVELOPE_CHARGES, charge, room.chains + at * ENVELOPE_ISOTOPES);
        room.length[at] = length < (charge < 5 ? 2 : 3) ? 0 : length;
        room.gain[at] = 0;
    }
    int changed_from = 0, changed_to = count;
    while (true) {
        int winner = candidates;
        double best = LEAST_GAIN * room.current;
        for (int at = lane; at < candidates; at += WARP) {
            const int length = room.length[at];
            if (length && at / ENVELOPE_CHARGES <= changed_to &&
                room.chains[at * ENVELOPE_ISOTOPES + length - 1] >= changed_from)
                fit_envelope(room, at);
            if (room.gain[at] > best) winner = at, best = room.gain[at];
        }
        const double greatest = warp_max(best);
        winner = -warp_max(best == greatest ? -winner : -candidates);
        if (winner == candidates) return;
        __syncwarp();
        changed_from = winner / ENVELOPE_CHARGES;
        changed_to = room.chains[winner * ENVELOPE_ISOTOPES + room.length[winner] - 1];
        __syncwarp();
        if (lane == 0) accept_envelope(room, winner, limit, found + row * limit * ENVELOPE_COLUMNS);
        __syncwarp();
    }
}
