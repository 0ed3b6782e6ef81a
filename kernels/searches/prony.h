// The linear algebra of Prony's method, on a pack of bins at once.
#pragma once

#include "common/woven.h"

#define MAX_ORDER 10
#define MAX_ROWS 56
#define MAX_ENTRIES 320  // (order + 1) * (rows + 1)
#define MAX_OVERLAPS (MAX_ORDER * (MAX_ORDER + 1) / 2)

// A QR factorisation that grows a column at a time (modified Gram-Schmidt, columns not normalised).
struct Basis {
  Woven entries, triangle;
  int pitch;
  Pack inverse_powers[MAX_ORDER + 1];

  MEMBER Woven column(int k) { return entries + k * pitch; }
  MEMBER Woven overlaps(int k) { return triangle + k * (k - 1) / 2; }

  // Sets column k to `values` less the earlier columns, and returns the mean power that is left.
  MEMBER Pack add(int k, Woven values, int rows) {
    Woven own = column(k);
    Pack power = {};
    if (k == 0) FOR_FEW(t, rows) power += power_of(own[t] = Wide{values[t].re, values[t].im});
    ROLLED for (int c = 0; c < k; ++c, values = own) {
      Woven other = column(c);
      Wide overlap = {};
      FOR_FEW(t, rows) overlap = overlap + values[t] * conjugate(other[t]);
      overlaps(k)[c] = overlap = overlap * inverse_powers[c];
      power = Pack{};
      FOR_FEW(t, rows) power += power_of(own[t] = values[t] - other[t] * overlap);
    }
    inverse_powers[k] = 1 / (power + TINY);
    return power * (1.0 / rows);
  }

  MEMBER Pack reduce(int k, int rows) { return add(k, column(k), rows); }

  // The combination of the original columns before k that comes closest to column k.
  MEMBER void solve(int k, Woven weights) {
    ROLLED for (int c = k - 1; c >= 0; --c) {
      Wide weight = overlaps(k)[c];
      ROLLED for (int later = c + 1; later < k; ++later) weight = weight - overlaps(later)[c] * weights[later];
      weights[c] = weight;
    }
  }

  // Least squares on the first k columns. Returns the mean power left over.
  MEMBER Pack fit(int k, Woven values, int rows, Woven weights) {
    Pack left = add(k, values, rows);
    solve(k, weights);
    return left;
  }
};

// One of the two square roots.
DEVICE Wide square_root(Wide z) {
  Pack big = root_of(0.5 * (root_of(power_of(z)) + magnitude(z.re))), small = 0.5 * z.im / (big + TINY);
  Pack right = 0.5 + with_sign(splat(0.5), z.re), left = 1 - right;
  return {right * big + left * small, right * small + left * big};
}

// The roots of z^order - sum of weights[c] z^c, accurate in the `wanted` lanes: Laguerre's method,
// deflating down to a quadratic.
DEVICE void find_roots(Woven weights, int order, u32 wanted, Woven roots) {
  for (; order > 2; --order) {
    Wide z = splat({0.6, 0.8});
    FOR_FEW(iteration, 24) {
      Wide value = splat({1, 0}), slope = {}, bend = {};
      ROLLED for (int c = order - 1; c >= 0; --c) {
        bend = bend * z + slope;
        slope = slope * z + value;
        value = value * z - weights[c];
      }
      Wide root = square_root((slope * slope * (order - 1.0) - value * bend * (2.0 * order)) * (order - 1.0));
      Wide below = slope + root * with_sign(splat(1.0), slope.re * root.re + slope.im * root.im);
      Wide step = value * conjugate(below) * ((double)order / (power_of(below) + TINY));
      z = z - step;
      if (!(wanted & ~lanes_below(power_of(step), splat(1e-14)))) break;
    }
    roots[order - 1] = z;
    Wide carry = splat({1, 0});
    ROLLED for (int c = order - 1; c >= 0; --c) {
      Wide next = carry * z - weights[c];
      weights[c] = carry * -1.0;
      carry = next;
    }
  }
  if (order == 2) {
    Wide half = weights[1] * 0.5, offset = square_root(half * half + weights[0]);
    roots[0] = half + offset;
    roots[1] = half - offset;
  } else {
    roots[0] = weights[0];
  }
}
