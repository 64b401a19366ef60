// Aligns spectra to a genome across one intron; see backends/cpu/splice.py.
// A warp takes a precursor hypothesis. Its lanes first share the occurrences of a tag. The few that lead to a
// terminus are walked by the whole warp, whose lanes then share the partners of each anchor.
#include "best.cuh"

struct ExonAnchor {
    int side, first, slot, residues, phase, mass, spare;
};

// A partner's splice site, and the best peptide that it gives.
struct Partner {
    int jump, split, length, slot, score, cost;
};

struct Splicer {
    const SplicingRules& rules;
    const TaggedPrecursor& precursor;
    const Tables& E;
    const int32_t *falloff, *intron_points, *boundaries, *separators;
    const uint8_t *codons, *bases, *codes;
    const int8_t* points;
    int base_count, donors, boundary_count, separator_count, decoys_per_target, miss;
    int64_t offset;

    __device__ int site_points(int kind, int boundary) const {
        return points[int64_t(kind) * base_count + boundary];
    }

    __device__ int evidence(int side, int p, int R) const { return E(side, p) + E(1 - side, R - p) + miss; }

    __device__ int mod_mass_at(int slot, int nth) const {
        return slot >> MOD_BITS == nth ? rules.mod_mass[slot & MOD_MASK] : 0;
    }

    // The base at which the terminal codon starts, or -1.
    __device__ int terminus(int side, int tag_base, int left) const {
        const int step = 6 * side - 3, slack = precursor.slack;
        int at = tag_base + 3 * (TAG_LENGTH - 1) * side;
#pragma unroll 1
        for (int nth = 0; nth < rules.max_length - TAG_LENGTH; ++nth, at += step) {  // 1 cell
            const int beyond = codes[at + step];
            if (left <= rules.heaviest_extra + slack) {  // rare
                const int code = codes[at];
                if (rules.nonenzymatic_ends || rules.ends[side][code][beyond])
#pragma unroll 1
                    for (int mod = 0; mod < rules.mod_count; ++mod)
                        if (abs(left - rules.terminal_mass[side][code] - rules.mod_mass[mod]) <= slack)
                            return at;
            }
            left -= rules.residue_mass[beyond];
            if (!rules.residue_mass[beyond] || left < rules.lightest_extra - slack) break;
        }
        return -1;
    }

    __device__ int split_codon(const ExonAnchor& anchor, int site, int partner) const {
        const int donor = anchor.side ? partner : site, acceptor = anchor.side ? site : partner;
        const int before = anchor.side ? 3 - anchor.phase : anchor.phase;
        int codon = bases[anchor.first] >> TABLE_SHIFT;
        for (int nth = 0; nth < 3; ++nth)
            codon = codon << TABLE_SHIFT | (bases[(nth < before ? donor : acceptor) - before + nth] & BASE_MASK);
        return codons[codon];
    }

    __device__ int residue(const ExonAnchor& anchor, const Partner& partner, int nth) const {
        if (nth == anchor.residues && anchor.phase) return partner.split;
        return codes[anchor.first + (3 - 6 * anchor.side) * nth + (nth >= anchor.residues ? partner.jump : 0)];
    }

    // Keeps the peptide in `partner` if it is allowed, and the best so far.
    __device__ void score(const ExonAnchor& anchor, Partner& partner, int length, int slot, int R) const {
        const int side = anchor.side;
        int code = residue(anchor, partner, 0), missed = 0, total = 0;
        int nonenzymatic = !rules.ends[side][code][residue(anchor, partner, -1)];
        int p = rules.terminal_mass[side][code];
#pragma unroll 1
        for (int nth = 0; nth < length - 1; ++nth) {
            p += rules.residue_mass[code] + mod_mass_at(anchor.slot, nth) + mod_mass_at(slot, nth);
            total += evidence(side, p, R);
            const int following = residue(anchor, partner, nth + 1);
            missed += rules.cuts[side][code][following];
            code = following;
        }
        nonenzymatic += !rules.ends[1 - side][code][residue(anchor, partner, length)];
        const int mods = (anchor.slot > 0) + (slot > 0);
        if (missed > rules.missed_cleavages || nonenzymatic > rules.nonenzymatic_ends || mods > rules.max_mods)
            return;
        const int cost = missed * MISSED_CLEAVAGE_COST + nonenzymatic * rules.nonenzymatic_end_cost +
                         mods * MODIFICATION_COST;
        total += precursor_points(precursor_window(), falloff, R) - cost;
        if (total > partner.score)
            partner.score = total, partner.cost = cost, partner.length = length, partner.slot = slot;
    }

