// What is left once the terms are taken out: rounding, white noise, or more.
#pragma once

#include "judge/evidence.h"

// The precisions are rough, so a residual up to this many times as large is still put down to them.
#define ROUNDING_SLACK 4
// Errors in computed phases are not white: beside each term they leave peaks up to this many times their bulk.
#define PEAKS_OVER_BULK 64
// Terms this far above a residual as small as the rounding of phases show that it is not more of their kind.
#define ROUNDING_GAP 100

// The rounding of float32 phases is known to this factor. A term under the second share of the terms' RMS may be
// one of its peaks.
#define SINGLE_SLACK 3
#define TALLEST_SINGLE_PEAK 0.125
// What it leaves on a grid that is too small to show its bulk.
#define FINEST_SINGLE 4e-6
// In float32, 2 pi is too large by 1.75e-7. That turns each value by half as much times its index's sum, which no
// residual shows. This allows a third more. Such phases also leave a residual of over 1 / 2.4 of the terms' turns.
#define SINGLE_TURN 1.2e-7
#define TURN_OVER_RESIDUAL 4

// Quantisation leaves about its RMS: less in a short period, and a quarter more if it was towards zero.
#define LEAST_QUANTUM_RMS 0.4
#define MOST_QUANTUM_RMS 1.5
// A step is this many times its tallest peak. The terms must stand this far above the peaks, or those may be a tail.
#define STEP_OVER_SPUR 3
#define SPUR_GAP 4

// The most that float32 phases, and any noise that was measured with them, may leave. Relative to the signal.
DEVICE double most_left_in_single(const Rules& rules) { return SINGLE_SLACK * norm_of(rules.single_phases, rules.single_jitter); }

// The size up to which a term is rounding, given the RMS of the errors that are spread over all bins. Both are
// relative to the signal. A larger `bulk` is noise, which says nothing about rounding.
DEVICE double relative_floor(double bulk, double terms, const Rules& rules) {
  double floor = bulk > ROUNDING_SLACK * rules.coarse ? rules.fine : lesser(greater(PEAKS_OVER_BULK * bulk, rules.fine), rules.coarse);
  if (bulk > most_left_in_single(rules)) return floor;
  double of_single = rules.single_is_measured ? rules.single_phases : lesser(greater(SINGLE_SLACK * bulk, FINEST_SINGLE), rules.single_phases);
  return greater(floor, lesser(of_single, TALLEST_SINGLE_PEAK / sqrt(greater(terms, 1.0))));
}

DEVICE double finest_residual(const Evidence& seen, const Rules& rules) { return ROUNDING_SLACK * rules.fine * seen.signal; }

DEVICE bool is_white(const Evidence& seen) {
  const Unfitted& check = seen.check;
  bool is_as_strong = LEAST_QUANTUM_RMS * seen.quantum.rms < check.noise && check.noise < MOST_QUANTUM_RMS * seen.quantum.rms;
  bool has_only_spurs = STEP_OVER_SPUR * check.tallest < seen.quantum.step && SPUR_GAP * check.tallest < seen.sizes.smallest;
  return !check.crowd || (is_as_strong && has_only_spurs && seen.terms);
}

// Where it was measured, a tail may sink into it; its own peaks must have left the list. Where its size is only bounded,
// its peaks must be many, and the terms must stand as far above it as ever.
DEVICE bool is_rounding_in_single(const Evidence& seen, double floor, const Rules& rules) {
  double noise = seen.check.noise, tallest = seen.check.tallest;
  if (!(seen.terms && noise <= most_left_in_single(rules) * seen.signal)) return false;
  if (rules.single_is_measured) return tallest <= 2 * floor && 2 * seen.sizes.smallest > floor;
  return 2 * tallest < noise && seen.sizes.smallest > ROUNDING_GAP * noise;
}

DEVICE Rest rest_of(const Evidence& seen, bool white, double floor, const Rules& rules) {
  double noise = seen.check.noise, tallest = greater(seen.check.tallest, seen.fit.tallest);
  // A sampler's rounding can be coarse enough for a real term to sit just above it.
  if (noise <= finest_residual(seen, rules)) return rules.on_grid || white || tallest <= floor ? EXACT : MORE;
  // A cosine's two bins would have half of its power each. Where there are fit views, rounds have looked for those.
  bool is_no_term = 2 * seen.check.tallest < noise || seen.fit.tallest > 0;
  if (noise <= ROUNDING_SLACK * floor && is_no_term && seen.sizes.smallest > ROUNDING_GAP * noise) return ROUNDED_PHASES;
  if (is_rounding_in_single(seen, floor, rules)) return ROUNDED_PHASES;
  // Terms that are each dropped as rounding can add up to more. Now and then two of them share a bin.
  return tallest <= 2 * rules.fine * seen.signal ? FAINT_TAIL : MORE;
}
