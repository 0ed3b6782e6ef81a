// Folds: a subgroup of an array's elements, read at several shifts. Its FFT has a bin for each class of indices.
#pragma once

#include "common/arithmetic.h"
#include "common/moments.h"

#define FOLD_SHIFTS 32
// A host thread takes all the shifts of one element or bin, and a warp does on a GPU.
#define SHIFTS_AT_HAND (FOLD_SHIFTS / WARP)
// The width of the fold that the scan makes.
#define PROJECTIONS 4

// Of the energies of all bins, and of those that hold no listed term, with their number.
struct FoldMoments { Moments all, apart; double bins_apart; };

// Multiples of the noise's energy: from `loud` on a bin is searched, a term must reach `significant`, and a bin with
// more than `crowded` left is not resolved. Terms under `rounding` times the signal's power are left out. So are those
// under `spur`, a peak of quantisation, unless the noise has `dither` times its power and so has spread such peaks.
ARGUMENTS(Levels) {
  double loud, significant, crowded, rounding, spur, dither;
  i64 most_loud;
};

// The mean energy of a bin without terms, the power of the least term to list, and the number of loud bins.
RECORD(Floor) { double noise, least, loud_bins; };

// The energy that the terms leave: its sum over the bins, and its largest; and the number of bins that are not resolved.
RECORD(Unmatched) { double sum, largest, crowded_bins; };

// The subgroup has `fold_axes` generators of these `orders`. On each of them, index k falls in the bin
// hashes . k  modulo the order, with `hashes` of shape (fold_axes, dimensions). Bins are numbered in C order.
ARGUMENTS(Folding) {
  const i64* sizes;
  const i64* orders;
  const i64* hashes;
  i64 dimensions, fold_axes, bin_count;

  MEMBER i64 bin_of(const i64* index) const {
    i64 bin = 0;
    FOR_FEW(fold, fold_axes) {
      i64 order = orders[fold], digit = 0;
      FOR_FEW(axis, dimensions) digit = (digit + hashes[fold * dimensions + axis] * (index[axis] % order + order)) % order;
      bin = bin * order + digit;
    }
    return bin;
  }

  // The bin of the opposite indices.
  MEMBER i64 mirror_of(i64 bin) const {
    if (fold_axes == 1) return bin ? bin_count - bin : 0;
    u32 rest = (u32)bin, mirror = 0, place = 1;
    ROLLED for (i64 fold = fold_axes - 1; fold >= 0; --fold) {
      u32 order = (u32)orders[fold], digit = rest % order;
      mirror += (digit ? order - digit : 0) * place;
      place *= order, rest /= order;
    }
    return mirror;
  }

  // On one axis, the sum of the rows of a (fold_axes, dimensions) table, each times its digit of the bin.
  MEMBER i64 combine(const i64* table, i64 bin, i64 axis) const {
    i64 sum = 0;
    u32 rest = (u32)bin;
    ROLLED for (i64 fold = fold_axes - 1; fold > 0; --fold) {
      sum += rest % (u32)orders[fold] * table[fold * dimensions + axis];
      rest /= (u32)orders[fold];
    }
    sum += rest * table[axis];
    return sum < sizes[axis] ? sum : sum % sizes[axis];
  }
};

// (signals, bins, width) numbers, as floats if `single`. They are complex unless the array is `real`; then each two
// neighbours go through the FFT as one complex number, and a bin and its mirror image part them again.
// The pitches are in rows of `width` numbers.
ARGUMENTS(Folded) {
  Strided* folded;
  i64 width, single, real, signal_pitch, bin_pitch;

  MEMBER i64 row_of(i64 signal, i64 bin) const { return signal * signal_pitch + bin * bin_pitch; }
  MEMBER i64 parts() const { return real ? width : 2 * width; }
  template <class T> MEMBER T* row(i64 number) const { return (T*)folded + number * parts(); }

  MEMBER Complex pair(i64 number, i64 at) const {
    if (single) return {row<float>(number)[2 * at], row<float>(number)[2 * at + 1]};
    return {row<double>(number)[2 * at], row<double>(number)[2 * at + 1]};
  }

  // One of a bin's numbers after the FFT, from its own row and that of its mirror image.
  MEMBER Complex value(i64 number, i64 mirror, i64 at) const {
    if (!real) return pair(number, at);
    Complex own = pair(number, at / 2) * 0.5, other = conjugate(pair(mirror, at / 2)) * 0.5;
    return at % 2 ? Complex{own.im - other.im, other.re - own.re} : own + other;
  }

  // Before the FFT.
  template <class T> MEMBER void put(T* own, i64 at, Complex value) const {
    if (real) own[at] = (T)value.re;
    else own[2 * at] = (T)value.re, own[2 * at + 1] = (T)value.im;
  }
};
