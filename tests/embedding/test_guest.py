"""Living in someone else's process: its threads, forks, signals, arrays and floating-point mode."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import wavecore as wc
from wavecore import _cgroups
from wavecore._native import core

MODEL = wc.Model(
    {"u": "conv(J, u) - u + r*u*(1 - u)"}, params={"r": 1}, kernels={"J": wc.kernels.Gaussian(1)}
)
GRID = wc.Grid(0, 100, dx=0.25)


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """What a new process saw. It has two threads, and no programs on its path."""
    environment = os.environ | {
        "PATH": "",
        "OMP_NUM_THREADS": "2",
        "PYTHONPATH": str(Path(wc.__file__).parents[1]),
    }
    command = [sys.executable, Path(__file__).with_name("guest.py")]
    folder = tmp_path_factory.mktemp("guest")
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment, timeout=300))


def test_a_new_model_runs_with_no_compiler(seen):
    assert seen["programs_started"] == []
    assert seen["mass"] == pytest.approx(np.exp(-1), rel=1e-6)


def test_a_forked_child_simulates_after_its_parent(seen):
    assert seen["mass_in_child"] == seen["mass"]


def test_numba_works_before_and_after_a_run(seen):
    assert seen["numba_sums"] == [45, 45]


def test_subnormal_numbers_survive_import_and_a_run(seen):
    assert seen["smallest"] == [[5e-324, 5e-324]] * 3


def test_omp_num_threads_is_respected(seen):
    assert seen["threads"] == (2 if core.OPENMP else 1)


def test_ctrl_c_stops_a_long_run_and_keeps_its_frames_while_other_threads_go_on(seen):
    assert seen["frames_kept"] >= 1
    assert seen["cpu_seconds_to_stop"] < 0.5
    assert seen["handlers_restored"]


@pytest.mark.skipif(not core.OPENMP, reason="This build has one thread.")
@pytest.mark.skipif(_cgroups.cpu_quota() <= 2, reason="A quota allows fewer threads.")
def test_threadpoolctl_sets_the_number_of_threads():
    for limit in 1, 3:
        with threadpool_limits(limit, user_api="openmp"):
            assert core.usable_threads(0) == limit


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="This system has no affinity.")
def test_cpu_affinity_is_respected():
    script = """
import os
os.environ.pop("OMP_NUM_THREADS", None)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from wavecore._native import core
print(core.usable_threads(0))"""
    assert int(subprocess.check_output([sys.executable, "-c", script], cwd=Path(wc.__file__).parents[1])) == 1


def test_independent_simulations_in_threads_do_not_meet():
    def final(r):
        return wc.simulate(MODEL.replace(r=r), GRID, {"u": "x < 5"}, 10, save=2)["u"][-1]

    rates = np.linspace(0.5, 1.5, 8)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(final, rates)), list(map(final, rates)))


def misaligned(values):
    array = np.zeros(8 * len(values) + 1, np.uint8)[1:].view(float)
    array[:] = values
    return array


LAYOUTS = {
    **{kind: lambda u, kind=kind: u.astype(kind) for kind in ("?", "u1", "i8", "f2", "f4", ">f8", "g")},
    "strided": lambda u: np.repeat(u, 3)[::3],
    "reversed": lambda u: u[::-1].copy()[::-1],
    "read-only": lambda u: np.broadcast_to(u, u.shape),
    "misaligned": misaligned,
    "list": list,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_arrays_of_any_layout_or_real_type(layout):
    def outcome(u):
        run = wc.Simulation(MODEL, GRID, {"u": u}, dt=0.1)
        run.step()
        first = run["u"].copy()
        run.set_state(u=u)
        run.step()
        return first, run["u"], wc.Convolution(MODEL.kernels["J"], GRID)(u)

    plain = 1.0 * (GRID.x < 5)
    given = LAYOUTS[layout](plain)
    assert np.array_equal(outcome(given), outcome(plain))
    assert np.array_equal(given, GRID.x < 5)
