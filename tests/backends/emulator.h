// Runs __global__ entry points on the host: every thread of the grid, one at a time, in shuffled order.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

#define __CUDACC__
#define __global__ __attribute__((visibility("hidden")))  // or libc's own `advance` is called
#define __device__
#define __forceinline__ inline

struct Dimensions { unsigned x, y; };
static thread_local Dimensions gridDim, blockDim, blockIdx, threadIdx;

template <class To, class From> To same_bits(From value) {
  To result;
  std::memcpy(&result, &value, sizeof result);
  return result;
}

inline unsigned __float_as_uint(float x) { return same_bits<unsigned>(x); }
inline long long __double_as_longlong(double x) { return same_bits<long long>(x); }
inline double __longlong_as_double(long long x) { return same_bits<double>(x); }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }

template <class T> T exchange(T* target, T next) { return std::swap(*target, next), next; }
template <class T> T atomicAdd(T* target, T x) { return exchange(target, *target + x); }
template <class T> T atomicMax(T* target, T x) { return exchange(target, std::max(*target, x)); }
template <class T> T atomicCAS(T* target, T expected, T x) { return exchange(target, *target == expected ? x : *target); }

#include "slots.h"

template <class Kernel> void run_grid(Kernel kernel, const char* slots, unsigned columns, unsigned rows, unsigned threads) {
  static thread_local std::minstd_rand shuffler;
  std::vector<unsigned> order(columns * rows * threads);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), shuffler);
  gridDim = {columns, rows};
  blockDim = {threads, 1};
  for (unsigned thread : order) {
    threadIdx = {thread % threads, 0};
    blockIdx = {thread / threads % columns, thread / threads / columns};
    call_with_slots(kernel, slots);
  }
}

// What each parameter is, from the compiler: (i)nteger, (d)ouble, (p)ointer, or a struct's number of fields.
template <class T> constexpr char kind_of() {
  return std::is_class_v<T> ? (char)(sizeof(T) / 8) : std::is_pointer_v<T> ? 'p' : std::is_same_v<T, double> ? 'd' : 'i';
}

template <class... Parameters> const char* parameter_kinds(void (*)(Parameters...)) {
  static const char kinds[] = {kind_of<Parameters>()..., 0};
  return kinds;
}

#define EMULATE(name)                                                                             \
  extern "C" void emulate_##name(const char* slots, unsigned columns, unsigned rows, unsigned threads) { \
    run_grid(name, slots, columns, rows, threads);                                                \
  }                                                                                               \
  extern "C" const char* kinds_##name() { return parameter_kinds(name); }
