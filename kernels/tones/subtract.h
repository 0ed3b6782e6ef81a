// Taking lines out of a frame's bins, or putting them back, with no further FFT.
#pragma once

#include "tones/look.h"
#include "tones/response.h"

// On one axis, a line is a simple pole over the tiles within `near_bins` of it, and smooth but for that. The smooth parts
// of all are summed at a few nodes in each tile, and interpolated with the (nodes, tile_bins) `node_weights`, which have
// the frames' precision.
// On several axes, a line is a product of a column and a row, which begins at `first_inner_axis`. A group shares one
// trip to memory.
ARGUMENTS(Subtraction) {
  const double* node_places;
  const Strided* node_weights;
  i64 nodes, tile_bins, near_bins, first_inner_axis, inner_bins, group_waves;
};

#define NODES_AT_ONCE 8
#define WAVES_IN_A_PASS 6
// A line is taken out anew if it has changed by this share of the noise's power. Less would bias no neighbour.
#define NOTICED_CHANGE 0.25

namespace tones {

DEVICE bool is_stale(const Frame& frame, int which) {
  return change_of(frame, which) > NOTICED_CHANGE * frame.line(which).noise * frame.is_fitted(which);
}

// Calls `use` with each wave to subtract, in the unit of the stored bins. Pinned lines have only a bin each.
template <class Use> DEVICE void for_changed_waves(const Frame& frame, Use use) {
  FOR_LINES(which) {
    if (frame.line(which).state == PINNED_LINE || !is_stale(frame, which)) continue;
    FOR_FEW(part, 2 << frame.all.real) {
      Wave wave = wave_of(frame, which, part % 2, part / 2);
      if (power_of(wave.amplitude) == 0) continue;
      wave.amplitude = wave.amplitude * ((part % 2 == AS_TAKEN ? -1 : 1) / frame.state().bin_unit);
      use(wave);
    }
  }
}

template <class Real> ROUTINE void subtract_on_one_axis(const Frame& frame, const Subtraction& how) {
  Real* bins = (Real*)frame.bins();
  i64 count = frame.all.bin_count, size = frame.all.size;
  int nodes = (int)how.nodes, tile_bins = (int)how.tile_bins, tiles = (int)((count + tile_bins - 1) / tile_bins), sums = tiles * nodes;
  double* __restrict far = frame.table<double>(frame.bench.spectra_at);
  FOR_TEAM(at, 2 * sums) far[at] = 0;
  frame.team.sync();
  for_changed_waves(frame, [&](const Wave& wave) {
    Response response(wave.pole(0), size, wave.is_ramp);
    Complex amplitude = wave.amplitude, offset = {response.fraction, wave.pole(0).im};
    Complex residue = Complex{response.rise.im, -response.rise.re} * (1 / TWO_PI);
    auto to_middle = [=](int tile) { return signed_place(response.whole - (tile + 0.5) * tile_bins, response.size, response.inverse_size); };
    int shift = lowest_bit(nodes);
    const double *places = how.node_places, near = (double)how.near_bins;
    INDEPENDENT FOR_TEAM(at, sums) {
      double middle = to_middle(at >> shift);
      Complex apart = offset + Complex{whole_halves(middle + ((at >> shift) + 0.5) * tile_bins - places[at]), 0};
      Complex simple = residue * conjugate(apart) * ((fabs(middle) < near ? 1 : 0) / power_of(apart));
      Complex value = (response.at(places[at]).value - simple) * amplitude;
      far[at] += value.re, far[(i64)sums + at] += value.im;
    }
    typedef ComplexOf<Real> Own;
    Own own_residue = {(Real)residue.re, (Real)residue.im}, own_amplitude = {(Real)amplitude.re, (Real)amplitude.im};
    Real fraction = (Real)offset.re, half_width = (Real)offset.im, least = wave.is_ramp ? 0.5 : 0;
    Real at_the_pole = (Real)(0.5 * response.inverse_size);  // a ramp has nothing there, so this undoes its smooth part
    FOR_FEW(tile, tiles) {
      if (fabs(to_middle(tile)) >= near) continue;
      Real* own = bins + 2 * (i64)tile * tile_bins;
      int first = (int)rint(to_middle(tile) + tile_bins / 2);
      INDEPENDENT FOR_TEAM(at, (int)lesser((i64)tile_bins, count - (i64)tile * tile_bins)) {
        Own apart = {(Real)(first - at) + fraction, half_width};
        Real power = power_of(apart);
        Own simple = own_residue * (conjugate(apart) * (power > least ? 1 / power : 0));
        Own value = Own{power > least ? simple.re : at_the_pole, simple.im} * own_amplitude;
        own[2 * (i64)at] -= value.re, own[2 * (i64)at + 1] -= value.im;
      }
    }
    frame.team.sync();
  });
  const Real* weights = (const Real*)how.node_weights;
  FOR_FEW(first, nodes / NODES_AT_ONCE) {
    FOR_TEAM_ROWS(tile, tiles, tile_bins) {
      Real re[NODES_AT_ONCE], im[NODES_AT_ONCE];
      const double* own = far + tile * nodes + first * NODES_AT_ONCE;
      UNROLL for (int node = 0; node < NODES_AT_ONCE; ++node) re[node] = (Real)own[node], im[node] = (Real)own[sums + node];
      Real* __restrict run = bins + 2 * (i64)tile * tile_bins;
      // Python's build flags let an int wrap around, so sums of ints as indices would make gathers of these loads.
      INDEPENDENT FOR_TEAM_COLUMNS(at, lesser((i64)tile_bins, count - (i64)tile * tile_bins)) {
        ComplexOf<Real> sum = {0, 0};
        UNROLL for (int node = 0; node < NODES_AT_ONCE; ++node)
          sum = sum + ComplexOf<Real>{re[node], im[node]} * weights[(first * NODES_AT_ONCE + node) * tile_bins + at];
        run[2 * at] -= sum.re, run[2 * at + 1] -= sum.im;
      }
    }
    frame.team.sync();
  }
}

// The product of a wave's responses on some axes, for each of their `size` stored bins: real parts, then imaginary ones.
template <class Real> ROUTINE void lay_factor(const Frame& frame, const Wave& wave, int first_axis, int end_axis, Real* factor, i64 size) {
  i64 count = 1;
  ALONE(frame.team) factor[0] = first_axis ? 1 : (Real)wave.amplitude.re, factor[size] = first_axis ? 0 : (Real)wave.amplitude.im;
  ROLLED for (int axis = end_axis - 1; axis >= first_axis; --axis) {
    Response response(wave.pole(axis), frame.length(axis));
    int length = (int)(axis == frame.axes() - 1 ? frame.stored() : frame.length(axis));
    // The first run is what the others are made from, so it comes last.
    FOR_FEW(is_first_run, 2) {
      int places = is_first_run ? 1 : length - 1;
      FOR_TEAM_ROWS(inner, count, places) {
        Complex known = {factor[inner], factor[size + inner]};
        INDEPENDENT FOR_TEAM_COLUMNS(place, places) {
          i64 at = (i64)place + 1 - is_first_run;
          Complex value = response.at((double)at).value * known;
          factor[at * count + inner] = (Real)value.re, factor[size + at * count + inner] = (Real)value.im;
        }
      }
      frame.team.sync();
    }
    count *= length;
  }
}

// A few members at a time, while a row is in the cache. The last stands in for any that are missing, with a weight of 0.
template <class Real> ROUTINE void subtract_group(const Frame& frame, const Real* factors, int group, i64 columns) {
  i64 rows = frame.all.bin_count / columns;
  FOR_TEAM_ROWS(row, rows, columns) ROLLED for (int first = 0; first < group; first += WAVES_IN_A_PASS) {
    const Real* inner[WAVES_IN_A_PASS];
    Real re[WAVES_IN_A_PASS], im[WAVES_IN_A_PASS], *run = (Real*)frame.bins() + 2 * row * columns;
    UNROLL for (int member = 0; member < WAVES_IN_A_PASS; ++member) {
      inner[member] = factors + lesser(first + member, group - 1) * 2 * (rows + columns);
      re[member] = first + member < group ? inner[member][2 * columns + row] : 0;
      im[member] = first + member < group ? inner[member][2 * columns + rows + row] : 0;
    }
    INDEPENDENT FOR_TEAM_COLUMNS(at, columns) {
      ComplexOf<Real> sum = {0, 0};
      UNROLL for (int member = 0; member < WAVES_IN_A_PASS; ++member)
        sum = sum + ComplexOf<Real>{re[member], im[member]} * ComplexOf<Real>{inner[member][at], inner[member][columns + at]};
      run[2 * at] -= sum.re, run[2 * at + 1] -= sum.im;
    }
  }
  frame.team.sync();
}

template <class Real> ROUTINE void subtract_on_several_axes(const Frame& frame, const Subtraction& how) {
  i64 columns = how.inner_bins, rows = frame.all.bin_count / columns;
  Real* factors = frame.table<Real>(frame.bench.spectra_at);
  int group = 0, split = (int)how.first_inner_axis;
  for_changed_waves(frame, [&](const Wave& wave) {
    Real* own = factors + group * 2 * (rows + columns);
    lay_factor(frame, wave, split, frame.axes(), own, columns), lay_factor(frame, wave, 0, split, own + 2 * columns, rows);
    if (++group == how.group_waves) subtract_group(frame, factors, group, columns), group = 0;
  });
  if (group) subtract_group(frame, factors, group, columns);
}

// By one thread, once the bins lack the lines as they are now. A pinned line takes what the window shows in its
// bin. If it took all, it would leave a hole in any leakage, which would pass for a peak.
template <class Real> ROUTINE void note_as_taken(const Frame& frame) {
  frame.state().taken = 0;
  FOR_LINES(which) {
    i64 kind = frame.line(which).state;
    if (kind == PINNED_LINE && !frame.all.are_refreshed) {
      i64 cell = frame.cell_near(frame.pole(which));
      Complex shown = hann_value(frame, cell, frame.axes()), rest = (frame.value(cell) - shown) * (1 / frame.state().bin_unit);
      frame.amplitude(which) = frame.amplitude(which, AS_TAKEN) + shown * (frame.all.real ? 0.5 : 1);
      ((ComplexOf<Real>*)frame.bins())[frame.bin_of(cell)] = {(Real)rest.re, (Real)rest.im};
    }
    if (kind == PINNED_LINE || frame.all.are_refreshed || is_stale(frame, which))
      FOR_FEW(at, 1 + frame.axes()) (&frame.amplitude(which, AS_TAKEN))[at] = (&frame.amplitude(which))[at];
    frame.state().taken += kind == FREE_LINE;
  }
}

template <class Real> ROUTINE void subtract(const Frame& frame, const Subtraction& how) {
  bool has_waves = false;
  if (!frame.all.are_refreshed) for_changed_waves(frame, [&](const Wave&) { has_waves = true; });
  if (has_waves) frame.axes() == 1 ? subtract_on_one_axis<Real>(frame, how) : subtract_on_several_axes<Real>(frame, how);
  ALONE(frame.team) note_as_taken<Real>(frame);
}

}  // namespace tones
