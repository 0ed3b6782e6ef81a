// A patch: the box of plain bins on which neighbouring lines are fitted, and rows with a number for each of its cells.
#pragma once

#include "tones/response.h"

// A steady line gets `patch_width` bins on each axis, and a wide one that many half widths. The bench has rows of up to
// `most_cells`.
ARGUMENTS(Patches) {
  i64 most_cells, most_unknowns;
};

// Rows have a norm of about 1. This keeps the equations solvable where one is null, or two lines meet.
#define RIDGE 1e-14

namespace tones {

struct Side { i64 first, width, pitch, start; };

// A row has its real parts and then its imaginary ones, so a real inner product is a plain dot product.
struct Patch {
  const Frame& frame;
  int cells, extent;
  // It is so near its own mirror image that a line's image is fitted with the line.
  bool has_images;

  MEMBER Side* sides() const { return frame.table<Side>(frame.bench.sides_at); }
  MEMBER double* row(int number) const { return frame.table<double>(frame.bench.rows_at) + (i64)number * 2 * cells; }
  MEMBER Complex get(const double* own, i64 cell) const { return {own[cell], own[cells + cell]}; }
  MEMBER void set(double* own, i64 cell, Complex value) const { own[cell] = value.re, own[cells + cell] = value.im; }
  // A cell's place on an axis, counted from the first.
  MEMBER int digit(int axis, int cell) const {
    return frame.axes() == 1 ? cell : frame.table<int>(frame.bench.digits_at)[axis * cells + cell];
  }
  // Parts 0 and 1 are those of a wave's values on all the sides in turn, and 2 and 3 those of its slopes.
  MEMBER double* along(int part) const { return frame.table<double>(frame.bench.along_at) + part * extent; }

  METHOD void read(double* own) const {
    if (frame.axes() > 1) FOR_AXES(axis) FOR_TEAM(cell, cells)
      frame.table<int>(frame.bench.digits_at)[axis * cells + cell] = cell / (int)sides()[axis].pitch % (int)sides()[axis].width;
    FOR_TEAM(cell, cells) {
      i64 whole = 0;
      FOR_AXES(axis) whole += wrap(sides()[axis].first + digit(axis, cell), frame.length(axis)) * frame.all.pitches[axis];
      set(own, cell, frame.value(whole));
    }
    frame.team.sync();
  }

  // Fills `along`, for the wave moved by `shift` bins on one axis.
  METHOD void respond(const Wave& wave, int shifted_axis = 0, double shift = 0) const {
    int reach = (int)frame.all.gap_reach;
    i64 wider = extent + 2 * reach;
    FOR_AXES(axis) {
      Response response(wave.pole(axis) + Complex{axis == shifted_axis ? wave.sign * shift : 0, 0}, frame.length(axis), wave.is_ramp);
      double* __restrict parts = (reach ? along(4) : along(0)) + sides()[axis].start;
      double first = (double)(sides()[axis].first - reach);
      INDEPENDENT FOR_TEAM(at, (int)sides()[axis].width + 2 * reach) {
        auto [value, slope] = response.at(first + at);
        parts[at] = value.re, parts[wider + at] = value.im, parts[2 * wider + at] = slope.re, parts[3 * wider + at] = slope.im;
      }
    }
    frame.team.sync();
    if (!reach) return;
    const Complex* taps = frame.all.gap_taps;
    FOR_TEAM_GRID(is_slope, 2, at, extent) {
      const double* parts = along(4) + 2 * is_slope * wider + at + 2 * reach;
      Complex sum = {0, 0};
      ROLLED for (int tap = 0; tap <= 2 * reach; ++tap) sum = sum + taps[tap] * Complex{parts[-tap], parts[wider - tap]};
      along(2 * (int)is_slope)[at] = sum.re, along(2 * (int)is_slope + 1)[at] = sum.im;
    }
    frame.team.sync();
  }

  // Adds the wave of `along` times a weight, or its derivative by the pole on one axis.
  METHOD void add_wave(double* __restrict own, Complex weight, int derived_axis = -1) const {
    int last = frame.axes() - 1, width = (int)sides()[last].width;
    FOR_TEAM_ROWS(run, last ? cells / width : 1, width) {
      int first = (int)run * width;
      Complex value = weight;
      FOR_FEW(axis, last) {
        const double* part = along(axis == derived_axis ? 2 : 0) + sides()[axis].start + digit(axis, first);
        value = value * Complex{part[0], part[extent]};
      }
      const double *re = along(last == derived_axis ? 2 : 0), *im = re + extent;
      INDEPENDENT FOR_TEAM_COLUMNS(at, width) set(own + first, at, get(own + first, at) + value * Complex{re[at], im[at]});
    }
    frame.team.sync();
  }

  SHORT_METHOD void clear(int first_row, int count) const {
    FOR_TEAM(at, 2 * cells * count) row(first_row)[at] = 0;
    frame.team.sync();
  }

  METHOD double energy(const double* own) const {
    double sum = 0;
    FOR_TEAM(at, 2 * cells) sum += own[at] * own[at];
    return frame.team.sum(sum);
  }

