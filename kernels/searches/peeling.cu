// Peeling. Where a term is alone in its bin, the phases between the shifts spell out its index. Taking it out
// of every lattice leaves other terms alone.
#include "common/team.h"
#include "common/terms.h"
#include "sampling/lattices.h"
#include "sampling/samples.h"

// Sweeps end when one finds nothing. Random supports take a few dozen; this bounds the long chains of others.
#define MOST_SWEEPS 1024
// The mark of a bin that has given a term. It gives no second, so that no mistake can repeat itself.
#define SPENT 1e300

// `gains` are the bins' variances for unit noise, which grow as terms with their own errors are taken out.
// `tested` holds each one as of the bin's last test. `owners` maps the key slots to terms.
ARGUMENTS(Peeling) {
  double* gains;
  double* tested;
  i64* owners;
  i64* cursors;
  i64 bin_count, lanes;
};

DEVICE double mean_power(const Complex* record, i64 shifts) {
  double sum = 0;
  FOR_FEW(shift, shifts) sum += power_of(record[shift]);
  return sum / (double)shifts;
}

// A quick first test: one term has the same size at every shift.
DEVICE bool sizes_agree(const Complex* record, i64 shifts, double tolerance) {
  double first = power_of(record[0]);
  for (i64 shift = 1; shift < shifts; ++shift) {
    double power = power_of(record[shift]);
    if ((power - first) * (power - first) > 4 * tolerance * (power + first)) return false;
  }
  return true;
}

// Reads the index of a lone term. False if it is out of range, or belongs in another bin. `angles` is scratch.
DEVICE bool read_index(i64* index, Complex* __restrict__ angles, const Complex* __restrict__ record, i64 bin, const Lattices& set, i64 number, i64 axes) {
  const Lattice& lattice = set.lattices[number];
  const Extent* extents = set.extents + number * axes;
  FOR_FEW(axis, axes) index[axis] = extents[axis].low;
  VECTORIZE
  for (i64 at = 0; at < lattice.shifts; ++at) {
    angles[at].re = angle_of(Complex{record[at].re, record[at].im} * Complex{record[0].re, -record[0].im});
    angles[at].im = 0;
  }
  for (i64 at = 1; at < lattice.shifts; ++at) {
    const Shift& shift = set.lattice_shifts[lattice.first_shift + at];
    index[set.lattice_strides[shift.first_stride].axis] -= shift.back;
    double turns = angles[at].re - signed_turns(set.turn_of(shift, index));
    i64 packed = (i64)round_even((turns - floor(turns)) * ((double)shift.reach / (double)shift.multiple));
    for (i64 digit = shift.first_stride; digit < shift.last_stride; ++digit) {
      const Stride& stride = set.lattice_strides[digit];
      index[stride.axis] += packed % stride.radix * stride.weight;
      packed /= stride.radix;
    }
  }
  // A fold does not see the pivots of earlier ones, so the last is read first.
  for (i64 fold = lattice.first_fold + lattice.folds - 1, rest = bin; fold >= lattice.first_fold; --fold) {
    i64 order = set.lattice_folds[fold].order, pivot = set.lattice_folds[fold].pivot;
    i64 missing = rest % order - set.digit(fold, index, axes);
    if (pivot >= 0) index[pivot] += missing < 0 ? missing + order : missing;
    else if (missing) return false;
    rest /= order;
  }
  FOR_FEW(axis, axes) {
    const Extent& extent = extents[axis];
    if (extent.holds(index[axis])) continue;
    if (!set.on_grid) return false;
    index[axis] = extent.low + ((index[axis] - extent.low) % extent.size + extent.size) % extent.size;
  }
  return true;
}

// One signal's state, as one thread of its team sees it.
struct Peeler {
  const Lattices& set;
  Terms terms;
  Matrix matrix;
  Residual left;
  double *gains, *tested;
  i64 *owners, *index;
  i64 lane;
  double noise_power;

