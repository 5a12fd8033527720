"""Runs of definitions that use their own past, against quadrature and exact solutions."""

import copy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import wavecore as wc
from tests.renewal.volterra import CELL, epidemic, extrapolated, gaussian_contacts
from wavecore import kernels as k

LINE = wc.Grid(0, 12, dx=0.5)
CONTACTS, SEED = 2 * gaussian_contacts(LINE.x), 0.01 * np.exp(-(LINE.x**2) / 8)
PULSE = {"new": lambda x, t: 0.01 * np.exp(-(x**2) / 8) * (t > -0.7)}
STEADY = {"new": "0.01*exp(-x^2/8)"}
QUICK = k.GammaDelay(1, 2.56)


def final_size(r0):
    return optimize.brentq(lambda s: s - np.exp(r0 * (s - 1)), 0, 0.99)


@pytest.mark.parametrize(
    ("interval", "law", "dt", "error"),
    [
        (QUICK, stats.gamma(2.56, scale=1 / 2.56), None, 1e-6),
        (k.GammaDelay(1, 1), stats.expon(), None, 1e-6),
        (k.GammaDelay(1, 0.8), stats.gamma(0.8, scale=1.25), None, 3e-5),
        (k.UniformDelay(0.5, 1.5), stats.uniform(0.5, 1), 0.05, 1e-6),
        (k.LogNormalDelay(1, 1), stats.lognorm(1), 0.05, 1e-6),
        (k.WeibullDelay(1, 0.6), stats.weibull_min(0.6), None, 1e-4),
    ],
    ids=["gamma", "chain", "singular", "uniform", "log-normal", "Weibull"],
)
def test_a_run_solves_the_volterra_equation(interval, law, dt, error):
    run = wc.simulate(epidemic(interval), LINE, t_end=4, history=PULSE, dt=dt, save=2)
    hosts, new = extrapolated(law, CONTACTS, SEED, 0.7, 4, steps=200)
    assert run["new"][0] == pytest.approx(CONTACTS @ SEED * law.cdf(0.7), rel=1e-5)
    assert abs(run["S"][-1] - hosts).max() < error
    assert abs(run["new"][-1] - new).max() < error * new.max()


def test_a_kink_that_nothing_announces_is_followed():
    sharp = {"new": lambda x, t: SEED * (1 + np.tanh((t + 0.7) / 1e-5)) / 2}
    sim = wc.Simulation(epidemic(k.UniformDelay(0.5, 1.5)), LINE, {}, history=sharp)
    sim.advance(2)
    new = extrapolated(stats.uniform(0.5, 1), CONTACTS, SEED, 0.7, 2, steps=100)[1]
    assert abs(sim["new"] - new).max() < 2e-5 * new.max()


@pytest.mark.parametrize("dt", [None, 0.037])
def test_a_fixed_lag_keeps_its_jumps_for_ever(dt):
    model = epidemic(1, "b*delay(new, G)", b=1.01)
    times = np.array([0.2, 0.4, 39.299, 39.301, 39.999, 40.001])
    run = wc.simulate(model, CELL, history={"new": "1e-3*(t > -0.7)"}, save=times, dt=dt)
    assert run["new"][:, 0] == pytest.approx(1e-3 * 1.01 ** np.ceil(times) * (times % 1 > 0.3), rel=1e-9)


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 1), ("sbdf2", 2), ("ssprk3", 3), ("rk4", 4), ("imex", 4)]
)
def test_each_scheme_keeps_its_order(method, order):
    exact = solve_ivp(
        lambda _, y: np.array([-2, 2]) * y[0] * y[1] - [0, y[1]],
        (0, 8),
        [1, 0.1],
        rtol=1e-13,
        atol=1e-15,
        t_eval=range(9),
    ).y[0]

    def error(dt):
        model = epidemic(k.WeibullDelay(1, 1), "b*S*delay(new, G)")
        run = wc.simulate(model, CELL, {}, 8, history={"new": 0.1}, dt=dt, method=method, save=9)
        return abs(run["S"][:, 0] - exact).max()

    # At the fourth order, the history's error, which is one order higher, is still the larger.
    assert order - 0.3 < np.log2(error(0.05) / error(0.025)) < order + (1 if order == 4 else 0.3)


