// Written by `python -m gpusearch.backends.cuda.header`, from the modules below. Do not edit.
#pragma once
#include "common.cuh"

// chemistry.masses
constexpr int CODES = 32;
constexpr int CODE_MASK = 31;
__device__ const int SAME_MASS_CODE[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 12, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31};

// chemistry.residues
__device__ const int BASICITY[] = {0, 2064, 2128, 2062, 2086, 2156, 2121, 2027, 2237, 2096, 2096, 2218, 2096, 2133, 2128, 2218, 2144, 2142, 2370, 2076, 2117, 2062, 2087, 2161, 2064, 2131, 2142, 0, 0, 0, 0, 0};
__device__ const int HYDROPHOBICITY[] = {0, 16, -379, 250, -249, -150, 500, -331, -463, 476, 476, -500, 476, 323, -379, -500, -492, -276, -277, -285, -108, 250, 302, 488, 16, 200, -276, 0, 0, 0, 0, 0};
__device__ const int HELICITY[] = {0, 124, 94, 79, 89, 85, 126, 115, 97, 128, 128, 88, 128, 122, 94, 88, 57, 96, 95, 100, 109, 79, 127, 107, 124, 111, 96, 0, 0, 0, 0, 0};
__device__ const int PROTON_HOLD[] = {0, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 2, 0, 0, 0, 0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0};

// spectra.preprocess
constexpr int SCORED_PEAKS = 160;
constexpr int NO_PEAK = -256;

// spectra.excerpts
constexpr int SURVEY_SCANS = 4;
constexpr double MARGIN_ABOVE_MZ = 2.6;

// database.digestion
constexpr int LENGTH_BITS = 7;
constexpr int LENGTH_MASK = 127;
constexpr int MOD_BITS = 4;
constexpr int MOD_MASK = 15;
constexpr int SLOT_BITS = 11;
constexpr int64_t SLOTS_MASK = 36028797018963967;
constexpr int COST_SHIFT = 55;
constexpr int INDEX_SHIFT = 9;
constexpr int MOST_PEPTIDOFORMS = 50000;
constexpr int MISSED_CLEAVAGE_COST = 24;
constexpr int MODIFICATION_COST = 24;
constexpr int HIGHEST_COST = 255;
constexpr int METHIONINE = 13;

// database.decoys
constexpr int SEGMENT = 32;
constexpr int CUT = 64;

// database.sequence_tags
constexpr int TAG_LENGTH = 4;
constexpr int BASE = 20;
__device__ const int DIGIT[] = {0, 1, 0, 2, 3, 4, 5, 6, 7, 9, 9, 8, 9, 10, 11, 0, 12, 13, 14, 15, 16, 0, 17, 18, 0, 19, 0, 0, 0, 0, 0, 0};

// database.strands
constexpr int TABLE_SHIFT = 4;
constexpr int BASE_MASK = 15;

// backends.arrays
constexpr int IONS_PER_SIDE = 96;
constexpr int SPREAD_SHIFT = 21;
constexpr int SPREADS_PER_CHARGE = 80;
constexpr int ERROR_STEPS = 64;
constexpr int HEAVIEST_WEIGHT = 200;
constexpr int LEAF_SHIFT = 4;
constexpr int NO_SCORE = -268435456;

// backends.interface.best
constexpr int64_t KEY_FACTOR = 2685821657736338717;

// backends.interface.shuffle
constexpr int64_t SHUFFLE_FACTOR = 6364136223846793005;
constexpr int64_t SHUFFLE_INCREMENT = 1442695040888963407;

// backends.interface.digest
constexpr int MOST_LOST = 65536000;

// backends.interface.evidence
constexpr int PEAK_FEATURES = 29;
__device__ const int PARTNER_FACTOR[] = {2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 4};
__device__ const int PARTNER_OFFSET[] = {-1834675, 1834675, -1180340, 1180340, -1115852, 1115852, -65756, 65756, 32878, -590170, 33006, -66013};
constexpr int PROTON_UNITS = 66013;
constexpr int WATER_UNITS = 1180340;
constexpr int LOCAL_UNITS = 3276800;
constexpr int SMALLEST_PIECE = 2621440;

