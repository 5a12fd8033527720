"""A host program for test_guest.py, which needs a process of its own. It prints what it saw."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time

import numba
import numpy as np

seen = {"programs_started": [], "smallest": [], "numba_sums": []}
total = numba.njit(lambda n: n * (n - 1) // 2)


def note_smallest(smallest=5e-324):
    seen["smallest"].append([smallest * 1.0, float(np.finfo(float).smallest_subnormal * np.ones(1)[0])])


def note_programs(event, arguments):
    if event in ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn"):
        seen["programs_started"].append(str(arguments[0]))


def handlers():
    return [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]


def mass_left():
    """A grid large enough for every thread to have work."""
    run = wc.simulate(model, wc.Grid(0, 10_000, dx=0.25), {"u": "1 + cos(pi*x/100)"}, 1, save=2)
    return run.total("u")[-1] / 10_000


def interrupt(start):
    """It gets this far only if the run lets other threads go on."""
    while time.process_time() < start + 0.6:
        time.sleep(0.01)
    seen["cpu_seconds_to_stop"] = -time.clock_gettime(main_clock)
    os.kill(os.getpid(), signal.SIGINT)


seen["numba_sums"].append(total(10))
sys.addaudithook(note_programs)
note_smallest()

import wavecore as wc  # noqa: E402

note_smallest()
model = wc.Model({"u": "conv(J, u) - 2*u"}, kernels={"J": wc.kernels.Gaussian(1)})
seen["mass"] = mass_left()
seen["threads"] = wc._native.core.usable_threads(0)
note_smallest()
seen["numba_sums"].append(total(10))

with multiprocessing.get_context("fork").Pool(1) as pool:
    seen["mass_in_child"] = pool.apply_async(mass_left).get(timeout=100)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
before, main_clock = handlers(), time.pthread_getcpuclockid(threading.get_ident())
threading.Thread(target=interrupt, args=[time.process_time()]).start()
try:
    wc.simulate(model, wc.Grid(0, 1000, dx=0.25), {"u": 1}, 1e6, dt=0.01, threads=1)
except KeyboardInterrupt as stop:
    seen["cpu_seconds_to_stop"] += time.clock_gettime(main_clock)
    seen["frames_kept"] = len(stop.solution.t)
seen["handlers_restored"] = handlers() == before
print(json.dumps(seen))
