// What cuFFT cannot do in a few launches; see _backends/cufft.py.
#include "common/arithmetic.h"
#include "common/team.h"

#define LONGEST_SHORT 16

// `stride` is in elements.
struct ShortAxis { i64 length, stride; };

// Contiguous rows of complex numbers, in single or double precision.
ARGUMENTS(Rows) {
  Strided* numbers;
  i64 row_bytes, single;
};

template <class Real> DEVICE void transform_axis(ComplexOf<Real>* row, i64 size, const ShortAxis& along, bool inverse) {
  double turn = (inverse ? 1.0 : -1.0) / (double)along.length;
  Complex waves[LONGEST_SHORT], line[LONGEST_SHORT];
  FOR_FEW(step, along.length) waves[step] = phasor(turn * step);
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

// DFTs along many short axes, in place and unscaled. cuFFT takes three axes at a time, and a subgroup of bits has dozens.
TEAM_KERNEL(short_ffts)(i64 rows, Meetings meetings, Rows all, i64 row_size, const ShortAxis* short_axes, i64 axis_count,
                        i64 inverse) {
  Team team = {meetings};
  FOR_ROWS(row) {
    Strided* own = all.numbers + row * all.row_bytes;
    FOR_FEW(number, axis_count) {
      if (all.single) transform_axis((Complex32*)own, row_size, short_axes[number], inverse);
      else transform_axis((Complex*)own, row_size, short_axes[number], inverse);
      team.sync();
    }
  }
}

// From `start` on, a row holds (lines, size, width) numbers. Packed, those of all rows are (rows, lines, width, size),
// from `packed_start` on.
struct Packing { i64 start, packed_start, lines, size, width; };

template <class Number> DEVICE void move_block(Number* row, Number* packed, const Packing& block, i64 signal, bool back) {
  i64 line_size = block.size * block.width;
  packed += block.packed_start + signal * block.lines * line_size;
  FOR_COLUMNS(at, block.lines * line_size) {
    i64 within = at % line_size;
    Number &own = row[block.start + at], &other = packed[at - within + within % block.width * block.size + within / block.width];
    if (back) own = other;
    else other = own;
  }
}

// Rows are (signal, block). A cuFFT plan steps through its transforms with one stride, and these blocks need two.
KERNEL(pack_blocks)(i64 rows, Rows all, Strided* packed, const Packing* packings, i64 blocks, i64 back) {
  FOR_ROWS(row) {
    i64 signal = row / blocks;
    Strided* own = all.numbers + signal * all.row_bytes;
    if (all.single) move_block((Complex32*)own, (Complex32*)packed, packings[row % blocks], signal, back);
    else move_block((Complex*)own, (Complex*)packed, packings[row % blocks], signal, back);
  }
}
