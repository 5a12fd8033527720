#include "team.hpp"

#include <algorithm>
#include <chrono>
#include <exception>
#include <thread>

#include "fork.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace wavecore {
namespace {

// Tails reach subnormal numbers, which are slow. The host's own mode comes back on leaving.
class FlushSubnormals {
#if defined(__x86_64__)
  const unsigned saved_ = _mm_getcsr();

 public:
  FlushSubnormals() { _mm_setcsr(0x9fc0); }  // also rounds to nearest, and masks every trap
  ~FlushSubnormals() { _mm_setcsr(saved_); }
#elif defined(__aarch64__)
  unsigned long saved_;

 public:
  FlushSubnormals() {
    asm volatile("mrs %0, fpcr" : "=r"(saved_));
    asm volatile("msr fpcr, %0" : : "r"(1UL << 24));
  }
  ~FlushSubnormals() { asm volatile("msr fpcr, %0" : : "r"(saved_)); }
#endif
};

// LLVM's threads spin for 200 ms after a region, and GCC's for a few. The host's setting comes back on
// leaving.
class ShortSpinAfterRegion {
#ifdef KMP_VERSION_MAJOR
  const int saved_ = kmp_get_blocktime();

 public:
  ShortSpinAfterRegion() { kmp_set_blocktime(std::min(saved_, 2)); }
  ~ShortSpinAfterRegion() { kmp_set_blocktime(saved_); }
#endif
};

using Clock = std::chrono::steady_clock;

// Most waits are for the end of one chunk, and last some microseconds. These spins cover them.
constexpr int kSpins = 1000;
// Waking a thread takes about 50 microseconds, so it adds at most a tenth to a wait that is this long.
constexpr std::chrono::microseconds kPatience{500};

constexpr int kMostThreads = 1024;
std::atomic<int> most_by_default{kMostThreads};

}  // namespace

template <class Condition>
void WaitingRoom::wait_until(const Condition& ready) {
  for (int spins = 0; spins < kSpins; ++spins) {
    if (ready()) return;
#if defined(__x86_64__)
    _mm_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }
  for (const auto begun = Clock::now(); Clock::now() - begun < kPatience; std::this_thread::yield()) {
    if (ready()) return;
  }
  std::unique_lock lock(mutex_);
  ++sleepers_;
  changed_.wait(lock, ready);
  --sleepers_;
}

void WaitingRoom::wake() {
  if (sleepers_ == 0) return;
  // A sleeper holds the lock from its last look at the condition until it sleeps.
  mutex_.lock(), mutex_.unlock();
  changed_.notify_all();
}

void limit_default_threads(int most) { most_by_default = std::max(most, 1); }

#ifdef _OPENMP
bool has_openmp() { return true; }
int usable_threads(int requested) {
  if (requested == 1 || forked_since_loading()) return 1;
  const int wanted = requested > 0 ? requested : std::min<int>(omp_get_max_threads(), most_by_default);
  return std::min({wanted, omp_get_thread_limit(), kMostThreads});
}
#else
bool has_openmp() { return false; }
int usable_threads(int) { return 1; }
#endif

void Team::run(int threads, const std::function<void(Team&)>& lead) {
  Team team(usable_threads(std::max(threads, 1)));
  if (team.size_ == 1) {
    [[maybe_unused]] FlushSubnormals flush;
    return lead(team);
  }
#ifdef _OPENMP
  std::exception_ptr failure;
  open_region([&] {
    [[maybe_unused]] ShortSpinAfterRegion short_spin;
#pragma omp parallel num_threads(team.size_)
    {
      [[maybe_unused]] FlushSubnormals flush;
      if (const int thread = omp_get_thread_num()) {
        team.help(thread);
      } else {
        try {
          lead(team);
        } catch (...) {
          failure = std::current_exception();
        }
        team.round_ = -1;
        team.for_round_.wake();
      }
    }
  });
  if (failure) std::rethrow_exception(failure);
#endif
}

void Team::share_out(Index count, const void* closure, Call call) {
  const bool wide = count >= 16;
  const auto begun = wide ? Clock::now() : Clock::time_point();
  closure_ = closure;
  call_ = call;
  unfinished_.store(count, std::memory_order_relaxed);
  for (int thread = 0; thread < size_; ++thread) {
    const unsigned long long begin = count * thread / size_, end = count * (thread + 1) / size_;
    shares_[thread].range.store(end << 32 | begin, std::memory_order_release);
  }
  ++round_;
  for_round_.wake();
  work(0);
  for_tasks_.wait_until([&] { return unfinished_ == 0; });
  if (wide) widely_shared += std::chrono::duration<double>(Clock::now() - begun).count();
}

void Team::work(int thread) {
  Index done = 0;
  for (int turn = 0; turn < size_; ++turn) {
    auto& range = shares_[(thread + turn) % size_].range;
    for (auto seen = range.load(std::memory_order_acquire);;) {
      const Index next = seen & 0xffffffff, end = seen >> 32;
      if (next >= end) break;
      // Another's share is taken from its far end, so that its owner keeps the nodes it has touched.
      if (range.compare_exchange_weak(seen, turn == 0 ? seen + 1 : seen - (1ULL << 32))) {
        call_(closure_, turn == 0 ? next : end - 1, thread);
        ++done;
        seen = range.load(std::memory_order_acquire);
      }
    }
  }
  if (done && (unfinished_ -= done) == 0) for_tasks_.wake();
}

void Team::help(int thread) {
  for (long seen = 0;;) {
    for_round_.wait_until([&] { return round_ != seen; });
    seen = round_.load(std::memory_order_acquire);
    if (seen < 0) return;
    work(thread);
  }
}

}  // namespace wavecore
