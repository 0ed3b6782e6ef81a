// Which of a frame's lines are real and steady, and what is listed of it.
#pragma once

#include "tones/clusters.h"
#include "tones/peaks.h"

// Less of a real cosine than this is a curved trend. Any line closer than the second to a pinned one is part of that.
#define FEWEST_CYCLES 0.5
#define AT_A_PIN 0.2
// A line this many times the frame's RMS only cancels another.
#define MOST_OVER_RMS 30
// A misfit that is about as large all over the patch has leaked in, if it has under this share of the line's power.
#define FOREIGN_MISFIT 1e-3
// The mean misfit in so few bins scatters: the noise is between these multiples of it.
#define LEFTOVER_WEIGHT 0.7
#define OVER_LEFTOVER 10
// Skirts raise the nearest bins this far above the floor.
#define SKIRTS 5
// A line with under this half width may pass for steady. A wider one is real only if its decay is.
#define NEARLY_STEADY 0.4
// A line is the cause of the misfit around it if it has this share of the worst.
#define BLAME 0.3
// Where a peak raises the floor by this factor, its own ups and downs pass for lines.
#define RAISED_FLOOR 3
// A peak with under this share of the power of the line in its middle is only that line's skirt. A decaying line that
// leaves one with the second share is wrong, and the peak mostly undoes it.
#define SKIRT_SHARE 0.01
#define OVERFIT_SHARE 0.25
// Unsteady peaks leak into a pinned line as into the bins beside it, so it needs this many times their power.
#define OVER_LEAKAGE 16
// What stands out below this bin may be harmonics that lie too close for the search.
#define LOW_BINS 256
// A hump has this many times the power of every bin at up to half its frequency.
#define OVER_LOWER_BINS 10

