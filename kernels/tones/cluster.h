// Host build: neighbouring lines of a record, fitted together by least squares on the plain bins around them.
//
// In white noise that is the most likely fit. What leaks in from far away is smooth, so a parabola through the bins
// takes it up, and no window has to give up accuracy.
#pragma once

#include "tones/band.h"

// Of a real record, `bins` has only those from 0 to Nyquist. The gaps are as in `Band`.
ARGUMENTS(Remainder) {
  const Complex* bins;
  const Complex* gap_taps;
  i64 length, real, decay, gap_reach;
};

namespace tones {

typedef std::vector<Complex> Complexes;

// In bins and half widths: the longest step, and one that is short enough to end with.
constexpr double LONGEST_STEP = 0.4, LAST_STEP = 1e-6;
// A step has gained much if it leaves under this share of the least misfit so far.
constexpr double LEAST_PROGRESS = 0.75;
constexpr int MOST_STEPS = 12;
// The half width of a line that grows by 10^8.
constexpr double MOST_GROWTH = 3;

class Cluster {
  bool real, decay;
  const Span& background;
  // The data hold the cluster's own lines, but no others and no background.
  Table data, misfit;
  // A row for each unknown: the amplitudes' real parts, their imaginary ones, the places, and any half widths.
  Table columns;
  // For each line and then its mirror image, the derivative by the pole.
  Table slopes;
  Normal normal;

  void lay_amplitude_columns() {
    i64 count = size(), width = band.width;
    Table bins(1, width);
    columns = Table((3 + decay) * count, width), slopes = Table(2 * count, width);
    for (i64 line = 0; line < count; ++line) {
      for (int mirrored = 0; mirrored <= real; ++mirrored) {
        double sign = mirrored ? -1 : 1;
        band.respond({sign * poles[line].re, poles[line].im}, bins[0], slopes[2 * line + mirrored]);
        background.clear(bins[0]);
        add_row(columns[line], bins[0], {1, 0}, width);
        add_row(columns[count + line], bins[0], {0, sign}, width);
      }
    }
  }

  void lay_pole_columns() {
    i64 count = size(), width = band.width;
    for (i64 line = 0; line < count; ++line) {
      for (int mirrored = 0; mirrored <= real; ++mirrored) {
        Complex amplitude = mirrored ? conjugate(amplitudes[line]) : amplitudes[line];
        add_row(columns[2 * count + line], slopes[2 * line + mirrored], amplitude * (mirrored ? -1.0 : 1.0), width);
        if (decay) add_row(columns[3 * count + line], slopes[2 * line + mirrored], amplitude * Complex{0, 1}, width);
      }
    }
    for (i64 row = 2 * count; row < columns.count; ++row) background.clear(columns[row]);
  }

  void add_lines(double* row, double sign) const {
    for (i64 line = 0; line < size(); ++line) {
      add_row(row, columns[line], {sign * amplitudes[line].re, 0}, band.width);
      add_row(row, columns[size() + line], {sign * amplitudes[line].im, 0}, band.width);
    }
  }

  void fit_amplitudes() {
    lay_amplitude_columns();
    normal.forget();
    normal.extend(columns, 2 * size());
    Reals weights = normal.solve(columns, data[0]);
    amplitudes.resize(size());
    for (i64 line = 0; line < size(); ++line) amplitudes[line] = {weights[line], weights[size() + line]};
    misfit = data;
    add_lines(misfit[0], -1);
    lay_pole_columns();
    normal.extend(columns, columns.count);
  }

  // Returns the length of the longest move, before it was cut.
  double move_poles() {
    Reals weights = normal.solve(columns, misfit[0]);
    auto move_of = [&](i64 line) { return Complex{weights[2 * size() + line], decay ? weights[3 * size() + line] : 0}; };
    double longest = 0;
    for (i64 line = 0; line < size(); ++line)
      longest = greater(longest, sqrt(power_of(move_of(line))) / (1 + fabs(poles[line].im)));
    for (i64 line = 0; line < size(); ++line) {
      poles[line] = poles[line] + move_of(line) * (LONGEST_STEP / greater(longest, LONGEST_STEP));
      poles[line].im = greater(poles[line].im, -MOST_GROWTH);
    }
    return longest;
  }

 public:
  Band band;
  Complexes poles, amplitudes;

