// The host build of the kernels: a plain shared library, loaded with ctypes.
#include "all.h"
#include "host/crew.h"
#include "host/slots.h"

// Lets Python refuse a build whose kernels differ from the source that it reads their parameters from.
extern "C" __attribute__((visibility("default"))) const u32 source_checksum = SOURCE_CHECKSUM;

#define PUBLIC extern "C" __attribute__((visibility("default")))

// 2 if this processor can run the AVX-512 build, 1 if the AVX2 one, and otherwise 0.
PUBLIC int widest_build() {
#ifdef __x86_64__
#define HAS __builtin_cpu_supports
  if (HAS("avx2") && HAS("fma") && HAS("bmi2"))
    return HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl") && HAS("avx512bw") ? 2 : 1;
#endif
  return 0;
}

// Runs recorded launches in turn, up to one without a kernel.
PUBLIC void replay(const void* calls) {
  for (auto call = (const Call*)calls; call->kernel; ++call) run_shared(*call);
}

// Passes for a kernel: runs several on the same share of their rows.
PUBLIC void launch_chain(const char* calls) {
  for (auto call = (const Call*)calls; call->kernel; ++call) call->kernel(call->slots);
}

#define EXPORT(name) \
  PUBLIC void launch_##name(const char* slots) { call_with_slots(name, slots); }

EXPORT(assign)
EXPORT(lay_points)
EXPORT(gather)
EXPORT(measure_peak)
EXPORT(rescale)
EXPORT(apply_window)
EXPORT(count_powers)
EXPORT(pick_levels)
EXPORT(mark_bins)
EXPORT(descend)
EXPORT(peel)
EXPORT(decode_bins)
EXPORT(gather_fold)
EXPORT(measure_fold)
EXPORT(subtract_from_fold)
EXPORT(find_floor)
EXPORT(match_fold)
EXPORT(lay_lattices)
EXPORT(deposit_in_lattices)
EXPORT(place_lattice_terms)
EXPORT(subtract_placed_terms)
EXPORT(peel_lattices)
EXPORT(place_moves)
EXPORT(score_moves)
EXPORT(deposit)
EXPORT(place)
EXPORT(list_terms)
EXPORT(fit_values)
EXPORT(sum_moments)
EXPORT(sum_moments_apart)
EXPORT(evaluate_spots)
EXPORT(sum_misfits)
EXPORT(sum_given_misfits)
EXPORT(sum_cut_misfits)
EXPORT(sort_terms)
EXPORT(copy_terms)
EXPORT(project_array)
EXPORT(weigh_terms)
EXPORT(project_terms)
EXPORT(range_coefficients)
EXPORT(tally_coefficients)
EXPORT(choose_cuts)
EXPORT(weigh_cuts)
EXPORT(keep_coefficients)
EXPORT(pick_largest)
EXPORT(weigh)
EXPORT(weigh_fold)
EXPORT(weigh_scan)
EXPORT(weigh_views)
EXPORT(weigh_comparison)
EXPORT(add_waves)
EXPORT(apply_twiddles)
EXPORT(find_steps)
EXPORT(search_frames)
EXPORT(list_tones)
EXPORT(project_runs)
