// The host build of the kernels: a plain shared library, loaded with ctypes.
#include "all.h"
#include "slots.h"

// Lets Python refuse a build whose kernels differ from the source that it reads their parameters from.
extern "C" __attribute__((visibility("default"))) const u32 source_checksum = SOURCE_CHECKSUM;

#define EXPORT(name)                                                                       \
  extern "C" __attribute__((visibility("default"))) void launch_##name(const char* slots, \
                                                                       int parts, int by_rows) { \
    run_shared([slots] { call_with_slots(name, slots); }, parts, by_rows);                 \
  }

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
EXPORT(lay_lattices)
EXPORT(deposit_in_lattices)
EXPORT(peel_lattices)
EXPORT(deposit)
EXPORT(place)
EXPORT(list_terms)
EXPORT(fit_values)
EXPORT(sum_moments)
EXPORT(sum_moments_apart)
EXPORT(summarize)
EXPORT(evaluate_spots)
EXPORT(sum_misfits)
EXPORT(sum_given_misfits)
EXPORT(project_array)
EXPORT(weigh_terms)
EXPORT(project_terms)
EXPORT(tally_coefficients)
EXPORT(keep_coefficients)
EXPORT(subtract_tones)
