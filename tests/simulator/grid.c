// Runs a grid on one core. Threads that meet are fibers, each of which runs until it must wait.
#include <setjmp.h>
#include <stddef.h>
#include <string.h>
#include <sys/mman.h>

#include "thread.h"

#ifndef __x86_64__
#error "the simulated device switches between fibers only on x86-64"
#endif

enum { WARP = 32, MOST_BLOCKS = 8, MOST_THREADS = 1024 * MOST_BLOCKS, SHARED_BYTES = 2 * 49152 };
// The odd part keeps the tops of the stacks out of each other's cache lines.
enum { STACK_BYTES = 65536 + 320 };
// Threads that do nothing but pause this often are waiting for something that will not come.
enum { MOST_IDLE_PAUSES = 1 << 22 };

typedef struct Fiber {
  Thread thread;
  void* stack;
  struct Warp* warp;
  struct Block* block;
  u32 awaited_lanes;
} Fiber;

typedef struct Warp {
  Fiber* lanes;
  u32 alive, arrived, offered[WARP], exchanged[WARP];
} Warp;

typedef struct Block {
  int alive, arrived;
  Fiber* waiting[1024];
} Block;

typedef struct {
  void (*kernel)(char**);
  char** parameters;
  u32 blocks[3], threads[3];
  // Whether its threads ever wait for each other, and whether all its blocks must run at once.
  int has_meetings, is_cooperative;
} Launch;

Thread* running_thread;
// The float64 instructions of each warp's first lane.
u64 double_work;

static const Launch* launch;
static Fiber fibers[MOST_THREADS];
static Warp warps[MOST_THREADS / WARP];
static Block blocks[MOST_BLOCKS];
static char shared_memory[MOST_BLOCKS][SHARED_BYTES] __attribute__((aligned(1024)));
static char* stacks;
static void* host_stack;
static jmp_buf on_failure;
static const char* failure;
static int unfinished, idle_pauses;

// A ring of the fibers that can run. Its size is that of the two counters' range.
static Fiber* ready[1 << 16];
static u16 first_ready, end_of_ready;

#define SELF ((Fiber*)running_thread)

// Saves the registers that a call must keep, and takes those of another stack.
__attribute__((naked, noinline)) static void switch_stacks(void** saved, void* next) {
  __asm__(
      "push %rbx\n push %rbp\n push %r12\n push %r13\n push %r14\n push %r15\n"
      "mov %rsp, (%rdi)\n mov %rsi, %rsp\n"
      "pop %r15\n pop %r14\n pop %r13\n pop %r12\n pop %rbp\n pop %rbx\n ret");
}
static void (*volatile const switch_to)(void**, void*) = switch_stacks;  // the optimiser must not look inside

void fail_grid(const char* reason) {
  failure = reason;
  longjmp(on_failure, 1);
}

static void run_next(void** saved) {
  if (first_ready == end_of_ready) return switch_to(saved, host_stack);
  Fiber* next = ready[first_ready++];
  running_thread = &next->thread;
  if (saved != &next->stack) switch_to(saved, next->stack);
}

void pause_thread(void) {
  if (++idle_pauses > MOST_IDLE_PAUSES) fail_grid("deadlock: every thread that can run is spinning");
  ready[end_of_ready++] = SELF;
  run_next(&SELF->stack);
}

// Threads that have ended count as arrived, here and in a warp.
static void release_block(Block* block) {
  if (block->arrived < block->alive) return;
  idle_pauses = 0;
  while (block->arrived) ready[end_of_ready++] = block->waiting[--block->arrived];
}

void meet_block(void) {
  SELF->block->waiting[SELF->block->arrived++] = SELF;
  release_block(SELF->block);
  run_next(&SELF->stack);
}

// They go to the front, so that each reads what was exchanged before any exchanges again.
static void release_lanes(Warp* warp, u32 lanes) {
  lanes &= warp->alive;
  if (lanes & ~warp->arrived) return;
  warp->arrived &= ~lanes;
  for (; lanes; lanes &= lanes - 1) {
    int lane = __builtin_ctz(lanes);
    warp->exchanged[lane] = warp->offered[lane];
    ready[--first_ready] = warp->lanes + lane;
  }
}

