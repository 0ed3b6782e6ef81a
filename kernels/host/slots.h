// Calls a kernel with arguments packed in 8-byte slots, so Python needs one calling convention.
#pragma once

#include <cstring>
#include <tuple>

// A struct takes one slot for each field.
template <class T> T take_slots(const char*& slots) {
  static_assert(sizeof(T) % 8 == 0, "kernels take pointers, i64, double and structs of those");
  T value;
  std::memcpy(&value, slots, sizeof value);
  slots += sizeof value;
  return value;
}

template <class... Parameters> void call_with_slots(void (*kernel)(Parameters...), const char* slots) {
  std::tuple<Parameters...> arguments{take_slots<Parameters>(slots)...};  // braces fix the order
  std::apply(kernel, arguments);
}
