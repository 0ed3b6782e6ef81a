// Packs: PACK_WIDTH independent problems that advance in step. A pack is a SIMD vector on the host
// and a plain double on a GPU, whose warps do the same job.
#pragma once

#include "common/arithmetic.h"

#define FOR_LANES(lane) for (int lane = 0; lane < PACK_WIDTH; ++lane)

typedef ComplexOf<Pack> Wide;

DEVICE Complex get_lane(const Wide& z, int lane) { return {get_lane(z.re, lane), get_lane(z.im, lane)}; }

DEVICE void set_lane(Wide& z, int lane, Complex value) {
  set_lane(z.re, lane, value.re);
  set_lane(z.im, lane, value.im);
}

DEVICE Pack splat(double x) { return x - Pack{}; }
DEVICE Wide splat(Complex z) { return {splat(z.re), splat(z.im)}; }

// A bit for each lane in which a <= b.
DEVICE u32 lanes_below(const Pack& a, const Pack& b) {
  u32 mask = 0;
  FOR_LANES(lane) mask |= (u32)(get_lane(a, lane) <= get_lane(b, lane)) << lane;
  return mask;
}
