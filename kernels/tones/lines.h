// Host build: how many lines each cluster of a record has, and what their fit says about them.
#pragma once

#include <optional>

#include "tones/cluster.h"

// Cluster c has the lines from line_starts[c] up to the next, `widths[c]` bins from `firsts[c]` on, and the places of
// `unsteady_count` unsteady peaks. Noise alone gives no line `odds` times its `noises[c]`.
ARGUMENTS(Clusters) {
  const Complex* poles;
  const Complex* amplitudes;
  const i64* line_starts;
  const i64* firsts;
  const i64* widths;
  const double* noises;
  const double* unsteady;
  i64 unsteady_count, most_hidden;
  double odds, quiet_noise;
};

// As `FittedLines` in _tones/whole/verdicts.py.
struct FittedLine {
  Complex pole, amplitude;
  double strength, decay_strength, core, flank, surroundings, leftover;
};

namespace tones {

constexpr double HANN_NOISE = 1.5, RESOLUTION = 0.6;  // as in _core/lines.py
// In bins: a line's own, and those on each flank.
constexpr double CORE = 1.5, NEAR_FLANK = 2.5, FAR_FLANK = 6;
// The most bins in which hidden lines are sought, and the bins that each line needs.
constexpr i64 WIDEST_SPLIT = 192, BINS_PER_LINE = 4;
// Their fit starts from lines at least this many bins apart, and may cross a plateau of this many steps.
constexpr double ROOM = 1.2;
constexpr int PATIENCE = 2;
// More lines explain a cluster if they leave this many times the noise; or this share of what one fewer left.
constexpr double AT_THE_NOISE = 2.5, COLLAPSE = 3e-3;
// Noise above that of the quiet bins may be the skirts of a burst. In it, they must also leave under this share of
// the first misfit.
constexpr double DOUBTFUL_SHARE = 0.03;

static FittedLine describe(const Cluster& cluster, i64 line) {
  auto below = [&](bool hann) { return cluster.misfit_between(line, -FAR_FLANK, -NEAR_FLANK, hann); };
  auto above = [&](bool hann) { return cluster.misfit_between(line, NEAR_FLANK, FAR_FLANK, hann); };
  return {cluster.poles[line],
          cluster.amplitudes[line],
          cluster.strength(line, true),  // a line may be beyond doubt, and its size at the first sample still unsure
          cluster.decay_strength(line),
          cluster.misfit_between(line, -CORE, CORE, true),
          greater(below(false), above(false)),
          lesser(below(true), above(true)),
          cluster.energy() / (double)cluster.band.width};
}

// A line that stood for two lies between them, so it makes room.
static void add_pole(Complexes& poles, double place) {
  double shifted = place;
  for (Complex& pole : poles) {
    double shift = copysign(greater(ROOM - fabs(pole.re - place), 0.0) / 2, pole.re - place);
    pole.re += shift;
    shifted -= shift;
  }
  poles.push_back({shifted, 0});
}

// With their decays free, since a few lines that decay can mimic far more.
static bool all_stand_apart(const Cluster& cluster, double least_strength) {
  for (i64 line = 0; line < cluster.size(); ++line) {
    if (!(cluster.strength(line, false) > least_strength)) return false;
    for (i64 other = 0; other < line; ++other)
      if (fabs(cluster.poles[line].re - cluster.poles[other].re) < RESOLUTION) return false;
  }
  return true;
}

// Enough steady lines mimic any peak. So more must explain it, and better than one line that changes.
static std::optional<Cluster> with_hidden_lines(const Cluster& cluster, double noise, const Clusters& all) {
  i64 width = cluster.band.width;
  i64 most = width > WIDEST_SPLIT ? 0 : lesser(all.most_hidden, width / BINS_PER_LINE - cluster.size());
  if (most <= 0 || cluster.energy() <= ((double)width + all.odds) * noise) return {};
  double core = 0, worst = 0;
  for (i64 line = 0; line < cluster.size(); ++line) {
    double own = cluster.misfit_between(line, -CORE, CORE, true);
    if (own > core) core = own, worst = cluster.poles[line].re;
  }
  if (core <= HANN_NOISE * noise) return {};

  double of_noise = AT_THE_NOISE * (double)width;
  double tolerated = lesser(of_noise * noise, greater(of_noise * all.quiet_noise, DOUBTFUL_SHARE * cluster.energy()));
  Cluster trial = cluster;
  for (int hidden = 1; hidden <= most; ++hidden) {
    double before = trial.energy();
    add_pole(trial.poles, trial.tallest_misfit(RESOLUTION));
    trial.fit(PATIENCE);
    double after = trial.energy();
    bool has_collapsed = after < COLLAPSE * before;
    if (!has_collapsed && after >= tolerated) continue;
    // In a short record, the floor may have been little else than this misfit.
    double least = all.odds * (has_collapsed ? lesser(noise, COLLAPSE * before) : noise);
    bool has_gained = before - after > least && after < cluster.energy_with_envelope(worst, hidden + 2);
    if (has_gained && all_stand_apart(trial, least)) return trial;
  }
  return {};
}

}  // namespace tones

// Rows are clusters. Each has `line_room` places in `fitted`, and fills the first `counts[row]`.
HOST_KERNEL(fit_clusters)(i64 rows, Remainder left, Clusters all, FittedLine* fitted, i64 line_room, i64* counts) {
  using namespace tones;
  FOR_ROWS(row) {
    Band band = {all.firsts[row], all.widths[row], left.length, left.gap_taps, left.gap_reach};
    Span background = background_of(band, left.real, all.unsteady + row * all.unsteady_count, all.unsteady_count);
    auto own = [&](const Complex* list) { return Complexes(list + all.line_starts[row], list + all.line_starts[row + 1]); };
    Cluster cluster(left, band, background, own(all.poles), own(all.amplitudes));
    cluster.fit(0);
    std::optional<Cluster> split = with_hidden_lines(cluster, all.noises[row], all);
    const Cluster& best = split ? *split : cluster;
    counts[row] = best.size();
    for (i64 line = 0; line < best.size(); ++line) fitted[row * line_room + line] = describe(best, line);
  }
}
