// How a line shows in the bins of one axis.
#pragma once

#include "tones/frame.h"

namespace tones {

// exp(2 pi i turns) * (1 + growth) - 1, to full precision where that is small.
DEVICE Complex turned_less_one(double turns, double growth) {
  Complex half = phasor(turns / 2);
  return half * (half * growth + Complex{0, 2 * half.im});
}

// Responses are asked for at whole and half places. Rounding a distance once more keeps a compiler from adding a tiny
// fraction to one of its terms first.
DEVICE double whole_halves(double distance) { return rint(2 * distance) / 2; }

// That of a line of amplitude 1, and its derivative by the pole.
struct Shown { Complex value, slope; };

// A ramp rises by 1 over the record, and has a mean of 0. It shows as a line beside 0 does, but for its own bin.
struct Response {
  double whole, fraction, size, inverse_size, growth, tallest;
  Complex rise;

  SHORT_METHOD Response(Complex pole, i64 length, bool is_ramp = false) : whole(rint(pole.re)), size((double)length), inverse_size(1 / size) {
    fraction = fabs(pole.re - whole) + fabs(pole.im) < 1e-17 ? 1e-17 : pole.re - whole;  // its square fits a float
    growth = pole.im == 0 ? 0 : expm1(-TWO_PI * pole.im / size), tallest = is_ramp ? 1 : LARGEST;
    rise = is_ramp ? Complex{1, 0} : turned_less_one(fraction, pole.im == 0 ? 0 : expm1(-TWO_PI * pole.im));
  }

  // For a place between the bins, it gives the smooth curve through those that lie far from the pole.
  MEMBER Shown at(double place) const {
    double distance = whole_halves(signed_place(whole - place, size, inverse_size));
    Complex run = turned_less_one((distance + fraction) * inverse_size, growth), one = {1, 0};
    double scale = inverse_size / power_of(run), nearness = scale * inverse_size;
    Complex inverse = conjugate(run) * (nearness > tallest ? 0 : scale), value = rise * inverse;
    Complex slope = (one + rise - value * (one + run)) * inverse;
    return {value, {nearness > 1e12 ? 0 : -TWO_PI * slope.im, TWO_PI * (nearness > 1e12 ? (1 - inverse_size) / 2 : slope.re)}};
  }
};

// A line, or with a `sign` of -1 its mirror image.
struct Wave {
  Complex amplitude;
  const Complex* poles;
  double sign;
  bool is_ramp;

  MEMBER Complex pole(int axis) const { return {sign * poles[axis].re, poles[axis].im}; }
};

DEVICE Wave wave_of(const Frame& frame, int which, int row, bool is_mirrored) {
  Complex amplitude = frame.amplitude(which, row);
  return {is_mirrored ? conjugate(amplitude) : amplitude, frame.pole(which, row), is_mirrored ? -1.0 : 1.0,
          frame.line(which).state == RAMP_LINE};
}

// The power of the difference between a line and what the bins lack of it, or more.
ROUTINE double change_of(const Frame& frame, int which) {
  Complex now = frame.amplitude(which), before = frame.amplitude(which, AS_TAKEN), turn = {1, 0};
  if (now.re == before.re && now.im == before.im) return 0;
  double moved = 0;
  FOR_AXES(axis) {
    Complex step = frame.pole(which)[axis] - frame.pole(which, AS_TAKEN)[axis];
    turn.im -= TWO_PI / 2 * step.re, moved += power_of(step) * (TWO_PI * TWO_PI / 12);
  }
  if (power_of(now) == 0) return power_of(before);
  return power_of(now - before * turn) + moved * power_of(before);
}

}  // namespace tones
