// Teams: the threads that share a row of a TEAM_KERNEL, and can wait for each other.
//
// On a GPU a team is one block. On the host it is one thread, so its barriers are empty. Every thread of a
// team must reach each barrier and each reduction.
#pragma once

#include "portable.h"

#define TEAM_KERNEL(name) KERNEL(name)

#ifdef __CUDACC__

#define MOST_IN_TEAM 256  // a team's size is a power of two

DEVICE void team_sync() { __syncthreads(); }
DEVICE i64 team_lane() { return threadIdx.x; }

// Gives every thread the same result, and is a barrier too.
template <bool largest> DEVICE double team_reduce(double own) {
  __shared__ double partial[MOST_IN_TEAM];
  partial[threadIdx.x] = own;
  team_sync();
  for (u32 half = blockDim.x / 2; half > 0; half /= 2) {
    if (threadIdx.x < half) {
      double other = partial[threadIdx.x + half];
      partial[threadIdx.x] = own = largest ? greater(own, other) : own + other;
    }
    team_sync();
  }
  double total = partial[0];
  team_sync();
  return total;
}

#else

DEVICE void team_sync() {}
DEVICE i64 team_lane() { return 0; }
template <bool largest> DEVICE double team_reduce(double own) { return own; }

#endif

DEVICE double team_sum(double own) { return team_reduce<false>(own); }
DEVICE double team_max(double own) { return team_reduce<true>(own); }