  // What leaks in from far away is smooth along an axis, so a polynomial of this many terms takes it up.
  MEMBER int smooth_terms(int axis) const {
    i64 width = sides()[axis].width;
    return width == frame.length(axis) ? 0 : (int)lesser(width / 4, (i64)3);
  }

  // Takes those polynomials out of some rows.
  METHOD void flatten(int first_row, int count) const {
    FOR_AXES(axis) {
      int width = (int)sides()[axis].width, pitch = (int)sides()[axis].pitch, terms = smooth_terms(axis);
      double middle = (width - 1) / 2.0, spread = (width * width - 1) / 12.0;
      double level_weight = 1.0 / width, slope_weight = (terms > 1) * level_weight / spread;
      double bend_weight = terms > 2 ? 180 * level_weight / ((width * width - 1.0) * (width * width - 4)) : 0;
      if (terms) FOR_TEAM_GRID(outer, 2 * count * cells / (width * pitch), inner, pitch) {
        double *own = row(first_row) + outer * width * pitch + inner, level = 0, slope = 0, bend = 0;
        ROLLED for (int at = 0; at < width; ++at) {
          double x = at - middle, value = own[at * pitch];
          level += value, slope += value * x, bend += value * (x * x - spread);
        }
        ROLLED for (int at = 0; at < width; ++at) {
          double x = at - middle;
          own[at * pitch] -= level * level_weight + slope * slope_weight * x + bend * bend_weight * (x * x - spread);
        }
      }
      frame.team.sync();
    }
  }

  // How far a cell lies from a pole: on the axis where that is greatest, and for a wide one in half widths.
  SHORT_METHOD double distance(int cell, const Complex* pole) const {
    double most = 0;
    FOR_AXES(axis) {
      double apart = signed_place((double)(sides()[axis].first + digit(axis, cell)) - pole[axis].re, frame.length(axis));
      most = greater(most, fabs(apart) / greater(pole[axis].im, 1.0));
    }
    return most;
  }

  // Whether a wave lies within it, or at most this many bins and half widths outside.
  METHOD bool is_near(const Wave& wave, double reach) const {
    FOR_AXES(axis) {
      double half = (double)(sides()[axis].width - 1) / 2;
      double apart = signed_place(wave.pole(axis).re - (double)sides()[axis].first - half, frame.length(axis));
      if (fabs(apart) > half + reach * greater(wave.pole(axis).im, 1.0)) return false;
    }
    return true;
  }
};

// The Cholesky factor of the normal equations for some rows of a patch. It also solves for the first few of them.
struct Normal {
  const Patch& patch;
  int first_row, room;

  MEMBER double* lower(int unknown) const { return patch.frame.table<double>(patch.frame.bench.normal_at) + unknown * room; }
  MEMBER double* weights() const { return lower(room); }
  MEMBER double* spare() const { return lower(room + 1); }

  // The diagonal holds reciprocals.
  SHORT_METHOD void substitute(double* vector, int from, int count) const {
    ROLLED for (int own = from; own < count; ++own) {
      double sum = vector[own];
      ROLLED for (int other = from; other < own; ++other) sum -= lower(own)[other] * vector[other];
      vector[own] = sum * lower(own)[own];
    }
  }

  // Extends it from `known` unknowns to `count`. `weights` are then the target's parts along the orthogonalised rows.
  METHOD void project(const double* target, int known, int count) const {
    FOR_TEAM_GRID(added, count - known + 1, other, count) {
      int own = known + (int)added;
      if (other > own) continue;
      const double *a = own < count ? patch.row(first_row + own) : target, *b = patch.row(first_row + (int)other);
      double sum = 0;
      ROLLED for (int at = 0; at < 2 * patch.cells; ++at) sum += a[at] * b[at];
      (own < count ? lower(own) : weights())[other] = sum;
    }
    ALONE(patch.frame.team) {
      ROLLED for (int own = known; own < count; ++own) {
        substitute(lower(own), 0, own);
        double pivot = lower(own)[own];
        FOR_FEW(other, own) pivot -= lower(own)[other] * lower(own)[other];
        lower(own)[own] = 1 / sqrt(greater(pivot, 0.0) + RIDGE);
      }
      substitute(weights(), 0, count);
    }
  }

  // Turns those into the weights of the rows themselves.
  METHOD void solve(int count) const {
    ALONE(patch.frame.team) ROLLED for (int own = count - 1; own >= 0; --own) {
      double weight = weights()[own] *= lower(own)[own];
      FOR_FEW(other, own) weights()[other] -= weight * lower(own)[other];
    }
  }

  // By one thread. That of a mix of two neighbouring weights in noise of variance 1, if only the first `count` vary.
  METHOD double variance(int first, Complex mix, int count) const {
    ROLLED for (int own = first; own < count; ++own) spare()[own] = own == first ? mix.re : own == first + 1 ? mix.im : 0;
    substitute(spare(), first, count);
    double sum = 0;
    ROLLED for (int own = first; own < count; ++own) sum += spare()[own] * spare()[own];
    return sum;
  }
};

}  // namespace tones
