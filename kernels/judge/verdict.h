// Why a result is accepted. Nothing here knows which search proposed it.
#pragma once

#include "judge/outliers.h"

// Fitting the other terms shrinks a missing one's bin in the fit views. Tuned on the study.
#define FITTED_BIN_GAIN 1.2
// Where the residual is as the views show it, the scan's estimate of its RMS seldom passes theirs by this factor.
#define SCAN_SCATTER 2
// Even a full list of terms absorbs only a third of the noise in the fit views, so a tenth of the power is too little.
#define OVERFIT_RATIO 3.1622776601683795
// Measured noise agrees with the given one between these ratios. A hint is rough, and 128 bins measure to 5%.
#define LEAST_NOISE_RATIO 0.7
#define MOST_NOISE_RATIO 1.3
// Terms this far above the threshold make it unlikely that more lie just below it. Tuned on the study.
#define CLEARANCE 1.5
// Rounding may move a value this many times as far as the size of a term that counts as rounding.
#define SIGN_SLACK 2
// Many small terms look like noise until there are bins enough to part them: this many, and this many a term.
#define CLOSE_LOOK_BINS 1800
#define CLOSE_LOOK_BINS_PER_TERM 8
// Where views have blind spots and noise hides them from the spots, it takes this many to meet terms that cancel.
#define NOISY_VIEWS 24

DEVICE bool is_unchecked(const Evidence& seen) { return seen.basis == FITTED_SAMPLES; }

// A missing term shows in the check view's bin, unless the noise there happens to hide it. The fit views guard against
// two that cancel in one bin. The scan's power stands in for the views' if it is clearly larger: that bounds a defect
// too small to be called a contradiction.
DEVICE double threshold_of_views(const Evidence& seen, double log_odds) {
  double spread = greater(seen.check.spread, seen.scan.rms / SCAN_SCATTER / sqrt(seen.check.bins));
  return greater(seen.check.tallest + sqrt(log_odds) * spread, FITTED_BIN_GAIN * seen.fit.tallest);
}

// A check can look deeper than the search did, so before it the terms need only pass the threshold.
DEVICE bool stands_clear(const Evidence& seen, double threshold) {
  return seen.terms && seen.sizes.smallest > (is_unchecked(seen) ? 1 : CLEARANCE) * threshold;
}

// The threshold, and what kind of residual is left. Returns whether single elements contradict the views.
DEVICE bool measure(Verdict& verdict, const Evidence& seen, const Rules& rules) {
  double noise = seen.check.noise, in_views = threshold_of_views(seen, rules.log_odds);
  verdict.reach = seen.basis >= UNDER_A_CUT ? COMPLETE : seen.scan.samples ? SCANNED : SAMPLED;
  Defect unseen = contradiction(seen, rules);
  // Outliers that rounding could explain contradict nothing, but they may be a defect all the same.
  double slight = verdict.reach == SAMPLED ? outliers_among_samples(seen, noise, rules.log_odds).coefficient : 0;
  verdict.unseen = unseen.coefficient;
  verdict.threshold = in_views + greater(unseen.coefficient, slight);
  verdict.noise = greater(noise, unseen.rms);
  verdict.residual = verdict.noise ? verdict.noise / norm_of(verdict.noise, seen.sizes.norm) : 0;
  verdict.floor = seen.signal ? seen.signal * relative_floor(noise / seen.signal, (double)seen.terms, rules) : 0;
  verdict.white = is_white(seen);
  verdict.rest = rest_of(seen, verdict.white, verdict.floor, rules);
  verdict.turn = SINGLE_TURN * seen.sizes.slope < TURN_OVER_RESIDUAL * noise ? SINGLE_TURN * seen.sizes.steepest : 0;
  // Terms up to the floor are left out, unless the caller asked for them.
  if (rules.single_phases && verdict.rest == ROUNDED_PHASES)
    verdict.threshold = greater(verdict.threshold, rules.min_amplitude ? lesser(verdict.floor, rules.min_amplitude) : verdict.floor);
  verdict.explained = noise < seen.sizes.norm || !noise;
  verdict.clear = stands_clear(seen, verdict.threshold);
  double turn = rules.single_phases || !rules.on_grid ? verdict.turn : 0;
  verdict.signed_terms = rules.nonnegative && seen.sizes.violation > greater(verdict.threshold + turn, SIGN_SLACK * verdict.floor);
  // A sampler's outliers are errors of measurement. An array's are part of its spectrum.
  return rules.on_grid && unseen.coefficient > in_views;
}

