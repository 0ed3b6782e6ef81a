// After a dense FFT: each signal's `top` largest coefficients, from one pass over them.
//
// The pass finds the tallest of each group of coefficients. The largest ones lie in the tallest groups, so only those are read again.
#include "common/team.h"
#include "common/terms.h"
#include "judge/cuts.cu"

// A block of coefficients holds this many groups, whose members take turns. On a GPU a warp takes a block.
#define GROUPS_IN_BLOCK 32
#define GROUPS_AT_HAND (GROUPS_IN_BLOCK / WARP)
// The powers of the pass are good to this share, whichever way they were rounded.
#define POWER_SLACK 1e-5

// A signal has `stored_count` coefficients in memory: the first `stored` of each line of `width`, whose others are mirror images.
// Only those may be listed whose index is in the first half of an axis, which has `half_length` places `half_pitch` apart.
ARGUMENTS(Stored) {
  const Strided* coefficients;
  i64 stored_count, stored, width, size, single, conjugated, half_length, half_pitch;

  MEMBER bool hides_an_image(i64 column) const { return column && width - column >= stored; }
  // How many coefficients of the whole spectrum this one stands for.
  MEMBER int weight_of(i64 flat) const {
    i64 twice = half_length > 1 ? 2 * (flat / half_pitch % half_length) : 0;
    return twice > half_length ? 0 : twice && twice < half_length ? 2 : 1;
  }
};

// A coefficient that may be listed: its place in the FFT's order, and where it is stored, or -1 less that for a mirror image.
struct Candidate { i64 flat, place; };

// The `wanted_groups` tallest groups hold at least `capacity` coefficients that may be listed. Each signal has `groups` of the first two
// tables, and `most_candidates` of the next two.
ARGUMENTS(Shortlist) {
  double* group_tops;
  double* group_sums;
  double* powers;
  Candidate* candidates;
  i64* candidate_counts;
  i64 groups, members, wanted_groups, most_candidates;

  MEMBER Shortlist of(i64 signal) const {
    return {group_tops + signal * groups, group_sums + signal * groups, powers + signal * most_candidates,
            candidates + signal * most_candidates, candidate_counts + signal, groups, members, wanted_groups, most_candidates};
  }
  MEMBER i64 first_of(i64 group) const { return group / GROUPS_IN_BLOCK * GROUPS_IN_BLOCK * members + group % GROUPS_IN_BLOCK; }
  MEMBER i64 group_of(i64 place) const { return place / (GROUPS_IN_BLOCK * members) * GROUPS_IN_BLOCK + place % GROUPS_IN_BLOCK; }
};

// What the largest of some powers pass. Among equal ones, those up to a rank do.
struct Bar {
  i64 bits, last_rank;

  MEMBER double power() const { return bits_double((u64)bits); }
  MEMBER bool is_passed(double power, i64 rank) const {
    i64 own = (i64)double_bits(power);
    return (own > bits) | ((own == bits) & (rank <= last_rank));
  }
};

// One that just `wanted` of the powers pass, or all if there are no more. Their ranks differ, and are under `ranks`.
template <class Rank> DEVICE Bar find_bar(const double* powers, i64 count, i64 wanted, Rank rank_of, i64 ranks, Team& team) {
  if (count <= wanted) return {0, ranks};
  auto passing = [&](Bar bar) {
    i64 number = 0;
    FOR_COLUMNS(at, count) number += bar.is_passed(powers[at], rank_of(at));
    return (i64)team.sum((double)number);
  };
  i64 tallest = 0;
  FOR_COLUMNS(at, count) tallest = greater(tallest, (i64)double_bits(powers[at]));
  // The bar is seldom far under the tallest, so the steps down start at a factor of 16, and double.
  i64 low = 0, high = (i64)double_bits(team.max(bits_double((u64)tallest))) + 1;
  ROLLED for (i64 step = 1ll << 54; high - low > 1; step = lesser(2 * step, 1ll << 61)) {
    i64 middle = high - lesser(step, (high - low) / 2), number = passing({middle, ranks});
    if (number == wanted) return {middle, ranks};
    (number > wanted ? low : high) = middle;
  }
  i64 too_early = -1, late_enough = ranks;
  ROLLED while (late_enough - too_early > 1) {
    i64 middle = (too_early + late_enough) / 2;
    (passing({low, middle}) >= wanted ? late_enough : too_early) = middle;
  }
  return {low, late_enough};
}

