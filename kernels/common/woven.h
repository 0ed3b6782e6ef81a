// Arrays that are too large for a GPU thread's stack.
//
// The driver reserves the largest stack of any kernel for every thread that the device can hold. So there they lie in
// a buffer, woven together so that neighbouring threads touch neighbouring elements. On the host they are plain.
#pragma once

#include "common/packs.h"

// `room` has a row for each entry, and a column for each thread of the launch.
ARGUMENTS(Loom) { Complex* room; };

#ifdef __CUDACC__

struct Woven {
  Wide* first;

  MEMBER static i64 threads() { return (i64)gridDim.y * gridDim.x * blockDim.x; }
  MEMBER Wide& operator[](int at) const { return first[at * threads()]; }
  MEMBER Woven operator+(int count) const { return {first + count * threads()}; }
};

template <int entries> struct Room {
  Woven start;

  MEMBER Room(const Loom& loom) : start{loom.room + ((i64)blockIdx.y * gridDim.x + blockIdx.x) * blockDim.x + threadIdx.x} {}
};

#else

typedef Wide* Woven;

template <int entries> struct Room {
  Wide start[entries];

  MEMBER Room(const Loom&) {}
};

#endif
