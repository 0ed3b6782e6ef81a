// What lets one kernel source build for CUDA and for the host.
//
// A kernel walks a table of rows and columns. On a GPU the rows spread over blockIdx.y and the
// columns over the threads; on the host threads take contiguous shares (threads.h). Threads meet
// only through totals.h and team.h; otherwise they may run in any order.
#pragma once

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;
typedef unsigned char u8;

// The first element of an array whose strides are passed beside it.
typedef char Strided;

// A struct that kernels take by value. Its fields are pointers, i64 and double, and come before its
// methods. Python fills them in by name, like any other parameter.
#define ARGUMENTS(name) struct name
// A struct of i64, double and other records, which Python reads as a structured dtype. Kernels get tables of them.
#define RECORD(name) struct name

#define DEVICE static MEMBER
// The same for a long function, which is called rather than copied, since that takes far less time to compile. A short
// one that is used all over is copied only on the host.
#define ROUTINE static METHOD

// Those that a thread may add to: from `first` up to `end`.
struct OwnBins { i64 first, end; };

#ifdef __CUDACC__

#define MEMBER __device__ __forceinline__
#define METHOD __device__ __noinline__
#define SHORT_METHOD METHOD
#define KERNEL(name) extern "C" __global__ void name
#define ROW_KERNEL(name) KERNEL(name)
#define FOR_ROWS(row) for (i64 row = blockIdx.y; row < rows; row += gridDim.y)
#define FOR_COLUMNS(column, count)                                                   \
  for (i64 column = (i64)blockIdx.x * blockDim.x + threadIdx.x, column##_end = (count); \
       column < column##_end; column += (i64)gridDim.x * blockDim.x)
#define SCATTER_KERNEL(name) KERNEL(name)
#define FOR_SCATTERED FOR_COLUMNS
#define UNROLL
#define ROLLED _Pragma("unroll 1")
#define VECTORIZE
#define INDEPENDENT

DEVICE OwnBins own_bins(i64 count) { return {0, count}; }

#define PACK_WIDTH 1
typedef double Pack;
DEVICE double get_lane(Pack pack, int) { return pack; }
DEVICE void set_lane(Pack& pack, int, double x) { pack = x; }

#define FLOAT_WIDTH 1
typedef float Floats;
DEVICE bool any_above(Floats pack, float level) { return pack > level; }
DEVICE void add_even_and_odd(Floats pack, float& even, float& odd) { even = pack, odd = 0; }

DEVICE u64 multiply_high(u64 a, u64 b) { return __umul64hi(a, b); }
DEVICE int lowest_bit(u64 bits) { return __ffsll((i64)bits) - 1; }
DEVICE u32 float_bits(float x) { return __float_as_uint(x); }
DEVICE float bits_float(u32 bits) { return __uint_as_float(bits); }
DEVICE u64 double_bits(double x) { return (u64)__double_as_longlong(x); }
DEVICE double bits_double(u64 bits) { return __longlong_as_double((i64)bits); }
DEVICE void prefetch(const void*) {}
#ifndef NOTE_READ  // the tests' emulator counts what a warp fetches
#define NOTE_READ(address, bytes)
#endif
template <class T> DEVICE T load(const char* address) {
  NOTE_READ(address, sizeof(T));
  return *(const T*)address;
}
template <class T> DEVICE void store(char* address, T value) { *(T*)address = value; }

DEVICE i64 atomic_read(const i64* value) { return *(const volatile i64*)value; }
DEVICE void atomic_add(double* sum, double x) { atomicAdd(sum, x); }
DEVICE i64 atomic_add(i64* sum, i64 x) { return (i64)atomicAdd((u64*)sum, (u64)x); }
DEVICE void atomic_clear(double* value) { atomicExch((u64*)value, 0ull); }
DEVICE void atomic_max(u64* largest, u64 x) { atomicMax(largest, x); }
DEVICE u64 atomic_swap_if(u64* slot, u64 expected, u64 x) { return atomicCAS(slot, expected, x); }
template <class T> DEVICE void row_add(T* sum, T x) { atomicAdd(sum, x); }
struct Exclusive {
  MEMBER Exclusive() {}
};

#else

#include "host/simd.h"
#include "host/threads.h"

#endif

// A short loop, kept rolled: unrolling the nested ones triples the time that NVRTC takes.
#define FOR_FEW(item, count) ROLLED for (int item = 0; item < (count); ++item)

DEVICE double round_even(double x) { return rint(x); }
DEVICE double magnitude(double x) { return fabs(x); }
DEVICE double root_of(double x) { return sqrt(x); }
DEVICE double with_sign(double x, double sign) { return copysign(x, sign); }

template <class T> DEVICE T lesser(T a, T b) { return b < a ? b : a; }
template <class T> DEVICE T greater(T a, T b) { return a < b ? b : a; }
