"""On a lattice nothing lies between the sites, so every formula is read at them."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import wavecore as wc
from tests.generations.models import yearly
from wavecore.kernels import PointMasses

WALK = PointMasses([-1, 0, 1], [1, 2, 1])
SQUARE = PointMasses([(1, 0), (-1, 0), (0, 1), (0, -1)], [1, 1, 1, 1])
BOARD = wc.Grid2D((-0.5, 3.5), (-0.5, 3.5), dx=1)


def sites(first, last):
    return wc.Grid(first - 0.5, last + 0.5, dx=1)


def test_alternate_sites_are_invaded_at_the_speed_of_their_floquet_matrix():
    def speed(decay):
        jumps = np.array([[1, np.cosh(decay)], [np.cosh(decay), 1]]) / 2
        return np.log(np.linalg.eigvals(jumps * [2.5, 0.5]).max()) / decay

    exact = minimize_scalar(speed, bounds=(0.1, 9)).fun
    model = yearly("conv(J, where(mod(x, 2) == 0, 2.5, 0.5)*u/(1 + u))", WALK)
    run = wc.simulate(model)
    assert not (run.x % 1).any()
    for found in (run.speed("u"), wc.wave_speed(model, method="simulation")):
        assert abs(found.speed - exact) < found.error < 0.01


def test_conditions_and_tables_hold_at_whole_sites():
    table = wc.Table([-2, -1, 0, 1, 2], [0, 3, 0, 1, 0])
    model = yearly("h(x)*conv(J, u)", WALK, functions={"h": table}, define={"inner": "abs(x) <= 1"})
    run = wc.simulate(model, sites(-2, 2), {"u": 1}, t_end=1)
    assert run["u"][-1] == pytest.approx([0, 3, 0, 1, 0])
    assert run["inner"][-1].tolist() == [0, 1, 1, 1, 0]
    fed = wc.Model({"u": "conv(J, u) - u + (mod(x, 5) == 0)"}, kernels={"J": WALK})
    assert wc.simulate(fed, sites(-10, 10), {"u": 0}, t_end=1).total("u")[-1] == pytest.approx(5)


@pytest.mark.parametrize("model", [yearly("conv(J, u)", WALK), yearly("u + 0.1*laplace(u)")])
def test_a_start_is_read_at_the_sites(model):
    x = np.arange(-2, 3)
    for seed, values in [("x <= 0", x <= 0), ("exp(-2*x^2)", np.exp(-2 * x**2)), (lambda x: x == 0, x == 0)]:
        assert wc.Simulation(model, sites(-2, 2), {"u": seed})["u"] == pytest.approx(1.0 * values)


@pytest.mark.parametrize("seed", ["x + y <= 3", lambda x, y: x + y <= 3])
def test_a_chequerboard_is_read_at_the_sites(seed):
    model = yearly("(mod(x + y, 2) == 0)*u + 0.5*conv(J, u)", SQUARE)
    sim, (y, x) = wc.Simulation(model, BOARD, {"u": seed}), np.mgrid[:4, :4]
    assert (sim["u"] == (x + y <= 3)).all()
    sim.set_state(u=1)
    sim.step()
    assert sim["u"] == pytest.approx(0.5 + ((x + y) % 2 == 0))


def test_an_equality_that_holds_nowhere_warns():
    with pytest.warns(wc.AccuracyWarning, match="sites are the centres"):
        wc.Simulation(yearly("conv(J, u)", WALK), wc.Grid(0, 10, dx=1), {"u": "mod(x, 5) == 0"})
    for grid in (sites(0, 10), BOARD):
        with pytest.warns(wc.AccuracyWarning, match="no width"):
            wc.Simulation(wc.Model({"u": "laplace(u)"}), grid, {"u": "mod(x, 2) == 0"})


def test_a_lattice_that_fills_every_site_in_reach_spreads_as_a_diamond():
    angles = np.array([0, 10, 45, 90])
    shape = wc.spread_shape(yearly("conv(J, 5*u/(1 + u))", SQUARE), angles, method="linear")
    assert shape.speed == pytest.approx(
        1 / (np.cos(np.radians(angles)) + np.sin(np.radians(angles))), abs=1e-4
    )


def test_a_sharp_habitat_on_a_lattice_has_no_forced_profile():
    with pytest.raises(wc.ModelError, match="no profile between them"):
        wc.forced_wave(yearly("conv(J, (abs(x - 0.5*t) < 3)*3*u/(1 + 2*u))", WALK), "pulse")