// backends.interface.calibration
constexpr int NODES_PER_SIDE = 48;

// backends.interface.score
constexpr int SITE_FEATURES = 22;
constexpr int TERMS = 9;
constexpr int LEVELS = 4;
__device__ const int LEVEL_RANKS[] = {160, 24, 7};
constexpr int STRONG_RANK = 20;

// backends.interface.shift_scan
constexpr int COARSE_IONS = 48;
constexpr int POINT_SHIFT = 2;
constexpr int SITE_COST = 1;
constexpr int LEAST_SCORE = 12;

// backends.interface.shift
constexpr int NOWHERE = -1;
constexpr int PRIOR_SHIFT = 8;

// backends.interface.lattice
constexpr int FLOOR = -12000;
constexpr int REACHED = -6000;
constexpr int STEP_SHIFT = 8;

// backends.interface.seeds
constexpr int LETTER_BITS = 6;
constexpr int TAG_SHIFT = 16;
constexpr int GREATEST_REGRET = 208;

// backends.interface.extend
constexpr int SEED_BITS = 10;
constexpr int MOST_STEPS = 40;
constexpr int KEY_FLANK = 8;

// backends.interface.splice
constexpr int NO_SITE = -128;
constexpr int INTRON_STEP_SHIFT = 3;
constexpr int LEAST_INTRON_COST = 16;
constexpr int ANYWHERE = 2;
constexpr int INTRON_BITS = 16;
constexpr int COPY_BITS = 6;
constexpr int SPLICED_LENGTH_SHIFT = 22;
constexpr int ANCHOR_BASES_SHIFT = 29;
constexpr int ANCHOR_SIDE_SHIFT = 38;
constexpr int IS_DECOY_SHIFT = 39;
constexpr int SPLICED_COST_SHIFT = 40;

// backends.interface.envelopes
constexpr int ENVELOPE_COLUMNS = 8;
constexpr int ENVELOPE_CHARGES = 6;
constexpr int ENVELOPE_ISOTOPES = 7;
constexpr int SCALED_ISOTOPES = 4;
constexpr double PLUS_ONE_PER_DA = 0.000535;
constexpr double PLUS_TWO_PER_DA = 4.4e-05;
constexpr double ISOTOPE_SPACING_DA = 1.0029;
constexpr double SAME_PEAK_ERROR = 1e-05;
constexpr double ISOTOPE_ERROR = 1.4e-05;
constexpr double WINDOW_SLACK_MZ = 0.1;
constexpr double DEFICIT_PENALTY = 2.0;
constexpr double LEAST_UNEXPLAINED = 0.25;
constexpr double RIVAL_GAIN = 0.75;
constexpr double LEAST_GAIN = 0.001;
constexpr double SINGLY_CHARGED_GAIN = 0.6;
constexpr double RIVAL_PRIORITY = 0.5;
__device__ const double CHARGE_PRIORITY[] = {0.1, 1.0, 0.7, 0.45, 0.3, 0.2};

// backends.interface.explain
constexpr int PPM_SHIFT = 24;
__device__ const int SATELLITE_MASSES[] = {65756, 131512, 197268, -1180340, -1114585, -1115852, -1050096, -1834675, -1768919};

// backends.interface.retention
constexpr int HIDDEN_UNITS = 64;
constexpr int NEIGHBOURS = 4;
constexpr int END_DISTANCES = 16;
constexpr int LENGTH_CLASSES = 48;
constexpr int OUTSIDE_TOKEN = 0;
constexpr int DENSE_SHIFT = 9;
constexpr int LARGEST_ACTIVATION = 16383;

