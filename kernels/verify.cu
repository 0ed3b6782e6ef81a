// Stage 6: what is left of the signal once the terms are taken out.
#include "moments.h"
#include "packs.h"

// Rows are (signal, view). `moments` must start at zero.
KERNEL(sum_moments)(i64 rows, Moments* moments, const Complex* bins, i64 bin_pitch, i64 first_bin,
                    const i64* starts, i64 views) {
  FOR_ROWS(row) {
    i64 view = row % views;
    const Complex* view_bins = bins + row / views * bin_pitch + first_bin + starts[view];
    double sum = 0, squares = 0;
    u64 largest = 0;
    FOR_COLUMNS(bin, starts[view + 1] - starts[view]) {
      double power = power_of(view_bins[bin]);
      sum += power;
      squares += power * power;
      largest = greater(largest, double_bits(power));
    }
    if (sum == 0) continue;
    atomic_add(&moments[row].sum, sum);
    atomic_add(&moments[row].squares, squares);
    atomic_max((u64*)&moments[row].largest, largest);
  }
}

// Powers throughout. `violation` is the farthest any value lies from the nonnegative reals.
struct Summary { double count, power, inverse_smallest, violation; };

// Rows are signals. With `nonnegative`, a term's size is its positive real part.
KERNEL(summarize)(i64 rows, Summary* summaries, const Complex* values, const i64* tally, i64 capacity,
                  i64 nonnegative) {
  FOR_ROWS(signal) {
    i64 count = lesser(tally[signal], capacity);
    double power = 0;
    u64 smallest = ~0ull, violation = 0;
    FOR_COLUMNS(first, 1) summaries[signal].count = (double)count;
    FOR_COLUMNS(term, count) {
      Complex value = values[signal * capacity + term], allowed = {greater(value.re, 0.0), 0};
      power += power_of(value);
      smallest = lesser(smallest, double_bits(nonnegative ? power_of(allowed) : power_of(value)));
      violation = greater(violation, double_bits(power_of(value - allowed)));
    }
    if (smallest == ~0ull) continue;
    atomic_add(&summaries[signal].power, power);
    atomic_max(&summaries[signal].inverse_smallest, 1 / greater(bits_double(smallest), TINY));
    atomic_max((u64*)&summaries[signal].violation, violation);
  }
}

#define CACHED_AXES 3

// The sum of the terms at points first, first + 1, ... `points` is (axes, point_count).
template <class Index>
DEVICE Wide evaluate(const double* points, i64 first, i64 point_count, const Index* indices, const Complex* values,
                     i64 count, i64 axes) {
  i64 at[PACK_WIDTH];
  FOR_LANES(lane) at[lane] = lesser(first + lane, point_count - 1);
  Pack near[CACHED_AXES] = {};
  for (i64 axis = 0; axis < lesser(axes, (i64)CACHED_AXES); ++axis)
    FOR_LANES(lane) set_lane(near[axis], lane, points[axis * point_count + at[lane]]);
  Wide sum = {};
  for (const Index* index = indices; index < indices + count * axes; index += axes) {
    Pack turns = near[0] * (double)index[0], coordinate = {};
    if (axes > 1) turns += near[1] * (double)index[1];
    if (axes > 2) turns += near[2] * (double)index[2];
    for (i64 axis = CACHED_AXES; axis < axes; ++axis) {
      FOR_LANES(lane) set_lane(coordinate, lane, points[axis * point_count + at[lane]]);
      turns += coordinate * (double)index[axis];
    }
    sum = sum + phasor(turns) * splat(*values++);
  }
  return sum;
}

// Residual powers at single elements. Spot 0, the origin, is not in `sum`. `worst` packs the
// largest power's top bits with its spot's number.
struct Spots { double sum, count, worst; };

#define SPOT_NUMBER_BITS 0xffffull

// Rows are signals. Checks as many spots as `work` term evaluations allow, and more for each term
// that `expected` promises but the search did not find.
KERNEL(check_spots)(i64 rows, Spots* results, const Complex* samples, i64 pitch, const double* spots,
                    i64 spot_count, i64 work, i64 expected, i64 spots_per_missing, const i64* indices,
                    const Complex* values, const i64* tally, i64 capacity, i64 axes) {
  FOR_ROWS(signal) {
    i64 count = lesser(tally[signal], capacity);
    i64 used = lesser(spot_count, greater(2 + work / (count + 1), (expected - count) * spots_per_missing));
    double sum = 0;
    u64 worst = 0;
    FOR_PACKS(first, used) {
      Wide model = evaluate(spots, first, spot_count, indices + signal * capacity * axes, values + signal * capacity,
                            count, axes);
      for (i64 spot = first; spot < lesser(first + PACK_WIDTH, used); ++spot) {
        double power = power_of(samples[(signal + 1) * pitch - spot_count + spot] - get_lane(model, (int)(spot - first)));
        worst = greater(worst, (double_bits(power) & ~SPOT_NUMBER_BITS) | (u64)spot);
        if (spot) sum += power;
        else results[signal].count = (double)(used - 1);
      }
    }
    if (sum > 0) atomic_add(&results[signal].sum, sum);
    if (worst) atomic_max((u64*)&results[signal].worst, worst);
  }
}

// One row. Takes a sum of tones, with frequencies in turns a step, off each sample.
KERNEL(subtract_tones)(i64 rows, Complex* samples, const double* points, i64 point_count, const double* frequencies,
                       const Complex* values, i64 count, i64 axes) {
  FOR_ROWS(row) {
    FOR_PACKS(first, point_count) {
      Wide model = evaluate(points, first, point_count, frequencies, values, count, axes);
      for (i64 point = first; point < lesser(first + PACK_WIDTH, point_count); ++point)
        samples[point] = samples[point] - get_lane(model, (int)(point - first));
    }
  }
}
