// Totals over all the threads of a launch. On a GPU each warp first joins its own, so that only one of its threads
// touches the total; every thread of a block must therefore make the same calls.
#pragma once

#include "common/portable.h"

#ifdef __CUDACC__

#define WARP 32

template <class T> DEVICE T warp_swap(T own, int gap) { return __shfl_xor_sync(~0u, own, gap); }
DEVICE int warp_lane() { return threadIdx.x % WARP; }
// A bit for each thread that raises its flag.
DEVICE u32 warp_flags(bool flag) { return __ballot_sync(~0u, flag); }
DEVICE int count_bits(u32 bits) { return __popc(bits); }

#else

#define WARP 1

template <class T> DEVICE T warp_swap(T own, int) { return own; }
DEVICE int warp_lane() { return 0; }
DEVICE u32 warp_flags(bool flag) { return flag; }
DEVICE int count_bits(u32 bits) { return (int)bits; }

#endif

#define FOR_GAPS(gap) for (int gap = WARP / 2; gap > 0; gap /= 2)

DEVICE bool leads_warp() { return warp_lane() == 0; }

template <class T> DEVICE T warp_sum(T own) {
  FOR_GAPS(gap) own += warp_swap(own, gap);
  return own;
}

template <class T> DEVICE T warp_max(T own) {
  FOR_GAPS(gap) own = greater(own, warp_swap(own, gap));
  return own;
}

template <class T> DEVICE T warp_min(T own) {
  FOR_GAPS(gap) own = lesser(own, warp_swap(own, gap));
  return own;
}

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
