// Reading a fold, measuring its bins, and taking terms out of them.
#include "common/terms.h"
#include "sampling/elements.h"
#include "sampling/fold.h"

// `generators` is (fold_axes, dimensions), and `shifts` is (dimensions, FOLD_SHIFTS).
ARGUMENTS(FoldCells) {
  const i64* generators;
  const i64* shifts;
  const i64* strides;

  MEMBER void find_offsets(i64* offsets, const Folding& fold, i64 element, i64 first) const {
    for (int at = 0; at < SHIFTS_AT_HAND; ++at) offsets[at] = 0;
    FOR_FEW(axis, fold.dimensions) {
      i64 start = fold.combine(generators, element, axis), size = fold.sizes[axis], stride = strides[axis];
      for (int at = 0; at < SHIFTS_AT_HAND; ++at) {
        i64 cell = start + shifts[axis * FOLD_SHIFTS + first + at];
        offsets[at] += (cell < size ? cell : cell - size) * stride;
      }
    }
  }
};

template <class T, bool is_complex>
DEVICE void read_elements(Complex* values, const char* array, const i64* offsets, bool swapped) {
  FOR_FEW(at, SHIFTS_AT_HAND) values[at] = read_element<T, is_complex>(array + offsets[at], swapped);
}

// Rows are signals. The samples are divided by the number of bins, so that after the FFT a term's bin holds its value.
// `peaks` must start at zero, and get the largest real or imaginary part.
KERNEL(gather_fold)(i64 rows, Folded out, double* peaks, Elements from, const i64* signal_offsets, Folding fold,
                    FoldCells wanted) {
  FOR_ROWS(signal) {
    const char* array = from.array + signal_offsets[signal];
    i64 offsets[2][SHIFTS_AT_HAND], ready = -1, largest = 0;
    FOR_COLUMNS(column, fold.bin_count * WARP) {
      i64 element = column / WARP, first = column % WARP;
      if (ready != element) wanted.find_offsets(offsets[element % 2], fold, element, first);
      if (WARP == 1 && element + 1 < fold.bin_count) {  // the host waits on memory, so it asks one element ahead
        ready = element + 1;
        wanted.find_offsets(offsets[ready % 2], fold, ready, first);
        for (int at = 0; at < SHIFTS_AT_HAND; ++at) prefetch(array + offsets[ready % 2][at]);
      }
      Complex values[SHIFTS_AT_HAND] = {};
      FOR_ELEMENT_TYPE(from.element, read_elements, values, array, offsets[element % 2], from.swapped)
      i64 row = out.row_of(signal, element);
      double gain = 1.0 / fold.bin_count;
      for (int at = 0; at < SHIFTS_AT_HAND; ++at) {
        largest = greater(largest, greater((i64)double_bits(fabs(values[at].re)), (i64)double_bits(fabs(values[at].im))));
        if (out.single) out.put(out.row<float>(row), first + at, values[at] * gain);
        else out.put(out.row<double>(row), first + at, values[at] * gain);
      }
    }
    raise_to(peaks + signal, (u64)largest);
  }
}

template <class T> DEVICE double sum_of_squares(const T* parts, i64 count, double scale) {
  double sum = 0;
  for (i64 part = 0; part < count; ++part) sum += (parts[part] * scale) * (parts[part] * scale);
  return sum;
}

// A row has a multiple of four parts. Floats are summed as such, unless that leaves their range.
DEVICE double sum_of_squares(const Folded& in, i64 row, double scale) {
  if (!in.single) return sum_of_squares(in.row<double>(row), in.parts(), scale);
  const float* parts = in.row<float>(row);
  float sums[4] = {};
  ROLLED for (i64 first = 0; first < in.parts(); first += 4) {
    VECTORIZE for (int at = 0; at < 4; ++at) sums[at] += parts[first + at] * parts[first + at];
  }
  float sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
  return 1e-28f < sum && sum < 1e38f ? sum * scale * scale : sum_of_squares(parts, in.parts(), scale);
}

// Rows are signals. A bin's energy is the mean power of its numbers, in the unit of the signal's peak.
// `moments` must start at zero.
KERNEL(measure_fold)(i64 rows, double* energies, FoldMoments* moments, const u32* marks, const double* peaks, Folded in,
                     Folding fold) {
  FOR_ROWS(signal) {
    double scale = 1 / greater(peaks[signal], TINY), share = 1.0 / in.width, bins_apart = 0;
    OwnMoments all, apart;
    FOR_COLUMNS(bin, fold.bin_count) {
      i64 row = signal * fold.bin_count + bin;
      double sum = sum_of_squares(in, in.row_of(signal, bin), scale);
      double energy = (in.real ? (sum + sum_of_squares(in, in.row_of(signal, fold.mirror_of(bin)), scale)) / 2 : sum) * share;
      energies[row] = energy;
      all.add(energy, double_bits(fabs(energy)));
      if (!marks[row]) apart.add(energy, double_bits(fabs(energy))), ++bins_apart;
    }
    all.report(&moments[signal].all);
    apart.report(&moments[signal].apart);
    add_to_total(&moments[signal].bins_apart, bins_apart);
  }
}

template <class T> DEVICE void subtract_response(const Folded& from, i64 row, const Complex* response, double gain) {
  T* own = from.row<T>(row);
  FOR_FEW(at, from.parts() / 2) {
    Complex value = response[from.real ? 2 * at : at];
    if (from.real) value = value + response[2 * at + 1] * Complex{0, 1};
    row_add(own + 2 * at, (T)(-gain * value.re));
    row_add(own + 2 * at + 1, (T)(-gain * value.im));
  }
}

// Rows are signals. `responses` is (signals, capacity, width): what each term adds to its bin, but for `gain`.
// `marks` counts the terms in each bin.
ROW_KERNEL(subtract_from_fold)(i64 rows, Folded from, u32* marks, const Complex* responses, double gain, Terms batch,
                               Folding fold) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    FOR_COLUMNS(term, terms.count()) {
      i64 bin = fold.bin_of(terms.index(term)), row = from.row_of(signal, bin);
      const Complex* response = responses + (signal * terms.capacity + term) * from.width;
      if (from.single) subtract_response<float>(from, row, response, gain);
      else subtract_response<double>(from, row, response, gain);
      row_add(marks + signal * fold.bin_count + bin, 1u);
    }
  }
}
