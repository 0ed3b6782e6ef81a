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

// The bins with the window on all axes but the last. Two spectra take turns at them.
DEVICE char* tapered_by(const Frame& frame, int axes) {
  if (!axes) return frame.bins();
  return frame.table<char>(frame.bench.spectra_at) + (axes - 1) % 2 * frame.all.bin_count * (frame.all.single ? 8 : 16);
}

ROUTINE Complex hann_value(const Frame& frame, i64 cell) {
  const char* tapered = tapered_by(frame, frame.axes() - 1);
  Ray ray = frame.ray(frame.axes() - 1, cell);
  Complex sum = {0, 0};
  FOR_FEW(tap, 3) {
    double weight = tap == 1 ? 1 : -0.5 * (ray.length >= SHORTEST_WINDOWED);
    sum = sum + frame.value_in(tapered, ray.cell(ray.at + tap - 1)) * weight;
  }
  return sum;
}

// Neighbours on this axis lie a `step` apart. All is first done as if it had no ends.
template <class Real> ROUTINE void taper(FrameTeam& team, const Real* from, Real* __restrict to, i64 count, i64 length, i64 step) {
  Real side = length >= SHORTEST_WINDOWED ? 0.5 : 0;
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

// Returns the plain power of the bins whose mirror images are stored too.
template <class Real> ROUTINE double find_hann_powers(const Frame& frame) {
  i64 count = frame.all.bin_count, stored = frame.stored(), step = 2 * count;
  FOR_FEW(axis, frame.axes() - 1) {
    step /= frame.length(axis);
    taper(frame.team, (const Real*)tapered_by(frame, axis), (Real*)tapered_by(frame, axis + 1), 2 * count, frame.length(axis), step);
  }
  auto bins = (const ComplexOf<Real>*)tapered_by(frame, frame.axes() - 1);
  float* __restrict powers = frame.hann_powers();
  Real scale = (Real)(frame.state().unit / (double)frame.all.size), side = frame.width() >= SHORTEST_WINDOWED ? 0.5 : 0;
  auto power = [&](i64 before, i64 own, i64 after) {
    return (float)power_of((bins[own] - (bins[before] + bins[after]) * side) * scale);
  };
  FOR_TEAM(at, count - 2) powers[at + 1] = power(at, at + 1, at + 2);
  frame.team.sync();
  double twice = 0;
  FOR_TEAM(row, count / stored) {
    i64 first = row * stored, last = first + stored - 1;
    if (!frame.all.real) {
      powers[first] = power(last, first, first + 1), powers[last] = power(last - 1, last, first);
      continue;
    }
    FOR_FEW(end, 2) {
      i64 cell = row * frame.width() + end * (stored - 1);
      powers[end ? last : first] = (float)power_of(hann_value(frame, cell));
      if (!end || frame.width() % 2 == 0) twice += frame.plain(cell);
    }
  }
  return frame.team.sum(twice);
}

template <class Real> ROUTINE void look(const Frame& frame) {
  double twice = find_hann_powers<Real>(frame), total = 0;
  if (frame.all.are_powers_given) FOR_TEAM(bin, frame.all.bin_count) frame.hann_powers()[bin] = frame.all.given_powers[bin];
  // A pinned line leaves nothing in its own bin, which would drag the level down.
  ALONE(frame.team) FOR_FEW(which, (int)frame.state().pinned) {
    Ray ray = frame.ray(frame.axes() - 1, frame.cell_near(frame.pole(which)));
    float& own = frame.hann_powers()[frame.bin_of(ray.cell(ray.at))];
    own = greater(own, frame.hann(ray.cell(ray.at + 1)) / 2);
  }
  Real scale = (Real)(frame.state().unit / (double)frame.all.size);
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
