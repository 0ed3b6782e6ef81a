// The fit: least-squares values of the candidates, and pruning of the false ones.
//
// The matrix B maps terms to the bins of every view. spread applies B, collect its adjoint, and
// advance takes one conjugate-gradient or Neumann step. The scalars stay on the device.
#include "footprint.h"
#include "moments.h"
#include "samples.h"
#include "terms.h"

// B, with one entry for each (signal, view, term).
ARGUMENTS(Matrix) {
  i64* places;
  Complex* phases;
  double* weights;

  MEMBER Footprint at(i64 entry) const { return {places[2 * entry], places[2 * entry + 1], phases[entry]}; }

  // A large view does not stay in the cache, and its terms land at random.
  MEMBER void prefetch_ahead(const Complex* bins, i64 entry, i64 left) const {
    const i64* ahead = places + 2 * (entry + lesser(left - 1, (i64)16));
    prefetch(bins + ahead[0] + ahead[1]);
  }
};

// One iteration's scalars. A step size of zero stops the iterations after it.
struct Step { double gradient_power, curvature, size, misfit; };

// The iteration's state. Each vector has a row for each signal, as long as the list of terms.
ARGUMENTS(Descent) {
  Complex* gradient;
  Complex* product;
  Complex* direction;
  Complex* direction_product;
  Step* history;
  i64 iterations, iteration;

  MEMBER Step* now(i64 signal) const { return history + signal * iterations + iteration; }
  MEMBER bool stopped(i64 signal) const { return iteration > 0 && now(signal)[-1].size == 0; }
};

// Rows are (signal, view). Adds scale * B values without storing B.
ROW_KERNEL(deposit)(i64 rows, Bins out, Views set, Terms batch, i64 first_view, double scale) {
  FOR_ROWS(row) {
    i64 signal = row / out.views, view = first_view + row % out.views;
    Terms terms = batch.of(signal);
    Complex* bins = out.of(signal) + set.starts[view] - set.starts[first_view];
    FOR_COLUMNS(term, terms.count()) {
      if (power_of(terms.values[term]) == 0) continue;
      double offset, weights[TAPS];
      Footprint at = locate(set, view, terms.index(term), terms.axes, offset);
      if (set.taps > 1) weigh_taps(set.polynomials, offset, weights);
      add_footprint(bins, set.lengths[view], at, weights, set.taps, terms.values[term] * scale);
    }
  }
}

// Rows are (signal, view). Stores B for the iterations.
KERNEL(place)(i64 rows, Matrix matrix, Views set, i64 views, Terms batch) {
  FOR_ROWS(row) {
    Terms terms = batch.of(row / views);
    FOR_COLUMNS(term, terms.count()) {
      i64 entry = row * terms.capacity + term;
      double offset;
      Footprint at = locate(set, row % views, terms.index(term), terms.axes, offset);
      matrix.places[2 * entry] = at.line;
      matrix.places[2 * entry + 1] = at.bin;
      matrix.phases[entry] = at.phase;
      if (set.taps > 1) weigh_taps(set.polynomials, offset, matrix.weights + entry * TAPS);
      else matrix.weights[entry] = 1;
    }
  }
}

// Rows are (signal, view). Adds B gradient.
ROW_KERNEL(spread)(i64 rows, Bins out, Views set, Matrix matrix, Terms batch, Descent descent) {
  FOR_ROWS(row) {
    i64 signal = row / out.views, view = row % out.views;
    if (descent.stopped(signal)) continue;
    i64 count = batch.of(signal).count();
    Complex* bins = out.of(signal) + set.starts[view];
    FOR_COLUMNS(term, count) {
      i64 entry = row * batch.capacity + term;
      matrix.prefetch_ahead(bins, entry, count - term);
      add_footprint(bins, set.lengths[view], matrix.at(entry), matrix.weights + entry * set.taps, set.taps,
                    descent.gradient[signal * batch.capacity + term]);
    }
  }
}

