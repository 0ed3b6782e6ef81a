// A look at a frame's bins: their powers under a Hann window, which is three taps on each axis, and a summary of blocks.
#pragma once

#include "tones/frame.h"

// Noise has this many times the power of its geometric mean: e to Euler's constant.
#define OVER_GEOMETRIC_MEAN 1.781
// The usual length of a block. A tone takes up a few of them, and coloured noise changes little over them.
#define BLOCK_BINS 32
// A window would blot out half of a shorter axis.
#define SHORTEST_WINDOWED 3

namespace tones {

// Of a run of stored bins: the tallest Hann power, the power of noise with their level, and the sum of the plain powers.
struct BinBlock { float top, level, sum; };

DEVICE BinBlock* blocks_of(const Frame& frame) { return frame.table<BinBlock>(frame.bench.blocks_at); }
// The last one has the odd bins too.
DEVICE i64 end_of_block(const Frame& frame, i64 block) {
  return block + 1 < frame.rules.blocks ? (block + 1) * frame.rules.block_bins : frame.all.bin_count;
}

// A float's leading bits grow as its logarithm does, so their mean gives a geometric one. That is steadier than a median,
// needs no sorting, and hardly minds a few tall peaks.
DEVICE u32 log_bits(float power) { return float_bits(power) >> 16; }
DEVICE float level_of(const Frame& frame, u32 sum, i64 count) {
  return bits_float((u32)((float)sum / (float)count * 65536)) * (float)(OVER_GEOMETRIC_MEAN / frame.rules.hann_noise);
}

DEVICE double side_tap(i64 length) { return length >= SHORTEST_WINDOWED ? 0.5 : 0; }

// A bin under the window on the first few axes.
ROUTINE Complex hann_value(const Frame& frame, i64 cell, int axes) {
  if (axes == 0) return frame.value(cell);
  if (frame.axes() == 1) {
    i64 size = frame.all.size;
    return frame.value(cell) - (frame.value(wrap(cell - 1, size)) + frame.value(wrap(cell + 1, size))) * side_tap(size);
  }
  int taps = 1;
  FOR_FEW(axis, axes) taps *= 3;
  Complex sum = {0, 0};
  FOR_FEW(tap, taps) {
    double weight = 1;
    i64 own = cell;
    ROLLED for (int axis = 0, rest = tap; rest; ++axis, rest /= 3) if (rest % 3) {
      Ray ray = frame.ray(axis, own);
      own = ray.cell(ray.at + 2 * (rest % 3) - 3), weight *= -side_tap(ray.length);
    }
    sum = sum + frame.value(own) * weight;
  }
  return sum;
}

// Neighbours on this axis lie a `step` apart. All is first done as if it had no ends.
template <class Real> ROUTINE void taper(FrameTeam& team, const Real* from, Real* __restrict to, i64 count, i64 length, i64 step) {
  Real side = (Real)side_tap(length);
  i64 run = length * step, last = run - step;
  FOR_TEAM(at, count - 2 * step) to[at + step] = from[at + step] - side * (from[at] + from[at + 2 * step]);
  team.sync();
  FOR_TEAM_GRID(outer, count / run, inner, step) {
    i64 at = outer * run + inner;
    to[at] = from[at] - side * (from[at + last] + from[at + step]);
    to[at + last] = from[at + last] - side * (from[at + last - step] + from[at]);
  }
  team.sync();
}

// Some slices across the first axis, with the window on all axes but the last. Two slabs take turns at them.
template <class Real> ROUTINE const Real* tapered_slab(const Frame& frame, i64 first, i64 slices) {
  const Real* bins = (const Real*)frame.bins();
  i64 length = frame.length(0), step = 2 * frame.all.bin_count / length, count = slices * step;
  Real *slab = frame.table<Real>(frame.bench.spectra_at), *other = slab + count, side = (Real)side_tap(length);
  FOR_TEAM_ROWS(slice, slices, step) {
    const Real *own = bins + (first + slice) * step, *before = bins + wrap(first + slice - 1, length) * step;
    const Real* after = bins + wrap(first + slice + 1, length) * step;
    INDEPENDENT FOR_TEAM_COLUMNS(at, step) slab[slice * step + at] = own[at] - side * (before[at] + after[at]);
  }
  frame.team.sync();
  ROLLED for (int axis = 1; axis < frame.axes() - 1; ++axis) {
    taper(frame.team, slab, other, count, frame.length(axis), step /= frame.length(axis));
    Real* done = other;
    other = slab, slab = done;
  }
  return slab;
}

// For `count` bins from `first` on, which are whole rows and have the window on the other axes. Returns the plain power
// of those whose mirror images are stored too.
template <class Real> ROUTINE double find_hann_powers(const Frame& frame, const ComplexOf<Real>* bins, i64 first, i64 count) {
  float* __restrict powers = frame.hann_powers() + first;
  Real scale = (Real)frame.state().bin_unit, side = (Real)side_tap(frame.width());
  auto power = [=](i64 before, i64 own, i64 after) {
    return (float)power_of((bins[own] - (bins[before] + bins[after]) * side) * scale);
  };
  FOR_TEAM(at, count - 2) powers[at + 1] = power(at, at + 1, at + 2);
  frame.team.sync();
  i64 stored = frame.stored(), width = frame.width(), rows = count / stored;
  double twice = 0;
  if (!frame.all.real) FOR_TEAM(row, rows) {
    i64 low = row * stored, high = low + stored - 1, step = stored > 1;
    powers[low] = power(high, low, low + step), powers[high] = power(high - step, high, low);
  } else FOR_TEAM_GRID(row, rows, is_high, 2) {
    i64 origin = (first / stored + row) * width, place = is_high * (stored - 1), own = row * stored + place;
    auto scaled = [&](i64 at) { return Complex{bins[at].re, bins[at].im} * (double)scale; };
    Complex beyond = hann_value(frame, origin + wrap(is_high ? stored : -1, width), frame.axes() - 1);
    if (width > 1 || !is_high) powers[own] = (float)power_of(scaled(own) - (scaled(own + (stored > 1) * (1 - 2 * is_high)) + beyond) * (double)side);
    if (!is_high || width % 2 == 0) twice += frame.plain(origin + place);
  }
  return frame.team.sum(twice);
}

template <class Real> ROUTINE void look(const Frame& frame) {
  double twice = 0, total = 0;
  i64 length = frame.axes() > 1 ? frame.length(0) : 1, slice_bins = frame.all.bin_count / length;
  ROLLED for (i64 first = 0; first < length; first += frame.bench.slab_slices) {
    i64 slices = lesser(frame.bench.slab_slices, length - first);
    const Real* slab = frame.axes() > 1 ? tapered_slab<Real>(frame, first, slices) : (const Real*)frame.bins();
    twice += find_hann_powers(frame, (const ComplexOf<Real>*)slab, first * slice_bins, slices * slice_bins);
  }
  if (frame.all.are_powers_given) FOR_TEAM(bin, frame.all.bin_count) frame.hann_powers()[bin] = frame.all.given_powers[bin];
  // A pinned line leaves nothing in its own bin, which would drag the level down.
  ALONE(frame.team) FOR_FEW(which, (int)frame.state().pinned) {
    Ray ray = frame.ray(frame.axes() - 1, frame.cell_near(frame.pole(which)));
    float& own = frame.hann_powers()[frame.bin_of(ray.cell(ray.at))];
    own = greater(own, frame.hann(ray.cell(ray.at + 1)) / 2);
  }
  Real scale = (Real)frame.state().bin_unit;
  FOR_TEAM(block, frame.rules.blocks) {
    i64 first = block * frame.rules.block_bins;
    const float* powers = frame.hann_powers() + first;
    const Real* parts = (const Real*)frame.bins() + 2 * first;
    auto summary = [&](int count) {
      u32 top = 0, logs = 0;
      Real sum = 0;
      ROLLED for (int at = 0; at < count; ++at) top = greater(top, float_bits(powers[at])), logs += log_bits(powers[at]);
      ROLLED for (int at = 0; at < 2 * count; ++at) sum += power_of(ComplexOf<Real>{parts[at], 0} * scale);
      return BinBlock{bits_float(top), level_of(frame, logs, count), (float)sum};
    };
    int count = (int)(end_of_block(frame, block) - first);
    total += (blocks_of(frame)[block] = count == BLOCK_BINS && WARP == 1 ? summary(BLOCK_BINS) : summary(count)).sum;
  }
  total = frame.team.sum(total);
  ALONE(frame.team) {
    FrameState& state = frame.state();
    state.earlier_left = state.left, state.left = frame.all.real ? greater(2 * total - twice, 0.0) : total;
    if (frame.all.are_refreshed) state.left = state.given_left;
  }
}

// The largest part of any bin, or infinity if one is NaN.
template <class Real> ROUTINE double largest_part(const Frame& frame) {
  const Real* parts = (const Real*)frame.bins();
  auto bits_of = [](Real part) {
    if constexpr (sizeof(Real) == 4) return float_bits(part) << 1;
    else return double_bits(part) << 1;
  };
  decltype(bits_of(0)) most = 0;
  FOR_TEAM(at, 2 * frame.all.bin_count) most = greater(most, bits_of(parts[at]));
  double own = sizeof(Real) == 4 ? (double)bits_float((u32)(most >> 1)) : bits_double(most >> 1);
  return frame.team.max(own <= LARGEST ? own : bits_double(0x7ffull << 52));
}

}  // namespace tones
