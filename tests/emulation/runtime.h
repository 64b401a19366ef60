// What a kernel's translation unit and the scheduler know of each other.
#pragma once

struct dim3 { unsigned x, y, z; };
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulation {
typedef unsigned long long Bits;
enum Collective { SYNC, SHUFFLE, BALLOT, MATCH, SUM, MAXIMUM, MINIMUM, OR, AND };
struct Entry { const char* name; void (*call)(void** arguments); };

extern const Entry entries[];  // ends with a null name
extern unsigned char dynamic_shared[];
extern int lane;

int barrier(int vote, int line);  // returns the number of votes
Bits collective(Collective kind, unsigned mask, Bits value, int source);
void claim_shared(void* address, Bits bytes, Bits* claimed_in);
void check_bounds(int most_threads);
[[noreturn]] void fail(const char* reason);
}

// Returns null, or why the launch failed. `sizes` are the grid, the block, dynamic shared bytes and their limit.
extern "C" __attribute__((visibility("default")))
const char* emulate(const char* entry, const unsigned* sizes, void** arguments);
