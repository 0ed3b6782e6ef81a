// Finding the terms in a fold's loud bins. Each of a bin's aliases has a known phase at every shift, so a matched
// filter picks the likeliest; it is fitted and taken out, and the filter runs again while the bin stays loud.
//
// Powers are in the unit of the signal's peak. On a GPU a warp takes a bin, with a thread for each shift.
#include "common/team.h"
#include "common/terms.h"
#include "sampling/fold.h"

#define FLOOR_PROBES 2048
#define PROBE_STEP 2654435761ll  // a prime, so that no comb lines up with the probes
// The energy of noise alone passes this many times its mean in one bin of 170, and the others have this share of the mean.
#define FLOOR_REACH 1.5
#define FLOOR_BIAS 0.9966
#define MOST_IN_A_BIN 8
#define MOST_PICKS 12
#define MOST_SETTLING_SWEEPS 64
#define NEAR_ALIASES 64

// Rows are signals. The noise is the mean of the energies that are not far above it, which holds even if most are.
TEAM_KERNEL(find_floor)(i64 rows, Meetings meetings, Floor* floors, const double* energies, const FoldMoments* moments,
                        const double* peaks, i64 bin_count, Levels levels) {
  Team team = {meetings};
  FOR_ROWS(signal) {
    const double* own = energies + signal * bin_count;
    i64 step = PROBE_STEP % bin_count;
    double noise = moments[signal].all.largest, before;
    do {
      double sum = 0, count = 0;
      FOR_COLUMNS(probe, lesser(bin_count, (i64)FLOOR_PROBES)) {
        double energy = own[bin_count <= FLOOR_PROBES ? probe : (u64)(probe * step) % (u64)bin_count];
        bool is_quiet = energy <= FLOOR_REACH * noise;
        sum += is_quiet ? energy : 0, count += is_quiet;
      }
      before = noise, sum = team.sum(sum);
      noise = sum / greater(team.sum(count), 1.0) / FLOOR_BIAS;
    } while (noise < 0.99 * before);

    double least = levels.rounding * moments[signal].all.sum, loud_bins = 0;
    double spur = lesser(levels.spur / greater(peaks[signal], TINY), 1.0);
    if (noise * bin_count < levels.dither * spur * spur) least = greater(least, spur * spur);
    FOR_COLUMNS(bin, bin_count) loud_bins += own[bin] > levels.loud * noise + least;
    loud_bins = team.sum(loud_bins);
    FOR_COLUMNS(first, 1) floors[signal] = {noise, least, loud_bins};
  }
}

// An alias of a bin is the bin's own index, from `lifts`, plus one of NEAR_ALIASES indices, plus one of `far_count`.
// The conjugate waves of those at the shifts have their real parts first: `near_waves` is (FOLD_SHIFTS, 2,
// NEAR_ALIASES), and `far_waves` is (far_count, 2, FOLD_SHIFTS).
ARGUMENTS(Aliases) {
  const i64* lifts;
  const i64* near_indices;
  const i64* far_indices;
  const float* near_waves;
  const float* far_waves;
  const i64* shifts;
  i64 far_count;

  MEMBER i64 index(const Folding& fold, i64 bin, u32 alias, i64 axis) const {
    i64 near = near_indices[alias % NEAR_ALIASES * fold.dimensions + axis];
    i64 far = far_indices[alias / NEAR_ALIASES * fold.dimensions + axis];
    return (fold.combine(lifts, bin, axis) + near + far) % fold.sizes[axis];
  }
};

#define FOR_OWN_SHIFTS(at) for (int at = 0; at < SHIFTS_AT_HAND; ++at)

// This thread's part of a number for each shift.
struct AtShifts {
  double re[SHIFTS_AT_HAND], im[SHIFTS_AT_HAND];

  MEMBER Complex operator[](int at) const { return {re[at], im[at]}; }
  MEMBER void set(int at, Complex z) { re[at] = z.re, im[at] = z.im; }
  MEMBER void add(const AtShifts& wave, Complex factor) { FOR_OWN_SHIFTS(at) set(at, (*this)[at] + wave[at] * factor); }
  MEMBER Complex share_of(const AtShifts& wave) const {
    double sum_re = 0, sum_im = 0;
    FOR_OWN_SHIFTS(at) {
      Complex product = (*this)[at] * conjugate(wave[at]);
      sum_re += product.re, sum_im += product.im;
    }
    return Complex{warp_sum(sum_re), warp_sum(sum_im)} * (1.0 / FOLD_SHIFTS);
  }
  MEMBER double energy() const { return share_of(*this).re; }
};

