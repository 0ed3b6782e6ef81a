// After a dense FFT: measuring its coefficients, and listing the large ones. Rows are signals, and columns are segments.
//
// One pass finds the range of each segment. After that, only the few segments that a level cuts through are read again.
// Only the tally compares a coefficient with the level, and it records the answer in a flag. The compiler may round a
// power differently wherever it is computed, so a second comparison would disagree on ties.
#include "common/terms.h"
#include "searches/dense.h"

#define FLAT_BITS 0xffffffffffll
#define INFINITE_BITS 0x7ff0000000000000ll
#define SIGN_BIT (i64)(1ull << 63)  // NaN may have it set

// Of some coefficients' powers. The two ends may be off by RANGE_ERROR.
RECORD(Range) { double sum, lowest, tallest; };

#define RANGE_ERROR 1e-6

// Powers are compared by their bits, as signed integers, which vectorises on every instruction set. `smallest` is
// lowered to the least that is not zero.
template <class T> DEVICE Range exact_range_of(const Run<T, 1>& run, i64& smallest) {
  i64 tallest = 0, lowest = INFINITE_BITS, least = smallest;
  double sum = 0;
  FOR_OWN(at, run.length) {
    double power = power_of(run[at]);
    i64 bits = (i64)double_bits(power) & ~SIGN_BIT;
    sum += power;
    tallest = greater(tallest, bits), lowest = lesser(lowest, bits), least = lesser(least, bits ? bits : INFINITE_BITS);
  }
  smallest = warp_min(least);
  return {warp_sum(sum), bits_double((u64)warp_min(lowest)), bits_double((u64)warp_max(tallest))};
}

// Of the powers as they are stored, in their own precision.
template <class T> struct StoredRange {
  T sum, lowest, tallest;

  MEMBER bool is_accurate() const {
    constexpr bool single = sizeof(T) == sizeof(float);
    return sum < (T)(single ? 1e38 : 1e300) && lowest > (T)(single ? 1e-36 : 1e-290);
  }
};

#ifdef __CUDACC__

template <class T> DEVICE StoredRange<T> stored_range_of(const Run<T, 1>& run) {
  T sum = 0, lowest = (T)bits_double(INFINITE_BITS), tallest = 0;
  FOR_OWN(at, run.length) {
    T re = run.part(2 * at), im = run.part(2 * at + 1), power = re * re + im * im;
    sum += power, lowest = lesser(lowest, power), tallest = greater(tallest, power);
  }
  return {warp_sum(sum), warp_min(lowest), warp_max(tallest)};
}

#else

// Each power lies in two lanes. A run that is shorter than a vector gets a range that is not accurate.
template <class T> DEVICE StoredRange<T> stored_range_of(const Run<T, 1>& run) {
  constexpr bool single = sizeof(T) == sizeof(float);
  typedef std::conditional_t<single, Floats, Pack> Vector;
  constexpr int lanes = sizeof(Vector) / sizeof(T);
  if (2 * run.length < lanes) return {};
  // The last vector moves back to fit, and adds to the sum only what is new in it.
  i64 last = 2 * run.length - lanes, part = 0;
  auto powers_at = [&](i64 first) {
    Vector parts = load<Vector>((const char*)(run.parts + first)), squares = parts * parts;
    return squares + swap_pairs(squares, std::make_index_sequence<lanes>{});
  };
  Vector final = powers_at(last), sums = {}, lowest = final, tallest = final;
  PRAGMA(GCC unroll 4) for (; part < last; part += lanes) {
    Vector powers = powers_at(part);
    sums += powers, lowest = powers < lowest ? powers : lowest, tallest = tallest < powers ? powers : tallest;
  }
  StoredRange<T> range = {0, final[0], final[0]};
  for (int lane = 0; lane < lanes; lane += 2) {
    range.sum += sums[lane] + (last + lane >= part ? final[lane] : 0);
    range.lowest = lesser(range.lowest, (T)lowest[lane]), range.tallest = greater(range.tallest, (T)tallest[lane]);
  }
  return range;
}

#endif

// Joins the runs of a segment. The ends are kept as bits, since a GPU compares integers sooner than doubles.
struct Ranger {
  double gain, sum;
  bool gain_is_safe;
  i64 lowest, tallest, tallest_but_the_mean, smallest = INFINITE_BITS;

