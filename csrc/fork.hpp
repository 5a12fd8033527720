// A forked child inherits libgomp's list of threads but not the threads, and would wait for them for ever.
#pragma once

#include <functional>

namespace wavecore {

// Whether this process was forked after the core was loaded.
bool forked_since_loading();

// Calls `region`, which must not throw, on a thread that can open an OpenMP region. That is the calling
// thread, unless it came through a fork before the core was loaded.
void open_region(const std::function<void()>& region);

}  // namespace wavecore
