// The CUDA language for g++. Like NVRTC it includes no standard header.
// expf, logf and their kin are left out on purpose: a GPU rounds them differently.
#pragma once
#include "runtime.h"

#define __global__
#define __device__
#define __host__
#define __constant__ const
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __trap() emulation::fail("__trap()")

typedef decltype(sizeof 0) size_t;
constexpr int warpSize = 32;

namespace emulation {
template <class To, class From> inline To same_bits(From from) {
    To to{};
    __builtin_memcpy(&to, &from, sizeof from < sizeof to ? sizeof from : sizeof to);
    return to;
}
template <class T> struct Is { typedef T type; };
template <class T> using Same = typename Is<T>::type;
template <class T> inline auto shuffle(unsigned mask, T value, int source) {
    return same_bits<decltype(+value)>(collective(SHUFFLE, mask, same_bits<Bits>(+value), source));
}
template <class... Parameters, class... Values>
inline void call(void (*entry)(Parameters...), void** arguments, Values... values) {
    if constexpr (sizeof...(Values) == sizeof...(Parameters)) entry(*(Parameters*)values...);
    else call(entry, arguments + 1, values..., *arguments);
}
constexpr int first_of(int first, int = 0, int = 0) { return first; }
}

// Vectors, aligned as on the device so that UBSan sees a misaligned load.
#define VECTORS(name, T) \
    struct alignas(2 * sizeof(T)) name##2 { T x, y; }; \
    struct name##3 { T x, y, z; }; \
    struct alignas(sizeof(T) < 4 ? 4 * sizeof(T) : 16) name##4 { T x, y, z, w; }; \
    inline name##2 make_##name##2(T x, T y) { return {x, y}; } \
    inline name##3 make_##name##3(T x, T y, T z) { return {x, y, z}; } \
    inline name##4 make_##name##4(T x, T y, T z, T w) { return {x, y, z, w}; }
VECTORS(char, signed char) VECTORS(uchar, unsigned char) VECTORS(short, short) VECTORS(ushort, unsigned short)
VECTORS(int, int) VECTORS(uint, unsigned) VECTORS(longlong, long long) VECTORS(ulonglong, unsigned long long)
VECTORS(float, float) VECTORS(double, double)

// Barriers and warp operations.
#define __syncthreads() ((void)emulation::barrier(0, __LINE__))
#define __syncthreads_count(...) emulation::barrier((__VA_ARGS__) != 0, __LINE__)
#define __syncthreads_or(...) int(emulation::barrier((__VA_ARGS__) != 0, __LINE__) != 0)
#define __syncthreads_and(...) int(emulation::barrier(!(__VA_ARGS__), __LINE__) == 0)
inline void __threadfence() {}
inline void __threadfence_block() {}
inline void __syncwarp(unsigned mask = ~0u) { emulation::collective(emulation::SYNC, mask, 0, 0); }
inline unsigned __ballot_sync(unsigned mask, int vote) {
    return emulation::collective(emulation::BALLOT, mask, vote != 0, 0);
}
inline int __any_sync(unsigned mask, int vote) { return __ballot_sync(mask, vote) != 0; }
inline int __all_sync(unsigned mask, int vote) { return __ballot_sync(mask, !vote) == 0; }
template <class T> inline unsigned __match_any_sync(unsigned mask, T value) {
    return emulation::collective(emulation::MATCH, mask, emulation::same_bits<emulation::Bits>(value), 0);
}
template <class T> inline auto __shfl_sync(unsigned mask, T value, int source, int width = 32) {
    return emulation::shuffle(mask, value, (emulation::lane & -width) | (source & (width - 1)));
}
template <class T> inline auto __shfl_up_sync(unsigned mask, T value, unsigned by, int width = 32) {
    const int lane = emulation::lane;
    return emulation::shuffle(mask, value, unsigned(lane % width) >= by ? lane - by : lane);
}
template <class T> inline auto __shfl_down_sync(unsigned mask, T value, unsigned by, int width = 32) {
    const int lane = emulation::lane;
    return emulation::shuffle(mask, value, lane % width + by < unsigned(width) ? lane + by : lane);
}
template <class T> inline auto __shfl_xor_sync(unsigned mask, T value, int flip, int width = 32) {
    const int lane = emulation::lane;
    return emulation::shuffle(mask, value, (lane ^ flip) <= (lane | (width - 1)) ? lane ^ flip : lane);
}
#define REDUCE(name, kind) \
    template <class T> inline T __reduce_##name##_sync(unsigned mask, T value) { \
        return T(emulation::collective(emulation::kind, mask, (long long)value, 0)); \
    }
