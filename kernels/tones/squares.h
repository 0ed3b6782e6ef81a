// Host build: small least-squares problems with real weights, on rows of complex numbers.
#pragma once

#include <vector>

#include "common/arithmetic.h"

namespace squares {

typedef std::vector<double> Reals;

// Each row has its real parts and then its imaginary ones, so a real inner product is a plain dot product.
struct Table {
  i64 count, width;
  Reals parts;

  Table(i64 count, i64 width) : count(count), width(width), parts(2 * count * width) {}
  double* operator[](i64 row) { return parts.data() + 2 * row * width; }
  const double* operator[](i64 row) const { return parts.data() + 2 * row * width; }
  Complex get(i64 row, i64 at) const { return {(*this)[row][at], (*this)[row][width + at]}; }
  void set(i64 row, i64 at, Complex value) { (*this)[row][at] = value.re, (*this)[row][width + at] = value.im; }
};

static double product_of(const double* a, const double* b, i64 count) {
  double sum = 0;
  for (i64 at = 0; at < count; ++at) sum += a[at] * b[at];
  return sum;
}

static double energy_of(const double* row, i64 width) { return product_of(row, row, 2 * width); }

// row += weight * other
static void add_row(double* __restrict row, const double* __restrict other, Complex weight, i64 width) {
  for (i64 at = 0; at < width; ++at) {
    row[at] += weight.re * other[at] - weight.im * other[width + at];
    row[width + at] += weight.re * other[width + at] + weight.im * other[at];
  }
}

// Orthonormal rows, with complex weights.
class Span {
  // A row that adds less than this to the others adds nothing.
  static constexpr double LEAST_NORM = 1e-7;
  Table rows;

 public:
  explicit Span(i64 width) : rows(0, width) {}

  void clear(double* row) const {
    i64 width = rows.width;
    for (i64 number = 0; number < rows.count; ++number) {
      const double* own = rows[number];
      double re = 0, im = 0;
      for (i64 at = 0; at < width; ++at) {
        re += own[at] * row[at] + own[width + at] * row[width + at];
        im += own[at] * row[width + at] - own[width + at] * row[at];
      }
      add_row(row, own, {-re, -im}, width);
    }
  }

  // Spoils the row.
  void add(double* row) {
    clear(row);
    clear(row);  // of what rounding has left
    double norm = sqrt(energy_of(row, rows.width));
    if (norm <= LEAST_NORM) return;
    for (i64 at = 0; at < 2 * rows.width; ++at) rows.parts.push_back(row[at] / norm);
    ++rows.count;
  }
};

// The Cholesky factor of the normal equations. It grows a row at a time, so it also solves for the first few rows.
class Normal {
  static constexpr double RIDGE = 1e-14, LEAST_PIVOT = 1e-100;
  i64 size = 0;
  Reals lower;

  const double* row_of(i64 row) const { return lower.data() + row * (row + 1) / 2; }

  void substitute(double* vector, i64 count) const {
    for (i64 row = 0; row < count; ++row) vector[row] = (vector[row] - product_of(row_of(row), vector, row)) / row_of(row)[row];
  }

 public:
  void forget() { size = 0; }

  void extend(const Table& rows, i64 count) {
    lower.resize(count * (count + 1) / 2);
    for (; size < count; ++size) {
      double* own = lower.data() + size * (size + 1) / 2;
      for (i64 other = 0; other <= size; ++other) own[other] = product_of(rows[size], rows[other], 2 * rows.width);
      substitute(own, size);
      own[size] = sqrt(greater(own[size] - product_of(own, own, size), 0.0) + RIDGE * own[size] + LEAST_PIVOT);
    }
  }

  Reals solve(const Table& rows, const double* target) const {
    Reals weights(size);
    for (i64 row = 0; row < size; ++row) weights[row] = product_of(rows[row], target, 2 * rows.width);
    substitute(weights.data(), size);
    for (i64 row = size; row-- > 0;) {
      weights[row] /= row_of(row)[row];
      for (i64 other = 0; other < row; ++other) weights[other] -= weights[row] * row_of(row)[other];
    }
    return weights;
  }

  // Of  factors.re * weight `first` + factors.im * weight `second`  in noise of variance 1, if only the first `free` vary.
  double variance(i64 first, i64 second, Complex factors, i64 free) const {
    Reals mix(free);
    mix[first] += factors.re;
    mix[second] += factors.im;
    substitute(mix.data(), free);
    return product_of(mix.data(), mix.data(), free);
  }
};

}  // namespace squares
