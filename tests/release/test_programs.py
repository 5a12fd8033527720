"""Programs, compiled modules and unfinished work of release 0.1.0, with today's build."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import module_from_spec, spec_from_file_location
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wavecore as wc
from tests.release import make_fixtures as made
from wavecore._cli import main

SETUP = """
from Cython.Build import cythonize
from setuptools import Extension, setup

host = Extension("host", ["host.pyx"], include_dirs=["."], extra_compile_args=["-O0", "-g0"])
setup(ext_modules=cythonize([host], include_path=["."], depfile=True), script_args=["build_ext", "--inplace"])
"""


def test_a_program_gets_the_numbers_that_it_got(fixtures):
    found, expected = made.program(), json.loads((fixtures / "program.json").read_text())
    assert list(found) == list(expected)
    for name, numbers in expected.items():
        # Processors differ in their last bits, and solvers and adaptive steps magnify that.
        assert_allclose(found[name], numbers, rtol=1e-12 if name in made.kernels() else 1e-7, err_msg=name)


def test_a_stopped_run_with_delays_stages_and_a_window_resumes(fixtures, outcomes, tmp_path):
    folder = shutil.copytree(fixtures / "stopped.zarr", tmp_path / "run.zarr")
    part = wc.load_solution(folder)
    assert (part.finished, part.t[-1]) == (False, 12)
    assert 0 < part.offset[-1] < outcomes["offset"][-1]
    assert main(["resume", str(folder), "--no-figure"]) == 0
    run = wc.load_solution(folder)
    assert run.finished
    assert_array_equal(run.offset, outcomes["offset"])
    # Another release starts the scheme afresh, which costs about the error of a step.
    for name in "S", "I":
        assert_allclose(run[name], outcomes[name], rtol=0, atol=1e-11 if wc.__version__ == "0.1.0" else 1e-3)


@pytest.mark.filterwarnings("ignore:The points in .* another version of Python")
@pytest.mark.parametrize("name", ["own", "linear"])
def test_a_half_finished_sweep_computes_only_the_rest(name, fixtures, tmp_path):
    shutil.copytree(fixtures / f"sweep-{name}.zarr", tmp_path / f"sweep-{name}.zarr")
    with made.Counting(most=4) as executor:
        resumed = made.sweeps(executor, tmp_path)[name]()
    assert executor.count == 2
    with made.Counting(most=4) as executor:
        afresh = made.sweeps(executor, tmp_path)[name](overwrite=True)
    assert executor.count == 4
    assert (resumed["failure"] == "").all()
    for variable in afresh.data_vars:
        assert_allclose(resumed[variable], afresh[variable], rtol=1e-7, atol=1e-10)


def test_a_module_built_with_the_released_header_works(fixtures, tmp_path):
    shutil.copytree(fixtures / "include", tmp_path, dirs_exist_ok=True)
    shutil.copy(fixtures / "host.pyx", tmp_path)
    subprocess.run(
        [sys.executable, "-c", SETUP], cwd=tmp_path, env=os.environ | {"LD_PRELOAD": ""}, check=True
    )
    assert "wavecore.pxd" in (tmp_path / "host.c.dep").read_text()  # and not today's __init__.pxd
    spec = spec_from_file_location("released.host", next(tmp_path.glob("host.*.so")))
    with mock.patch.dict(sys.modules):  # Cython registers it as `host`, which other tests import
        spec.loader.exec_module(host := module_from_spec(spec))

    ours, theirs = (wc.Simulation(made.delayed(), made.GRID, made.START) for _ in range(2))
    handle = host.Stepping(theirs)
    ours.step(3)
    ours.advance(2)
    assert handle.step(3) == handle.advance(2) == host.OK
    assert [handle.field(0), handle.field(1)] == ours.state.tolist()
    assert (handle.facts(), handle.step(-1)) == ((2, 0, 2), host.BAD_ARGUMENT)

    handle = host.Stepping(wc.Simulation(wc.Model({"a": "-a", "b": "b*b"}), wc.Grid(0, 1, n=1), {"b": 1}))
    assert handle.advance(2) in (host.NOT_FINITE, host.STALLED)
    assert handle.failure() == pytest.approx({"t": 1, "x": 0.5, "field": 1}, rel=1e-3)

    convolution, u = wc.Convolution(wc.kernels.Laplace(1), made.GRID), np.exp(-made.GRID.x)
    expected = convolution(u)
    assert host.convolve_in_place(convolution, u.ctypes.data, len(u)) == host.OK
    assert_array_equal(u, expected)
