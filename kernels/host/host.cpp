// The host build of the kernels: a plain shared library, loaded with ctypes.
#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "all.h"
#include "host/crew.h"
#include "host/slots.h"

#ifdef _WIN32
#define PUBLIC extern "C" __declspec(dllexport)
#else
#define PUBLIC extern "C" __attribute__((visibility("default")))
#endif

// Lets Python refuse a build whose kernels differ from the source that it reads their parameters from.
PUBLIC const u32 source_checksum = SOURCE_CHECKSUM;

// 2 if this processor can run the AVX-512 build, 1 if the AVX2 one, and otherwise 0.
// It asks the processor itself, since Zig's __builtin_cpu_supports finds no feature in a shared library.
PUBLIC int widest_build() {
#ifdef __x86_64__
  auto has = [](u32 bits, u32 wanted) { return (bits & wanted) == wanted; };
  u32 a, b, c, d, saved_by_the_system;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
  asm volatile("xgetbv" : "=a"(saved_by_the_system), "=d"(d) : "c"(0));
  const u32 avx_registers = 0x06, avx512_registers = 0xe0;
  if (!has(saved_by_the_system, avx_registers)) return 0;
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2 | bit_BMI2)) return 0;
  bool has_avx512 = has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW);
  return has_avx512 && has(saved_by_the_system, avx512_registers) ? 2 : 1;
#else
  return 0;
#endif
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
