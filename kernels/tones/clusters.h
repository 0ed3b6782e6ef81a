// Which lines are fitted together, on which bins, and whether they hide further ones.
#pragma once

#include "tones/fit.h"
#include "tones/summits.h"

// Lines and unsteady peaks this many bins outside a patch are allowed for in its fit.
#define PATCH_REACH 6
// Something leaks in if a polynomial takes up its share of the noise, and this many times the root of that more.
#define LEAK_DEVIATIONS 5
// Hidden lines start at least this many bins apart, and their fit may cross a plateau of this many steps.
#define STARTING_GAP 1.2
#define SPLIT_PATIENCE 2
// More lines explain a cluster if they leave this many times the noise; or this share of what one fewer left.
#define AT_THE_NOISE 2.5
#define COLLAPSE 3e-3
// Noise above that of the quiet bins may be the skirts of a burst. In it, they must also leave under this share of the
// first misfit.
#define DOUBTFUL_SHARE 0.01
// If they leave under these shares of that, and of what a changing line would, the peak is a sum of lines even though
// the lesser ones cannot be parted.
#define MOSTLY_EXPLAINED 0.08
#define BETTER_THAN_CHANGING 0.7
// Where fewer lines will do so, more must be this many times as strong.
#define SURER_THAN_FEWER 4
// They are sought in patches of up to this many bins on an axis, with this many cells for each line.
#define WIDEST_SPLIT 192
#define CELLS_PER_LINE 4

