// A term's value at listed elements of an array, in floating point and yet to full precision.
//
// The product of a large index and a float64 coordinate loses the phase's last digits. So an index is cut
// into short digits, and a table holds the turns that one unit of each digit makes at each element.
#pragma once

#include "arithmetic.h"

struct Digit { i64 axis, shift, mask; };

ARGUMENTS(Digits) {
  const Digit* digits;
  i64 digit_count;
};

// Cells are taken a strip at a time. The loops over a strip vectorise on the host.
#define STRIP (PACK_WIDTH > 1 ? 32 : 4)
#define FOR_STRIP(at) VECTORIZE for (int at = 0; at < STRIP; ++at)

struct Strip {
  double re[STRIP], im[STRIP];

  MEMBER Complex operator[](int at) const { return {re[at], im[at]}; }
  MEMBER void add(const Strip& waves, Complex factor) {
    FOR_STRIP(at) {
      Complex product = waves[at] * factor;
      re[at] += product.re;
      im[at] += product.im;
    }
  }
};

// exp(2 pi i index . cell / shape) for the first `count` cells of a strip, a multiple of PACK_WIDTH.
// `turns` points at them in a (digits, pitch) table.
DEVICE void find_waves(Strip& waves, int count, const Digits& cut, const i64* index, const double* turns, i64 pitch) {
  double sums[STRIP] = {};
  FOR_FEW(place, cut.digit_count) {
    const Digit& digit = cut.digits[place];
    double units = (double)(index[digit.axis] >> digit.shift & digit.mask);
    FOR_STRIP(at) sums[at] += turns[place * pitch + at] * units;
  }
  VECTORIZE for (int at = 0; at < count; ++at) {
    Complex wave = phasor(sums[at]);
    waves.re[at] = wave.re;
    waves.im[at] = wave.im;
  }
}

// Sums over terms are shared out in groups of this many, so that no thread has them all.
#define TERMS_IN_GROUP 256

DEVICE i64 groups_of(i64 terms) { return (terms + TERMS_IN_GROUP - 1) / TERMS_IN_GROUP; }
