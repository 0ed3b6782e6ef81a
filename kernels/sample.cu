// Stage 2: reading stored arrays in place, and bringing samples to unit scale.
#include "arithmetic.h"

// Elements this far ahead are requested early: the gather waits on memory, not arithmetic.
#define LOOKAHEAD 48

template <class T> DEVICE double read_number(const char* address, bool swapped) {
  if (!swapped) return (double)load<T>(address);
  union { T number; char bytes[sizeof(T)]; } flipped;
  for (int byte = 0; byte < (int)sizeof(T); ++byte) flipped.bytes[byte] = address[sizeof(T) - 1 - byte];
  return (double)flipped.number;
}

DEVICE i64 offset_of(const i64* cell, const i64* strides, i64 axes) {
  if (axes == 1) return cell[0] * strides[0];
  i64 offset = 0;
  FOR_FEW(axis, axes) offset += cell[axis] * strides[axis];
  return offset;
}

template <class T, bool is_complex>
DEVICE void gather_row(Complex* samples, const char* array, const i64* cells, const i64* strides,
                       i64 count, i64 axes, bool swapped) {
  FOR_COLUMNS(sample, count) {
    prefetch(array + offset_of(cells + lesser(sample + LOOKAHEAD, count - 1) * axes, strides, axes));
    const char* element = array + offset_of(cells + sample * axes, strides, axes);
    samples[sample] = {read_number<T>(element, swapped),
                       is_complex ? read_number<T>(element + sizeof(T), swapped) : 0.0};
  }
}

// Rows are signals. `element` numbers the types as ELEMENT_TYPES in _sources/arrays.py does.
KERNEL(gather)(i64 rows, Complex* samples, const Strided* array, i64 signal_stride, const i64* strides,
               const i64* cells, i64 count, i64 axes, i64 element, i64 swapped) {
#define ELEMENT(code, T, is_complex)                                                              \
  case code:                                                                                      \
    gather_row<T, is_complex>(samples + signal * count, array + signal * signal_stride, cells, strides, \
                              count, axes, swapped);                                              \
    break;
  FOR_ROWS(signal) {
    switch (element) {
      ELEMENT(0, double, true) ELEMENT(1, float, true) ELEMENT(2, double, false) ELEMENT(3, float, false)
      ELEMENT(4, signed char, false) ELEMENT(5, short, false) ELEMENT(6, int, false) ELEMENT(7, i64, false)
      ELEMENT(8, unsigned char, false) ELEMENT(9, unsigned short, false) ELEMENT(10, u32, false)
      ELEMENT(11, u64, false)
    }
  }
#undef ELEMENT
}

// The largest real or imaginary part of each signal; NaN if there is one.
KERNEL(measure_peak)(i64 rows, const Complex* samples, i64 pitch, double* peaks) {
  FOR_ROWS(signal) {
    const double* parts = (const double*)(samples + signal * pitch);
    u64 largest = 0;
    FOR_COLUMNS(part, 2 * pitch) largest = greater(largest, double_bits(fabs(parts[part])));
    if (largest) atomic_max((u64*)(peaks + signal), largest);
  }
}

// Divides each signal by its peak, so that nothing downstream overflows, and tapers one stretch.
// A signal with NaN or infinity becomes zero; the host reports it from its peak.
KERNEL(rescale)(i64 rows, Complex* samples, i64 pitch, const double* peaks, const double* taper,
                i64 taper_start, i64 taper_count) {
  FOR_ROWS(signal) {
    bool finite = peaks[signal] <= 1.7976931348623157e308;
    double scale = 1 / greater(peaks[signal], TINY);
    Complex* row = samples + signal * pitch;
    if (!finite) {
      FOR_COLUMNS(sample, pitch) row[sample] = {0, 0};
      continue;
    }
    FOR_COLUMNS(sample, taper_start) row[sample] = row[sample] * scale;
    row += taper_start;
    FOR_COLUMNS(sample, taper_count) row[sample] = row[sample] * scale * taper[sample];
    row += taper_count;
    FOR_COLUMNS(sample, pitch - taper_start - taper_count) row[sample] = row[sample] * scale;
  }
}
