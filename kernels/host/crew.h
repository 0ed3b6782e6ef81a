// Host build: the threads that help with a launch.
//
// A launch is cut into parts, which the caller and its helpers claim one by one. So the caller never waits for a helper
// that is slow to wake, and a launch of some tens of microseconds already gains.
#pragma once

#ifndef _WIN32
#include <pthread.h>
#endif

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "common/portable.h"

// Two builds in one process must share none of this.
namespace {

struct Call {
  void (*kernel)(const char*);
  const char* slots;
  i64 threads, parts, by_rows;

  void run(Share share) const {
    row_share = by_rows ? share : Share{};
    column_share = by_rows ? Share{} : share;
    kernel(slots);
  }
};

// A round's next launch comes within the first time, and a sleeping helper takes tens of microseconds to wake.
// After the second, it ends.
constexpr std::chrono::microseconds LINGER{300}, SLEEP{1000000};

class Crew {
  struct Helper {
    std::mutex lock;
    std::condition_variable bell;
    std::atomic<bool> awake{false};
    bool alive = false, called = false;
  };

  std::atomic<i64> unclaimed{0}, unfinished{0}, wanted{0};
  const Call* call = nullptr;
  std::deque<Helper> helpers;

  bool has_work_for(i64 number) const { return unclaimed > 0 && number < wanted; }

  void work() {
    for (i64 left = unclaimed; left > 0; left = unclaimed) {
      if (!unclaimed.compare_exchange_weak(left, left - 1)) continue;
      call->run({call->parts - left, call->parts});
      --unfinished;
    }
  }

  bool linger(i64 number) const {
    auto until = std::chrono::steady_clock::now() + LINGER;
    while (!has_work_for(number)) {
      if (std::chrono::steady_clock::now() > until) return false;
      std::this_thread::yield();
    }
    return true;
  }

  bool sleep(Helper& self, i64 number) const {
    std::unique_lock<std::mutex> held(self.lock);
    self.awake = false;
    self.alive = self.bell.wait_for(held, SLEEP, [&] { return std::exchange(self.called, false) || has_work_for(number); });
    return self.awake = self.alive;
  }

  void help(Helper& self, i64 number) {
    while (linger(number) || sleep(self, number)) work();
  }

  void wake(Helper& helper, i64 number) {
    std::lock_guard<std::mutex> held(helper.lock);
    if (helper.alive) {
      helper.called = true;
      return helper.bell.notify_one();
    }
    try {
      std::thread(&Crew::help, this, std::ref(helper), number).detach();
      helper.awake = helper.alive = true;
    } catch (const std::system_error&) {  // the others do its parts
    }
  }

 public:
  void share(const Call& next) {
    call = &next;
    wanted = next.threads - 1;
    unfinished = next.parts;
    unclaimed = next.parts;
    for (i64 number = 0; number < next.threads - 1; ++number) {
      if (number == (i64)helpers.size()) helpers.emplace_back();
      if (!helpers[number].awake) wake(helpers[number], number);
    }
    work();
    while (unfinished) std::this_thread::yield();
  }
};

// Each caller has a crew to itself. They are never freed, since a helper may outlive any destructor.
struct IdleCrews {
  std::mutex lock;
  std::vector<Crew*> crews;

  Crew* take() {
    std::lock_guard<std::mutex> held(lock);
    if (crews.empty()) return new Crew;
    Crew* crew = crews.back();
    crews.pop_back();
    return crew;
  }
  void give(Crew* crew) {
    std::lock_guard<std::mutex> held(lock);
    crews.push_back(crew);
  }
};

IdleCrews* idle = new IdleCrews;

#ifndef _WIN32
// A forked child has none of the threads, so none of their locks may stay held.
const int forgets_at_fork = pthread_atfork(nullptr, nullptr, [] {
  idle = new IdleCrews;
  exclusive_is_taken = false;
});
#endif

void run_shared(const Call& call) {
  if (call.threads == 1) {
    for (i64 part = 0; part < call.parts; ++part) call.run({part, call.parts});
    return;
  }
  Crew* crew = idle->take();
  crew->share(call);
  idle->give(crew);
}

}  // namespace
