// Prony's method on one bin: the few geometric sequences that add up to its values.
#pragma once

#include "arithmetic.h"

#define MAX_ORDER 9
#define MAX_SPAN (2 * MAX_ORDER + 2)

// A QR factorisation that grows a column at a time (modified Gram-Schmidt, columns not normalised).
struct Basis {
  Complex columns[MAX_ORDER + 1][MAX_SPAN];
  Complex overlaps[MAX_ORDER + 1][MAX_ORDER];
  double inverse_powers[MAX_ORDER + 1];

  // Takes the earlier columns out of column k, and returns the power that is left.
  MEMBER double reduce(int k, int rows) {
    Complex* column = columns[k];
    for (int c = 0; c < k; ++c) {
      Complex overlap = {0, 0};
      for (int t = 0; t < rows; ++t) overlap = overlap + column[t] * conjugate(columns[c][t]);
      overlaps[k][c] = overlap = overlap * inverse_powers[c];
      for (int t = 0; t < rows; ++t) column[t] = column[t] - columns[c][t] * overlap;
    }
    double power = 0;
    for (int t = 0; t < rows; ++t) power += power_of(column[t]);
    inverse_powers[k] = 1 / greater(power, 1e-300);
    return power;
  }

  // The combination of the original columns before k that comes closest to column k.
  MEMBER void solve(int k, Complex* weights) const {
    for (int c = k - 1; c >= 0; --c) {
      weights[c] = overlaps[k][c];
      for (int later = c + 1; later < k; ++later) weights[c] = weights[c] - overlaps[later][c] * weights[later];
    }
  }
};

DEVICE Complex square_root(Complex z) {
  double big = sqrt(0.5 * (sqrt(power_of(z)) + fabs(z.re))), small = 0.5 * z.im / greater(big, 1e-300);
  return z.re >= 0 ? Complex{big, small} : Complex{small, big};
}

// The shortest recurrence y[t + order] = sum of weights[c] y[t + c]. Returns its order, or -1.
DEVICE int find_recurrence(Basis& basis, const Complex* y, int max_order, double tolerance, Complex* weights) {
  int rows = max_order + 2;
  for (int order = 0; order <= max_order; ++order) {
    for (int t = 0; t < rows; ++t) basis.columns[order][t] = y[t + order];
    if (basis.reduce(order, rows) <= tolerance * rows) {
      basis.solve(order, weights);
      return order;
    }
  }
  return -1;
}

// The roots of z^order - sum of weights[c] z^c: Laguerre's method, deflating down to a quadratic.
DEVICE void find_roots(Complex* weights, int order, Complex* roots) {
  for (; order > 2; --order) {
    Complex z = {0.6, 0.8};
    for (int iteration = 0; iteration < 24; ++iteration) {
      Complex value = {1, 0}, slope = {0, 0}, bend = {0, 0};
      for (int c = order - 1; c >= 0; --c) {
        bend = bend * z + slope;
        slope = slope * z + value;
        value = value * z - weights[c];
      }
      Complex root = square_root((slope * slope * (order - 1.0) - value * bend * (2.0 * order)) * (order - 1.0));
      Complex below = power_of(slope + root) > power_of(slope - root) ? slope + root : slope - root;
      if (power_of(below) < 1e-200) break;
      Complex step = value * (double)order / below;
      z = z - step;
      if (power_of(step) < 1e-16) break;
    }
    roots[order - 1] = z;
    Complex carry = {1, 0};
    for (int c = order - 1; c >= 0; --c) {
      Complex next = carry * z - weights[c];
      weights[c] = carry * -1.0;
      carry = next;
    }
  }
  if (order == 2) {
    Complex half = weights[1] * 0.5, offset = square_root(half * half + weights[0]);
    roots[0] = half + offset;
    roots[1] = half - offset;
  } else {
    roots[0] = weights[0];
  }
}

// Fills the basis with the nodes' powers. Returns false if two nodes are too close to tell apart.
DEVICE bool span_nodes(Basis& basis, const Complex* nodes, int order, int rows) {
  for (int k = 0; k < order; ++k) {
    Complex* column = basis.columns[k];
    Complex square = nodes[k] * nodes[k];
    column[0] = {1, 0};
    column[1] = nodes[k];
    for (int t = 2; t < rows; ++t) column[t] = column[t - 2] * square;
    if (basis.reduce(k, rows) < 1e-7 * rows) return false;
  }
  return true;
}

// Least-squares amplitudes of the spanned nodes in y. Returns the mean power left over.
DEVICE double fit_amplitudes(Basis& basis, const Complex* y, int order, int rows, Complex* amplitudes) {
  for (int t = 0; t < rows; ++t) basis.columns[order][t] = y[t];
  double left = basis.reduce(order, rows);
  basis.solve(order, amplitudes);
  return left / rows;
}
