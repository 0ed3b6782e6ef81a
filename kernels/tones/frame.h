// A frame, its lines, and the team that searches it.
//
// A line is amplitude * exp(2 pi i pole . n / lengths). A pole's real part is a place, in bins, and its imaginary part
// the half width that a decay gives the peak. A real frame has each line's mirror image too. The frame's bins are what
// its lines leave, scaled so that a line on a bin shows its amplitude.
#pragma once

#include "common/arithmetic.h"
#include "common/team.h"

// The noise in a Hann bin over that in a plain one, on one axis, with both scaled to show a tone's amplitude.
#define HANN_NOISE 1.5
// In bins: lines closer than the first count as one that is not steady, and a peak closer than the second to a line is
// that line's misfit.
#define RESOLUTION 0.6
#define LINE_REACH 2.5

// The bins are those of `rfftn` or `fftn`; a cell numbers them as the latter would. If they `are_refreshed`, the caller
// takes the lines out of them between launches. Gaps then spread each bin over `gap_reach` others on each side, by the
// `gap_taps`, and give a tone of 1 false peaks of up to `gap_leakage`. That caller has one frame, and may window it itself.
ARGUMENTS(Frames) {
  Strided* bins;
  const i64* lengths;
  const i64* pitches;
  const Complex* gap_taps;
  const float* given_powers;
  i64 frames, axes, size, bin_count, real, single, decay, are_refreshed, gap_reach, are_powers_given;
  double gap_leakage;
};

// A caller that refreshes the bins may propose the lines itself, with their strengths, or have the last word on them.
enum SearchTask { FIND_LINES, JUDGE_LINES, JUST_CONCLUDE };

// Noise alone gives no fitted line `odds` times the floor's power, and few Hann bins `gate` times theirs. A line must be
// larger than `smallest`, and than `rounding` times the RMS. One of size `wanted` must be found if the noise allows.
ARGUMENTS(LineRules) {
  const double* highest_places;
  double odds, gate, lowest_gate, sought, hann_noise, hann_response, hidden_by_noise, rounding, smallest, wanted;
  i64 top, task, patch_width, block_bins, blocks;
};

// The first three are fitted. A pinned line stays on a bin that is its own mirror image, as an offset does, and a ramp
// is a trend. An unsteady line only marks a peak, of which others may be parts; a tried one marks a place.
enum LineState { FREE_LINE, PINNED_LINE, RAMP_LINE, UNSTEADY_LINE, PART_OF_A_PEAK, TRIED_LINE };

// `strength` and `decay_strength` are the noise in a bin that would make its amplitude, or its decay, a standard error.
// `core` and `leftover` are the power of the misfit in its own bins, and in all those of its fit. `noise` is the floor at
// its place, and `nearby` the level of the nearest bins. `reach` is the width of the block in which a wide peak showed.
RECORD(Line) {
  i64 state, fits, was_split, was_parted, is_waiting, is_listed, rank, reach;
  double strength, decay_strength, core, flank, leftover, noise, nearby, level, power;
};

// Each line has these rows of an amplitude and a pole for each axis: itself; what the bins lack of it; and in place of
// the pole, the first and the last bin of an unsteady one's peak.
enum LineRow { AS_FITTED, AS_TAKEN, PEAK_EXTENT, LINE_ROWS };

enum FramePhase { UNSTARTED_FRAME, FINDING_LINES, JUDGED_FRAME, FINISHED_FRAME, NONFINITE_FRAME };

// Amplitudes are `unit` times those of the samples, and `bin_unit` times the stored bins. `power` and `left` are mean squares: of the frame, and of its bins
// now, which lack `taken` free lines. No line under `least` is sought, and under `finest` all is rounding. None above the
// `cutoff` was left out for want of room. `drifting` counts the listed tones that no line describes, and the flags are those of `Found` in found.py.
// A caller may know that slow noise adds at most `given_drift` to all the bins up to any place.
RECORD(FrameState) {
  i64 phase, passes, pinned, lines, taken, listed, drifting, is_crowded, is_peaked, is_noisy, has_low_peaks;
  double unit, bin_unit, power, given_left, given_drift, left, earlier_left, quiet, finest, least, cutoff, left_out, threshold, residual, lowest_share;
};