    __device__ Window precursor_window() const {
        return {precursor.low, precursor.high, precursor.centre, precursor.sharpness, precursor.prior};
    }

    __device__ void end_here(const ExonAnchor& anchor, Partner& partner, int length, int mass) const {
        const int far_side = 1 - anchor.side, last = residue(anchor, partner, length - 1);
        if (!rules.nonenzymatic_ends && !rules.ends[far_side][last][residue(anchor, partner, length)]) return;
#pragma unroll 1
        for (int mod = 0; mod < rules.mod_count; ++mod) {
            const int R = mass + rules.terminal_mass[far_side][last] + rules.mod_mass[mod];
            if (R < precursor.low || R > precursor.high) continue;
#pragma unroll 1
            for (int nth = mod ? anchor.residues : length - 1; nth < length; ++nth) {
                const int code = residue(anchor, partner, nth);
                const int fitting =
                    rules.fitting[ANYWHERE][code] | (nth == length - 1 ? rules.fitting[far_side][code] : 0);
                if (!mod || fitting >> mod & 1) score(anchor, partner, length, mod ? nth << MOD_BITS | mod : 0, R);
            }
        }
    }

    __device__ Candidate best_with(const ExonAnchor& anchor, int site, int other_site, int copy) const {
        const int side = anchor.side;
        const int intron = (other_site - site) * (1 - 2 * side) + (copy + (copy > 0)) * rules.longest_intron;
        const int cost = max(-site_points(side, site) - site_points(1 - side, other_site) -
                                 intron_points[intron >> INTRON_STEP_SHIFT],
                             LEAST_INTRON_COST);
        if (cost > anchor.spare) return {0, 0, 0, NO_SCORE};
        const int split = anchor.phase ? split_codon(anchor, site, other_site) : 0;
        Partner partner = {other_site - site, split, 0, 0, NO_SCORE, 0};
        int mass = anchor.mass;
#pragma unroll 1
        for (int length = anchor.residues + 1; length <= rules.max_length; ++length) {
            const int residue_mass = rules.residue_mass[residue(anchor, partner, length - 1)];
            mass += residue_mass;
            if (!residue_mass || mass > precursor.high - rules.lightest_extra) break;
            if (mass >= precursor.low - rules.heaviest_extra && length >= rules.min_length)
                end_here(anchor, partner, length, mass);
        }
        if (!partner.length || partner.score - cost < precursor.least_score) return {0, 0, 0, NO_SCORE};
        const int64_t detail = anchor.slot | partner.slot << SLOT_BITS |
                               int64_t(partner.length) << SPLICED_LENGTH_SHIFT |
                               int64_t(3 * anchor.residues + anchor.phase) << ANCHOR_BASES_SHIFT |
                               int64_t(side) << ANCHOR_SIDE_SHIFT | int64_t(copy > 0) << IS_DECOY_SHIFT;
        uint64_t key = uint64_t(detail) * KEY_FACTOR;
#pragma unroll 1
        for (int nth = 0; nth < partner.length; ++nth)
            key = (key ^ (key >> 29) ^ SAME_MASS_CODE[residue(anchor, partner, nth)]) * KEY_FACTOR;
        const int64_t place = ((offset + site) << INTRON_BITS | intron) << COPY_BITS | copy;
        return {int64_t(key), place, detail | int64_t(partner.cost + cost) << SPLICED_COST_SHIFT,
                partner.score - cost};
    }

    __device__ void try_partners(const ExonAnchor& anchor, int site, WarpBest& best) const {
        const int side = anchor.side, after = count_below(separators, separator_count, site);
        const int longest =
            min(rules.longest_intron, side ? site - separators[after - 1] - 1 : separators[after] - site);
        const int32_t* others = side ? boundaries : boundaries + donors;
        const int count = side ? donors : boundary_count - donors;
#pragma unroll 1
        for (int copy = 0; copy <= decoys_per_target; ++copy) {
            const int origin = site - (1 - 2 * side) * (copy + (copy > 0)) * rules.longest_intron;
            const int low = side ? origin - longest : origin + rules.shortest_intron;
            const int end = count_below(others, count, low + longest - rules.shortest_intron + 1);
#pragma unroll 1
            for (int base = count_below(others, count, low); base < end; base += WARP) {
                const int entry = base + lane_of_thread();
                Candidate found = {0, 0, 0, NO_SCORE};
                if (entry < end) found = best_with(anchor, site, others[entry], copy);
                best.offer(found);
            }
        }
    }

