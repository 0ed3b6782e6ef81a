// The search of whole frames: take the peaks, fit them, take them out of the bins, and look again.
#pragma once

#include "tones/subtract.h"
#include "tones/verdict.h"

// After the first of these numbers of passes no line is added, and after the second the search ends as it stands.
#define PATIENT_PASSES 6
#define MOST_FINDING_PASSES 24
#define MOST_PASSES 32
// A line has settled once it moves by under this many times the noise's power, and all have once a pass changes the
// power by under this share.
#define SETTLED_CHANGE 16
#define SETTLED_SHARE 0.1
// In fewer samples only an offset is pinned: more would explain anything.
#define FEWEST_FOR_A_TREND 4
// The quiet level is the lower quartile of up to this many blocks.
#define QUIET_PROBES 24
// No fit is finer than this share of the RMS.
#define FINEST_FIT 1e-11

// The Hann bins of the first frame, cut down to the tallest of each `outline_step`, if that is not 0.
ARGUMENTS(Outlining) {
  double* outline;
  i64 outline_step;
};

namespace tones {

// Its unit makes the largest bin about 1, so that no power overflows. Returns whether there is anything to search.
template <class Real> ROUTINE bool start(const Frame& frame) {
  double largest = largest_part<Real>(frame), size = (double)frame.all.size;
  ALONE(frame.team) {
    FrameState& state = frame.state() = {largest > LARGEST ? NONFINITE_FRAME : largest > 0 ? FINDING_LINES : FINISHED_FRAME};
    state.unit = lesser(size / greater(largest, TINY), sizeof(Real) == 4 ? 1e37 * size : 1e307);
    state.bin_unit = state.unit / size;
    ROLLED for (i64 corner = 0; corner < (frame.all.real && frame.all.size >= FEWEST_FOR_A_TREND ? (i64)1 << frame.axes() : 1); ++corner) {
      i64 cell = 0, is_own_image = 1;
      FOR_AXES(axis) if (corner >> axis & 1) cell += frame.length(axis) / 2 * frame.all.pitches[axis], is_own_image &= ~frame.length(axis);
      if (is_own_image) frame.add_line(PINNED_LINE, cell);
    }
    if (frame.axes() == 1 && frame.all.size >= FEWEST_FOR_A_TREND) frame.add_line(RAMP_LINE, 0);
    state.pinned = state.lines;
  }
  return frame.state().phase == FINDING_LINES;
}

// Notes the floor at each line, and which are to be fitted.
ROUTINE void measure_noise(const Frame& frame) {
  FrameState& state = frame.state();
  i64 step = 1 + frame.rules.blocks / QUIET_PROBES, probes = frame.rules.blocks / step;
  double quiet = 0;
  FOR_TEAM(probe, probes) {
    const BinBlock* blocks = blocks_of(frame);
    int below = 0;
    ROLLED for (i64 other = 0; other < probes; ++other) below += blocks[other * step].level < blocks[probe * step].level;
    if (below <= probes / 4) quiet = greater(quiet, (double)blocks[probe * step].level);
  }
  quiet = frame.team.max(quiet);
  ALONE(frame.team) {
    if (state.least == 0) {
      if (!frame.all.are_refreshed) {
        state.power = state.left;
        FOR_FEW(which, (int)state.pinned) state.power += power_of(whole_of_pin(frame, which)) - power_of(rest_of_pin(frame, which));
      }
      state.finest = greater(frame.rules.rounding, FINEST_FIT) * sqrt(state.power);
      state.least = greater(state.finest, frame.rules.smallest * state.unit);
    }
    state.quiet = greater(quiet, state.finest * state.finest / frame.rules.odds);
  }
  FOR_TEAM(which, frame.line_count()) {
    Line& line = frame.line(which);
    i64 cell = frame.cell_near(frame.pole(which));
    if (line.state == FREE_LINE || (line.state == UNSTEADY_LINE && line.level == 0 && !line.reach)) {
      Noise noise = noise_at(frame, cell);
      line.noise = noise.floor, line.nearby = noise.nearby;
    } else if (line.state <= RAMP_LINE) line.noise = line.state == PINNED_LINE && which ? state.quiet : greater(state.quiet, level_around(frame, 0));
  }
  frame.team.sync();
}

// By one thread. A pinned line has its own bin already, so it is fitted only beside a free one, or if a trend shows.
DEVICE void call_lines_to_fit(const Frame& frame) {
  bool shows_a_trend = frame.axes() == 1 && !frame.all.are_refreshed && frame.plain(wrap(1, frame.all.size)) > OVER_THE_NOISE * frame.line(0).noise;
  FOR_LINES(which) frame.line(which).is_waiting = frame.is_fitted(which) && shows_a_trend && frame.pole(which)->re == 0;
  FOR_LINES(which) if (frame.line(which).state == FREE_LINE) {
    frame.line(which).is_waiting = true;
    call_neighbours(frame, which, (int)frame.state().pinned);
  }
}

// By one thread, after a fit: whether the lines need another pass before they are judged.
ROUTINE bool are_moving(const Frame& frame, int earlier_lines) {
  const FrameState& state = frame.state();
  bool has_stalled = state.passes >= PATIENT_PASSES && fabs(state.left - state.earlier_left) < SETTLED_SHARE * state.earlier_left, moves = false;
  // A first fit mends mostly what the window does not show, and on several axes that is much more.
  double changes = 0, unseen = greater(frame.axes() * frame.rules.hann_noise / HANN_NOISE, 1.0);
  FOR_LINES(which) {
    const Line& line = frame.line(which);
    if (which >= earlier_lines) moves |= line.state == FREE_LINE;
    else if (line.state > RAMP_LINE) moves |= power_of(frame.amplitude(which, AS_TAKEN)) > 0;
    else if (line.state != PINNED_LINE && is_stale(frame, which) && !has_stalled && change_of(frame, which) > line.core) {
      // The floor may be little else than this change.
      moves |= change_of(frame, which) > SETTLED_CHANGE * lesser(line.noise, 4 * line.leftover) * (line.fits == 1 ? unseen : 1);
      changes += change_of(frame, which);
    }
  }
  return (moves || changes > SETTLED_SHARE * state.left) && state.passes < MOST_FINDING_PASSES;
}

DEVICE bool is_lost_in_misfit(const Frame& frame, int which) {
  const Line& line = frame.line(which);
  return line.state == FREE_LINE && !line.was_parted && power_of(frame.amplitude(which)) < AT_THE_NOISE * line.leftover;
}

// By one thread. Returns whether there are any whose misfit may hide another. A line that is no more than that misfit
// would be in the way, so it goes, and its place may be tried again.
DEVICE bool call_lines_to_split(const Frame& frame) {
  bool has_any = false;
  FOR_LINES(which) {
    const Line& line = frame.line(which);
    if (line.state != FREE_LINE || line.was_split || line.leftover <= AT_THE_NOISE * line.noise || line.core <= line.noise) continue;
    if (is_lost_in_misfit(frame, which)) continue;
    call_neighbours(frame, which, frame.line_count()), has_any = true;
  }
  FOR_LINES(which) if (Line& line = frame.line(which); line.is_waiting && is_lost_in_misfit(frame, which))
    frame.retire(which, TRIED_LINE), line.is_waiting = false, line.noise = LARGEST;
  return has_any;
}

// All that follows from one look. Unless it finishes the frame, the bins must then be brought up to date.
ROUTINE void advance(const Frame& frame, const Patches& sizes) {
  FrameState& state = frame.state();
  int earlier_lines = frame.line_count();
  Summit tallest;
  bool may_split = false, has_split = false, is_measured = frame.rules.task == JUST_CONCLUDE;
  ROLLED for (int round = 0;; ++round) {
    // As a rule the last pass has left all as it was.
    if (round == 0 || (is_measured && (frame.line_count() > earlier_lines || state.lines > state.pinned + state.taken))) tallest = tallest_bin(frame);
    if (is_measured) break;
    if (round == 0 && state.passes < MOST_FINDING_PASSES && frame.rules.task == FIND_LINES) {
      if (frame.all.decay) add_wide_peaks(frame, true), add_fast_decays(frame);
      // Clear lines are known well enough to be taken out, and are then fitted with less in their way.
      if (add_narrow_lines(frame, tallest, state.passes == 0 && !frame.all.decay && !frame.all.gap_reach)) return;
    }
    if (round == 0) ALONE(frame.team) call_lines_to_fit(frame);
    has_split |= fit_waiting_lines(frame, sizes, may_split, state.quiet);
    double goes_on = 0;
    ALONE(frame.team) goes_on = drop_failed_lines(frame);
    if (frame.team.sum(goes_on) > 0) continue;
    ALONE(frame.team) goes_on = has_split || are_moving(frame, earlier_lines);
    if (frame.team.sum(goes_on) > 0 && state.passes < MOST_PASSES) return;
    ALONE(frame.team) goes_on = !may_split && call_lines_to_split(frame);
    if ((may_split = frame.team.sum(goes_on) > 0)) continue;
    ALONE(frame.team) goes_on = judge_lines(frame);
    if (frame.team.sum(goes_on) > 0 && state.passes < MOST_PASSES) return;
    measure_peaks(frame);
    ALONE(frame.team) goes_on = settle_overlaps(frame);
    if (frame.team.sum(goes_on) > 0 && state.passes < MOST_PASSES) return;
    is_measured = true;
  }
  ALONE(frame.team) {
    double least = greater(frame.rules.odds * frame.rules.hann_noise * state.quiet, state.least * state.least);
    FOR_FEW(block, (int)lesser(frame.rules.blocks, (i64)LOW_BINS / BLOCK_BINS)) state.has_low_peaks |= blocks_of(frame)[block].top > least;
    state.lowest_share = 2 * blocks_of(frame)[0].sum / (state.left + TINY);
    if (frame.all.are_refreshed && frame.rules.task != JUST_CONCLUDE) state.phase = JUDGED_FRAME;
    else conclude(frame, tallest);
  }
}

DEVICE void draw_outline(const Frame& frame, const Outlining& drawing) {
  i64 step = drawing.outline_step, count = frame.all.bin_count;
  FOR_TEAM(point, (count + step - 1) / step) {
    float tallest = 0;
    ROLLED for (i64 bin = point * step; bin < lesser((point + 1) * step, count); ++bin) tallest = greater(tallest, frame.hann_powers()[bin]);
    drawing.outline[point] = tallest;
  }
}

}  // namespace tones