  MEMBER Ranger(const Spectrum& all) : gain(all.real_scale * all.real_scale), gain_is_safe(1e-200 < gain && gain < 1e200) {}
  MEMBER void begin() { sum = 0, lowest = INFINITE_BITS, tallest = tallest_but_the_mean = 0; }
  MEMBER Range range() const { return {sum, bits_double((u64)lowest), bits_double((u64)tallest)}; }

  template <class T> MEMBER Range range_of(const Run<T, 1>& run) {
    StoredRange<T> stored = stored_range_of(run);
    if (!(gain_is_safe && stored.is_accurate())) return exact_range_of(run, smallest);
    smallest = lesser(smallest, (i64)double_bits(stored.lowest * gain));
    return {stored.sum * gain, stored.lowest * gain, stored.tallest * gain};
  }

  template <class R> MEMBER void operator()(const R& run) {
    Range own = range_of(run.unordered());
    sum += own.sum, lowest = lesser(lowest, (i64)double_bits(own.lowest)), tallest = greater(tallest, (i64)double_bits(own.tallest));
    if (!run.is_mean) tallest_but_the_mean = greater(tallest_but_the_mean, (i64)double_bits(own.tallest));
  }
};

struct PeakFinder {
  i64 peak = 0;

  template <class R> MEMBER void operator()(const R& run) {
    i64 tallest = peak;
    FOR_OWN(at, run.length)
      tallest = greater(tallest, ((i64)double_bits(power_of(run[at])) & ~SIGN_BIT & ~FLAT_BITS) | (run.flat + at));
    if (!run.is_mean) peak = tallest;
  }
};

// `overviews` must start at zero.
KERNEL(range_coefficients)(i64 rows, Overview* overviews, Range* ranges, Transforms given) {
  FOR_ROWS(signal) {
    Spectrum all = spectrum_of(given, signal);
    Ranger ranger(all);
    double sum = 0;
    i64 tallest = 0, tallest_segment = -1;
    FOR_SEGMENTS(segment) {
      ranger.begin();
      visit_segment(given, all, segment_at(given, segment), ranger);
      if (leads_warp()) ranges[signal * given.segments + segment] = ranger.range(), sum += ranger.sum;
      if (ranger.tallest_but_the_mean > tallest) tallest = ranger.tallest_but_the_mean, tallest_segment = segment;
    }
    PeakFinder finder;
    if (tallest_segment >= 0) visit_segment(given, all, segment_at(given, tallest_segment), finder);
    add_to_total(&overviews[signal].sum, sum);
    raise_to(&overviews[signal].inverse_smallest, double_bits(1 / greater(bits_double((u64)ranger.smallest), TINY)));
    raise_to(&overviews[signal].peak, (u64)finder.peak);
  }
}

struct Count {
  double level, surely_left, surely_kept, kept = 0, left = 0;
  i64 count = 0, smallest = INFINITE_BITS, tallest_left = 0, violation = 0;
  u8* flags;

  // Without a look at its coefficients. Returns false unless they all lie on one side of the level.
  MEMBER bool add_whole(const Segment& own, const Range& range, bool nonnegative) {
    bool is_left = range.tallest <= surely_left;
    if (!is_left && (nonnegative || !(range.lowest > surely_kept))) return false;
    u8* marks = flags + own.flat;
    FOR_OWN(at, own.length) marks[at] = !is_left;
    if (!leads_warp()) return true;
    if (is_left) left += range.sum, tallest_left = greater(tallest_left, (i64)double_bits(range.tallest));
    else kept += range.sum, count += own.length, smallest = lesser(smallest, (i64)double_bits(range.lowest));
    return true;
  }

  template <class R> MEMBER void operator()(const R& run) {
    u8* marks = flags + run.flat;
    if (WARP > 1) return sort_out(run, marks);
    sort_out(run.unordered(), marks);
    for (i64 low = 0, high = run.length - 1; R::is_reversed && low < high; ++low, --high) {
      u8 mark = marks[low];
      marks[low] = marks[high], marks[high] = mark;
    }
  }