// Each frame has `line_room` lines. Most go unused, so the first of all frames come first, `line_pitch` before the second.
ARGUMENTS(LineTables) {
  FrameState* states;
  Line* lines;
  Complex* line_rows;
  i64 line_room, line_pitch;
};

// Each team has `bench_words` of the benches, in which its tables start at these offsets. The window goes over
// `slab_slices` across the first axis at a time.
ARGUMENTS(Benches) {
  double* benches;
  i64 bench_words, slab_slices, hann_at, blocks_at, spectra_at, summits_at, members_at, sides_at, digits_at, along_at, rows_at, normal_at;
};

namespace tones {

ROUTINE i64 wrap_far(i64 at, i64 length) { return (at % length + length) % length; }

DEVICE i64 wrap(i64 at, i64 length) {
  if (at < 0) at += length;
  return (u64)at < (u64)length ? at : wrap_far(at, length);
}

// The same place, as near to 0 as it can be.
DEVICE double signed_place(double place, double length, double inverse) { return place - length * rint(place * inverse); }
DEVICE double signed_place(double place, i64 length) {
  return 2 * fabs(place) <= (double)length ? place : place - (double)length * rint(place / (double)length);
}

// Of a few numbers.
template <class Value> DEVICE double median_of(int count, Value value) {
  double median = 0;
  FOR_FEW(own, count) {
    int below = 0;
    ROLLED for (int other = 0; other < count; ++other) below += value(other) < value(own);
    if (below <= count / 2) median = greater(median, (double)value(own));
  }
  return median;
}

// The cells along one axis, through a bin that lies `at` this place on it.
struct Ray {
  i64 origin, pitch, length, at;

  MEMBER i64 cell(i64 place) const { return origin + wrap(place, length) * pitch; }
};

// The search waits in so many places that these must not be copied into each.
struct FrameTeam {
  Team team;

  MEMBER i64 lane() const { return team.lane(); }
  SHORT_METHOD void sync() const { team.sync(); }
  SHORT_METHOD double sum(double own) { return team.sum(own); }
  SHORT_METHOD double max(double own) { return team.max(own); }
};

struct Frame {
  const Frames& all;
  const LineRules& rules;
  const LineTables& tables;
  const Benches& bench;
  FrameTeam& team;
  i64 number, slot;

  MEMBER int axes() const { return (int)all.axes; }
  MEMBER i64 length(int axis) const { return all.lengths[axis]; }
  // Of the last axis, and how many of its bins are stored.
  MEMBER i64 width() const { return length(axes() - 1); }
  MEMBER i64 stored() const { return all.real ? width() / 2 + 1 : width(); }

  MEMBER FrameState& state() const { return tables.states[number]; }
  MEMBER int line_count() const { return (int)state().lines; }
  MEMBER Line& line(int which) const { return tables.lines[which * tables.line_pitch + number]; }
  MEMBER bool is_fitted(int which) const { return line(which).state <= RAMP_LINE; }
  MEMBER Complex& amplitude(int which, int row = AS_FITTED) const {
    return tables.line_rows[((which * tables.line_pitch + number) * LINE_ROWS + row) * (1 + all.axes)];
  }
  MEMBER Complex* pole(int which, int row = AS_FITTED) const { return &amplitude(which, row) + 1; }

  template <class T> MEMBER T* table(i64 offset) const { return (T*)(bench.benches + slot * bench.bench_words + offset); }
  MEMBER char* bins() const { return all.bins + number * all.bin_count * (all.single ? 8 : 16); }
  MEMBER float* hann_powers() const { return table<float>(bench.hann_at); }

  SHORT_METHOD i64 place_on(int axis, i64 cell) const { return axes() == 1 ? cell : cell / all.pitches[axis] % length(axis); }
  MEMBER Ray ray(int axis, i64 cell) const {
    i64 at = place_on(axis, cell);
    return {cell - at * all.pitches[axis], all.pitches[axis], length(axis), at};
  }
  SHORT_METHOD i64 cell_near(const Complex* pole) const {
    i64 cell = 0;
    FOR_FEW(axis, axes()) cell += wrap((i64)rint(pole[axis].re), length(axis)) * all.pitches[axis];
    return cell;
  }
  SHORT_METHOD i64 cell_of_bin(i64 bin) const { return axes() == 1 ? bin : bin / stored() * width() + bin % stored(); }

