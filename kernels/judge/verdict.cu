// From the measurements on an attempt's samples to the evidence and the verdict.
#include "common/moments.h"
#include "judge/summary.h"
#include "judge/verdict.h"

// No sum in float64 is known better than this, relative to the signal.
#define ARITHMETIC_ERROR 8.881784197001252e-16
// The powers of white noise's bins are exponential. Over n bins, their mean square then scatters by 2 / sqrt(n) of
// the squared mean, with a long upper tail; this many 1 / sqrt(n) is out of its reach.
#define KURTOSIS_LIMIT 14
// Their largest is about log(n) times the mean. It passes that by 7 once in a thousand, and the mean is an estimate.
#define TALLEST_EXCESS 7
#define TALLEST_SLACK 1.4
// From the tallest peak or the kurtosis to the number of terms, allowing for terms of unequal size.
#define CROWD_PER_PEAK 6
#define CROWD_PER_KURTOSIS 1.4
// The bins that hold no listed term speak for the residual, if they are at least this share.
#define LEAST_SHARE_APART 0.5

// For evidence that has changed. Columns are signals.
KERNEL(weigh)(i64 rows, Finding* findings, i64 signals, Rules rules) {
  FOR_ROWS(row) FOR_COLUMNS(signal, signals) findings[signal].verdict = verdict_on(findings[signal].evidence, rules);
}

// Each signal has `count` moments of the observed bins, which `shares` turn into parts of a sample's power.
ARGUMENTS(Observed) {
  const Moments* observed_moments;
  const double* observed_shares;
  i64 observed_count;
};

// The residual's moments in the first `fit_count` of each signal's `fit_pitch` views. A peak counts in a view by the
// number of its independent bins.
ARGUMENTS(FitMoments) {
  const Moments* fit_moments;
  const double* fit_shares;
  const double* fit_bins;
  i64 fit_count, fit_pitch;
};

// The same in the last `check_count` of `check_pitch` views, of which the last has `check_size` bins. The responses are
// the sums of a term's squares and fourth powers in one view, and its least size in a bin.
ARGUMENTS(CheckMoments) {
  const Moments* check_moments;
  const Apart* apart;
  const double* check_bins;
  i64 check_count, check_pitch;
  double check_size, response, fourth_response, worst_response, log_bins;

  MEMBER i64 place(i64 signal, i64 view) const { return (signal + 1) * check_pitch - check_count + view; }
};

// The residual in some views: a sample's power, and its tallest bin, as it is and times the view's independent bins.
struct Left {
  double power = 0, largest = 0, weighted = 0;

  MEMBER void add(const Moments& moments, double share, double bins) {
    power += share * moments.sum;
    largest = greater(largest, moments.largest);
    weighted = greater(weighted, moments.largest * bins);
  }
};

// Gaussian bins have a kurtosis of 2; a few terms among them raise it, and tell their number.
DEVICE double crowd_of(const CheckMoments& in, i64 signal, const Left& fitted) {
  double checks = (double)in.check_count, share = 0, squares = 0, bins = 0;
  FOR_FEW(view, in.check_count) share += in.apart[in.place(signal, view)].bins / (checks * in.check_size);
  bool are_apart = share >= LEAST_SHARE_APART;
  if (!are_apart) share = 1;
  Left left;
  FOR_FEW(view, in.check_count) {
    Moments own = are_apart ? in.apart[in.place(signal, view)].moments : in.check_moments[in.place(signal, view)];
    left.add(own, 1 / (share * checks * in.response), in.check_bins[view]);
    squares += own.squares / (share * checks), bins += share * in.check_bins[view];
  }
  double power = greater(left.power, fitted.power), in_view = left.power * in.response;
  double even_squares = in_view * in_view / in.check_size, excess = squares - 2 * even_squares;
  bool is_peaked = excess > KURTOSIS_LIMIT / sqrt(bins) * even_squares;
  if (!is_peaked && greater(left.weighted, fitted.weighted) <= TALLEST_SLACK * power * (in.log_bins + TALLEST_EXCESS)) return 0;
  double by_kurtosis = is_peaked ? CROWD_PER_KURTOSIS * left.power * left.power * in.fourth_response / excess : INFINITE;
  return greater(1.0, lesser(CROWD_PER_PEAK * power / greater(left.largest, fitted.largest), by_kurtosis));
}