DEVICE AtShifts wave_of(const Aliases& aliases, const Folding& fold, i64 bin, u32 alias, int lane) {
  double turns[SHIFTS_AT_HAND] = {};
  FOR_FEW(axis, fold.dimensions) {
    u64 index = aliases.index(fold, bin, alias, axis), size = fold.sizes[axis];
    const i64* shifts = aliases.shifts + axis * FOLD_SHIFTS + lane;
    FOR_FEW(at, SHIFTS_AT_HAND) turns[at] += (double)(i64)(index * shifts[at] % size) / (double)(i64)size;
  }
  AtShifts wave;
  FOR_OWN_SHIFTS(at) wave.set(at, phasor(turns[at]));
  return wave;
}

#define PACKS_IN_TILE 4
#define TILE (PACKS_IN_TILE * FLOAT_WIDTH)
#define FOR_TILE(pack) UNROLL for (int pack = 0; pack < PACKS_IN_TILE; ++pack)

// The alias whose wave has the largest share of `rest` at the first `shifts`. `first_wave` is that of alias 0.
// A choice needs only floats.
DEVICE u32 best_alias(const AtShifts& rest, double energy, const AtShifts& first_wave, const Aliases& aliases, int shifts,
                      int lane) {
  float centred[2][FOLD_SHIFTS], moved[2][FOLD_SHIFTS];
  FOR_OWN_SHIFTS(at) {
    Complex own = rest[at] * conjugate(first_wave[at]) * (1 / sqrt(energy));
    FOR_FEW(gap, WARP) {
      centred[0][at + (lane ^ gap)] = (float)warp_swap(own.re, gap);
      centred[1][at + (lane ^ gap)] = (float)warp_swap(own.im, gap);
    }
  }
  float tallest = 0;
  u32 best = 0;
  for (i64 far = lane; far < aliases.far_count; far += WARP) {
    const float *far_re = aliases.far_waves + 2 * far * FOLD_SHIFTS, *far_im = far_re + FOLD_SHIFTS;
    ROLLED VECTORIZE for (int shift = 0; shift < shifts; ++shift) {
      moved[0][shift] = centred[0][shift] * far_re[shift] - centred[1][shift] * far_im[shift];
      moved[1][shift] = centred[0][shift] * far_im[shift] + centred[1][shift] * far_re[shift];
    }
    ROLLED for (int first = 0; first < NEAR_ALIASES; first += TILE) {
      Floats re[PACKS_IN_TILE] = {}, im[PACKS_IN_TILE] = {}, top = {};
      FOR_FEW(shift, shifts) {
        const float* waves = aliases.near_waves + 2 * shift * NEAR_ALIASES + first;
        FOR_TILE(pack) {
          Floats near_re = load<Floats>((const char*)(waves + pack * FLOAT_WIDTH));
          Floats near_im = load<Floats>((const char*)(waves + pack * FLOAT_WIDTH + NEAR_ALIASES));
          re[pack] = re[pack] + near_re * moved[0][shift] - near_im * moved[1][shift];
          im[pack] = im[pack] + near_re * moved[1][shift] + near_im * moved[0][shift];
        }
      }
      float powers[TILE];
      FOR_TILE(pack) {
        Floats power = re[pack] * re[pack] + im[pack] * im[pack];
        store((char*)(powers + pack * FLOAT_WIDTH), power);
        top = top < power ? power : top;
      }
      if (!any_above(top, tallest)) continue;
      for (int at = 0; at < TILE; ++at)
        if (powers[at] > tallest) tallest = powers[at], best = (u32)(far * NEAR_ALIASES + first + at);
    }
  }
  return (u32)warp_max((u64)float_bits(tallest) << 32 | best);
}

// The terms of one bin, and what they leave of it.
struct BinFit {
  AtShifts rest, waves[MOST_IN_A_BIN];
  Complex values[MOST_IN_A_BIN];
  u32 picked[MOST_IN_A_BIN];
  int count = 0;

  MEMBER double improve(int term) {
    Complex step = rest.share_of(waves[term]);
    values[term] = values[term] + step;
    rest.add(waves[term], step * -1.0);
    return power_of(step);
  }

  // Least squares, a term at a time: the waves are nearly orthogonal.
  MEMBER void settle() {
    FOR_FEW(sweep, count > 1 ? MOST_SETTLING_SWEEPS : count) {
      double moved = 0;
      FOR_FEW(term, count) moved += improve(term);
      if (moved <= 1e-18 * rest.energy()) return;
    }
  }

