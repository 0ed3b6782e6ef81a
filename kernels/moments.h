// Statistics of one view's bins, which later kernels and the host read.
#pragma once

#include "portable.h"

// Of the bins' powers: their sum, the sum of their squares, and the largest.
struct Moments { double sum, squares, largest; };

DEVICE double total_power(const Moments* moments, i64 views) {
  double sum = 0;
  for (i64 view = 0; view < views; ++view) sum += moments[view].sum;
  return sum;
}