  // Lists a new term, or corrects the value of one that is listed.
  MEMBER void record(const Matrix& row, Complex value) const {
    Claim key = claim(terms, index);
    if (!key.is_new) {
      terms.values[owners[key.slot]] = terms.values[owners[key.slot]] + value;
      return;
    }
    i64 term = owners[key.slot] = atomic_add(terms.tally, (i64)1);
    terms.store(term, index, value);
    matrix.row(term).copy(row);
  }

  // No other thread touches this lattice's bin meanwhile, since every term that they find has its own.
  MEMBER bool peel(i64 number, i64 bin) const {
    const Lattice& lattice = set.lattices[number];
    const Complex* own = left.residual + lattice.first_sample + bin * lattice.shifts;
    double gain = gains[lattice.first_bin + bin], variance = gain * noise_power;
    double tolerance = (double)(2 * lattice.shifts + 8) * variance;  // of the misfit, summed over the shifts
    if (!sizes_agree(own, lattice.shifts, tolerance)) return false;
    if (!(mean_power(own, lattice.shifts) > (double)lattice.least_snr * (double)lattice.least_snr * variance)) return false;
    Matrix row = matrix.row(terms.capacity + lane);
    if (!read_index(index, row.phases, own, bin, set, number, terms.axes)) return false;

    prefetch(terms.keys + (key_of(index, terms.axes) & (u64)(terms.key_slots - 1)));
    place_in_lattices(row, set, index, terms.axes, left.residual);
    const Complex* phases = row.phases + lattice.first_shift;
    Complex value = {0, 0};
    FOR_FEW(shift, lattice.shifts) value = value + own[shift] * conjugate(phases[shift]);
    value = value * (1 / (double)lattice.shifts);
    double misfit = 0;
    FOR_FEW(shift, lattice.shifts) misfit += power_of(own[shift] - value * phases[shift]);
    if (misfit > tolerance) return false;

    record(row, value);
    row.add_to(left.residual, left.fit_views, value * -1.0);
    FOR_FEW(other, set.lattice_count) {
      const Lattice& each = set.lattices[other];
      i64 touched = each.first_bin + (u32)row.places[other].line / (u32)each.shifts;
      if (other != number) row_add(gains + touched, gain / (double)lattice.shifts);
    }
    return true;
  }

  // Tests the bins that have changed, and returns the number of terms that this thread found.
  MEMBER double sweep(i64 number) const {
    double found = 0;
    i64 first = set.lattices[number].first_bin;
    FOR_COLUMNS(bin, set.lattices[number].bins) {
      if (!(tested[first + bin] < gains[first + bin])) continue;
      bool peeled = peel(number, bin);
      tested[first + bin] = peeled ? SPENT : gains[first + bin];
      found += peeled;
    }
    return found;
  }
};

// Rows are signals. The list must be empty, with room for a term from every bin, and the matrix needs a spare
// row for each lane. A sample's error is `noise`, and `rounding` times the signal.
TEAM_KERNEL(peel_lattices)(i64 rows, Meetings meetings, Lattices set, Terms batch, Matrix matrices, Residual residuals,
                           Peeling state, Samples data, double noise, double rounding) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    Residual left = residuals.of(signal);
    double scaled_noise = lesser(data.scaled(signal, noise), 1e100);
    Peeler peeler = {set, batch.of(signal), matrices.of(signal).with_taps(1), left,
                     state.gains + signal * state.bin_count, state.tested + signal * state.bin_count,
                     state.owners + signal * batch.key_slots, state.cursors + (signal * state.lanes + team.lane()) * batch.axes,
                     team.lane(), scaled_noise * scaled_noise + rounding * rounding * left.signal_power()};
    FOR_FEW(number, set.lattice_count) {
      const Lattice& lattice = set.lattices[number];
      FOR_COLUMNS(bin, lattice.bins) {
        peeler.gains[lattice.first_bin + bin] = 1 / (double)lattice.bins;
        peeler.tested[lattice.first_bin + bin] = 0;
      }
    }
    team.sync();
    // The lattices take turns, until each has had one without a find.
    i64 idle = 0;
    for (i64 turn = 0; idle < set.lattice_count && turn < MOST_SWEEPS * set.lattice_count; ++turn)
      idle = team.sum(peeler.sweep(turn % set.lattice_count)) > 0 ? 1 : idle + 1;
  }
}