  // The lines are those that were taken out of the remainder.
  Cluster(const Remainder& left, Band band, const Span& background, Complexes poles, Complexes amplitudes)
      : real(left.real), decay(left.decay), background(background), data(1, band.width), misfit(data), columns(data),
        slopes(data), band(band), poles(std::move(poles)), amplitudes(std::move(amplitudes)) {
    for (i64 at = 0; at < band.width; ++at) {
      i64 place = ((band.first + at) % band.length + band.length) % band.length;
      bool is_mirrored = real && 2 * place > band.length;
      data.set(0, at, is_mirrored ? conjugate(left.bins[band.length - place]) : left.bins[place]);
    }
    background.clear(data[0]);
    lay_amplitude_columns();
    add_lines(data[0], 1);
  }

  i64 size() const { return (i64)poles.size(); }
  double energy() const { return energy_of(misfit[0], band.width); }
  Complex plain_misfit(i64 at) const { return misfit.get(0, at); }
  Complex hann_misfit(i64 at) const { return plain_misfit(at) - (plain_misfit(at - 1) + plain_misfit(at + 1)) * 0.5; }

  // Gauss-Newton steps, until more than `patience` of them have gained little.
  void fit(int patience) {
    double before = HUGE_VAL;
    for (int step = 0;; ++step) {
      fit_amplitudes();
      double now = energy();
      patience -= !(now < LEAST_PROGRESS * before);
      if (step == MOST_STEPS || patience < 0) return;
      before = move_poles() > LAST_STEP ? lesser(before, now) : 0;
    }
  }

  // The noise in a bin that would make its amplitude, or its decay, a standard error.
  double strength(i64 line, bool hold_decays) const {
    double power = power_of(amplitudes[line]);
    if (power == 0) return 0;
    Complex direction = amplitudes[line] * (1 / sqrt(power));
    i64 free = hold_decays ? 3 * size() : columns.count;
    return power / (band.noise_gain() * normal.variance(line, size() + line, direction, free));
  }
  double decay_strength(i64 line) const {
    if (!decay) return 0;
    return poles[line].im * poles[line].im / (band.noise_gain() * normal.variance(3 * size() + line, 0, {1, 0}, columns.count));
  }

  // The misfit's mean power at these signed distances from a line, which grow with its width. A wide line may have died
  // away by the middle of a window, so it always gets the plain bins.
  double misfit_between(i64 line, double nearest, double farthest, bool hann) const {
    double scale = greater(poles[line].im, 1.0), place = poles[line].re - (double)band.first, sum = 0, count = 0;
    double last = lesser(place + farthest * scale, (double)(band.width - 2));
    for (double at = greater(std::ceil(place + nearest * scale), 1.0); at <= last; ++at, ++count)
      sum += power_of(hann && scale == 1 ? hann_misfit((i64)at) : plain_misfit((i64)at));
    return sum / greater(count, 1.0);
  }

  // The whole or half place where one more line would explain the most, at least this far from the others.
  double tallest_misfit(double apart) const {
    i64 width = band.width, reach = width / 2 - 2;
    Table halfway = Band{-width, 2 * width, band.length}.envelope(0.5, 1);
    double best = (double)(band.first + 2), tallest = 0;
    for (i64 half = 0; half <= 4 * reach; ++half) {
      i64 below = 2 + half / 2;
      double place = (double)(band.first + 2) + (double)half / 2;
      Complex height = half % 2 ? Complex{0, 0} : plain_misfit(below);
      for (i64 at = 0; half % 2 && at < width; ++at)
        height = height + plain_misfit(at) * conjugate(halfway.get(0, width + at - below));
      bool is_apart = std::all_of(poles.begin(), poles.end(), [&](Complex pole) { return fabs(place - pole.re) >= apart; });
      if (is_apart && power_of(height) > tallest) best = place, tallest = power_of(height);
    }
    return best;
  }

  // Of the misfit, if the line at this place could change slowly in this many ways.
  double energy_with_envelope(double place, int freedom) const {
    Table rows = band.envelope(place, freedom), left = misfit;
    Span span(band.width);
    for (int row = 0; row < freedom; ++row) {
      background.clear(rows[row]);
      span.add(rows[row]);
    }
    span.clear(left[0]);
    return energy_of(left[0], band.width);
  }
};

}  // namespace tones
