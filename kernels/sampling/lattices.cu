// The points of lattices, and the terms' bins in them.
#include "sampling/lattices.h"

// One element of a lattice. `grid` is the shape that its points must keep to, or null.
struct Element {
  const Lattices& set;
  const Lattice& lattice;
  const Turn* origin;
  const i64* grid;
  i64 number, axes, sign;

  MEMBER u64 turn(i64 axis) const {
    u64 sum = origin[axis].high;
    u32 rest = (u32)number;
    for (i64 fold = lattice.first_fold + lattice.folds - 1; fold > lattice.first_fold; --fold) {
      u32 order = (u32)set.lattice_folds[fold].order;
      sum += times(set.directions[fold * axes + axis], rest % order);
      rest /= order;
    }
    return sum + times(set.directions[lattice.first_fold * axes + axis], rest);
  }
  MEMBER double coordinate(i64 axis, u64 moved) const {
    u64 place = turn(axis) + moved;
    if (!grid) return to_coordinate(place, sign);
    return (double)nearest_bin(sign < 0 ? 0 - place : place, grid[axis]) / (double)grid[axis];
  }
};

// One prime lattice in few dimensions. The inner loop is the long one.
DEVICE void lay_few_axes(double* points, i64 begin, i64 end, const Lattices& set, const Lattice& lattice, i64 axes, i64 sign) {
  FOR_FEW(number, lattice.shifts) {
    const Shift& shift = set.lattice_shifts[lattice.first_shift + number];
    i64 first = (begin - number + lattice.shifts - 1) / lattice.shifts, last = (end - number + lattice.shifts - 1) / lattice.shifts;
    FOR_FEW(axis, axes) {
      u64 origin = set.origin(lattice, axes)[axis].high;
      for (i64 at = shift.first_stride; at < shift.last_stride; ++at)
        origin += set.lattice_strides[at].axis == axis ? set.lattice_strides[at].step.high : 0;
      Turn step = set.directions[lattice.first_fold * axes + axis];
      i64 pitch = lattice.shifts * axes;
      double* own = points + (first * lattice.shifts + number - begin) * axes + axis;
      FOR_COLUMNS(element, last - first) own[element * pitch] = to_coordinate(origin + times(step, first + element), sign);
    }
  }
}

// Writes points first .. first + count - 1. Rows are lattices, and columns are their elements.
KERNEL(lay_lattices)(i64 rows, double* points, i64 first, i64 count, Lattices set, const i64* shape, i64 axes, i64 sign) {
  FOR_ROWS(row) {
    const Lattice& lattice = set.lattices[row];
    i64 begin = greater(first - lattice.first_sample, (i64)0);
    i64 end = lesser(first + count - lattice.first_sample, lattice.bins * lattice.shifts);
    if (begin >= end) continue;
    if (!set.on_grid && axes < MANY_AXES) {
      lay_few_axes(points + (lattice.first_sample + begin - first) * axes, begin, end, set, lattice, axes, sign);
      continue;
    }
    i64 first_element = begin / lattice.shifts;
    FOR_COLUMNS(column, (end - 1) / lattice.shifts + 1 - first_element) {
      Element element = {set, lattice, set.origin(lattice, axes), set.on_grid ? shape : nullptr, first_element + column, axes, sign};
      i64 start = element.number * lattice.shifts, low = greater(start, begin), high = lesser(start + lattice.shifts, end);
      // A shift moves few axes, so each point starts as a copy of the element.
      double* own = points + (lattice.first_sample + low - first) * axes;
      FOR_FEW(axis, axes) own[axis] = element.coordinate(axis, 0);
      for (i64 sample = high - 1; sample >= low; --sample) {
        double* point = own + (sample - low) * axes;
        if (sample > low) FOR_FEW(axis, axes) point[axis] = own[axis];
        const Shift& shift = set.lattice_shifts[lattice.first_shift + sample - start];
        for (i64 at = shift.first_stride; at < shift.last_stride; ++at) {
          const Stride& stride = set.lattice_strides[at];
          point[stride.axis] = element.coordinate(stride.axis, stride.step.high);
        }
      }
    }
  }
}

#define TERMS_AT_ONCE (2 * PACK_WIDTH)

// Rows are (signal, lattice). Adds scale times each term to its bin. The phasors of several terms share a vector.
ROW_KERNEL(deposit_in_lattices)(i64 rows, Complex* model, i64 model_size, Lattices set, Terms batch, double scale) {
  FOR_ROWS(row) {
    i64 signal = row / set.lattice_count;
    Terms terms = batch.of(signal);
    const Lattice& lattice = set.lattices[row % set.lattice_count];
    Complex* bins = model + signal * model_size + lattice.first_sample;
    FOR_COLUMNS(group, (terms.count() + TERMS_AT_ONCE - 1) / TERMS_AT_ONCE) {
      i64 first = group * TERMS_AT_ONCE, places[TERMS_AT_ONCE];
      int count = (int)lesser(terms.count() - first, (i64)TERMS_AT_ONCE);
      u64 origins[TERMS_AT_ONCE];
      double turns[TERMS_AT_ONCE] = {}, re[TERMS_AT_ONCE], im[TERMS_AT_ONCE];
      FOR_FEW(at, count) {
        places[at] = set.bin_of(lattice, terms.index(first + at), terms.axes) * lattice.shifts;
        origins[at] = dot(set.origin(lattice, terms.axes), terms.index(first + at), terms.axes);
        prefetch(bins + places[at]);
      }
      FOR_FEW(shift, lattice.shifts) {
        const Shift& moved = set.lattice_shifts[lattice.first_shift + shift];
        FOR_FEW(at, count) turns[at] = signed_turns(origins[at] + set.turn_of(moved, terms.index(first + at)));
        VECTORIZE
        for (int at = 0; at < TERMS_AT_ONCE; ++at) {
          Complex phase = phasor(turns[at]);
          re[at] = phase.re;
          im[at] = phase.im;
        }
        FOR_FEW(at, count) add_to_bin(bins + places[at] + shift, terms.values[first + at] * Complex{re[at], im[at]} * scale);
      }
    }
  }
}

// Rows are signals. Stores the matrix.
KERNEL(place_lattice_terms)(i64 rows, Matrix matrices, Residual residuals, Lattices set, Terms batch) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    FOR_COLUMNS(term, terms.count()) {
      SparseIndex index(terms.index(term), terms.axes);
      place_in_lattices(matrices.of(signal).row(term), set, index, terms.axes, residuals.of(signal).residual);
    }
  }
}

// Rows are signals. Takes the terms from the residual, by the stored matrix.
ROW_KERNEL(subtract_placed_terms)(i64 rows, Matrix matrices, Residual residuals, Terms batch) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    Matrix matrix = matrices.of(signal).with_taps(1);
    Residual left = residuals.of(signal);
    FOR_COLUMNS(term, terms.count()) matrix.row(term).add_to(left.residual, left.fit_views, terms.values[term] * -1.0);
  }
}
