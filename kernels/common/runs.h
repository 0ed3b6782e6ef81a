// Products of two short runs of complex numbers. The host takes them two at a time, in one vector.
#pragma once

#include "common/arithmetic.h"

#ifdef __CUDACC__

// Adds value * phases to the bins.
DEVICE void add_run(Complex* bins, const Complex* phases, i64 count, Complex value) {
  FOR_FEW(at, count) add_to_bin(bins + at, value * phases[at]);
}

// A sum of bins times conjugate phases.
struct RunSum {
  Complex sum = {0, 0};

  MEMBER void add(const Complex* bins, const Complex* phases, i64 count, double weight) {
    FOR_FEW(at, count) sum = sum + bins[at] * conjugate(phases[at]) * weight;
  }
  MEMBER Complex total() const { return sum; }
};

#else

typedef double Twins __attribute__((vector_size(32), aligned(8), may_alias));

DEVICE Twins swap_parts(const Twins& z) { return Twins{z[1], z[0], z[3], z[2]}; }

DEVICE void add_run(Complex* bins, const Complex* phases, i64 count, Complex value) {
  Twins crossed = {-value.im, value.im, -value.im, value.im};
  for (i64 at = 0; at + 1 < count; at += 2) {
    Twins phase = *(const Twins*)(phases + at);
    *(Twins*)(bins + at) += phase * value.re + swap_parts(phase) * crossed;
  }
  if (count & 1) add_to_bin(bins + count - 1, value * phases[count - 1]);
}

struct RunSum {
  Twins straight = {}, crossed = {};
  Complex odd = {0, 0};

  MEMBER void add(const Complex* bins, const Complex* phases, i64 count, double weight) {
    for (i64 at = 0; at + 1 < count; at += 2) {
      Twins bin = *(const Twins*)(bins + at) * weight, phase = *(const Twins*)(phases + at);
      straight += bin * phase;
      crossed += bin * swap_parts(phase);
    }
    if (count & 1) odd = odd + bins[count - 1] * conjugate(phases[count - 1]) * weight;
  }
  MEMBER Complex total() const {
    return odd + Complex{straight[0] + straight[1] + straight[2] + straight[3], crossed[1] + crossed[3] - crossed[0] - crossed[2]};
  }
};

#endif
