// The sizes of a signal's terms.
#pragma once

#include "common/team.h"
#include "common/terms.h"

// In powers; see Sizes in evidence.h.
RECORD(Summary) { double count, power, inverse_smallest, violation, stray, slope, steepest; };

// With `nonnegative`, a term's size is its positive real part.
DEVICE Summary summary_of(const Terms& terms, const Extent* extents, bool nonnegative, Team& team) {
  double power = 0, smallest = LARGEST, violation = 0, stray = 0, slope = 0, steepest = 0;
  FOR_COLUMNS(term, terms.count()) {
    Complex value = terms.values[term], allowed = {greater(value.re, 0.0), 0};
    power += power_of(value);
    smallest = lesser(smallest, nonnegative ? power_of(allowed) : power_of(value));
    violation = greater(violation, power_of(value - allowed));
    double index_sum = 0;
    FOR_FEW(axis, terms.axes) {
      if (!extents[axis].holds(terms.index(term)[axis])) stray = greater(stray, power_of(value));
      index_sum += fabs((double)terms.index(term)[axis]);
    }
    slope += power_of(value * index_sum);
    steepest = greater(steepest, power_of(value * index_sum));
  }
  double inverse_smallest = smallest < LARGEST ? 1 / greater(smallest, TINY) : 0;
  return {(double)terms.count(), team.sum(power), team.max(inverse_smallest), team.max(violation), team.max(stray),
          team.sum(slope), team.max(steepest)};
}
