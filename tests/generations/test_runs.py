"""Runs in generations, against plain NumPy."""

import copy
import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import wavecore as wc
from tests.generations.models import BEVERTON_HOLT, STAGES, gaussian_matrix, yearly
from wavecore._native import core

LINE = wc.Grid(-20, 20, dx=0.25, boundary=0)
LAGGED = yearly("conv(J, R*delay(u, 2)/(1 + u) + 0.5*delay(u, 1))", params={"R": 2})
GRIDS = {
    "line": LINE,
    "disc": wc.RadialGrid(20, dx=0.25),
    "map": wc.Grid2D((-8, 8), (-8, 8), dx=0.5, mask="x + y < 9"),
}


def test_every_equation_reads_the_old_values():
    run, spread = wc.simulate(yearly(STAGES), LINE, {"A": "abs(x) < 1"}, 8), gaussian_matrix(LINE.x)
    young, adults = 0 * LINE.x, 1.0 * (abs(LINE.x) < 1)
    for t in range(1, 9):
        young, adults = (
            0.3 * young + spread @ (4 * adults * np.exp(-young - adults)),
            0.2 * young + 0.6 * adults,
        )
        assert_allclose([run["Y"][t], run["A"][t]], [young, adults], 0, 1e-9)


@pytest.mark.parametrize("history", [None, "rest", {"u": "0.3*(-1)^t + 1/(1 - t)"}])
def test_lags_read_whole_generations_exactly(history):
    model = yearly(
        "0.3*delay(u, 1) + sin(delay(u*t, 3)) + delay(delay(u, 1)^2, 1)/9 + cos(t)",
        define={"old": "delay(u, 2)"},
    )
    run = wc.simulate(model, wc.Grid(0, 1, n=1), {"u": 0.7}, 20, history=history)
    u = {
        t: 0.7 if history is None else 0.0 if history == "rest" else 0.3 * (-1) ** t + 1 / (1 - t)
        for t in (-3, -2, -1)
    }
    u[0] = 0.7
    for t in range(20):
        u[t + 1] = 0.3 * u[t - 1] + np.sin(u[t - 3] * (t - 3)) + u[t - 2] ** 2 / 9 + np.cos(t)
    assert_allclose(run["u"].ravel(), [u[t] for t in range(21)], 0, 1e-11)
    assert_allclose(run["old"].ravel(), [u[t - 2] for t in range(21)], 0, 1e-11)


@pytest.mark.parametrize(
    ("grid", "seed"),
    [
        (wc.Grid(-200, 200, dx=0.5, boundary="periodic"), "0.2*(abs(x) < 1)"),
        (wc.Grid2D((-150, 150), (-8, 8), dx=0.5, boundary="periodic"), "0.2*(abs(x) < 1)*(abs(y) < 1)"),
    ],
    ids=["ring", "torus"],
)
def test_hosts_with_lags_and_seasons_match_numpy(grid, seed):
    equations = {
        "H": "conv(J, H*exp(0.6*(1 - H/2) - delay(P, 2)))",
        "P": "conv(J, delay(H*(1 - exp(-P)), 1)) + 0.3*P*(1 + 0.5*(-1)^t)",
    }
    run = wc.simulate(yearly(equations, rest={"H": 2}), grid, {"P": seed}, 10, threads=2)

    def spread(values):
        return gaussian_filter(values, 2, mode="wrap", truncate=9)

    hosts, parasites = ([run[name][0]] * 3 for name in equations)
    for t in range(10):
        hatched = spread(hosts[-2] * (1 - np.exp(-parasites[-2])))
        hosts.append(spread(hosts[-1] * np.exp(0.6 * (1 - hosts[-1] / 2) - parasites[-3])))
        parasites.append(hatched + 0.3 * parasites[-1] * (1 + 0.5 * (-1) ** t))
    assert_allclose([run["H"][-1], run["P"][-1]], [hosts[-1], parasites[-1]], 0, 1e-12)


def test_a_past_between_frames_is_not_interpolated_silently():
    model = yearly("delay(u, 1) + 1", define={"old": "delay(u, 1)"})  # no single frame gives the next state
    run = wc.simulate(model, wc.Grid(0, 1, n=1), {"u": 0}, 10, save=6)
    with pytest.warns(wc.AccuracyWarning, match="Save more frames"):
        run["old"][3]


