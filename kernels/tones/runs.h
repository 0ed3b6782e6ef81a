// Host build: the products of a long record's runs with a few waves, and their energies, in one pass over memory.
// BLAS takes three times as long for so thin a matrix. A GPU's does not, so there it serves.
#pragma once

#include "common/arithmetic.h"

// The waves and the runs come in groups of this many. A run has a multiple of 64 real numbers.
#define WAVES_AT_HAND 4
#define RUNS_AT_HAND 4

template <class Real> static void project_group(const Real* runs, const Real* waves, Real* products, Real* energies, i64 parts, i64 count) {
  typedef std::conditional_t<sizeof(Real) == 4, Floats, Pack> Vector;
  constexpr int lanes = sizeof(Vector) / sizeof(Real);
  // Inlined, it makes Clang keep the sums in the first 16 registers, and spill some.
  auto total = [](Vector sums) METHOD {
    Real sum = 0;
    for (int lane = 0; lane < lanes; ++lane) sum += sums[lane];
    return sum;
  };
  // The next group is fetched a share at a time, while this one is in the cache.
  const char* ahead = (const char*)(runs + RUNS_AT_HAND * parts);
  i64 step = (i64)sizeof(Vector) * RUNS_AT_HAND * WAVES_AT_HAND / count;
  for (i64 first = 0; first < count; first += WAVES_AT_HAND) {
    Vector sums[RUNS_AT_HAND][WAVES_AT_HAND] = {};
    for (i64 at = 0; at < parts; at += lanes, ahead += step) {
      prefetch(ahead);
      UNROLL for (int run = 0; run < RUNS_AT_HAND; ++run) UNROLL for (int wave = 0; wave < WAVES_AT_HAND; ++wave)
        sums[run][wave] += load<Vector>((const char*)(runs + run * parts + at)) * load<Vector>((const char*)(waves + (first + wave) * parts + at));
    }
    UNROLL for (int run = 0; run < RUNS_AT_HAND; ++run) UNROLL for (int wave = 0; wave < WAVES_AT_HAND; ++wave)
      products[run * count + first + wave] = total(sums[run][wave]);
  }
  for (int run = 0; run < RUNS_AT_HAND; ++run) {
    Vector sums[4] = {};
    for (i64 at = 0; at < parts; at += 4 * lanes) UNROLL for (int part = 0; part < 4; ++part) {
      Vector own = load<Vector>((const char*)(runs + run * parts + at + part * lanes));
      sums[part] += own * own;
    }
    energies[run] = total(sums[0] + sums[1] + sums[2] + sums[3]);
  }
}

// Rows are groups of runs. All four arrays are contiguous, and in single precision or all in double.
HOST_KERNEL(project_runs)(i64 rows, const Strided* runs, const Strided* waves, Strided* products, Strided* energies,
                          i64 parts, i64 wave_count, i64 single) {
  auto in = [&](auto zero, i64 first) {
    typedef decltype(zero) Real;
    project_group((const Real*)runs + first * parts, (const Real*)waves, (Real*)products + first * wave_count,
                  (Real*)energies + first, parts, wave_count);
  };
  FOR_ROWS(row) single ? in(0.0f, row * RUNS_AT_HAND) : in(0.0, row * RUNS_AT_HAND);
}
