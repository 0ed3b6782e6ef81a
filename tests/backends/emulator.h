// Runs __global__ entry points on the host: every thread of the grid, one at a time, in shuffled order.
// The threads of a team also give way to each other at every barrier.
#include <algorithm>
#include <cmath>
#include <condition_variable>
#include <cstring>
#include <mutex>
#include <numeric>
#include <random>
#include <thread>
#include <vector>

#define __CUDACC__
#define __global__ __attribute__((visibility("hidden")))  // or libc's own `advance` is called
#define __device__
#define __forceinline__ inline
#define __shared__ static  // only one team runs at a time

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
template <class T> T atomicExch(T* target, T x) { return exchange(target, x); }
template <class T> T atomicMax(T* target, T x) { return exchange(target, std::max(*target, x)); }
template <class T> T atomicCAS(T* target, T expected, T x) { return exchange(target, *target == expected ? x : *target); }

// Hands the turn from thread to thread. A stretch between two barriers is over when each has had it.
struct Team {
  std::mutex lock;
  std::condition_variable turned;
  std::vector<unsigned> order;
  std::minstd_rand shuffler;
  unsigned place = 0, finished = 0;

  void await_turn() {
    std::unique_lock<std::mutex> held(lock);
    turned.wait(held, [this] { return order[place] == threadIdx.x; });
  }
  void pass_turn(bool has_finished) {
    std::lock_guard<std::mutex> held(lock);
    finished += has_finished;
    if (++place == order.size()) {
      if (finished % order.size()) std::abort();  // some wait at a barrier that others never reach
      std::shuffle(order.begin(), order.end(), shuffler);
      place = 0;
    }
    turned.notify_all();
  }
};

static thread_local Team* own_team;

inline void __syncthreads() {
  own_team->pass_turn(false);
  own_team->await_turn();
}

#include "slots.h"

// Each is a thread of the host, so a team here is smaller than the block that was asked for.
#define EMULATED_TEAM 4u

inline std::mutex one_team;

template <class Kernel> void run_teams(Kernel kernel, const char* slots, unsigned columns, unsigned rows, unsigned threads) {
  std::lock_guard<std::mutex> alone(one_team);
  if (columns != 1) std::abort();
  threads = std::min(threads, EMULATED_TEAM);
  for (unsigned row = 0; row < rows; ++row) {
    Team team;
    team.order.resize(threads);
    std::iota(team.order.begin(), team.order.end(), 0);
    std::vector<std::thread> members;
    for (unsigned thread = 0; thread < threads; ++thread) {
      members.emplace_back([&, thread] {
        gridDim = {1, rows}, blockDim = {threads, 1}, blockIdx = {0, row}, threadIdx = {thread, 0};
        own_team = &team;
        team.await_turn();
        call_with_slots(kernel, slots);
        team.pass_turn(true);
      });
    }
    for (auto& member : members) member.join();
  }
}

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

#define EMULATE(name, runner)                                                                       \
  extern "C" void emulate_##name(const char* slots, unsigned columns, unsigned rows, unsigned threads) { \
    runner(name, slots, columns, rows, threads);                                                  \
  }                                                                                               \
  extern "C" const char* kinds_##name() { return parameter_kinds(name); }
