// Host build: the step between the values of samples that were rounded to whole steps.
#pragma once

#include "judge/evidence.h"

// Fewer values are a pattern and not a measurement.
#define FEWEST_VALUES 4
// A step must be this many times the dtype's own rounding, and each value this close to a whole number of steps.
#define LEAST_STEP 8
#define STEP_TOLERANCE 0.1

// The largest power of two that divides every gap.
DEVICE double common_power_of_two(const double* values, i64 gaps) {
  i64 least = (i64)double_bits(INFINITE);
  for (i64 at = 0; at < gaps; ++at) {
    double gap = values[at + 1] - values[at];
    u64 bits = double_bits(gap);
    double lowest = bits << 12 ? gap - bits_double(bits & (bits - 1)) : gap;
    least = lesser(least, lowest > 0 ? (i64)double_bits(lowest) : (i64)double_bits(INFINITE));
  }
  return bits_double((u64)least);
}

// The least gap if it divides the others, or else a power of two that does. Or 0 if that is not over `finest`.
DEVICE double step_of(const double* values, i64 gaps, double least_gap, double finest) {
  if (least_gap <= finest) return 0;
  double step = least_gap;
  // The least gap has the dtype's rounding, which would add up over a long one.
  for (double longest : {16.0, 256.0, INFINITE}) {
    double length = 0, steps = 0, inverse = 1 / step, limit = longest * step;
    for (i64 at = 0; at < gaps; ++at) {
      double gap = values[at + 1] - values[at], counted = gap < limit ? gap : 0;
      length += counted, steps += rint(counted * inverse);
    }
    step = length / steps;
  }
  i64 misfits = 0;
  double inverse = 1 / step;
  for (i64 at = 0; at < gaps; ++at) {
    double steps = (values[at + 1] - values[at]) * inverse;
    misfits += !(fabs(steps - rint(steps)) < STEP_TOLERANCE);
  }
  if (!misfits) return step;
  step = common_power_of_two(values, gaps);
  return step > finest ? step : 0;
}

// Rows are signals, each with `count` sorted values whose dtype has this `epsilon`. Their step is at least the `known` one,
// or 0 if they span too few.
HOST_KERNEL(find_steps)(i64 rows, double* steps, const double* values, i64 count, double epsilon, double known,
                        double fewest_steps) {
  FOR_ROWS(signal) {
    const double* own = values + signal * count;
    i64 distinct = 1, least_gap = (i64)double_bits(INFINITE);
    for (i64 at = 0; at + 1 < count; ++at) {
      double gap = own[at + 1] - own[at];
      distinct += gap > 0, least_gap = lesser(least_gap, (i64)double_bits(gap > 0 ? gap : INFINITE));
    }
    double first = own[0], last = own[count - 1], step = 0;
    if (distinct >= FEWEST_VALUES && -first < 1e300 && last < 1e300)
      step = greater(known, step_of(own, count - 1, bits_double((u64)least_gap), LEAST_STEP * epsilon * greater(-first, last)));
    steps[signal] = last - first >= fewest_steps * step ? step : 0;
  }
}
