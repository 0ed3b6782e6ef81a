// A sum of waves at any points.
#include "sampling/waves.h"

#define STRETCH 1024
#define POINTS_IN_BLOCK 32
#define WAVES_IN_GROUP 256

// Only the frequencies that are not zero are listed, each with its axis: a smooth function's terms have few.
ARGUMENTS(Waves) {
  const Complex* values;
  const i64* wave_starts;
  const i64* wave_axes;
  const double* frequencies;
  i64 count;
};

// Adds  sum of values * exp(2 pi i frequencies . point)  to each of `point_count` sums. Rows are stretches of points,
// and columns are (group of waves, strip of points). `points` is (blocks, axes, POINTS_IN_BLOCK).
ROW_KERNEL(add_waves)(i64 rows, Complex* sums, const double* points, i64 point_count, i64 axes, Waves all) {
  constexpr int packs = STRIP / PACK_WIDTH, strips = STRETCH / STRIP;
  FOR_ROWS(row) {
    FOR_COLUMNS(column, groups_of(all.count, WAVES_IN_GROUP) * strips) {
      i64 first = row * STRETCH + column % strips * STRIP, first_wave = column / strips * WAVES_IN_GROUP;
      if (first >= point_count) continue;
      const double* own = points + first / POINTS_IN_BLOCK * POINTS_IN_BLOCK * axes + first % POINTS_IN_BLOCK;
      Strip total = {}, waves;
      for (i64 wave = first_wave; wave < lesser(first_wave + WAVES_IN_GROUP, all.count); ++wave) {
        Pack turns[packs];
        FOR_EACH_PACK turns[at] = Pack{};
        ROLLED
        for (i64 entry = all.wave_starts[wave]; entry < all.wave_starts[wave + 1]; ++entry) {
          const double* coordinates = own + all.wave_axes[entry] * POINTS_IN_BLOCK;
          FOR_EACH_PACK turns[at] += load<Pack>((const char*)(coordinates + at * PACK_WIDTH)) * all.frequencies[entry];
        }
        UNROLL
        for (int at = 0; at < packs; at += 4) set_phasors<4>(waves, at * PACK_WIDTH, turns + at);
        total.add(waves, all.values[wave]);
      }
      UNROLL
      for (int at = 0; at < STRIP; ++at)
        if (first + at < point_count) add_to_bin(sums + first + at, total[at]);
    }
  }
}
