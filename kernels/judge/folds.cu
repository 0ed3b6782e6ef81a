// The evidence from a fold: the one that was searched, and the one that the scan's sums make.
#include "judge/summary.h"
#include "judge/verdict.h"
#include "sampling/fold.h"

// Terms fall in the bins at random, which gives their number from the share of loud ones, up to this.
#define MOST_LOUD_SHARE 0.9

// Rows are signals. The terms and the powers are in the unit of each one's peak. `step` and `step_rms` are the Quantum.
TEAM_KERNEL(weigh_fold)(i64 rows, Meetings meetings, Finding* findings, const double* peaks, Terms batch, const Extent* extents,
                        const FoldMoments* moments, const Floor* floors, const Unmatched* unmatched, Levels levels, i64 bin_count,
                        double step, double step_rms, Rules rules) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    Summary sizes = summary_of(batch.of(signal), extents, rules.nonnegative, team);
    if (team.lane()) continue;
    const Unmatched& left = unmatched[signal];
    double unit = greater(peaks[signal], TINY), power = moments[signal].all.sum, noise = floors[signal].noise;
    double rounding = rules.fine * rules.fine * power, bins = (double)bin_count, loud = floors[signal].loud_bins;
    bool has_peaks = left.largest > levels.crowded * noise + rounding;
    double tallest = greater(greater(levels.significant * noise, has_peaks ? left.largest - noise : 0), rounding);
    double crowd = loud <= levels.most_loud ? left.crowded_bins : -bins * log(1 - lesser(loud / bins, MOST_LOUD_SHARE));

    Evidence& seen = findings[signal].evidence = {};
    seen.terms = (i64)sizes.count;
    seen.sizes = {unit * sqrt(sizes.power), seen.terms ? unit / sqrt(sizes.inverse_smallest) : INFINITE, unit * sqrt(sizes.violation)};
    seen.signal = unit * sqrt(power), seen.peak = peaks[signal];
    seen.check = {unit * sqrt(left.sum), unit * sqrt(tallest), unit * sqrt(noise / FOLD_SHIFTS), has_peaks ? greater(1.0, crowd) : 0,
                  bins, FOLD_SHIFTS};
    seen.fit = {seen.check.noise, 0};
    seen.quantum = {step, step_rms};
    seen.basis = FITTED_SAMPLES;
    findings[signal].verdict = verdict_on(seen, rules);
  }
}

// Each is (signals, slabs, PROJECTIONS). A slab has `slab_size` elements.
ARGUMENTS(Projections) {
  const Complex* of_arrays;
  const Complex* of_terms;
  i64 slabs;
  double slab_size;

  MEMBER Complex difference(i64 signal, i64 at) const {
    return of_arrays[signal * slabs * PROJECTIONS + at] - of_terms[signal * slabs * PROJECTIONS + at];
  }
};

// It is infinite if a projection is not finite.
DEVICE Misfit misfit_of_slabs(const Projections& seen, i64 signal, Team& team) {
  double unit = TINY, sum = 0, squares = 0, largest = 0;
  FOR_COLUMNS(at, seen.slabs * PROJECTIONS) {
    Complex own = seen.difference(signal, at);
    double size = fabs(own.re) + fabs(own.im);
    unit = greater(unit, size <= LARGEST ? size : INFINITE);
  }
  unit = team.max(unit);
  if (unit == INFINITE) return {seen.slabs, INFINITE, INFINITE, 1, 0};
  FOR_COLUMNS(slab, seen.slabs) {
    double power = 0;
    FOR_FEW(k, PROJECTIONS) power += power_of(seen.difference(signal, slab * PROJECTIONS + k) * (1 / unit)) / PROJECTIONS;
    sum += power, squares += power * power, largest = greater(largest, power);
  }
  sum = team.sum(sum), squares = team.sum(squares), largest = team.max(largest), unit /= sqrt(seen.slab_size);
  return {seen.slabs, unit * sqrt(sum / (double)seen.slabs), unit * sqrt(largest), squares / greater(largest * largest, TINY), 0};
}

// The variance of noise's energies, over the squared mean, passes its own by this many 1 / sqrt(bins) and this factor.
#define VARIANCE_ERRORS 4
#define VARIANCE_SLACK 1.1

// The scan's sums as a check view of `scan_bins` bins, if that is not 0. A term has at least `response` times its size in its
// bin, and noise has no energy above `tallest_noise` times their mean. `kept_powers` tell the evenness, if `tests_evenness`.
ARGUMENTS(ScanView) {
  const FoldMoments* moments;
  const double* kept_powers;
  i64 scan_bins, tests_evenness;
  double response, tallest_noise;
};

// Noise gives the energies a gamma distribution. The bins of the terms also hold the errors of their values.
DEVICE bool has_peaks(const FoldMoments& moments, double tallest_noise, double rounding) {
  const Moments& apart = moments.apart;
  double bins = moments.bins_apart, variance = apart.squares * bins / apart.sum / apart.sum - 1;
  bool is_uneven = variance > VARIANCE_SLACK / PROJECTIONS + VARIANCE_ERRORS / sqrt(bins);
  return apart.largest > rounding && (apart.largest > tallest_noise * apart.sum / bins + rounding || is_uneven);
}

// Rows are signals. Adds the scan to their evidence. Where it is a view too, only if all of it is finite.
TEAM_KERNEL(weigh_scan)(i64 rows, Meetings meetings, Finding* findings, Projections projections, ScanView view, Rules rules) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    Misfit misfit = misfit_of_slabs(projections, signal, team);
    if (team.lane()) continue;
    Evidence& seen = findings[signal].evidence;
    if (view.scan_bins) {
      const FoldMoments& moments = view.moments[signal];
      double unit = greater(seen.peak, TINY), noise = unit * sqrt(moments.all.sum), rounding = rules.fine * seen.signal;
      if (!(misfit.worst <= LARGEST && noise <= LARGEST)) continue;
      seen.check = {noise, greater(unit * sqrt(moments.all.largest) / view.response, rounding),
                    noise / sqrt((double)(PROJECTIONS * view.scan_bins)) / view.response,
                    (double)has_peaks(moments, view.tallest_noise, rounding / unit * (rounding / unit)), (double)view.scan_bins, PROJECTIONS};
      seen.basis = EVERY_ELEMENT;
      if (view.tests_evenness) seen.evenness = view.kept_powers[signal] > LEAST_EVEN_SHARE ? EVEN : UNEVEN;
    }
    seen.scan = misfit;
    findings[signal].verdict = verdict_on(seen, rules);
  }
}
