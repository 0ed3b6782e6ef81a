// What is known of one signal's terms, and what the judge makes of it. Amplitudes are in the units of the samples.
//
// Python reads these records, and the constants of the judge's headers, from this source.
#pragma once

#include "common/arithmetic.h"

// Of the terms: their l2 norm, the least of them, the farthest that a value lies from the nonnegative reals, and the
// largest term outside the shape. Then the l2 norm and the largest of the values, each times the sum of its index's
// sizes; or 0 after a dense FFT or a fold.
RECORD(Sizes) { double norm, smallest, violation, stray, slope, steepest; };

// The residual in views that were not fitted. `noise` is its RMS, which includes any missing terms, `tallest` the
// largest term that it shows, and `spread` the standard deviation that noise adds to a bin. `crowd` is about how many
// terms make its peaks: 0 for white noise. There are `views` views of `bins` independent bins; after a dense FFT, both
// are infinite.
RECORD(Unfitted) { double noise, tallest, spread, crowd, bins, views; };

// The same in the views that were fitted.
RECORD(Fitted) { double noise, tallest; };

// How far some single samples lie from the terms. `peers` is about how many are as far as the `worst`, itself
// included, and `place` is that one's number.
RECORD(Misfit) { i64 samples; double rms, worst, peers; i64 place; };

// The step between the values of samples that were rounded to steps, and the RMS of that rounding; or 0.
RECORD(Quantum) { double step, rms; };

// With each spot's power cut off at this many times the mean, Gaussian noise keeps over 90% of it, Student's t with
// three degrees of freedom 60%, and a burst on a tenth of the elements under 40%.
#define EVEN_CUT_OFF 4
#define LEAST_EVEN_SHARE 0.45

enum Evenness { UNTESTED, EVEN, UNEVEN };

// What the check has seen.
enum CheckBasis {
  OTHER_SAMPLES,     // views that the terms were not fitted to
  FITTED_SAMPLES,    // only those that they were
  EVERY_ELEMENT,     // a view that all of the array has gone into
  UNDER_A_CUT,       // the coefficients of a dense FFT that were not listed
  PAST_THE_LARGEST,  // the same, where the caller asked for only the largest
};

// `signal` and `peak` are the samples' RMS and the largest of them. The misfits are those at the spots, at all other
// samples, and in each slab of a scan; each has no samples until it is measured.
RECORD(Evidence) {
  i64 terms;
  Sizes sizes;
  double signal, peak;
  Unfitted check;
  Fitted fit;
  Misfit spots, others, scan;
  Quantum quantum;
  i64 basis, evenness;
};

// Why the search should not end with this result. No search can change those up to NOT_FINITE.
enum Doubt {
  NO_DOUBT,
  SIGNED,       // the spectrum is not nonnegative
  OUTSIDE,      // there are terms outside the shape
  NOT_FINITE,   // a sample was NaN or infinite
  OVERFIT,      // the terms fit the samples that they were fitted to, and no others
  OUTLIERS,     // some elements depart from the terms by far more than the rest
  PEAKS,        // the residual shows more terms
  NOISE,        // the residual looks like noise, but is too strong to accept
  UNCONFIRMED,  // the result holds, but a closer look might find more
  UNCHECKED,    // it would hold, but only its own bins have seen it
  TOO_FEW,      // the result holds, but entries that the caller asked for may lie under its threshold
  ROUGH,        // an approximation holds, but more samples would bring it closer to its goal
};

// What the residual is: our own rounding and the dtype's; that of computed phases; terms that are each rounding; or more.
enum Rest { EXACT, ROUNDED_PHASES, FAINT_TAIL, MORE };

// How much has been seen: samples, every element, or every coefficient.
enum Reach { SAMPLED, SCANNED, COMPLETE };

// No coefficient is off by more than `threshold`, listed or not; `unseen` is its part for elements that contradict the
// views. `residual` is the residual's RMS, `noise`, over the signal's. A term up to `floor` is rounding. If the
// residual is large enough for float32 phases, `turn` is how far those can move a value.
RECORD(Verdict) {
  double threshold, unseen, noise, residual, floor, turn;
  i64 doubt, rest, reach;
  i64 holds;           // it keeps every promise, and may be returned if nothing more can be tried
  i64 white;           // the residual has no peaks, or only those of quantisation
  i64 explained;       // the terms have over half of the power
  i64 clear;           // the weakest term is well above the threshold
  i64 signed_terms;    // some lie too far from the nonnegative reals, which were asked for
  i64 needs_evenness;  // it holds only if the residual proves to be spread evenly
  i64 ready;           // it can be returned as it stands: nothing is left to look at, or to take out
};

RECORD(Finding) { Evidence evidence; Verdict verdict; };

// The caller's options, with 0 for any that was not given; `log_odds` are those against `failure_probability`.
// `fine`, `coarse`, `is_exact` and those named `single` are the Precision of _judge/precision.py. With `top`, it takes
// `least_terms` to fill the list.
ARGUMENTS(Rules) {
  double fine, coarse, single_phases, single_jitter, log_odds, given_noise, min_amplitude;
  i64 single_is_measured, is_exact, on_grid, has_blind_spots, nonnegative, must_scan, least_terms;
};

#define INFINITE bits_double(0x7ff0000000000000ull)

// Within these bounds the squares are safe, and far quicker than hypot.
DEVICE double norm_of(double a, double b) {
  double larger = greater(a, b);
  return 1e-150 < larger && larger < 1e150 ? sqrt(a * a + b * b) : hypot(a, b);
}
