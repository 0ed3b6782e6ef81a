// A batch's samples, and the values that the listed terms predict for them.
#pragma once

#include "common/arithmetic.h"

// Once rescaled, each signal's samples are in units of its peak.
ARGUMENTS(Samples) {
  Complex* samples;
  double* peaks;
  i64 pitch;

  MEMBER Complex* of(i64 signal) const { return samples + signal * pitch; }
  MEMBER bool is_finite(i64 signal) const { return peaks[signal] <= LARGEST; }
  MEMBER double scaled(i64 signal, double size) const { return size / greater(peaks[signal], TINY); }
};

// Successive lines of one size among each signal's samples, for launches whose rows are (signal, line).
ARGUMENTS(Stretch) {
  i64 first_sample, lines, line_size;

  MEMBER i64 start_of(i64 row) const { return first_sample + row % lines * line_size; }
};

// The terms' values on a stretch, as an inverse FFT leaves them: out of order, and under a window.
ARGUMENTS(Model) {
  const Complex* model;
  const i64* model_slots;
  const double* model_gains;
  i64 model_size;

  MEMBER Complex at(i64 row, i64 sample) const {
    return model[row * model_size + model_slots[sample]] * model_gains[sample];
  }
};
