// The judge's measurements on samples: what is left of the signal once the terms are taken out.
#include "common/moments.h"
#include "common/team.h"
#include "common/terms.h"
#include "judge/evidence.h"
#include "sampling/footprint.h"
#include "sampling/samples.h"
#include "sampling/waves.h"

// Rows are (signal, view). `moments` must start at zero.
KERNEL(sum_moments)(i64 rows, Moments* moments, Bins in, const i64* starts) {
  FOR_ROWS(row) {
    i64 view = row % in.views;
    const Complex* bins = in.of(row / in.views) + starts[view];
    OwnMoments own;
    FOR_COLUMNS(bin, starts[view + 1] - starts[view]) own.add(power_of(bins[bin]), double_bits(power_of(bins[bin])));
    own.report(moments + row);
  }
}

// Rows are (signal, view). It clears the bins of the terms, or the middle of their taps.
TEAM_KERNEL(sum_moments_apart)(i64 rows, Meetings meetings, Apart* apart, Bins in, Views set, Terms batch) {
  Team team = {meetings};
  FOR_ROWS(row) {
    i64 view = row % in.views;
    Terms terms = batch.of(row / in.views);
    Complex* bins = in.of(row / in.views) + set.starts[view];
    FOR_COLUMNS(term, terms.count()) {
      double offset;
      Footprint at = locate(set, view, terms.index(term), terms.axes, offset);
      for (i64 tap = set.taps / 4; tap < set.taps - set.taps / 4; ++tap) {
        Complex* bin = bins + at.line + (at.bin + tap) % set.lengths[view];
        atomic_clear(&bin->re);
        atomic_clear(&bin->im);
      }
    }
    team.sync();
    double sum = 0, squares = 0, largest = 0, count = 0;
    FOR_COLUMNS(bin, set.starts[view + 1] - set.starts[view]) {
      double power = power_of(bins[bin]);
      sum += power;
      squares += power * power;
      largest = greater(largest, power);
      count += power > 0;
    }
    Apart all = {{team.sum(sum), team.sum(squares), team.max(largest)}, team.sum(count)};
    FOR_COLUMNS(first, 1) apart[row] = all;
  }
}

DEVICE void add_misfit(OwnMoments& own, double power, i64 sample) {
  own.add(power, (double_bits(power) & ~PLACE_BITS) | ((u64)sample & PLACE_BITS));
}

// Rows are (signal, line). Adds the moments of each sample's misfit to its signal's.
KERNEL(sum_misfits)(i64 rows, Moments* misfits, Samples data, Stretch stretch, Model model) {
  FOR_ROWS(row) {
    i64 signal = row / stretch.lines, start = stretch.start_of(row);
    const Complex* line = data.of(signal) + start;
    OwnMoments own;
    FOR_COLUMNS(sample, stretch.line_size) add_misfit(own, power_of(line[sample] - model.at(row, sample)), start + sample);
    own.report(misfits + signal);
  }
}

// Rows are signals. The same, for the first `count` samples, whose misfits are given.
KERNEL(sum_given_misfits)(i64 rows, Moments* misfits, const Complex32* given, i64 count) {
  FOR_ROWS(signal) {
    const Complex32* row = given + signal * count;
    OwnMoments own;
    FOR_COLUMNS(sample, count) add_misfit(own, power_of(Complex{row[sample].re, row[sample].im}), sample);
    own.report(misfits + signal);
  }
}

// Rows are signals. `kept_powers` must start at zero, and get the mean of the misfits' powers over the noise's, each cut off.
KERNEL(sum_cut_misfits)(i64 rows, double* kept_powers, const Complex* samples, const Complex* model, i64 count, const double* units,
                        const double* noise_powers, i64 power_pitch) {
  FOR_ROWS(signal) {
    double scale = 1 / greater(units[signal] * sqrt(noise_powers[signal * power_pitch]), TINY), sum = 0;
    FOR_COLUMNS(sample, count) sum += lesser(power_of((samples[signal * count + sample] - model[signal * count + sample]) * scale), (double)EVEN_CUT_OFF);
    add_to_total(kept_powers + signal, sum / (double)count);
  }
}

