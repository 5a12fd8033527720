"""All that surrounds a run, on a map: defaults, warnings, changes, streaming, checks and the command line."""

import copy
import json
import pickle
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy import pi
from scipy.integrate import solve_ivp

import wavecore as wc
from wavecore._cli import main
from wavecore._engine import budget
from wavecore._run.maps.defaults import frame_count
from wavecore._run.recorder import Streamer
from wavecore._run.simulate import resume_run
from wavecore._store import frame_writer

FIXTURES = Path(__file__).parents[1] / "run" / "fixtures"
ISLAND = wc.Grid2D((-6, 6), (-4, 4), dx=0.5, dy=0.4, mask="x^2 + 2*y^2 < 30")
BOX = wc.Grid2D((-6, 6), (-4, 4), dx=0.5, dy=0.4)
SEED = {"I": "0.1*(x^2 + y^2 < 2)"}
SIR = wc.Model(
    {"S": "-new", "I": "laplace(I) + delay(new, 0.3) - I"},
    define={"new": "beta*S*I", "well": "1 - I"},
    params={"beta": 2},
    rest={"S": 1},
)
FISHER = wc.Model({"I": "laplace(I) + r*I*(1 - I)"}, params={"r": 1})


def test_definitions_read_zero_at_sea():
    run = wc.simulate(SIR, ISLAND, SEED, 1, save=2)
    np.testing.assert_array_equal(run["well"], (1 - run["I"]) * ISLAND.mask)
    np.testing.assert_array_equal(run["S"][0], ISLAND.mask)


def test_the_default_seed_is_on_the_largest_island():
    grid = wc.Grid2D((0, 30), (0, 20), dx=0.5, mask="max((x - 22)^2 + (y - 8)^2 < 36, x < 2)")
    run = wc.simulate(FISHER, grid, save=2)
    first = run["I"][0]
    centre = [(first * each).sum() / first.sum() for each in (grid.x, grid.y[:, None])]
    assert centre == pytest.approx([22, 8], abs=0.5)
    assert run.total("I")[1] > 2 * run.total("I")[0]


@pytest.mark.parametrize("name", ["sir_delayed", "sir_endemic", "nagumo"])
def test_a_catalogue_model_needs_only_a_map(name):
    model = wc.load_model(name)
    dx = 2 * wc.simulate(model, t_end=1e-3, save=2)._grid.dx
    grid = wc.Grid2D((0, 24 * dx), (0, 20 * dx), dx=dx, mask=f"x + y > {6 * dx}")
    run = wc.simulate(model, grid, t_end=1, save=2)
    assert all(not run[field][:, ~grid.mask].any() and np.ptp(run[field][0]) for field in model.fields[1:2])


def test_a_large_map_gets_fewer_frames(monkeypatch):
    monkeypatch.setattr(budget, "available", lambda: 64e9)
    assert [frame_count(24 * n**2, streamed=False) for n in (512, 1024, 4096)] == [101, 51, 3]
    monkeypatch.setattr(budget, "available", lambda: 1e9)
    assert frame_count(24 * 1024**2, streamed=False) == 11


def test_a_run_too_big_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(budget, "available", lambda: 1e8)
    with pytest.raises(wc.ModelError, match=r"1,000 by 1,000 nodes.*out=") as caught:
        wc.simulate(FISHER, wc.Grid2D((0, 500), (0, 500), dx=0.5), SEED, 1, save=50)
    assert "follow" not in str(caught.value)


def test_a_window_is_refused():
    with pytest.raises(wc.ModelError, match="Grid2D has no moving window"):
        wc.Simulation(FISHER, BOX, SEED, follow="I")


@pytest.mark.parametrize(
    ("rate", "grid", "message"),
    [
        ("laplace(I) + I*(1 - I)", wc.Grid2D((-6, 6), (-6, 6), dx=0.5, dy=2), "too coarse.*dy = 2"),
        ("0.01*laplace(I) - d_dy(I)", wc.Grid2D((-3, 3), (-3, 9), dx=0.5, boundary="periodic"), "dy = 0.5"),
        ("laplace(I) - d_dy(I)", BOX, 'and the top.*"flux": 0'),
        (
            "laplace(I) - d_dy(I)",
            wc.Grid2D((-6, 6), (-4, 4), dx=0.5, mask="y < 3"),
            'across the "noflux" coast',
        ),
        ("laplace(I) + (x == 0)*(y == 0.01)", BOX, "holds at no node"),
    ],
)
def test_warnings_name_the_axis(rate, grid, message):
    with pytest.warns(wc.AccuracyWarning) as caught:
        wc.simulate(wc.Model({"I": rate}), grid, SEED, 2, save=2)
    assert any(re.search(message, str(each.message)) for each in caught)


