// Stage 5: least-squares values of the candidates, and pruning of the false ones.
//
// The matrix B maps terms to the bins of every view. spread applies B, collect its adjoint, and
// advance takes one conjugate-gradient or Neumann step. The scalars stay on the device.
#include "footprint.h"
#include "moments.h"
#include "terms.h"

// One iteration's scalars. A step size of zero stops the iterations after it.
struct Step { double gradient_power, curvature, size, misfit; };

// Rows are (signal, view). Adds scale * B values without storing B.
ROW_KERNEL(deposit)(i64 rows, Complex* bins, i64 bin_pitch, const i64* starts, double scale, i64 first_view,
                    i64 views, const Turn* steps, const i64* lengths, const i64* folds, i64 fold_count,
                    i64 taps, const double* polynomials, const i64* indices, const Complex* values,
                    const i64* tally, i64 capacity, i64 axes) {
  FOR_ROWS(row) {
    i64 signal = row / views, view = first_view + row % views;
    Complex* view_bins = bins + signal * bin_pitch + starts[view] - starts[first_view];
    FOR_COLUMNS(term, lesser(tally[signal], capacity)) {
      if (power_of(values[signal * capacity + term]) == 0) continue;
      double offset, weights[TAPS];
      Footprint at = locate(indices + (signal * capacity + term) * axes, axes,
                            steps + view * (fold_count + 2) * axes, folds, fold_count, lengths[view], taps, offset);
      if (taps > 1) weigh_taps(polynomials, offset, weights);
      add_footprint(view_bins, lengths[view], at, weights, taps, values[signal * capacity + term] * scale);
    }
  }
}

// Rows are (signal, view). Stores B for the iterations.
KERNEL(place)(i64 rows, i64* places, Complex* phases, double* weights, i64 views, const Turn* steps,
              const i64* lengths, const i64* folds, i64 fold_count, i64 taps, const double* polynomials,
              const i64* indices, const i64* tally, i64 capacity, i64 axes) {
  FOR_ROWS(row) {
    i64 signal = row / views, view = row % views;
    FOR_COLUMNS(term, lesser(tally[signal], capacity)) {
      i64 entry = row * capacity + term;
      double offset;
      Footprint at = locate(indices + (signal * capacity + term) * axes, axes,
                            steps + view * (fold_count + 2) * axes, folds, fold_count, lengths[view], taps, offset);
      places[2 * entry] = at.line;
      places[2 * entry + 1] = at.bin;
      phases[entry] = at.phase;
      if (taps > 1) weigh_taps(polynomials, offset, weights + entry * TAPS);
      else weights[entry] = 1;
    }
  }
}

DEVICE Footprint stored(const i64* places, const Complex* phases, i64 entry) {
  return {places[2 * entry], places[2 * entry + 1], phases[entry]};
}

// A large view does not stay in the cache, and its terms land at random.
DEVICE void prefetch_bin(const Complex* bins, const i64* places, i64 entry, i64 left) {
  const i64* ahead = places + 2 * (entry + lesser(left - 1, (i64)16));
  prefetch(bins + ahead[0] + ahead[1]);
}

DEVICE bool stopped(const Step* history, i64 iteration) { return iteration > 0 && history[iteration - 1].size == 0; }

// Rows are (signal, view). Adds B gradient.
ROW_KERNEL(spread)(i64 rows, Complex* bins, i64 bin_pitch, const i64* starts, const i64* lengths, i64 views,
                   const i64* places, const Complex* phases, const double* weights, i64 taps,
                   const Complex* gradient, const i64* tally, i64 capacity, const Step* history,
                   i64 iterations, i64 iteration) {
  FOR_ROWS(row) {
    i64 signal = row / views, view = row % views;
    if (stopped(history + signal * iterations, iteration)) continue;
    i64 count = lesser(tally[signal], capacity);
    FOR_COLUMNS(term, count) {
      i64 entry = row * capacity + term;
      prefetch_bin(bins + signal * bin_pitch + starts[view], places, entry, count - term);
      add_footprint(bins + signal * bin_pitch + starts[view], lengths[view], stored(places, phases, entry),
                    weights + entry * taps, taps, gradient[signal * capacity + term]);
    }
  }
}

