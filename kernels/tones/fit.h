// Neighbouring lines, fitted together by least squares on the plain bins around them.
//
// In white noise that is the most likely fit. Only where something leaks in does a polynomial take that up.
#pragma once

#include "tones/patch.h"

// A cluster has up to this many lines, and may hide this many more.
#define MOST_MEMBERS 8
#define MOST_HIDDEN 4
// Steady lines this close together add up to any slowly changing one. So they stand in for the nearest unsteady peaks.
#define ENVELOPE_SPACING 0.4
#define MOST_ENVELOPES 2
// In bins and half widths: the longest step, and the half width of a line that grows by 10^8.
#define LONGEST_STEP 0.4
#define MOST_GROWTH 3
#define MOST_STEPS 12
// A step has gained much if it leaves under this share of the least misfit so far.
#define LEAST_PROGRESS 0.75
// A line's own bins lie this near.
#define CORE_BINS 1.5

namespace tones {

enum PatchRow { DATA_ROW, MISFIT_ROW, FIRST_COLUMN };

// Its columns are the parts of the envelopes' amplitudes and of the members', then the members' places, and their widths.
struct Cluster {
  const Frame& frame;
  Patch patch;
  int room, members, envelopes;
  bool is_leaky;
  double noise, energy;

  MEMBER int* member_list() const { return frame.table<int>(frame.bench.members_at); }
  MEMBER int member(int number) const { return member_list()[MOST_ENVELOPES + number]; }
  MEMBER Normal normal() const { return {patch, FIRST_COLUMN, room}; }
  MEMBER double* column(int unknown) const { return patch.row(FIRST_COLUMN + unknown); }

  MEMBER int lines_in_envelope() const { return frame.axes() == 1 ? 5 : 1 + 2 * frame.axes(); }
  MEMBER int amplitude_of(int number) const { return 2 * (envelopes * lines_in_envelope() + number); }
  MEMBER int place_of(int number, int axis) const { return amplitude_of(members) + number * frame.axes() + axis; }
  MEMBER int width_of(int number, int axis) const { return place_of(members + number, axis); }
  MEMBER int unknowns() const { return frame.all.decay ? width_of(members, 0) : place_of(members, 0); }

  // The columns for a line's amplitude. Those of an envelope lie ever further out, on each axis in turn. A member also
  // gets its slopes, and its image's, in the places of its other columns.
  METHOD void lay_line(int which, int first_column, int in_envelope, int number) const {
    int ring = (in_envelope - 1) / frame.axes();
    double shift = in_envelope ? ENVELOPE_SPACING * (ring / 2 + 1) * (1 - ring % 2 * 2) : 0;
    FOR_FEW(is_mirrored, 1 + patch.has_images) {
      Wave wave = wave_of(frame, which, AS_FITTED, is_mirrored);
      patch.respond(wave, (in_envelope - 1) % frame.axes(), shift);
      bool moves = number >= 0 && frame.line(which).state == FREE_LINE;
      FOR_FEW(part, 2 + moves * frame.axes()) {
        int axis = part - 2, unknown = axis < 0 ? first_column + part : is_mirrored ? width_of(number, axis) : place_of(number, axis);
        patch.add_wave(column(unknown), part == 1 ? Complex{0, wave.sign} : Complex{1, 0}, axis);
      }
    }
  }

  // own = from + sign * the columns from `first` up to `end`, times their weights.
  METHOD void combine(double* own, const double* from, int first, int end, double sign) const {
    FOR_TEAM(at, 2 * patch.cells) own[at] = from[at];
    ROLLED for (int unknown = first; unknown < end; ++unknown) {
      double weight = sign * normal().weights()[unknown];
      const double* other = column(unknown);
      INDEPENDENT FOR_TEAM(at, 2 * patch.cells) own[at] += weight * other[at];
    }
    frame.team.sync();
  }

  // A column for a pole has the norm that an amplitude of 1 would give it, and counts in half widths.
  MEMBER double step_unit(int number, int axis) const { return 1 + fabs(frame.pole(member(number))[axis].im); }

  METHOD void turn_slopes_into_columns() const {
    FOR_FEW(number, members) FOR_AXES(axis) {
      Complex amplitude = frame.amplitude(member(number));
      Complex phase = amplitude * (step_unit(number, axis) / sqrt(power_of(amplitude) + TINY));
      double *place = column(place_of(number, axis)), *width = column(width_of(number, axis));
      INDEPENDENT FOR_TEAM(cell, patch.cells) {
        Complex own = patch.get(place, cell) * phase, image = patch.get(width, cell) * conjugate(phase);
        patch.set(place, cell, own - image), patch.set(width, cell, (own + image) * Complex{0, 1});
      }
    }
    frame.team.sync();
  }

  MEMBER Complex move_of(int number, int axis) const {
    const double* weights = normal().weights();
    Complex move = {weights[place_of(number, axis)], frame.all.decay ? weights[width_of(number, axis)] : 0};
    return move * (1 / sqrt(power_of(frame.amplitude(member(number))) + TINY));
  }

  MEMBER Complex weight_of(int number) const {
    return {normal().weights()[amplitude_of(number)], normal().weights()[amplitude_of(number) + 1]};
  }

