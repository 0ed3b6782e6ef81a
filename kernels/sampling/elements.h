// Reading one element of a stored array, whatever its type and byte order.
#pragma once

#include "common/arithmetic.h"

// `element` numbers the types as _ELEMENT_TYPES in _sources/arrays.py does.
ARGUMENTS(Elements) {
  const Strided* array;
  i64 element, swapped;
};

template <class T> DEVICE double read_number(const char* address, bool swapped) {
  if (!swapped) return (double)load<T>(address);
  union { T number; char bytes[sizeof(T)]; } flipped;
  for (int byte = 0; byte < (int)sizeof(T); ++byte) flipped.bytes[byte] = address[sizeof(T) - 1 - byte];
  return (double)flipped.number;
}

template <class T, bool is_complex> DEVICE Complex read_element(const char* address, bool swapped) {
  return {read_number<T>(address, swapped), is_complex ? read_number<T>(address + sizeof(T), swapped) : 0.0};
}

// Calls function<T, is_complex>(...) for the type with this number.
#define FOR_ELEMENT_TYPE(element, function, ...)                  \
  switch (element) {                                              \
    case 0: function<double, true>(__VA_ARGS__); break;           \
    case 1: function<float, true>(__VA_ARGS__); break;            \
    case 2: function<double, false>(__VA_ARGS__); break;          \
    case 3: function<float, false>(__VA_ARGS__); break;           \
    case 4: function<signed char, false>(__VA_ARGS__); break;     \
    case 5: function<short, false>(__VA_ARGS__); break;           \
    case 6: function<int, false>(__VA_ARGS__); break;             \
    case 7: function<i64, false>(__VA_ARGS__); break;             \
    case 8: function<unsigned char, false>(__VA_ARGS__); break;   \
    case 9: function<unsigned short, false>(__VA_ARGS__); break;  \
    case 10: function<u32, false>(__VA_ARGS__); break;            \
    case 11: function<u64, false>(__VA_ARGS__); break;            \
  }
