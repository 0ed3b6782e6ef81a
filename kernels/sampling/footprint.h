// Where a term lands in a view: one bin, or TAPS neighbouring bins if the line is windowed.
#pragma once

#include "sampling/views.h"

#define TAPS 20
#define TAP_COEFFICIENTS 12

// The bins start at `line + bin` and wrap around within the line. `phase` comes from the view's shift.
struct Footprint { i64 line, bin; Complex phase; };

// The same with the phase still in turns. `offset` is the term's position between two bins, in [-1, 1).
struct Landing { i64 line, bin; double turns, offset; };

DEVICE Landing landing_of(const Views& set, i64 view, const i64* index, i64 axes) {
  const Turn* directions = set.directions(view, axes);
  i64 folded = 0, length = set.lengths[view];
  for (i64 fold = 0; fold < set.fold_count; ++fold)
    folded = folded * set.folds[fold] + nearest_bin(dot(directions + fold * axes, index, axes), set.folds[fold]);
  u64 position = dot(directions + set.fold_count * axes, index, axes);
  double turns = (double)(i64)(dot(set.shifts + view * axes, index, axes) + position * (u64)set.middle) * TURN_UNIT;
  double offset = (double)(i64)(position * (u64)length >> 11) * (TURN_UNIT * 4096) - 1;
  if (set.taps == 1) return {folded * length, nearest_bin(position, length), turns, offset};
  i64 bin = (i64)multiply_high(position, (u64)length) - (TAPS / 2 - 1);
  while (bin < 0) bin += length;
  return {folded * length, bin, turns, offset};
}

DEVICE Footprint locate(const Views& set, i64 view, const i64* index, i64 axes, double& offset) {
  Landing at = landing_of(set, view, index, axes);
  offset = at.offset;
  return {at.line, at.bin, phasor(at.turns)};
}

// The window's response at each tap, from one polynomial a tap.
DEVICE void weigh_taps(const double* polynomials, double offset, double* weights) {
  VECTORIZE
  for (int tap = 0; tap < TAPS; ++tap) {
    double weight = polynomials[tap];
    UNROLL
    for (int c = 1; c < TAP_COEFFICIENTS; ++c) weight = weight * offset + polynomials[c * TAPS + tap];
    weights[tap] = weight;
  }
}

// To the `own` bins of a windowed line. `value` has the footprint's phase.
DEVICE void add_taps(Complex* line, i64 length, OwnBins own, i64 first, const double* weights, Complex value) {
  if (own.first <= first && first + TAPS <= own.end) {
    VECTORIZE
    for (int tap = 0; tap < TAPS; ++tap) {
      row_add(&line[first + tap].re, value.re * weights[tap]);
      row_add(&line[first + tap].im, value.im * weights[tap]);
    }
    return;
  }
  for (i64 tap = 0, bin = first; tap < TAPS; ++tap, bin = bin + 1 == length ? 0 : bin + 1)
    if (own.first <= bin && bin < own.end) add_to_bin(line + bin, value * weights[tap]);
}

// Of a windowed line.
DEVICE Complex read_footprint(const Complex* bins, i64 length, Footprint at, const double* weights) {
  bins += at.line;
  double re = 0, im = 0;
  if (at.bin + TAPS <= length) {
    for (int tap = 0; tap < TAPS; ++tap) {
      re += bins[at.bin + tap].re * weights[tap];
      im += bins[at.bin + tap].im * weights[tap];
    }
  } else {
    for (i64 tap = 0, bin = at.bin; tap < TAPS; ++tap, bin = bin + 1 == length ? 0 : bin + 1) {
      re += bins[bin].re * weights[tap];
      im += bins[bin].im * weights[tap];
    }
  }
  return Complex{re, im} * conjugate(at.phase);
}