// backends.interface.intensity
constexpr int FLANK = 4;
constexpr int INPUT_COUNT = 19;
__device__ const int FIRST_ROW[] = {0, 40, 72, 104, 106, 130, 154, 218, 326, 366, 474, 514, 546, 578, 610, 642, 674, 706, 738, 770};
__device__ const int MODIFIED_TOKEN[] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 27, 0, 0, 0, 0, 0, 28, 29, 0, 0, 0, 0, 30, 0, 0, 0, 0, 0, 0};
__device__ const int MODIFICATION_UNITS[] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1048248, 0, 0, 0, 0, 0, 5240652, 5240652, 0, 0, 0, 0, 5240652, 0, 0, 0, 0, 0, 0};
__device__ const int RESIDUE_UNITS[] = {0, 4655488, 0, 6750810, 7538406, 8456935, 9638276, 3736959, 8982293, 7411077, 7411077, 8394831, 7411077, 8587869, 7473917, 15541713, 6360450, 8392447, 10230242, 5703731, 6622261, 9892897, 6492548, 12194894, 0, 10686518, 0, 0, 0, 0, 0, 0};
constexpr int ACETYL_UNITS = 2753233;
constexpr int SAME_MODIFICATION_UNITS = 2048;
constexpr int COUNT_BITS = 10;
__device__ const int TOKEN_CLASS[] = {-1, -1, -1, -1, 4, 4, -1, -1, 2, -1, -1, 1, -1, -1, -1, -1, 3, -1, 0, -1, -1, -1, -1, -1, -1, -1, -1, -1, 5, 5, 5, -1};
constexpr int FIRST_UNITS = 64;
constexpr int SECOND_UNITS = 16;
constexpr int WEIGHT_BITS = 8;
constexpr int LARGEST_SECOND = 32767;
constexpr int LEVEL_SHIFT = 12;
constexpr int LOWEST_LEVEL = -96;
constexpr int HIGHEST_LEVEL = 64;
__device__ const int AMPLITUDES[] = {1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5, 5, 6, 6, 6, 7, 7, 8, 8, 9, 9, 10, 11, 11, 12, 13, 14, 15, 15, 16, 18, 19, 20, 21, 22, 24, 25, 27, 29, 31, 33, 35, 37, 39, 42, 45, 48, 51, 54, 57, 61, 65, 69, 74, 79, 84, 89, 95, 101, 107, 114, 122, 129, 138, 147, 156, 166, 177, 188, 201, 213, 227, 242, 257, 274, 292, 311, 331, 352, 375, 399, 424, 452, 481, 512, 545, 580, 618, 657, 700, 745, 793, 844, 899, 957, 1018, 1084, 1154, 1228, 1307, 1392, 1482, 1577, 1679, 1787, 1902, 2025, 2156, 2295, 2443, 2600, 2768, 2946, 3136, 3339, 3554, 3783, 4027, 4287, 4563, 4858, 5171, 5505, 5860, 6237, 6640, 7068, 7524, 8009, 8526, 9075, 9661, 10284, 10947, 11653, 12405, 13205, 14056, 14963, 15928, 16955, 18049, 19213, 20452, 21771, 23175, 24670, 26261, 27954};

// backends.cuda.records
constexpr int WARPS = 4;
constexpr int THREADS = 128;
constexpr int TILE = 32;

// backends.cuda.evidence
constexpr int TYPES_AT_ONCE = 8;

// backends.cuda.shift_scan
constexpr int GROUP_QUERIES = 128;
constexpr int BLOCK_PEPTIDOFORMS = 64;

// backends.cuda.lattice
constexpr int FILL_THREADS = 512;
constexpr int HYPOTHESIS_THREADS = 256;
constexpr int SPARE_CANDIDATES = 384;

// backends.cuda.extend
constexpr int SEED_BYTES = 24;