DEVICE Misfit misfit_of(const Moments& moments, i64 samples, double unit) {
  if (!moments.sum) return {samples, 0, 0, 0, 0};
  double peers = greater(1.0, moments.squares / greater(moments.largest * moments.largest, TINY));
  return {samples, unit * sqrt(moments.sum / (double)samples), unit * sqrt(moments.largest), peers,
          (i64)(double_bits(moments.largest) & PLACE_BITS)};
}

// Rows are signals. The terms and the moments are in the unit of each one's peak.
TEAM_KERNEL(weigh_views)(i64 rows, Meetings meetings, Finding* findings, const double* peaks, Terms batch, const Extent* extents,
                         Observed observed, FitMoments fits, CheckMoments checks, const Moments* spot_moments, i64 spot_count,
                         Rules rules) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    Summary sizes = summary_of(batch.of(signal), extents, rules.nonnegative, team);
    if (team.lane()) continue;
    double unit = greater(peaks[signal], TINY), power = 0, largest_share = TINY, fit_tallest = 0;
    FOR_FEW(view, observed.observed_count)
      power += observed.observed_shares[view] * observed.observed_moments[signal * observed.observed_count + view].sum;
    Left fitted, checked;
    FOR_FEW(view, fits.fit_count) {
      const Moments& own = fits.fit_moments[signal * fits.fit_pitch + view];
      fitted.add(own, fits.fit_shares[view], fits.fit_bins[view]);
      // A small view has more noise in a bin, so its bins count as they would in the largest.
      fit_tallest = greater(fit_tallest, fits.fit_shares[view] * own.largest);
      largest_share = greater(largest_share, fits.fit_shares[view]);
    }
    FOR_FEW(view, checks.check_count)
      checked.add(checks.check_moments[checks.place(signal, view)], 1 / ((double)checks.check_count * checks.response), 0);
    if (!fits.fit_count) fitted.power = checked.power;
    double noise = unit * sqrt(greater(checked.power, fitted.power)), bins = checks.check_bins[checks.check_count - 1];

    Evidence& seen = findings[signal].evidence = {};
    seen.terms = (i64)sizes.count;
    seen.sizes = {unit * sqrt(sizes.power), seen.terms ? unit / sqrt(sizes.inverse_smallest) : INFINITE,
                  unit * sqrt(sizes.violation), unit * sqrt(sizes.stray), unit * sqrt(sizes.slope), unit * sqrt(sizes.steepest)};
    seen.signal = unit * sqrt(power), seen.peak = peaks[signal];
    seen.check = {noise, greater(unit * sqrt(checked.largest) / checks.worst_response, ARITHMETIC_ERROR * seen.signal),
                  noise / sqrt(bins) / checks.worst_response, crowd_of(checks, signal, fitted), bins, (double)checks.check_count};
    seen.fit = {unit * sqrt(fitted.power), unit * sqrt(fit_tallest / largest_share)};
    seen.spots = misfit_of(spot_moments[signal], spot_count, unit);
    findings[signal].verdict = verdict_on(seen, rules);
  }
}

// Columns are signals. Adds the misfit at all samples but the spots, wherever nothing else is in doubt.
//
// The search's own samples may have been left out. By Parseval's theorem, their misfits' powers add up to at most
// `uncompared` times the sum of the `leftover`. Unless that shows that none is an outlier, the result stays UNCHECKED.
KERNEL(weigh_comparison)(i64 rows, Finding* findings, i64 signals, const Moments* other_moments, i64 other_count,
                         const Moments* leftover, double uncompared, Rules rules) {
  FOR_ROWS(row) FOR_COLUMNS(signal, signals) {
    Evidence& seen = findings[signal].evidence;
    Verdict& verdict = findings[signal].verdict;
    if (verdict.doubt != NO_DOUBT && verdict.doubt != UNCHECKED) continue;
    if (seen.peak * sqrt(uncompared * leftover[signal].sum) > MODEL_PRECISION * seen.sizes.norm) {
      verdict.doubt = UNCHECKED;
      continue;
    }
    seen.others = misfit_of(other_moments[signal], other_count, seen.peak);
    verdict = verdict_on(seen, rules);
  }
}