  // The sum of two terms can look like a third, which shrinks to nothing once they are found.
  MEMBER void drop_those_under(double least) {
    ROLLED for (int term = count - 1; term >= 0; --term) {
      if (power_of(values[term]) >= least) continue;
      rest.add(waves[term], values[term]);
      --count;
      waves[term] = waves[count], values[term] = values[count], picked[term] = picked[count];
      settle();
    }
  }
};

DEVICE void fit_bin(BinFit& fit, const Aliases& aliases, const Folding& fold, i64 bin, int lane, double noise,
                    double loud, double least) {
  AtShifts first_wave = wave_of(aliases, fold, bin, 0, lane);
  FOR_FEW(pick, MOST_PICKS) {
    double energy = fit.rest.energy();
    if (!(energy > loud) || fit.count == MOST_IN_A_BIN) return;
    // A few shifts tell a term that is alone and well above the noise. No wrong alias has half of its power.
    int shifts = energy > 6 * noise ? FOLD_SHIFTS / 4 : energy > 3 * noise ? FOLD_SHIFTS / 2 : FOLD_SHIFTS;
    u32 alias;
    double power;
    ROLLED for (;; shifts = FOLD_SHIFTS) {
      alias = best_alias(fit.rest, energy, first_wave, aliases, shifts, lane);
      fit.waves[fit.count] = wave_of(aliases, fold, bin, alias, lane);
      power = power_of(fit.rest.share_of(fit.waves[fit.count]));
      if (shifts == FOLD_SHIFTS || 2 * power > energy) break;
    }
    if (power < least) return;
    fit.values[fit.count] = {0, 0}, fit.picked[fit.count++] = alias;
    fit.settle();
    fit.drop_those_under(least);
  }
}

// Rows are signals. The terms get the indices of a transform with this `sign`, from `lows` on. A signal with more than
// `most_loud` loud bins is not searched. `unmatched` and the terms' tallies must start at zero.
KERNEL(match_fold)(i64 rows, Terms batch, Unmatched* unmatched, const double* energies, const Floor* floors,
                   const double* peaks, Folded in, Folding fold, Aliases aliases, Levels levels, const i64* lows, i64 sign) {
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    Floor floor = floors[signal];
    double loud = levels.loud * floor.noise + floor.least, crowded = levels.crowded * floor.noise + floor.least;
    double least = greater(levels.significant * floor.noise, floor.least), scale = 1 / greater(peaks[signal], TINY);
    double sum = 0, largest = 0, crowded_bins = 0;
    i64 first_row = signal * fold.bin_count;
    FOR_COLUMNS(column, fold.bin_count * WARP) {
      // A real array's terms are found in one of two mirror images. The halves take turns, to share the work evenly.
      i64 bin = column / WARP, mirror = in.real ? fold.mirror_of(bin) : bin;
      if (mirror != bin && (bin < mirror) != (lesser(bin, mirror) / 4 % 2 == 0)) continue;
      int lane = column % WARP, images = 1 + (mirror != bin);
      double left = energies[first_row + bin];
      if (left > loud && floor.loud_bins <= levels.most_loud) {
        BinFit fit;
        FOR_FEW(at, SHIFTS_AT_HAND) fit.rest.set(at, in.value(in.row_of(signal, bin), in.row_of(signal, mirror), lane + at) * scale);
        fit_bin(fit, aliases, fold, bin, lane, floor.noise, loud, least);
        double energy = fit.rest.energy();
        if (energy <= crowded) left = energy;
        FOR_FEW(listed, energy <= crowded && !lane ? fit.count * images : 0) {
          i64 term = listed / images, side = listed % images ? -1 : 1, place = atomic_add(terms.tally, (i64)1);
          if (place >= terms.capacity) break;
          terms.values[place] = {fit.values[term].re, side * fit.values[term].im};
          FOR_FEW(axis, terms.axes) {
            i64 size = fold.sizes[axis], index = side * sign * aliases.index(fold, bin, fit.picked[term], axis);
            terms.indices[place * terms.axes + axis] = (index - lows[axis] + size) % size + lows[axis];
          }
        }
      }
      if (!lane) sum += images * left, largest = greater(largest, left), crowded_bins += images * (left > crowded);
    }
    add_to_total(&unmatched[signal].sum, sum);
    raise_to(&unmatched[signal].largest, double_bits(largest));
    add_to_total(&unmatched[signal].crowded_bins, crowded_bins);
  }
}