def test_a_straight_front_needs_no_cells_along_it():
    strip = wc.simulate(FISHER, wc.Grid2D((0, 20), (0, 30), dx=0.25, dy=10), {"I": "x < 2.1"}, 2, dt=0.01)
    line = wc.simulate(FISHER, wc.Grid(0, 20, dx=0.25), {"I": "x < 2.1"}, 2, dt=0.01)
    np.testing.assert_allclose(strip["I"][:, 1], line["I"], atol=1e-9)


@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("x^2 + y^2 < 0.01", 0.01 * pi),
        ("(x - R)^2 + y^2 < R^2/100", 0.01 * pi),
        ("where(abs(x - y) < 0.01, R, 0)", 0.16),
        ("(abs(y - 0.1) < 0.01)*(x > 0.2)", 0.116),
        ("exp(-(x^2 + y^2)/(R*0.01))*2*t", 0.01 * pi),
        ("(x - t)^2 + y^2 < 4", 4 * pi),
        ("(x + y > t)*(x + y < t + 0.01)", 0.08),
        ("(1 + 0*u)/(1 + (x^2 + y^2 < 4)*(1 + 0*u)) - 1", -2 * pi),
    ],
)
def test_a_source_counts_by_its_share_of_a_cell(source, total):
    run = wc.simulate(wc.Model({"u": source}, params={"R": 1}), BOX, {"u": 0}, 1, dt=0.125, save=2)
    assert run.total("u")[-1] == pytest.approx(total, rel=2e-3 if "- t" in source else 1e-5)


def test_a_thin_source_follows_its_parameters():
    sim = wc.Simulation(wc.Model({"u": "x^2 + y^2 < R^2"}, params={"R": 0.1}), BOX, {"u": 0}, dt=0.5)
    sim.advance(1)
    sim.set_params(R=0.2)
    sim.advance(2)
    assert BOX._integral(sim["u"]) == pytest.approx(0.05 * pi, rel=1e-5)


def test_a_thin_source_that_moves_is_named():
    with pytest.warns(wc.AccuracyWarning, match="changes with t, and is too thin"):
        wc.Simulation(wc.Model({"u": "(x - t)^2 + y^2 < 1e-4"}), BOX, {"u": 0}, dt=0.1)


@pytest.mark.parametrize("wall", ["abs(x - 0.1) > 0.001", "abs(x^2 + y^2 - 9) > 0.001"])
def test_nothing_diffuses_through_a_thin_barrier(wall):
    run = wc.simulate(wc.Model({"u": f"div(({wall})*grad(u))"}), BOX, {"u": "x < -4"}, 2, save=2)
    assert not run["u"][-1, 8:12, 13:16].any()
    assert run.total("u")[-1] == pytest.approx(16)


def test_a_simulation_can_be_changed_copied_and_resumed(tmp_path):
    sim = wc.Simulation(SIR, ISLAND, SEED)
    sim.advance(0.5)
    sim.set_params(beta=3)
    sim.set_state(S=sim["S"] * (sim.y[:, None] < 2), I=lambda x, y: 0.01 + 0 * x)
    assert np.array_equal(sim.state[1], 0.01 * ISLAND.mask)
    sim.advance(0.7)
    sim.checkpoint(tmp_path / "a.npz")
    others = [wc.Simulation.resume(tmp_path / "a.npz"), copy.deepcopy(sim), pickle.loads(pickle.dumps(sim))]
    for each in (sim, *others):
        each.advance(1.5)
    assert all(np.array_equal(each.state, sim.state) for each in others)
    assert "24 by 20 nodes" in repr(sim)


def test_a_new_seed_wakes_a_far_part_of_the_map():
    grid, far = wc.Grid2D((0, 300), (0, 150), dx=0.5), "(x - 280)^2 + (y - 130)^2 < 2"
    sim, fresh = wc.Simulation(FISHER, grid, SEED, dt=0.05), wc.Simulation(FISHER, grid, {"I": far}, dt=0.05)
    sim.step(2)
    sim.set_state(I=far)
    for each in (sim, fresh):
        each.step(4)
    np.testing.assert_allclose(sim.state, fresh.state, rtol=1e-12)


def test_rhs_serves_another_solver():
    sim = wc.Simulation(FISHER, ISLAND, SEED, rtol=1e-9)
    found = solve_ivp(FISHER.rhs(ISLAND), (0, 0.5), sim.state.flatten(), rtol=1e-9, atol=1e-12).y[:, -1]
    sim.advance(0.5)
    np.testing.assert_allclose(found.reshape(sim.state.shape), sim.state, atol=1e-7)


