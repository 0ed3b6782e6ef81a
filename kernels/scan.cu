// The full check: a few random projections of each slab of an array, and the same projections of the terms.
//
// An element lies at  slab + run + step,  and weighs the product of its run's and its step's weights. So the
// array takes one pass, and a term's projection is the product of two short sums and its value at the slab.
#include "elements.h"
#include "terms.h"
#include "totals.h"
#include "waves.h"

#define PROJECTIONS 4

// Each is (PROJECTIONS, pitch). A pitch is a multiple of 32, and the padding weighs nothing.
ARGUMENTS(Weights) {
  const double* step_weights;
  const double* run_weights;
  i64 step_pitch, run_pitch;
};

// Offsets and the stride are in bytes.
ARGUMENTS(Tiling) {
  const i64* slab_offsets;
  const i64* run_offsets;
  i64 runs, steps, stride;
};

template <class T, bool is_complex>
DEVICE void project_run(Complex* sums, const char* run, i64 steps, i64 stride, bool swapped, const Weights& weights) {
  FOR_COLUMNS(step, steps) {
    Complex value = read_element<T, is_complex>(run + step * stride, swapped);
    UNROLL
    for (int k = 0; k < PROJECTIONS; ++k) {
      double weight = weights.step_weights[k * weights.step_pitch + step];
      sums[k].re += value.re * weight;
      if (is_complex) sums[k].im += value.im * weight;
    }
  }
}

template <class T, bool is_complex>
DEVICE void project_slab(Complex* totals, const char* slab, const Tiling& tiling, bool swapped, const Weights& weights) {
  const i64 packed = sizeof(T) * (is_complex ? 2 : 1);
  for (i64 run = 0; run < tiling.runs; ++run) {
    Complex sums[PROJECTIONS] = {};
    const char* start = slab + tiling.run_offsets[run];
    // The constants in the first call let it vectorise.
    if (tiling.stride == packed && !swapped) project_run<T, is_complex>(sums, start, tiling.steps, packed, false, weights);
    else project_run<T, is_complex>(sums, start, tiling.steps, tiling.stride, swapped, weights);
    UNROLL
    for (int k = 0; k < PROJECTIONS; ++k) totals[k] = totals[k] + sums[k] * weights.run_weights[k * weights.run_pitch + run];
  }
}

// Rows are slabs, and columns the steps of a run. `projections` is (slabs, PROJECTIONS), and must start at zero.
ROW_KERNEL(project_array)(i64 rows, Complex* projections, Elements from, Tiling tiling, Weights weights) {
  FOR_ROWS(slab) {
    Complex totals[PROJECTIONS] = {};
    FOR_ELEMENT_TYPE(from.element, project_slab, totals, from.array + tiling.slab_offsets[slab], tiling, from.swapped, weights)
    for (int k = 0; k < PROJECTIONS; ++k) {
      add_to_total(&projections[slab * PROJECTIONS + k].re, totals[k].re);
      add_to_total(&projections[slab * PROJECTIONS + k].im, totals[k].im);
    }
  }
}

// Multiplies each of `products` by one weighted sum of a term's waves.
DEVICE void multiply_by_sums(Complex* products, const Digits& cut, const i64* index, const double* turns,
                             const double* weights, i64 pitch) {
  Complex sums[PROJECTIONS] = {};
  for (i64 first = 0; first < pitch; first += STRIP) {
    Strip waves;
    find_waves<STRIP>(waves, 0, cut, index, turns + first, pitch);
    for (int k = 0; k < PROJECTIONS; ++k) {
      for (int at = 0; at < STRIP; ++at) {
        sums[k].re += waves.re[at] * weights[k * pitch + first + at];
        sums[k].im += waves.im[at] * weights[k * pitch + first + at];
      }
    }
  }
  for (int k = 0; k < PROJECTIONS; ++k) products[k] = products[k] * sums[k];
}

// Rows are signals. Each term's projections on a slab at the origin, as (signals, capacity, PROJECTIONS).
KERNEL(weigh_terms)(i64 rows, Complex* shares, Terms batch, Digits cut, const double* step_turns,
                    const double* run_turns, Weights weights) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    FOR_COLUMNS(term, terms.count()) {
      Complex* products = shares + (signal * terms.capacity + term) * PROJECTIONS;
      for (int k = 0; k < PROJECTIONS; ++k) products[k] = terms.values[term];
      multiply_by_sums(products, cut, terms.index(term), step_turns, weights.step_weights, weights.step_pitch);
      multiply_by_sums(products, cut, terms.index(term), run_turns, weights.run_weights, weights.run_pitch);
    }
  }
}

// Rows are (signal, group of terms), and columns are strips of slabs. `projections` must start at zero.
KERNEL(project_terms)(i64 rows, Complex* projections, const Complex* shares, Terms batch, Digits cut,
                      const double* slab_turns, i64 slabs, i64 slab_pitch) {
  FOR_ROWS(row) {
    i64 signal = row / groups_of(batch.capacity), group = row % groups_of(batch.capacity);
    Terms terms = batch.of(signal);
    const Complex* own = shares + signal * terms.capacity * PROJECTIONS;
    FOR_COLUMNS(strip, (slabs + STRIP - 1) / STRIP) {
      Strip sums[PROJECTIONS] = {}, waves;
      for (i64 term = group * TERMS_IN_GROUP; term < lesser((group + 1) * TERMS_IN_GROUP, terms.count()); ++term) {
        find_waves<STRIP>(waves, 0, cut, terms.index(term), slab_turns + strip * STRIP, slab_pitch);
        for (int k = 0; k < PROJECTIONS; ++k) sums[k].add(waves, own[term * PROJECTIONS + k]);
      }
      FOR_FEW(at, lesser(slabs - strip * STRIP, (i64)STRIP)) {
        Complex* totals = projections + (signal * slabs + strip * STRIP + at) * PROJECTIONS;
        for (int k = 0; k < PROJECTIONS; ++k) {
          atomic_add(&totals[k].re, sums[k].re[at]);
          atomic_add(&totals[k].im, sums[k].im[at]);
        }
      }
    }
  }
}
