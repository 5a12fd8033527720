#include "team.hpp"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <exception>
#include <thread>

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

template <class Condition>
void wait_until(const Condition& ready) {
  for (int spins = 0; !ready(); spins = std::min(spins + 1, 1000)) {
    if (spins == 1000) std::this_thread::yield();
#ifdef __x86_64__
    _mm_pause();
#endif
  }
}

// Any library in the parent may have started libgomp's threads, so every forked child counts.
std::atomic<bool> forked{false};
[[maybe_unused]] const int fork_handler = pthread_atfork(nullptr, nullptr, [] { forked = true; });

}  // namespace

#ifdef _OPENMP
bool has_openmp() { return true; }
int usable_threads(int requested) {
  return forked ? 1 : std::min(requested > 0 ? requested : omp_get_max_threads(), 1024);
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
    }
  }
  if (failure) std::rethrow_exception(failure);
#endif
}

void Team::share_out(Index count, const void* closure, Call call) {
  using Clock = std::chrono::steady_clock;
  const bool wide = count >= 16;
  const auto begun = wide ? Clock::now() : Clock::time_point();
  closure_ = closure;
  call_ = call;
  unfinished_.store(count, std::memory_order_relaxed);
  for (int thread = 0; thread < size_; ++thread) {
    const unsigned long long begin = count * thread / size_, end = count * (thread + 1) / size_;
    shares_[thread].range.store(end << 32 | begin, std::memory_order_release);
  }
  round_.fetch_add(1, std::memory_order_release);
  work(0);
  wait_until([&] { return unfinished_.load(std::memory_order_acquire) == 0; });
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
  if (done) unfinished_.fetch_sub(done, std::memory_order_release);
}

void Team::help(int thread) {
  for (long seen = 0;;) {
    wait_until([&] { return round_.load(std::memory_order_acquire) != seen; });
    seen = round_.load(std::memory_order_acquire);
    if (seen < 0) return;
    work(thread);
  }
}

}  // namespace wavecore