REDUCE(add, SUM) REDUCE(max, MAXIMUM) REDUCE(min, MINIMUM) REDUCE(or, OR) REDUCE(and, AND)

// Atomics. Fibers never interrupt each other; these are atomic so that TSan knows them from plain accesses.
#define ATOMIC(name, result) \
    template <class T> inline T atomic##name(T* at, emulation::Same<T> value) { \
        T old, next; \
        __atomic_load(at, &old, __ATOMIC_RELAXED); \
        next = result; \
        __atomic_store(at, &next, __ATOMIC_RELAXED); \
        return old; \
    }
ATOMIC(Add, old + value) ATOMIC(Sub, old - value) ATOMIC(Exch, value) ATOMIC(Inc, old >= value ? 0 : old + 1)
ATOMIC(Max, old < value ? value : old) ATOMIC(Min, value < old ? value : old)
ATOMIC(Or, old | value) ATOMIC(And, old & value) ATOMIC(Xor, old ^ value)
template <class T> inline T atomicCAS(T* at, emulation::Same<T> expected, emulation::Same<T> value) {
    __atomic_compare_exchange_n(at, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}

// Arithmetic.
template <class A, class B> inline auto max(A a, B b) { decltype(a + b) x = a, y = b; return x < y ? y : x; }
template <class A, class B> inline auto min(A a, B b) { decltype(a + b) x = a, y = b; return y < x ? y : x; }
template <class T> inline auto abs(T a) { return a < 0 ? -a : +a; }
template <class T> inline T __ldg(const T* at) { return *at; }
inline long long llabs(long long a) { return a < 0 ? -a : a; }
inline int __popc(unsigned a) { return __builtin_popcount(a); }
inline int __popcll(unsigned long long a) { return __builtin_popcountll(a); }
inline int __ffs(int a) { return __builtin_ffs(a); }
inline int __ffsll(long long a) { return __builtin_ffsll(a); }
inline int __clz(int a) { return a ? __builtin_clz(a) : 32; }
inline int __clzll(long long a) { return a ? __builtin_clzll(a) : 64; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline int __mulhi(int a, int b) { return (long long)a * b >> 32; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}
#define EXACT1(name) \
    inline double name(double a) { return __builtin_##name(a); } \
    inline float name(float a) { return __builtin_##name##f(a); } \
    inline float name##f(float a) { return __builtin_##name##f(a); }
#define EXACT2(name, Second, SecondF) \
    inline double name(double a, Second b) { return __builtin_##name(a, b); } \
    inline float name(float a, SecondF b) { return __builtin_##name##f(a, b); } \
    inline float name##f(float a, SecondF b) { return __builtin_##name##f(a, b); }
EXACT1(fabs) EXACT1(floor) EXACT1(ceil) EXACT1(rint) EXACT1(round) EXACT1(trunc) EXACT1(sqrt)
EXACT2(fmax, double, float) EXACT2(fmin, double, float) EXACT2(ldexp, int, int) EXACT2(frexp, int*, int*)
inline long long llrint(double a) { return __builtin_llrint(a); }
#define ROUNDED(name, operation) \
    inline float __f##name##_rn(float a, float b) { return a operation b; } \
    inline double __d##name##_rn(double a, double b) { return a operation b; }
ROUNDED(add, +) ROUNDED(sub, -) ROUNDED(mul, *) ROUNDED(div, /)
#define CONVERT(name, From, To) \
    inline To __##name##_rn(From a) { return (To)rint(a); } \
    inline To __##name##_rd(From a) { return (To)floor(a); } \
    inline To __##name##_ru(From a) { return (To)ceil(a); } \
    inline To __##name##_rz(From a) { return (To)a; }
CONVERT(float2int, float, int) CONVERT(double2int, double, int) CONVERT(double2ll, double, long long)
#define AS(name, From, To) inline To __##name(From a) { return emulation::same_bits<To>(a); }
AS(float_as_int, float, int) AS(int_as_float, int, float) AS(float_as_uint, float, unsigned)
AS(uint_as_float, unsigned, float) AS(double_as_longlong, double, long long) AS(longlong_as_double, long long, double)

// SIMD in a word, and DPX. Sums wrap, unless the name says that they saturate.
inline unsigned __byte_perm(unsigned low, unsigned high, unsigned picks) {
    const unsigned long long bytes = (unsigned long long)high << 32 | low;
    unsigned word = 0;
    for (int i = 0; i < 4; ++i) word |= unsigned(bytes >> 8 * (picks >> 4 * i & 7) & 255) << 8 * i;
    return word;
}
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned by) {
    return ((unsigned long long)high << 32 | low) >> (by & 31);
}
inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned by) {
    return ((unsigned long long)high << 32 | low) << (by & 31) >> 32;
}
inline int __dp4a(int a, int b, int sum) {
    for (int i = 0; i < 32; i += 8) sum += (signed char)(a >> i) * (signed char)(b >> i);
    return sum;
}
#define PACKED(name, T, result) \
    inline unsigned __v##name(unsigned x, unsigned y) { \
        constexpr int bits = 8 * sizeof(T); \
        [[maybe_unused]] constexpr int low = (T)-1 < 0 ? -(1 << (bits - 1)) : 0, high = low + (1 << bits) - 1; \
        unsigned word = 0; \
        for (int at = 0; at < 32; at += bits) { \
            const int a = (T)(x >> at), b = (T)(y >> at); \
            word |= (unsigned(result) & ((1u << bits) - 1)) << at; \
        } \
        return word; \
    }
#define PACKED_FAMILY(n, S, U) \
    PACKED(add##n, U, a + b) PACKED(sub##n, U, a - b) PACKED(cmpeq##n, U, -(a == b)) PACKED(cmpne##n, U, -(a != b)) \
    PACKED(addss##n, S, min(max(a + b, low), high)) PACKED(addus##n, U, min(a + b, high)) \
    PACKED(subss##n, S, min(max(a - b, low), high)) PACKED(subus##n, U, max(a - b, low)) \
    PACKED(maxs##n, S, max(a, b)) PACKED(maxu##n, U, max(a, b)) \
    PACKED(mins##n, S, min(a, b)) PACKED(minu##n, U, min(a, b)) \
    PACKED(cmpgts##n, S, -(a > b)) PACKED(cmpgtu##n, U, -(a > b)) \
    PACKED(cmpges##n, S, -(a >= b)) PACKED(cmpgeu##n, U, -(a >= b))
PACKED_FAMILY(2, short, unsigned short) PACKED_FAMILY(4, signed char, unsigned char)
#define DPX(name, T, add, larger) \
    inline T __vimax3_##name(T a, T b, T c) { return larger(larger(a, b), c); } \
    inline T __viaddmax_##name(T a, T b, T c) { return larger(add, c); } \
    inline T __vimax_##name##_relu(T a, T b) { return larger(larger(a, b), 0); } \
    inline T __vimax3_##name##_relu(T a, T b, T c) { return larger(__vimax3_##name(a, b, c), 0); } \
    inline T __viaddmax_##name##_relu(T a, T b, T c) { return larger(larger(add, c), 0); }
DPX(s32, int, a + b, max) DPX(s16x2, unsigned, __vadd2(a, b), __vmaxs2)