namespace tones {

// Beside an unsteady peak, the Hann bins hold its skirt. The fit has allowed for that, so its misfit tells.
DEVICE double noise_around(const Line& line) { return greater(line.noise, lesser(line.nearby, OVER_LEFTOVER * line.leftover)); }

// The floor is that of the frame's middle. Noise at its ends shows only in the plain bins of the fit.
DEVICE bool is_clear(const Frame& frame, int which) {
  const Line& line = frame.line(which);
  double weight = LEFTOVER_WEIGHT * colour_weight(frame, greater(line.nearby, line.leftover / 2), 2), least = frame.state().least;
  double needed = frame.rules.odds * greater(noise_around(line), weight * line.leftover);
  return line.strength > needed && power_of(frame.amplitude(which)) > least * least &&
         (frame.half_width(which) <= NEARLY_STEADY || line.decay_strength > needed);
}

// In a short record or near 0, a peak's own skirts raise the floor until its misfit passes for noise. But that is a hump.
ROUTINE bool is_a_hump(const Frame& frame, int which) {
  Ray ray = frame.ray(0, frame.cell_near(frame.pole(which)));
  if (frame.axes() > 1 || frame.line(which).core < FOREIGN_MISFIT * frame.line(which).strength) return false;
  double around = 0, sides = 0;
  FOR_FEW(at, 7) around += frame.hann(ray.cell(ray.at - 3 + at)) / (7 * HANN_NOISE);
  FOR_FEW(side, 2) sides = greater(sides, level_along(frame, ray, ray.at + (side ? 6 : -16), 11));
  return fabs(signed_place((double)ray.at, ray.length)) > NEARBY_BINS && around > OVER_THE_NOISE * greater(sides, frame.state().quiet);
}

// Lines that were parted leave no wide skirts. Those that only mimic a burst do.
DEVICE bool mimics_a_burst(const Frame& frame, const Line& line) {
  return line.nearby > SKIRTS * line.noise && line.leftover > FOREIGN_MISFIT * greater(line.strength, frame.state().left_out);
}

// With `top`, a misfit under the strongest line that is `left_out` may be just another such line.
ROUTINE bool fits_well(const Frame& frame, int which) {
  const Line& line = frame.line(which);
  bool is_disturbed = line.core < frame.state().left_out;
  FOR_LINES(other) is_disturbed |= frame.line(other).state == UNSTEADY_LINE && frame.distance(frame.pole(which), frame.pole(other)) < (double)frame.rules.patch_width;
  if (line.was_parted) return !mimics_a_burst(frame, line);
  if (line.core < frame.state().least * frame.state().least / 2) return true;
  if (line.core < FOREIGN_MISFIT * line.strength && (is_disturbed || line.core <= 2 * line.flank)) return true;
  return line.core <= OVER_THE_NOISE * line.noise && (is_disturbed || !is_a_hump(frame, which));
}

// By one thread. Those of the first `count` lines that lie near this one are to be fitted. Returns whether there are any.
ROUTINE bool call_neighbours(const Frame& frame, int which, int count) {
  bool has_any = false;
  FOR_FEW(other, count)
    if (frame.is_fitted(other) && 2 * frame.distance(frame.pole(which), frame.pole(other), true) < (double)frame.rules.patch_width)
      has_any = frame.line(other).is_waiting = true;
  return has_any;
}

// By one thread. A line that is dropped for its weakness still bounds any tone at its place, which for a new one is its summit.
// A vague bound counts only if it is what was wanted. Otherwise the Hann bins give a better one.
DEVICE void drop(const Frame& frame, int which, bool is_weak) {
  Line& line = frame.line(which);
  double size = sqrt(power_of(frame.amplitude(which)));
  double spread = size / sqrt(line.strength + TINY);  // of its amplitude, over that of a lone line
  double bound = size + frame.rules.hidden_by_noise * spread * sqrt(line.noise);
  line.level = is_weak && (spread < 2 || bound < frame.rules.wanted * frame.state().unit) ? bound : 0;
  if (power_of(frame.amplitude(which, AS_TAKEN)) == 0) FOR_AXES(axis) frame.pole(which)[axis] = frame.pole(which, AS_TAKEN)[axis];
  frame.retire(which, TRIED_LINE);
}

// By one thread, after a fit. Drops the lines that have run into another, and new ones that are plainly noise.
// Returns whether they leave neighbours to be fitted again.
ROUTINE bool drop_failed_lines(const Frame& frame) {
  bool has_neighbours = false;
  FOR_LINES(which) {
    const Line& line = frame.line(which);
    if (line.state != FREE_LINE || !line.fits) continue;
    double width = frame.half_width(which);
    bool has_failed = !(power_of(frame.amplitude(which)) < MOST_OVER_RMS * MOST_OVER_RMS * frame.state().power * (1 + 4 * width));
    FOR_LINES(other) {
      const Line& rival = frame.line(other);
      if (other == which || rival.state > PINNED_LINE) continue;
      double apart = frame.distance(frame.pole(which), frame.pole(other));
      if (rival.state == PINNED_LINE) has_failed |= apart + width < (frame.all.real && !other ? FEWEST_CYCLES : AT_A_PIN);
      else has_failed |= apart < RESOLUTION * greater(lesser(width, frame.half_width(other)) / 2, 1.0) && rival.strength >= line.strength;
    }
    // Unless the floor was little else than its own skirts, those of a comb, or what gaps spread of other new lines.
    bool is_noise = line.fits == 1 && !frame.all.gap_reach && !is_clear(frame, which) && line.strength < frame.rules.odds * line.nearby;
    if (!has_failed && !(is_noise && 4 * line.leftover > line.noise && line.core < OVER_THE_NOISE * line.noise)) continue;
    frame.line(which).state = TRIED_LINE, frame.line(which).is_waiting = false;
    has_neighbours |= call_neighbours(frame, which, frame.line_count());
    drop(frame, which, !has_failed);
  }
  return has_neighbours;
}

// By one thread, once the lines have settled. The worst of a cluster go first, since their misfit spoils the fit of their
// neighbours. Returns whether any line was dropped or set aside.
ROUTINE bool judge_lines(const Frame& frame) {
  bool has_changed = false;
  frame.state().left_out = frame.rules.top ? strength_at_rank(frame, frame.rules.top) : 0;
  FOR_LINES(which) frame.line(which).is_waiting = frame.line(which).state == FREE_LINE && !fits_well(frame, which);
  FOR_LINES(which) {
    Line& line = frame.line(which);
    if (line.state != FREE_LINE) continue;
    double worst = 0;
    FOR_LINES(other) if (frame.line(other).is_waiting && frame.distance(frame.pole(which), frame.pole(other)) < (double)frame.rules.patch_width)
      worst = greater(worst, frame.line(other).core);
    if (line.is_waiting ? line.core < BLAME * worst && !line.was_parted : worst > 0 || is_clear(frame, which)) continue;
    has_changed = true;
    // What lies near may be its own skirts, if that is far above the floor.
    if (line.is_waiting && line.strength > frame.rules.odds * lesser(line.nearby, OVER_THE_NOISE * line.noise)) frame.retire(which, UNSTEADY_LINE);
    else drop(frame, which, !line.is_waiting);
  }
  FOR_LINES(which) frame.line(which).is_waiting = false;
  return has_changed;
}

// By one thread, once the peaks are measured. Returns whether any line turned out to be part of one.
ROUTINE bool settle_overlaps(const Frame& frame) {
  bool has_changed = false;
  FOR_FEW(takes_lines, 2) FOR_LINES(peak) if (frame.line(peak).state == UNSTEADY_LINE) FOR_LINES(which) {
    Line &line = frame.line(which), &own = frame.line(peak);
    if (line.state != FREE_LINE || own.state != UNSTEADY_LINE) continue;
    double extent = 0, apart = frame.distance(frame.pole(which), frame.pole(peak)), power = own.level * own.level;
    FOR_AXES(axis) extent = greater(extent, frame.pole(peak, PEAK_EXTENT)[axis].im - frame.pole(peak, PEAK_EXTENT)[axis].re);
    bool is_central = apart < greater(TREND_BINS, extent / 20), is_within = distance_to(frame, peak, frame.cell_near(frame.pole(which))) == 0;
    bool is_skirt = line.was_parted ? 2 * apart < (double)frame.rules.patch_width && power < line.strength : is_central && power < SKIRT_SHARE * line.strength;
    if (!takes_lines && is_skirt) own.state = TRIED_LINE;
    bool is_slight = noise_around(line) > RAISED_FLOOR * own.noise && line.strength < frame.rules.odds * frame.rules.odds * noise_around(line);
    bool is_overfitted = frame.half_width(which) > NEARLY_STEADY && power > OVERFIT_SHARE * line.strength;
    if (takes_lines && ((is_central && extent < 2 * (double)frame.rules.patch_width) || (is_within && (is_slight || is_overfitted))))
      frame.retire(which, UNSTEADY_LINE), has_changed = true;
  }
  return has_changed;
}

// The RMS of a line of amplitude 1.
DEVICE double mean_size(const Frame& frame, int which) {
  double mean = 1;
  FOR_AXES(axis) {
    double rate = -2 * TWO_PI * frame.pole(which)[axis].im, length = (double)frame.length(axis);
    if (rate != 0) mean *= expm1(rate) / (expm1(rate / length) * length);
  }
  return sqrt(mean);
}

// What its bin still holds of a pinned line, and all of it. In a real frame that is the line and its image together.
DEVICE Complex rest_of_pin(const Frame& frame, int which) {
  bool has_rest = frame.line(which).state == PINNED_LINE && !frame.all.are_refreshed;
  return has_rest ? frame.value(frame.cell_near(frame.pole(which))) : Complex{0, 0};
}
DEVICE Complex whole_of_pin(const Frame& frame, int which) {
  Complex whole = frame.amplitude(which, AS_TAKEN) * (double)(1 + frame.all.real) + rest_of_pin(frame, which);
  return {whole.re, frame.all.real ? 0 : whole.im};
}

// By one thread. Says whether a pinned line is listed, and makes an offset on a trend unsteady.
ROUTINE void settle_pinned(const Frame& frame, int which, double trend) {
  Line& line = frame.line(which);
  const FrameState& state = frame.state();
  Complex amplitude = frame.amplitude(which) = whole_of_pin(frame, which);
  double power = power_of(amplitude), least = 1.5 * state.least;  // rounding I and Q down gives an offset
  line.level = sqrt(power);
  if (power < lesser(state.left, frame.rules.gate * state.quiet) || power <= least * least) return;
  Ray ray = frame.ray(frame.axes() - 1, frame.cell_near(frame.pole(which)));
  // It is real in a real frame, so all the noise of its bin falls on one number.
  double limit = frame.rules.odds * noise_at(frame, ray.cell(ray.at)).floor * (double)(1 + frame.all.real);
  double leaked = OVER_LEAKAGE * median_of(6, [&](int at) { return frame.plain(ray.cell(ray.at + at - 4 + 3 * (at > 2))); });
  // A drift in the noise may hide a small offset, but not one that outweighs all of it.
  line.is_listed = power > greater(lesser(state.left, limit), leaked);
  if (line.is_listed && trend > greater(greater(limit, leaked), least * least)) line.level = sqrt(power + trend), line.state = UNSTEADY_LINE;
}

// It passed for coloured noise, but may be what the caller is after. What rises towards 0 is no hump.
ROUTINE bool is_a_tall_hump(const Frame& frame, const Summit& tallest, double level) {
  if (tallest.height <= level * level || level == 0) return false;
  double beneath = tallest.height;
  FOR_AXES(axis) {
    Ray ray = frame.ray(axis, (i64)tallest.cell);
    i64 reach = (i64)fabs(signed_place((double)ray.at, ray.length)) / 2;
    double own = 0;
    ROLLED for (i64 at = -reach; at <= reach; ++at) own = greater(own, (double)frame.hann(ray.cell(at)));
    if (reach > 1) beneath = lesser(beneath, own);
  }
  return tallest.height > OVER_LOWER_BINS * beneath;
}

// By one thread. The lines become tones, each with its rank, and the frame gets its threshold and its residual.
ROUTINE void conclude(const Frame& frame, const Summit& tallest) {
  FrameState& state = frame.state();
  const LineRules& rules = frame.rules;
  double images = (double)(1 + frame.all.real), misfit = state.left, threshold = state.least, trend = 0, strongest = 0;
  FOR_LINES(which) if (frame.line(which).state == RAMP_LINE) misfit += trend = power_of(frame.amplitude(which) * images) / 12;
  FOR_LINES(which) {
    Line& line = frame.line(which);
    bool is_pinned = line.state == PINNED_LINE;
    line.is_listed = line.state == FREE_LINE || (line.state == UNSTEADY_LINE && line.level > state.cutoff);
    if (is_pinned) misfit -= power_of(rest_of_pin(frame, which)), settle_pinned(frame, which, which ? 0 : trend);
    else if (line.state == UNSTEADY_LINE) frame.amplitude(which) = frame.amplitude(which, PEAK_EXTENT);
    else if (line.state == FREE_LINE) {
      double size = mean_size(frame, which);
      line.level = size * sqrt(power_of(frame.amplitude(which)));
      if (line.decay_strength <= rules.odds * line.noise) {  // a decay that noise could give is none
        frame.amplitude(which) = frame.amplitude(which) * size;
        FOR_AXES(axis) frame.pole(which)[axis].im = 0;
      }
    }
    line.power = (is_pinned ? 1 : images) * (line.state == FREE_LINE ? line.level * line.level : power_of(frame.amplitude(which)));
    if (line.state == UNSTEADY_LINE && !is_pinned) misfit -= line.power *= 1 + overlap_with_image(frame, which, frame.amplitude(which));
    if (!line.is_listed) threshold = greater(threshold, line.level / (is_pinned ? rules.hann_response : 1));
    else if (!is_pinned) strongest = greater(strongest, line.level);
    FOR_AXES(axis) line.is_listed &= fabs(signed_place(frame.pole(which)[axis].re, frame.length(axis))) <= rules.highest_places[axis];
  }
  state.listed = state.drifting = 0;
  FOR_LINES(which) {
    Line& line = frame.line(which);
    line.rank = 0;
    if (line.is_listed) FOR_LINES(other)
      line.rank += frame.line(other).is_listed && (frame.line(other).level > line.level || (frame.line(other).level == line.level && other < which));
    bool is_cut = rules.top && line.rank >= rules.top;
    if (is_cut) threshold = greater(threshold, line.level + rules.hidden_by_noise * sqrt(line.noise));
    if (is_cut || !line.is_listed) misfit += line.state == RAMP_LINE ? 0 : line.power, line.rank = -1;
    else ++state.listed, state.drifting += line.state == UNSTEADY_LINE;
  }
  // What passes for a trend may be just some of the tones that are left out.
  if (state.left_out > 0 && frame.line(0).rank >= 0) state.drifting -= frame.line(0).state == UNSTEADY_LINE;
  // A steady line that is not listed would show in the Hann bins. Near 0 the floor is only an upper bound.
  double noise = lesser(rules.hann_noise * noise_at(frame, (i64)tallest.cell).floor, tallest.height);
  threshold = greater(threshold, (sqrt(tallest.height) + rules.hidden_by_noise * sqrt(noise)) / rules.hann_response);
  state.threshold = greater(threshold, state.cutoff / rules.hann_response) / state.unit;
  state.residual = state.power > 0 ? lesser(sqrt(greater(misfit, 0.0) / state.power), 1.0) : 0;
  state.is_crowded = state.cutoff > 0 && !(rules.top && state.listed == rules.top);
  state.is_peaked = is_a_tall_hump(frame, tallest, strongest);
  state.is_noisy = strongest == 0 && !state.drifting && state.left > state.least * state.least * (double)frame.all.size;
  state.phase = FINISHED_FRAME;
}

}  // namespace tones