#define SIDE 32
#define TILES (SIDE / STRIP)

// A block's spots are the sums of one of `height` cells and one of SIDE others, so a term's value at each
// costs one product. `turns` is (blocks, 2, digits, SIDE), as waves.h describes.
ARGUMENTS(Spots) {
  const double* turns;
  i64 blocks, height;
};

// The waves of this many terms are kept, so that their products can be summed in registers.
#define TERMS_AT_HAND (PACK_WIDTH > 1 ? 16 : 1)
#define PATCH_HEIGHT 2
#define PATCH_PACKS 2
#define ROWS_AT_ONCE (STRIP / 4)

// Adds to one patch of a tile, for each term, the product of its waves there.
DEVICE void add_patch(Strip* sums, int top, int left, const Strip* down, const Strip* across, int terms) {
  Wide patch[PATCH_HEIGHT][PATCH_PACKS];
#define FOR_PATCH(y, x) UNROLL for (int y = 0; y < PATCH_HEIGHT; ++y) UNROLL for (int x = 0; x < PATCH_PACKS; ++x)
  FOR_PATCH(y, x) patch[y][x] = sums[top + y].pack(left + x * PACK_WIDTH);
  FOR_FEW(term, terms) {
    FOR_PATCH(y, x) {
      Wide wave = across[term].pack(left + x * PACK_WIDTH), &sum = patch[y][x];
      Complex factor = down[term][top + y];
      sum = {sum.re + wave.re * factor.re - wave.im * factor.im, sum.im + wave.re * factor.im + wave.im * factor.re};
    }
  }
  FOR_PATCH(y, x) sums[top + y].set_pack(left + x * PACK_WIDTH, patch[y][x]);
}

// Rows are (signal, block), and columns are (group of terms, tile of STRIP by STRIP spots).
// `model` must start at zero.
KERNEL(evaluate_spots)(i64 rows, Complex* model, Spots spots, Digits cut, Terms batch) {
  i64 tiles = (spots.height + STRIP - 1) / STRIP * TILES;
  FOR_ROWS(row) {
    Terms terms = batch.of(row / spots.blocks);
    const double* downward = spots.turns + row % spots.blocks * 2 * cut.digit_count * SIDE;
    const double* sideways = downward + cut.digit_count * SIDE;
    FOR_COLUMNS(column, groups_of(terms.count()) * tiles) {
      i64 first = column / tiles * TERMS_IN_GROUP, last = lesser(first + TERMS_IN_GROUP, terms.count());
      i64 top = column % tiles / TILES * STRIP, left = column % TILES * STRIP;
      int height = (int)lesser(spots.height - top, (i64)STRIP), padded = height + height % PATCH_HEIGHT;
      Strip sums[STRIP], down[TERMS_AT_HAND], across[TERMS_AT_HAND];
      FOR_FEW(y, padded) sums[y] = Strip{};
      for (; first < last; first += TERMS_AT_HAND) {
        int count = (int)lesser(last - first, (i64)TERMS_AT_HAND);
        FOR_FEW(at, count) {
          const i64* index = terms.index(first + at);
          find_waves<STRIP>(across[at], 0, cut, index, sideways + left, SIDE);
          for (int y = 0; y < padded; y += ROWS_AT_ONCE) find_waves<ROWS_AT_ONCE>(down[at], y, cut, index, downward + top, SIDE);
          for (int y = 0; y < padded; y += PACK_WIDTH) down[at].set_pack(y, down[at].pack(y) * splat(terms.values[first + at]));
        }
        for (int y = 0; y < padded; y += PATCH_HEIGHT)
          for (int x = 0; x < STRIP; x += PATCH_PACKS * PACK_WIDTH) add_patch(sums, y, x, down, across, count);
      }
      Complex* tile = model + (row * spots.height + top) * SIDE + left;
      Exclusive adding;
      FOR_FEW(y, height) FOR_FEW(x, STRIP) add_to_bin(tile + y * SIDE + x, sums[y][x]);
    }
  }
}
