// Putting each signal's terms in lexicographic order.
#include "common/team.h"
#include "common/terms.h"

struct Precedes {
  const Terms& terms;

  MEMBER bool operator()(i64 one, i64 other) const {
    const i64 *first = terms.index(one), *second = terms.index(other);
    i64 axis = 0;
    while (axis + 1 < terms.axes && first[axis] == second[axis]) ++axis;
    return first[axis] == second[axis] ? one < other : first[axis] < second[axis];
  }
};

#ifdef __CUDACC__

// Merges ever longer runs. Each term finds its own place by a search in the other run.
DEVICE const i64* find_order(const Terms& terms, i64* order, i64* spare, Team& team) {
  i64 count = terms.count();
  FOR_COLUMNS(term, count) order[term] = term;
  team.sync();
  for (i64 run = 1; run < count; run *= 2) {
    FOR_COLUMNS(at, count) {
      i64 own = at & -run, other = own ^ run, low = other, high = lesser(other + run, count);
      while (low < high) {
        i64 middle = (low + high) / 2;
        if (Precedes{terms}(order[middle], order[at])) low = middle + 1;
        else high = middle;
      }
      spare[lesser(own, other) + (at - own) + (low - other)] = order[at];
    }
    team.sync();
    i64* merged = spare;
    spare = order;
    order = merged;
  }
  return order;
}

#else

DEVICE Extent extent_of(const Terms& terms, i64 axis) {
  i64 least = terms.index(0)[axis], most = least;
  for (i64 term = 1, count = terms.count(); term < count; ++term) {
    least = lesser(least, terms.index(term)[axis]);
    most = greater(most, terms.index(term)[axis]);
  }
  return {least, most - least + 1};
}

// Deals the terms into as many buckets by their first two axes, which leaves few of them out of order.
DEVICE const i64* find_order(const Terms& terms, i64* order, i64* ends, Team&) {
  i64 count = terms.count();
  Extent down = extent_of(terms, 0), across = terms.axes > 1 ? extent_of(terms, 1) : Extent{0, 1};
  if ((double)down.size * (double)across.size > 1e18) across.size = 1;  // or a place would overflow
  double density = (double)(count - 1) / (double)(down.size * across.size);
  auto bucket_of = [&](i64 term) {
    const i64* index = terms.index(term);
    return (i64)((double)((index[0] - down.low) * across.size + (across.size > 1 ? index[1] - across.low : 0)) * density);
  };
  std::fill(ends, ends + count, 0);
  for (i64 term = 0; term < count; ++term) ++ends[bucket_of(term)];
  for (i64 bucket = 0, start = 0; bucket < count; ++bucket) start += std::exchange(ends[bucket], start);
  for (i64 term = 0; term < count; ++term) order[ends[bucket_of(term)]++] = term;
  for (i64 bucket = 0, start = 0; bucket < count; start = ends[bucket++])
    if (ends[bucket] - start > 1) std::sort(order + start, order + ends[bucket], Precedes{terms});
  return order;
}

#endif

// Rows are signals. The values come out in the units of the samples as they were read, times `gain`.
// `orders` has twice a list's capacity for each signal.
TEAM_KERNEL(sort_terms)(i64 rows, Meetings meetings, i64* sorted_indices, Complex* sorted_values, Terms batch, const double* peaks,
                        i64* orders, double gain) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    i64 first = signal * terms.capacity;
    const i64* order = find_order(terms, orders + 2 * first, orders + 2 * first + terms.capacity, team);
    double unit = peaks[signal] <= LARGEST ? gain * peaks[signal] : 0;
    FOR_COLUMNS(at, terms.count()) {
      FOR_FEW(axis, terms.axes) sorted_indices[(first + at) * terms.axes + axis] = terms.index(order[at])[axis];
      sorted_values[first + at] = terms.values[order[at]] * unit;
    }
  }
}
