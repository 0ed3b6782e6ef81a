// Growth: looking for terms that lie one move from a listed one. All is for one signal, on lattices without shifts.
#include "sampling/lattices.h"
#include "sampling/waves.h"

// A term's bin and phase are linear in its index, so a move changes them in the same way for every term. `move_count`
// is a multiple of STRIP. There is a row of digits for each fold, and one of phases for each lattice.
ARGUMENTS(Moves) {
  const i64* moves;
  i64* move_digits;
  Complex* move_phases;
  i64 move_count;
};

// Rows are lattices.
KERNEL(place_moves)(i64 rows, Moves all, Lattices set, i64 axes) {
  FOR_ROWS(number) {
    const Lattice& lattice = set.lattices[number];
    FOR_COLUMNS(move, all.move_count) {
      SparseIndex index(all.moves + move * axes, axes);
      for (i64 fold = lattice.first_fold; fold < lattice.first_fold + lattice.folds; ++fold)
        all.move_digits[fold * all.move_count + move] = set.digit(fold, index, axes);
      all.move_phases[number * all.move_count + move] = phasor(signed_turns(dot(set.origin(lattice, axes), index, axes)));
    }
  }
}

// The bins that a strip of moves reaches from `bin`.
DEVICE void move_bins(int* reached, u32 bin, const Moves& all, i64 first, const Lattices& set, const Lattice& lattice) {
  int weight = 1;
  FOR_STRIP(at) reached[at] = 0;
  for (i64 fold = lattice.first_fold + lattice.folds - 1; fold >= lattice.first_fold; --fold) {
    int order = (int)set.lattice_folds[fold].order, digit = (int)(bin % (u32)order);
    const i64* digits = all.move_digits + fold * all.move_count + first;
    FOR_STRIP(at) {
      int moved = digit + (int)digits[at];
      reached[at] += (moved < order ? moved : moved - order) * weight;
    }
    bin /= (u32)order;
    weight *= order;
  }
}

// Rows are the `parents` listed terms, and then the origin; columns are strips of moves. Each lattice from
// `first_lattice` on gives a value for the term that a move reaches. Their mean is its score if its power is `hurdle`
// times its variance, and otherwise the score is zero. The variance is as for a white residual with these `moments`, or
// what the values' scatter says if that is more: a large term that shares one of the bins then passes for nothing.
KERNEL(score_moves)(i64 rows, Complex32* scores, Moves all, Lattices set, Matrix matrix, Residual left, i64 parents,
                    i64 first_lattice, const Moments* moments, double hurdle) {
  double total = 0, squares = 0, white = 0;
  for (i64 number = first_lattice; number < set.lattice_count; ++number) {
    double share = left.shares[number];
    total += share;
    squares += share * share;
    white += share * share * moments[number].sum / (double)set.lattices[number].bins;
  }
  FOR_ROWS(parent) {
    FOR_COLUMNS(strip, all.move_count / STRIP) {
      Strip sums = {}, weighted_twice = {}, seen;
      double powers[STRIP] = {};
      int reached[STRIP];
      ROLLED
      for (i64 number = first_lattice; number < set.lattice_count; ++number) {
        const Lattice& lattice = set.lattices[number];
        Complex phase = parent < parents ? matrix.row(parent).phases[number] : Complex{1, 0};
        move_bins(reached, parent < parents ? (u32)matrix.row(parent).places[number].line : 0, all, strip * STRIP, set, lattice);
        const Complex *bins = left.residual + lattice.first_sample, *turns = all.move_phases + number * all.move_count + strip * STRIP;
        UNROLL
        for (int at = 0; at < STRIP; ++at) seen.re[at] = bins[reached[at]].re, seen.im[at] = bins[reached[at]].im;
        double weight = left.shares[number] / total;
        FOR_STRIP(at) {
          Complex part = seen[at] * conjugate(Complex{turns[at].re, turns[at].im} * phase) * weight;
          sums.re[at] += part.re, sums.im[at] += part.im;
          weighted_twice.re[at] += part.re * weight, weighted_twice.im[at] += part.im * weight;
          powers[at] += power_of(part);
        }
      }
      FOR_STRIP(at) {
        double power = power_of(sums[at]), crossed = (weighted_twice[at] * conjugate(sums[at])).re;
        double scatter = powers[at] - 2 * crossed + power * squares / (total * total);
        bool passes = power > hurdle * greater(scatter, white / (total * total));
        Complex32& score = scores[parent * all.move_count + strip * STRIP + at];
        score.re = passes ? (float)sums.re[at] : 0;
        score.im = passes ? (float)sums.im[at] : 0;
      }
    }
  }
}
