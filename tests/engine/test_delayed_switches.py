"""Step control sees a switch inside a delay, and a brief condition on an operator's result."""

import copy
import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

import wavecore as wc
from tests.engine.common import POINT, final
from wavecore.kernels import GammaDelay, Gaussian, UniformDelay

END, RISE = 15, "0.1*(1 - v)"
GRIDS = [wc.Grid(0, 4, n=8), wc.RadialGrid(4, n=8), wc.Grid2D((0, 4), (0, 3), dx=0.5)]
TABLES = {
    "stairs": wc.Table([0, 0.3, 0.5, 1], [1, 3, 2, 2], "step"),
    "ramp": wc.Table([0, 0.3, 0.5, 1], [1, 3, 2, 2], "linear"),
}


def when(level):
    return -10 * math.log(1 - level)


def gathered(rate, grid=POINT, kernels=None, start=0, **settings):
    """The integral of `rate` while v rises from 0."""
    tables = {name: table for name, table in TABLES.items() if name in rate}
    model = wc.Model({"u": rate, "v": RISE}, kernels=kernels, functions=tables)
    return final(model, grid, {"u": start, "v": 0}, END, **settings)[0] - start


@pytest.mark.parametrize(
    ("switch", "value"),
    [
        ("v > 0.5", lambda v: v > 0.5),
        ("max(0, v - 0.5)", lambda v: max(0, v - 0.5)),
        ("abs(v - 0.5)", lambda v: abs(v - 0.5)),
        ("min(v, 0.3)", lambda v: min(v, 0.3)),
        ("floor(2*v)", lambda v: v > 0.5),
        ("stairs(v)", lambda v: 1 + 2 * (v > 0.3) - (v > 0.5)),
        ("ramp(v)", lambda v: np.interp(v, [0, 0.3, 0.5], [1, 3, 2])),
        ("2 + tanh((v - 0.5)/1e-3)", lambda v: 2 + math.tanh((v - 0.5) / 1e-3)),
        ("1/(1 + (2*v)^400)", lambda v: 1 / (1 + (2 * v) ** 400)),
    ],
)
def test_a_delayed_switch_acts_one_lag_later(switch, value):
    edges = [0, when(0.3), when(0.48), when(0.5), when(0.52)]
    exact = quad(lambda t: value(1 - math.exp(-0.1 * max(t, 0))), -1, END - 1, points=edges)[0]
    assert gathered(f"delay({switch}, 1)") == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("method", ["ssprk3", "rk4", "imex", "stiff"])
def test_each_scheme_places_a_delayed_jump(method):
    assert gathered("delay(v > 0.5, 3.3)", method=method) == pytest.approx(END - 3.3 - when(0.5), rel=5e-6)


@pytest.mark.parametrize("grid", GRIDS, ids=["line", "disc", "map"])
def test_a_delayed_jump_is_seen_through_a_convolution(grid):
    found = gathered("delay(conv(J, (v > 0.5)), 1)", grid, {"J": Gaussian(0.5)})
    assert found == pytest.approx(END - 1 - when(0.5), rel=5e-6)


def test_a_jump_is_seen_through_two_delays():
    assert gathered("delay(delay(v > 0.5, 1), 2)") == pytest.approx(END - 3 - when(0.5), rel=5e-6)


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        (GammaDelay(2, 2.5), stats.gamma(2.5, scale=0.8)),
        (UniformDelay(1, 3), stats.uniform(1, 2)),
    ],
)
def test_a_distributed_delay_of_a_jump_gives_its_distribution(kernel, law):
    exact = quad(law.cdf, 0, END - when(0.5), points=[1, 3])[0]
    assert gathered("delay(v > 0.5, K)", kernels={"K": kernel}) == pytest.approx(exact, rel=1e-5)


def test_a_peak_that_passes_the_threshold_within_one_step_is_recorded():
    model = wc.Model({"u": "delay(v > 0.999, 1)", "v": "w", "w": "-v"})
    found = final(model, POINT, {"u": 0, "v": 0, "w": 1}, 4, rtol=1e-7)[0]
    assert found == pytest.approx(2 * math.acos(0.999), rel=1e-4)


