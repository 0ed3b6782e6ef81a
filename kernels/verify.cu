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

// Residual powers at single elements. Spot 0, the origin, is not in `sum`. `worst` packs the
// largest power's top bits with its spot's number.
struct Spots { double sum, count, worst; };

#define SPOT_NUMBER_BITS 0xffffull

#define SIDE 32
#define STRIP 8
#define TILE_PACKS 4
#define TILE (TILE_PACKS * PACK_WIDTH)
#define TILES (SIDE / TILE)
#define TERMS_AT_ONCE (PACK_WIDTH > 1 ? 4 : 1)

// exp(2 pi i index . point) at the points first, first + 1, ... of an (axes, count) table.
template <class Index> DEVICE Wide waves_at(const double* points, i64 first, i64 count, const Index* index, i64 axes) {
  Pack turns = {};
  for (i64 axis = 0; axis < axes; ++axis)
    turns += load<Pack>((const char*)(points + axis * count + first)) * (double)index[axis];
  return phasor(turns);
}

// Adds the terms to one tile of a block, a few at a time so that the sums stay in registers.
DEVICE void model_tile(Wide (*model)[TILE_PACKS], const double* points, i64 top, i64 left, int height,
                       const i64* indices, const Complex* values, i64 count, i64 axes) {
  for (i64 first = 0; first < count; first += TERMS_AT_ONCE) {
    Wide down[TERMS_AT_ONCE][TILE_PACKS], across[TERMS_AT_ONCE][TILE_PACKS];
    FOR_FEW(k, TERMS_AT_ONCE) {
      const i64* index = indices + lesser(first + k, count - 1) * axes;
      Wide value = splat(first + k < count ? values[first + k] : Complex{0, 0});
      FOR_FEW(p, TILE_PACKS) {
        if (p * PACK_WIDTH < height) down[k][p] = waves_at(points, top + p * PACK_WIDTH, SIDE, index, axes) * value;
        across[k][p] = waves_at(points + axes * SIDE, left + p * PACK_WIDTH, SIDE, index, axes);
      }
    }
    FOR_FEW(row, height) {
      Wide factors[TERMS_AT_ONCE];
      FOR_FEW(k, TERMS_AT_ONCE) factors[k] = splat(get_lane(down[k][row / PACK_WIDTH], row % PACK_WIDTH));
      FOR_FEW(p, TILE_PACKS) {
        Wide sum = model[row][p];
        FOR_FEW(k, TERMS_AT_ONCE) sum = sum + factors[k] * across[k][p];
        model[row][p] = sum;
      }
    }
  }
}

// A block's spots are the sums of one of SIDE points and one of SIDE others, so a term's value at each
// costs one product. `points` is (blocks, 2, axes, SIDE).
//
// Rows are signals and columns are tiles. At least `least` strips of STRIP by SIDE spots are checked:
// more while `work` terms times strips allows, or for terms that `expected` promises but are not listed.
KERNEL(check_spots)(i64 rows, Spots* results, const Complex* samples, i64 pitch, const double* points, i64 blocks,
                    i64 least, i64 work, i64 expected, i64 spots_per_missing, const i64* indices, const Complex* values,
                    const i64* tally, i64 capacity, i64 axes) {
  FOR_ROWS(signal) {
    i64 count = lesser(tally[signal], capacity);
    i64 strips = least + greater(work / (count + 1), (expected - count) * spots_per_missing / (STRIP * SIDE));
    i64 used = lesser(blocks * SIDE, strips * STRIP);
    const Complex* observed = samples + (signal + 1) * pitch - blocks * SIDE * SIDE;
    double sum = 0;
    u64 worst = 0;
    FOR_COLUMNS(tile, (used + TILE - 1) / TILE * TILES) {
      i64 block = tile / (TILES * TILES), top = tile / TILES % TILES * TILE, left = tile % TILES * TILE;
      int height = (int)lesser(used - block * SIDE - top, (i64)TILE);
      Wide model[TILE][TILE_PACKS] = {};
      model_tile(model, points + block * 2 * axes * SIDE, top, left, height, indices + signal * capacity * axes,
                 values + signal * capacity, count, axes);
      FOR_FEW(row, height) FOR_FEW(column, TILE) {
        i64 spot = (block * SIDE + top + row) * SIDE + left + column;
        double power = power_of(observed[spot] - get_lane(model[row][column / PACK_WIDTH], column % PACK_WIDTH));
        worst = greater(worst, (double_bits(power) & ~SPOT_NUMBER_BITS) | (u64)spot);
        if (spot) sum += power;
        else results[signal].count = (double)(used * SIDE - 1);
      }
    }
    if (sum > 0) atomic_add(&results[signal].sum, sum);
    if (worst) atomic_max((u64*)&results[signal].worst, worst);
  }
}

// One row. Takes a sum of tones, with frequencies in turns a step, off each of `sample_count` samples.
// `points` is (axes, point_count), padded to a multiple of 8 points.
KERNEL(subtract_tones)(i64 rows, Complex* samples, i64 sample_count, const double* points, i64 point_count,
                       const double* frequencies, const Complex* values, i64 count, i64 axes) {
  FOR_ROWS(row) {
    FOR_PACKS(first, sample_count) {
      Wide model = {};
      for (i64 tone = 0; tone < count; ++tone)
        model = model + waves_at(points, first, point_count, frequencies + tone * axes, axes) * splat(values[tone]);
      FOR_LANES(lane) if (first + lane < sample_count) samples[first + lane] = samples[first + lane] - get_lane(model, lane);
    }
  }
}
