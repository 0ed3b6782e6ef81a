// Host build: the factors between the two rounds of a long FFT; see _backends/host_ffts.py.
#pragma once

#include "common/arithmetic.h"

template <class T> DEVICE void turn_row(T* __restrict__ row, const T* fine, const T* coarse, i64 count) {
  for (i64 at = 0; at < count; ++at) row[at] = row[at] * (fine[at] * coarse[at]);
}

// A row of the table has `count` numbers. Its factors are those of its place in a block, times those of the block.
HOST_KERNEL(apply_twiddles)(i64 rows, Strided* table, const Strided* fine, const Strided* coarse, i64 block, i64 count,
                            i64 single) {
  FOR_ROWS(row) {
    i64 own = row * count, place = row % block * count, first = row / block * count;
    if (single) turn_row((Complex32*)table + own, (const Complex32*)fine + place, (const Complex32*)coarse + first, count);
    else turn_row((Complex*)table + own, (const Complex*)fine + place, (const Complex*)coarse + first, count);
  }
}
