// Host build: from signs of peaks in a record's spectrum to the peaks, each once and with its whole power.
#pragma once

#include <numeric>
#include <vector>

#include "common/arithmetic.h"

ARGUMENTS(BinPowers) {
  const double* plain_powers;
  const double* hann_powers;
  i64 bin_count;
};

// As in _tones/whole/peaks.py.
struct Seed { double place, reach, background; };
struct Peak { double place, level, first, last, background; };

namespace tones {

// Noise stays under this many times its mean power in nearly every bin.
constexpr double OVER_THE_NOISE = 8;
// Between two peaks, the power falls to this share of the lower one. This many half widths apart, any dip will do:
// coloured noise may lie between them.
constexpr double VALLEY = 1.0 / 16, FAR = 64;
// No peak is narrower than this many bins. It ends where this many times its width would add under this share of its power.
constexpr i64 NARROWEST = 4, WIDENING = 4;
constexpr double LEAST_GAIN = 0.12;
// The background is that of the quieter side, so bins that exceed it by under this share are only more of it.
constexpr double BACKGROUND_ERROR = 0.7;
// The window hides a peak if it leaves under this share of its power, or this many times a bin's noise.
constexpr double HIDDEN_SHARE = 0.01, LEAST_SHOWN = 50;

static double sum_between(const double* powers, i64 first, i64 last) {
  double sum = 0;
  for (i64 at = first; at < last; ++at) sum += powers[at];
  return sum;
}

static i64 bin_of(const Seed& seed, const BinPowers& all) { return lesser((i64)rint(seed.place), all.bin_count - 1); }

static double height_of(const Seed& seed, const double* powers, const BinPowers& all) {
  i64 place = bin_of(seed, all), reach = greater((i64)seed.reach / 2, (i64)1);
  i64 first = greater(place - reach, (i64)0), last = lesser(place + reach + 1, all.bin_count);
  return sum_between(powers, first, last) / (double)(last - first);
}

// The bin that parts these two, or -1.
static i64 valley_between(const Seed& lower, const Seed& upper, const BinPowers& all) {
  i64 low = bin_of(lower, all), high = bin_of(upper, all), reach = greater(NARROWEST, (i64)greater(lower.reach, upper.reach));
  if (high - low < reach) return -1;
  i64 width = greater((high - low) / 4, (i64)2);
  double background = lesser(lower.background, upper.background), least = 0, height = 0;
  std::vector<double> sums(high - low + 1);
  for (const double* powers : {all.hann_powers, all.plain_powers}) {
    std::partial_sum(powers + low, powers + high + 1, sums.begin());
    i64 lowest = 0;
    least = HUGE_VAL;
    for (i64 at = 0; at + width <= high - low; ++at)
      if (sums[at + width] - sums[at] < least) least = sums[at + width] - sums[at], lowest = at;
    least /= (double)width;
    height = lesser(height_of(lower, powers, all), height_of(upper, powers, all));
    if (least - background < VALLEY * (height - background) && height > OVER_THE_NOISE / 2 * background)
      return low + (width + 1) / 2 + lowest;
  }
  return (double)(high - low) > FAR * (double)reach && least < height / 2 ? (low + high) / 2 : -1;
}

// Hann bins give it without bias, unless the window hides the peak. Of plain ones only the tallest should count.
static double middle_of(i64 first, i64 last, double background, const BinPowers& all) {
  double plain = 0, hann = 0, hann_moment = 0, squares = 0, square_moment = 0;
  for (i64 at = first; at < last; ++at) {
    double own = greater(all.plain_powers[at] - OVER_THE_NOISE * background, 0.0);
    double windowed = greater(all.hann_powers[at] - OVER_THE_NOISE * background, 0.0);
    plain += own, hann += windowed, squares += own * own;
    hann_moment += windowed * (double)(at - first), square_moment += own * own * (double)(at - first);
  }
  if (hann > greater(HIDDEN_SHARE * plain, LEAST_SHOWN * background)) return (double)first + hann_moment / hann;
  return squares > 0 ? (double)first + square_moment / squares : (double)(first + last - 1) / 2;
}

struct Spread {
  i64 first, last;
  double power;
};

// The peak of the seeds from `lowest` to `highest`, which lies between these bins.
static Peak measure(const Seed* lowest, const Seed* tallest, const Seed* highest, i64 start, i64 stop, const BinPowers& all) {
  double background = HUGE_VAL, narrowest = HUGE_VAL;
  for (const Seed* seed = lowest; seed <= highest; ++seed)
    background = lesser(background, seed->background), narrowest = lesser(narrowest, seed->reach);
  auto within = [&](i64 reach) {
    i64 first = greater(bin_of(*lowest, all) - reach, start), last = lesser(bin_of(*highest, all) + reach + 1, stop);
    return Spread{first, last, sum_between(all.plain_powers, first, last) - background * (double)(last - first)};
  };
  i64 reach = greater((i64)narrowest, NARROWEST / 2);
  Spread own = within(reach);
  for (bool has_gained = true; has_gained;) {
    Spread wider = within(reach *= WIDENING);
    double gain = wider.power - own.power, added = (double)(wider.last - wider.first - (own.last - own.first));
    if (gain <= BACKGROUND_ERROR * background * added) break;
    has_gained = gain > LEAST_GAIN * own.power;
    own = wider;
  }
  // Towards an end of the spectrum lie its mirror image and any trend, so the middle is sought only halfway there.
  i64 top = bin_of(*tallest, all), half = greater(lesser(top, all.bin_count - top) / 2, NARROWEST / 2);
  double middle = middle_of(greater(own.first, top - half), lesser(own.last, top + half + 1), background, all);
  return {middle, sqrt(greater(own.power, 0.0)), (double)own.first, (double)own.last, background};
}

}  // namespace tones

// One row. The seeds are in order, and those with no valley between them are signs of one peak.
HOST_KERNEL(measure_peaks)(i64 rows, BinPowers all, const Seed* seeds, i64 seed_count, Peak* peaks, i64* counts) {
  using namespace tones;
  FOR_ROWS(row) {
    i64 start = 0, lowest = 0, tallest = 0, count = 0;
    for (i64 next = 1; next <= seed_count; ++next) {
      i64 valley = next < seed_count ? valley_between(seeds[tallest], seeds[next], all) : all.bin_count;
      if (valley < 0) {
        if (height_of(seeds[next], all.plain_powers, all) > height_of(seeds[tallest], all.plain_powers, all)) tallest = next;
        continue;
      }
      i64 stop = greater(valley, bin_of(seeds[next - 1], all) + 1);
      if (start < stop) peaks[count++] = measure(seeds + lowest, seeds + tallest, seeds + next - 1, start, stop, all);
      start = stop, lowest = tallest = next;
    }
    counts[row] = count;
  }
}
