// Statistics of one view's bins, which later kernels and the host read.
#pragma once

#include "portable.h"

// Of the bins' powers: their sum, the sum of their squares, and the largest.
struct Moments { double sum, squares, largest; };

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
