// Where to try new lines: at the summits of the Hann bins. They are taken at a low level, and tested after their fit.
#pragma once

#include "tones/floor.h"
#include "tones/response.h"

// Lines close together leave no floor between them. A run of this many summits, each this near to the last, is such a
// comb if each is as pure as one line is. Pure summits with this share of the tallest one's power are then tried.
#define COMB_TEETH 3
#define COMB_GAP 8
#define COMB_SHARE 0.01
// The share of a summit's power by which its two neighbours may differ from those of one line. Noise is as pure once
// in about twenty times.
#define IMPURITY 0.01
// Gaps give a line false peaks, so those under this many times their height wait for a later pass. The tallest never do.
#define OVER_FALSE_PEAKS 2
#define TALLEST_SHARE 0.95
// With `top`, lines under this share of the last that is listed would hardly move it.
#define BENEATH_THE_TOP 1e-3
// A place is tried again once the floor there has sunk by this factor.
#define SUNKEN_FLOOR 10

namespace tones {

struct Summit { double height, cell, floor, nearby; };

ROUTINE bool is_summit(const Frame& frame, i64 cell, double height) {
  FOR_AXES(axis) {
    Ray ray = frame.ray(axis, cell);
    if (frame.hann(ray.cell(ray.at + 1)) > height) return false;
    if (frame.hann(ray.cell(ray.at - 1)) > height) return false;
  }
  return true;
}

// How far from a summit its line lies.
ROUTINE double summit_offset(const Frame& frame, const Ray& ray) {
  auto size = [&](int step) { return sqrt((double)frame.hann(ray.cell(ray.at + step))); };
  return 2 * (size(1) - size(-1)) / (size(-1) + 2 * size(0) + size(1) + TINY);
}

ROUTINE bool is_pure(const Frame& frame, const Ray& ray) {
  double offset = summit_offset(frame, ray), misfit = 0;
  Complex own = hann_value(frame, ray.cell(ray.at), frame.axes());
  FOR_FEW(side, 2) {
    double towards = side ? offset : -offset;
    misfit += power_of(hann_value(frame, ray.cell(ray.at + 2 * side - 1), frame.axes()) + own * ((1 + towards) / (2 - towards)));
  }
  return misfit < IMPURITY * power_of(own);
}

// The axis of a comb that this summit is part of, or -1.
ROUTINE int comb_axis(const Frame& frame, i64 cell) {
  double lowest = COMB_SHARE * frame.hann(cell);
  FOR_AXES(axis) {
    int teeth = 0;
    FOR_FEW(side, 2) {
      Ray ray = frame.ray(axis, cell);
      if (ray.length < COMB_TEETH * COMB_GAP) break;
      ROLLED for (int gap = side; gap <= COMB_GAP && teeth < COMB_TEETH; ++gap) {
        Ray next = ray;
        next.at += side ? -gap : gap;
        double height = frame.hann(ray.cell(next.at));
        if (height < greater(lowest, (double)greater(frame.hann(ray.cell(next.at - 1)), frame.hann(ray.cell(next.at + 1))))) continue;
        if (!is_pure(frame, next)) break;
        ++teeth, ray = next, gap = 0;
      }
      if (!teeth) break;
    }
    if (teeth == COMB_TEETH) return axis;
  }
  return -1;
}

// How far a cell or its mirror image lies from a line, on the axis where that is greatest. Within a peak it is 0.
ROUTINE double distance_to(const Frame& frame, int which, i64 cell) {
  double nearest = LARGEST;
  FOR_FEW(is_mirrored, 1 + frame.all.real) {
    double most = 0;
    FOR_AXES(axis) {
      Complex pole = frame.pole(which)[axis], extent = frame.pole(which, PEAK_EXTENT)[axis];
      double apart = signed_place((double)frame.place_on(axis, cell) * (1 - 2 * is_mirrored) - pole.re, frame.length(axis));
      if (pole.re + apart < extent.re || pole.re + apart > extent.im) most = greater(most, fabs(apart) / greater(pole.im, 1.0));
    }
    nearest = lesser(nearest, most);
  }
  return nearest;
}

// The tallest Hann bin that is sought, and that no line speaks for. A free one does so only for the noise around it,
// as far as the shoulder of a summit that was too near to be tried.
ROUTINE Summit tallest_bin(const Frame& frame) {
  auto is_claimed = [&](i64 cell, double height) {
    if (frame.all.are_refreshed && fabs(signed_place((double)cell, frame.all.size)) > frame.rules.sought + 0.5) return true;
    FOR_LINES(which) {
      const Line& line = frame.line(which);
      bool is_free = line.state == FREE_LINE, speaks = is_free ? height < frame.rules.gate * frame.rules.hann_noise * line.noise : line.level > 0;
      if (speaks && distance_to(frame, which, cell) < LINE_REACH + (is_free ? 1.5 : line.state == TRIED_LINE ? 0 : -1)) return true;
    }
    return false;
  };
  float tallest = 0;
  i64 best = 0, first = 0;
  auto look_in = [&](i64 block) {
    const float* powers = frame.hann_powers() + block * frame.rules.block_bins;
    int count = (int)(end_of_block(frame, block) - block * frame.rules.block_bins);
    ROLLED for (u32 own = float_bits(blocks_of(frame)[block].top), next = 0; own > float_bits(tallest); own = next, next = 0) {
      int at = count;
      ROLLED for (int other = 0; other < count; ++other) at = lesser(at, float_bits(powers[other]) == own ? other : count);
      i64 bin = block * frame.rules.block_bins + at;
      if (!is_claimed(frame.cell_of_bin(bin), bits_float(own))) tallest = bits_float(own), best = bin;
      else ROLLED for (int other = 0; other < count; ++other) next = greater(next, float_bits(powers[other]) < own ? float_bits(powers[other]) : 0);
    }
  };
  // Most often the tallest block has it, and the others need no look.
  FOR_TEAM(block, frame.rules.blocks) if (blocks_of(frame)[block].top > blocks_of(frame)[first].top) first = block;
  look_in(first);
  FOR_TEAM(block, frame.rules.blocks) {
    if (blocks_of(frame)[block].top > tallest && block != first) look_in(block);
  }
  double height = frame.team.max(tallest), last = (double)frame.all.bin_count;
  return {height, (double)frame.cell_of_bin((i64)(last - frame.team.max(tallest == height ? last - (double)best : 0)))};
}

// Where one line would explain the most of `count` plain bins from `first` on, in steps of a quarter bin.
template <class Value, class IsFree>
DEVICE double best_place(double first, int count, double from, double to, Value value, IsFree is_free) {
  double best = (from + to) / 2, tallest = 0;
  ROLLED for (double place = floor(from) + 0.125; place < to; place += 0.25) {
    Complex sum = {0, 0};
    FOR_FEW(at, count) sum = sum + value(at) * (1 / (place - first - at));
    double height = power_of(sum) * (fabs(place - rint(place)) < 0.25 ? 0.146 : 0.854);  // sin(pi place)^2
    if (place >= from && height > tallest && is_free(place)) best = place, tallest = height;
  }
  return best;
}

// By one thread. It adds none where a line is, or was tried.
ROUTINE void add_line_at(const Frame& frame, const Summit& summit, int earlier_lines) {
  i64 cell = (i64)summit.cell;
  int own = frame.add_line(FREE_LINE, cell);
  Complex *pole = frame.pole(own), amplitude = hann_value(frame, cell, frame.axes());
  FOR_AXES(axis) {
    Ray ray = frame.ray(axis, cell);
    double offset = summit_offset(frame, ray) + 1e-9;
    Complex turn = phasor(-offset / 2);
    pole[axis].re += offset, amplitude = amplitude * turn * (-TWO_PI / 2 * offset * (1 - offset * offset) / turn.im);
    if (frame.all.gap_reach) {  // a gap under the window splits a Hann peak in two
      auto value = [&](int at) { return frame.value(ray.cell(ray.at - NEARBY_BINS + at)); };
      double at = (double)ray.at;
      pole[axis].re = best_place(at - NEARBY_BINS, 2 * NEARBY_BINS + 1, at - LINE_REACH, at + LINE_REACH, value, [](double) { return true; });
      amplitude = {0, 0};
    }
  }
  bool is_free = true;
  FOR_FEW(which, own) {
    Line& other = frame.line(which);
    double apart = frame.distance(pole, frame.pole(which), true);
    if (other.state == PINNED_LINE && apart < RESOLUTION) {  // there it could not move
      double& place = pole[frame.axes() - 1].re;
      double pin = place - signed_place(place - frame.pole(which)[frame.axes() - 1].re, frame.width());
      place = pin + copysign(RESOLUTION, frame.all.real ? -pin + 0.5 : place - pin), amplitude = {0, 0};
    }
    if (other.state == TRIED_LINE) is_free &= apart > 2 * RESOLUTION || other.noise > SUNKEN_FLOOR * summit.floor;
    else if (other.state >= UNSTEADY_LINE) is_free &= distance_to(frame, which, cell) > LINE_REACH;
    else if (other.state == FREE_LINE) is_free &= apart > (which < earlier_lines || frame.all.gap_reach ? LINE_REACH : 2 * RESOLUTION);
  }
  frame.amplitude(own) = amplitude;
  frame.line(own).noise = summit.floor, frame.line(own).nearby = summit.nearby;
  frame.state().lines -= !is_free;
}

// The strength of the free line that has this many stronger ones, or 0.
ROUTINE double strength_at_rank(const Frame& frame, i64 rank) {
  double strength = 0;
  FOR_LINES(which) if (frame.line(which).state == FREE_LINE) {
    i64 as_strong = 0;
    FOR_LINES(other) as_strong += frame.line(other).state == FREE_LINE && frame.line(other).strength >= frame.line(which).strength;
    if (as_strong > rank) strength = greater(strength, frame.line(which).strength);
  }
  return strength;
}

// Lists those above `lowest` in any order, as far as there is room, and counts them all.
ROUTINE i64 list_summits(const Frame& frame, double lowest, int comb, double comb_level, Summit* list, i64 room) {
  const LineRules& rules = frame.rules;
  const BinBlock* blocks = blocks_of(frame);
  double wanted = rules.wanted * frame.state().unit * rules.hann_response;
  ALONE(frame.team) frame.state().listed = 0;
  FOR_TEAM(block, rules.blocks) {
    double level = lesser(blocks[block].level, lesser(blocks[wrap(block - 1, rules.blocks)].level, blocks[wrap(block + 1, rules.blocks)].level));
    double needed = rules.hann_noise * (wanted > 0 ? rules.lowest_gate * lesser(level, frame.state().quiet) : rules.gate * level);
    needed = greater(lowest, lesser(needed, comb_level));
    if (blocks[block].top <= needed) continue;
    ROLLED for (i64 bin = block * rules.block_bins, end = end_of_block(frame, block); bin < end; ++bin) {
      double height = frame.hann_powers()[bin];
      if (height <= needed) continue;
      bool is_inside = frame.axes() == 1 && bin > 0 && bin + 1 < frame.all.bin_count;
      if (is_inside && greater(frame.hann_powers()[bin - 1], frame.hann_powers()[bin + 1]) > height) continue;
      i64 cell = frame.cell_of_bin(bin);
      if (!is_inside && !is_summit(frame, cell, height)) continue;
      Noise noise = noise_at(frame, cell);
      if (frame.all.are_refreshed && fabs(signed_place((double)cell, frame.all.size)) > rules.sought + 0.5) continue;
      double needed_here = rules.gate * rules.hann_noise * noise.nearby, deviation = sqrt(rules.hann_noise * noise.floor);
      // What is not tried sets the threshold, which is to be under what is wanted if the noise allows.
      double allowed = wanted - rules.hidden_by_noise * deviation;
      if (allowed > 0) needed_here = lesser(needed_here, allowed * allowed);
      bool is_tooth = height > comb_level && (comb < 0 || is_pure(frame, frame.ray(comb, cell)));
      if (!is_tooth && height <= needed_here) continue;
      i64 at = team_count(&frame.state().listed);
      if (at < room) list[at] = {height, (double)cell, noise.floor, is_tooth ? 0 : noise.nearby};
    }
  }
  frame.team.sync();
  return frame.state().listed;
}

// The tallest first.
ROUTINE void sort_summits(const Frame& frame, const Summit* list, i64 count, Summit* sorted) {
  FOR_TEAM(own, count) {
    i64 rank = 0;
    ROLLED for (i64 other = 0; other < count; ++other)
      rank += list[other].height > list[own].height || (list[other].height == list[own].height && list[other].cell < list[own].cell);
    sorted[rank] = list[own];
  }
  frame.team.sync();
}

// Adds lines, the tallest first. If `clear_ones_first` and some stand clear of the noise, it adds just those, and says so.
ROUTINE bool add_narrow_lines(const Frame& frame, const Summit& tallest, bool clear_ones_first) {
  FrameState& state = frame.state();
  i64 room = 2 * frame.tables.line_room, count;
  Summit *list = frame.table<Summit>(frame.bench.summits_at), *sorted = list + room;
  double lowest = greater(state.least, frame.rules.top ? BENEATH_THE_TOP * sqrt(strength_at_rank(frame, frame.rules.top - 1)) : 0) * frame.rules.hann_response;
  double false_peaks = lesser(OVER_FALSE_PEAKS * frame.all.gap_leakage, TALLEST_SHARE);
  lowest = greater(lowest * lowest, false_peaks * false_peaks * tallest.height);
  int comb = tallest.height > lowest ? comb_axis(frame, (i64)tallest.cell) : -1;
  // Gaps give a line skirts that raise the floor, so the tallest is tried in any case.
  bool tries_tallest = frame.all.gap_reach && tallest.height > frame.rules.odds * state.quiet;
  double comb_level = comb >= 0 ? COMB_SHARE * tallest.height : tries_tallest ? TALLEST_SHARE * tallest.height : LARGEST;
  ROLLED for (bool is_complete = false; !is_complete;) {
    count = list_summits(frame, lowest, comb, comb_level, list, room);
    is_complete = count <= room, count = lesser(count, room);
    sort_summits(frame, list, count, sorted);
    if (is_complete) break;
    double higher = sorted[room * 3 / 4].height * (1 - 1e-9);
    is_complete = higher <= lowest, lowest = higher;
  }
  auto is_clear = [&](const Summit& summit) { return summit.height > frame.rules.odds * frame.rules.hann_noise * summit.nearby; };
  bool only_clear = false;
  if (clear_ones_first) FOR_FEW(at, (int)count) only_clear |= is_clear(sorted[at]);
  ALONE(frame.team) {
    int earlier_lines = frame.line_count();
    FOR_FEW(at, (int)count) {
      if (only_clear && !is_clear(sorted[at])) continue;
      if (frame.has_room()) add_line_at(frame, sorted[at], earlier_lines);
      else if (is_clear(sorted[at])) state.cutoff = greater(state.cutoff, sqrt(sorted[at].height));
    }
  }
  return only_clear;
}

}  // namespace tones
