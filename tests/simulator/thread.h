// What a translated kernel sees: its thread, the calls that make threads meet, and PTX's less usual operations.
#pragma once

#include <fenv.h>
#include <math.h>
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef unsigned __int128 u128;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

// PTX's special registers. An address in shared memory is an offset from `shared`.
typedef struct {
  u32 tid[3], ntid[3], ctaid[3], nctaid[3], laneid;
  char* shared;
} Thread;

enum ShuffleMode { SHUFFLE_up, SHUFFLE_down, SHUFFLE_bfly, SHUFFLE_idx };

// These are in grid.c.
extern Thread* running_thread;
extern u64 double_work;
void fail_grid(const char* reason) __attribute__((noreturn, cold));
void end_thread(void) __attribute__((noreturn));
void pause_thread(void);
void meet_block(void);
u32 vote_in_warp(u32 lanes, u32 flag);
// The high half says whether the source lane was in range.
u64 shuffle_in_warp(enum ShuffleMode mode, u32 value, u32 lane, u32 clamp, u32 lanes);

#define INLINE static inline __attribute__((always_inline))

// Every register is a u64, which holds a float as its bits.
#define REINTERPRET(real, whole) \
  INLINE real as_##real(u64 bits) { return (union { whole bits; real value; }){(whole)bits}.value; } \
  INLINE u64 bits_of_##real(real value) { return (union { real value; whole bits; }){value}.bits; }
REINTERPRET(f16, u16)
REINTERPRET(f32, u32)
REINTERPRET(f64, u64)

INLINE f32 flushed(f32 value) {
  u32 bits = bits_of_f32(value);
  return as_f32(bits & 0x7f800000 ? bits : bits & 0x80000000);
}

INLINE u64 aligned(u64 address, u64 bytes) {
  if (__builtin_expect(address % bytes, 0)) fail_grid("misaligned address");
  return address;
}

INLINE u64 low_bits(u32 count) { return count < 64 ? (1ull << count) - 1 : ~0ull; }

// `value` has been extended to 64 bits, with its sign if `is_signed`.
INLINE u64 extract_field(u64 value, u8 start, u8 length, int is_signed) {
  if (!length) return 0;
  u64 moved = is_signed ? (u64)((s64)value >> (start < 64 ? start : 63)) : start < 64 ? value >> start : 0;
  int is_negative = is_signed && length < 64 && moved >> (length - 1) & 1;
  return is_negative ? moved | ~low_bits(length) : moved & low_bits(length);
}

INLINE u64 insert_field(u64 field, u64 into, u8 start, u8 length) {
  u64 mask = start < 64 ? low_bits(length) << start : 0;
  return (into & ~mask) | (field << start % 64 & mask);
}

INLINE u64 reverse_bits(u64 value, int width) {
  u64 reversed = 0;
  for (int bit = 0; bit < width; ++bit) reversed |= (value >> bit & 1) << (width - 1 - bit);
  return reversed;
}

INLINE u32 leading_zeros(u64 value, int width) { return value ? __builtin_clzll(value) - (64 - width) : width; }

// Each nibble of `selectors` picks one of the eight bytes or, with its top bit, that byte's sign.
INLINE u32 permute_bytes(u32 low, u32 high, u32 selectors) {
  u32 result = 0;
  for (int place = 0; place < 4; ++place) {
    u32 selector = selectors >> 4 * place;
    u8 byte = (selector & 4 ? high : low) >> 8 * (selector & 3);
    result |= (u32)(selector & 8 ? (byte >> 7) * 0xff : byte) << 8 * place;
  }
  return result;
}

INLINE u32 truth_table(u32 a, u32 b, u32 c, u32 table) {
  u32 result = 0;
  for (int row = 0; row < 8; ++row)
    if (table >> row & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
  return result;
}
