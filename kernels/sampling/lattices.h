// Lattices: subgroups of points, each sampled at several shifts; see _sampling/lattices.py.
//
// A lattice's samples, and its bins, are in the order (element, shift).
#pragma once

#include "common/terms.h"
#include "fit/matrix.h"

// `first_shift` counts the shifts of all earlier lattices, and the other firsts likewise.
struct Lattice { i64 first_sample, first_bin, first_shift, first_fold, bins, shifts, folds, least_snr; };

// A lattice goes around each of its folds once. `pivot` is the axis whose index the fold's bin tells, or -1.
struct Fold { i64 order, pivot; };

// A shift moves the origin by its strides. Its phase tells apart reach / multiple places, which start `back`
// below the index so far on its first axis.
struct Shift { i64 first_stride, last_stride, reach, multiple, back; };

// A stride's digit has `radix` values, which are `weight` apart on its axis.
struct Stride { i64 axis, weight, radix; Turn step; };

// An index that is zero on most axes, as a smooth function's are. Each bit of `occupied` stands for `run` axes.
struct SparseIndex {
  const i64* index;
  u64 occupied = 0;
  int run;

  MEMBER SparseIndex(const i64* whole, i64 axes) : index(whole), run((int)(axes + 63) / 64) {
    FOR_FEW(axis, axes) if (index[axis]) occupied |= 1ull << axis / run;
  }
  MEMBER i64 operator[](i64 axis) const { return index[axis]; }
};

DEVICE u64 dot(const Turn* direction, const SparseIndex& sparse, i64 axes) {
  u64 sum = 0;
  ROLLED
  for (u64 left = sparse.occupied; left; left &= left - 1) {
    int first = lowest_bit(left) * sparse.run;
    sum += dot(direction + first, sparse.index + first, lesser((i64)sparse.run, axes - first));
  }
  return sum;
}

// A lattice's origin follows its folds, as one more of order 1. `extents` hold the indices that it can tell apart.
ARGUMENTS(Lattices) {
  const Lattice* lattices;
  const Fold* lattice_folds;
  const Shift* lattice_shifts;
  const Stride* lattice_strides;
  const Extent* extents;
  const Turn* directions;
  i64 lattice_count, on_grid;

  MEMBER const Turn* origin(const Lattice& lattice, i64 axes) const {
    return directions + (lattice.first_fold + lattice.folds) * axes;
  }
  template <class Index> MEMBER i64 digit(i64 fold, const Index& index, i64 axes) const {
    return nearest_bin(dot(directions + fold * axes, index, axes), lattice_folds[fold].order);
  }
  template <class Index> MEMBER i64 bin_of(const Lattice& lattice, const Index& index, i64 axes) const {
    i64 bin = 0;
    for (i64 fold = lattice.first_fold; fold < lattice.first_fold + lattice.folds; ++fold)
      bin = bin * lattice_folds[fold].order + digit(fold, index, axes);
    return bin;
  }
  // What a shift adds to the phase of a term.
  template <class Index> MEMBER u64 turn_of(const Shift& shift, const Index& index) const {
    u64 turn = 0;
    for (i64 at = shift.first_stride; at < shift.last_stride; ++at)
      turn += times(lattice_strides[at].step, index[lattice_strides[at].axis]);
    return turn;
  }
};

DEVICE double signed_turns(u64 turn) { return (double)(i64)turn * TURN_UNIT; }

// Fills a term's row of the matrix, while its bins are fetched. The phasors come last, in one loop that vectorises.
template <class Index>
DEVICE void place_in_lattices(const Matrix& row, const Lattices& set, const Index& index, i64 axes, const Complex* bins) {
  FOR_FEW(number, set.lattice_count) {
    const Lattice& lattice = set.lattices[number];
    row.places[number] = {set.bin_of(lattice, index, axes) * lattice.shifts, 0};
    prefetch(bins + lattice.first_sample + row.places[number].line);
    u64 origin = dot(set.origin(lattice, axes), index, axes);
    for (i64 shift = lattice.first_shift; shift < lattice.first_shift + lattice.shifts; ++shift)
      row.phases[shift].re = signed_turns(origin + set.turn_of(set.lattice_shifts[shift], index));
  }
  VECTORIZE
  for (i64 shift = 0; shift < row.phase_count; ++shift) {
    Complex phase = phasor(row.phases[shift].re);
    row.phases[shift].re = phase.re;
    row.phases[shift].im = phase.im;
  }
}
