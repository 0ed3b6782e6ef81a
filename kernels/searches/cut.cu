// Which of a dense FFT's coefficients to report: those above a level that a few of them, the probes, tell.
#include "judge/verdict.h"
#include "searches/dense.h"

// Enough to measure the noise to 5%. Fewer than the second number say nothing about it.
#define MOST_PROBES 1024
#define LEAST_PROBES 32
// Noise is rarely quite white, so its estimate is raised by this factor, and by two standard errors.
#define ESTIMATE_SLACK 1.1
// From this size on, a spectrum that is not sparse is not searched for the few coefficients that are mere rounding.
#define LEAST_LISTED_WHOLE 65536
// A key is the high word of a power. Its lowest bits do not matter.
#define IGNORED_KEY_BITS 10

// The probes' places among a signal's stored coefficients. Unless `leaves_out_noise`, noise is listed like any terms.
// Noise gives no coefficient `odds` times its mean power, and the FFT's error in one is `fft_error` times their norm.
ARGUMENTS(Probing) {
  const i64* probe_places;
  i64 probe_count, leaves_out_noise;
  double odds, fft_error;
};

DEVICE int key_of_power(double power) { return (int)(double_bits(power) >> 32 & 0x7fffffff); }
DEVICE double power_of_key(int key) { return bits_double((u64)key << 32); }

// The powers of one signal's probes, as keys. On a GPU, this is the part of one thread of a warp.
struct Probes {
  int keys[MOST_PROBES / WARP], own = 0, count;

  template <class T> MEMBER void read(const T* parts, double scale, const Probing& probing, int lane) {
    count = (int)probing.probe_count;
    ROLLED for (int probe = lane; probe < count; probe += WARP) {
      const T* value = parts + 2 * probing.probe_places[probe];
      keys[own++] = key_of_power(power_of(Complex{value[0], value[1]} * scale));
    }
  }
  MEMBER double count_below(int key) const {
    int below = 0;
    FOR_FEW(at, own) below += keys[at] < key;
    return warp_sum(below);
  }
  MEMBER double share_below(double power) const { return count_below(key_of_power(power)) / count; }

  MEMBER double median() const {
    int key = 0;
    ROLLED for (int bit = 30; bit >= IGNORED_KEY_BITS; --bit) key |= (count_below(key | 1 << bit) <= count / 2) << bit;
    return power_of_key(key);
  }

  // White noise has exponential powers: 20%, 78%, 99.3% and all of them lie below these multiples of their mean. The top
  // tenth may be terms, as long as they stand apart. `chance` is over twice the standard error of any share.
  MEMBER bool look_like_noise(double mean) const {
    double low = share_below(0.22 * mean), middle = share_below(1.5 * mean);
    double high = share_below(5 * mean), top = share_below(16 * mean), chance = 1 / sqrt((double)count);
    bool is_exponential = fabs(low - 0.2) < 0.02 + 2 * chance && middle > 0.73 - 2 * chance;
    return is_exponential && top > 0.9 - chance && top - high < 0.012 + chance / 2;
  }
};

// The standard deviation of the noise in each coefficient, or 0 if none is to be left out.
DEVICE double spread_of(const Probes& probes, const Cut& cut, const Tally& all, double size, const Probing& probing, const Rules& rules) {
  double mean = cut.typical, slack = ESTIMATE_SLACK + 2 / sqrt((double)probes.count);
  // The mean is among the probes, and the tally has the tallest of the others.
  bool has_terms = all.peak > mean * probing.odds || probes.share_below(mean * probing.odds) < 1 || 2 * mean * size < all.kept;
  bool is_beneath_terms = has_terms || rules.given_noise || rules.min_amplitude;
  if (mean && probing.leaves_out_noise && is_beneath_terms && probes.look_like_noise(mean)) return slack * sqrt(mean);
  // Noise that the caller vouches for must still not be taken for signed terms.
  return rules.nonnegative ? slack * rules.given_noise / cut.unit / sqrt(size) : 0;
}

