// Host build: what lines and a background look like in a run of a record's bins. A pole is as in _core/lines.py.
#pragma once

#include "tones/squares.h"

namespace tones {

using namespace squares;

// A part of the background counts up to this many bins beyond a cluster's own.
constexpr double BACKGROUND_REACH = 6;
// Steady lines this close together add up to any slowly changing one. An unsteady peak gets this many: an odd
// number, so that one is at its own place.
constexpr double ENVELOPE_SPACING = 0.4;
constexpr int ENVELOPE_LINES = 5;

// exp(2 pi i turns) * (1 + growth) - 1, to full precision where that is small.
DEVICE Complex turned_less_one(double turns, double growth) {
  Complex half = phasor(turns / 2);
  return half * (half * growth + Complex{0, 2 * half.im});
}

// Its FFT has this length. Gaps spread each bin over `gap_reach` others on each side, with the weights `gap_taps`.
struct Band {
  i64 first, width, length;
  const Complex* gap_taps = nullptr;
  i64 gap_reach = 0;

  // The bins of a line of amplitude 1, and their derivatives by its pole.
  void respond(Complex pole, double* bins, double* slopes) const {
    if (!gap_reach) return respond_without_gaps(pole, bins, slopes);
    Table wider(2, width + 2 * gap_reach);
    Band{first - gap_reach, wider.width, length}.respond_without_gaps(pole, wider[0], wider[1]);
    spread(wider[0], bins), spread(wider[1], slopes);
  }

  void spread(const double* __restrict wider, double* __restrict row) const {
    std::fill_n(row, 2 * width, 0.0);
    for (i64 tap = 0; tap <= 2 * gap_reach; ++tap) {
      const double *re = wider + 2 * gap_reach - tap, *im = re + width + 2 * gap_reach;
      Complex weight = gap_taps[tap];
      for (i64 at = 0; at < width; ++at) {
        row[at] += weight.re * re[at] - weight.im * im[at];
        row[width + at] += weight.re * im[at] + weight.im * re[at];
      }
    }
  }

  // With gaps the noise in neighbouring bins is alike, so a fit's variances are this many times what they seem.
  double noise_gain() const {
    double sum = 0;
    for (i64 tap = 0; tap <= 2 * gap_reach; ++tap) sum += power_of(gap_taps[tap]);
    return sum;
  }

  void respond_without_gaps(Complex pole, double* __restrict bins, double* __restrict slopes) const {
    double whole = rint(pole.re), size = (double)length, start = whole - (double)first;
    double fraction = pole.re == whole && pole.im == 0 ? 1e-30 : pole.re - whole, growth = std::expm1(-TWO_PI * pole.im / size);
    Complex rise = turned_less_one(fraction, std::expm1(-TWO_PI * pole.im)), one = {1, 0};
    int count = (int)width;
    for (int at = 0; at < count; ++at) {
      // Rounded once more, so that no compiler adds the fraction first.
      double distance = rint(start - at - size * rint((start - at) / size));
      Complex run = turned_less_one((distance + fraction) / size, growth);
      Complex inverse = conjugate(run) * (1 / (size * power_of(run))), bin = rise * inverse;
      Complex slope = (one + rise - bin * (one + run)) * inverse;
      bool is_on_the_bin = power_of(inverse) > 1e12;
      bins[at] = bin.re, bins[count + at] = bin.im;
      slopes[at] = is_on_the_bin ? 0 : -TWO_PI * slope.im;
      slopes[count + at] = TWO_PI * (is_on_the_bin ? (size - 1) / (2 * size) : slope.re);
    }
  }

  bool is_near(double place) const {
    double distance = place - ((double)first + (double)(width - 1) / 2);
    return fabs(distance - (double)length * rint(distance / (double)length)) < (double)width / 2 + BACKGROUND_REACH;
  }

  // The bins of `count` steady lines around this place, and in a further row the derivative of the last.
  Table envelope(double place, int count) const {
    Table rows(count + 1, width);
    for (int line = 0; line < count; ++line)
      respond({place + ENVELOPE_SPACING * (line - (count - 1) / 2.0), 0}, rows[line], rows[count]);
    return rows;
  }
};

// What is no concern of a cluster: leakage, the baseline and unsteady peaks.
static Span background_of(Band band, bool real, const double* unsteady, i64 unsteady_count) {
  Span span(band.width);
  for (int degree = 0; degree < 3 && band.width < band.length; ++degree) {
    Table row(1, band.width);
    for (i64 at = 0; at < band.width; ++at) {
      double x = 2.0 * (double)at / (double)(band.width - 1) - 1;
      row[0][at] = degree == 0 ? 1 : degree == 1 ? x : x * x;
    }
    span.add(row[0]);
  }
  auto add_near = [&](double place, int lines, int rows) {
    if (!band.is_near(place)) return;
    Table table = band.envelope(place, lines);
    for (int row = 0; row < rows; ++row) span.add(table[row]);
  };
  add_near(0, 1, 2);  // the offset, and its derivative, which is the trend
  if (real) add_near((double)band.length / 2, 1, 1);
  for (i64 peak = 0; peak < unsteady_count; ++peak) add_near(unsteady[peak], ENVELOPE_LINES, ENVELOPE_LINES);
  return span;
}

}  // namespace tones