def test_a_corner_that_a_rate_gives_a_delayed_field_is_kept():
    model = wc.Model({"u": "delay(w, 1)", "w": "v > 0.5", "v": RISE})
    found = final(model, POINT, {"u": 0, "w": 1, "v": 0}, END)[0]
    assert found == pytest.approx(END + (END - 1 - when(0.5)) ** 2 / 2, rel=2e-5)


def test_a_lockdown_follows_prevalence_by_a_week():
    def piece(span, state, beta):
        def rates(t, y):
            return [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.1 * y[1]]

        return solve_ivp(rates, span, state, events=lambda t, y: y[1] - 0.02, rtol=1e-11, atol=1e-14)

    (passed,) = piece((0, 20), [1, 1e-3], 0.3).t_events[0]
    locked = piece((passed + 7, 40), piece((0, passed + 7), [1, 1e-3], 0.3).y[:, -1], 0.06)
    assert not locked.t_events[0].size
    new = "0.3*(1 - 0.8*delay(I > 0.02, 7))*S*I"
    model = wc.Model({"S": f"-{new}", "I": f"{new} - 0.1*I"}, rest={"S": 1})
    assert final(model, POINT, {"S": 1, "I": 1e-3}, 40)[:, 0] == pytest.approx(locked.y[:, -1], rel=5e-5)


def test_the_records_of_many_crossings_are_condensed():
    grid, law = wc.Grid(0, 1, n=16), stats.gamma(2.5, scale=0.8)
    model = wc.Model({"u": "delay(v > 0.5, K)", "v": "0.1"}, kernels={"K": GammaDelay(2, 2.5)})
    simulation = wc.Simulation(model, grid, {"u": 1, "v": 0.4 * grid.x})
    simulation.advance(8)
    exact = [1 + quad(law.cdf, 0, 3 + 4 * x)[0] for x in grid.x]
    assert simulation["u"] == pytest.approx(exact, rel=5e-6)
    assert len(simulation._engine._stepper.records(0)) < 400 < simulation._engine.steps / 1.5


def test_a_fixed_lag_reads_condensed_records_to_a_small_share_of_its_length():
    grid, kernels = wc.Grid(0, 1, n=100), {"K": UniformDelay(0.1, 0.11)}
    model = wc.Model({"u": "delay(v > 0.5, 4)", "v": "0.1", "w": "delay(v, K)"}, kernels=kernels)
    simulation = wc.Simulation(model, grid, {"u": 1, "v": 0.4 * grid.x, "w": 0})
    simulation.advance(5)
    assert len(simulation._engine._stepper.records(0)) < 2050 < simulation._engine.steps / 1.3
    simulation.advance(10)
    assert simulation["u"] == pytest.approx(2 + 4 * grid.x, abs=2e-4 * 4)


def test_a_copy_made_between_a_jump_and_its_echo_carries_on_exactly():
    simulation = wc.Simulation(wc.Model({"u": "delay(v > 0.5, 3)", "v": RISE}), POINT, {"u": 0, "v": 0})
    simulation.advance(8)
    twin = copy.deepcopy(simulation)
    simulation.advance(END), twin.advance(END)
    assert np.array_equal(simulation.state, twin.state)


def test_a_mild_expression_takes_the_steps_that_it_would_unwatched():
    assert gathered("delay(min(v, 2), 1)", start=1) == gathered("delay(v, 1)", start=1)


@pytest.mark.parametrize(
    ("condition", "grid"),
    [
        *(("abs(conv(J, v) - 0.5) < 1e-3", grid) for grid in GRIDS),
        ("abs(integral(v) - 0.5) < 1e-3", POINT),
        ("abs(delay(v, 1) - 0.5) < 1e-3", POINT),
        ("(conv(J, v) > 0.499)*(v < 0.501)", POINT),
        ("delay(abs(conv(J, v) - 0.5) < 1e-3, 1)", POINT),
    ],
)
def test_a_brief_condition_on_an_operator_is_not_stepped_over(condition, grid):
    found = gathered(condition, grid, {"J": Gaussian(0.5)} if "J" in condition else None)
    assert found == pytest.approx(when(0.501) - when(0.499), rel=3e-4)
