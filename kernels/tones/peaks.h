// The peaks that no steady line fits, however wide: each once, with its whole power.
#pragma once

#include "tones/summits.h"

// On one axis they are sought in blocks of 4, 16, 64 plain bins and so on, while there are this many blocks. A window
// would hide what dies away early.
#define FEWEST_BLOCKS 12
// A block is a peak if it has this many times the median power of those from the nearest to the farthest, on either
// side. Where they scatter it needs more, but never more than the last of these times their mean.
#define PROMINENCE 8
#define NEAREST_SIDE 3
#define FARTHEST_SIDE 9
#define OVER_THE_MEAN 35
#define FAR_BLOCKS 32
// Coloured noise has humps too. So a block needs this many times its share of the whole band, unless its bins differ
// from their neighbours by under this share of their power. In noise they differ by all of it.
#define PROMINENCE_PER_WIDTH 8000
#define SMOOTH_STEPS 0.1
// The window hides a peak if it leaves under this share of its power.
#define HIDDEN_SHARE 0.1
// Between two peaks, the power falls by this factor from the lower one.
#define VALLEY_DEPTH 16
// A peak ends where four times its reach would add under this share of its power on one side. The background is that of
// the quieter side, so bins under this many times that are only more of it.
#define LEAST_GAIN 0.06
#define OVER_THE_BACKGROUND 1.7
// In a burst of noise the floor is less sure, and any chance peak is unsteady. So one needs this times a line's power.
#define UNSTEADY_OVER_A_LINE 1.3
// An unsteady peak this close to 0 is a trend.
#define TREND_BINS 1.5

