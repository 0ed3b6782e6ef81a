// Teams: the threads that share a row of a TEAM_KERNEL, and can wait for each other.
//
// On a GPU a team is one block, or several that a cooperative launch keeps resident together. On the host it is one
// thread, so its barriers are empty. Every thread of a team must reach each barrier and each reduction.
#pragma once

#include "common/totals.h"

#define TEAM_KERNEL(name) KERNEL(name)

// Supplied by the backend. For each team: how often its blocks have arrived at a barrier, in all launches so far;
// and two numbers for each of its warps.
ARGUMENTS(Meetings) {
  i64* arrivals;
  double* partials;
};

#ifdef __CUDACC__

DEVICE void pause_briefly() {
#if !defined(__CUDA_ARCH__) || __CUDA_ARCH__ >= 700  // earlier GPUs can only spin
  __nanosleep(32);
#endif
}

struct Team {
  Meetings meetings;
  int reductions = 0;

  MEMBER i64 lane() const { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

  MEMBER void sync() const {
    __syncthreads();
    if (gridDim.x == 1) return;
    if (threadIdx.x == 0) {
      i64* arrivals = meetings.arrivals + blockIdx.y;
      __threadfence();
      i64 before = atomic_add(arrivals, (i64)1), everyone = before - before % gridDim.x + gridDim.x;
      while (atomic_read(arrivals) < everyone) pause_briefly();
      __threadfence();
    }
    __syncthreads();
  }

  // Gives every thread the same result, and is a barrier too. Successive ones take turns at two sets of partials, so
  // a quick warp cannot overwrite what a slow one still reads.
  template <class Join> MEMBER double reduce(double own, Join join) {
    int warps = gridDim.x * blockDim.x / WARP;
    double* partials = meetings.partials + ((i64)blockIdx.y * 2 + reductions++ % 2) * warps;
    own = join.warp(own);
    if (leads_warp()) partials[lane() / WARP] = own;
    sync();
    own = 0;
    ROLLED for (int warp = threadIdx.x % WARP; warp < warps; warp += WARP) own = join(own, partials[warp]);
    return join.warp(own);
  }

  struct Sum {
    MEMBER double operator()(double a, double b) const { return a + b; }
    MEMBER double warp(double own) const { return warp_sum(own); }
  };
  struct Max {
    MEMBER double operator()(double a, double b) const { return greater(a, b); }
    MEMBER double warp(double own) const { return bits_double(warp_max(double_bits(own))); }
  };

  MEMBER double sum(double own) { return reduce(own, Sum{}); }
  // Of nonnegative numbers.
  MEMBER double max(double own) { return reduce(own, Max{}); }
};

// Adds 1 to a count that only one team has, and returns what it was.
DEVICE i64 team_count(i64* count) { return atomic_add(count, (i64)1); }

// A team shares out items, the cells of a table, or its rows and within those their columns.
#define FOR_TEAM(item, count) \
  ROLLED for (auto item = (decltype(+(count)))(blockIdx.x * blockDim.x + threadIdx.x); item < (count); item += gridDim.x * blockDim.x)
#define FOR_TEAM_GRID(row, rows, column, columns)  \
  FOR_TEAM(row##_cell, (i64)(rows) * (columns)) \
  for (i64 row = row##_cell / (columns), column = row##_cell % (columns), once = 1; once; once = 0)
#define FOR_TEAM_ROWS(row, rows, columns) FOR_TEAM_GRID(row, rows, own_column, columns)
#define FOR_TEAM_COLUMNS(column, count) if (i64 column = own_column; column < (count))

#else

struct Team {
  Meetings meetings;

  MEMBER i64 lane() const { return 0; }
  MEMBER void sync() const {}
  MEMBER double sum(double own) const { return own; }
  MEMBER double max(double own) const { return own; }
};

DEVICE i64 team_count(i64* count) { return (*count)++; }

#define FOR_TEAM(item, count) for (decltype(+(count)) item = 0, item##_end = (count); item < item##_end; ++item)
#define FOR_TEAM_GRID(row, rows, column, columns) FOR_TEAM(row, rows) FOR_TEAM(column, columns)
#define FOR_TEAM_ROWS(row, rows, columns) FOR_TEAM(row, rows)
#define FOR_TEAM_COLUMNS FOR_TEAM

#endif

// One thread does what follows, once all have arrived, and the others wait for it.
#define ALONE(team) for (bool once = ((team).sync(), true); once; (team).sync(), once = false) if ((team).lane() == 0)
