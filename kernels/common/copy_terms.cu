// Copying lists of terms from one table to another.
#include "common/arithmetic.h"

// Each list's row of `moves` has its first term in the source, that in the target and its length, and then the
// `leading` indices that each of its terms gets before its own.
ARGUMENTS(ListMoves) {
  const i64* moves;
  i64 leading, axes;
};

// Rows are lists. The indices are multiplied by `sign`, and the values by `gain`. `tally` gets the lengths.
KERNEL(copy_terms)(i64 rows, i64* to_indices, Complex* to_values, i64* tally, const i64* from_indices,
                   const Complex* from_values, ListMoves all, i64 sign, double gain) {
  FOR_ROWS(list) {
    const i64* move = all.moves + list * (3 + all.leading);
    FOR_COLUMNS(first, 1) tally[list] = move[2];
    FOR_COLUMNS(term, move[2]) {
      i64* index = to_indices + (move[1] + term) * (all.leading + all.axes);
      FOR_FEW(axis, all.leading) index[axis] = move[3 + axis];
      FOR_FEW(axis, all.axes) index[all.leading + axis] = sign * from_indices[(move[0] + term) * all.axes + axis];
      to_values[move[1] + term] = from_values[move[0] + term] * gain;
    }
  }
}