def test_a_stopped_run_resumes_bit_for_bit(tmp_path, monkeypatch):
    whole, keep = wc.simulate(SIR, ISLAND, SEED, 2, save=5), Streamer._keep

    def stop(self, frame):
        keep(self, frame)
        if self._count == 3:
            self._checkpoint()
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Streamer, "_keep", stop)
        wc.simulate(SIR, ISLAND, SEED, 2, save=5, out=tmp_path / "a.zarr")
    assert not wc.load_solution(tmp_path / "a.zarr").finished
    np.testing.assert_array_equal(resume_run(tmp_path / "a.zarr")["I"], whole["I"])
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "a.zarr")["I"], whole.to_xarray()["I"])


def test_a_check_measures_the_error_of_both_spacings():
    model, grid = wc.Model({"u": "laplace(u)"}), wc.Grid2D((0, pi), (0, pi), dx=pi / 16, dy=pi / 4)
    with pytest.warns(wc.AccuracyWarning, match="spacing.*smaller dy than 0.785"):
        run = wc.simulate(model, grid, {"u": "cos(y)"}, 1, save=2, check=True)
    coarse, fine = (np.exp(-((2 * np.sin(dy / 2) / dy) ** 2)) for dy in (pi / 4, pi / 8))
    assert run.errors["u"] == pytest.approx(1 - fine * np.cos(pi / 16) / coarse, rel=1e-3)


@pytest.mark.parametrize("start", ["1", np.where(ISLAND.mask, 1, np.nan)])
def test_a_check_does_not_take_the_sea_for_an_error(start):
    run = wc.simulate(wc.Model({"u": "laplace(u) - u"}), ISLAND, {"u": start}, 0.1, save=2, check=True)
    assert run.errors["u"] < 1e-5


def test_a_sweep_runs_on_a_map():
    def total(model):
        return wc.simulate(model, ISLAND, {"I": 0.5}, 1, save=2).total("I")[-1]

    found = wc.sweep(total, FISHER, {"r": [1, 2]}, executor=ThreadPoolExecutor(1))["value"]
    np.testing.assert_allclose(found, ISLAND._integral(1.0) / (1 + np.exp([-1, -2])), rtol=1e-5)


def test_the_command_line_runs_a_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("land.csv", ISLAND.mask, "%d", ",")
    command = "run fisher_kpp --map -6 6 -4 4 --mask land.csv --t-end 1 --save 2 -o a.nc --no-figure --json"
    assert main(command.split()) == 0
    assert json.loads(capsys.readouterr().out)["output"].endswith("a.nc")
    assert wc.load_solution("a.nc")._grid == ISLAND


@pytest.mark.parametrize("name", ["run-2-map.zarr", "run-2-map.nc"])
def test_a_stored_map_is_read(name, tmp_path):
    """Of u' = laplace(u) - u(t - 1), uniform on land, with u = 1 before 0."""
    run = wc.load_solution(FIXTURES / name)
    land = np.array([[0, 1, 1], [1, 1, 1]])
    assert (run.t.tolist(), run.y.tolist(), run.finished) == ([0, 0.5], [0.25, 0.75], False)
    np.testing.assert_allclose(run["u"], [land, land / 2], atol=1e-6)
    run.save(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text() == (FIXTURES / "run-2-map.csv").read_text()


def test_a_stored_map_resumes(tmp_path):
    run = resume_run(shutil.copytree(FIXTURES / "run-2-map.zarr", tmp_path / "run"))
    sim = wc.Simulation.resume(FIXTURES / "checkpoint-2-map.npz")
    sim.advance(2)
    np.testing.assert_allclose([run["u"][-1], sim["u"]], [[[0, -0.5, -0.5], [-0.5] * 3]] * 2, atol=1e-5)


@pytest.mark.parametrize("huge", [0, 2**28], ids=["one buffer", "two buffers"])
def test_frames_that_a_second_thread_writes_are_whole(huge, tmp_path, monkeypatch):
    monkeypatch.setattr(frame_writer, "LARGE_ROW_BYTES", 0)
    monkeypatch.setattr(frame_writer, "HUGE_FRAME_BYTES", huge)
    grid = wc.Grid2D((-8, 8), (-9, 9), dx=0.5, mask="x + y < 9")
    runs = [wc.simulate(FISHER, grid, SEED, 1, save=[0, 0.1, 0.2], out=out) for out in (None, tmp_path / "a")]
    np.testing.assert_array_equal(runs[0]["I"], runs[1]["I"])
