// The fit: least-squares values of the candidates, and pruning of the false ones.
#include "common/team.h"
#include "common/terms.h"
#include "fit/matrix.h"
#include "sampling/samples.h"

// Terms wait until their phasors fill a few vectors.
#define DEPOSITS_AT_ONCE (PACK_WIDTH > 1 ? 16 : 1)

// Rows are (signal, view). Adds scale * B values without storing B.
SCATTER_KERNEL(deposit)(i64 rows, Bins out, Views set, Terms batch, i64 first_view, double scale) {
  FOR_ROWS(row) {
    i64 signal = row / out.views, view = first_view + row % out.views, length = set.lengths[view];
    Terms terms = batch.of(signal);
    Complex* bins = out.of(signal) + set.starts[view] - set.starts[first_view];
    OwnBins own = own_bins(length);
    Landing waiting[DEPOSITS_AT_ONCE] = {};
    Complex values[DEPOSITS_AT_ONCE] = {};
    int count = 0;
    FOR_SCATTERED(term, terms.count()) {
      Landing at = waiting[count] = landing_of(set, view, terms.index(term), terms.axes);
      i64 ahead = own.first - at.bin + (own.first < at.bin ? length : 0);
      bool is_own = ((own.first <= at.bin) & (at.bin < own.end)) | (set.taps > 1 && ahead < TAPS);
      values[count] = terms.values[term];
      count += is_own;
      if (count < DEPOSITS_AT_ONCE && term + 1 < term_end) continue;
      VECTORIZE
      for (int each = 0; each < DEPOSITS_AT_ONCE; ++each) {
        Complex value = Complex{values[each].re, values[each].im} * phasor(waiting[each].turns) * scale;
        values[each].re = value.re, values[each].im = value.im;
      }
      FOR_FEW(each, count) {
        Complex* line = bins + waiting[each].line;
        double weights[TAPS];
        if (set.taps == 1) add_to_bin(line + waiting[each].bin, values[each]);
        else weigh_taps(set.polynomials, waiting[each].offset, weights), add_taps(line, length, own, waiting[each].bin, weights, values[each]);
      }
      count = 0;
    }
  }
}

// Rows are signals. Stores B, for the first views of a set.
KERNEL(place)(i64 rows, Matrix matrix, Views set, Terms batch) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    FOR_COLUMNS(term, terms.count()) {
      Matrix row = matrix.of(signal).row(term);
      FOR_FEW(view, row.place_count) {
        double offset;
        Footprint at = locate(set, view, terms.index(term), terms.axes, offset);
        row.places[view] = {at.line, at.bin};
        row.phases[view] = at.phase;
        if (set.taps > 1) weigh_taps(set.polynomials, offset, row.weights + view * TAPS);
      }
    }
  }
}

// Rows are signals. Lists the offered terms whose power is above their signal's level.
KERNEL(list_terms)(i64 rows, Terms batch, const i64* offered_indices, const Complex* offered_values, i64 offered_count,
                   i64 index_pitch, const double* levels) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    FOR_COLUMNS(term, offered_count) {
      Complex value = offered_values[signal * offered_count + term];
      if (power_of(value) > levels[signal]) append(terms, offered_indices + signal * index_pitch + term * terms.axes, value);
    }
  }
}

#define MOST_ITERATIONS 64
#define TERMS_AHEAD 12

// Scratch space, and when to stop: at a gradient of `tolerance` times the signal, or `settled` times the misfit for
// each term, in powers. `image` is laid out like the residual, and is zero between launches.
ARGUMENTS(Descent) {
  Complex* gradient;
  Complex* direction;
  Complex* image;
  i64* moves;
  double tolerance, settled;
  i64 neumann;

  MEMBER Descent of(i64 signal, i64 capacity, i64 pitch) const {
    return {gradient + signal * capacity, direction + signal * capacity, image + signal * pitch,
            moves + signal * (capacity + 2), tolerance, settled, neumann};
  }
};

// The power a sample of bins that are laid out like the residual.
DEVICE double power_in(const Complex* bins, const Residual& left, Team& team) {
  double total = 0;
  FOR_FEW(view, left.view_count) {
    const double* parts = (const double*)(bins + left.fit_views[view].start);
    double sum = 0;
    FOR_COLUMNS(part, 2 * (left.fit_views[view].end - left.fit_views[view].start)) sum += parts[part] * parts[part];
    total += sum * left.shares[view];
  }
  return team.sum(total);
}

// Takes size * image from the residual and clears the image. Returns the residual's power.
DEVICE double step_residual(const Residual& left, Complex* image, double size, Team& team) {
  double total = 0;
  FOR_FEW(view, left.view_count) {
    double* __restrict__ parts = (double*)(left.residual + left.fit_views[view].start);
    double* __restrict__ changes = (double*)(image + left.fit_views[view].start);
    double sum = 0;
    FOR_COLUMNS(part, 2 * (left.fit_views[view].end - left.fit_views[view].start)) {
      parts[part] -= changes[part] * size;
      changes[part] = 0;
      sum += parts[part] * parts[part];
    }
    total += sum * left.shares[view];
  }
  return team.sum(total);
}