// The tallest and the sum of each group's powers, in the coefficients' own precision and times `scale`. Returns the sum of all.
template <class T> DEVICE double measure_groups(const Shortlist& list, const ComplexOf<T>* own, i64 count, T scale, Team& team) {
  double total = 0;
  FOR_COLUMNS(column, list.groups / GROUPS_AT_HAND) {
    T tops[GROUPS_AT_HAND] = {}, sums[GROUPS_AT_HAND] = {};
    i64 group = column * GROUPS_AT_HAND, first = list.first_of(group), end = lesser(first + GROUPS_IN_BLOCK * list.members, count);
    auto take = [&](int at) {
      T power = power_of(own[first + at] * scale);
      tops[at] = greater(tops[at], power), sums[at] += power;
    };
    ROLLED for (; first + GROUPS_AT_HAND <= end; first += GROUPS_IN_BLOCK) VECTORIZE for (int at = 0; at < GROUPS_AT_HAND; ++at) take(at);
    for (int at = 0; WARP == 1 && at < end - first; ++at) take(at);
    for (int at = 0; at < GROUPS_AT_HAND; ++at) list.group_tops[group + at] = tops[at], total += list.group_sums[group + at] = sums[at];
  }
  return team.sum(total);
}

// A factor that keeps the powers within the range of T; or 0 if a coefficient is not finite. The groups are measured with it.
template <class T> DEVICE double measure_in_range(const Shortlist& list, const ComplexOf<T>* own, i64 count, double& total, Team& team) {
  constexpr bool single = sizeof(T) == sizeof(float);
  double scale = 1;
  FOR_FEW(pass, 2) {
    total = measure_groups(list, own, count, (T)scale, team);
    if (pass || ((single ? 1e-18 : 1e-200) < total && total < (single ? 1e36 : 1e200))) break;
    double largest = 0;
    FOR_COLUMNS(at, count) {
      double size = greater(fabs((double)own[at].re), fabs((double)own[at].im));
      largest = greater(largest, fabs((double)own[at].im) <= LARGEST && size <= LARGEST ? size : INFINITE);
    }
    largest = team.max(largest);
    if (largest == INFINITE || !largest) return !largest;
    scale = (T)lesser(greater(1 / largest, single ? 1e-37 : TINY), single ? 1e37 : 1 / TINY);
  }
  return scale;
}

DEVICE i64 mirror_image(i64 flat, const Extent* extents, i64 axes) {
  i64 image = 0, pitch = 1;
  ROLLED for (i64 axis = axes - 1; axis > 0; --axis) {
    i64 size = extents[axis].size, index = flat % size;
    image += (index ? size - index : 0) * pitch, pitch *= size, flat /= size;
  }
  return image + (flat ? extents[0].size - flat : 0) * pitch;
}

// One thread's part of the powers that are left out.
struct LeftOut {
  double sum = 0, tallest = 0;

  MEMBER void add(double power, double weight) { sum += weight * power, tallest = greater(tallest, power); }
};

