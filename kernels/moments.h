// Statistics of one view's bins, which later kernels and the host read.
#pragma once

#include "portable.h"

// Of the bins' powers: their sum, the sum of their squares, and the largest.
struct Moments { double sum, squares, largest; };

// Each signal's moments, of the residual and of the samples themselves. `gain` turns a sum over views into a power.
ARGUMENTS(Powers) {
  const Moments* moments;
  const Moments* signal_moments;
  i64 all_views;
  double gain;

  MEMBER double total(const Moments* all, i64 signal, i64 views) const {
    double sum = 0;
    for (i64 view = 0; view < views; ++view) sum += all[signal * all_views + view].sum;
    return gain * sum;
  }
  MEMBER double of_residual(i64 signal, i64 views) const { return total(moments, signal, views); }
  MEMBER double of_signal(i64 signal, i64 views) const { return total(signal_moments, signal, views); }
};
