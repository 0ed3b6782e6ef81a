// Complex numbers, and angles held as fractions of a turn in wrapping 64-bit integers.
#pragma once

#include "common/portable.h"

#define TWO_PI 6.283185307179586
#define TURN_UNIT 5.421010862427522e-20  // 2^-64

// T is a double, or a pack of them (packs.h).
template <class T> struct ComplexOf { T re, im; };
typedef ComplexOf<double> Complex;
typedef ComplexOf<float> Complex32;

// By reference: on x86-64, Clang passes two floats as one short vector, and then vectorises no loop that has it.
#define GENERIC template <class T> DEVICE
GENERIC ComplexOf<T> operator+(const ComplexOf<T>& a, const ComplexOf<T>& b) { return {a.re + b.re, a.im + b.im}; }
GENERIC ComplexOf<T> operator-(const ComplexOf<T>& a, const ComplexOf<T>& b) { return {a.re - b.re, a.im - b.im}; }
GENERIC ComplexOf<T> operator*(const ComplexOf<T>& a, const ComplexOf<T>& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
template <class T, class Real> DEVICE ComplexOf<T> operator*(const ComplexOf<T>& a, Real b) { return {a.re * b, a.im * b}; }
GENERIC ComplexOf<T> conjugate(const ComplexOf<T>& a) { return {a.re, -a.im}; }
GENERIC T power_of(const ComplexOf<T>& a) { return a.re * a.re + a.im * a.im; }

// Keeps a division by zero finite.
#define TINY 1e-300
#define LARGEST 1.7976931348623157e308

DEVICE void add_to_bin(Complex* bin, Complex value) {
  row_add(&bin->re, value.re);
  row_add(&bin->im, value.im);
}

// A 128-bit fraction of a turn: its product with a 40-bit index is still exact to 64 bits.
struct Turn { u64 high, low; };

DEVICE u64 times(Turn turn, i64 factor) {
  return turn.high * (u64)factor + multiply_high(turn.low, (u64)factor) - (factor < 0 ? turn.low : 0);
}

DEVICE u64 dot(const Turn* direction, const i64* index, i64 axes) {
  u64 sum = 0;
  FOR_FEW(axis, axes) sum += times(direction[axis], index[axis]);
  return sum;
}

DEVICE i64 nearest_bin(u64 position, i64 bins) {
  i64 bin = (i64)(multiply_high(position, (u64)bins) + (position * (u64)bins >> 63));
  return bin == bins ? 0 : bin;
}

// From this many axes on, a point fills whole cache lines, and is best written at once.
#define MANY_AXES 8

// The nearest multiple of 2^-53. It converts two 32-bit halves, which every instruction set can vectorise.
DEVICE double to_coordinate(u64 turn, i64 sign) {
  u64 rounded = ((sign < 0 ? 0 - turn : turn) + 1024) >> 11;
  return ((double)(int)(rounded >> 27) * (1 << 27) + (double)(int)(rounded & ((1 << 27) - 1))) * (TURN_UNIT * 2048);
}

// exp(2 pi i turns), by Taylor series on an octant. It has no branches, so it serves packs too.
GENERIC ComplexOf<T> phasor(T turns) {
  turns -= round_even(turns);
  T quarters = round_even(4 * turns), x = (turns - 0.25 * quarters) * TWO_PI, y = -x * x, z = y * y;
  T sine = x * ((1 + y * (1. / 6)) + z * ((1. / 120 + y * (1. / 5040)) + z * ((1. / 362880 + y * (1. / 39916800)) +
                z * (1. / 6227020800. + y * (1. / 1307674368000.)))));
  T cosine = (1 + y * 0.5) + z * ((1. / 24 + y * (1. / 720)) + z * ((1. / 40320 + y * (1. / 3628800)) +
             z * ((1. / 479001600 + y * (1. / 87178291200.)) + z * (1. / 20922789888000.))));
  T size = magnitude(quarters);
  return ComplexOf<T>{cosine, sine} * ComplexOf<T>{1 - size, quarters * (2 - size)};
}

// The argument of z in turns: a rough guess, polished against phasor.
GENERIC T angle_of(ComplexOf<T> z) {
  T x = magnitude(z.re), y = magnitude(z.im), slope = (y - x) / (y + x + TINY);
  T from_axis = 0.125 + slope * (0.125 + 0.0435 * (1 - magnitude(slope)));
  T guess = with_sign(0.25 - with_sign(0.25 - from_axis, z.re), z.im);
  ComplexOf<T> rest = z * conjugate(phasor(guess));
  T t = rest.im / (rest.re + TINY), s = t * t;
  return guess + t * (1 - s * (1. / 3 - s * (1. / 5))) * (1 / TWO_PI);
}
