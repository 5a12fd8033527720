#include "fork.hpp"

#include <pthread.h>

#include <atomic>

#ifdef __linux__
#include <sys/syscall.h>
#include <unistd.h>

#include <condition_variable>
#include <cstdio>
#include <cstring>
#include <mutex>
#include <thread>
#endif

namespace wavecore {
namespace {

// Any library in the parent may have started libgomp's threads, so every forked child counts.
std::atomic<bool> forked{false};
[[maybe_unused]] const int fork_handler = pthread_atfork(nullptr, nullptr, [] { forked = true; });

#ifdef __linux__
// No handler saw an earlier fork, but Linux flags a process until it calls exec. In doubt, assume a fork.
bool forked_without_exec() {
  constexpr unsigned kForkNoExec = 0x40;  // PF_FORKNOEXEC, in the ninth column of the process's status
  char line[512] = "";
  if (std::FILE* file = std::fopen("/proc/self/stat", "re")) {
    line[std::fread(line, 1, sizeof line - 1, file)] = 0;
    std::fclose(file);
  }
  unsigned flags = kForkNoExec;
  if (const char* after_name = std::strrchr(line, ')'))
    std::sscanf(after_name, ") %*c %*d %*d %*d %*d %*d %u", &flags);
  return flags & kForkNoExec;
}

// A thread that does jobs for one other thread. libgomp keeps a list for each thread, and a new one has none.
class StandIn {
 public:
  StandIn() {
    std::thread([this] { serve(); }).detach();
  }

  void run(const std::function<void()>& job) {
    std::unique_lock lock(mutex_);
    job_ = &job;
    changed_.notify_one();
    changed_.wait(lock, [&] { return !job_; });
  }

 private:
  void serve() {
    for (std::unique_lock lock(mutex_);;) {
      changed_.wait(lock, [&] { return job_; });
      (*job_)();
      job_ = nullptr;
      changed_.notify_one();
    }
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  const std::function<void()>* job_ = nullptr;
};
#endif

}  // namespace

bool forked_since_loading() { return forked; }

void open_region(const std::function<void()>& region) {
#ifdef __linux__
  // Only the thread that called fork lives on in the child, and it takes the process's own number.
  static const bool inherited = forked_without_exec();
  if (inherited && syscall(SYS_gettid) == getpid()) {
    static StandIn& stand_in = *new StandIn;  // never destroyed, since its thread never ends
    return stand_in.run(region);
  }
#endif
  region();
}

}  // namespace wavecore