// backends.cuda.records
struct Peaks {
    int32_t count;
    int32_t mz[160];
    int16_t height[160];
    int16_t isotope[160];
    uint8_t rank[160];
    uint8_t charge[160];
};
static_assert(sizeof(Peaks) == 1604);
struct Ions {
    int32_t count[2];
    int32_t mass[2][96];
    uint8_t weight[2][96];
    uint8_t spread[2][96];
    uint8_t peak_rank[2][96];
    uint8_t place[2][96];
};
static_assert(sizeof(Ions) == 1544);
struct Shapes {
    int32_t bin_shift;
    int32_t miss;
    int32_t widest;
    int32_t reach[240];
    int32_t sharpness[240];
    int32_t bonus[240];
    uint8_t bump[201][64];
};
static_assert(sizeof(Shapes) == 15756);
struct IonType {
    int32_t side;
    int32_t charge;
    int32_t offset;
};
static_assert(sizeof(IonType) == 12);
struct Window {
    int32_t low;
    int32_t high;
    int32_t centre;
    int32_t sharpness;
    int32_t prior;
};
static_assert(sizeof(Window) == 20);
struct alignas(8) Split {
    int32_t threshold;
    int32_t feature;
};
static_assert(sizeof(Split) == 8);
struct Masses {
    int32_t residue[32];
    int32_t mod[16];
};
static_assert(sizeof(Masses) == 192);
struct alignas(16) PackedPeptidoform {
    int32_t mass;
    int32_t span;
    int64_t marks;
};
static_assert(sizeof(PackedPeptidoform) == 16);
struct DigestionRules {
    int32_t residue_mass[32];
    int32_t mod_mass[16];
    int32_t fitting[5][32];
    int32_t forced;
    int32_t max_mods;
    int32_t min_length;
    int32_t max_length;
    int32_t missed_cleavages;
    int32_t nonenzymatic_ends;
    int32_t nonenzymatic_end_cost;
};
static_assert(sizeof(DigestionRules) == 860);
struct alignas(16) Candidate {
    int64_t key;
    int64_t place;
    int64_t detail;
    int32_t score;
    int32_t is_repeat;
};
static_assert(sizeof(Candidate) == 32);
struct Grid {
    int32_t step;
    int32_t pad;
    int32_t letters;
    int32_t terminals;
    int32_t shortest;
    int32_t longest;
    int32_t farthest_terminal;
    int32_t steps[64];
    int32_t prior[64];
    uint8_t code[64];
    int32_t terminal[2][16];
    int32_t terminal_points[2][16];
};
static_assert(sizeof(Grid) == 860);
struct Changes {
    int32_t insert;
    int32_t nonenzymatic_end;
    int32_t skip[3];
    int32_t kept[32];
    int32_t replace[32][64];
    uint8_t bonds[32][32];
};
static_assert(sizeof(Changes) == 9364);
struct Hypothesis {
    int64_t first_point;
    int32_t size;
    int32_t query;
    int32_t mass;
    int32_t slack;
};
static_assert(sizeof(Hypothesis) == 24);
struct Anchor {
    int32_t hypothesis;
    int32_t point;
    int32_t residue;
};
static_assert(sizeof(Anchor) == 12);
struct alignas(8) Ending {
    int32_t score;
    uint16_t link;
    uint8_t length;
    uint8_t terminal;
};
static_assert(sizeof(Ending) == 8);
struct TaggedPrecursor {
    int32_t mass;
    int32_t slack;
    int32_t least_anchor;
    int32_t least_score;
    int32_t low;
    int32_t high;
    int32_t centre;
    int32_t sharpness;
    int32_t prior;
};
static_assert(sizeof(TaggedPrecursor) == 36);
struct SplicingRules {
    int32_t residue_mass[32];
    int32_t terminal_mass[2][32];
    int32_t mod_mass[16];
    int32_t fitting[3][32];
    uint8_t cuts[2][32][32];
    uint8_t ends[2][32][32];
    int32_t lightest_extra;
    int32_t heaviest_extra;
    int32_t shortest_intron;
    int32_t longest_intron;
    int32_t max_mods;
    int32_t min_length;
    int32_t max_length;
    int32_t missed_cleavages;
    int32_t nonenzymatic_ends;
    int32_t nonenzymatic_end_cost;
    int32_t mod_count;
};
static_assert(sizeof(SplicingRules) == 4972);
