"""Each scheme against exact solutions, and the choice and the limits of its step."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wavecore as wc
from tests.engine.common import ORDERS, POINT, final
from wavecore._plan.schemes import SCHEMES


def test_every_scheme_has_its_order_checked():
    assert {name: scheme.order for name, scheme in SCHEMES.items()} == ORDERS


@pytest.mark.parametrize("method", ORDERS)
def test_order_in_time_with_diffusion_dispersal_and_forcing(method, order):
    model = wc.Model(
        {"u": "0.05*laplace(u) + conv(J, v) - u*v + cos(x - t)", "v": "u*(1 - v) - 0.2*d_dx(v)"},
        kernels={"J": wc.kernels.Gaussian(0.7, mean=0.2)},
    )
    grid = wc.Grid(0, 2 * np.pi, n=16, boundary="periodic")
    start = {"u": 1 + 0.5 * np.sin(grid.x), "v": 0.5 + 0.3 * np.cos(grid.x)}
    flat = np.concatenate(list(start.values()))
    exact = solve_ivp(model.rhs(grid), (0, 1), flat, "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]

    def error(dt):
        return abs(final(model, grid, start, 1, method=method, dt=dt).ravel() - exact).max()

    assert order(error, 1 / 32) == pytest.approx(ORDERS[method], abs=0.2)


@pytest.mark.parametrize("method", [*ORDERS, "auto"])
def test_a_smaller_tolerance_gives_a_smaller_error(method):
    model = wc.Model({"u": "u*(1 - u)", "w": "cos(3*t)"})
    exact = [1 / (1 + 99 * np.exp(-6)), np.sin(18) / 3]
    coarse, fine = (
        abs(final(model, POINT, {"u": 0.01}, 6, method=method, rtol=rtol)[:, 0] - exact).max()
        for rtol in (1e-5, 1e-8)
    )
    assert fine < coarse / 20
    assert fine < {"euler": 2e-4, "sbdf2": 1e-5}.get(method, 1e-7)


def test_a_tiny_seed_arrives_on_time():
    (u,) = final(wc.Model({"u": "u*(1 - u)"}), POINT, {"u": 1e-12}, np.log(1e12 - 1))
    assert u == pytest.approx(0.5, rel=2e-5)


def test_a_chain_of_empty_fields_starts_without_stalling():
    equations = {"a0": "-a0"} | {f"a{k}": f"a{k - 1} - a{k}" for k in range(1, 10)}
    simulation = wc.Simulation(wc.Model(equations), POINT, {"a0": 1})
    simulation.advance(9)
    assert simulation["a9"] == pytest.approx(9**9 * np.exp(-9) / 362880, rel=1e-5)
    assert simulation._engine.steps < 400


def test_an_unstable_step_is_refused_and_auto_avoids_it():
    model, grid = wc.load_model("fisher_kpp"), wc.Grid(0, 100, dx=0.1)
    with pytest.raises(wc.ModelError, match=r"unstable.*imex.*sbdf2") as caught:
        wc.simulate(model, grid, {"u": "x < 5"}, 20, method="rk4", dt=0.05)
    stable = float(re.search(r"stable step is ([\d.]+\d)", str(caught.value))[1])
    assert stable == pytest.approx(2.785 / 401, rel=0.01)
    safe = final(model, grid, {"u": "x < 5"}, 20, method="rk4", dt=stable)
    for dt in (0.05, None):
        assert final(model, grid, {"u": "x < 5"}, 20, dt=dt) == pytest.approx(safe, abs=2e-4)


@pytest.mark.parametrize(
    "rate", ["-100*u", "100*(conv(J, u) - u)", "100*d_dx(u)", "d_dx((1 + x)*d_dx(u))", "laplace(u^2)"]
)
@pytest.mark.parametrize("method", ["euler", "rk4", "sbdf2", "imex"])
def test_any_explicit_term_can_make_a_step_unstable(rate, method):
    model = wc.Model({"u": rate}, kernels={"J": wc.kernels.Gaussian(1)})
    with pytest.raises(wc.ModelError, match="longest stable step"):
        wc.Simulation(model, wc.Grid(0, 20, dx=0.1), {"u": "x < 5"}, method=method, dt=0.1)


@pytest.mark.parametrize(
    "rate",
    ["D*laplace(u)", "laplace(D*u)", "d_dx(D*d_dx(u))", "(laplace(u) + 0*u)*D", "d_dx(d_dx(u)/(1/D) - 0*u)"],
)
def test_diffusion_is_found_however_it_is_written(rate):
    grid = wc.Grid(0, np.pi, n=2000)
    simulation = wc.Simulation(wc.Model({"u": rate}, params={"D": 2}), grid, {"u": "2 + cos(x)"})
    simulation.advance(0.5)
    assert simulation["u"] == pytest.approx(2 + np.cos(grid.x) / np.e, abs=3e-6)
    assert simulation._engine.steps < 60


def test_a_coarse_grid_is_warned_of_and_a_fine_one_is_right():
    model = wc.load_model("nagumo")
    with pytest.warns(wc.AccuracyWarning, match="too coarse.*dx ="):
        wc.simulate(model, wc.Grid(0, 100, dx=2), {"u": "x < 20"}, 20)
    run = wc.simulate(model, wc.Grid(0, 100, dx=0.02), {"u": "x < 20"}, 120)
    assert run.speed("u").speed == pytest.approx(0.353553, abs=1e-5)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_blow_up_says_when_where_and_in_which_field(dt):
    model = wc.Model({"calm": "-calm", "wild": "wild^2"})
    with pytest.raises(wc.SimulationError, match="wild blew up") as caught:
        wc.simulate(model, wc.Grid(0, 10, n=10), {"wild": "exp(-(x - 6.5)^2)"}, 2, dt=dt, save=21)
    error = caught.value
    assert (error.field, error.place) == ("wild", 6.5)
    assert error.time == pytest.approx(1, abs=0.04)
    assert error.solution["wild"][5, 6] == pytest.approx(2, rel=1e-5)


def test_fixed_steps_keep_exact_time():
    simulation = wc.Simulation(wc.Model({"u": "1"}), POINT, {"u": 0}, dt=0.1)
    simulation.step(1000)
    assert simulation.t == 100
    simulation.advance(100.25)
    simulation.step()
    assert (simulation.t, simulation["u"][0]) == pytest.approx((100.35, 100.35), rel=1e-13)


def test_a_run_too_big_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("wavecore._engine.budget.available", lambda: 1.5e8)
    with pytest.raises(wc.ModelError, match=r"needs [\d.]+ MB.*fewer nodes"):
        wc.Simulation(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=5_000_000), {"u": 1}, method="rk45")
