// The terms found so far for each signal: a bounded list with a hash set that keeps it unique.
#pragma once

#include "common/arithmetic.h"

// A run of indices on one axis.
struct Extent {
  i64 low, size;

  MEMBER bool holds(i64 index) const { return (u64)(index - low) < (u64)size; }
};

// `tally` counts every term offered, so it can pass `capacity`; the excess is dropped.
ARGUMENTS(Terms) {
  i64* indices;
  Complex* values;
  i64* tally;
  u64* keys;
  i64 capacity, key_slots, axes;

  // A kernel is given the whole batch. The other methods are for one signal's list.
  MEMBER Terms of(i64 signal) const {
    return {indices + signal * capacity * axes, values + signal * capacity, tally + signal,
            keys + signal * key_slots, capacity, key_slots, axes};
  }
  MEMBER i64 count() const { return lesser(*tally, capacity); }
  MEMBER const i64* index(i64 term) const { return indices + term * axes; }
  MEMBER void store(i64 term, const i64* index, Complex value) const {
    FOR_FEW(axis, axes) indices[term * axes + axis] = index[axis];
    values[term] = value;
  }
};

DEVICE u64 key_of(const i64* index, i64 axes) {
  u64 key = 0x9e3779b97f4a7c15ull;
  FOR_FEW(axis, axes) {
    key = (key + (u64)index[axis]) * 0xbf58476d1ce4e5b9ull;
    key = (key ^ (key >> 31)) * 0x94d049bb133111ebull;
    key ^= key >> 29;
  }
  return key | 1ull << 63;
}

// Where an index lies in the hash set, and whether it was put there just now. A full set gives slot -1.
struct Claim { i64 slot; bool is_new; };

DEVICE Claim claim(const Terms& terms, const i64* index) {
  u64 key = key_of(index, terms.axes);
  for (i64 probe = 0; probe < terms.key_slots; ++probe) {
    i64 slot = (i64)((key + (u64)probe) & (u64)(terms.key_slots - 1));
    u64 seen = atomic_swap_if(terms.keys + slot, 0, key);
    if (seen == key || !seen) return {slot, !seen};
  }
  return {-1, false};
}

// Adds a term unless its index is listed already. Returns false once the list is full.
DEVICE bool append(const Terms& terms, const i64* index, Complex value) {
  if (atomic_read(terms.tally) >= terms.capacity) return false;
  Claim key = claim(terms, index);
  if (!key.is_new) return key.slot >= 0;
  i64 term = atomic_add(terms.tally, (i64)1);
  if (term >= terms.capacity) return false;
  terms.store(term, index, value);
  return true;
}
