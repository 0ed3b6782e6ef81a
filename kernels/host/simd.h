// Host build: vectors as wide as the instruction set's, and scalar intrinsics. setup.py makes a build for each set.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>

#define MEMBER inline __attribute__((always_inline))
#define METHOD __attribute__((noinline))
#define SHORT_METHOD MEMBER
#define KERNEL(name) __attribute__((noinline)) static void name
#define PRAGMA(text) _Pragma(#text)
#define ROLLED
#define UNROLL PRAGMA(GCC unroll 16)
#define VECTORIZE PRAGMA(omp simd)
// For a loop that has structs in it, which GCC would not vectorise under the former.
#ifdef __clang__
#define INDEPENDENT PRAGMA(clang loop vectorize(assume_safety))
#else
#define INDEPENDENT PRAGMA(GCC ivdep)
#endif

using std::copysign;
using std::fabs;
using std::floor;
using std::rint;
using std::sqrt;

#if defined(__AVX512F__)
#define PACK_WIDTH 8
#elif defined(__AVX2__)
#define PACK_WIDTH 4
#else
#define PACK_WIDTH 2
#endif
typedef double Pack __attribute__((vector_size(8 * PACK_WIDTH)));

DEVICE double get_lane(const Pack& pack, int lane) { return pack[lane]; }
DEVICE void set_lane(Pack& pack, int lane, double x) { pack[lane] = x; }

#define FLOAT_WIDTH (2 * PACK_WIDTH)
typedef float Floats __attribute__((vector_size(4 * FLOAT_WIDTH)));

DEVICE bool any_above(const Floats& pack, float level) {
  auto above = pack > level;
  u64 words[PACK_WIDTH], any = 0;
  std::memcpy(words, &above, sizeof words);
  for (u64 word : words) any |= word;
  return any;
}

// The sums of the lanes with even numbers, and of the others.
DEVICE void add_even_and_odd(const Floats& pack, float& even, float& odd) {
  typedef float Four __attribute__((vector_size(16)));
  Four quarters[FLOAT_WIDTH / 4], sum = {};
  std::memcpy(quarters, &pack, sizeof pack);
  for (Four quarter : quarters) sum += quarter;
  even = sum[0] + sum[2], odd = sum[1] + sum[3];
}

// Exchanges the lanes 0 and 1, 2 and 3, and so on.
template <class Vector, size_t... lanes> DEVICE Vector swap_pairs(const Vector& x, std::index_sequence<lanes...>) {
  return Vector{x[lanes ^ 1]...};
}

#define LANEWISE(expression) \
  Pack result;               \
  VECTORIZE for (int lane = 0; lane < PACK_WIDTH; ++lane) result[lane] = expression; \
  return result;
DEVICE Pack round_even(const Pack& x) { LANEWISE(rint(x[lane])) }
DEVICE Pack magnitude(const Pack& x) { LANEWISE(fabs(x[lane])) }
DEVICE Pack root_of(const Pack& x) { LANEWISE(sqrt(x[lane])) }
DEVICE Pack with_sign(const Pack& x, const Pack& sign) { LANEWISE(copysign(x[lane], sign[lane])) }

template <class T> DEVICE T load(const char* address) {
  T value;
  std::memcpy(&value, address, sizeof value);
  return value;
}

template <class T> DEVICE void store(char* address, const T& value) { std::memcpy(address, &value, sizeof value); }

DEVICE u64 multiply_high(u64 a, u64 b) { return (u64)(((unsigned __int128)a * b) >> 64); }
DEVICE int lowest_bit(u64 bits) { return __builtin_ctzll(bits); }
DEVICE u32 float_bits(float x) { return load<u32>((const char*)&x); }
DEVICE float bits_float(u32 bits) { return load<float>((const char*)&bits); }
DEVICE u64 double_bits(double x) { return load<u64>((const char*)&x); }
DEVICE double bits_double(u64 bits) { return load<double>((const char*)&bits); }
DEVICE void prefetch(const void* address) { __builtin_prefetch(address); }
