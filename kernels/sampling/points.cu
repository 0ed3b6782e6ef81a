// Where to sample.
#include "sampling/views.h"

// The part of a view that is wanted, and where its points go.
struct Piece {
  double* coordinates;
  const Turn *directions, *line, *shift;
  i64 skipped, count, length, taken, first_negative;

  MEMBER i64 along(i64 place) const { return place - (place >= first_negative ? length : 0); }
};

DEVICE void lay_any(const Piece& piece, const Views& set, i64 axes, i64 sign) {
  FOR_COLUMNS(column, piece.count) {
    i64 sample = piece.skipped + column, around = set.fold_count ? sample / piece.taken : 0;
    i64 along = piece.along(sample - around * piece.taken);
    FOR_FEW(axis, axes) {
      u64 turn = piece.shift[axis].high + times(piece.line[axis], along);
      for (i64 fold = set.fold_count - 1, rest = around; rest; rest /= set.folds[fold--])
        turn += times(piece.directions[fold * axes + axis], rest % set.folds[fold]);
      piece.coordinates[column * axes + axis] = to_coordinate(turn, sign);
    }
  }
}

// A line without folds whose steps fit in 64 bits. The inner loop is the long one, so that it vectorises.
DEVICE void lay_plain(const Piece& piece, i64 axes, i64 sign) {
  if (axes >= MANY_AXES) {
    FOR_COLUMNS(column, piece.count) {
      u64 along = (u64)piece.along(piece.skipped + column);
      for (i64 axis = 0; axis < axes; ++axis)
        piece.coordinates[column * axes + axis] = to_coordinate(piece.shift[axis].high + piece.line[axis].high * along, sign);
    }
    return;
  }
  FOR_FEW(axis, axes) {
    u64 origin = piece.shift[axis].high, step = piece.line[axis].high;
    FOR_COLUMNS(column, piece.count)
      piece.coordinates[column * axes + axis] = to_coordinate(origin + step * (u64)piece.along(piece.skipped + column), sign);
  }
}

// Writes points first .. first + count - 1 of a set of views. Rows are views.
KERNEL(lay_points)(i64 rows, double* points, i64 first, i64 count, Views set, i64 plain, i64 axes, i64 sign) {
  FOR_ROWS(view) {
    i64 length = set.lengths[view], taken = set.halved ? length / 2 + 1 : length;
    i64 begin = greater(first, set.starts[view]), end = lesser(first + count, set.starts[view + 1]);
    if (begin >= end) continue;
    const Turn* directions = set.directions(view, axes);
    Piece piece = {points + (begin - first) * axes, directions, directions + set.fold_count * axes, set.shifts + view * axes,
                   begin - set.starts[view], end - begin, length, taken, set.halved ? taken : (length + 1) / 2};
    if (plain) lay_plain(piece, axes, sign);
    else lay_any(piece, set, axes, sign);
  }
}