// Rows are signals. Sets product = gain * B* bins and, unless iteration < 0, that step's inner products.
KERNEL(collect)(i64 rows, Bins in, Views set, Matrix matrix, Terms batch, Descent descent, double gain) {
  FOR_ROWS(signal) {
    if (descent.stopped(signal)) continue;
    double gradient_power = 0, curvature = 0;
    i64 count = batch.of(signal).count();
    FOR_COLUMNS(term, count) {
      Complex sum = {0, 0};
      for (i64 view = 0; view < in.views; ++view) {
        i64 entry = (signal * in.views + view) * batch.capacity + term;
        const Complex* bins = in.of(signal) + set.starts[view];
        matrix.prefetch_ahead(bins, entry, count - term);
        sum = sum + read_footprint(bins, set.lengths[view], matrix.at(entry), matrix.weights + entry * set.taps, set.taps);
      }
      descent.product[signal * batch.capacity + term] = sum = sum * gain;
      Complex slope = descent.gradient[signal * batch.capacity + term];
      gradient_power += power_of(slope);
      curvature += sum.re * slope.re + sum.im * slope.im;
    }
    if (descent.iteration < 0 || gradient_power == 0) continue;
    atomic_add(&descent.now(signal)->gradient_power, gradient_power);
    atomic_add(&descent.now(signal)->curvature, curvature);
  }
}

// Rows are signals. One step of Chronopoulos and Gear's conjugate gradients, which need a single
// reduction, or of the Neumann series. Also clears the bins for the next spread.
KERNEL(advance)(i64 rows, Bins out, Views set, Terms batch, Descent descent, Powers powers, double tolerance,
                i64 neumann) {
  FOR_ROWS(signal) {
    Step* now = descent.now(signal);
    double power = now->gradient_power, curvature = now->curvature;
    double first_misfit = powers.of_residual(signal, out.views);
    double misfit = descent.iteration ? now[-1].misfit : first_misfit;
    // Stop well below the noise, or at rounding error. The running misfit is good to 13 digits only.
    double enough = greater(1e-3 * (misfit - 1e-13 * first_misfit), tolerance * powers.of_signal(signal, out.views));
    if (!(power > enough)) continue;
    double momentum = 0, size = 1;
    if (neumann) {
      if (descent.iteration && power > now[-1].gradient_power) continue;  // not a contraction
      misfit -= 2 * power - curvature;
    } else {
      if (descent.iteration) {
        momentum = power / now[-1].gradient_power;
        curvature -= momentum * power / now[-1].size;
      }
      if (!(curvature > 1e-6 * power)) continue;  // the views cannot tell some terms apart
      size = power / curvature;
      misfit -= size * power;
    }
    FOR_COLUMNS(first, 1) {
      now->size = size;
      now->misfit = misfit;
    }
    FOR_COLUMNS(term, batch.of(signal).count()) {
      i64 at = signal * batch.capacity + term;
      descent.direction[at] = descent.gradient[at] + descent.direction[at] * momentum;
      descent.direction_product[at] = descent.product[at] + descent.direction_product[at] * momentum;
      batch.values[at] = batch.values[at] + descent.direction[at] * size;
      descent.gradient[at] = descent.gradient[at] - descent.direction_product[at] * size;
    }
    double* parts = (double*)out.of(signal);
    FOR_COLUMNS(part, 2 * set.starts[out.views]) parts[part] = 0;
  }
}

// A copy of the list, from which `prune` refills it.
ARGUMENTS(Candidates) {
  const i64* old_indices;
  const Complex* old_values;
  const i64* old_tally;
};

// What a value must exceed. _fit/solve.py explains each field.
ARGUMENTS(Hurdle) {
  double error_gain, equations, significance, peak_share, precision, largest_floor;
  i64 strict;
};

// Rows are signals. Lists the old terms whose values stand out from their error; with `views` zero,
// all of them. Unless `strict`, terms of typical size stay even when the residual is still large.
KERNEL(prune)(i64 rows, Terms batch, Candidates old, Samples data, Powers powers, i64 views, Hurdle hurdle) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    i64 count = lesser(old.old_tally[signal], terms.capacity);
    double power = powers.of_signal(signal, views), largest = 0;
    for (i64 view = 0; view < views; ++view)
      largest = greater(largest, powers.moments[signal * powers.all_views + view].largest);
    double freedom = greater(1 - count / hurdle.equations, 0.2);
    double error = sqrt(powers.of_residual(signal, views) * hurdle.error_gain) / freedom;
    double significant = hurdle.significance * error;
    double level = hurdle.strict ? greater(significant, hurdle.peak_share * sqrt(largest))
                                 : greater(2.5 * error, lesser(significant, 0.2 * sqrt(power / (count + 1))));
    level = greater(level, lesser(hurdle.precision * sqrt(power), data.scaled(signal, hurdle.largest_floor)));
    FOR_COLUMNS(term, count) {
      i64 at = signal * terms.capacity + term;
      if (power_of(old.old_values[at]) > level * level) append(terms, old.old_indices + at * terms.axes, old.old_values[at]);
    }
  }
}
