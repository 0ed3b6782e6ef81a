// After a dense FFT: measuring its coefficients, and listing the large ones.
//
// Columns are segments of the lines along the last axis, in the order of the result.
//
// Only the tally compares a coefficient with the level, and it records the answer in a flag. The compiler may round a
// power differently wherever it is computed, so a second comparison would disagree on ties.
#include "searches/dense.h"

#define SEGMENT 512
#define FLAT_BITS 0xffffffffffll
#define INFINITE_BITS 0x7ff0000000000000ll
#define SIGN_BIT (i64)(1ull << 63)  // NaN may have it set

// Coefficients that follow each other in the result, and lie one after or one before the other in memory.
template <class T, int step> struct Run {
  static constexpr bool is_reversed = step < 0;
  const T* parts;
  double real_scale, imaginary_scale;
  i64 flat, length;
  bool is_mean;

  MEMBER Complex operator[](i64 at) const {
    return {parts[2 * step * at] * real_scale, parts[2 * step * at + 1] * imaginary_scale};
  }
  // The same ones in the order of memory, in which loops vectorise. Only their places are lost.
  MEMBER Run<T, 1> unordered() const {
    return {step > 0 ? parts : parts - 2 * (length - 1), real_scale, imaginary_scale, flat, length, is_mean};
  }
};

// Gives `visit` the runs of one segment. The mean is a run of its own.
template <class T, class Visit> DEVICE void visit_runs(const Transforms& given, i64 signal, i64 segment, Visit& visit) {
  DenseAxis last = given.dense_axes[given.axes - 1];
  i64 pieces = (last.size + SEGMENT - 1) / SEGMENT, line = segment / pieces, direct = 0, mirrored = 0, place = 1;
  for (i64 axis = given.axes - 2, rest = line; axis >= 0; --axis) {
    i64 size = given.dense_axes[axis].size, higher = rest / size, index = rest - higher * size + given.dense_axes[axis].first;
    index -= index >= size ? size : 0;
    direct += index * place;
    mirrored += (given.carries ? size - 1 - index : index ? size - index : 0) * place;
    place *= size;
    rest = higher;
  }
  const T* parts = (const T*)(given.coefficients + signal * given.signal_bytes);
  double real_scale = 1 / (given.cuts[signal].unit * (double)given.size), imaginary_scale = given.conjugated ? -real_scale : real_scale;
  i64 column = (segment - line * pieces) * SEGMENT, end = lesser(column + SEGMENT, last.size);
  for (i64 length; column < end; column += length) {
    i64 index = column + last.first - (column + last.first >= last.size ? last.size : 0), flat = line * last.size + column;
    if (index < given.stored) {
      bool is_mean = !direct && !index;
      length = is_mean ? 1 : lesser(end - column, given.stored - index);
      visit(Run<T, 1>{parts + 2 * (direct * given.stored + index), real_scale, imaginary_scale, flat, length, is_mean});
    } else {
      length = lesser(end - column, last.size - index);
      visit(Run<T, -1>{parts + 2 * (mirrored * given.stored + last.size - index), real_scale, -imaginary_scale, flat,
                       length, false});
    }
  }
}

template <class Visit> DEVICE void visit_segment(const Transforms& given, i64 signal, i64 segment, Visit& visit) {
  if (given.single) visit_runs<float>(given, signal, segment, visit);
  else visit_runs<double>(given, signal, segment, visit);
}

// Powers are compared by their bits, as signed integers, which vectorises on every instruction set.
struct Count {
  double level, kept = 0, left = 0;
  i64 count = 0, smallest = INFINITE_BITS, tallest_left = 0, violation = 0, peak = 0;
  bool nonnegative;
  u8* flags;

  template <class R> MEMBER void operator()(const R& run) {
    i64 tallest = 0, lowest = smallest;
    double sum = 0;
    auto values = run.unordered();
    u8* marks = flags + run.flat;
    for (i64 at = 0; at < run.length; ++at) {
      double power = power_of(values[at]);
      sum += power;
      tallest = greater(tallest, (i64)double_bits(power) & ~SIGN_BIT);
      lowest = lesser(lowest, (i64)double_bits(power));
    }
    if (!run.is_mean && (tallest & ~FLAT_BITS) > peak) find_peak(run);
    if (bits_double((u64)tallest) <= level) {
      left += sum;
      tallest_left = greater(tallest_left, tallest);
      for (i64 at = 0, end = run.length; at < end; ++at) marks[at] = 0;
    } else if (bits_double((u64)lowest) > level && !nonnegative) {
      kept += sum;
      count += run.length;
      smallest = lowest;
      for (i64 at = 0, end = run.length; at < end; ++at) marks[at] = 1;
    } else {
      sort_out(values, marks);
      for (i64 low = 0, high = run.length - 1; R::is_reversed && low < high; ++low, --high) {
        u8 mark = marks[low];
        marks[low] = marks[high], marks[high] = mark;
      }
    }
  }

