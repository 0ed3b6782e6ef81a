// Stage 6: what is left of the signal once the terms are taken out.
#include "arithmetic.h"
#include "moments.h"

#define TERMS_AT_ONCE 32

// Rows are (signal, view). `moments` must start at zero.
KERNEL(sum_moments)(i64 rows, Moments* moments, const Complex* bins, i64 bin_pitch, i64 first_bin,
                    const i64* starts, i64 views) {
  FOR_ROWS(row) {
    i64 view = row % views;
    const Complex* view_bins = bins + row / views * bin_pitch + first_bin + starts[view];
    double sum = 0, squares = 0, largest = 0;
    FOR_COLUMNS(bin, starts[view + 1] - starts[view]) {
      double power = power_of(view_bins[bin]);
      sum += power;
      squares += power * power;
      largest = greater(largest, power);
    }
    if (sum == 0) continue;
    atomic_add(&moments[row].sum, sum);
    atomic_add(&moments[row].squares, squares);
    atomic_max(&moments[row].largest, largest);
  }
}

// Powers throughout. `violation` is the farthest any value lies from the nonnegative reals.
struct Summary { double count, power, inverse_smallest, violation; };

// Rows are signals. With `nonnegative`, a term's size is its positive real part.
KERNEL(summarize)(i64 rows, Summary* summaries, const Complex* values, const i64* tally, i64 capacity,
                  i64 nonnegative) {
  FOR_ROWS(signal) {
    i64 count = lesser(tally[signal], capacity);
    double power = 0, smallest = 1e300, violation = 0;
    FOR_COLUMNS(first, 1) summaries[signal].count = (double)count;
    FOR_COLUMNS(term, count) {
      Complex value = values[signal * capacity + term], allowed = {greater(value.re, 0.0), 0};
      power += power_of(value);
      smallest = lesser(smallest, power_of(nonnegative ? allowed : value));
      violation = greater(violation, power_of(value - allowed));
    }
    if (smallest == 1e300) continue;
    atomic_add(&summaries[signal].power, power);
    atomic_max(&summaries[signal].inverse_smallest, 1 / greater(smallest, 1e-300));
    atomic_max(&summaries[signal].violation, violation);
  }
}

// The sum of the terms at one point, whose coordinates are in turns.
DEVICE Complex evaluate(const u64* point, const i64* indices, const Complex* values, i64 count, i64 axes) {
  double re = 0, im = 0;
  for (i64 first = 0; first < count; first += TERMS_AT_ONCE) {
    int width = (int)lesser(count - first, (i64)TERMS_AT_ONCE);
    u64 turns[TERMS_AT_ONCE];
    for (int term = 0; term < width; ++term) turns[term] = 0;
    for (i64 axis = 0; axis < axes; ++axis) {
      const i64* index = indices + first * axes + axis;
      if (axes == 1) for (int term = 0; term < width; ++term) turns[term] = point[0] * (u64)index[term];
      else for (int term = 0; term < width; ++term) turns[term] += point[axis] * (u64)index[term * axes];
    }
    VECTORIZE_SUMS(re, im)
    for (int term = 0; term < width; ++term) {
      Complex wave = phasor(turns[term]);
      re += values[first + term].re * wave.re - values[first + term].im * wave.im;
      im += values[first + term].re * wave.im + values[first + term].im * wave.re;
    }
  }
  return {re, im};
}

// Residual powers at single elements. Spot 0 is the origin. `worst` packs the largest power's top
// bits with its spot's number.
struct Spots { double origin, sum, count, worst; };

#define SPOT_NUMBER_BITS 0xffffull

// Rows are signals. Checks as many spots as `work` term evaluations allow, and more for each term
// that `expected` promises but the search did not find.
KERNEL(check_spots)(i64 rows, Spots* results, const Complex* samples, i64 pitch, const u64* spots,
                    i64 spot_count, i64 work, i64 expected, i64 spots_per_missing, const i64* indices,
                    const Complex* values, const i64* tally, i64 capacity, i64 axes) {
  FOR_ROWS(signal) {
    i64 count = lesser(tally[signal], capacity);
    i64 used = lesser(spot_count, greater(2 + work / (count + 1), (expected - count) * spots_per_missing));
    double sum = 0;
    u64 worst = 0;
    FOR_COLUMNS(spot, used) {
      Complex model = evaluate(spots + spot * axes, indices + signal * capacity * axes, values + signal * capacity,
                               count, axes);
      double power = power_of(samples[(signal + 1) * pitch - spot_count + spot] - model);
      worst = greater(worst, (double_bits(power) & ~SPOT_NUMBER_BITS) | (u64)spot);
      if (spot) {
        sum += power;
      } else {
        results[signal].origin = power;
        results[signal].count = (double)(used - 1);
      }
    }
    if (sum > 0) atomic_add(&results[signal].sum, sum);
    if (worst) atomic_max((u64*)&results[signal].worst, worst);
  }
}

// One row. Takes a sum of terms off each sample.
KERNEL(subtract_terms)(i64 rows, Complex* samples, const u64* points, i64 point_count, const i64* indices,
                       const Complex* values, i64 count, i64 axes) {
  FOR_ROWS(row) {
    FOR_COLUMNS(point, point_count)
      samples[point] = samples[point] - evaluate(points + point * axes, indices, values, count, axes);
  }
}
