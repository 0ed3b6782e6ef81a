// Stage 4, the shortcut for exact stored arrays: read indices from phases.
//
// A pass aliases the spectrum onto a subgrid, at several shifts. A bin's record holds `span` values
// at successive shifts along the pivot axis, then max_order values for each other unresolved axis,
// one element further along that axis.
#include "moments.h"
#include "prony.h"
#include "terms.h"

#define MAX_PHASE_AXES 8

// The subgrid has `divisor` points on this axis. `column` is where its extra values start, or 0.
struct PhaseAxis { i64 size, divisor, column, low; };

DEVICE i64 wrap(i64 value, i64 size) {
  if (!(size & (size - 1))) return value & (size - 1);
  value %= size;
  return value < 0 ? value + size : value;
}

DEVICE Complex root_of_unity(i64 step, i64 size) { return phasor(to_turn((double)step / (double)size)); }

// The step around the axis nearest to z's angle, among those congruent to `residue`.
DEVICE i64 nearest_step(Complex z, i64 residue, const PhaseAxis& axis) {
  double multiple = rint((angle_of(z) * axis.size - residue) / axis.divisor);
  if (!(fabs(multiple) <= axis.size)) return residue;
  i64 step = residue + axis.divisor * (i64)multiple;
  return step < 0 ? step + axis.size : step;
}

// Takes the terms of the earlier passes out of this one's bins.
ROW_KERNEL(peel)(i64 rows, Complex* samples, i64 pitch, i64 start, i64 width, i64 max_order,
                 const PhaseAxis* phase_axes, i64 pivot, i64 stride, const i64* indices,
                 const Complex* values, const i64* tally, i64 capacity, i64 axes) {
  FOR_ROWS(signal) {
    FOR_COLUMNS(term, lesser(tally[signal], capacity)) {
      const i64* index = indices + (signal * capacity + term) * axes;
      i64 bin = 0, size = phase_axes[pivot].size;
      for (i64 axis = 0; axis < axes; ++axis)
        bin = bin * phase_axes[axis].divisor + wrap(index[axis], phase_axes[axis].divisor);
      Complex node = root_of_unity(wrap(index[pivot] * stride, size), size), square = node * node;
      Complex sequence[MAX_SPAN];
      sequence[0] = values[signal * capacity + term] * -1.0;
      sequence[1] = sequence[0] * node;
      int span = 2 * (int)max_order + 2;
      for (int t = 2; t < span; ++t) sequence[t] = sequence[t - 2] * square;
      Complex* record = samples + signal * pitch + start + bin * width;
      for (int t = 0; t < span; ++t) {
        row_add(&record[t].re, sequence[t].re);
        row_add(&record[t].im, sequence[t].im);
      }
      for (i64 axis = 0; axis < axes; ++axis) {
        const PhaseAxis& other = phase_axes[axis];
        if (!other.column) continue;
        Complex turn = root_of_unity(wrap(index[axis], other.size), other.size);
        for (int t = 0; t < max_order; ++t) {
          Complex shifted = sequence[t] * turn;
          row_add(&record[other.column + t].re, shifted.re);
          row_add(&record[other.column + t].im, shifted.im);
        }
      }
    }
  }
}

// Rows are signals and columns are bins. A bin that does not decode cleanly is left for later.
// `tolerance` is the power that counts as zero, relative to the signal's.
KERNEL(decode_bins)(i64 rows, const Complex* samples, i64 pitch, i64 start, i64 width, i64 max_order,
                    const PhaseAxis* phase_axes, i64 pivot, i64 stride, i64 inverse_stride, i64 bins,
                    const Moments* signal_moments, i64 views, double tolerance, i64* indices,
                    Complex* values, i64* tally, u64* keys, i64 capacity, i64 key_slots, i64 axes) {
  FOR_ROWS(signal) {
    Terms terms = terms_of(signal, indices, values, tally, keys, capacity, key_slots, axes);
    double zero = tolerance * total_power(signal_moments + signal * views, views);
    const PhaseAxis main = phase_axes[pivot];
    int span = 2 * (int)max_order + 2;
    FOR_COLUMNS(bin, bins) {
      const Complex* record = samples + signal * pitch + start + bin * width;
      Basis basis;
      Complex weights[MAX_ORDER], nodes[MAX_ORDER], amplitudes[MAX_ORDER];
      int order = find_recurrence(basis, record, (int)max_order, zero, weights);
      if (order < 1) continue;
      find_roots(weights, order, nodes);

      i64 found[MAX_ORDER][MAX_PHASE_AXES];
      u32 rest = (u32)bin;
      for (i64 axis = axes - 1; axis >= 0; --axis) {
        u32 divisor = (u32)phase_axes[axis].divisor, higher = axis ? rest / divisor : 0;
        for (int k = 0; k < order; ++k) found[k][axis] = rest - higher * divisor;
        rest = higher;
      }
      i64 residue = wrap(found[0][pivot] * stride, main.divisor);
      for (int k = 0; k < order; ++k) {
        i64 step = nearest_step(nodes[k], residue, main);
        nodes[k] = root_of_unity(step, main.size);
        found[k][pivot] = wrap(step * inverse_stride, main.size);
      }
      if (!span_nodes(basis, nodes, order, span)) continue;
      bool clean = fit_amplitudes(basis, record, order, span, amplitudes) <= zero;

      if (clean && width > span) clean = span_nodes(basis, nodes, order, (int)max_order);
      for (i64 axis = 0; clean && axis < axes; ++axis) {
        const PhaseAxis& other = phase_axes[axis];
        if (!other.column) continue;
        fit_amplitudes(basis, record + other.column, order, (int)max_order, weights);
        for (int k = 0; k < order; ++k) {
          found[k][axis] = nearest_step(weights[k] * conjugate(amplitudes[k]), found[k][axis], other);
          Complex expected = amplitudes[k] * root_of_unity(found[k][axis], other.size);
          clean = clean && power_of(weights[k] - expected) <= 1e6 * zero;
        }
      }
      for (int k = 0; clean && k < order; ++k) {
        for (i64 axis = 0; axis < axes; ++axis) {
          const PhaseAxis& range = phase_axes[axis];
          if (found[k][axis] >= range.low + range.size) found[k][axis] -= range.size;
        }
        append(terms, found[k], amplitudes[k]);
      }
    }
  }
}