template <class T> struct Picker {
  const Stored& given;
  const ComplexOf<T>* own;
  Shortlist list;
  Terms terms;
  const Extent* extents;
  double scale;
  LeftOut left;

  MEMBER Complex value_at(i64 place) const { return Complex{own[place].re, own[place].im} * scale; }
  MEMBER double images() const { return given.stored < given.width ? 2 : 1; }

  // Those of the groups that do not pass. The first and any middle column of a line have no image that is not stored.
  MEMBER void leave_out_groups(Bar bar) {
    FOR_COLUMNS(group, list.groups) {
      bool is_left = !bar.is_passed(list.group_tops[group], group);
      left.sum += is_left ? images() * list.group_sums[group] : 0;
      left.tallest = greater(left.tallest, is_left ? list.group_tops[group] : 0);
    }
    FOR_COLUMNS(edge, given.stored < given.width ? 2 * (given.stored_count / given.stored) : 0) {
      i64 column = edge % 2 * (given.stored - 1), place = edge / 2 * given.stored + column, group = list.group_of(place);
      if (!given.hides_an_image(column) && !bar.is_passed(list.group_tops[group], group)) left.sum -= power_of(value_at(place));
    }
  }

  MEMBER void offer(i64 place, double power) {
    i64 line = place < given.stored ? 0 : place / given.stored, column = place - line * given.stored, flat = line * given.width + column;
    FOR_FEW(side, 1 + given.hides_an_image(column)) {
      if (side) flat = mirror_image(flat, extents, terms.axes);
      if (!given.weight_of(flat)) continue;
      i64 at = team_count(list.candidate_counts);
      list.powers[at] = power, list.candidates[at] = {flat, side ? -1 - place : place};
    }
  }

  MEMBER void sift_groups(Bar bar, double least) {
    FOR_COLUMNS(group, list.groups) {
      if (!bar.is_passed(list.group_tops[group], group)) continue;
      i64 place = list.first_of(group), end = lesser(place + GROUPS_IN_BLOCK * list.members, given.stored_count);
      ROLLED for (; place < end; place += GROUPS_IN_BLOCK) {
        double power = power_of(value_at(place));
        if (power > least) offer(place, power);
        else left.add(power, 1 + given.hides_an_image(place < given.stored ? place : place % given.stored));
      }
    }
  }

  MEMBER void keep(Candidate candidate) const {
    Complex value = value_at(candidate.place < 0 ? -1 - candidate.place : candidate.place);
    i64 term = team_count(terms.tally), flat = candidate.flat;
    terms.values[term] = (candidate.place < 0) != (bool)given.conjugated ? conjugate(value) : value;
    ROLLED for (i64 axis = terms.axes - 1; axis >= 0; --axis) {
      Extent extent = extents[axis];
      i64 index = axis ? flat % extent.size : flat;
      terms.indices[term * terms.axes + axis] = extent.holds(index) ? index : index - extent.size;
      flat = axis ? flat / extent.size : 0;
    }
  }

  // `total` is the sum of the stored powers.
  MEMBER Tally pick(double total, const Rules& rules, Team& team) {
    Bar bar = find_bar(list.group_tops, list.groups, list.wanted_groups, [](i64 group) { return group; }, list.groups, team);
    leave_out_groups(bar);
    double floor = relative_floor(sqrt(greater(team.sum(left.sum), 0.0) / (images() * total)), 0, rules);
    sift_groups(bar, greater(floor * floor * total, bar.power() * (1 - POWER_SLACK)));
    team.sync();
    i64 count = *list.candidate_counts;
    bar = find_bar(list.powers, count, terms.capacity, [&](i64 at) { return list.candidates[at].flat; }, given.size, team);
    double kept = 0, inverse_smallest = 0;
    FOR_COLUMNS(at, count) {
      double power = list.powers[at], weight = given.weight_of(list.candidates[at].flat);
      if (bar.is_passed(power, list.candidates[at].flat)) keep(list.candidates[at]), kept += weight * power, inverse_smallest = greater(inverse_smallest, 1 / power);
      else left.add(power, weight);
    }
    return {(double)lesser(count, terms.capacity), team.sum(kept), greater(team.sum(left.sum), 0.0), team.max(inverse_smallest),
            team.max(left.tallest), 0};
  }
};

// Rows are signals. It lists up to the capacity of the terms, in any order, and finds the unit of their values. That is
// infinite if a coefficient is not finite. The FFT's error in one is `fft_error` times their norm.
template <class T>
DEVICE void pick_of_signal(i64 signal, Tally* tallies, Cut* cuts, double* units, const Terms& batch, const Extent* extents,
                           const Stored& given, const Shortlist& lists, double fft_error, const Rules& rules, Team& team) {
  Picker<T> picker = {given, (const ComplexOf<T>*)given.coefficients + signal * given.stored_count, lists.of(signal), batch.of(signal), extents};
  FOR_COLUMNS(first, 1) *picker.terms.tally = *picker.list.candidate_counts = 0;
  double total;
  picker.scale = measure_in_range(picker.list, picker.own, given.stored_count, total, team);
  Tally tally = picker.scale && total ? picker.pick(total, rules, team) : Tally{};
  FOR_COLUMNS(first, 1) {
    tallies[signal] = tally, units[signal] = 1 / picker.scale / (double)given.size;
    cuts[signal].arithmetic = fft_error * sqrt(tally.kept + tally.left);
  }
}

TEAM_KERNEL(pick_largest)(i64 rows, Meetings meetings, Tally* tallies, Cut* cuts, double* units, Terms batch, const Extent* extents,
                          Stored given, Shortlist lists, double fft_error, Rules rules) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    if (given.single) pick_of_signal<float>(signal, tallies, cuts, units, batch, extents, given, lists, fft_error, rules, team);
    else pick_of_signal<double>(signal, tallies, cuts, units, batch, extents, given, lists, fft_error, rules, team);
  }
}
