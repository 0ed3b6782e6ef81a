// The full check: a few random projections of each slab of an array, and the same projections of the terms.
//
// An element lies at  slab + run + step,  and weighs the product of its run's and its step's weights. So the
// array takes one pass, and a term's projection is the product of two short sums and its value at the slab.
// Where the runs tile the array evenly, their own sums are a fold that every element has gone into.
#include "common/terms.h"
#include "common/totals.h"
#include "sampling/elements.h"
#include "sampling/fold.h"
#include "sampling/waves.h"

#define PROJECTIONS 4

// Each is (PROJECTIONS, pitch). A pitch is a multiple of 32, and the padding weighs nothing.
ARGUMENTS(Weights) {
  const double* step_weights;
  const double* run_weights;
  i64 step_pitch, run_pitch;
};

// Offsets and the stride are in bytes. `float_weights` are the steps' weights, with each one twice for complex elements.
ARGUMENTS(Tiling) {
  const i64* slab_offsets;
  const i64* run_offsets;
  const float* float_weights;
  i64 runs, steps, stride;
};

// A run's sums go to the row `slab_rows + run_rows` of a fold, times `gain`. A slab that overlaps its neighbour leaves
// its first `shared_runs` to that one. Without a fold, that is all of them.
ARGUMENTS(RunRows) {
  const i64* slab_rows;
  const i64* run_rows;
  const i64* shared_runs;
  double gain;
};

// On a GPU a warp takes a run, and this is the part of the thread in its `lane`.
template <class T, bool is_complex>
DEVICE void project_run(Complex* sums, const char* run, int lane, i64 steps, i64 stride, bool swapped, const Weights& weights) {
  for (i64 step = lane; step < steps; step += WARP) {
    Complex value = read_element<T, is_complex>(run + step * stride, swapped);
    UNROLL
    for (int k = 0; k < PROJECTIONS; ++k) {
      double weight = weights.step_weights[k * weights.step_pitch + step];
      sums[k].re += value.re * weight;
      if (is_complex) sums[k].im += value.im * weight;
    }
  }
}

#define BYTES_AHEAD 2048

// The same for packed floats, in their own precision. Returns false, and leaves `sums` alone, if they are out of its range.
template <bool is_complex>
DEVICE bool project_floats(Complex* sums, const char* run, int lane, const Tiling& tiling, i64 step_pitch) {
  i64 count = tiling.steps << is_complex, pitch = step_pitch << is_complex, part = lane * FLOAT_WIDTH;
  Floats packs[PROJECTIONS] = {};
  for (; part + FLOAT_WIDTH <= count; part += WARP * FLOAT_WIDTH) {
    prefetch((const void*)((u64)run + 4 * part + BYTES_AHEAD));
    Floats numbers = load<Floats>(run + 4 * part);
    UNROLL
    for (int k = 0; k < PROJECTIONS; ++k) packs[k] += numbers * load<Floats>((const char*)(tiling.float_weights + k * pitch + part));
  }
  Complex32 totals[PROJECTIONS];
  float size = 0;
  UNROLL
  for (int k = 0; k < PROJECTIONS; ++k) {
    add_even_and_odd(packs[k], totals[k].re, totals[k].im);
    for (i64 rest = part; FLOAT_WIDTH > 1 && rest < count; ++rest)
      (rest % 2 ? totals[k].im : totals[k].re) += load<float>(run + 4 * rest) * tiling.float_weights[k * pitch + rest];
    size += fabsf(totals[k].re) + fabsf(totals[k].im);
  }
  double all = warp_sum(size);  // a warp's threads share the parts differently in double precision, so they must agree
  if (!(1e-28 < all && all < 1e38)) return false;
  UNROLL
  for (int k = 0; k < PROJECTIONS; ++k) {
    if (!is_complex) sums[k].re = totals[k].re + totals[k].im;
    else sums[k] = lane % 2 ? Complex{0, totals[k].re} : Complex{totals[k].re, totals[k].im};
  }
  return true;
}

template <class T, bool is_complex>
DEVICE void project_any_run(Complex* sums, const char* run, int lane, const Tiling& tiling, bool swapped, const Weights& weights) {
  const i64 packed = sizeof(T) * (is_complex ? 2 : 1);
  const bool are_floats = sizeof(T) == sizeof(float) && (T)0.5 != 0;
  if (tiling.stride != packed || swapped) return project_run<T, is_complex>(sums, run, lane, tiling.steps, tiling.stride, swapped, weights);
  if (are_floats && project_floats<is_complex>(sums, run, lane, tiling, weights.step_pitch)) return;
  project_run<T, is_complex>(sums, run, lane, tiling.steps, packed, false, weights);  // the constants let it vectorise
}

// Rows are slabs, and columns are (run, thread of a warp). `projections` is (slabs, PROJECTIONS), and must start at zero.
ROW_KERNEL(project_array)(i64 rows, Complex* projections, Folded out, RunRows places, Elements from, Tiling tiling,
                          Weights weights) {
  FOR_ROWS(slab) {
    Complex totals[PROJECTIONS] = {};
    FOR_COLUMNS(column, tiling.runs * WARP) {
      i64 run = column / WARP;
      const char* start = from.array + tiling.slab_offsets[slab] + tiling.run_offsets[run];
      Complex sums[PROJECTIONS] = {};
      FOR_ELEMENT_TYPE(from.element, project_any_run, sums, start, column % WARP, tiling, from.swapped, weights)
      UNROLL
      for (int k = 0; k < PROJECTIONS; ++k) totals[k] = totals[k] + sums[k] * weights.run_weights[k * weights.run_pitch + run];
      if (run < places.shared_runs[slab]) continue;
      i64 row = places.slab_rows[slab] + places.run_rows[run];
      UNROLL
      for (int k = 0; k < PROJECTIONS; ++k) {
        Complex sum = Complex{warp_sum(sums[k].re), out.real ? 0 : warp_sum(sums[k].im)} * places.gain;
        if (!leads_warp()) continue;
        if (out.single) out.put(out.row<float>(row), k, sum);
        else out.put(out.row<double>(row), k, sum);
      }
    }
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

// Rows are signals. Each term's projections on a run and on a slab at the origin, as (signals, capacity, PROJECTIONS).
KERNEL(weigh_terms)(i64 rows, Complex* responses, Complex* shares, Terms batch, Digits cut, const double* step_turns,
                    const double* run_turns, Weights weights) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    FOR_COLUMNS(term, terms.count()) {
      Complex* products = shares + (signal * terms.capacity + term) * PROJECTIONS;
      for (int k = 0; k < PROJECTIONS; ++k) products[k] = terms.values[term];
      multiply_by_sums(products, cut, terms.index(term), step_turns, weights.step_weights, weights.step_pitch);
      for (int k = 0; k < PROJECTIONS; ++k) responses[products - shares + k] = products[k];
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
