"""Threads never hang a process or waste its time. A hang would stop the suite, so each test has a process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import wavecore as wc
from wavecore._native import core

pytestmark = pytest.mark.skipif(not core.OPENMP, reason="This build has one thread.")

WITH_CALLBACK = """
import ctypes, threading, time
import numpy as np
from scipy import LowLevelCallable
import wavecore as wc

def model(equation, function, **params):
    compiled = LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(function))
    return wc.Model({"u": equation}, params=params, functions={"f": compiled})

grid = wc.Grid(0, 1, n=20_000)
"""


def printed(script, *arguments, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OMP_")}
    environment |= {"PYTHONPATH": str(Path(wc.__file__).parents[1]), **variables}
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.check_output(command, env=environment, text=True, timeout=120).split()


def test_a_coefficient_may_need_the_gil():
    """The coefficient is evaluated at the start, after a change, for the history, and on restoring."""
    script = """
callers = set()

def f(x):
    callers.add(threading.get_ident())
    return x

run = wc.Simulation(
    model("r*f(x) + delay(f(x)*u, 5)", f, r=1), grid, {"u": 0}, dt=0.5, method="euler", threads=2
)
run.step()
run.set_params(r=3)
run.step()
run.set_state(u=2 * run["u"])
run.__setstate__(run.__getstate__())
run.step()
print(np.allclose(run["u"], (2 * (0.5 + 1.5) + 1.5) * grid.x), len(callers))
"""
    assert printed(WITH_CALLBACK + script) == ["True", "2"]


@pytest.mark.parametrize("slow", ["f(t) - u", "f(u)"], ids=["the leader", "one chunk"])
def test_idle_threads_sleep(slow):
    """While one thread waits for a slow function, the process uses almost no CPU time."""
    script = """
import sys
pauses, used = 0, []

def f(value):
    global pauses
    if pauses and (sys.argv[1] != "f(u)" or threading.current_thread() is not threading.main_thread()):
        pauses -= 1
        before = time.process_time()
        time.sleep(0.3)
        used.append(time.process_time() - before)
    return 0

run = wc.Simulation(model(sys.argv[1], f), grid, {"u": 1}, dt=0.1, method="euler", threads=2)
pauses = 1
while pauses:
    run.step()
before = time.process_time()
time.sleep(0.3)
print(*used, time.process_time() - before)
"""
    during, after = map(float, printed(WITH_CALLBACK + script, slow, OPENBLAS_NUM_THREADS="1"))
    assert max(during, after) < 0.1


def test_a_child_may_import_wavecore_after_its_parent_used_openmp():
    # Both GCC's and LLVM's library have GCC's entry point.
    libraries = [each["filepath"] for each in threadpool_info() if each["user_api"] == "openmp"]
    script = """
import ctypes, os, signal, sys
region = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda data: None)
for library in sys.argv[1:]:
    ctypes.CDLL(library).GOMP_parallel(region, None, 2, 0)
if os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
signal.alarm(100)

import wavecore as wc
grid = wc.Grid(0, 1, n=40_000)
two, one = (
    wc.simulate(wc.Model({"u": "-x*u"}), grid, {"u": 1}, 1, dt=0.1, save=3, threads=threads)["u"]
    for threads in (2, 1)
)
print((one == two).all(), wc._native.core.usable_threads(2))
"""
    assert libraries
    assert printed(script, *libraries) == ["True", "2"]


def test_omp_thread_limit_caps_every_request():
    script = "from wavecore._native import core; print(*map(core.usable_threads, (0, 2, 8)))"
    assert printed(script, OMP_NUM_THREADS="6", OMP_THREAD_LIMIT="3") == ["3", "2", "3"]