def test_the_far_tail_is_kept_while_cells_sleep():
    grid = wc.Grid(-2000, 2000, dx=0.25)
    run = wc.simulate(yearly("conv(J, 3*(1 - exp(-1e-30*u))*1e30)"), grid, {"u": "exp(-x^2/2)"}, 40, save=2)
    # These cells are up to 100 e-folds below the peak.
    near = abs(grid.x) < 90
    exact = 3.0**40 / np.sqrt(41) * np.exp(-(grid.x[near] ** 2) / 82)
    assert_allclose(run["u"][-1][near], exact, 1e-6)
    sim = wc.Simulation(
        yearly({"S": "0.1 + 0.9*S - S*conv(J, I)", "I": "S*conv(J, I)"}, rest={"S": 1}),
        grid,
        {"I": "0.1*(abs(x) < 1)"},
    )
    sim.step(3)
    assert np.diff(sim._engine._stepper.awake) < grid.n


def test_a_gaussian_spreads_alike_on_a_disc_and_on_a_map():
    model = yearly("conv(J, 2*delay(u, 1))")
    disc = wc.simulate(model, wc.RadialGrid(16, dx=0.1), {"u": "exp(-x^2/2)"}, 4)
    plane = wc.simulate(model, wc.Grid2D((-16, 16), (-16, 16), dx=0.5), {"u": "exp(-(x^2 + y^2)/2)"}, 4)
    assert_allclose(disc["u"][-1], 4 / 3 * np.exp(-(disc.x**2) / 6), 0, 1e-3)
    assert_allclose(plane["u"][-1], 4 / 3 * np.exp(-(plane.x**2 + plane.y[:, None] ** 2) / 6), 0, 1e-4)


def test_a_closed_wall_keeps_the_total():
    run = wc.simulate(yearly("conv(J, u)"), wc.Grid(0, 5, dx=0.1), {"u": "x < 1"}, 9)
    assert_allclose(run.total("u"), 1, 1e-12)


def test_a_lattice_of_differences_is_eulers_method():
    grid, start = wc.Grid(0, 40, dx=0.5), {"u": "x < 5"}
    flow = wc.simulate(wc.load_model("fisher_kpp"), grid, start, 3, dt=0.1, method="euler", save=2)
    lattice = wc.simulate(yearly("u + 0.1*(laplace(u) + u*(1 - u))"), grid, start, 30, save=2)
    assert_allclose(lattice["u"], flow["u"], 0, 1e-13)


def test_a_moving_edge_counts_by_its_share_of_a_cell():
    model = yearly("(abs(x - 0.3*t) < 1.01)*(1 + 0*u)")
    assert_allclose(wc.simulate(model, LINE, {"u": 0}, 9).total("u")[1:], 2.02, 1e-12)


def test_a_window_gives_what_a_fixed_grid_does():
    start = {"u": "x < 10"}
    fixed = wc.simulate(LAGGED, wc.Grid(0, 300, dx=0.25), start, 150, save=2)
    moving = wc.simulate(LAGGED, wc.Grid(0, 150, dx=0.25), start, 150, save=2, follow="u")
    assert moving.offset[-1] > 40
    assert_allclose(moving.front("u").x, fixed.front("u").x, 0, 0.01)


def test_a_window_shorter_than_a_jump_is_doubted():
    model = yearly(BEVERTON_HOLT, wc.kernels.Gaussian(1, mean=30))
    with pytest.warns(wc.AccuracyWarning, match="jumps of one generation"):
        wc.Simulation(model, wc.Grid(0, 100, dx=0.25), {"u": "x < 10"}, follow="u")


@pytest.mark.parametrize(
    ("t_end", "save", "times"),
    [
        (3, None, [0, 1, 2, 3]),
        (205, None, [*range(0, 205, 3), 205]),
        (10, 4, [0, 3, 7, 10]),
        (2, 50, [0, 1, 2]),
        (None, [1, 0.1 * 30], [1, 3]),
    ],
)
def test_frames_lie_at_whole_generations(t_end, save, times):
    run = wc.simulate(yearly("u + 1"), wc.Grid(0, 1, n=1), {"u": 0}, t_end, save=save)
    assert run.t.tolist() == run["u"].ravel().tolist() == times


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t_end": 2.5}, "t_end is 2.5.*such as 3"),
        ({"save": [0, 0.5]}, "save is 0.5"),
        ({"dt": 0.5}, "dt=0.5 has no meaning"),
        ({"method": "rk4"}, "method='rk4' has no meaning"),
    ],
)
def test_what_lies_between_generations_is_refused(options, message):
    with pytest.raises(wc.ModelError, match=message):
        wc.simulate(LAGGED, LINE, {"u": 1}, **{"t_end": 3} | options)


