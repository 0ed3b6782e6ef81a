// Statistics of one view's bins, which later kernels and the host read.
#pragma once

#include "common/totals.h"

// Of the bins' powers: their sum, the sum of their squares, and the largest.
struct Moments { double sum, squares, largest; };

// Those of the bins that hold no listed term, and their number.
struct Apart { Moments moments; double bins; };

// Among the moments of misfits, these bits of the largest give way to the number of that sample.
#define PLACE_BITS 0xffffffffull

// One thread's part of some moments. `bits` orders the powers.
struct OwnMoments {
  double sum = 0, squares = 0;
  i64 largest = 0;

  MEMBER void add(double power, u64 bits) {
    sum += power;
    squares += power * power;
    largest = greater(largest, (i64)bits);
  }
  MEMBER void report(Moments* moments) const {
    add_to_total(&moments->sum, sum);
    add_to_total(&moments->squares, squares);
    raise_to(&moments->largest, (u64)largest);
  }
};

// The moments of each signal's observed bins in `views` views. `gain` turns their sum into a power.
ARGUMENTS(Powers) {
  const Moments* signal_moments;
  i64 views;
  double gain;

  MEMBER double of(i64 signal) const {
    double sum = 0;
    for (i64 view = 0; view < views; ++view) sum += signal_moments[signal * views + view].sum;
    return gain * sum;
  }
};
