// The evidence from a dense FFT. The coefficients that are left out are the whole residual, as if in a view with a bin for each.
#pragma once

#include "judge/verdict.h"

// In multiples of a signal's unit. The coefficients above `level` are listed. Noise has the standard deviation `spread` in each,
// and would have the mean power `typical`. Those up to `rounding` are rounding, and the FFT's own error is `arithmetic`.
// `step` and `step_rms` are the Quantum whose peaks it leaves out, if any. A cut that `stands` is not tallied again.
RECORD(Cut) { double level, spread, typical, rounding, arithmetic, step, step_rms; i64 reaches_into_noise, stands; };

// The number of coefficients above the level; then powers, of those (kept) and of the others (left).
RECORD(Tally) { double terms, kept, left, inverse_smallest, tallest_left, violation; };

// Columns are signals. `basis` says which coefficients were left out.
KERNEL(weigh_cuts)(i64 rows, Finding* findings, i64 signals, const Tally* tallies, const Cut* cuts, const double* units, i64 basis,
                   Rules rules) {
  FOR_ROWS(row) FOR_COLUMNS(signal, signals) {
    const Tally& tally = tallies[signal];
    const Cut& cut = cuts[signal];
    if (cut.stands) continue;
    Evidence& seen = findings[signal].evidence = {};
    double unit = units[signal], left = unit * sqrt(tally.left);
    seen.terms = (i64)tally.terms;
    seen.sizes = {unit * sqrt(tally.kept), seen.terms ? unit / sqrt(tally.inverse_smallest) : INFINITE, unit * sqrt(tally.violation)};
    seen.signal = seen.peak = unit * sqrt(tally.kept + tally.left);
    // What lies under the peaks of a quantum is white only if the quantum explains it.
    seen.check = {left, unit * (sqrt(tally.tallest_left) + cut.arithmetic), unit * cut.spread, (double)(cut.step > 0), INFINITE, INFINITE};
    seen.fit = {left, 0};
    seen.quantum = {cut.step, cut.step_rms};
    seen.basis = basis;
    seen.evenness = cut.spread ? UNTESTED : UNEVEN;  // only what looked like noise may have most of the power
    findings[signal].verdict = verdict_on(seen, rules);
  }
}
