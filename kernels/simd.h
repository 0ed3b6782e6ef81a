// Host build: instruction sets, chosen at load time, and scalar intrinsics.
#pragma once

#include <cmath>
#include <cstring>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define CLONED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define CLONED __attribute__((target_clones("avx2", "default")))
#else
#define CLONED
#endif

#define MEMBER inline __attribute__((always_inline))
#define KERNEL(name) CLONED static void name
#define PRAGMA(text) _Pragma(#text)
#define UNROLL PRAGMA(GCC unroll 16)
#define VECTORIZE PRAGMA(omp simd)
#define VECTORIZE_SUMS(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))

using std::fabs;
using std::rint;
using std::sqrt;

template <class T> DEVICE T load(const char* address) {
  T value;
  std::memcpy(&value, address, sizeof value);
  return value;
}

DEVICE u64 multiply_high(u64 a, u64 b) { return (u64)(((unsigned __int128)a * b) >> 64); }
DEVICE u32 float_bits(float x) { return load<u32>((const char*)&x); }
DEVICE u64 double_bits(double x) { return load<u64>((const char*)&x); }
DEVICE void prefetch(const void* address) { __builtin_prefetch(address); }
