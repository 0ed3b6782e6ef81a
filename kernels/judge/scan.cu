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

// Each is (PROJECTIONS, pitch). A pitch is a multiple of 32, and the padding weighs nothing.
ARGUMENTS(Weights) {
  const double* step_weights;
  const double* run_weights;
  i64 step_pitch, run_pitch;
};

// Offsets and the stride are in bytes. The two tables of weights are those of the steps, with each one twice for
// complex elements.
ARGUMENTS(Tiling) {
  const i64* signal_offsets;
  const i64* slab_offsets;
  const i64* run_offsets;
  const float* float_weights;
  const double* double_weights;
  i64 slabs, runs, steps, stride;
};

// A run's sums go to the bin `slab_bins + run_bins` of a fold, times `gain`. A slab that overlaps its neighbour leaves
// its first `shared_runs` to that one. Without a fold, that is all of them.
ARGUMENTS(RunBins) {
  const i64* slab_bins;
  const i64* run_bins;
  const i64* shared_runs;
  double gain;
};

// The real and imaginary parts of a run's sums. On a GPU a warp takes a run, and each thread ends up with one of those.
#define PARTS (2 * PROJECTIONS)
#define OWN_PARTS (WARP > 1 ? 1 : PARTS)
#define FOR_OWN_PARTS(at) UNROLL for (int at = 0; at < OWN_PARTS; ++at)

// Adds up the parts over a warp, and leaves part number lane % PARTS first. Each step halves what a thread holds.
template <class T> DEVICE void join_parts(T* parts) {
  if (WARP == 1) return;
  for (int half = PARTS / 2; half > 0; half /= 2) {
    bool is_upper = warp_lane() & half;
    for (int at = 0; at < PARTS / 2; ++at) if (at < half)
      parts[at] = (is_upper ? parts[at + half] : parts[at]) + warp_swap(is_upper ? parts[at] : parts[at + half], half);
  }
  for (int gap = PARTS; gap < WARP; gap *= 2) parts[0] += warp_swap(parts[0], gap);
}

// Adds this thread's share to all the parts.
template <class T, bool is_complex>
DEVICE void project_run(double* parts, const char* run, i64 steps, i64 stride, bool swapped, const Weights& weights) {
  for (i64 step = warp_lane(); step < steps; step += WARP) {
    Complex value = read_element<T, is_complex>(run + step * stride, swapped);
    UNROLL
    for (int k = 0; k < PROJECTIONS; ++k) {
      double weight = weights.step_weights[k * weights.step_pitch + step];
      parts[2 * k] += value.re * weight;
      if (is_complex) parts[2 * k + 1] += value.im * weight;
    }
  }
}

#define BYTES_AHEAD 2048

// The same for packed floats, in their own precision, and joined.
// Returns false, and leaves `sums` alone, if they are out of its range.
template <bool is_complex> DEVICE bool project_floats(double* sums, const char* run, const Tiling& tiling, i64 step_pitch) {
  i64 count = tiling.steps << is_complex, pitch = step_pitch << is_complex, part = warp_lane() * FLOAT_WIDTH;
  Floats packs[PROJECTIONS] = {};
  for (; part + FLOAT_WIDTH <= count; part += WARP * FLOAT_WIDTH) {
    prefetch((const void*)((u64)run + 4 * part + BYTES_AHEAD));
    Floats numbers = load<Floats>(run + 4 * part);
    UNROLL
    for (int k = 0; k < PROJECTIONS; ++k) packs[k] += numbers * load<Floats>((const char*)(tiling.float_weights + k * pitch + part));
  }
  float parts[PARTS], size = 0;
  UNROLL
  for (int k = 0; k < PROJECTIONS; ++k) {
    float even, odd;
    add_even_and_odd(packs[k], even, odd);
    for (i64 rest = part; FLOAT_WIDTH > 1 && rest < count; ++rest)
      (rest % 2 ? odd : even) += load<float>(run + 4 * rest) * tiling.float_weights[k * pitch + rest];
    if (warp_lane() % 2) odd = even, even = 0;
    parts[2 * k] = is_complex ? even : even + odd, parts[2 * k + 1] = is_complex ? odd : 0;
  }
  join_parts(parts);
  FOR_OWN_PARTS(at) size += fabsf(parts[at]);
  if (warp_flags(!(size < 1e38f)) || !warp_flags(size > 1e-28f)) return false;
  FOR_OWN_PARTS(at) sums[at] = parts[at];
  return true;
}

