// The de-aliasing ladder, the paper's Algorithm 2 (FIND_SUPPORT). Each thread walks the candidates below
// one root depth first, so the whole descent is one launch, however many levels there are.
#include "common/terms.h"

// A candidate's children add 0, step, .. span - step to one axis; a plain trial has span == step.
// `mask` picks the digits of the index that this level counts through.
struct Rung { i64 axis, step, span, mask, size; };

// An axis starts at `low`; the roots take `count` values on it, `step` apart.
struct RootAxis { i64 count, step, low; };

#define TESTS_PER_REPORT 4096

// One bit for each bin of each level's line. A level's `rank` directions are `level_pitch` steps from the last one's.
ARGUMENTS(Lines) {
  const u32* marks;
  const Turn* steps;
  const u64* biases;
  const i64* sizes;
  i64 rank, level_pitch, words;
};

ARGUMENTS(Walk) {
  const Rung* rungs;
  const RootAxis* root_axes;
  i64* cursors;
  i64* tests;
  i64 levels, roots, lanes, test_budget;
};

// One trial of the paper's Algorithm 3 (FIND_ALIASED_SUPPORT): whether a candidate's bin is marked.
DEVICE bool in_aliased_support(const Lines& lines, i64 level, const i64* cursor, i64 axes) {
  i64 bin = 0;
  for (i64 r = 0; r < lines.rank; ++r) {
    const Turn* direction = lines.steps + level * lines.level_pitch + r * axes;
    u64 position = lines.biases[level * lines.rank + r];
    for (i64 axis = 0; axis < axes; ++axis) position += direction[axis].high * (u64)cursor[axis];
    bin = bin * lines.sizes[r] + nearest_bin(position, lines.sizes[r]);
  }
  return lines.marks[level * lines.words + (bin >> 5)] >> (bin & 31) & 1;
}

// Moves to the next sibling, or else to that of the nearest ancestor. Returns its level; 0 at the end.
DEVICE i64 next_candidate(const Rung* rungs, i64 level, i64* cursor) {
  for (; level > 0; --level) {
    const Rung& rung = rungs[level];
    if ((cursor[rung.axis] & rung.mask) + rung.step < rung.span) {
      cursor[rung.axis] += rung.step;
      break;
    }
    cursor[rung.axis] -= rung.span - rung.step;
  }
  return level;
}

DEVICE bool append_cursor(const Terms& terms, i64* cursor, const RootAxis* root_axes) {
  for (i64 axis = 0; axis < terms.axes; ++axis) cursor[axis] += root_axes[axis].low;
  bool room = append(terms, cursor, {0, 0});
  for (i64 axis = 0; axis < terms.axes; ++axis) cursor[axis] -= root_axes[axis].low;
  return room;
}

// Nonzero template arguments fix the loops' lengths, for the usual shapes.
template <int known_axes, int known_rank>
DEVICE void walk_lanes(const Walk& walk, Lines lines, const Terms& terms) {
  i64 axes = known_axes ? known_axes : terms.axes;
  if (known_rank) lines.rank = known_rank;
  i64 unreported = 0;
  bool going = true;
  FOR_COLUMNS(lane, walk.lanes) {
    i64* __restrict__ cursor = walk.cursors + lane * axes;
    for (i64 root = lane; going && root < walk.roots; root += walk.lanes) {
      u32 rest = (u32)root;
      for (i64 axis = 0; axis < axes; ++axis) {
        u32 count = (u32)walk.root_axes[axis].count, higher = rest < count ? 0 : rest / count;
        cursor[axis] = (rest - higher * count) * walk.root_axes[axis].step;
        rest = higher;
      }
      i64 level = 0;
      do {
        if (++unreported == TESTS_PER_REPORT) {
          going = atomic_add(walk.tests, unreported) < walk.test_budget;
          unreported = 0;
        }
        if (cursor[walk.rungs[level].axis] < walk.rungs[level].size && in_aliased_support(lines, level, cursor, axes)) {
          if (level + 1 < walk.levels) {
            ++level;
            continue;
          }
          going = append_cursor(terms, cursor, walk.root_axes) && going;
        }
        level = next_candidate(walk.rungs, level, cursor);
      } while (going && level > 0);
    }
  }
}

// Rows are signals and columns are lanes; a lane takes every lanes-th root. Input that is not sparse
// ends the walk when the list is full or `test_budget` is spent.
KERNEL(descend)(i64 rows, Lines all_lines, Walk all_walks, Terms batch) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    Lines lines = all_lines;
    Walk walk = all_walks;
    lines.marks += signal * walk.levels * lines.words;
    walk.cursors += signal * walk.lanes * terms.axes;
    walk.tests += signal;
    if (lines.rank == 1 && terms.axes == 1) walk_lanes<1, 1>(walk, lines, terms);
    else if (lines.rank == 1 && terms.axes == 2) walk_lanes<2, 1>(walk, lines, terms);
    else if (lines.rank == 1 && terms.axes == 3) walk_lanes<3, 1>(walk, lines, terms);
    else walk_lanes<0, 0>(walk, lines, terms);
  }
}
