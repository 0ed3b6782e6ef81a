// find_tones: taking the known tones off new samples.
#include "packs.h"

// One row. Takes a sum of tones, with frequencies in turns a step, off each of `sample_count` samples.
// `points` is (axes, point_count), padded to a multiple of 8 points.
KERNEL(subtract_tones)(i64 rows, Complex* samples, i64 sample_count, const double* points, i64 point_count,
                       const double* frequencies, const Complex* values, i64 count, i64 axes) {
  FOR_ROWS(row) {
    FOR_PACKS(first, sample_count) {
      Wide model = {};
      for (i64 tone = 0; tone < count; ++tone) {
        Pack turns = {};
        for (i64 axis = 0; axis < axes; ++axis)
          turns += load<Pack>((const char*)(points + axis * point_count + first)) * frequencies[tone * axes + axis];
        model = model + phasor(turns) * splat(values[tone]);
      }
      FOR_LANES(lane) if (first + lane < sample_count) samples[first + lane] = samples[first + lane] - get_lane(model, lane);
    }
  }
}