// The host's way for packed doubles. A complex element has the same weight in both of its lanes.
template <bool is_complex> DEVICE void project_doubles(double* sums, const char* run, const Tiling& tiling, i64 step_pitch) {
  i64 count = tiling.steps << is_complex, pitch = step_pitch << is_complex, part = 0;
  Pack packs[PROJECTIONS] = {};
  for (; part + PACK_WIDTH <= count; part += PACK_WIDTH) {
    prefetch((const void*)((u64)run + 8 * part + BYTES_AHEAD));
    Pack numbers = load<Pack>(run + 8 * part);
    UNROLL
    for (int k = 0; k < PROJECTIONS; ++k) packs[k] += numbers * load<Pack>((const char*)(tiling.double_weights + k * pitch + part));
  }
  for (int k = 0; k < PROJECTIONS; ++k) {
    for (int lane = 0; lane < PACK_WIDTH; ++lane) sums[2 * k + (is_complex ? lane % 2 : 0)] += get_lane(packs[k], lane);
    for (i64 rest = part; rest < count; ++rest)
      sums[2 * k + (is_complex ? rest % 2 : 0)] += load<double>(run + 8 * rest) * tiling.double_weights[k * pitch + rest];
  }
}

template <class T, bool is_complex>
DEVICE void project_any_run(double* sums, bool& are_joined, const char* run, const Tiling& tiling, bool swapped, const Weights& weights) {
  const i64 packed = sizeof(T) * (is_complex ? 2 : 1);
  const bool is_floating = (T)0.5 != 0, is_plain = tiling.stride == packed && !swapped;
  are_joined = is_floating && sizeof(T) == sizeof(float) && is_plain && project_floats<is_complex>(sums, run, tiling, weights.step_pitch);
  if (are_joined) return;
  if (WARP == 1 && is_plain && is_floating && sizeof(T) == sizeof(double)) project_doubles<is_complex>(sums, run, tiling, weights.step_pitch);
  // The constants let the host vectorise it.
  else if (WARP == 1 && is_plain) project_run<T, is_complex>(sums, run, tiling.steps, packed, false, weights);
  else project_run<T, is_complex>(sums, run, tiling.steps, tiling.stride, swapped, weights);
}

template <class T> DEVICE void put_parts(T* row, const double* sums, bool real, double gain) {
  FOR_OWN_PARTS(at) {
    int part = warp_lane() + at;
    if (!real) row[part] = (T)(sums[at] * gain);
    else if (part % 2 == 0) row[part / 2] = (T)(sums[at] * gain);
  }
}

// Rows are (signal, slab) from `first_row` on, and columns are (run, thread of a warp). `of_arrays` is (signals, slabs,
// PROJECTIONS), and must start at zero.
ROW_KERNEL(project_array)(i64 rows, i64 first_row, Complex* of_arrays, Folded out, RunBins places, Elements from, Tiling tiling,
                          Weights weights) {
  bool has_parts = warp_lane() < PARTS;
  FOR_ROWS(own_row) {
    i64 signal = (first_row + own_row) / tiling.slabs, slab = (first_row + own_row) % tiling.slabs;
    double totals[OWN_PARTS] = {};
    FOR_COLUMNS(column, tiling.runs * WARP) {
      i64 run = column / WARP;
      const char* start = from.array + tiling.signal_offsets[signal] + tiling.slab_offsets[slab] + tiling.run_offsets[run];
      double sums[PARTS] = {};
      bool are_joined = false;
      FOR_ELEMENT_TYPE(from.element, project_any_run, sums, are_joined, start, tiling, from.swapped, weights)
      if (!are_joined) join_parts(sums);
      if (!has_parts) continue;
      FOR_OWN_PARTS(at) totals[at] += sums[at] * weights.run_weights[(warp_lane() + at) / 2 * weights.run_pitch + run];
      if (run < places.shared_runs[slab]) continue;
      i64 row = out.row_of(signal, places.slab_bins[slab] + places.run_bins[run]);
      if (out.single) put_parts(out.row<float>(row), sums, out.real, places.gain);
      else put_parts(out.row<double>(row), sums, out.real, places.gain);
    }
    FOR_OWN_PARTS(at) if (totals[at] != 0) atomic_add((double*)(of_arrays + (first_row + own_row) * PROJECTIONS) + warp_lane() + at, totals[at]);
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

// Rows are (signal, group of terms), and columns are strips of slabs. `of_terms` must start at zero.
KERNEL(project_terms)(i64 rows, Complex* of_terms, const Complex* shares, Terms batch, Digits cut,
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
        Complex* totals = of_terms + (signal * slabs + strip * STRIP + at) * PROJECTIONS;
        for (int k = 0; k < PROJECTIONS; ++k) {
          atomic_add(&totals[k].re, sums[k].re[at]);
          atomic_add(&totals[k].im, sums[k].im[at]);
        }
      }
    }
  }
}