@pytest.mark.parametrize("interval", [k.GammaDelay(2, 1), k.WeibullDelay(2, 1)], ids=["chain", "records"])
@pytest.mark.parametrize(
    "grid", [LINE, wc.RadialGrid(8, dx=0.5), wc.Grid2D((0, 8), (0, 4), dx=0.5)], ids=["line", "disc", "map"]
)
def test_an_exponential_interval_is_the_sir_model(interval, grid):
    sir = wc.Model(
        {"S": "-S*contacts(J, I)", "I": "S*contacts(J, I) - I/2"}, kernels={"J": k.Gaussian(1)}, rest={"S": 1}
    )
    expected = wc.Simulation(sir, grid, {"I": "0.02*exp(-x^2/8)"}, rtol=1e-8)
    sim = wc.Simulation(epidemic(interval), grid, {}, history=STEADY)
    for each in (sim, expected):
        each.advance(6)
    assert sim.model.fields == ("S",)
    assert sim.state[:] == pytest.approx(expected.state[:1], abs=3e-6)


def test_an_import_seeds_the_final_size():
    model = epidemic(QUICK, "b*S*delay(new, G) + 1e-7*(t > 1)*(t < 2)", b=3)
    for dt in (None, 0.07):
        run = wc.simulate(model, CELL, {}, 60, dt=dt, save=2)
        assert run["S"][-1, 0] == pytest.approx(final_size(3), abs=2e-6)
        assert 0 < run["new"][-1, 0] < 1e-20


def test_a_fat_tail_keeps_a_short_history_and_its_weight():
    law, times = stats.lognorm(1.5), np.array([30.0, 300.0])
    model = wc.Model({"u": "-u/10", "w": "delay(u, G)"}, kernels={"G": k.LogNormalDelay(1, 1.5)})
    sim = wc.Simulation(model, CELL, {"u": 1}, history="rest", dt=0.25)
    ages = np.linspace(0, 200, 80001)
    for t in times:
        sim.advance(t)
        assert sim["w"][0] == pytest.approx(
            np.trapezoid(np.exp(-ages / 10) * law.cdf(t - ages), ages), abs=3e-6
        )
    assert len(sim._engine._stepper.records(0)) < 400  # of 1,200 steps


def test_the_far_tail_keeps_its_digits_while_cells_sleep():
    grid = wc.Grid(0, 400, dx=0.5)
    seed = 1e-9 * (grid.x < 2)
    sim = wc.Simulation(epidemic(1), grid, {}, history={"new": seed}, dt=0.1)
    sim.advance(5.5)
    assert sim._engine._stepper.awake != sim._engine._stepper.everywhere
    linear = np.linalg.matrix_power(2 * gaussian_contacts(grid.x[:120]), 6) @ seed[:120]
    assert linear[50] < 1e-25
    assert sim["new"][30:51] == pytest.approx(linear[30:51], rel=1e-3, abs=0)


def test_definitions_may_renew_one_another():
    """Hosts and vectors with exponential intervals, through a definition that holds no delay."""
    model = wc.Model(
        {"S": "-human"},
        define={"human": "S*biting", "biting": "3*delay(vector, A)", "vector": "delay(human, B)"},
        kernels={"A": k.WeibullDelay(1, 1), "B": k.WeibullDelay(2, 1)},
        rest={"S": 1},
    )
    run = wc.simulate(model, CELL, {}, 10, history={"human": 0.01}, save=2)

    def rates(_, y):
        hosts, a, b = y
        return [-3 * hosts * a, b - a, (3 * hosts * a - b) / 2]

    hosts, a, b = solve_ivp(rates, (0, 10), [1, 0, 0.01], rtol=1e-10, atol=1e-13).y[:, -1]
    assert [run[name][-1, 0] for name in ("S", "biting", "vector")] == pytest.approx([hosts, 3 * a, b], 1e-5)


def test_a_history_carries_over_to_a_definition_with_no_delay():
    define = {"new": "b*S*delay(force, G)", "force": "contacts(J, new)"}
    runs = [
        wc.simulate(model, LINE, {}, 3, history=STEADY, save=2)
        for model in (epidemic(QUICK), epidemic(QUICK).edit(define=define))
    ]
    assert runs[1]["new"] == pytest.approx(runs[0]["new"], abs=1e-7)


