// Which of a dense FFT's coefficients to report: those above a level that a few of them, the probes, tell.
#include "searches/dense.h"

// Enough to measure the noise to 5%. Fewer than the second number say nothing about it.
#define MOST_PROBES 1024
#define LEAST_PROBES 32
// They are read in runs of this many neighbours.
#define PROBE_RUN 16
// Noise is rarely quite white, so its estimate is raised by this factor, and by two standard errors.
#define ESTIMATE_SLACK 1.1
// From this size on, a spectrum that is not sparse is not searched for the few coefficients that are mere rounding.
#define LEAST_LISTED_WHOLE 65536
// Powers are compared by keys: the high halves of floats, which are good to 1%. The norm's power has this size there.
#define KEYED_NORM 1e30

// Where the runs of probes start among a signal's stored coefficients.
// Unless `leaves_out_noise`, noise is listed like any terms.
// Noise gives no coefficient `odds` times its mean power, and the FFT's error in one is `fft_error` times their norm.
ARGUMENTS(Probing) {
  const i64* run_starts;
  i64 probe_count, leaves_out_noise;
  double odds, fft_error;
};

// The powers of one signal's probes. On a GPU, this is the part of one thread of a warp.
struct Probes {
  short keys[MOST_PROBES / WARP];
  int own, count;
  double gain;

  MEMBER short key_of(double power) const { return (short)(float_bits((float)(power * gain)) >> 16 & 0x7fff); }

  // `scale` turns the parts into multiples of the unit, in which all coefficients together have `all_power`.
  template <class T> MEMBER void read(const T* parts, double scale, double all_power, const Probing& probing, int lane) {
    count = (int)probing.probe_count, own = (count - lane + WARP - 1) / WARP, gain = all_power ? KEYED_NORM / all_power : 0;
    constexpr int together = WARP > 1 ? 1 : PROBE_RUN;  // the host takes a whole run, which vectorises
    if (count < LEAST_PROBES) own = 0;
    ROLLED for (int at = 0; at < own; at += together) {
      int probe = lane + at * WARP;
      const T* run = parts + 2 * (probing.run_starts[probe / PROBE_RUN] + probe % PROBE_RUN);
      auto take = [&](int step) { keys[at + step] = key_of(power_of(Complex{run[2 * step], run[2 * step + 1]} * scale)); };
      if (at + together <= own) VECTORIZE for (int step = 0; step < together; ++step) take(step);
      else FOR_FEW(step, own - at) take(step);
    }
  }
  MEMBER double count_below(short key) const {
    short below = 0;
    FOR_FEW(at, own) below += keys[at] < key;
    return warp_sum((int)below);
  }
  MEMBER double share_below(double power) const { return count_below(key_of(power)) / count; }

  MEMBER double median() const {
    int key = 0;
    ROLLED for (int bit = 14; bit >= 0; --bit) key |= (count_below((short)(key | 1 << bit)) <= count / 2) << bit;
    return key && gain ? bits_float((u32)key << 16 | 1u << 15) / gain : 0;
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
DEVICE double spread_of(const Probes& probes, double mean, const Overview& all, double size, double unit, const Probing& probing, const Rules& rules) {
  double slack = ESTIMATE_SLACK + 2 / sqrt((double)probes.count);
  // The mean is among the probes, and the overview has the tallest of the others.
  bool has_terms = all.peak > mean * probing.odds || probes.share_below(mean * probing.odds) < 1 || 2 * mean * size < all.sum;
  bool is_beneath_terms = has_terms || rules.given_noise || rules.min_amplitude;
  if (mean && probing.leaves_out_noise && is_beneath_terms && probes.look_like_noise(mean)) return slack * sqrt(mean);
  // Noise that the caller vouches for must still not be taken for signed terms.
  return rules.nonnegative ? slack * rules.given_noise / unit / sqrt(size) : 0;
}

// For a cut that lies above rounding and noise.
DEVICE void meet_min_amplitude(Cut& cut, double amplitude, double smallest, const Rules& rules) {
  double floor = cut.level, wanted = amplitude - cut.arithmetic, deviations = sqrt(rules.log_odds);
  if (floor + deviations * cut.spread > wanted) {
    cut.level = greater(wanted - deviations * cut.spread, wanted / 2);
    // The threshold is of the array's own DFT, so it holds even where noise leaves no room for a margin.
    cut.spread = lesser(cut.spread, (wanted - cut.level) / deviations);
    cut.reaches_into_noise = cut.rounding < floor && cut.level < floor;
  } else if (smallest > floor && !rules.nonnegative) {  // a tail
    cut.level = wanted / 2, cut.spread = 0;
  }
}

// Rows are signals.
ROW_KERNEL(choose_cuts)(i64 rows, Cut* cuts, const Overview* overviews, Transforms given, Probing probing, Rules rules) {
  FOR_ROWS(signal) FOR_COLUMNS(lane, WARP) {
    Cut cut = {};
    const Overview& all = overviews[signal];
    double unit = given.units[signal], norm = sqrt(all.sum), size = (double)given.size;
    Probes probes;
    Spectrum own = spectrum_of(given, signal);
    if (given.single) probes.read((const float*)own.parts, own.real_scale, all.sum, probing, (int)lane);
    else probes.read((const double*)own.parts, own.real_scale, all.sum, probing, (int)lane);

    cut.typical = probes.count >= LEAST_PROBES ? probes.median() / log(2.0) : 0;
    cut.rounding = norm ? norm * relative_floor(sqrt(cut.typical * size) / norm, 0, rules) : 0;
    if (given.size >= LEAST_LISTED_WHOLE && !rules.nonnegative && probes.share_below(cut.rounding * cut.rounding) <= 0.25) cut.rounding = 0;
    // A threshold below the FFT's own error can only mean that nothing is left out.
    cut.arithmetic = lesser(norm * probing.fft_error, rules.min_amplitude ? rules.min_amplitude / unit / 2 : INFINITE);
    cut.spread = spread_of(probes, cut.typical, all, size, unit, probing, rules);
    cut.level = greater(cut.rounding, cut.spread * sqrt(probing.odds));
    if (rules.min_amplitude) meet_min_amplitude(cut, rules.min_amplitude / unit, 1 / sqrt(all.inverse_smallest), rules);
    if (!norm) cut.spread = 0;
    if (!lane) cuts[signal] = cut;
  }
}
