// DFTs along many short axes in one launch. cuFFT takes three axes at a time, and a subgroup of bits has dozens.
#include "arithmetic.h"
#include "team.h"

#define LONGEST_SHORT 16

// `stride` is in elements.
struct ShortAxis { i64 axis, length, stride; };

// Each row is contiguous, and holds `row_size` complex numbers in single or double precision.
ARGUMENTS(Rows) {
  Strided* numbers;
  i64 row_bytes, row_size, single;
};

template <class Real> DEVICE void transform_axis(ComplexOf<Real>* row, i64 size, const ShortAxis& along, bool inverse) {
  double turn = (inverse ? 1.0 : -1.0) / (double)along.length, scale = inverse ? 1 : 1 / (double)along.length;
  Complex waves[LONGEST_SHORT], line[LONGEST_SHORT];
  FOR_FEW(step, along.length) waves[step] = phasor(turn * step) * scale;
  FOR_COLUMNS(number, size / along.length) {
    ComplexOf<Real>* own = row + number / along.stride * along.stride * along.length + number % along.stride;
    FOR_FEW(at, along.length) line[at] = {own[at * along.stride].re, own[at * along.stride].im};
    FOR_FEW(bin, along.length) {
      Complex sum = {0, 0};
      FOR_FEW(at, along.length) sum = sum + line[at] * waves[at * bin % (int)along.length];
      own[bin * along.stride] = {(Real)sum.re, (Real)sum.im};
    }
  }
}

// In place. The forward transform is divided by its size; the inverse is not.
TEAM_KERNEL(short_ffts)(i64 rows, Rows all, const ShortAxis* short_axes, i64 axis_count, i64 inverse) {
  FOR_ROWS(row) {
    Strided* own = all.numbers + row * all.row_bytes;
    FOR_FEW(number, axis_count) {
      if (all.single) transform_axis((Complex32*)own, all.row_size, short_axes[number], inverse);
      else transform_axis((Complex*)own, all.row_size, short_axes[number], inverse);
      team_sync();
    }
  }
}
