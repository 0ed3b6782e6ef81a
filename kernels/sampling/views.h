// Views: sets of sample points whose FFT hashes every index to a known bin.
#pragma once

#include "common/arithmetic.h"

// A view is a shift, plus whole turns around its folds, plus a stretch of its line.
// Its bins have the phases of the point that lies `middle` steps along the line.
ARGUMENTS(Views) {
  const Turn* steps;
  const Turn* shifts;
  const i64* starts;
  const i64* lengths;
  const i64* folds;
  const double* polynomials;
  i64 fold_count, taps, halved, middle;

  // The folds' directions, then the line's.
  MEMBER const Turn* directions(i64 view, i64 axes) const { return steps + view * (fold_count + 1) * axes; }
};

// Each signal's bins in `views` of the views.
ARGUMENTS(Bins) {
  Complex* bins;
  i64 bin_pitch, views;

  MEMBER Complex* of(i64 signal) const { return bins + signal * bin_pitch; }
};