  // Where a cell is stored; or the complement of where its mirror image is.
  MEMBER i64 bin_of(i64 cell) const {
    if (!all.real) return cell;
    if (axes() == 1) return cell < all.bin_count ? cell : ~(all.size - cell);
    return bin_on_several_axes(cell);
  }
  METHOD i64 bin_on_several_axes(i64 cell) const {
    bool is_mirrored = cell % width() >= stored();
    if (is_mirrored) {
      i64 image = 0;
      FOR_FEW(axis, axes()) image += wrap(-place_on(axis, cell), length(axis)) * all.pitches[axis];
      cell = image;
    }
    i64 bin = cell / width() * stored() + cell % width();
    return is_mirrored ? ~bin : bin;
  }

  SHORT_METHOD Complex value(i64 cell) const {
    i64 held = bin_of(cell), bin = held < 0 ? ~held : held;
    const Complex32* singles = (const Complex32*)bins();
    Complex own = all.single ? Complex{singles[bin].re, singles[bin].im} : ((const Complex*)bins())[bin];
    return (held < 0 ? conjugate(own) : own) * state().bin_unit;
  }
  MEMBER double plain(i64 cell) const { return power_of(value(cell)); }
  SHORT_METHOD float hann(i64 cell) const {
    i64 held = bin_of(cell);
    return hann_powers()[held < 0 ? ~held : held];
  }

  // On the axis where it is greatest: in bins, or with `in_widths` in those of the wider peak. `sign` -1 mirrors one.
  METHOD double gap(const Complex* own, const Complex* other, double sign, bool in_widths) const {
    double most = 0;
    FOR_FEW(axis, axes()) {
      double apart = fabs(signed_place(own[axis].re - sign * other[axis].re, length(axis)));
      most = greater(most, in_widths ? apart / greater(greater(own[axis].im, other[axis].im), 1.0) : apart);
    }
    return most;
  }
  // To the other, or to its mirror image.
  SHORT_METHOD double distance(const Complex* own, const Complex* other, bool in_widths = false) const {
    double direct = gap(own, other, 1, in_widths);
    return all.real ? lesser(direct, gap(own, other, -1, in_widths)) : direct;
  }
  SHORT_METHOD double half_width(int which) const {
    double most = 0;
    FOR_FEW(axis, axes()) most = greater(most, fabs(pole(which)[axis].im));
    return most;
  }

  // By one thread. It has no amplitude yet, and lies on the cell.
  METHOD int add_line(i64 kind, i64 cell) const {
    int which = (int)state().lines++;
    line(which) = {kind};
    FOR_FEW(row, LINE_ROWS) {
      amplitude(which, row) = {0, 0};
      FOR_FEW(axis, axes()) pole(which, row)[axis] = {(double)place_on(axis, cell), row == PEAK_EXTENT ? -LARGEST : 0};
    }
    return which;
  }
  MEMBER bool has_room() const { return state().lines < tables.line_room; }
  // By one thread. The bins get it back.
  SHORT_METHOD void retire(int which, i64 kind) const {
    line(which).state = kind, amplitude(which) = {0, 0};
    if (all.real && signed_place(pole(which)[axes() - 1].re, width()) < 0) mirror(which);
    FOR_FEW(axis, axes()) {
      double place = pole(which)[axis].re, size = (double)length(axis);
      pole(which)[axis] = {place - size * floor((place + 0.5) / size), 0};
    }
  }
  METHOD void mirror(int which) const {
    FOR_FEW(row, PEAK_EXTENT) {
      amplitude(which, row).im *= -1;
      FOR_FEW(axis, axes()) pole(which, row)[axis].re *= -1;
    }
  }
};

#define FOR_AXES(axis) FOR_FEW(axis, frame.axes())
#define FOR_LINES(which) FOR_FEW(which, frame.line_count())

}  // namespace tones
