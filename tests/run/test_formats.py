"""Files in each stored format, which every later release must read. Never write one again: add a version.

The runs are of u' = -u(t - 1), uniform on a ring, with u = 1 before 0. So u(0.5) = 0.5 and u(2) = -0.5.
The first checkpoint has nested delays and a chain of stages, and its solution is u = exp(-0.3 t), v = 2 u.
Format 2 has the same equation as the runs, on a disc of radius 4.
"""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import wavecore as wc
from wavecore._run.simulate import resume_run
from wavecore._store.formats import FORMATS
from wavecore._sweep.journal import load_sweep

FIXTURES = Path(__file__).parent / "fixtures"


def sweep(out):
    """The stored sweep, by an executor that can compute no point again."""
    closed = ThreadPoolExecutor()
    closed.shutdown()
    model = wc.Model({"I": "laplace(I) + beta*I - I"}, params={"beta": 1})
    speed = partial(wc.wave_speed, method="linear")
    return wc.sweep(speed, model, {"beta": [2, 5]}, executor=closed, out=out)


def test_each_current_format_has_a_fixture():
    assert {f"{kind}-{version}" for kind, version in FORMATS.items()} <= {f.stem for f in FIXTURES.iterdir()}


@pytest.mark.parametrize("name", ["run-1.zarr", "run-1.nc"])
def test_an_unfinished_run_is_read(name, tmp_path):
    run = wc.load_solution(FIXTURES / name)
    assert (run.t.tolist(), run.x.tolist(), run.finished) == ([0, 0.5], [0.5, 1.5, 2.5, 3.5], False)
    np.testing.assert_allclose(run["u"], [[1] * 4, [0.5] * 4], atol=1e-6)
    run.save(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text() == (FIXTURES / "run-1.csv").read_text()


def test_an_unfinished_run_resumes(tmp_path):
    run = resume_run(shutil.copytree(FIXTURES / "run-1.zarr", tmp_path / "run"))
    np.testing.assert_allclose(run["u"][:, 0], [1, 0.5, -0.5], atol=1e-5)


def test_a_checkpoint_resumes_on_any_processor(instruction_set):
    sim = wc.Simulation.resume(FIXTURES / "checkpoint-1.npz")
    assert sim.t == 0.5
    sim.advance(2)
    np.testing.assert_allclose(sim.state / np.exp(-0.6), [[1] * 4, [2] * 4], rtol=1e-4)


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_a_sweep_is_read_recognised_and_exported_as_before(suffix, tmp_path):
    np.testing.assert_allclose(load_sweep(FIXTURES / "sweep-1.zarr")["speed"], [2, 4])
    out, earlier = tmp_path / f"sweep{suffix}", FIXTURES / f"sweep-1{suffix}"
    shutil.copytree(FIXTURES / "sweep-1.zarr", f"{out}.zarr")
    np.testing.assert_allclose(sweep(out)["speed"], [2, 4])
    if suffix == ".csv":
        assert out.read_text() == earlier.read_text()
    else:
        exported = xr.load_dataset(out)
        xr.testing.assert_equal(exported, xr.load_dataset(earlier))
        assert (exported.wavecore_format, exported.wavecore_version) == (FORMATS["sweep"], wc.__version__)
        with pytest.raises(wc.ModelError, match="holds a sweep"):
            wc.load_solution(out)


def test_a_newer_sweep_is_refused_and_left_alone(tmp_path):
    path = shutil.copytree(FIXTURES / "sweep-1.zarr", tmp_path / "sweep")
    (path / ".zattrs").write_text(json.dumps({"wavecore_format": 99}))
    (path / "wavecore-sweep" / "points.jsonl").write_text("another layout")
    for read in (load_sweep, sweep):
        with pytest.raises(wc.ModelError, match="newer wavecore"):
            read(path)
    assert (path / "wavecore-sweep" / "points.jsonl").read_text() == "another layout"


def test_a_newer_netcdf_file_is_refused_whatever_else_it_holds(tmp_path):
    with h5py.File(tmp_path / "run.nc", "w") as file:
        file.attrs.update(wavecore_format=99, shape=[1, 2])
    with pytest.raises(wc.ModelError, match="newer wavecore"):
        wc.load_solution(tmp_path / "run.nc")


@pytest.mark.parametrize("name", ["run-2.zarr", "run-2.nc"])
def test_a_run_on_a_disc_is_read(name):
    np.testing.assert_allclose(wc.load_solution(FIXTURES / name).total("u") / np.pi, [16, 8, -8], atol=1e-4)


def test_a_checkpoint_on_a_disc_resumes():
    sim = wc.Simulation.resume(FIXTURES / "checkpoint-2.npz")
    sim.advance(2)
    np.testing.assert_allclose(sim["u"], -0.5, atol=1e-5)


def test_what_the_first_format_can_hold_is_written_in_it(tmp_path):
    wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 1, n=2), {"u": 0.5}, 1).save(tmp_path / "run.nc")
    stored = xr.load_dataset(tmp_path / "run.nc")
    assert (stored.wavecore_format, json.loads(stored.model)["format"]) == (1, 1)