// Rows are teams, each with a share of the frames. Frames that `are_refreshed` go on from where they were, for one pass.
TEAM_KERNEL(search_frames)(i64 rows, Meetings meetings, Frames all, LineRules rules, LineTables tables, Benches bench,
                           Subtraction how, Patches sizes, Outlining drawing) {
  using namespace tones;
  FrameTeam team = {{meetings}};
  FOR_ROWS(slot) ROLLED for (i64 number = all.frames * slot / rows; number < all.frames * (slot + 1) / rows; ++number) {
    Frame frame = {all, rules, tables, bench, team, number, slot};
    bool is_stale = !all.are_refreshed || frame.state().phase == UNSTARTED_FRAME;
    if (is_stale && !(all.single ? start<float>(frame) : start<double>(frame))) continue;
    ROLLED for (; frame.state().phase == FINDING_LINES; is_stale = true) {
      if (is_stale) all.single ? subtract<float>(frame, how) : subtract<double>(frame, how);
      if (is_stale && all.are_refreshed) break;
      all.single ? look<float>(frame) : look<double>(frame);
      if (drawing.outline_step && frame.state().least == 0) draw_outline(frame, drawing);
      measure_noise(frame);
      advance(frame, sizes);
      ALONE(team) ++frame.state().passes;
    }
  }
}

