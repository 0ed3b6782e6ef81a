// A term's value at listed elements of an array, in floating point and yet to full precision.
//
// The product of a large index and a float64 coordinate loses the phase's last digits. So an index is cut
// into short digits, and a table holds the turns that one unit of each digit makes at each element.
#pragma once

#include "common/packs.h"
#include "common/totals.h"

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
  MEMBER Wide pack(int at) const { return {load<Pack>((const char*)(re + at)), load<Pack>((const char*)(im + at))}; }
  MEMBER void set_pack(int at, const Wide& z) {
    store((char*)(re + at), z.re);
    store((char*)(im + at), z.im);
  }
  MEMBER void add(const Strip& waves, Complex factor) {
    FOR_STRIP(at) {
      Complex product = waves[at] * factor;
      re[at] += product.re;
      im[at] += product.im;
    }
  }
};

// As `phasor`, for a few packs whose steps are interleaved, since each step must wait for the one before. The
// polynomials are Chebyshev fits to sqrt(2) times the sine and cosine of half the angle.
template <int packs> DEVICE void set_phasors(Strip& waves, int first, const Pack* turns) {
  const double sines[] = {
      -2.988746242341231e-05, 0.0006590051576402603, -0.010423269190210157, 0.11617181591508294,
      -0.8474880241137543, 3.606476571448815, -7.308249499995179, 4.442882938158366};
  const double cosines[] = {
      5.868370187285554e-06, -0.00014787943797119497, 0.002728804649905714, -0.03649645205452199,
      0.3328077687709919, -1.888346717030254, 5.739885734946354, -6.978864199638876, 1.4142135623730951};
#define FOR_EACH_PACK UNROLL for (int at = 0; at < packs; ++at)
  Pack x[packs], y[packs], sine[packs], cosine[packs];
  FOR_EACH_PACK {
    x[at] = turns[at] - round_even(turns[at]), y[at] = x[at] * x[at];
    sine[at] = splat(sines[0]), cosine[at] = y[at] * cosines[0] + cosines[1];
  }
  UNROLL
  for (int power = 1; power < 8; ++power)
    FOR_EACH_PACK sine[at] = sine[at] * y[at] + sines[power], cosine[at] = cosine[at] * y[at] + cosines[power + 1];
  FOR_EACH_PACK waves.set_pack(first + at * PACK_WIDTH, {cosine[at] * cosine[at] - 1, sine[at] * x[at] * cosine[at]});
}

// exp(2 pi i index . cell / shape) for `count` cells of a strip from `first` on, a multiple of PACK_WIDTH.
// `turns` points at the strip in a (digits, pitch) table.
template <int count>
DEVICE void find_waves(Strip& waves, int first, const Digits& cut, const i64* index, const double* turns, i64 pitch) {
  constexpr int packs = count / PACK_WIDTH, together = packs < 4 ? packs : 4;
  Pack sums[packs];
  FOR_EACH_PACK sums[at] = Pack{};
  FOR_FEW(place, cut.digit_count) {
    const Digit& digit = cut.digits[place];
    double units = (double)(index[digit.axis] >> digit.shift & digit.mask);
    FOR_EACH_PACK sums[at] += load<Pack>((const char*)(turns + place * pitch + first + at * PACK_WIDTH)) * units;
  }
  UNROLL
  for (int at = 0; at < packs; at += together) set_phasors<together>(waves, first + at * PACK_WIDTH, sums + at);
}

// Sums over terms are shared out in groups of this many, so that no thread has them all. A GPU has few other
// things to share out, and many threads to fill.
#define TERMS_IN_GROUP (WARP > 1 ? 8 : 256)

DEVICE i64 groups_of(i64 terms, i64 size = TERMS_IN_GROUP) { return (terms + size - 1) / size; }