static const u32* exchange(u32 lanes, u32 value) {
  Warp* warp = SELF->warp;
  u32 own = running_thread->laneid;
  if (!(lanes >> own & 1)) fail_grid("a lane is missing from its own mask");
  SELF->awaited_lanes = lanes, warp->offered[own] = value, warp->arrived |= 1u << own;
  release_lanes(warp, lanes);
  run_next(&SELF->stack);
  return warp->exchanged;
}

u32 vote_in_warp(u32 lanes, u32 flag) {
  u32 voters = lanes & SELF->warp->alive, votes = 0;
  const u32* flags = exchange(lanes, flag != 0);
  for (int lane = 0; lane < WARP; ++lane) votes |= (flags[lane] & 1) << lane;
  return votes & voters;
}

u64 shuffle_in_warp(enum ShuffleMode mode, u32 value, u32 lane, u32 clamp, u32 lanes) {
  int own = running_thread->laneid, step = lane % WARP, segment = clamp >> 8 & 31;
  int first = own & segment, limit = first | (clamp & 31 & ~segment);
  int sources[] = {own - step, own + step, own ^ step, first | (step & ~segment)};
  int is_in_range = mode == SHUFFLE_up ? sources[mode] >= limit : sources[mode] <= limit;
  return (u64)is_in_range << 32 | exchange(lanes, value)[is_in_range ? sources[mode] : own];
}

void end_thread(void) {
  Warp* warp = SELF->warp;
  --unfinished, --SELF->block->alive, warp->alive &= ~(1u << running_thread->laneid);
  if (warp->arrived) release_lanes(warp, warp->lanes[__builtin_ctz(warp->arrived)].awaited_lanes);
  release_block(SELF->block);
  run_next(&SELF->stack);
  __builtin_unreachable();
}

static void start_thread(void) {
  launch->kernel(launch->parameters);
  end_thread();
}

static Thread thread_at(u64 block, u32 number, char* shared) {
  const u32 *size = launch->threads, *count = launch->blocks;
  return (Thread){.tid = {number % size[0], number / size[0] % size[1], number / size[0] / size[1]},
                  .ntid = {size[0], size[1], size[2]},
                  .ctaid = {block % count[0], block / count[0] % count[1], block / count[0] / count[1]},
                  .nctaid = {count[0], count[1], count[2]},
                  .laneid = number % WARP,
                  .shared = shared};
}

static void make_fibers(u64 block, int slot, u32 size) {
  u32 whole_warps = (size + WARP - 1) / WARP;
  blocks[slot].alive = size, blocks[slot].arrived = 0;
  for (u32 number = 0; number < size; ++number) {
    size_t place = slot * whole_warps * WARP + number;
    Fiber* fiber = fibers + place;
    Warp* warp = warps + place / WARP;
    if (number % WARP == 0) warp->lanes = fiber, warp->alive = warp->arrived = 0;
    warp->alive |= 1u << number % WARP;
    // Six registers to pop, the address to return to, and a word that aligns the stack as a call does.
    void** stack = (void**)(stacks + (place + 1) * STACK_BYTES) - 8;
    stack[6] = start_thread;
    *fiber = (Fiber){thread_at(block, number, shared_memory[slot]), stack, warp, blocks + slot};
    ready[end_of_ready++] = fiber, ++unfinished;
  }
}

// Returns why it failed, or NULL. Blocks and threads run from the last to the first, which no kernel may rely on.
const char* run_grid(const Launch* given) {
  launch = given;
  if (!stacks) stacks = mmap(NULL, (size_t)MOST_THREADS * STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (stacks == MAP_FAILED) return "no memory for the fibers' stacks";
  if (setjmp(on_failure)) return failure;
  u64 remaining = (u64)launch->blocks[0] * launch->blocks[1] * launch->blocks[2];
  u32 size = launch->threads[0] * launch->threads[1] * launch->threads[2];
  int together = launch->is_cooperative ? remaining : 1;
  if (together > MOST_BLOCKS) return "too many blocks at once";
  running_thread = &fibers->thread;
  while (!launch->has_meetings && remaining--) {
    for (u32 number = size; number--;) {
      fibers->thread = thread_at(remaining, number, shared_memory[0]);
      launch->kernel(launch->parameters);
    }
  }
  while (launch->has_meetings && remaining) {
    first_ready = end_of_ready = unfinished = idle_pauses = 0;
    for (int slot = 0; slot < together; ++slot) make_fibers(--remaining, slot, size);
    run_next(&host_stack);
    if (unfinished) return "deadlock: threads wait at barriers that the others never reach";
  }
  return NULL;
}