def test_a_model_of_rates_cannot_step_by_generations():
    with pytest.raises(wc.ModelError, match='time="discrete"'):
        wc.simulate(wc.load_model("fisher_kpp"), method="generations")


def test_a_host_cannot_stop_between_generations():
    sim = wc.Simulation(yearly("u + 1"), wc.Grid(0, 1, n=1), {"u": 0})
    with pytest.raises(wc.ModelError, match="whole number"):
        sim.advance(0.5)
    pointer = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_void_p), ctypes.py_object, ctypes.c_char_p)
    api = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(core.C_API, b"wavecore._core.C_API")
    handle = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(api[1])(sim)
    advance = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_double)(api[4])
    failed = [bool(advance(handle, t)) for t in (2.5, 2)]
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(api[2])(handle)
    assert (failed, sim.t, sim["u"][0]) == ([True, False], 2, 2)


def test_a_lag_remembers_an_intervention():
    sim = wc.Simulation(yearly("u + a*delay(u, k)", params={"a": 1, "k": 1}), wc.Grid(0, 1, n=1), {"u": 1})
    sim.step(3)
    assert sim["u"] == 5
    sim.set_state(u=100)
    sim.step(2)
    assert sim["u"] == 100 + 3 + 100
    sim.set_params(a=2, k=2)
    sim.step()
    assert sim["u"] == 203 + 2 * 100
    with pytest.raises(wc.ModelError, match="whole number"):
        sim.set_params(k=1.5)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_checkpoint_carries_on_bit_for_bit(grid, tmp_path):
    sim = wc.Simulation(LAGGED, GRIDS[grid], {"u": "abs(x) < 1"}, history="rest", arrival={"u": 0.5})
    sim.step(3)
    sim.checkpoint(tmp_path / "now.npz")
    twins = [wc.Simulation.resume(tmp_path / "now.npz"), copy.deepcopy(sim)]
    for each in (sim, *twins):
        each.advance(9)
    for twin in twins:
        assert_array_equal(twin.state, sim.state)
        assert_array_equal(twin.arrival("u"), sim.arrival("u"))


@pytest.mark.parametrize("grid", GRIDS)
def test_an_arrival_is_the_first_generation_above_the_level(grid):
    model = yearly(BEVERTON_HOLT, define={"old": "delay(u, 1)"})
    levels = {"u": 0.5, "old": 0.5}
    run = wc.simulate(model, GRIDS[grid], {"u": "abs(x) < 1"}, 6, history="rest", arrival=levels)
    for name in levels:
        above = np.asarray(run[name]) > 0.5
        assert_array_equal(run.arrival(name), np.where(above.any(axis=0), above.argmax(axis=0), np.nan))


def test_a_check_halves_the_spacing_and_keeps_the_generations():
    assert wc.simulate(LAGGED, LINE, {"u": "exp(-x^2)"}, 6, check=True).errors["u"] < 0.005
    with pytest.warns(wc.AccuracyWarning, match="the spacing"):
        wc.simulate(
            yearly("conv(J, u*exp(3*(1 - u)))"), wc.Grid(0, 9, dx=1), {"u": "1.5 + sin(3*x)"}, 9, check=True
        )


def test_a_stored_run_is_drawn_in_generations(tmp_path):
    wc.simulate(wc.load_model("beverton_holt"), t_end=20, out=tmp_path / "run.zarr")
    run = wc.load_solution(tmp_path / "run.zarr")
    assert run.plot("front").axes[0].get_xlabel() == "generation t"
    assert wc.Simulation.resume(tmp_path / "run.zarr").t == 20


def test_a_trough_that_underflows_is_reported():
    with pytest.warns(wc.AccuracyWarning, match="fell below 1e-300"):
        wc.simulate(yearly("where(t < 400, 0.1, 10)*u/(1 + u)"), wc.Grid(0, 1, n=1), {"u": 1}, 900)
    wc.simulate(yearly("0.1*u/(1 + u)"), wc.Grid(0, 1, n=1), {"u": 1}, 900)


def test_a_whole_lag_cannot_be_calibrated():
    model = wc.Model(
        {"u": "conv(J, 3*delay(u/(1 + u), k))"},
        params={"k": 1},
        kernels={"J": wc.kernels.Gaussian(1)},
        time="discrete",
    )
    with pytest.raises(wc.ModelError, match=r"whole number of generations.*sweep"):
        wc.calibrate(model, "k", 0.5)
