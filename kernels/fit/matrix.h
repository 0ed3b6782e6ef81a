// The fit's matrix B, which maps each term to its bins in every fit view.
#pragma once

#include "common/moments.h"
#include "common/runs.h"
#include "sampling/footprint.h"

// A bin holds `width` numbers side by side, and a term has a phase for each. Only a windowed view needs `length`.
struct FitView { i64 start, end, length, first_phase, width; };

// The fit views' bins, less the terms. `shares` turn the powers of a view's bins into its part of a sample's power.
ARGUMENTS(Residual) {
  Complex* residual;
  const FitView* fit_views;
  const double* shares;
  const Moments* observed_moments;
  i64 residual_pitch, view_count, moment_pitch;

  MEMBER Residual of(i64 signal) const {
    return {residual + signal * residual_pitch, fit_views, shares, observed_moments + signal * moment_pitch,
            residual_pitch, view_count, moment_pitch};
  }
  MEMBER double signal_power() const {
    double power = 0;
    for (i64 view = 0; view < view_count; ++view) power += shares[view] * observed_moments[view].sum;
    return power;
  }
};

// Where a term's first number lies in a view; see Footprint.
struct Place { i64 line, bin; };

// A row for each term: a place in each view, `phase_count` phases, and `tap_count` weights a view if that is over 1.
ARGUMENTS(Matrix) {
  Place* places;
  Complex* phases;
  double* weights;
  i64 matrix_rows, place_count, phase_count, tap_count;

  MEMBER i64 weight_count() const { return tap_count > 1 ? place_count * tap_count : 0; }
  MEMBER Matrix row(i64 number) const {
    return {places + number * place_count, phases + number * phase_count, weights + number * weight_count(),
            matrix_rows, place_count, phase_count, tap_count};
  }
  MEMBER Matrix with_taps(i64 taps) const { return {places, phases, weights, matrix_rows, place_count, phase_count, taps}; }
  MEMBER Matrix of(i64 signal) const { return row(signal * matrix_rows); }

  // The other methods are for one row.
  MEMBER void copy(const Matrix& other) const {
    for (i64 at = 0; at < place_count; ++at) places[at] = other.places[at];
    for (i64 at = 0; at < phase_count; ++at) phases[at] = other.phases[at];
    for (i64 at = 0; at < weight_count(); ++at) weights[at] = other.weights[at];
  }

  // Large views do not stay in the cache, and their terms land at random.
  MEMBER void prefetch_from(const Complex* bins, const FitView* views) const {
    FOR_FEW(view, place_count) {
      const Complex* first = bins + views[view].start + places[view].line + places[view].bin;
      prefetch(first);
      prefetch(first + views[view].width - 1);
    }
  }

  MEMBER void add_to(Complex* bins, const FitView* views, Complex value) const {
    FOR_FEW(number, place_count) {
      const FitView& view = views[number];
      const Place& place = places[number];
      if (tap_count > 1)
        add_taps(bins + view.start + place.line, view.length, {0, view.length}, place.bin, weights + number * TAPS, value * phases[number]);
      else add_run(bins + view.start + place.line + place.bin, phases + view.first_phase, view.width, value);
    }
  }

  // The adjoint of add_to, with each view weighted by its share.
  MEMBER Complex read_from(const Residual& left) const {
    Complex windowed = {0, 0};
    RunSum plain;
    FOR_FEW(number, place_count) {
      const FitView& view = left.fit_views[number];
      const Place& place = places[number];
      const Complex* bins = left.residual + view.start;
      if (tap_count > 1)
        windowed = windowed + read_footprint(bins, view.length, {place.line, place.bin, phases[number]}, weights + number * TAPS) * left.shares[number];
      else plain.add(bins + place.line + place.bin, phases + view.first_phase, view.width, left.shares[number]);
    }
    return windowed + plain.total();
  }
};
