// A dense FFT's output, where it lies: in either precision, and for a real array only half of it.
#pragma once

#include "common/arithmetic.h"
#include "common/totals.h"
#include "judge/cuts.cu"

#define SEGMENT 128

// `first` is where the result's first index on this axis lies in the FFT's order.
struct DenseAxis { i64 size, first; };

// Powers of all of a signal's coefficients: their sum, the least that is not zero, and the tallest but the mean. The low
// bits of that give way to its place in the result.
RECORD(Overview) { double sum, inverse_smallest, peak; };

// A signal has `size` coefficients, which count in multiples of its unit, an amplitude of the samples. A line has `stored`
// of them, and its lines take `signal_bytes`. If `carries`, the two axes are the digits of one.
ARGUMENTS(Transforms) {
  const Strided* coefficients;
  const DenseAxis* dense_axes;
  const double* units;
  i64 size, axes, stored, signal_bytes, carries, single, conjugated, segments;
};

// Coefficients that follow each other in the result, and lie one after or one before the other in memory.
template <class T, int step> struct Run {
  static constexpr bool is_reversed = step < 0;
  const T* parts;
  double real_scale, imaginary_scale;
  i64 flat, length;
  bool is_mean;

  MEMBER Complex operator[](i64 at) const {
    return {part(2 * step * at) * real_scale, part(2 * step * at + 1) * imaginary_scale};
  }
  MEMBER T part(i64 number) const { return load<T>((const char*)(parts + number)); }
  // The same ones in the order of memory, in which loops vectorise. Only their places are lost.
  MEMBER Run<T, 1> unordered() const {
    return {step > 0 ? parts : parts - 2 * (length - 1), real_scale, imaginary_scale, flat, length, is_mean};
  }
};

// One signal's. Its scales turn the parts into multiples of its unit. Most GPUs are slow in float64, so whatever need not
// be computed for each segment is computed here.
struct Spectrum {
  const Strided* parts;
  double real_scale, imaginary_scale, mirrored_scale;
};

DEVICE Spectrum spectrum_of(const Transforms& given, i64 signal) {
  double scale = 1 / (given.units[signal] * (double)given.size), imaginary_scale = given.conjugated ? -scale : scale;
  return {given.coefficients + signal * given.signal_bytes, scale, imaginary_scale, -imaginary_scale};
}

// On a GPU a warp takes a segment, so that its reads coalesce.
#define FOR_OWN(at, count) for (i64 at = warp_lane(), at##_end = (count); at < at##_end; at += WARP)
#define FOR_SEGMENTS(segment) FOR_COLUMNS(column, given.segments * WARP) if (i64 segment = column / WARP; true)

// A piece of a line along the last axis, in the order of the result.
struct Segment { i64 line, column, length, flat; };

DEVICE Segment segment_at(const Transforms& given, i64 number) {
  i64 size = given.dense_axes[given.axes - 1].size, pieces = (size + SEGMENT - 1) / SEGMENT;
  i64 line = given.axes == 1 ? 0 : number / pieces, column = (number - line * pieces) * SEGMENT;
  return {line, column, lesser((i64)SEGMENT, size - column), line * size + column};
}

// Gives `visit` the runs of one segment. The mean is a run of its own.
template <class T, class Visit> DEVICE void visit_runs(const Transforms& given, const Spectrum& all, const Segment& own, Visit& visit) {
  DenseAxis last = given.dense_axes[given.axes - 1];
  i64 line = own.line, direct = 0, mirrored = 0, place = 1;
  for (i64 axis = given.axes - 2, rest = line; axis >= 0; --axis) {
    i64 size = given.dense_axes[axis].size, higher = rest / size, index = rest - higher * size + given.dense_axes[axis].first;
    index -= index >= size ? size : 0;
    direct += index * place;
    mirrored += (given.carries ? size - 1 - index : index ? size - index : 0) * place;
    place *= size;
    rest = higher;
  }
  const T* parts = (const T*)all.parts;
  for (i64 column = own.column, end = column + own.length, length; column < end; column += length) {
    i64 index = column + last.first - (column + last.first >= last.size ? last.size : 0), flat = line * last.size + column;
    if (index < given.stored) {
      bool is_mean = !direct && !index;
      length = is_mean ? 1 : lesser(end - column, given.stored - index);
      visit(Run<T, 1>{parts + 2 * (direct * given.stored + index), all.real_scale, all.imaginary_scale, flat, length, is_mean});
    } else {
      length = lesser(end - column, last.size - index);
      visit(Run<T, -1>{parts + 2 * (mirrored * given.stored + last.size - index), all.real_scale, all.mirrored_scale,
                       flat, length, false});
    }
  }
}

template <class Visit> DEVICE void visit_segment(const Transforms& given, const Spectrum& all, const Segment& own, Visit& visit) {
  if (given.single) visit_runs<float>(given, all, own, visit);
  else visit_runs<double>(given, all, own, visit);
}
