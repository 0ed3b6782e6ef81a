// Stage 1: where to sample.
#include "arithmetic.h"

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
    FOR_COLUMNS(column, greater(end - begin, (i64)0)) {
      i64 sample = skipped + column, folded = fold_count ? sample / taken : 0;
      i64 along = sample - folded * taken;
      if (along >= first_negative) along -= length;
      for (i64 axis = 0; axis < axes; ++axis) {
        u64 turn = shift[axis].high + times(line[axis], along);
        for (i64 fold = fold_count - 1, rest = folded; rest; rest /= folds[fold--])
          turn += times(directions[fold * axes + axis], rest % folds[fold]);
        u64 rounded = (turn * (u64)sign + 1024) >> 11;
        points[(begin - first + column) * axes + axis] = (double)(i64)rounded * (TURN_UNIT * 2048);
      }
    }
  }
}
