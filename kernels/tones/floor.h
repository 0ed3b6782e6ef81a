// The floor: the power of the noise in a plain bin, at any place of a frame's spectrum.
#pragma once

#include "tones/look.h"

// Noise stays under this many times its mean power in nearly every bin.
#define OVER_THE_NOISE 8
// Along an axis it is the median of this many blocks, or that of the next such run if that is higher.
#define FLOOR_BLOCKS 5
// A fitted line takes the noise out of about this many bins.
#define BINS_PER_LINE 3
// The bins this near speak for a hump that is too narrow for the blocks. They scatter, so they count for less.
#define NEARBY_BINS 8
#define NEARBY_WEIGHT 0.5
// From this many times the quiet level on, the blocks may be too smooth, and what lies near counts for more.
#define COLOURED 2
// Towards 0, noise often rises too steeply for blocks to follow. It is then taken to be a power of the frequency. The
// exponent is measured on few bins, so it is raised by this share of itself, or of 2 if that is less.
#define EXPONENT_MARGIN 0.25
#define STEEPEST_EXPONENT 4.4
// The lowest bins that tell of the noise start this far from 0 and from the place in question, and are at least so many.
#define GUARD_BINS 2
#define FEWEST_LOW_BINS 5
#define LEAST_KNEE 8

