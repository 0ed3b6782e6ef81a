// Calls a kernel with arguments packed in 8-byte slots, so Python needs one calling convention.
#pragma once

#include <cstring>
#include <utility>

template <class T> T read_slot(const char* slot) {
  static_assert(sizeof(T) == 8, "kernels take pointers, i64 and double only");
  T value;
  std::memcpy(&value, slot, sizeof value);
  return value;
}

template <class... Parameters, std::size_t... I>
void call_with_slots(void (*kernel)(Parameters...), const char* slots, std::index_sequence<I...>) {
  kernel(read_slot<Parameters>(slots + 8 * I)...);
}

template <class... Parameters> void call_with_slots(void (*kernel)(Parameters...), const char* slots) {
  call_with_slots(kernel, slots, std::index_sequence_for<Parameters...>{});
}