namespace tones {

// By one thread. Sets the sides for these members, with `share` of the usual margins, and returns the number of cells.
ROUTINE double lay_sides(const Cluster& cluster, const Patches& sizes, int members, double share) {
  const Frame& frame = cluster.frame;
  double cells = 1;
  i64 start = 0;
  ROLLED for (int axis = frame.axes() - 1; axis >= 0; --axis) {
    double middle = frame.pole(cluster.member(0))[axis].re, low = 0, high = 0;
    FOR_FEW(number, members) {
      Complex pole = frame.pole(cluster.member(number))[axis];
      double place = signed_place(pole.re - middle, frame.length(axis));
      double margin = (double)frame.rules.patch_width / 2 * greater(share * pole.im, 1.0);
      low = lesser(low, place - margin), high = greater(high, place + margin);
    }
    i64 width = lesser(4 * (i64)ceil((high - low) / 4 - 1e-6), frame.length(axis));
    cluster.patch.sides()[axis] = {(i64)rint(middle + (low + high - (double)(width - 1)) / 2), width, (i64)cells, start};
    cells *= (double)width, start += width;
  }
  return cells;
}

// By one thread. The first waiting line is joined by the nearest waiting ones, while they fit. Returns how many they are.
ROUTINE int gather_members(const Cluster& cluster, const Patches& sizes, int first) {
  const Frame& frame = cluster.frame;
  int members = 0;
  ROLLED for (int next = first; next >= 0;) {
    cluster.member_list()[MOST_ENVELOPES + members] = next;
    if (members && lay_sides(cluster, sizes, members + 1, 0) > (double)sizes.most_cells) break;
    frame.line(next).is_waiting = false, ++members, next = -1;
    double nearest = (double)frame.rules.patch_width / 2, sign = 1;
    if (members < MOST_MEMBERS) FOR_LINES(which) if (frame.line(which).is_waiting) FOR_FEW(pair, members << frame.all.real) {
      double own_sign = pair < members ? 1 : -1, gap = frame.gap(frame.pole(cluster.member(pair % members)), frame.pole(which), own_sign, true);
      if (gap < nearest) nearest = gap, next = which, sign = own_sign;
    }
    if (sign < 0) frame.mirror(next);
  }
  ROLLED for (double share = 1; lay_sides(cluster, sizes, members, share) > (double)sizes.most_cells;) share *= 0.75;
  return members;
}

// Its data are the bins without any line near it, as the lines are now.
ROUTINE void gather(Cluster& cluster, const Patches& sizes, int first) {
  const Frame& frame = cluster.frame;
  Patch& patch = cluster.patch;
  int* counts = cluster.member_list() + MOST_ENVELOPES + MOST_MEMBERS + MOST_HIDDEN;
  ALONE(frame.team) {
    counts[0] = gather_members(cluster, sizes, first), counts[1] = 0;
    FOR_FEW(is_outside, 2) FOR_LINES(which) {
      Wave wave = wave_of(frame, which, AS_FITTED, false);
      if (frame.line(which).state != UNSTEADY_LINE || counts[1] == MOST_ENVELOPES) continue;
      if (patch.is_near(wave, is_outside * PATCH_REACH) && !(is_outside && patch.is_near(wave, 0))) cluster.member_list()[counts[1]++] = which;
    }
  }
  cluster.members = counts[0], cluster.envelopes = counts[1], cluster.noise = 0;
  patch.cells = (int)(patch.sides()[0].pitch * patch.sides()[0].width), patch.extent = (int)(patch.sides()[0].start + patch.sides()[0].width);
  patch.has_images = false;
  FOR_FEW(number, cluster.members) {
    patch.has_images |= frame.all.real && patch.is_near(wave_of(frame, cluster.member(number), AS_FITTED, true), 2 * PATCH_REACH);
    cluster.noise = greater(cluster.noise, frame.line(cluster.member(number)).noise);
  }
  double *data = patch.row(DATA_ROW), smooth_cells = patch.cells;
  patch.read(data);
  FOR_LINES(which) if (change_of(frame, which) > 0) FOR_FEW(part, 2 << frame.all.real) {
    Wave wave = wave_of(frame, which, part % 2, part / 2);
    bool is_near = patch.is_near(wave_of(frame, which, AS_FITTED, part / 2), 2 * PATCH_REACH);
    if (!is_near || power_of(wave.amplitude) == 0) continue;
    patch.respond(wave);
    patch.add_wave(data, wave.amplitude * (part % 2 == AS_TAKEN ? 1 : -1));
  }
  FOR_AXES(axis) smooth_cells *= 1 - (double)patch.smooth_terms(axis) / (double)patch.sides()[axis].width;
  double share = patch.cells - smooth_cells, *flat = patch.row(MISFIT_ROW);
  cluster.combine(flat, data, 0, 0, 0);
  patch.flatten(MISFIT_ROW, 1);
  cluster.is_leaky = patch.energy(data) - patch.energy(flat) > (share + LEAK_DEVIATIONS * sqrt(share)) * cluster.noise;
  if (cluster.is_leaky) cluster.combine(data, flat, 0, 0, 0);
}

// By one thread: a further line where the misfit is tallest. One that stood for two lies between them, so it makes room.
ROUTINE void add_hidden_line(const Cluster& cluster, int worst) {
  const Frame& frame = cluster.frame;
  const Patch& patch = cluster.patch;
  const double* misfit = patch.row(MISFIT_ROW);
  int tallest = 0, own = frame.add_line(FREE_LINE, 0);
  FOR_FEW(cell, patch.cells) if (power_of(patch.get(misfit, cell)) > power_of(patch.get(misfit, tallest))) tallest = cell;
  Complex* pole = frame.pole(own);
  FOR_AXES(axis) pole[axis] = {(double)(patch.sides()[axis].first + patch.digit(axis, tallest)), greater(frame.pole(worst)[axis].im, 0.0)};
  FOR_AXES(axis) {
    const Side& side = patch.sides()[axis];
    int start = tallest - patch.digit(axis, tallest) * (int)side.pitch;
    double first = (double)side.first, inset = patch.smooth_terms(axis) / 2.0;
    auto value = [&](int at) { return patch.get(misfit, start + at * (int)side.pitch); };
    auto is_free = [&](double place) {
      pole[axis].re = place;
      bool is_apart = true;
      FOR_FEW(number, cluster.members) is_apart &= frame.distance(pole, frame.pole(cluster.member(number))) >= RESOLUTION;
      return is_apart;
    };
    pole[axis].re = best_place(first, (int)side.width, first + inset, first + (double)side.width - 1 - inset, value, is_free);
  }
  FOR_FEW(number, cluster.members) {
    Complex* other = frame.pole(cluster.member(number));
    double gap = frame.gap(pole, other, 1, false);
    if (gap < STARTING_GAP && frame.line(cluster.member(number)).state == FREE_LINE) FOR_AXES(axis) {
      double shift = signed_place(other[axis].re - pole[axis].re, frame.length(axis)) * (STARTING_GAP - gap) / (2 * gap + TINY);
      other[axis].re += shift, pole[axis].re -= shift;
    }
  }
  frame.line(own) = frame.line(worst), frame.line(own).state = FREE_LINE, frame.line(own).leftover = 0;
  cluster.member_list()[MOST_ENVELOPES + cluster.members] = own;
}

// With their decays free, since a few lines that decay can mimic far more. One that was slight from the start may be so.
ROUTINE bool all_stand_apart(const Cluster& cluster, double least_strength) {
  const Frame& frame = cluster.frame;
  double failures = 0;
  ALONE(frame.team) FOR_FEW(number, cluster.members) {
    const Line& line = frame.line(cluster.member(number));
    if (line.state != FREE_LINE) continue;
    failures += !(cluster.strength(number, false) > least_strength) && line.strength > OVER_THE_NOISE * line.leftover;
    FOR_FEW(other, cluster.members)
      failures += other != number && frame.distance(frame.pole(cluster.member(number)), frame.pole(cluster.member(other))) < RESOLUTION;
  }
  return frame.team.sum(failures) == 0;
}

// By one thread: copies the members' amplitudes and poles to a store, or back.
ROUTINE void store_members(const Cluster& cluster, int members, bool back) {
  int words = 1 + cluster.frame.axes();
  Complex* kept = (Complex*)cluster.normal().lower(cluster.room + 3);
  FOR_FEW(at, members * words) {
    Complex& own = (&cluster.frame.amplitude(cluster.member(at / words)))[at % words];
    (back ? own : kept[at]) = back ? kept[at] : own;
  }
}

// Enough steady lines mimic any peak. So this finds, for each number of hidden ones, the misfit that the worst line would
// leave if it could change slowly in about as many ways.
ROUTINE void try_envelopes(const Cluster& cluster, int worst, double* misfits) {
  const Frame& frame = cluster.frame;
  int count = 1 + (MOST_HIDDEN + 1) * frame.axes();
  cluster.patch.clear(FIRST_COLUMN, 2 * count);
  FOR_FEW(line, count) cluster.lay_line(worst, 2 * line, line, -1);
  if (cluster.is_leaky) cluster.patch.flatten(FIRST_COLUMN, 2 * count);
  cluster.normal().project(cluster.patch.row(MISFIT_ROW), 0, 2 * count);
  ALONE(frame.team) FOR_FEW(more, MOST_HIDDEN) {
    misfits[more] = cluster.energy;
    FOR_FEW(unknown, 2 + 2 * (more + 2) * frame.axes()) misfits[more] -= power_of(Complex{cluster.normal().weights()[unknown], 0});
  }
}

// The member with the worst misfit, if that may hide a line; or -1.
DEVICE int line_to_split(const Cluster& cluster) {
  const Frame& frame = cluster.frame;
  int worst = cluster.member(0);
  bool is_new = false;
  FOR_FEW(number, cluster.members) {
    const Line& line = frame.line(cluster.member(number));
    is_new |= !line.was_split && line.state == FREE_LINE;
    if (line.core > frame.line(worst).core) worst = cluster.member(number);
  }
  FOR_AXES(axis) is_new &= cluster.patch.sides()[axis].width <= WIDEST_SPLIT;
  bool is_noise = cluster.energy <= (cluster.patch.cells + frame.rules.odds) * cluster.noise || frame.line(worst).core <= cluster.noise;
  return is_new && !is_noise ? worst : -1;
}

// Fits a cluster. With `may_split`, it then tries further lines, and returns whether they explain its misfit.
ROUTINE bool fit_cluster(Cluster& cluster, bool may_split, double quiet_noise) {
  const Frame& frame = cluster.frame;
  int members = cluster.members, lines = frame.line_count(), cells = cluster.patch.cells, worst = 0, parted = 0;
  double *with_envelope = cluster.normal().lower(cluster.room + 2), tolerated = 0, first = 0;
  ROLLED for (int hidden = 0;; ++hidden) {
    double before = cluster.energy;
    cluster.fit(hidden ? SPLIT_PATIENCE : 0, !hidden);
    double after = cluster.energy;
    // In a short record, the floor may have been little else than this misfit.
    bool has_collapsed = after < COLLAPSE * before, explains = has_collapsed || after < tolerated;
    double least = frame.rules.odds * greater(has_collapsed ? lesser(cluster.noise, COLLAPSE * before) : cluster.noise, after / cells);
    // Where they do far better than a changing line, they are no chance find, and each need only stand over the noise.
    double share = parted ? SURER_THAN_FEWER : hidden && after < MOSTLY_EXPLAINED * with_envelope[hidden - 1] ? OVER_THE_NOISE / frame.rules.odds : 1;
    bool are_parted = hidden && before - after > least && after < with_envelope[hidden - 1] && all_stand_apart(cluster, least * share);
    if (!hidden) {
      cluster.describe();
      if (!may_split || (worst = line_to_split(cluster)) < 0) return false;
      tolerated = lesser(AT_THE_NOISE * cells * cluster.noise, greater(AT_THE_NOISE * cells * quiet_noise, DOUBTFUL_SHARE * after));
      try_envelopes(cluster, worst, with_envelope);
      first = after;
    }
    bool is_best = are_parted && (explains || after < lesser(MOSTLY_EXPLAINED * first, BETTER_THAN_CHANGING * with_envelope[hidden - 1]));
    if (is_best) parted = hidden;
    if (is_best || !hidden) ALONE(frame.team) store_members(cluster, cluster.members, false);
    if ((is_best && explains) || hidden == MOST_HIDDEN || !frame.has_room() || (cluster.members - 1) * CELLS_PER_LINE > cells) break;
    ALONE(frame.team) add_hidden_line(cluster, worst);
    ++cluster.members;
  }
  cluster.members = members + parted;
  ALONE(frame.team) {
    store_members(cluster, cluster.members, true);
    frame.state().lines = lines + parted;
    if (parted) FOR_FEW(number, cluster.members) {
      Line& line = frame.line(cluster.member(number));
      line.was_parted = true, line.strength = power_of(frame.amplitude(cluster.member(number))), line.leftover = 0;
    }
  }
  return parted;
}

// Fits the waiting lines, and returns whether it found hidden ones.
ROUTINE bool fit_waiting_lines(const Frame& frame, const Patches& sizes, bool may_split, double quiet_noise) {
  bool has_split = false;
  Cluster cluster = {frame, {frame}, (int)sizes.most_unknowns};
  FOR_LINES(which) {
    if (!frame.line(which).is_waiting) continue;
    gather(cluster, sizes, which);
    has_split |= fit_cluster(cluster, may_split, quiet_noise);
    ALONE(frame.team) FOR_FEW(number, cluster.members) {
      Line& line = frame.line(cluster.member(number));
      ++line.fits, line.was_split |= may_split;
    }
  }
  return has_split;
}

}  // namespace tones
