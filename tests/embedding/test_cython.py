"""The C interface, through a Cython module that is built outside the package."""

import ctypes
import gc
import os
import shutil
import subprocess
import sys
import sysconfig
import weakref
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pytest

import wavecore as wc

SETUP = """
from Cython.Build import cythonize
from setuptools import Extension, setup

host = Extension("host", ["host.pyx"], include_dirs=[{include!r}], extra_compile_args=["-O0", "-g0"])
setup(ext_modules=cythonize([host]), script_args=["build_ext", "--inplace"])
"""
GRID = wc.Grid(0, 40, dx=0.25)


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    folder = tmp_path_factory.mktemp("host")
    shutil.copy(Path(__file__).with_name("host.pyx"), folder)
    environment = os.environ | {"PYTHONPATH": str(Path(wc.__file__).parents[1]), "LD_PRELOAD": ""}
    script = SETUP.format(include=wc.get_include())
    subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return import_module("host")


def simulation(**settings):
    model = wc.Model(
        {"u": "conv(J, u) - u + r*delay(u, K)*(1 - u)", "v": "u - v"},
        params={"r": 1, "width": 1},
        kernels={"J": wc.kernels.Gaussian("width"), "K": wc.kernels.GammaDelay(1, 2)},
    )
    return wc.Simulation(model, GRID, {"u": "x < 3"}, **settings)


@pytest.mark.filterwarnings("ignore:The moving window")
@pytest.mark.parametrize("settings", [{"dt": 0.1}, {"follow": "u"}])
def test_cython_takes_the_same_steps_as_python(host, settings):
    ours, theirs = simulation(**settings), simulation(**settings)
    handle = host.Stepping(theirs)
    for change in {}, {"r": 2}, {"width": 0.5}:
        ours.set_params(**change)
        theirs.set_params(**change)
        ours.step(3)
        ours.advance(ours.t + 6.03)
        assert handle.step(3) == handle.advance(ours.t) == host.OK
        assert [handle.field(0), handle.field(1)] == ours.state.tolist() == theirs.state.tolist()
        assert handle.facts() == (ours.t, ours.x[0] - GRID.x[0], 2)
    assert (handle.facts()[1] > 0) == ("follow" in settings)


def test_a_compiled_host_keeps_the_events(host):
    events = [{"every": 1, "set": {"u": "u + 1"}}, {"when": "integral(u) > 100", "set": {"u": 0}}]
    run = wc.Simulation(wc.Model({"u": "0"}, events=events), GRID, {})
    handle = host.Stepping(run)
    assert handle.advance(2) == handle.advance(4) == host.OK
    assert set(handle.field(0)) == {1}
    assert [times.tolist() for times in run.event_times] == [[1, 2, 3, 4], [3]]


def test_a_handle_outlives_its_simulation_and_then_lets_go(host):
    run = simulation()
    handle, engine = host.Stepping(run), weakref.ref(run._engine)
    del run
    gc.collect()
    assert handle.advance(1) == host.OK
    del handle
    gc.collect()
    assert engine() is None


def test_bad_arguments_change_nothing(host):
    handle = host.Stepping(simulation())
    handle.advance(1)
    assert {handle.step(-1), handle.advance(0.5), handle.advance(np.nan)} == {host.BAD_ARGUMENT}
    assert handle.field(-1) is handle.field(2) is None
    assert handle.facts()[0] == 1
    with pytest.raises(TypeError, match="Simulation"):
        host.Stepping(GRID)
    with pytest.raises(TypeError, match="Convolution"):
        host.convolve_in_place(None, 0, 0)


def test_a_blow_up_says_when_where_and_which_field(host):
    run = wc.Simulation(wc.Model({"a": "-a", "b": "b*b"}), GRID, {"b": "abs(x - 7.125) < 0.125"})
    handle = host.Stepping(run)
    assert handle.advance(2) in (host.NOT_FINITE, host.STALLED)
    assert handle.failure() == pytest.approx({"t": 1, "x": 7.125, "field": 1}, rel=1e-3)
    assert np.isfinite(handle.field(1)).all()