namespace tones {

// The sum of the `log_bits` of `count` bins, `step` apart.
ROUTINE u32 logs_along(const Frame& frame, const Ray& ray, i64 first, int count, i64 step = 1) {
  u32 logs = 0;
  // Unless it passes an end, or the middle of a real frame's last axis, its stored bins are evenly spaced.
  i64 held = frame.bin_of(ray.cell(first)), end = ray.pitch == 1 ? frame.stored() : ray.length;
  if (held >= 0 && step == 1 && first >= 0 && first + count <= end) {
    const float* powers = frame.hann_powers() + held;
    i64 pitch = ray.pitch == 1 ? 1 : ray.pitch / frame.width() * frame.stored();
    ROLLED for (int at = 0; at < count; ++at) logs += log_bits(powers[at * pitch]);
  }
  else FOR_FEW(at, count) logs += log_bits(frame.hann(ray.cell(first + at * step)));
  return logs;
}

DEVICE double level_along(const Frame& frame, const Ray& ray, i64 first, int count) {
  return level_of(frame, logs_along(frame, ray, first, count), count);
}

// `level` takes a block's distance from the middle one. Beside a step in the noise, the higher side counts.
template <class Level> DEVICE double running_median(Level level) {
  float levels[FLOOR_BLOCKS + 2];
  FOR_FEW(block, FLOOR_BLOCKS + 2) levels[block] = (float)level(block - FLOOR_BLOCKS / 2 - 1);
  float most = 0;
  FOR_FEW(run, 3) {
    const float* own = levels + run;
    float low = greater(lesser(own[0], own[1]), lesser(own[2], own[3]));
    float high = lesser(greater(own[0], own[1]), greater(own[2], own[3]));
    most = greater(most, greater(lesser(low, high), lesser(greater(low, high), own[4])));
  }
  return most;
}

// Of the blocks around a stored bin. A real record's spectrum is mirrored at both ends, and any other goes round.
ROUTINE double level_around(const Frame& frame, i64 bin) {
  i64 count = frame.rules.blocks, own = lesser(bin / frame.rules.block_bins, count - 1);
  return running_median([&](int distance) {
    i64 block = wrap(own + distance, count << frame.all.real);
    return blocks_of(frame)[lesser(block, 2 * count - 1 - block)].level;
  });
}

// The exponent is measured between the lowest bins and the knee, where the blocks take over.
ROUTINE double rise_towards_zero(const Frame& frame, const Ray& ray) {
  // Where the blocks are wider, so are its steps; but never so wide that they pass over the place in question.
  i64 apart = lesser(ray.at, ray.length - ray.at), stride = lesser(frame.rules.block_bins / BLOCK_BINS, 1 + apart / NEARBY_BINS);
  int knee = (int)lesser((i64)BLOCK_BINS * FLOOR_BLOCKS / 2, ray.length / stride / 4);
  double distance = greater((double)apart / (double)stride, 1.0);
  if (knee < LEAST_KNEE || distance >= knee) return 0;
  int count = greater(knee / 5 - GUARD_BINS, FEWEST_LOW_BINS), after = (int)distance + GUARD_BINS + 1;
  int below = lesser(greater((int)distance - 2 * GUARD_BINS, 0), count), above = count - below, sides = frame.axes() == 1 && frame.all.real ? 1 : 2;
  u32 low_logs = 0, middle_logs = 0;
  FOR_FEW(band, 3 * sides) {
    int first = band % 3 == 0 ? GUARD_BINS : band % 3 == 1 ? after : knee / 2, bins = band % 3 == 0 ? below : band % 3 == 1 ? above : knee;
    i64 step = band < 3 ? stride : -stride;
    u32 logs = logs_along(frame, ray, first * step, bins, step);
    if (band % 3 < 2) low_logs += logs;
    else middle_logs += logs;
  }
  double low = log(level_of(frame, low_logs, sides * count) + TINY), middle = log(level_of(frame, middle_logs, sides * knee) + TINY);
  double foot = (below * (GUARD_BINS + (below - 1) / 2.0) + above * (after + (above - 1) / 2.0)) / count;
  double exponent = greater(low - middle, 0.0) / log(greater(knee / foot, 1.5));
  exponent = lesser(exponent + EXPONENT_MARGIN * lesser(exponent, 2.0), STEEPEST_EXPONENT);
  // Beneath the bins that were measured a drift may set in unseen, so there the exponent is at least 1.
  return exp(middle + exponent * log(knee / distance) + greater(1 - exponent, 0.0) * log(greater(foot / distance, 1.0)));
}

DEVICE double colour_weight(const Frame& frame, double level, double most) {
  return lesser(greater(level / (COLOURED * frame.state().quiet), 1.0), most);
}

// The floor, and the same or the level of the nearest bins.
struct Noise { double floor, nearby; };

// On several axes a ridge, such as a radar's clutter, raises the level along one of them. The highest counts.
ROUTINE Noise noise_at(const Frame& frame, i64 cell) {
  i64 held = frame.bin_of(cell);
  double level = level_around(frame, held < 0 ? ~held : held), nearby = 0, rise = LARGEST;
  FOR_AXES(axis) {
    Ray ray = frame.ray(axis, cell);
    if (frame.axes() > 1) {
      if (ray.length < BLOCK_BINS) continue;
      level = greater(level, running_median([&](int distance) {
        return level_along(frame, ray, ray.at + distance * BLOCK_BINS - BLOCK_BINS / 2, BLOCK_BINS);
      }));
    }
    rise = lesser(rise, rise_towards_zero(frame, ray));
    u32 logs = 0;
    FOR_FEW(side, 2) logs += logs_along(frame, ray, ray.at + (side ? GUARD_BINS + 1 : -GUARD_BINS - NEARBY_BINS), NEARBY_BINS);
    nearby = greater(nearby, (double)level_of(frame, logs, 2 * NEARBY_BINS));
  }
  const FrameState& state = frame.state();
  if (state.given_drift > 0) rise = lesser(rise, level + state.given_drift / (fabs(signed_place((double)cell, frame.all.size)) + TINY));
  if (rise < LARGEST) level = greater(level, rise);
  double free_share = 1 - BINS_PER_LINE * (double)state.taken / (double)frame.all.bin_count;
  double gain = 1 / greater(free_share, 1.0 / BINS_PER_LINE);
  double floor = greater(gain * level, state.finest * state.finest / frame.rules.odds);
  return {floor, greater(floor, gain * nearby * NEARBY_WEIGHT * colour_weight(frame, nearby, 3))};
}

}  // namespace tones
