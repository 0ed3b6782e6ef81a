// Stage 1: where to sample.
#include "arithmetic.h"

DEVICE double to_coordinate(u64 turn, i64 sign) {
  return (double)(i64)(((sign < 0 ? 0 - turn : turn) + 1024) >> 11) * (TURN_UNIT * 2048);
}

// Writes points first .. first + count - 1 of a set of views. Rows are views, from first_view on.
// A view is a shift, plus whole turns around its folds, plus a stretch of its line.
KERNEL(lay_points)(i64 rows, double* points, i64 first, i64 count, i64 first_view, const Turn* steps,
                   const i64* starts, const i64* lengths, const i64* folds, i64 fold_count, i64 axes,
                   i64 halved, i64 sign) {
  FOR_ROWS(row) {
    i64 view = first_view + row, length = lengths[view];
    i64 taken = halved ? length / 2 + 1 : length, first_negative = halved ? taken : (length + 1) / 2;
    i64 begin = greater(first, starts[view]), end = lesser(first + count, starts[view + 1]);
    i64 skipped = begin - starts[view];
    const Turn* directions = steps + view * (fold_count + 2) * axes;
    const Turn *line = directions + fold_count * axes, *shift = line + axes;
    // An axis at a time, so that the loop over a plain line vectorises.
    FOR_FEW(axis, axes) {
      double* coordinates = points + (begin - first) * axes + axis;
      Turn step = line[axis];
      u64 origin = shift[axis].high;
      if (!fold_count && !step.low) {
        FOR_COLUMNS(column, greater(end - begin, (i64)0)) {
          i64 along = skipped + column - (skipped + column >= first_negative ? length : 0);
          coordinates[column * axes] = to_coordinate(origin + step.high * (u64)along, sign);
        }
        continue;
      }
      FOR_COLUMNS(column, greater(end - begin, (i64)0)) {
        i64 sample = skipped + column, folded = fold_count ? sample / taken : 0, along = sample - folded * taken;
        u64 turn = origin + times(step, along >= first_negative ? along - length : along);
        for (i64 fold = fold_count - 1; folded; folded /= folds[fold--])
          turn += times(directions[fold * axes + axis], folded % folds[fold]);
        coordinates[column * axes] = to_coordinate(turn, sign);
      }
    }
  }
}
