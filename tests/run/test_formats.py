"""Files in each stored format, which every later release must read. Add a file for a new version.

The runs are of u' = -u(t - 1), uniform on a ring, with u = 1 before 0. So u(0.5) = 0.5 and u(2) = -0.5.
"""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import wavecore as wc
from wavecore._run.formats import FORMATS
from wavecore._run.simulate import resume_run
from wavecore._run.sweep_store import load_sweep

FIXTURES = Path(__file__).parent / "fixtures"


def test_each_current_format_has_a_fixture():
    assert {f"{kind}-{version}" for kind, version in FORMATS.items()} <= {f.stem for f in FIXTURES.iterdir()}


@pytest.mark.parametrize("name", ["run-1.zarr", "run-1.nc"])
def test_an_unfinished_run_is_read(name):
    run = wc.load_solution(FIXTURES / name)
    assert (run.t.tolist(), run.x.tolist(), run.finished) == ([0, 0.5], [0.5, 1.5, 2.5, 3.5], False)
    np.testing.assert_allclose(run["u"], [[1] * 4, [0.5] * 4], atol=1e-6)


def test_an_unfinished_run_resumes(tmp_path):
    run = resume_run(shutil.copytree(FIXTURES / "run-1.zarr", tmp_path / "run"))
    np.testing.assert_allclose(run["u"][:, 0], [1, 0.5, -0.5], atol=1e-5)


def test_a_checkpoint_resumes_on_any_processor(instruction_set):
    sim = wc.Simulation.resume(FIXTURES / "checkpoint-1.npz")
    assert sim.t == 0.5
    sim.advance(2)
    np.testing.assert_allclose(sim["u"], -0.5, atol=1e-3)


def test_a_sweep_is_read_and_recognised_as_the_same(tmp_path):
    np.testing.assert_allclose(load_sweep(FIXTURES / "sweep-1.zarr")["value"], [2, 3])
    model = wc.Model({"I": "beta*I - I"}, params={"beta": 1})
    closed = ThreadPoolExecutor()
    closed.shutdown()  # no point may be computed again
    out = shutil.copytree(FIXTURES / "sweep-1.zarr", tmp_path / "sweep")
    again = wc.sweep(wc.Model.r0, model, {"beta": [2, 3]}, executor=closed, out=out)
    np.testing.assert_allclose(again["value"], [2, 3])