def test_groups_renew_together():
    model = wc.Model(
        {"S[age]": "-new"},
        groups={"age": 2},
        define={"new": "S*(C @ contacts(J, delay(new, G)))"},
        params={"C": [[1.5, 0.5], [0.5, 1.5]]},
        kernels={"G": QUICK, "J": k.Gaussian(1)},
        rest={"S": 1},
    )
    grouped, plain = (
        wc.simulate(each, LINE, {}, 3, history=STEADY, save=2) for each in (model, epidemic(QUICK))
    )
    assert (model.fields, model.r0(), model.well_mixed().r0()) == (("S[0]", "S[1]"), *[pytest.approx(2)] * 2)
    assert grouped["new"][:, 1] == pytest.approx(plain["new"], abs=1e-9)


@pytest.mark.parametrize("interval", [1, k.LogNormalDelay(0.2, 1)], ids=["fixed", "fat"])
def test_a_checkpoint_carries_on_bit_for_bit(interval, tmp_path):
    sim = wc.Simulation(epidemic(interval), LINE, {}, history=STEADY)
    sim.advance(2.5)
    sim.checkpoint(tmp_path / "a.npz")
    twins = [sim, wc.Simulation.resume(tmp_path / "a.npz"), copy.deepcopy(sim)]
    for each in twins:
        each.advance(4.5)
    assert all(np.array_equal(each["new"], sim["new"]) for each in twins)


def test_a_change_of_parameters_is_a_switch_in_time():
    sim = wc.Simulation(epidemic(1), LINE, {}, history=STEADY)
    sim.advance(2.4)
    sim.set_params(b=1)
    sim.advance(5.7)
    switched = epidemic(1, "(2 - (t > 2.4))*S*contacts(J, delay(new, G))")
    run = wc.simulate(switched, LINE, {}, 5.7, history=STEADY, save=2, dt=0.05)
    assert sim["new"] == pytest.approx(run["new"][-1], abs=1e-7)
    with pytest.raises(wc.ModelError, match="add a source"):
        sim.set_state(new=1)


def test_an_event_echoes_like_any_jump():
    model = epidemic(1, "b*S*delay(new, G)").edit(events=[{"at": [0.4], "set": {"S": "S/2"}}])
    run = wc.simulate(model, CELL, {}, history={"new": 1e-9}, save=[0.3, 0.5, 5.39, 5.41])
    assert run["new"][:, 0] == pytest.approx([2e-9, 1e-9, 2e-9, 1e-9], rel=1e-6)


def test_a_renewal_is_stored_checked_timed_and_drawn(tmp_path):
    model, grid = epidemic(k.GammaDelay(1, 2)), wc.Grid(0, 30, dx=0.5)
    run = wc.simulate(
        model,
        grid,
        {},
        8,
        history=STEADY,
        save=41,
        out=tmp_path / "a.zarr",
        check=True,
        arrival={"new": 0.02},
    )
    stored = wc.load_solution(tmp_path / "a.zarr")
    assert (stored.model, stored.model._to_dict()["format"]) == (model, 2)
    assert np.array_equal(stored["new"], run["new"])
    assert 0 < run.errors["new"] < 0.01
    rising = run["new"][: run["new"][:, 12].argmax(), 12]
    assert run.arrival("new")[12] == pytest.approx(np.interp(0.02, rising, run.t[: len(rising)]), abs=0.01)
    assert run.plot("profiles", "new").axes


def test_a_seed_that_would_be_lost_is_refused():
    with pytest.raises(wc.ModelError, match="would seed nothing"):
        wc.simulate(epidemic(), LINE, {"new": 0.01}, 1, history="rest")


def test_a_stored_checkpoint_carries_on():
    stored = wc.Simulation.resume(Path(__file__).with_name("fixtures") / "checkpoint-2-renewal.npz")
    model, grid = epidemic(k.LogNormalDelay(1, 0.5)), wc.Grid(0, 4, dx=0.5)
    fresh = wc.Simulation(model, grid, {}, history={"new": "0.01*(x < 2)"}, dt=0.1)
    for each in (stored, fresh):
        each.advance(4)
    assert stored["new"] == pytest.approx(fresh["new"], rel=1e-5)