DEVICE bool leaves_the_lesser_part(const Verdict& verdict, const Evidence& seen, const Rules& rules) {
  return verdict.explained && !(rules.on_grid && verdict.noise > seen.sizes.norm);
}

// With min_amplitude, the threshold must meet it. Without, what is left must be the given noise; or rounding or white
// noise with under half of the power; or on a grid any white noise that is spread evenly, if the terms stand clear of it.
DEVICE void decide_if_it_holds(Verdict& verdict, const Evidence& seen, bool contradicted, const Rules& rules) {
  if (rules.min_amplitude || seen.basis == PAST_THE_LARGEST) {
    verdict.holds = verdict.threshold <= rules.min_amplitude || seen.basis == PAST_THE_LARGEST;
    return;
  }
  bool is_minor = leaves_the_lesser_part(verdict, seen, rules);
  verdict.holds = verdict.noise < MOST_NOISE_RATIO * rules.given_noise || (is_minor && (verdict.rest != MORE || verdict.white));
  if (verdict.holds || !rules.on_grid) return;
  // A dense FFT lists no term that noise could give.
  bool stands_out = verdict.white && (verdict.reach == COMPLETE ? seen.terms > 0 : verdict.clear);
  bool is_as_seen = !contradicted && verdict.noise < MOST_NOISE_RATIO * seen.check.noise;
  verdict.holds = stands_out && is_as_seen && seen.evenness != UNEVEN;
  verdict.needs_evenness = seen.evenness == UNTESTED && !verdict.explained;
}

// For a result that holds, and has more than rounding left.
DEVICE bool needs_no_closer_look(const Verdict& verdict, const Evidence& seen, const Rules& rules) {
  const Unfitted& check = seen.check;
  if (rules.has_blind_spots && check.views < NOISY_VIEWS && seen.basis == OTHER_SAMPLES) return false;
  double given = rules.given_noise;
  bool as_given = given && LEAST_NOISE_RATIO * given <= check.noise && check.noise <= MOST_NOISE_RATIO * given;
  double close = (double)greater((i64)CLOSE_LOOK_BINS, CLOSE_LOOK_BINS_PER_TERM * seen.terms);
  bool looked_closely = verdict.white && check.bins * sqrt(check.views) >= close, quiet = verdict.white && verdict.clear;
  if (rules.min_amplitude) return verdict.explained || as_given || looked_closely || quiet || seen.basis != OTHER_SAMPLES;
  if (is_unchecked(seen)) return quiet;
  // What an exact sampler leaves is terms, however white. Only its faintest stairs, or rare outliers, go unseen.
  if (rules.is_exact && !as_given && !verdict.unseen && check.noise > FINEST_SINGLE * seen.signal) return false;
  // Where every element is at hand, a tail is followed down to what the dense FFT shows.
  if (looked_closely) return quiet || ((verdict.explained || as_given) && !rules.must_scan);
  return quiet && as_given && verdict.explained;
}

