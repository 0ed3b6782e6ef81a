// Runs a grid's threads as fibers, in shuffled order. Each runs until it ends or must wait for others.
//
// This file is built without sanitizers. It tells the thread sanitizer that all fibers are concurrent, but for the
// order that barriers and fences make. So a race is reported whether or not it did harm in this run.
#include "scheduler.h"

#include <sys/mman.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <numeric>
#include <random>
#include <set>
#include <tuple>
#include <vector>

#ifdef WATCH_RACES
#include <sanitizer/tsan_interface.h>

// CUDA reads flags and counters as volatile, which is no race.
extern "C" void __tsan_volatile_read8(void*) {}
#else
static void* __tsan_create_fiber(unsigned) { return nullptr; }
static void* __tsan_get_current_fiber() { return nullptr; }
static void __tsan_switch_to_fiber(void*, unsigned) {}
static void __tsan_acquire(void*) {}
static void __tsan_release(void*) {}
#endif

Dimensions gridDim, blockDim, blockIdx, threadIdx;
Watched watched;

namespace {

constexpr unsigned WARP = 32, STACK_BYTES = 1 << 18, WITHOUT_ORDER = 1, SECTOR = 32;

struct Fiber {
  void* context[5];
  void* sanitizer;
  unsigned block, thread;
  unsigned long long step;  // the threads of a warp make their n-th read since its last meeting together
  bool running;
  Fiber* next_in_warp;
};

// Successive meetings take turns at two slots, since a thread can be one meeting ahead of another.
struct Barrier {
  unsigned long long arrivals = 0, values[2][WARP];
  char order[2];
};

Fiber scheduler, *current;
std::vector<Fiber*> fibers;
std::vector<Barrier> blocks, warps;
std::minstd_rand shuffler;
std::mutex one_launch;
void (*entry)(const char*);
const char* arguments;
char started, ended, fence;
bool progressed;
unsigned first_running_block;
std::set<std::tuple<unsigned, unsigned long long, unsigned long long>> fetches;  // by warp, step and sector
unsigned long long read_bytes, fetched_bytes;

__attribute__((noipa)) void jump_to(Fiber* next) {
  current = next;
  __tsan_switch_to_fiber(next->sanitizer, WITHOUT_ORDER);
  __builtin_longjmp(next->context, 1);
}

// swapcontext would make a system call each time.
__attribute__((noipa)) void switch_to(Fiber* next) {
  if (!__builtin_setjmp(current->context)) jump_to(next);
}

void serve() {
  for (;;) {
    switch_to(&scheduler);
    __tsan_acquire(&started);
    entry(arguments);
    __tsan_release(&ended);
    current->running = false;
    progressed = true;
  }
}

__attribute__((noipa)) void add_fiber() {
  ucontext_t start;
  getcontext(&start);
  start.uc_stack = {mmap(nullptr, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 0,
                    STACK_BYTES - fibers.size() % 61 * 320};  // or the tops of all stacks would share a few cache sets
  makecontext(&start, serve, 0);
  fibers.push_back(current = new Fiber{{}, __tsan_create_fiber(0)});
  if (!__builtin_setjmp(scheduler.context)) setcontext(&start);
}

void resume(Fiber* fiber) {
  blockIdx.x = first_running_block + fiber->block, threadIdx = {fiber->thread, 0};
  switch_to(fiber);
}

// It first gives way to `next`, if any, which saves the trip through the scheduler.
void wait_at(Barrier& barrier, unsigned size, Fiber* next = nullptr) {
  unsigned long long everyone = (barrier.arrivals++ / size + 1) * size;
  progressed = true;
  if (barrier.arrivals < everyone && next && next->running) resume(next);
  while (barrier.arrivals < everyone) switch_to(&scheduler);
}

void run_together(unsigned first_block, unsigned count, unsigned row) {
  unsigned threads = count * blockDim.x;
  while (fibers.size() < threads) add_fiber();
  blocks.assign(count, {});
  warps.assign(threads / WARP, {});
  std::vector<Fiber*> waiting(fibers.begin(), fibers.begin() + threads);
  std::shuffle(waiting.begin(), waiting.end(), shuffler);
  first_running_block = first_block, blockIdx.y = row;
  for (unsigned at = 0, stride = shuffler() % WARP | 1; at < threads; ++at) {
    waiting[at]->block = at / blockDim.x, waiting[at]->thread = at % blockDim.x, waiting[at]->running = true;
    waiting[at]->step = 0, waiting[at]->next_in_warp = waiting[at - at % WARP + (at + stride) % WARP];
  }
  std::shuffle(waiting.begin(), waiting.end(), shuffler);
  for (unsigned idle_turns = 0; !waiting.empty(); idle_turns = progressed ? 0 : idle_turns + 1) {
    if (idle_turns > 2) {
      std::fputs("deadlock: some threads wait for others that never come\n", stderr);
      std::abort();
    }
    progressed = false;
    for (Fiber* fiber : waiting)
      if (fiber->running) resume(fiber);
    waiting.erase(std::remove_if(waiting.begin(), waiting.end(), [](Fiber* each) { return !each->running; }), waiting.end());
    if (!waiting.empty()) std::rotate(waiting.begin(), waiting.begin() + shuffler() % waiting.size(), waiting.end());
  }
  fetched_bytes += SECTOR * fetches.size();
  fetches.clear();
}

unsigned own_warp() { return (current->block * blockDim.x + current->thread) / WARP; }

const unsigned long long* meet_in_warp(unsigned long long own) {
  Barrier& warp = warps[own_warp()];
  unsigned long long* values = warp.values[warp.arrivals / WARP % 2];
  values[current->thread % WARP] = own;
  current->step = (warp.arrivals / WARP + 1) << 32;
  wait_at(warp, WARP, current->next_in_warp);
  return values;
}

}  // namespace

void run_grid(void (*kernel)(const char*), const char* slots, Dimensions grid, unsigned threads, bool cooperative) {
  std::lock_guard<std::mutex> alone(one_launch);
  if (threads % WARP) std::abort();
  entry = kernel, arguments = slots, gridDim = grid, blockDim = {threads, 1};
  scheduler.sanitizer = __tsan_get_current_fiber();
  current = &scheduler;
  unsigned together = cooperative ? grid.x : 1;
  std::vector<unsigned> groups(grid.x / together * grid.y);
  std::iota(groups.begin(), groups.end(), 0);
  std::shuffle(groups.begin(), groups.end(), shuffler);
  __tsan_release(&started);
  for (unsigned group : groups) run_together(group * together % grid.x, together, group * together / grid.x);
  __tsan_acquire(&ended);
}

void __syncthreads() {
  Barrier& block = blocks[current->block];
  char* order = block.order + block.arrivals / blockDim.x % 2;
  __tsan_release(order);
  wait_at(block, blockDim.x);
  __tsan_acquire(order);
}

void __threadfence() {
  __tsan_acquire(&fence);
  __tsan_release(&fence);
}

void __nanosleep(unsigned) { switch_to(&scheduler); }

unsigned long long swap_in_warp(unsigned long long own, int bits) { return meet_in_warp(own)[current->thread % WARP ^ bits]; }

unsigned vote_in_warp(bool flag) {
  const unsigned long long* flags = meet_in_warp(flag);
  unsigned bits = 0;
  for (unsigned lane = 0; lane < WARP; ++lane) bits |= (unsigned)flags[lane] << lane;
  return bits;
}

void note_read(const void* address, unsigned bytes) {
  read_bytes += bytes;
  fetches.emplace(own_warp(), current->step++, (unsigned long long)address / SECTOR);
}

extern "C" void watch_reads(unsigned long long first, unsigned long long end) {
  watched = {first, end - first}, read_bytes = fetched_bytes = 0;
}

extern "C" void stop_watching(unsigned long long* totals) { watched = {}, totals[0] = read_bytes, totals[1] = fetched_bytes; }
