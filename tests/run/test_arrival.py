"""Arrival times, against the exact solution for a Gaussian that grows and diffuses."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr

import wavecore as wc
from wavecore._cli import main

LOGISTIC = wc.Model({"u": "u*(1 - u)"}, define={"odds": "u/(1 - u)", "late": "delay(u, 1.5)"})
FISHER = {"u": "laplace(u) + u*(1 - u)"}
SEED = {"u": "x < 3"}

pytestmark = pytest.mark.filterwarnings("ignore:The (grid is too coarse|moving window is)")


def logistic_time(start, level):
    return np.log(level / (1 - level) * (1 - start) / start)


@pytest.mark.parametrize("settings", [{}, {"method": "rk4"}, {"method": "imex"}, {"dt": 0.1}])
@pytest.mark.parametrize("level", [1e-4, 0.5, 0.95])
@pytest.mark.filterwarnings("ignore:The front of u reached")
def test_a_logistic_rise_is_timed_between_steps(settings, level):
    grid = wc.Grid(0, 1, n=50)
    start = np.geomspace(1e-9, 9.9e-5, grid.n)
    run = wc.simulate(LOGISTIC, grid, {"u": start}, 25, save=2, arrival={"u": level}, **settings)
    assert run.arrival("u") == pytest.approx(logistic_time(start, level), abs=1e-3)


def test_it_is_zero_above_the_level_and_nan_if_never_reached():
    run = wc.simulate(LOGISTIC, wc.Grid(0, 3, n=3), {"u": [0.9, 0.5, 0]}, 2, arrival={"u": 0.5})
    assert run.arrival("u") == pytest.approx([0, 0, np.nan], nan_ok=True, abs=1e-9)


def test_only_the_first_rise_counts():
    model, grid = wc.Model({"u": "cos(t)"}), wc.Grid(0, 1, n=2)
    run = wc.simulate(model, grid, {"u": 0}, 20, arrival={"u": 0.5})
    assert run.arrival("u") == pytest.approx(np.pi / 6, abs=1e-3)


def test_definitions_are_timed_with_their_delays():
    start = np.array([1e-3, 1e-2])
    run = wc.simulate(LOGISTIC, wc.Grid(0, 1, n=2), {"u": start}, 12, arrival={"odds": 3, "late": 0.75})
    assert run.arrival("odds") == pytest.approx(logistic_time(start, 0.75), abs=1e-3)
    assert run.arrival("late") == pytest.approx(logistic_time(start, 0.75) + 1.5, abs=1e-3)


@pytest.mark.parametrize("grid", [wc.Grid(0, 3000, dx=1), wc.Grid2D((0, 8), (0, 128), dx=1)])
def test_a_definition_in_t_is_timed_where_cells_would_sleep(grid):
    model = wc.Model({"u": "-u"}, define={"clock": "t - x/8000"})
    run = wc.simulate(model, grid, {"u": "x + y < 2" if is_map(grid) else "x < 2"}, 2, arrival={"clock": 1})
    assert np.allclose(run.arrival("clock"), 1 + grid.x / 8000)


def is_map(grid):
    return isinstance(grid, wc.Grid2D)


def gaussian_time(square, level, axes):
    """When exp(t - square / (4 (1 + t))) / (1 + t)^(axes / 2) passes the level."""
    t = np.linspace(0, 8, 4001)
    return np.interp(square, 4 * (1 + t) * (t - axes / 2 * np.log1p(t) - np.log(level)), t, right=np.nan)


@pytest.mark.parametrize(
    ("grid", "square", "axes"),
    [
        (wc.Grid(0, 20, dx=0.1), "x^2", 1),
        (wc.Grid(-20, 20, dx=0.1, boundary="periodic"), "x^2", 1),
        (wc.RadialGrid(20, dx=0.1), "x^2", 2),
        (wc.Grid2D((0, 16), (0, 15), dx=0.2, dy=0.25), "(x^2 + y^2)", 2),
    ],
)
def test_a_growing_gaussian_arrives_and_covers_as_it_should(grid, square, axes):
    model = wc.Model({"u": "laplace(u) + u"})
    run = wc.simulate(model, grid, {"u": f"exp(-{square}/4)"}, 4, save=3, arrival={"u": 0.1})
    squares = grid.x**2 + (grid.y[:, None] ** 2 if is_map(grid) else 0)
    exact = gaussian_time(squares, 0.1, axes)
    assert abs(run.arrival("u") - exact)[exact < 3.9].max() < 0.015
    assert np.isnan(run.arrival("u")[~(exact < 4.1)]).all()
    place = (3, 4) if is_map(grid) else 5
    assert run.arrival("u", at=place) == pytest.approx(gaussian_time(25, 0.1, axes), abs=0.01)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("wait", ["1", "G"])
@pytest.mark.parametrize(
    "grid", [wc.Grid(0, 40, dx=0.5), wc.Grid2D((0, 16), (0, 40), dx=1, mask="abs(x - 8) + abs(y - 8) > 2")]
)
def test_timing_changes_no_bit_and_agrees_with_close_frames(grid, wait, dt):
    model = wc.Model(
        {"S": "-new", "I": "new - I"},
        define={"new": f"3*S*conv(J, delay(I, {wait}))", "wide": "conv(K, I*S) + 0.1*laplace(I)"},
        kernels={
            "J": wc.kernels.Gaussian(1.5),
            "K": wc.kernels.Gaussian(2),
            "G": wc.kernels.GammaDelay(1, 2),
        },
        rest={"S": 1},
    )
    start, levels = (
        {"I": "0.01*(x + y < 4)" if is_map(grid) else "0.01*(x < 3)"},
        {"I": 0.05, "new": 0.05, "wide": 0.03},
    )
    plain, timed = (wc.simulate(model, grid, start, 10, dt=dt, save=41, arrival=a) for a in (None, levels))
    assert np.array_equal(plain["I"], timed["I"])
    for name in ("I", "wide", *["new"] * (wait == "1")):
        above, times = (
            np.array([timed._frame(name, k) for k in range(0, 41, 8)]) > levels[name],
            timed.arrival(name),
        )
        assert above[-1].any()
        assert all((times[each] <= t + 0.01).all() for each, t in zip(above, timed.t[::8], strict=True))
        assert all(
            each[abs(t - 0.2 - times) < 0.15].all() for each, t in zip(above[1:], timed.t[8::8], strict=True)
        )
    assert np.isfinite(timed.arrival("new")).any()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_window_keeps_the_times_of_the_ground_that_it_has_left(sign):
    model, start = wc.Model(FISHER, define={"free": "1 - u"}), {"u": f"{sign}*x < 3"}
    short, long = (wc.Grid(*sorted([0, sign * length]), dx=0.5) for length in (60, 140))
    levels = {"u": 0.5, "free": 0.5}
    moved = wc.simulate(model, short, start, 40, follow="u", arrival=levels)
    still = wc.simulate(model, long, start, 40, arrival=levels)
    places = sign * np.linspace(0, 100, 31)
    assert moved.arrival("u", places) == pytest.approx(still.arrival("u", places), abs=0.02, nan_ok=True)
    assert np.array_equal(moved.arrival("u"), moved.arrival("u", moved.x + moved.offset[-1]), equal_nan=True)
    assert (moved.arrival("free") == 0).all()


def test_bad_requests_name_the_cure():
    grid = wc.Grid2D((0, 8), (0, 8), dx=1, mask="x < 6")
    run = wc.simulate(wc.Model(FISHER), grid, SEED, 1, arrival={"u": -1})
    assert np.array_equal(np.isnan(run.arrival("u")), ~grid.mask)
    for at, message in [((7, 1), "at sea"), ((1, 9), "off the grid"), (3, "pair"), ("here", "pair")]:
        with pytest.raises(wc.ModelError, match=message):
            run.arrival("u", at)
    for arrival, message in [({"v": 1}, "no field"), ("u", "maps names"), ({"u": np.nan}, "level of u")]:
        with pytest.raises(wc.ModelError, match=message):
            wc.simulate(wc.Model(FISHER), grid, SEED, 1, arrival=arrival)
    with pytest.raises(wc.ModelError, match="arrival="):
        wc.simulate(wc.Model(FISHER), grid, SEED, 1).arrival("u")


GRIDS = [(wc.Grid(0, 20, dx=0.5), "u"), (wc.Grid2D((0, 16), (0, 4), dx=1, mask="x + y < 17"), None)]


@pytest.mark.parametrize(("grid", "follow"), GRIDS)
def test_a_checkpoint_carries_the_times_on_bit_for_bit(grid, follow, tmp_path):
    model = wc.Model(FISHER, define={"flow": "-laplace(u)"})
    sim = wc.Simulation(model, grid, SEED, follow=follow, arrival={"u": 0.5, "flow": 0.01}, threads=2)
    sim.advance(3)
    sim.checkpoint(tmp_path / "a.npz")
    others = [wc.Simulation.resume(tmp_path / "a.npz"), copy.deepcopy(sim)]
    for each in (sim, *others):
        each.advance(7)
    for other in others:
        assert all(np.array_equal(sim.arrival(n), other.arrival(n), equal_nan=True) for n in ("u", "flow"))
        assert other.arrival("u", (4, 1) if follow is None else 4) == sim.arrival(
            "u", (4, 1) if follow is None else 4
        )


def test_a_change_of_state_or_parameters_is_timed_from_then():
    model = wc.Model({"u": "r*x"}, params={"r": 1}, define={"w": "r*(1 + u)"})
    sim = wc.Simulation(model, wc.Grid(0, 2, n=2), {"u": 0}, arrival={"u": 3, "w": 7})
    sim.advance(1)
    sim.set_state(u=[0.5, 5])
    sim.set_params(r=5)
    sim.advance(3)
    assert sim.arrival("u") == pytest.approx([2, 1], abs=1e-6)
    assert sim.arrival("w").tolist() == [1, 1]


@pytest.mark.parametrize(("grid", "follow"), GRIDS)
def test_the_times_survive_every_file(grid, follow, tmp_path):
    settings = {"follow": follow, "arrival": {"u": 0.5}, "save": 3}
    run = wc.simulate(wc.Model(FISHER), grid, SEED, 5, **settings)
    for _ in range(2):
        wc.simulate(wc.Model(FISHER), grid, SEED, 5, out=tmp_path / "a.zarr", overwrite=True, **settings)
    for name in ("b.zarr", "c.nc", "d.csv"):
        run.save(tmp_path / name)
    stored, place = [tmp_path / name for name in ("a.zarr", "b.zarr", "c.nc")], 4 if follow else (4, 1)
    for other in (pickle.loads(pickle.dumps(run)), *map(wc.load_solution, stored)):
        assert np.array_equal(other.arrival("u"), run.arrival("u"), equal_nan=True)
        assert other.arrival("u", place) == run.arrival("u", place) > 0
    with xr.open_dataset(stored[2]) as netcdf:
        for dataset in (run.to_xarray(), netcdf, *map(xr.open_zarr, stored[:2])):
            assert np.array_equal(dataset["arrival_u"], run.arrival("u"), equal_nan=True)
        assert netcdf.attrs["wavecore_format"] == 2
    assert (tmp_path / "d.csv").read_text().splitlines()[0].endswith(",u,arrival_u")


def test_a_model_file_and_the_command_line_ask_for_times(tmp_path):
    path, out = tmp_path / "m.toml", tmp_path / "m.zarr"
    path.write_text(
        '[equations]\nu = "laplace(u) + u*(1 - u)"\n[run]\nx = [0, 20]\ndx = 0.25\nt_end = 4\n'
        'initial = {u = "1/(1 + exp(2*x - 6))"}\narrival = {u = 0.5}\n'
    )
    run = wc.simulate(pickle.loads(pickle.dumps(wc.load_model(path))), check=True)
    assert main(["run", str(path), "-o", str(out), "--arrival", "u=0.1", "--no-figure"]) == 0
    assert 0 < wc.load_solution(out).arrival("u", 6) < run.arrival("u", 6)