DEVICE Doubt doubt_about(const Verdict& verdict, const Evidence& seen, bool contradicted, const Rules& rules) {
  bool is_rounding = verdict.rest != MORE;
  if (seen.check.noise > norm_of(OVERFIT_RATIO * seen.fit.noise, finest_residual(seen, rules))) return OVERFIT;
  if (seen.sizes.stray > greater(greater(verdict.threshold, verdict.floor), rules.min_amplitude)) return OUTSIDE;
  if (verdict.holds && verdict.signed_terms) return SIGNED;
  // Views that see nothing left may have merged true terms with false ones, which other views would part.
  bool is_excused = verdict.holds && rules.min_amplitude && !(is_rounding && rules.has_blind_spots);
  if (contradicted && !is_excused) return OUTLIERS;
  if (!verdict.holds) return verdict.white ? NOISE : PEAKS;
  if (is_rounding || verdict.reach == COMPLETE) return NO_DOUBT;
  // A dense FFT sees far deeper into the noise, and is at hand.
  bool is_short = verdict.reach == SCANNED && rules.must_scan && !rules.min_amplitude && seen.terms < rules.least_terms;
  if (needs_no_closer_look(verdict, seen, rules)) return is_short ? TOO_FEW : NO_DOUBT;
  // Peaks under min_amplitude are the tail that the caller chose to cut.
  bool is_a_cut_tail = rules.min_amplitude && leaves_the_lesser_part(verdict, seen, rules);
  return verdict.white || is_a_cut_tail ? UNCONFIRMED : PEAKS;
}

// Whether a result that would hold still does, in spite of this doubt.
DEVICE bool survives(Doubt doubt, const Verdict& verdict, const Evidence& seen, const Rules& rules) {
  if (is_unchecked(seen) || doubt == OVERFIT || doubt == OUTSIDE || doubt == SIGNED) return false;
  // With blind spots, only terms that pass the raised threshold are sure to be true.
  return doubt != OUTLIERS || rules.min_amplitude || !rules.has_blind_spots || seen.sizes.smallest > verdict.threshold;
}

DEVICE bool is_ready(const Verdict& verdict, const Evidence& seen, const Rules& rules) {
  // Samples that hold no term prove nothing: those of an impulse are all zero too.
  bool has_seen_enough = verdict.reach != SAMPLED || (!rules.must_scan && seen.others.samples && seen.terms);
  bool has_terms_to_drop = seen.sizes.stray || (rules.nonnegative && seen.sizes.smallest <= seen.sizes.violation);
  bool needs_a_warning = rules.min_amplitude && verdict.threshold > rules.min_amplitude;
  return verdict.doubt == NO_DOUBT && has_seen_enough && !verdict.needs_evenness && !has_terms_to_drop && !needs_a_warning;
}

DEVICE Verdict verdict_on(const Evidence& seen, const Rules& rules) {
  Verdict verdict = {};
  if (!(seen.peak <= LARGEST)) {
    verdict.doubt = NOT_FINITE;
    return verdict;
  }
  bool contradicted = measure(verdict, seen, rules);
  if (verdict.threshold <= LARGEST) decide_if_it_holds(verdict, seen, contradicted, rules);
  Doubt doubt = doubt_about(verdict, seen, contradicted, rules);
  verdict.holds = verdict.holds && survives(doubt, verdict, seen, rules);
  verdict.doubt = is_unchecked(seen) && (doubt == NO_DOUBT || doubt == SIGNED) ? UNCHECKED : doubt;
  verdict.needs_evenness = verdict.needs_evenness && verdict.holds;
  if (verdict.holds && rules.nonnegative) {  // the result drops that part of each value
    double dropped = rules.min_amplitude ? lesser(seen.sizes.violation, rules.min_amplitude) : seen.sizes.violation;
    verdict.threshold = greater(verdict.threshold, dropped);
    verdict.clear = stands_clear(seen, verdict.threshold);
  }
  // No more samples would shrink it, so it has no say in whether the result holds.
  if (rules.single_phases) verdict.threshold = norm_of(verdict.threshold, verdict.turn);
  verdict.ready = is_ready(verdict, seen, rules);
  return verdict;
}