// `floor` is the level above rounding and noise.
DEVICE void meet_min_amplitude(Cut& cut, double floor, double smallest, const Rules& rules) {
  double wanted = rules.min_amplitude / cut.unit - cut.arithmetic, deviations = sqrt(rules.log_odds);
  if (floor + deviations * cut.spread > wanted) {
    cut.level = greater(wanted - deviations * cut.spread, wanted / 2);
    // The threshold is of the array's own DFT, so it holds even where noise leaves no room for a margin.
    cut.spread = lesser(cut.spread, (wanted - cut.level) / deviations);
    cut.reaches_into_noise = cut.rounding < floor && cut.level < floor;
  } else if (smallest > floor && !rules.nonnegative) {  // a tail
    cut.level = wanted / 2, cut.spread = 0;
  }
}

// Rows are signals, whose tallies are at level 0. It clears the tally of each that has coefficients under its new level.
ROW_KERNEL(choose_cuts)(i64 rows, Tally* tallies, Transforms given, Probing probing, Rules rules) {
  FOR_ROWS(signal) FOR_COLUMNS(lane, WARP) {
    Cut cut = given.cuts[signal];
    Tally all = tallies[signal];
    double norm = sqrt(all.kept), size = (double)given.size, scale = 1 / (cut.unit * size);
    Probes probes;
    const Strided* own = given.coefficients + signal * given.signal_bytes;
    if (given.single) probes.read((const float*)own, scale, probing, (int)lane);
    else probes.read((const double*)own, scale, probing, (int)lane);

    cut.typical = probes.count >= LEAST_PROBES ? probes.median() / log(2.0) : 0;
    cut.rounding = norm ? norm * relative_floor(sqrt(cut.typical * size) / norm, rules) : 0;
    if (given.size >= LEAST_LISTED_WHOLE && !rules.nonnegative && probes.share_below(cut.rounding * cut.rounding) <= 0.25) cut.rounding = 0;
    // A threshold below the FFT's own error can only mean that nothing is left out.
    cut.arithmetic = lesser(norm * probing.fft_error, rules.min_amplitude ? rules.min_amplitude / cut.unit / 2 : INFINITE);
    cut.spread = spread_of(probes, cut, all, size, probing, rules);
    cut.level = greater(cut.rounding, cut.spread * sqrt(probing.odds));
    double smallest = 1 / sqrt(all.inverse_smallest);
    if (rules.min_amplitude) meet_min_amplitude(cut, cut.level, smallest, rules);
    if (!norm) cut.spread = 0;
    cut.is_tallied = !(smallest <= cut.level);
    warp_sum(0);  // every thread has read the records by now
    if (lane) continue;
    given.cuts[signal] = cut;
    if (!cut.is_tallied) tallies[signal] = {};
  }
}

// Columns are signals. The coefficients that are left out are the whole residual, as if in a view with a bin for each.
KERNEL(weigh_cuts)(i64 rows, Finding* findings, i64 signals, const Tally* tallies, const Cut* cuts, Rules rules) {
  FOR_ROWS(row) FOR_COLUMNS(signal, signals) {
    const Tally& tally = tallies[signal];
    const Cut& cut = cuts[signal];
    Evidence& seen = findings[signal].evidence = {};
    double unit = cut.unit, left = unit * sqrt(tally.left);
    seen.terms = (i64)tally.terms;
    seen.sizes = {unit * sqrt(tally.kept), seen.terms ? unit / sqrt(tally.inverse_smallest) : INFINITE, unit * sqrt(tally.violation), 0};
    seen.signal = seen.peak = unit * sqrt(tally.kept + tally.left);
    seen.check = {left, unit * (sqrt(tally.tallest_left) + cut.arithmetic), unit * cut.spread, 0, INFINITE, INFINITE};
    seen.fit = {left, 0};
    seen.evenness = cut.spread ? UNTESTED : UNEVEN;  // only what looked like noise may have most of the power
    findings[signal].verdict = verdict_on(seen, rules);
  }
}
