// Totals over all the threads of a launch. On a GPU each warp first joins its own, so that only one of its threads
// touches the total; every thread of a block must therefore make the same calls.
#pragma once

#include "common/portable.h"

#ifdef __CUDACC__

#define WARP 32

DEVICE double warp_sum(double own) {
  for (int gap = WARP / 2; gap > 0; gap /= 2) own += __shfl_xor_sync(~0u, own, gap);
  return own;
}

DEVICE u64 warp_max(u64 own) {
  for (int gap = WARP / 2; gap > 0; gap /= 2) own = greater(own, __shfl_xor_sync(~0u, own, gap));
  return own;
}

DEVICE double warp_swap(double own, int gap) { return __shfl_xor_sync(~0u, own, gap); }
DEVICE bool leads_warp() { return threadIdx.x % WARP == 0; }

#else

#define WARP 1

DEVICE double warp_swap(double own, int) { return own; }
DEVICE double warp_sum(double own) { return own; }
DEVICE u64 warp_max(u64 own) { return own; }
DEVICE bool leads_warp() { return true; }

#endif

DEVICE void add_to_total(double* total, double own) {
  double sum = warp_sum(own);
  if (leads_warp() && sum != 0) atomic_add(total, sum);
}

DEVICE void raise_to(u64* largest, u64 own) {
  u64 most = warp_max(own);
  if (leads_warp() && most) atomic_max(largest, most);
}

// Nonnegative doubles order like their bits, and NaN lies above them all.
DEVICE void raise_to(double* largest, u64 bits) { raise_to((u64*)largest, bits); }
