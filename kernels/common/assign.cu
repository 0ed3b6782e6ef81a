// Clearing and copying several buffers in one launch; see _backends/steps.py.
#include "common/portable.h"

#define CLEAR 0
#define COPY_INTEGERS 1
#define DOUBLES_TO_FLOATS 2

// `target` and `source` are addresses, and the pitches are in bytes. A line has `count` numbers, or 4-byte words if it
// is cleared. Any other kind copies doubles, times the one whose bits are `scale`.
struct Assignment { i64 target, source, target_pitch, source_pitch, lines, count, kind, scale; };

template <class To, class From, class Scale> DEVICE void assign_line(i64 target, i64 source, i64 count, Scale scale) {
  To* __restrict__ to = (To*)target;
  const From* __restrict__ from = (const From*)source;
  FOR_COLUMNS(at, count) to[at] = (To)(from[at] * scale);
}

// Rows are (assignment, line).
KERNEL(assign)(i64 rows, const Assignment* assignments, i64 most_lines) {
  FOR_ROWS(row) {
    const Assignment& each = assignments[row / most_lines];
    i64 line = row % most_lines, target = each.target + line * each.target_pitch;
    i64 source = each.source + line * each.source_pitch;
    if (line >= each.lines) continue;
    switch (each.kind) {
      case CLEAR: FOR_COLUMNS(word, each.count) ((u32*)target)[word] = 0; break;
      case COPY_INTEGERS: assign_line<i64, i64>(target, source, each.count, 1); break;
      case DOUBLES_TO_FLOATS: assign_line<float, double>(target, source, each.count, 1); break;
      default: assign_line<double, double>(target, source, each.count, bits_double((u64)each.scale));
    }
  }
}
