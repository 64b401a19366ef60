// Runs a grid on one host thread: block after block, each CUDA thread a fiber that runs until it waits.
// Blocks go in reverse and lanes alternate in direction, so a kernel that leans on an order fails.
// This file is never instrumented; it tells the sanitizers what CUDA promises about order.
#include "runtime.h"

#include <sanitizer/asan_interface.h>
#include <sanitizer/tsan_interface.h>
#include <string.h>
#include <sys/mman.h>

#ifdef FOR_TSAN
#define TSAN(call) call
#else
#define TSAN(call)
#endif

// Saves the registers that a callee keeps, and swaps stacks: swapcontext() would add a system call.
extern "C" void switch_stack(void** from, void* to);
#if defined(__x86_64__)
constexpr int FRAME_WORDS = 8, RETURN_WORD = 6;
asm(R"(.text
switch_stack:
    push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
    mov %rsp, (%rdi); mov %rsi, %rsp
    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
    ret)");
#else
#error "the emulated device needs x86-64"
#endif

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulation {
constexpr int MOST_THREADS = 1024, MOST_SHARED = 228 << 10, MOST_STATIC_SHARED = 48 << 10, GARBAGE = 0xa5;
constexpr long STACK_BYTES = (256 << 10) + 320;  // not a power of two, or all stacks would share cache sets

alignas(256) unsigned char dynamic_shared[MOST_SHARED];
int lane;

namespace {
struct Fiber {
    void *stack, *tsan;
    dim3 index;
    unsigned mask;
    Collective kind;
    int source;
    Bits value, result;
};
struct Warp { unsigned alive, ready, in_collective; };

Fiber fibers[MOST_THREADS], host, *running;
Warp warps[MOST_THREADS / 32];
int warp, warp_count, thread_count, alive, at_barrier, barrier_line, votes, counted_votes;
Bits block_serial, barrier_serial, static_bytes, static_room;
char barrier_clocks[2], launch_clocks[2], warp_clocks[MOST_THREADS][2];
char* stacks;
const char* failure;
void (*kernel)(void**);
void** kernel_arguments;

void switch_to(Fiber* next) {
    Fiber* previous = running;
    running = next;
    threadIdx = next->index;
    if (next == previous) return;
    TSAN(__tsan_switch_to_fiber(next->tsan, __tsan_switch_to_fiber_no_sync));
    switch_stack(&previous->stack, next->stack);
}

void run_next() {
    for (int tried = 0; !warps[warp].ready; warp = warp + 1 < warp_count ? warp + 1 : 0)
        if (++tried > warp_count) {
            if (alive) failure = "deadlock: threads wait at different barriers or warp operations";
            return switch_to(&host);
        }
    unsigned& ready = warps[warp].ready;
    lane = block_serial & 1 ? __builtin_ctz(ready) : 31 - __builtin_clz(ready);
    ready &= ~(1u << lane);
    switch_to(&fibers[32 * warp + lane]);
}

void open_barrier_if_full() {
    if (!alive || at_barrier < alive) return;
    counted_votes = votes;
    at_barrier = votes = 0;
    ++barrier_serial;
    for (int w = 0; w < warp_count; ++w) warps[w].ready = warps[w].alive;
}

#define EACH_LANE(name, lanes) \
    for (unsigned rest = lanes, name; rest && (name = __builtin_ctz(rest), true); rest &= rest - 1)

Bits reduce(Collective kind, const Fiber* of, unsigned lanes, Bits own) {
    long long total = kind == MAXIMUM || kind == MINIMUM || kind == AND ? own : 0;
    EACH_LANE(l, lanes) {
        const long long value = of[l].value;
        if (kind == BALLOT) total |= Bits(value != 0) << l;
        if (kind == MATCH) total |= Bits(Bits(value) == own) << l;
        if (kind == SUM) total += value;
        if (kind == OR) total |= value;
        if (kind == AND) total &= value;
        if (kind == MAXIMUM ? value > total : kind == MINIMUM && value < total) total = value;
    }
    return total;
}

// Lanes that have returned are not waited for, and reading from one gives garbage.
void finish_collective_if_full(const Fiber& member) {
    Warp& w = warps[warp];
    const unsigned lanes = member.mask & w.alive;
    if (lanes & ~w.in_collective) return;
    Fiber* of = &fibers[32 * warp];
    EACH_LANE(l, lanes) if (of[l].mask != member.mask || of[l].kind != member.kind) return;
    const Bits common = member.kind == SHUFFLE ? 0 : reduce(member.kind, of, lanes, member.value);
    EACH_LANE(l, lanes) {
        Fiber& f = of[l];
        if (f.kind == SHUFFLE) f.result = lanes >> f.source & 1 ? of[f.source].value : ~0ull / 255 * GARBAGE;
        else f.result = f.kind == MATCH ? reduce(MATCH, of, lanes, f.value) : common;
    }
    w.in_collective &= ~lanes;
    w.ready |= lanes;
}

void fiber_main() {
    for (;;) {
        TSAN(__tsan_acquire(&launch_clocks[0]));
        kernel(kernel_arguments);
        TSAN(__tsan_release(&launch_clocks[1]));
        warps[warp].alive &= ~(1u << lane);
        --alive;
        EACH_LANE(l, warps[warp].in_collective) finish_collective_if_full(fibers[32 * warp + l]);
        open_barrier_if_full();
        run_next();
    }
}

void make_fibers() {
    if (!stacks)
        stacks = (char*)mmap(0, STACK_BYTES * MOST_THREADS, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    TSAN(host.tsan = __tsan_get_current_fiber());
    for (unsigned t = 0; t < unsigned(thread_count); ++t) {
        void** frame = (void**)(stacks + STACK_BYTES * (t + 1)) - FRAME_WORDS;
        for (int word = 0; word < FRAME_WORDS; ++word) frame[word] = word == RETURN_WORD ? (void*)fiber_main : 0;
        fibers[t].stack = frame;
        fibers[t].index = {t % blockDim.x, t / blockDim.x % blockDim.y, t / blockDim.x / blockDim.y};
        TSAN(if (!fibers[t].tsan) fibers[t].tsan = __tsan_create_fiber(0));
    }
}

void run_block(unsigned shared_bytes) {
    memset(dynamic_shared, GARBAGE, shared_bytes);
    ++block_serial;
    alive = thread_count;
    warp = at_barrier = votes = static_bytes = 0;
    for (int w = 0; w < warp_count; ++w) {
        const unsigned lanes = thread_count - 32 * w >= 32 ? ~0u : (1u << thread_count % 32) - 1;
        warps[w] = {lanes, lanes, 0};
    }
    running = &host;
    TSAN(__tsan_release(&launch_clocks[0]));
    run_next();
    TSAN(__tsan_acquire(&launch_clocks[1]));
}
}  // namespace

void fail(const char* reason) {
    failure = reason;
    switch_to(&host);
    __builtin_unreachable();
}

int barrier(int vote, int line) {
    if (at_barrier++ && line != barrier_line) fail("threads of a block wait at different __syncthreads()");
    barrier_line = line;
    votes += vote != 0;
    // Two clocks in turn: a fast thread's next barrier must not order it before a slow one.
    [[maybe_unused]] char* clock = &barrier_clocks[barrier_serial & 1];
    TSAN(__tsan_release(clock));
    open_barrier_if_full();
    run_next();
    TSAN(__tsan_acquire(clock));
    return counted_votes;
}

Bits collective(Collective kind, unsigned mask, Bits value, int source) {
    Fiber& self = *running;
    if (!(mask >> lane & 1)) fail("a lane is missing from the mask of its own warp operation");
    self.kind = kind, self.mask = mask, self.value = value, self.source = source;
    warps[warp].in_collective |= 1u << lane;
#ifdef FOR_TSAN
    // Of the warp operations only __syncwarp() orders memory.
    static unsigned char turns[MOST_THREADS];
    const int group = 32 * warp + __builtin_ctz(mask);
    char* clock = &warp_clocks[group][turns[group] & 1];
    if (kind == SYNC) __tsan_release(clock);
    if (kind == SYNC && !(mask & warps[warp].alive & ~warps[warp].in_collective)) ++turns[group];
#endif
    finish_collective_if_full(self);
    run_next();
    TSAN(if (kind == SYNC) __tsan_acquire(clock));
    return self.result;
}

void claim_shared([[maybe_unused]] void* address, Bits bytes, Bits* claimed_in) {
    if (!running || *claimed_in == block_serial) return;
    *claimed_in = block_serial;
    if ((static_bytes += bytes) > static_room) fail("too much shared memory");
#ifndef FOR_TSAN
    memset(address, GARBAGE, bytes);
#endif
}

void check_bounds(int most_threads) {
    if (thread_count > most_threads) fail("more threads than __launch_bounds__ allows");
}
}  // namespace emulation

const char* emulate(const char* name, const unsigned* sizes, void** arguments) {
    using namespace emulation;
    const Entry* entry = entries;
    while (entry->name && strcmp(entry->name, name)) ++entry;
    if (!entry->name) return "no such entry point";
    kernel = entry->call, kernel_arguments = arguments, failure = 0;
    gridDim = {sizes[0], sizes[1], sizes[2]};
    blockDim = {sizes[3], sizes[4], sizes[5]};
    const unsigned shared_bytes = sizes[6], left = sizes[7] - shared_bytes;
    static_room = left < MOST_STATIC_SHARED ? left : MOST_STATIC_SHARED;
    thread_count = blockDim.x * blockDim.y * blockDim.z;
    warp_count = (thread_count + 31) / 32;
#ifdef FOR_ASAN
    __asan_poison_memory_region(dynamic_shared, MOST_SHARED);
    __asan_unpoison_memory_region(dynamic_shared, shared_bytes);
#endif
    make_fibers();
    for (Bits block = Bits(gridDim.x) * gridDim.y * gridDim.z; block-- && !failure;) {
        const Bits row = block / gridDim.x;
        blockIdx = {unsigned(block % gridDim.x), unsigned(row % gridDim.y), unsigned(row / gridDim.y)};
        run_block(shared_bytes);
    }
    return failure;
}
