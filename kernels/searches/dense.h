// A dense FFT's output, where it lies: in either precision, and for a real array only half of it.
#pragma once

#include "common/arithmetic.h"
#include "common/totals.h"

// `first` is where the result's first index on this axis lies in the FFT's order.
struct DenseAxis { i64 size, first; };

// The coefficients above `level` are listed. Sizes are multiples of `unit`, an amplitude of the samples. Noise has the
// standard deviation `spread` in each coefficient, and would have the mean power `typical`. Those up to `rounding` are
// rounding, and the FFT's own error is `arithmetic`. `is_tallied` means that the tally is at this level.
RECORD(Cut) { double unit, level, spread, typical, rounding, arithmetic; i64 reaches_into_noise, is_tallied; };

// The number of coefficients above a level; then powers, of those (kept) and of the others (left). `peak` is the
// tallest coefficient but the mean; its low bits give way to its place in the result.
RECORD(Tally) { double terms, kept, left, inverse_smallest, tallest_left, violation, peak; };

// A signal has `size` coefficients. A line has `stored` of them, and its lines take `signal_bytes`. If `carries`, the two
// axes are the digits of one.
ARGUMENTS(Transforms) {
  const Strided* coefficients;
  const DenseAxis* dense_axes;
  Cut* cuts;
  i64 size, axes, stored, signal_bytes, carries, single, conjugated, segments;
};
