// CUDA's keywords and intrinsics, so that __global__ entry points build for the host; scheduler.cpp runs them.
#include <cmath>
#include <cstdlib>
#include <cstring>

#include "scheduler.h"
#include "host/slots.h"

#define __CUDACC__
#define __global__ __attribute__((visibility("hidden")))  // or libc's own `advance` is called
#define __device__
#define __forceinline__ inline
#define __noinline__
#define NOTE_READ(address, bytes) if ((unsigned long long)(address) - watched.first < watched.size) note_read(address, bytes)

template <class To, class From> To same_bits(From value) {
  To result;
  std::memcpy(&result, &value, sizeof result);
  return result;
}

inline unsigned __float_as_uint(float x) { return same_bits<unsigned>(x); }
inline float __uint_as_float(unsigned x) { return same_bits<float>(x); }
inline long long __double_as_longlong(double x) { return same_bits<long long>(x); }
inline double __longlong_as_double(long long x) { return same_bits<double>(x); }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __ffsll(long long x) { return __builtin_ffsll(x); }

// Only one fiber runs at a time, but the thread sanitizer must see these as atomic.
template <class T> T peek(T* target) {
  T value;
  __atomic_load(target, &value, __ATOMIC_RELAXED);
  return value;
}

template <class T> T atomicExch(T* target, T next) {
  T before = peek(target);
  __atomic_store(target, &next, __ATOMIC_RELAXED);
  return before;
}

template <class T> T atomicAdd(T* target, T x) { return atomicExch(target, peek(target) + x); }
template <class T> T atomicMax(T* target, T x) { return atomicExch(target, peek(target) < x ? x : peek(target)); }
template <class T> T atomicCAS(T* target, T expected, T x) { return atomicExch(target, peek(target) == expected ? x : peek(target)); }

template <class T> T __shfl_xor_sync(unsigned lanes, T own, int bits) {
  if (~lanes) std::abort();
  unsigned long long word = 0;
  std::memcpy(&word, &own, sizeof own);
  return same_bits<T>(swap_in_warp(word, bits));
}

inline unsigned __ballot_sync(unsigned lanes, bool flag) {
  if (~lanes) std::abort();
  return vote_in_warp(flag);
}

// What each parameter is, from the compiler: (i)nteger, (d)ouble, (p)ointer, or a struct's number of fields.
template <class T> constexpr char kind_of() {
  return std::is_class_v<T> ? (char)(sizeof(T) / 8) : std::is_pointer_v<T> ? 'p' : std::is_same_v<T, double> ? 'd' : 'i';
}

template <class... Parameters> const char* parameter_kinds(void (*)(Parameters...)) {
  static const char kinds[] = {kind_of<Parameters>()..., 0};
  return kinds;
}

#define EMULATE(name)                                                                                           \
  extern "C" void emulate_##name(const char* slots, unsigned across, unsigned down, unsigned threads, int cooperative) { \
    run_grid([](const char* own) { call_with_slots(name, own); }, slots, {across, down}, threads, cooperative); \
  }                                                                                                             \
  extern "C" const char* kinds_##name() { return parameter_kinds(name); }