def test_a_failure_never_names_a_field_that_the_host_cannot_see(host):
    model = wc.Model({"u": "delay(log(u), K)"}, kernels={"K": wc.kernels.GammaDelay(1, 2)})
    handle = host.Stepping(wc.Simulation(model, GRID, {"u": 0.5}, method="euler", dt=0.1))
    assert (handle.advance(5), handle.failure()["field"]) == (host.NOT_FINITE, -1)


def test_a_second_thread_is_told_that_the_simulation_is_busy(host):
    handle = host.Stepping(simulation(dt=0.01, threads=1))
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(handle.step, 20_000)
        while handle.field(0) is not None:
            assert not work.done()
        assert handle.step(1) == host.BUSY
        assert work.result() == host.OK


def test_a_host_that_holds_the_gil_lends_it_while_stepping(host):
    """A function of the model, called on another thread, might need it."""
    holds_gil = ctypes.pythonapi.PyGILState_Check
    holds_gil = ctypes.CFUNCTYPE(ctypes.c_int)(ctypes.cast(holds_gil, ctypes.c_void_p).value)
    held = numba.cfunc("float64(float64)")(lambda u: holds_gil())
    run = wc.Simulation(wc.Model({"u": "held(u)"}, functions={"held": held}), GRID, {"u": 1}, dt=0.1)
    assert ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.c_double)(held.address)(0) == 1
    handle = host.Stepping(run)
    assert handle.step_with_gil(2) == handle.advance_with_gil(1) == host.OK
    assert run.t == 1
    assert (run["u"] == 1).all()


def test_cython_convolves_as_python_does(host):
    convolution = wc.Convolution(wc.kernels.Laplace((1, 2)), GRID)
    u = np.exp(-GRID.x)
    expected = convolution(u)
    assert host.convolve_in_place(convolution, u.ctypes.data, GRID.n - 1) == host.BAD_ARGUMENT
    assert host.convolve_in_place(convolution, u.ctypes.data, GRID.n) == host.OK
    assert (u == expected).all()
    u[3] = np.nan
    assert host.convolve_in_place(convolution, u.ctypes.data, GRID.n) == host.NOT_FINITE


@pytest.mark.parametrize("language", [["-xc", "-std=c99"], ["-xc++", "-std=c++11"]])
def test_the_header_compiles_alone(language):
    flags = ["-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-isystem", sysconfig.get_path("include")]
    command = ["cc", *language, *flags, f"-I{wc.get_include()}", "-"]
    subprocess.run(command, input=b'#include "wavecore.h"\n', check=True)


def test_a_map_is_read_line_after_line_and_fails_at_a_place(host):
    grid = wc.Grid2D((0, 5), (0, 3), dx=1)
    simulation = wc.Simulation(wc.Model({"u": "u^2", "v": "1"}), grid, {"u": "(x + 10*y)/100", "v": "y"})
    stepping = host.Stepping(simulation)
    assert stepping.advance(1) == host.OK and stepping.shape() == {"ny": 3, "nx": 5}
    assert [stepping.field(k) for k in (0, 1)] == simulation.state.reshape(2, -1).tolist()
    assert stepping.advance(5) in (host.NOT_FINITE, host.STALLED)
    assert (stepping.failure()["x"], stepping.failure_y()) == (4.5, 2.5)


def test_cython_convolves_a_map_and_keeps_its_mass(host):
    grid = wc.Grid2D((0, 5), (0, 3), dx=1, mask="x + y < 6")
    convolution, u = wc.Convolution(wc.kernels.Gaussian(2), grid), np.arange(15.0).reshape(3, 5)
    expected, mass = convolution(u), u[grid.mask].sum()
    assert host.convolve_in_place(convolution, u.ctypes.data, 14) == host.BAD_ARGUMENT
    assert host.convolve_in_place(convolution, u.ctypes.data, 15) == host.OK
    assert (u == expected).all() and u.sum() == pytest.approx(mass, rel=1e-13)