    // Returns the number of residues passed.
    __device__ int try_anchors(int side, int first, int slot, WarpBest& best) const {
        const int direction = 1 - 2 * side;
        int p = rules.terminal_mass[side][codes[first]], total = 0;
#pragma unroll 1
        for (int nth = 0; nth < rules.max_length - 1; ++nth) {
            const int residue_mass = rules.residue_mass[codes[first + 3 * direction * nth]];
            p += residue_mass + mod_mass_at(slot, nth);
            if (!residue_mass || p >= precursor.mass) return nth;
            total += evidence(side, p, precursor.mass);
            const int spare = total - precursor.least_anchor;
            if (spare < LEAST_INTRON_COST || nth < max(TAG_LENGTH - 1, slot >> MOD_BITS)) continue;
#pragma unroll 1
            for (int phase = 0; phase < 3; ++phase) {
                const int site = first + 3 * side + direction * (3 * nth + 3 + phase);
                if (site_points(side, site) != NO_SITE)
                    try_partners({side, first, slot, nth + 1, phase, p, spare}, site, best);
            }
        }
        return rules.max_length - 1;
    }

    // Slot 0, with no modification, comes first, and says how far the others may lie.
    __device__ void try_terminus(int side, int first, WarpBest& best) const {
        int residues = 1;
#pragma unroll 1
        for (int nth = 0; nth < residues; ++nth) {
            const int code = codes[first + (3 - 6 * side) * nth];
            unsigned mods = rules.fitting[ANYWHERE][code] | (nth ? 0 : rules.fitting[side][code] | 1);
#pragma unroll 1
            for (; mods && nth < residues; mods &= mods - 1) {
                const int slot = nth << MOD_BITS | (__ffs(mods) - 1);
                const int passed = try_anchors(side, first, slot, best);
                if (!slot) residues = passed;
            }
        }
    }
};

// A tag's occurrences are tag_start[ranges.x] up to tag_start[ranges.y], and `outside` has its two masses.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
splice(const Ions* __restrict__ ions, const TaggedPrecursor* precursors, const int2* ranges,
       const int32_t* outside, int count, int tags, const Shapes* __restrict__ shapes, const int32_t* falloff,
       const SplicingRules* __restrict__ rules, const uint8_t* codons, const int32_t* intron_points,
       const uint8_t* bases, const uint8_t* codes, const int8_t* points, int base_count,
       const int32_t* boundaries, int donors, int boundary_count, const int32_t* separators,
       int separator_count, int64_t offset, int decoys_per_target, const int32_t* tag_start, int top,
       Candidate* lists) {
    __shared__ SparseSide sides[WARPS][2];
    const int64_t hypothesis = warp_in_grid();
    if (hypothesis >= count) return;
    const Tables E(sides[warp_in_block()], ions[hypothesis], *shapes);
    const Splicer splicer = {*rules, precursors[hypothesis], E, falloff, intron_points, boundaries, separators,
                             codons, bases, codes, points, base_count, donors, boundary_count, separator_count,
                             decoys_per_target, shapes->miss, offset};
    WarpBest best(lists + hypothesis * top, top);
    const int stride = base_count / 3;
#pragma unroll 1
    for (int64_t tag_side = 2 * hypothesis * tags; tag_side < 2 * (hypothesis + 1) * tags; ++tag_side) {
        const int2 range = ranges[tag_side / 2];
        const int side = int(tag_side % 2);
#pragma unroll 1
        for (int base = range.x; base < range.y; base += WARP) {
            int terminus = -1;
            if (base + lane_of_thread() < range.y) {
                const int start = tag_start[base + lane_of_thread()];
                terminus = splicer.terminus(side, 3 * (start % stride) + start / stride, outside[tag_side]);
            }
#pragma unroll 1
            for (unsigned waiting = __ballot_sync(ALL_LANES, terminus >= 0); waiting; waiting &= waiting - 1)
                splicer.try_terminus(side, __shfl_sync(ALL_LANES, terminus, __ffs(waiting) - 1), best);
        }
    }
}