namespace tones {

// Steady noise evens out in a block. A burst of it does not, since its bins rise and fall together.
DEVICE double odds_of_blocks(const Frame& frame, const float* sums, i64 count, double prominence) {
  i64 step = 1 + count / 256, gap = 2 * NEAREST_SIDE, pairs = (count - gap + step - 1) / step;
  double scatter = 0, least = frame.state().finest * frame.state().finest / frame.rules.odds / 16;
  FOR_TEAM(pair, pairs) scatter += lesser(fabs(log((sums[pair * step] + least) / (sums[pair * step + gap] + least))), 2.0);
  scatter = frame.team.sum(scatter) / (double)pairs;
  return greater(prominence, 2 * frame.rules.odds * scatter * scatter);
}

// By one thread. With `as_lines`, a peak that the window hides becomes a line as wide as its block.
ROUTINE void add_wide_peak(const Frame& frame, i64 block, i64 width, double power, Complex sides, bool as_lines) {
  Ray ray = frame.ray(0, 0);
  double steps = 0, squares = 0, windowed = 0, background = lesser(sides.re, sides.im) / (double)width;
  i64 top = block * width;
  ROLLED for (i64 at = (block - 1) * width; at < (block + 2) * width; ++at) {
    double own = frame.plain(ray.cell(at)), step = frame.plain(ray.cell(at + 1)) - own;
    steps += step * step, squares += own * own, windowed = greater(windowed, (double)frame.hann(ray.cell(at)));
    if (at / width == block && own > frame.plain(top)) top = at;
  }
  bool is_a_hump = power <= PROMINENCE_PER_WIDTH * (double)width / (double)ray.length * greater(sides.re, sides.im);
  if (as_lines ? windowed > HIDDEN_SHARE * frame.plain(top) + OVER_THE_NOISE * background : is_a_hump && steps >= SMOOTH_STEPS * squares) return;
  bool is_known = false;
  FOR_LINES(which) {
    Line& line = frame.line(which);
    double apart = distance_to(frame, which, top);
    if (line.state == UNSTEADY_LINE && apart <= (double)width) is_known = true, line.noise = lesser(line.noise, background);
    if (as_lines && line.state == FREE_LINE && (line.reach || frame.half_width(which) > 1)) is_known |= apart < LINE_REACH || (!line.fits && apart * frame.half_width(which) < (double)width);
    if (as_lines && line.state == TRIED_LINE && line.reach) is_known |= apart <= (double)width;
  }
  if (is_known) return;
  if (!frame.has_room()) return void(frame.state().cutoff = greater(frame.state().cutoff, sqrt(frame.plain(top))));
  int own = frame.add_line(as_lines ? FREE_LINE : UNSTEADY_LINE, top);
  frame.pole(own)[0].im = as_lines ? (double)width / 2 : 0;
  frame.line(own).reach = width, frame.line(own).noise = background, frame.line(own).strength = power;
}

ROUTINE void add_wide_peaks(const Frame& frame, bool as_lines) {
  // In plain noise, no block of the look has twice its share.
  double tallest = 0, total = 0, least = frame.state().least;
  FOR_TEAM(block, frame.rules.blocks) {
    double sum = blocks_of(frame)[block].sum;
    tallest = greater(tallest, sum / (double)(end_of_block(frame, block) - block * frame.rules.block_bins)), total += sum;
  }
  tallest = frame.team.max(tallest);
  double mean = frame.team.sum(total) / (double)frame.all.bin_count;
  if (frame.axes() > 1 || (frame.rules.blocks > FLOOR_BLOCKS && tallest < 2 * mean) || frame.state().left < least * least) return;
  float *sums = frame.table<float>(frame.bench.spectra_at), *finer = sums;
  Summit* list = frame.table<Summit>(frame.bench.summits_at);
  i64 room = 2 * frame.tables.line_room;
  ROLLED for (i64 width = 4, count = frame.all.bin_count / 4; count >= FEWEST_BLOCKS; width *= 4, finer = sums, sums += count, count /= 4) {
    FOR_TEAM(block, count) {
      double sum = 0;
      FOR_FEW(at, 4) sum += width == 4 ? frame.plain(4 * block + at) : finer[4 * block + at];
      sums[block] = (float)sum;
    }
    ALONE(frame.team) frame.state().listed = 0;
    // A line has yet to prove itself in its fit.
    double prominence = as_lines ? PROMINENCE / 2 : PROMINENCE, odds = odds_of_blocks(frame, sums, count, prominence);
    FOR_TEAM(block, count) {
      auto beside = [&](int distance) {
        i64 other = wrap(block + distance, count << frame.all.real);
        return sums[lesser(other, 2 * count - 1 - other)];
      };
      double own = sums[block], needed = 0;
      if (own < prominence / 2 * greater(lesser(beside(-4), beside(-8)), lesser(beside(4), beside(8))) || own <= least * least) continue;
      // What rises towards 0 is a trend, or noise.
      if (block < NEAREST_SIDE || (!frame.all.real && block >= count - NEAREST_SIDE) || 2 * own < greater(beside(-1), beside(1))) continue;
      Summit found = {own, (double)block};
      FOR_FEW(side, 2) {
        int blocks = FARTHEST_SIDE - NEAREST_SIDE + 1;
        auto level = [&](int at) { return beside((NEAREST_SIDE + at) * (2 * side - 1)); };
        double median = median_of(blocks, level), sum = 0;
        FOR_FEW(at, blocks) sum += level(at);
        needed = greater(needed, lesser(odds * median, OVER_THE_MEAN * sum / blocks)), (side ? found.floor : found.nearby) = median;
      }
      // So few blocks may all be low by chance.
      u32 logs = 0;
      if (own > needed) FOR_FEW(at, 2 * FAR_BLOCKS) logs += log_bits(beside((NEAREST_SIDE + at / 2) * (at % 2 * 2 - 1)));
      if (own > greater(needed, odds / 2 * frame.rules.hann_noise * level_of(frame, logs, 2 * FAR_BLOCKS))) if (i64 at = team_count(&frame.state().listed); at < room) list[at] = found;
    }
    frame.team.sync();
    i64 listed = lesser(frame.state().listed, room);
    sort_summits(frame, list, listed, list + room);
    ALONE(frame.team) FOR_FEW(at, (int)listed) {
      const Summit& found = list[room + at];
      add_wide_peak(frame, (i64)found.cell, width, found.height, {found.floor, found.nearby}, as_lines);
    }
  }
}

// The tallest plain bins that the window hides become lines, each as wide as its peak is at half of its height.
ROUTINE void add_fast_decays(const Frame& frame) {
  double tallest = 0;
  FOR_TEAM(block, frame.rules.blocks) tallest = greater(tallest, (double)blocks_of(frame)[block].sum);
  double lowest = greater(HIDDEN_SHARE * frame.team.max(tallest), frame.state().least * frame.state().least);
  Summit* list = frame.table<Summit>(frame.bench.summits_at);
  i64 room = 2 * frame.tables.line_room;
  ALONE(frame.team) frame.state().listed = 0;
  FOR_TEAM(block, frame.rules.blocks) {
    if (blocks_of(frame)[block].sum <= greater(lowest, frame.rules.odds * blocks_of(frame)[block].level)) continue;
    ROLLED for (i64 bin = block * frame.rules.block_bins, end = end_of_block(frame, block); bin < end; ++bin) {
      i64 cell = frame.cell_of_bin(bin);
      double height = frame.plain(cell), level = level_around(frame, bin);
      bool is_top = height > greater(frame.rules.odds * level, lowest / BLOCK_BINS) && frame.hann(cell) < HIDDEN_SHARE * height;
      FOR_AXES(axis) FOR_FEW(side, 2) if (is_top) {
        Ray ray = frame.ray(axis, cell);
        is_top = frame.plain(ray.cell(ray.at + 2 * side - 1)) <= height;
      }
      if (is_top) if (i64 at = team_count(&frame.state().listed); at < room) list[at] = {height, (double)cell, level};
    }
  }
  frame.team.sync();
  i64 listed = lesser(frame.state().listed, room);
  sort_summits(frame, list, listed, list + room);
  ALONE(frame.team) FOR_FEW(at, (int)listed) {
    const Summit& top = list[room + at];
    if (!frame.has_room() || top.height < HIDDEN_SHARE * list[room].height) break;
    int own = frame.add_line(FREE_LINE, (i64)top.cell);
    bool is_free = true;
    FOR_AXES(axis) FOR_FEW(side, 2) {
      Ray ray = frame.ray(axis, (i64)top.cell);
      i64 reach = 1;
      ROLLED while (4 * reach < ray.length && 2 * frame.plain(ray.cell(ray.at + reach * (2 * side - 1))) > top.height) reach += 1 + reach / 4;
      frame.pole(own)[axis].im += ((double)reach - 0.5) / 2, is_free &= 4 * reach < ray.length || ray.length < BLOCK_BINS;
    }
    FOR_FEW(which, own) {
      bool is_wide = frame.line(which).state > RAMP_LINE ? frame.line(which).reach : frame.line(which).state == FREE_LINE;
      is_free &= !is_wide || frame.distance(frame.pole(own), frame.pole(which), true) > LINE_REACH;
    }
    frame.line(own).reach = 1, frame.line(own).noise = top.floor, frame.state().lines -= !is_free;
  }
}

// Mean powers, plain and under the window, of the bins from `first` on.
ROUTINE Complex mean_powers(const Frame& frame, const Ray& ray, i64 first, i64 count, int direction) {
  Complex sum = {0, 0};
  FOR_TEAM(at, count) {
    i64 cell = ray.cell(first + direction * at);
    sum = sum + Complex{frame.plain(cell), frame.hann(cell)};
  }
  return Complex{frame.team.sum(sum.re), frame.team.sum(sum.im)} * (1 / (double)count);
}

// How many bins a peak reaches on one side. It takes in any other unsteady line that no valley parts from it.
ROUTINE i64 reach_of(const Frame& frame, int own, int axis, int direction) {
  Ray ray = frame.ray(axis, frame.cell_near(frame.pole(own)));
  i64 limit = (ray.length - 1) / 2, seed_reach = frame.line(own).reach / 4;
  if (frame.axes() == 1) limit = direction < 0 ? ray.at - 1 : frame.all.bin_count - 1 - ray.at;
  if (frame.axes() == 1 && !frame.all.real && (direction < 0) == (2 * ray.at > ray.length)) limit = ray.length / 2;
  Complex height = {0, 0}, lowest = {LARGEST, LARGEST}, valleys = {0, 0};
  double background = frame.line(own).noise, total = 0, best = 0, marked = 0;
  i64 end = lesser(limit, (i64)1), horizon = 8 * greater(seed_reach, (i64)1);
  ROLLED for (i64 at = -greater(seed_reach, (i64)1), width = 1 - 2 * at; at <= lesser(limit, horizon); at += width, width = greater(at / 4, (i64)2)) {
    width = lesser(width, limit + 1 - at);
    Complex mean = mean_powers(frame, ray, ray.at + direction * at, width, direction) - Complex{background, background};
    if (at < 0) height = mean;
    else FOR_LINES(which) {
      const Line& other = frame.line(which);
      if (which == own || other.state != UNSTEADY_LINE) continue;
      i64 first = ray.cell(ray.at + direction * at), middle = ray.cell(ray.at + direction * (at + width / 2));
      if (distance_to(frame, which, first) > 0 && distance_to(frame, which, middle) > (double)width / 2 + 0.5) continue;
      Ray across = frame.ray(axis, frame.cell_near(frame.pole(which)));
      i64 other_reach = greater(other.reach / 4, (i64)1);
      Complex rival = mean_powers(frame, across, across.at - other_reach, 2 * other_reach + 1, 1);
      Complex lower = {lesser(height.re, rival.re - background), lesser(height.im, rival.im - background)};
      if (lowest.im * VALLEY_DEPTH < lower.im && lower.im > OVER_THE_NOISE / 2 * background) return lesser(end, (i64)valleys.im);
      if (lowest.re * VALLEY_DEPTH < lower.re && lower.re > OVER_THE_NOISE / 2 * background) return lesser(end, (i64)valleys.re);
      if (other.level > 0) return lesser(end, at - 1);
      ALONE(frame.team) frame.line(which).state = PART_OF_A_PEAK;
      end = at + width - 1, horizon = 4 * end, lowest = {LARGEST, LARGEST}, best = total;
    }
    if (at > 0 && mean.re < lowest.re) lowest.re = mean.re, valleys.re = (double)(at + width / 2);
    if (at > 0 && mean.im < lowest.im) lowest.im = mean.im, valleys.im = (double)(at + width / 2);
    total += (mean.re - (OVER_THE_BACKGROUND - 1) * background) * (double)width;
    if (total > best) best = total, end = at + width - 1;
    if (total > (1 + LEAST_GAIN) * marked) marked = total, horizon = greater(horizon, 4 * (at + width));
  }
  return end;
}

// Hann bins give it without bias, unless the window hides the peak. Of plain ones only the tallest should count.
// Towards an end of the spectrum lie its mirror image and any trend, so it is sought only halfway there.
ROUTINE double middle_of(const Frame& frame, int own, int axis) {
  Ray ray = frame.ray(axis, frame.cell_near(frame.pole(own)));
  Complex extent = frame.pole(own, PEAK_EXTENT)[axis], weights = {0, 0}, moments = {0, 0};
  double place = rint(frame.pole(own)[axis].re), noise = OVER_THE_NOISE * frame.line(own).noise, plain = 0;
  i64 half = frame.axes() > 1 ? ray.length : greater(lesser(ray.at, frame.all.bin_count - ray.at) / 2, (i64)2);
  i64 first = greater((i64)(extent.re - place), -half), last = lesser((i64)(extent.im - place), half);
  FOR_TEAM(step, last - first + 1) {
    i64 cell = ray.cell(ray.at + first + step);
    double power = greater(frame.plain(cell) - noise, 0.0);
    Complex weight = {power * power, greater(frame.hann(cell) - noise, 0.0)};
    plain += power, weights = weights + weight, moments = moments + weight * (double)(first + step);
  }
  double hann = frame.team.sum(weights.im);
  bool is_shown = hann > greater(HIDDEN_SHARE * HIDDEN_SHARE * frame.team.sum(plain), OVER_THE_NOISE * noise);
  return place + frame.team.sum(is_shown ? moments.im : moments.re) / (frame.team.sum(is_shown ? weights.im : weights.re) + TINY);
}

// The share of a steady line's power that its mirror image adds, in a real frame, where it lies on that or beside it.
ROUTINE double overlap_with_image(const Frame& frame, int own, Complex amplitude) {
  Complex shared = amplitude * amplitude * (1 / (power_of(amplitude) + TINY));
  FOR_AXES(axis) shared = shared * Response({2 * frame.pole(own)[axis].re, 0}, frame.length(axis)).at(0).value;
  return frame.all.real ? greater(shared.re, 0.0) : 0;
}

// Its level, and in place of an amplitude that is taken, that of the steady line which fits it best.
ROUTINE void weigh_peak(const Frame& frame, int own) {
  const Complex* extents = frame.pole(own, PEAK_EXTENT);
  i64 cells = 1;
  FOR_AXES(axis) cells *= (i64)(extents[axis].im - extents[axis].re) + 1;
  double power = 0, norm = 0;
  Complex steady = {0, 0};
  FOR_TEAM(number, cells) {
    i64 cell = 0, rest = number;
    Complex shown = {1, 0};
    bool is_pinned = true;  // and so all of this bin is another line's
    FOR_AXES(axis) {
      i64 width = (i64)(extents[axis].im - extents[axis].re) + 1, place = (i64)extents[axis].re + rest % width;
      bool is_near = fabs((double)place - frame.pole(own)[axis].re) <= NEARBY_BINS;
      shown = is_near ? shown * Response(frame.pole(own)[axis], frame.length(axis)).at((double)place).value : Complex{0, 0};
      cell += wrap(place, frame.length(axis)) * frame.all.pitches[axis], rest /= width;
      is_pinned &= (1 + frame.all.real) * place % frame.length(axis) == 0;
    }
    power += frame.plain(cell) - frame.line(own).noise, norm += power_of(shown);
    if (!is_pinned) steady = steady + frame.value(cell) * conjugate(shown);
  }
  power = frame.team.sum(power);
  steady = Complex{frame.team.sum(steady.re), frame.team.sum(steady.im)} * (1 / (frame.team.sum(norm) + TINY));
  double both = 1 + overlap_with_image(frame, own, steady);  // as the bins hold them
  ALONE(frame.team) frame.amplitude(own, PEAK_EXTENT) = steady * (1 / both), frame.line(own).level = sqrt(greater(power, power_of(steady))) / both;
}

// Gives each unsteady line, the strongest first, its extent and its level; or makes it part of another, or drops it.
ROUTINE void measure_peaks(const Frame& frame) {
  ALONE(frame.team) FOR_LINES(which) {
    Line& line = frame.line(which);
    if (line.state != UNSTEADY_LINE && line.state != PART_OF_A_PEAK) continue;
    bool is_new = line.state == UNSTEADY_LINE && line.level == 0 && !line.reach;
    bool is_low = frame.hann(frame.cell_near(frame.pole(which))) < UNSTEADY_OVER_A_LINE * frame.rules.odds * line.noise;
    line.state = is_new && is_low ? TRIED_LINE : UNSTEADY_LINE, line.level = 0;
    FOR_AXES(axis) frame.pole(which, PEAK_EXTENT)[axis].im = -LARGEST;
  }
  add_wide_peaks(frame, false);
  ROLLED for (;;) {
    int own = -1;
    FOR_LINES(which) {
      const Line& line = frame.line(which);
      if (line.state == UNSTEADY_LINE && line.level == 0 && (own < 0 || line.strength > frame.line(own).strength)) own = which;
    }
    if (own < 0) return;
    FOR_AXES(axis) FOR_FEW(side, 2) {
      double reach = (double)reach_of(frame, own, axis, 2 * side - 1), place = rint(frame.pole(own)[axis].re);
      ALONE(frame.team) (side ? frame.pole(own, PEAK_EXTENT)[axis].im = place + reach : frame.pole(own, PEAK_EXTENT)[axis].re = place - reach);
    }
    FOR_AXES(axis) {
      double middle = middle_of(frame, own, axis);
      ALONE(frame.team) frame.pole(own)[axis].re = middle;
    }
    weigh_peak(frame, own);
    ALONE(frame.team) {
      FOR_LINES(which) {
        Line& other = frame.line(which);
        if (other.state == UNSTEADY_LINE && other.level == 0 && distance_to(frame, own, frame.cell_near(frame.pole(which))) == 0) other.state = PART_OF_A_PEAK;
      }
      if (frame.line(own).level <= frame.state().least || frame.distance(frame.pole(own), frame.pole(0)) <= TREND_BINS) {
        frame.line(own).state = TRIED_LINE, frame.line(own).level = 0;
        FOR_AXES(axis) frame.pole(own, PEAK_EXTENT)[axis].im = -LARGEST;
      }
    }
  }
}

}  // namespace tones
