// Host build: how a launch is shared between threads; crew.h has the threads.
#pragma once

#include <atomic>
#include <thread>

struct Share {
  i64 part = 0, parts = 1;
  i64 begin(i64 count) const { return count * part / parts; }
  i64 end(i64 count) const { return count * (part + 1) / parts; }
};

static thread_local Share row_share, column_share;

#define FOR_SHARE(share, item, count) \
  for (i64 item = share.begin(count), item##_end = share.end(count); item < item##_end; ++item)
#define FOR_ROWS(row) FOR_SHARE(row_share, row, rows)
#define FOR_COLUMNS(column, count) FOR_SHARE(column_share, column, count)

// A row of a ROW_KERNEL belongs to one host thread, so row_add needs no lock.
#define ROW_KERNEL(name) KERNEL(name)
// The same, for work that stays on the host with every backend. It may allocate.
#define HOST_KERNEL(name) KERNEL(name)
template <class T> DEVICE void row_add(T* sum, T x) { *sum += x; }

// In a SCATTER_KERNEL the threads may share a row by its bins. Each then goes through all the items, and adds only to its own.
#define SCATTER_KERNEL(name) KERNEL(name)
#define FOR_SCATTERED(item, count) for (i64 item = 0, item##_end = (count); item < item##_end; ++item)
DEVICE OwnBins own_bins(i64 count) { return {column_share.begin(count), column_share.end(count)}; }

static std::atomic<bool> exclusive_is_taken{false};

// In any other kernel, row_add needs one of these in scope, which is far cheaper than a run of atomic additions.
struct Exclusive {
  Exclusive() {
    while (exclusive_is_taken.exchange(true, std::memory_order_acquire)) std::this_thread::yield();
  }
  ~Exclusive() { exclusive_is_taken.store(false, std::memory_order_release); }
};

DEVICE i64 atomic_read(const i64* value) { return __atomic_load_n(value, __ATOMIC_RELAXED); }
DEVICE i64 atomic_add(i64* sum, i64 x) { return __atomic_fetch_add(sum, x, __ATOMIC_RELAXED); }

DEVICE void atomic_clear(double* value) {
  double zero = 0;
  __atomic_store(value, &zero, __ATOMIC_RELAXED);
}

DEVICE u64 atomic_swap_if(u64* slot, u64 expected, u64 x) {
  __atomic_compare_exchange_n(slot, &expected, x, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
  return expected;
}

template <class T, class Update> DEVICE void atomic_update(T* target, Update update) {
  T seen, next;
  __atomic_load(target, &seen, __ATOMIC_RELAXED);
  do next = update(seen);
  while (!__atomic_compare_exchange(target, &seen, &next, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
}

DEVICE void atomic_add(double* sum, double x) {
  atomic_update(sum, [x](double seen) { return seen + x; });
}

DEVICE void atomic_max(u64* largest, u64 x) {
  atomic_update(largest, [x](u64 seen) { return seen < x ? x : seen; });
}