// The paper's Algorithm 4 (COMPUTE_VALUES) from the listed values on, by conjugate gradients or by its Neumann
// series. It keeps the residual up to date, and returns that one's power.
DEVICE double compute_values(Complex* values, i64 count, Matrix matrix, Residual left, Descent work, Team& team) {
  double misfit = power_in(left.residual, left, team), rounding = work.tolerance * left.signal_power(), before = 0;
  FOR_FEW(iteration, MOST_ITERATIONS) {
    double power = 0;
    FOR_COLUMNS(term, count) {
      if (term + TERMS_AHEAD < count) matrix.row(term + TERMS_AHEAD).prefetch_from(left.residual, left.fit_views);
      power += power_of(work.gradient[term] = matrix.row(term).read_from(left));
    }
    power = team.sum(power);
    if (!(power > greater(work.settled * (double)count * misfit, rounding))) break;
    if (work.neumann && iteration && power > before) break;  // not a contraction

    double momentum = work.neumann || !iteration ? 0 : power / before;
    FOR_COLUMNS(term, count) {
      if (term + TERMS_AHEAD < count) matrix.row(term + TERMS_AHEAD).prefetch_from(work.image, left.fit_views);
      work.direction[term] = iteration ? work.gradient[term] + work.direction[term] * momentum : work.gradient[term];
      matrix.row(term).add_to(work.image, left.fit_views, work.direction[term]);
    }
    team.sync();
    double curvature = power_in(work.image, left, team);
    // Without curvature, the views cannot tell some terms apart.
    double size = work.neumann ? 1 : curvature > 1e-6 * power ? power / curvature : 0;

    FOR_COLUMNS(term, count) values[term] = values[term] + work.direction[term] * size;
    misfit = step_residual(left, work.image, size, team);
    before = power;
    if (size == 0) break;
  }
  return misfit;
}

// What a value must exceed. _fit/solve.py explains each field.
ARGUMENTS(Hurdle) {
  double error_gain, equations, significance, peak_share, precision, largest_floor;
  i64 pruning;
};

#define NO_PRUNING 0
#define STRICT_PRUNING 2

// Scaled to the view with the largest share, since smaller ones have more noise in a bin.
DEVICE double tallest_bin(const Residual& left, Team& team) {
  double tallest = 0, largest_share = 0;
  FOR_FEW(view, left.view_count) {
    const Complex* bins = left.residual + left.fit_views[view].start;
    largest_share = greater(largest_share, left.shares[view]);
    FOR_COLUMNS(bin, left.fit_views[view].end - left.fit_views[view].start)
      tallest = greater(tallest, power_of(bins[bin]) * left.shares[view]);
  }
  return sqrt(team.max(tallest) / largest_share);
}

// Unless the pruning is strict, terms of typical size pass even when the residual is still large.
DEVICE double height_of(const Hurdle& hurdle, i64 count, double misfit, const Residual& left, double largest_floor, Team& team) {
  double power = left.signal_power(), freedom = greater(1 - count / hurdle.equations, 0.2);
  double error = sqrt(misfit * hurdle.error_gain) / freedom, significant = hurdle.significance * error;
  double level = hurdle.pruning == STRICT_PRUNING
                     ? greater(significant, hurdle.peak_share * tallest_bin(left, team))
                     : greater(2.5 * error, lesser(significant, 0.2 * sqrt(power / (count + 1))));
  return greater(level, lesser(hurdle.precision * sqrt(power), largest_floor));
}

// Returns the terms up to `level` to the residual, and fills their places from the end of the list.
DEVICE void drop_terms(const Terms& terms, i64 count, i64 kept, double level, const Matrix& matrix, const Residual& left,
                       i64* moves, Team& team) {
  i64 *hole_count = moves + terms.capacity, *mover_count = hole_count + 1, *last_mover = hole_count - 1;
  FOR_COLUMNS(first, 1) *hole_count = *mover_count = 0;
  FOR_COLUMNS(slot, terms.key_slots) terms.keys[slot] = 0;
  team.sync();
  FOR_COLUMNS(term, count) {
    bool stays = power_of(terms.values[term]) > level * level;
    if (!stays) matrix.row(term).add_to(left.residual, left.fit_views, terms.values[term]);
    if (!stays && term < kept) moves[atomic_add(hole_count, (i64)1)] = term;
    if (stays && term >= kept) last_mover[-atomic_add(mover_count, (i64)1)] = term;
  }
  team.sync();
  FOR_COLUMNS(move, *hole_count) {
    i64 to = moves[move], from = last_mover[-move];
    terms.store(to, terms.index(from), terms.values[from]);
    matrix.row(to).copy(matrix.row(from));
  }
  team.sync();
  FOR_COLUMNS(term, kept) claim(terms, terms.index(term));
  FOR_COLUMNS(first, 1) *terms.tally = kept;
}

// Rows are signals. Values the terms, drops those that do not stand out from their error, and values the
// rest again. The matrix and the residual must be up to date, and are so afterwards.
TEAM_KERNEL(fit_values)(i64 rows, Meetings meetings, Terms batch, Matrix matrices, Residual residuals, Descent descent,
                        Samples data, Hurdle hurdle) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    Matrix matrix = matrices.of(signal);
    Residual left = residuals.of(signal);
    Descent work = descent.of(signal, terms.capacity, left.residual_pitch);
    i64 offered = *terms.tally, count = terms.count();
    for (bool pruned = hurdle.pruning == NO_PRUNING;; pruned = true) {
      // Two copies of the loops, in each of which the number of taps is a constant.
      double misfit = matrix.tap_count > 1 ? compute_values(terms.values, count, matrix.with_taps(TAPS), left, work, team)
                                           : compute_values(terms.values, count, matrix.with_taps(1), left, work, team);
      if (pruned) break;
      double passing = 0, level = height_of(hurdle, count, misfit, left, data.scaled(signal, hurdle.largest_floor), team);
      FOR_COLUMNS(term, count) passing += power_of(terms.values[term]) > level * level;
      i64 kept = (i64)team.sum(passing);
      if (kept == offered) break;
      drop_terms(terms, count, kept, level, matrix, left, work.moves, team);
      count = kept;
    }
  }
}
