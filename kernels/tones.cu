// find_tones: taking the known tones off new samples.
#include "packs.h"
#include "waves.h"

#define STRETCH 1024

// Takes a sum of tones, with frequencies in turns a step, off each of `sample_count` samples. Rows are stretches of
// samples, and columns are (group of tones, pack of samples). `points` is (axes, point_count), padded to a multiple of 8.
ROW_KERNEL(subtract_tones)(i64 rows, Complex* samples, i64 sample_count, const double* points, i64 point_count,
                           const double* frequencies, const Complex* values, i64 count, i64 axes) {
  const i64 packs = STRETCH / PACK_WIDTH;
  FOR_ROWS(row) {
    FOR_COLUMNS(column, groups_of(count) * packs) {
      i64 first = row * STRETCH + column % packs * PACK_WIDTH, first_tone = column / packs * TERMS_IN_GROUP;
      if (first >= sample_count) continue;
      Wide model = {};
      for (i64 tone = first_tone; tone < lesser(first_tone + TERMS_IN_GROUP, count); ++tone) {
        Pack turns = {};
        for (i64 axis = 0; axis < axes; ++axis)
          turns += load<Pack>((const char*)(points + axis * point_count + first)) * frequencies[tone * axes + axis];
        model = model - phasor(turns) * splat(values[tone]);
      }
      FOR_LANES(lane) if (first + lane < sample_count) add_to_bin(samples + first + lane, get_lane(model, lane));
    }
  }
}