  template <class R> MEMBER void find_peak(const R& run) {
    for (i64 at = 0; at < run.length; ++at)
      peak = greater(peak, ((i64)double_bits(power_of(run[at])) & ~FLAT_BITS) | (run.flat + at));
  }

  template <class R> MEMBER void sort_out(const R run, u8* __restrict__ marks) {
    double sum_kept = 0, sum_left = 0;
    i64 number = 0, lowest = smallest, tallest = tallest_left, farthest = violation, limit = (i64)double_bits(level);
    for (i64 at = 0; at < run.length; ++at) {
      Complex value = run[at];
      i64 bits = (i64)double_bits(power_of(value)) & ~SIGN_BIT, keep = -(i64)(bits > limit);
      double negative = 0.5 * (value.re - magnitude(value.re));
      marks[at] = (u8)-keep;
      sum_kept += bits_double((u64)(bits & keep));
      sum_left += bits_double((u64)(bits & ~keep));
      lowest = lesser(lowest, bits | (~keep & INFINITE_BITS));
      tallest = greater(tallest, bits & ~keep);
      farthest = greater(farthest, (i64)double_bits(power_of(Complex{negative, value.im})) & keep);
    }
    for (i64 at = 0; at < run.length; ++at) number += marks[at];
    count += number, kept += sum_kept, left += sum_left;
    smallest = lowest, tallest_left = tallest, violation = farthest;
  }
};

// Rows are signals, of which it skips those that are tallied. It flags the kept coefficients, and `counts` gets their
// number in each segment. The tallies must start at zero. The violation is measured only if `nonnegative`.
KERNEL(tally_coefficients)(i64 rows, Tally* tallies, i64* counts, u8* flags, Transforms given, i64 nonnegative) {
  FOR_ROWS(signal) {
    if (given.cuts[signal].is_tallied) continue;
    Tally* tally = tallies + signal;
    Count seen;
    i64 terms = 0;
    seen.level = given.cuts[signal].level * given.cuts[signal].level;
    seen.nonnegative = nonnegative;
    seen.flags = flags + signal * given.size;
    FOR_COLUMNS(segment, given.segments) {
      seen.count = 0;
      visit_segment(given, signal, segment, seen);
      terms += counts[signal * given.segments + segment] = seen.count;
    }
    add_to_total(&tally->terms, (double)terms);
    add_to_total(&tally->kept, seen.kept);
    add_to_total(&tally->left, seen.left);
    raise_to(&tally->inverse_smallest, double_bits(1 / greater(bits_double((u64)seen.smallest), TINY)));
    raise_to(&tally->tallest_left, (u64)seen.tallest_left);
    raise_to(&tally->violation, nonnegative ? (u64)seen.violation : 0);
    raise_to(&tally->peak, (u64)seen.peak);
  }
}

struct Keep {
  Complex *next, *end;
  const u8* flags;
  double gain;

  template <class R> MEMBER void operator()(const R& run) {
    Complex* __restrict__ out = next;
    const u8* __restrict__ marks = flags + run.flat;
    u8 all = end - out >= run.length;
    for (i64 at = 0; at < run.length; ++at) all &= marks[at];
    if (all) {
      for (i64 at = 0; at < run.length; ++at) out[at] = run[at] * gain;
      next += run.length;
      return;
    }
    // Without a branch: a coefficient that is left out is overwritten by the next.
    for (i64 at = 0; at < run.length && out < end; ++at) {
      *out = run[at] * gain;
      out += marks[at];
    }
    next = out;
  }
};

// Rows are signals. Lists the flagged coefficients, times `gain`; `ends` is the running sum of the tally's counts.
KERNEL(keep_coefficients)(i64 rows, Complex* values, const u8* flags, const i64* ends, Transforms given, double gain) {
  FOR_ROWS(signal) {
    FOR_COLUMNS(segment, given.segments) {
      i64 place = signal * given.segments + segment;
      Keep keep = {values + (place ? ends[place - 1] : 0), values + ends[place], flags + signal * given.size,
                   given.cuts[signal].unit * gain};
      if (keep.next < keep.end) visit_segment(given, signal, segment, keep);
    }
  }
}
