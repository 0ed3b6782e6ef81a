// Reading stored arrays in place, and bringing samples to unit scale.
#include "common/totals.h"
#include "sampling/elements.h"
#include "sampling/samples.h"

// Elements this far ahead are requested early: the gather waits on memory, not arithmetic.
#define LOOKAHEAD 48

ARGUMENTS(Cells) {
  const i64* cells;
  const i64* strides;
  i64 count, axes;

  MEMBER i64 offset(i64 sample) const {
    if (axes == 1) return cells[sample] * strides[0];
    i64 bytes = 0;
    FOR_FEW(axis, axes) bytes += cells[sample * axes + axis] * strides[axis];
    return bytes;
  }
};

template <class T, bool is_complex>
DEVICE void gather_row(Complex* samples, const char* array, const Cells& wanted, bool swapped) {
  FOR_COLUMNS(sample, wanted.count) {
    prefetch(array + wanted.offset(lesser(sample + LOOKAHEAD, wanted.count - 1)));
    samples[sample] = read_element<T, is_complex>(array + wanted.offset(sample), swapped);
  }
}

// Rows are signals, whose arrays lie `signal_offsets` bytes from the first one's.
KERNEL(gather)(i64 rows, Complex* samples, Elements from, const i64* signal_offsets, Cells wanted) {
  FOR_ROWS(signal) {
    FOR_ELEMENT_TYPE(from.element, gather_row, samples + signal * wanted.count, from.array + signal_offsets[signal],
                     wanted, from.swapped)
  }
}

// The largest real or imaginary part of each signal; NaN if there is one.
KERNEL(measure_peak)(i64 rows, Samples data) {
  FOR_ROWS(signal) {
    const double* parts = (const double*)data.of(signal);
    u64 largest = 0;
    FOR_COLUMNS(part, 2 * data.pitch) largest = greater(largest, double_bits(fabs(parts[part])));
    raise_to(data.peaks + signal, largest);
  }
}

// Divides each signal by its peak, so that nothing downstream overflows, and copies one stretch to `tapered`.
// A signal with NaN or infinity becomes zero; the host reports it from its peak.
KERNEL(rescale)(i64 rows, Samples data, Complex* tapered, const double* taper, i64 taper_start, i64 taper_count) {
  FOR_ROWS(signal) {
    double scale = data.scaled(signal, 1);
    Complex *row = data.of(signal), *copy = tapered + signal * taper_count;
    if (!data.is_finite(signal)) {
      FOR_COLUMNS(sample, data.pitch) row[sample] = {0, 0};
      FOR_COLUMNS(sample, taper_count) copy[sample] = {0, 0};
      continue;
    }
    FOR_COLUMNS(sample, taper_start) row[sample] = row[sample] * scale;
    row += taper_start;
    FOR_COLUMNS(sample, taper_count) copy[sample] = (row[sample] = row[sample] * scale) * taper[sample];
    row += taper_count;
    FOR_COLUMNS(sample, data.pitch - taper_start - taper_count) row[sample] = row[sample] * scale;
  }
}