  // Gauss-Newton steps, until more than `patience` of them have gained little. At first the data may lack the members.
  METHOD void fit(int patience, bool lacks_members) {
    double *data = patch.row(DATA_ROW), *misfit = patch.row(MISFIT_ROW), before = LARGEST;
    int linear = amplitude_of(members), columns = width_of(members, 0), stand_ins = envelopes * lines_in_envelope();
    ROLLED for (int step = 0;; ++step) {
      patch.clear(FIRST_COLUMN, columns);
      FOR_FEW(line, stand_ins + members) {
        int number = line - stand_ins, which = number < 0 ? member_list()[line / lines_in_envelope()] : member(number);
        lay_line(which, 2 * line, number < 0 ? line % lines_in_envelope() : 0, number);
      }
      if (is_leaky) patch.flatten(FIRST_COLUMN, columns);
      if (lacks_members && !step) {
        ALONE(frame.team) FOR_FEW(number, members) *(Complex*)(normal().weights() + amplitude_of(number)) = frame.amplitude(member(number));
        combine(data, data, amplitude_of(0), linear, 1);
      }
      normal().project(data, 0, linear), normal().solve(linear);
      ALONE(frame.team) FOR_FEW(number, members) frame.amplitude(member(number)) = weight_of(number);
      combine(misfit, data, 0, linear, -1);
      energy = patch.energy(misfit);
      turn_slopes_into_columns();
      normal().project(misfit, linear, unknowns()), normal().solve(unknowns());
      double longest = 0, curvature = 0;
      FOR_FEW(number, members) FOR_AXES(axis) {
        double squared = power_of(move_of(number, axis));
        longest = greater(longest, squared);
        curvature = greater(curvature, squared * squared * power_of(frame.amplitude(member(number))));
      }
      // The step is linear but for about 2 pi^2 move^2 times the amplitude, which is then well within the noise.
      bool is_last = 400 * curvature < 0.1 * lesser(noise, energy / patch.cells) + frame.state().finest * frame.state().finest * 1e-4;
      patience -= !(energy < LEAST_PROGRESS * before), before = lesser(before, energy);
      if (!is_last && (step == MOST_STEPS || patience < 0)) return;
      if (is_last) combine(misfit, misfit, 0, unknowns(), -1), energy = patch.energy(misfit);
      ALONE(frame.team) FOR_FEW(number, members) {
        FOR_AXES(axis) {
          Complex& pole = frame.pole(member(number))[axis];
          pole = pole + move_of(number, axis) * (step_unit(number, axis) * LONGEST_STEP / greater(sqrt(longest), LONGEST_STEP));
          pole.im = greater(pole.im, (double)-MOST_GROWTH);
        }
        if (is_last) frame.amplitude(member(number)) = frame.amplitude(member(number)) + weight_of(number);
      }
      if (is_last) return;
    }
  }

  // Gaps make the noise in neighbouring bins alike, so variances are this many times what they seem.
  MEMBER double noise_gain() const {
    double sum = 0;
    FOR_FEW(tap, 2 * (int)frame.all.gap_reach + 1) sum += power_of(frame.all.gap_taps[tap]);
    return sum;
  }

  // By one thread. A line may be beyond doubt, and its size at the first sample still unsure: then `hold_decays`.
  METHOD double strength(int number, bool hold_decays) const {
    Complex amplitude = frame.amplitude(member(number));
    double power = power_of(amplitude);
    double variance = normal().variance(amplitude_of(number), amplitude * (1 / sqrt(power + TINY)), hold_decays ? width_of(0, 0) : unknowns());
    bool is_twice_in = patch.has_images && patch.is_near(wave_of(frame, member(number), AS_FITTED, true), 0);
    return power / (noise_gain() * variance * (1 + is_twice_in) + TINY);
  }

  // The misfit's mean power in a line's own bins, and in those beyond its reach. A window keeps out the neighbours' from the
  // former, but would hide a fast decay's.
  METHOD Complex misfits_of(int which) const {
    const double* misfit = patch.row(MISFIT_ROW);
    bool is_windowed = frame.axes() == 1 && frame.half_width(which) <= 1;
    Complex sums = {0, 0}, counts = {0, 0};
    FOR_TEAM(cell, patch.cells) {
      double distance = patch.distance(cell, frame.pole(which));
      Complex value = patch.get(misfit, cell);
      if (distance > LINE_REACH) sums.im += power_of(value), ++counts.im;
      if (distance > CORE_BINS) continue;
      if (is_windowed) value = value - (patch.get(misfit, (int)wrap(cell - 1, patch.cells)) + patch.get(misfit, (int)wrap(cell + 1, patch.cells))) * 0.5;
      sums.re += power_of(value) / (is_windowed ? HANN_NOISE : 1), ++counts.re;
    }
    FrameTeam& team = frame.team;
    return {team.sum(sums.re) / greater(team.sum(counts.re), 1.0), team.sum(sums.im) / greater(team.sum(counts.im), 1.0)};
  }

  METHOD void describe() const {
    FOR_FEW(number, members) {
      int which = member(number);
      Complex misfits = misfits_of(which);
      ALONE(frame.team) {
        Line& line = frame.line(which);
        if (frame.rules.task != JUDGE_LINES) line.strength = strength(number, true);
        line.core = misfits.re, line.flank = misfits.im;
        line.leftover = energy / patch.cells, line.decay_strength = 0;
        if (frame.all.decay) FOR_AXES(axis) {
          double width = frame.pole(which)[axis].im / step_unit(number, axis);
          double variance = noise_gain() * normal().variance(width_of(number, axis), {1, 0}, unknowns());
          line.decay_strength = greater(line.decay_strength, width * width * power_of(frame.amplitude(which)) / variance);
        }
      }
    }
  }
};

}  // namespace tones