  template <class R> MEMBER void sort_out(const R run, u8* __restrict__ marks) {
    double sum_kept = 0, sum_left = 0;
    i64 number = 0, lowest = smallest, tallest = tallest_left, farthest = violation, limit = (i64)double_bits(level);
    FOR_OWN(at, run.length) {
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
    FOR_OWN(at, run.length) number += marks[at];
    count += number, kept += sum_kept, left += sum_left;
    smallest = lowest, tallest_left = tallest, violation = farthest;
  }
};

// It flags the kept coefficients, and `counts` gets their number in each segment. The tallies must start at zero.
// The violation is measured only if `nonnegative`.
KERNEL(tally_coefficients)(i64 rows, Tally* tallies, i64* counts, u8* flags, const Range* ranges, const Cut* cuts,
                           Transforms given, i64 nonnegative) {
  FOR_ROWS(signal) {
    if (cuts[signal].stands) continue;
    Tally* tally = tallies + signal;
    Spectrum all = spectrum_of(given, signal);
    Count seen;
    i64 terms = 0;
    seen.level = cuts[signal].level * cuts[signal].level;
    seen.surely_left = seen.level * (1 - RANGE_ERROR), seen.surely_kept = seen.level * (1 + RANGE_ERROR);
    seen.flags = flags + signal * given.size;
    FOR_SEGMENTS(segment) {
      Segment own = segment_at(given, segment);
      seen.count = 0;
      if (!seen.add_whole(own, ranges[signal * given.segments + segment], nonnegative)) {
        visit_segment(given, all, own, seen);
        seen.count = warp_sum((int)seen.count);
      }
      if (leads_warp()) terms += counts[signal * given.segments + segment] = seen.count;
    }
    if (terms) atomic_add(&tally->terms, (double)terms);
    add_to_total(&tally->kept, seen.kept);
    add_to_total(&tally->left, seen.left);
    raise_to(&tally->inverse_smallest, double_bits(1 / greater(bits_double((u64)seen.smallest), TINY)));
    raise_to(&tally->tallest_left, (u64)seen.tallest_left);
    raise_to(&tally->violation, nonnegative ? (u64)seen.violation : 0);
  }
}

// If `indexed`, each listed coefficient gets its index on the `index_axes` of the array, which have these extents.
ARGUMENTS(Indexing) {
  i64* indices;
  const Extent* extents;
  i64 index_axes, indexed;

  MEMBER void write(i64 term, i64 flat) const {
    ROLLED for (i64 axis = index_axes - 1; axis >= 0; flat /= extents[axis--].size)
      indices[term * index_axes + axis] = flat % extents[axis].size + extents[axis].low;
  }
};

struct Keep {
  const Indexing& indexing;
  Complex* values;
  i64 next, end;
  const u8* flags;
  double gain;
  bool keeps_all;

  template <class R> MEMBER void operator()(const R& run) {
    const u8* __restrict__ marks = flags + run.flat;
    if (WARP == 1 && !indexing.indexed) return keep_many(run, marks);
    ROLLED for (i64 first = 0; first < run.length; first += WARP) {
      while (WARP == 1 && first + 8 < run.length && !load<u64>((const char*)marks + first)) first += 8;
      i64 at = first + warp_lane();
      bool is_kept = at < run.length && marks[at];
      u32 kept = warp_flags(is_kept);
      i64 term = next + count_bits(kept & ((1u << warp_lane()) - 1));
      if (is_kept) values[term] = run[at] * gain;
      if (is_kept && indexing.indexed) indexing.write(term, run.flat + at);
      next += count_bits(kept);
    }
  }

  // On the host, without a branch: a coefficient that is left out is overwritten by the next.
  template <class R> MEMBER void keep_many(const R& run, const u8* __restrict__ marks) {
    Complex *__restrict__ out = values + next, *last = values + end;
    if (keeps_all) {
      for (i64 at = 0; at < run.length; ++at) out[at] = run[at] * gain;
      next += run.length;
      return;
    }
    for (i64 at = 0; at < run.length && out < last; ++at) {
      *out = run[at] * gain;
      out += marks[at];
    }
    next = out - values;
  }
};

// Lists the flagged coefficients, times `gain`; `ends` is the running sum of the tally's counts.
KERNEL(keep_coefficients)(i64 rows, Complex* values, Indexing indexing, const u8* flags, const i64* ends, Transforms given,
                          double gain) {
  FOR_ROWS(signal) {
    FOR_SEGMENTS(segment) {
      i64 place = signal * given.segments + segment, start = place ? ends[place - 1] : 0;
      if (start == ends[place]) continue;
      Segment own = segment_at(given, segment);
      Keep keep = {indexing, values, start, ends[place], flags + signal * given.size, given.units[signal] * gain,
                   ends[place] - start == own.length};
      visit_segment(given, spectrum_of(given, signal), own, keep);
    }
  }
}