// Rows are signals. Sets product = gain * B* bins and, unless iteration < 0, that step's inner products.
KERNEL(collect)(i64 rows, Complex* product, double gain, const Complex* bins, i64 bin_pitch, const i64* starts,
                const i64* lengths, i64 views, const i64* places, const Complex* phases, const double* weights,
                i64 taps, const Complex* gradient, const i64* tally, i64 capacity, Step* history,
                i64 iterations, i64 iteration) {
  FOR_ROWS(signal) {
    if (stopped(history + signal * iterations, iteration)) continue;
    double gradient_power = 0, curvature = 0;
    i64 count = lesser(tally[signal], capacity);
    FOR_COLUMNS(term, count) {
      Complex sum = {0, 0};
      for (i64 view = 0; view < views; ++view) {
        i64 entry = (signal * views + view) * capacity + term;
        prefetch_bin(bins + signal * bin_pitch + starts[view], places, entry, count - term);
        sum = sum + read_footprint(bins + signal * bin_pitch + starts[view], lengths[view],
                                   stored(places, phases, entry), weights + entry * taps, taps);
      }
      product[signal * capacity + term] = sum = sum * gain;
      Complex slope = gradient[signal * capacity + term];
      gradient_power += power_of(slope);
      curvature += sum.re * slope.re + sum.im * slope.im;
    }
    if (iteration < 0 || gradient_power == 0) continue;
    atomic_add(&history[signal * iterations + iteration].gradient_power, gradient_power);
    atomic_add(&history[signal * iterations + iteration].curvature, curvature);
  }
}

// Rows are signals. One step of Chronopoulos and Gear's conjugate gradients, which need a single
// reduction, or of the Neumann series. Also clears the bins for the next spread.
KERNEL(advance)(i64 rows, Complex* values, Complex* gradient, const Complex* product, Complex* direction,
                Complex* direction_product, Complex* bins, i64 bin_pitch, const i64* starts, i64 views,
                i64 all_views, double gain, const Moments* moments, const Moments* signal_moments,
                double tolerance, i64 neumann, const i64* tally, i64 capacity, Step* history,
                i64 iterations, i64 iteration) {
  FOR_ROWS(signal) {
    Step* now = history + signal * iterations + iteration;
    double power = now->gradient_power, curvature = now->curvature;
    double first_misfit = gain * total_power(moments + signal * all_views, views);
    double misfit = iteration ? now[-1].misfit : first_misfit;
    // Stop well below the noise, or at rounding error. The running misfit is good to 13 digits only.
    double enough = greater(1e-3 * (misfit - 1e-13 * first_misfit),
                            tolerance * gain * total_power(signal_moments + signal * all_views, views));
    if (!(power > enough)) continue;
    double momentum = 0, size = 1;
    if (neumann) {
      if (iteration && power > now[-1].gradient_power) continue;  // not a contraction
      misfit -= 2 * power - curvature;
    } else {
      if (iteration) {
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
    FOR_COLUMNS(term, lesser(tally[signal], capacity)) {
      i64 at = signal * capacity + term;
      direction[at] = gradient[at] + direction[at] * momentum;
      direction_product[at] = product[at] + direction_product[at] * momentum;
      values[at] = values[at] + direction[at] * size;
      gradient[at] = gradient[at] - direction_product[at] * size;
    }
    double* parts = (double*)(bins + signal * bin_pitch);
    FOR_COLUMNS(part, 2 * starts[views]) parts[part] = 0;
  }
}

// Rows are signals. Lists the old terms whose values stand out from their error; with `views` zero,
// all of them. Unless `strict`, terms of typical size stay even when the residual is still large.
KERNEL(prune)(i64 rows, const i64* old_indices, const Complex* old_values, const i64* old_tally,
              const Moments* moments, const Moments* signal_moments, i64 views, i64 all_views, double gain,
              double error_gain, double equations, double significance, double peak_share,
              double precision, double largest_floor, const double* peaks, i64 strict, i64* indices, Complex* values,
              i64* tally, u64* keys, i64 capacity, i64 key_slots, i64 axes) {
  FOR_ROWS(signal) {
    Terms terms = terms_of(signal, indices, values, tally, keys, capacity, key_slots, axes);
    i64 count = lesser(old_tally[signal], capacity);
    double power = gain * total_power(signal_moments + signal * all_views, views), largest = 0;
    for (i64 view = 0; view < views; ++view) largest = greater(largest, moments[signal * all_views + view].largest);
    double freedom = greater(1 - count / equations, 0.2);
    double error = sqrt(gain * total_power(moments + signal * all_views, views) * error_gain) / freedom;
    double level = strict ? greater(significance * error, peak_share * sqrt(largest))
                          : greater(2.5 * error, lesser(significance * error, 0.2 * sqrt(power / (count + 1))));
    level = greater(level, lesser(precision * sqrt(power), largest_floor / greater(peaks[signal], TINY)));
    FOR_COLUMNS(term, count) {
      Complex value = old_values[signal * capacity + term];
      if (power_of(value) > level * level) append(terms, old_indices + (signal * capacity + term) * axes, value);
    }
  }
}
