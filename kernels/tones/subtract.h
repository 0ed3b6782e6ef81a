// Taking lines out of a frame's bins, or putting them back, with no further FFT.
#pragma once

#include "tones/look.h"
#include "tones/response.h"

// On one axis, a line is smooth over any tile but the nearest. There all are summed at a few nodes, and interpolated
// with the (nodes, tile_bins) `node_weights`, which have the frames' precision.
// On several axes, a line is a product of a column and a row, which begins at `first_inner_axis`. A group shares a pass.
ARGUMENTS(Subtraction) {
  const double* node_places;
  const Strided* node_weights;
  i64 nodes, tile_bins, first_inner_axis, inner_bins, group_waves;
};

#define NODES_AT_ONCE 8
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
      wave.amplitude = wave.amplitude * ((part % 2 == AS_TAKEN ? -1 : 1) * (double)frame.all.size / frame.state().unit);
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
    Complex amplitude = wave.amplitude;
    auto distance_of = [=](int tile) {
      double distance = response.whole - (tile + 0.5) * tile_bins;
      return fabs(distance - response.size * rint(distance * response.inverse_size));
    };
    int shift = lowest_bit(nodes);
    const double* places = how.node_places;
    INDEPENDENT FOR_TEAM(at, sums) {
      Complex value = response.at(places[at]).value * amplitude * (distance_of(at >> shift) < tile_bins ? 0.0 : 1.0);
      far[at] += value.re, far[sums + at] += value.im;
    }
    FOR_FEW(tile, tiles) {
      if (distance_of(tile) >= tile_bins) continue;
      Real* own = bins + 2 * (i64)tile * tile_bins;
      double first = (double)tile * tile_bins;
      int width = (int)lesser((i64)tile_bins, count - (i64)tile * tile_bins);
      INDEPENDENT FOR_TEAM(at, width) {
        Complex value = response.at(first + at).value * amplitude;
        own[2 * at] = (Real)(own[2 * at] - value.re), own[2 * at + 1] = (Real)(own[2 * at + 1] - value.im);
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
      INDEPENDENT FOR_TEAM_COLUMNS(at, (int)lesser((i64)tile_bins, count - (i64)tile * tile_bins)) {
        ComplexOf<Real> sum = {0, 0};
        UNROLL for (int node = 0; node < NODES_AT_ONCE; ++node)
          sum = sum + ComplexOf<Real>{re[node], im[node]} * weights[(first * NODES_AT_ONCE + node) * tile_bins + at];
        run[2 * at] -= sum.re, run[2 * at + 1] -= sum.im;
      }
    }
    frame.team.sync();
  }
}

// The product of a wave's responses on some axes, for each of their stored bins.
template <class Real>
ROUTINE void lay_factor(const Frame& frame, const Wave& wave, int first_axis, int end_axis, ComplexOf<Real>* factor) {
  i64 count = 1;
  ALONE(frame.team) factor[0] = first_axis ? ComplexOf<Real>{1, 0} : ComplexOf<Real>{(Real)wave.amplitude.re, (Real)wave.amplitude.im};
  ROLLED for (int axis = end_axis - 1; axis >= first_axis; --axis) {
    Response response(wave.pole(axis), frame.length(axis));
    int length = (int)(axis == frame.axes() - 1 ? frame.stored() : frame.length(axis));
    // The first run is what the others are made from, so it comes last.
    FOR_FEW(is_first_run, 2) {
      FOR_TEAM_GRID(inner, count, place, is_first_run ? 1 : length - 1) {
        int at = (int)place + !is_first_run;
        Complex value = response.at(at).value * Complex{factor[inner].re, factor[inner].im};
        factor[at * count + inner] = {(Real)value.re, (Real)value.im};
      }
      frame.team.sync();
    }
    count *= length;
  }
}

template <class Real> ROUTINE void subtract_on_several_axes(const Frame& frame, const Subtraction& how) {
  i64 columns = how.inner_bins, rows = frame.all.bin_count / columns;
  auto factors = frame.table<ComplexOf<Real>>(frame.bench.spectra_at);
  int group = 0;
  auto take_out_group = [&] {
    FOR_TEAM_ROWS(row, rows, columns) {
      auto* __restrict run = (ComplexOf<Real>*)frame.bins() + row * columns;
      FOR_FEW(member, group) {
        const ComplexOf<Real>*inner = factors + member * (rows + columns), outer = inner[columns + row];
        INDEPENDENT FOR_TEAM_COLUMNS(at, columns) {
          ComplexOf<Real> value = outer * ComplexOf<Real>{inner[at].re, inner[at].im};
          run[at].re -= value.re, run[at].im -= value.im;
        }
      }
    }
    frame.team.sync();
    group = 0;
  };
  for_changed_waves(frame, [&](const Wave& wave) {
    int split = (int)how.first_inner_axis;
    FOR_FEW(is_outer, 2)
      lay_factor(frame, wave, is_outer ? 0 : split, is_outer ? split : frame.axes(), factors + group * (rows + columns) + is_outer * columns);
    if (++group == how.group_waves) take_out_group();
  });
  take_out_group();
}

ROUTINE Complex windowed_value(const Frame& frame, i64 cell) {
  int taps = 1;
  FOR_AXES(axis) taps *= 3;
  Complex sum = {0, 0};
  FOR_FEW(tap, taps) {
    double weight = 1;
    i64 own = cell;
    ROLLED for (int axis = 0, rest = tap; rest; ++axis, rest /= 3) if (rest % 3) {
      Ray ray = frame.ray(axis, own);
      own = ray.cell(ray.at + 2 * (rest % 3) - 3), weight *= -0.5 * (ray.length >= SHORTEST_WINDOWED);
    }
    sum = sum + frame.value(own) * weight;
  }
  return sum;
}

// By one thread, once the bins lack the lines as they are now. A pinned line takes what the window shows in its
// bin. If it took all, it would leave a hole in any leakage, which would pass for a peak.
template <class Real> ROUTINE void note_as_taken(const Frame& frame) {
  frame.state().taken = 0;
  FOR_LINES(which) {
    i64 kind = frame.line(which).state;
    if (kind == PINNED_LINE && !frame.all.are_refreshed) {
      i64 cell = frame.cell_near(frame.pole(which));
      Complex shown = windowed_value(frame, cell), rest = (frame.value(cell) - shown) * ((double)frame.all.size / frame.state().unit);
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
