// Complex numbers, and angles held as fractions of a turn in wrapping 64-bit integers.
#pragma once

#include "portable.h"

#define TWO_PI 6.283185307179586
#define TURN_UNIT 5.421010862427522e-20  // 2^-64

struct Complex { double re, im; };
struct Complex32 { float re, im; };

DEVICE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
DEVICE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
DEVICE Complex operator*(Complex a, double b) { return {a.re * b, a.im * b}; }
DEVICE Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
DEVICE Complex conjugate(Complex a) { return {a.re, -a.im}; }
DEVICE double power_of(Complex a) { return a.re * a.re + a.im * a.im; }
DEVICE Complex operator/(Complex a, Complex b) { return a * conjugate(b) * (1 / power_of(b)); }

// A 128-bit fraction of a turn: its product with a 40-bit index is still exact to 64 bits.
struct Turn { u64 high, low; };

DEVICE u64 times(Turn turn, i64 factor) {
  return turn.high * (u64)factor + multiply_high(turn.low, (u64)factor) - (factor < 0 ? turn.low : 0);
}

DEVICE u64 dot(const Turn* direction, const i64* index, i64 axes) {
  u64 sum = 0;
  for (i64 axis = 0; axis < axes; ++axis) sum += times(direction[axis], index[axis]);
  return sum;
}

DEVICE u64 to_turn(double fraction) { return (u64)(i64)(fraction * 4611686018427387904.0) << 2; }

DEVICE i64 nearest_bin(u64 position, i64 bins) {
  i64 bin = (i64)(multiply_high(position, (u64)bins) + (position * (u64)bins >> 63));
  return bin == bins ? 0 : bin;
}

// exp(2 pi i turn) by Taylor series on an octant. Branch-free, so loops over it vectorise.
DEVICE Complex phasor(u64 turn) {
  u64 quadrant = (turn + (1ull << 61)) >> 62;
  double x = (double)(i64)(turn - (quadrant << 62)) * (TWO_PI * TURN_UNIT), y = -x * x;
  double sine = x * (1 + y * (1. / 6 + y * (1. / 120 + y * (1. / 5040 + y * (1. / 362880 +
                y * (1. / 39916800 + y * (1. / 6227020800. + y * (1. / 1307674368000.))))))));
  double cosine = 1 + y * (1. / 2 + y * (1. / 24 + y * (1. / 720 + y * (1. / 40320 + y * (1. / 3628800 +
                  y * (1. / 479001600 + y * (1. / 87178291200. + y * (1. / 20922789888000.))))))));
  double re = quadrant & 1 ? -sine : cosine, im = quadrant & 1 ? cosine : sine;
  return {quadrant & 2 ? -re : re, quadrant & 2 ? -im : im};
}

// The argument of z in turns. A rough guess is polished against phasor, which beats libm's atan2.
DEVICE double angle_of(Complex z) {
  double x = fabs(z.re), y = fabs(z.im), ratio = lesser(x, y) / greater(greater(x, y), 1e-300);
  double guess = ratio * (0.125 + 0.0435 * (1 - ratio));
  guess = y > x ? 0.25 - guess : guess;
  guess = z.re < 0 ? 0.5 - guess : guess;
  guess = z.im < 0 ? -guess : guess;
  Complex rest = z * conjugate(phasor(to_turn(guess)));
  double t = rest.im / greater(rest.re, 1e-300), s = t * t;
  return guess + t * (1 - s * (1. / 3 - s * (1. / 5))) * (1 / TWO_PI);
}
