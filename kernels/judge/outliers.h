// Single samples, and slabs of a scan, that depart from the terms by more than the views explain.
#pragma once

#include "judge/rest.h"

// The relative error of a windowed line's model: the window's cut-off tails, over its value at the line's ends.
#define MODEL_PRECISION 3e-10
// The largest of n Gaussian powers passes 2 (log n + log odds) times their mean with those odds against it,
// if they are real; and the mean is an estimate.
#define OUTLIER_SLACK 3
// Misfits that are spread evenly up to the worst add up to this many of it for each of its peers.
#define SUM_OVER_PEERS 2.5
// The mean of n misfit powers may pass the views' by this many standard errors, and this many over n for its skew.
#define EXCESS_ERRORS 6
#define EXCESS_SKEW 24
// What is left of the terms in the residual's tallest bins adds up unevenly: allow this many times their size.
#define COHERENT_SLACK 3

// The largest coefficient that some misfits can have, and their RMS.
struct Defect {
  double coefficient = 0, rms = 0;

  MEMBER void cover(double size, double own_rms) { coefficient = greater(coefficient, size), rms = greater(rms, own_rms); }
};

DEVICE bool has_outlier(const Misfit& misfit, double typical, double log_odds) {
  return misfit.worst > typical && misfit.worst > sqrt(OUTLIER_SLACK * (log((double)misfit.samples) + log_odds)) * typical;
}

// The number of outliers that the samples missed is Poisson.
DEVICE void cover_outliers(Defect& defect, const Misfit& misfit, double typical, double log_odds) {
  if (!has_outlier(misfit, typical, log_odds)) return;
  double others = SUM_OVER_PEERS * (misfit.peers - 1), most = 1 + others + sqrt(2 * others * log_odds) + log_odds;
  defect.cover(misfit.worst * lesser(1.0, most / (double)misfit.samples), misfit.rms);
}

// Single samples far past the typical misfit.
DEVICE Defect outliers_among_samples(const Evidence& seen, double typical, double log_odds) {
  Defect defect;
  cover_outliers(defect, seen.others, norm_of(typical, MODEL_PRECISION * seen.sizes.norm), log_odds);
  cover_outliers(defect, seen.spots, typical, log_odds);
  return defect;
}

// Even without their worst, the misfits have more power than the views show.
DEVICE bool has_excess(const Misfit& misfit, const Unfitted& check, double ordinary) {
  if (!(misfit.rms > ordinary)) return false;
  double count = (double)misfit.samples, ratio = misfit.worst / misfit.rms;
  double bulk = misfit.rms * sqrt(greater(1 - ratio * ratio / count, 0.0));
  double chance = 1 + EXCESS_ERRORS * sqrt(1 / count + 1 / (check.bins * check.views)) + EXCESS_SKEW / count;
  return bulk > norm_of(sqrt(chance) * ordinary, COHERENT_SLACK * check.tallest);
}

// What the views did not show.
DEVICE Defect contradiction(const Evidence& seen, const Rules& rules) {
  double ordinary = norm_of(seen.check.noise, ROUNDING_SLACK * rules.fine * greater(seen.signal, seen.peak));
  Defect defect = outliers_among_samples(seen, ordinary, rules.log_odds);
  // Spots and slabs are spread evenly, so they measure the residual's RMS, which no coefficient passes.
  if (has_excess(seen.spots, seen.check, ordinary)) defect.cover(seen.spots.rms, seen.spots.rms);
  if (has_excess(seen.scan, seen.check, ordinary) || has_outlier(seen.scan, ordinary, rules.log_odds))
    defect.cover(seen.scan.rms, seen.scan.rms);
  return defect;
}
