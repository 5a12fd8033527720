// One leader thread and its helpers, inside one OpenMP region.
#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>

#include "common.hpp"

namespace wavecore {

bool has_openmp();

// The threads to use when `requested` are asked for, or OpenMP's own choice when that is 0.
// It never passes OMP_THREAD_LIMIT, and is 1 in a child that was forked after the core was loaded.
int usable_threads(int requested);

// Caps OpenMP's own choice, which counts cores and knows nothing of a container's quota.
void limit_default_threads(int most);

// A place to wait for an atomic variable to change. A short wait spins, and a long one sleeps.
class WaitingRoom {
 public:
  template <class Condition>
  void wait_until(const Condition& ready);

  // Call it after the change. The change and the condition must both be sequentially consistent: then either
  // this call sees the sleeper, or the sleeper sees the change.
  void wake();

 private:
  std::atomic<int> sleepers_{0};
  std::mutex mutex_;
  std::condition_variable changed_;
};

// The leader hands out tasks and waits only for those that were taken. A barrier would also wait for idle
// helpers, which costs a whole time slice whenever the machine is busy.
class Team {
 public:
  // Runs `lead` and waits for it. Until it returns, every thread treats subnormal numbers as 0.
  // The caller must not hold the GIL, since a helper may call a user's function that needs it.
  static void run(int threads, const std::function<void(Team&)>& lead);

  // Calls task(index, thread) for each index below `count`. A thread starts on its own share, which is the
  // same from call to call, and then helps the others. Tasks must not throw.
  template <class Task>
  void each(Index count, const Task& task) {
    if (size_ == 1 || count <= 1) {
      for (Index index = 0; index < count; ++index) task(index, 0);
      return;
    }
    share_out(count, &task, [](const void* closure, Index index, int thread) {
      (*static_cast<const Task*>(closure))(index, thread);
    });
  }

  // Seconds spent in calls with so many tasks that any number of cores could share them.
  double widely_shared = 0;

 private:
  using Call = void (*)(const void*, Index, int);
  struct alignas(64) Share {
    std::atomic<unsigned long long> range{0};  // the next index, and above it the end
  };

  explicit Team(int size) : size_(size), shares_(size > 1 ? new Share[size] : nullptr) {}
  void share_out(Index count, const void* closure, Call call);
  void work(int thread);
  void help(int thread);

  const int size_;
  std::unique_ptr<Share[]> shares_;
  alignas(64) std::atomic<long> round_{0};  // negative once the leader is done
  const void* closure_ = nullptr;
  Call call_ = nullptr;
  WaitingRoom for_round_;
  alignas(64) std::atomic<Index> unfinished_{0};
  WaitingRoom for_tasks_;
};

}  // namespace wavecore