// Each frame has `places` in each array, and `axes_listed` numbers in a frequency. Its own axes are these `columns`.
ARGUMENTS(ToneArrays) {
  double* frequencies;
  double* decays;
  Complex* amplitudes;
  double* levels;
  u8* steady;
  i64* counts;
  double* threshold;
  double* residual;
  const i64* columns;
  const double* spacing;
  i64 places, axes_listed, halved_axis;
};

// Columns are frames. A real one's tones go to where the `halved_axis` has no negative frequency.
KERNEL(list_tones)(i64 rows, Frames all, LineTables tables, ToneArrays out) {
  using namespace tones;
  FOR_ROWS(row) FOR_COLUMNS(number, all.frames) {
    const FrameState& state = tables.states[number];
    out.counts[number] = state.listed, out.threshold[number] = state.threshold, out.residual[number] = state.residual;
    ROLLED for (i64 rank = 0, at = number * out.places; rank < out.places; ++rank, ++at) {
      out.amplitudes[at] = {0, 0}, out.levels[at] = 0, out.steady[at] = 0;
      FOR_FEW(axis, (int)out.axes_listed) {
        out.frequencies[at * out.axes_listed + axis] = rank < state.listed ? 0 : bits_double(0x7ff8ull << 48);
        out.decays[at * out.axes_listed + axis] = 0;
      }
    }
    if (state.listed) FOR_FEW(which, (int)state.lines) {
      const Line& line = tables.lines[which * tables.line_pitch + number];
      if (line.rank < 0) continue;
      const Complex* own = tables.line_rows + (which * tables.line_pitch + number) * LINE_ROWS * (1 + all.axes);
      i64 at = number * out.places + line.rank;
      double sign = all.real && signed_place(own[1 + out.halved_axis].re, all.lengths[out.halved_axis]) < 0 ? -1 : 1;
      bool decays = false;
      FOR_FEW(axis, (int)all.axes) {
        i64 column = out.columns[axis];
        double length = (double)all.lengths[axis], turns = sign * own[1 + axis].re / length;
        turns = all.real && axis == out.halved_axis ? fabs(turns - rint(turns)) : turns - floor(turns + 0.5);
        out.frequencies[at * out.axes_listed + column] = turns / out.spacing[column];
        out.decays[at * out.axes_listed + column] = TWO_PI * own[1 + axis].im / (length * out.spacing[column]);
        decays |= own[1 + axis].im != 0;
      }
      out.amplitudes[at] = Complex{own->re, sign * own->im} * (1 / state.unit);
      out.levels[at] = line.level / state.unit, out.steady[at] = line.state != UNSTEADY_LINE && !decays;
    }
  }
}
