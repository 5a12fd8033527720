"""A rest that varies in x and t, given straight to the planner and the core."""

import math
from dataclasses import replace

import numpy as np
import pytest

import wavecore as wc
from wavecore._graph.graph import ZERO, T, X, node, param
from wavecore._native import core
from wavecore._plan.chains import chained
from wavecore._plan.equations import Equations
from wavecore._plan.layout import StepRules
from wavecore._plan.schemes import SCHEMES
from wavecore._plan.step import plan_steps

PATCHY = param("a") + node("sin", X)
SEASONAL = PATCHY + node("sin", T)
FISHER = "laplace(I) + I*(1 - I)"


def start(rates, rest, grid, state, method="rk4", dt=0.01, follow=-1, awake=None):
    """A stepper for the fields S and I, where S has this rest, and the parameter a is 2."""
    system = wc.Model(rates, params={"a": 2})._system
    equations = replace(
        Equations.of(system, chained(system), grid, SCHEMES[method].implicit), rest=(rest, ZERO)
    )
    stepper = core.Stepper(plan_steps(system, equations, grid, SCHEMES[method], dt, 0.0), 2, follow, False, 2)
    stepper.configure([2], StepRules(dt or 0, 1e-8, dt or 1e-3, math.inf, 2))
    stepper.bank(0)[:] = state
    stepper.begin(*(awake or (0, grid.n)), smoothness=1)
    return stepper


def advance(stepper, t):
    assert stepper.advance(2**62, t) == 0


def windowed_error(method, dt):
    """S never leaves its rest, while the window follows I further than its own length."""
    grid = wc.Grid(0, 30, n=60)
    state = [2 + np.sin(grid.x), grid.x < 5]
    stepper = start(
        {"S": "a + sin(x) + sin(t) - S + cos(t)", "I": FISHER}, SEASONAL, grid, state, method, dt, 1
    )
    advance(stepper, 20)
    assert stepper.offset > grid.n
    return abs(stepper.bank(0)[0] - (2 + np.sin(grid.x + stepper.offset * grid.dx) + np.sin(20))).max()


@pytest.mark.parametrize(("method", "dt"), [("rk4", 0.01), ("rk45", None), ("imex", None)])
def test_a_window_fills_new_cells_with_rest_at_their_place_and_time(method, dt):
    assert windowed_error(method, dt) < 1e-7


def test_a_two_step_scheme_keeps_its_order_in_such_a_window():
    assert np.log2(windowed_error("sbdf2", 0.01) / windowed_error("sbdf2", 0.005)) == pytest.approx(
        2, abs=0.2
    )


@pytest.mark.parametrize(("rest", "rate"), [(PATCHY, "0"), (SEASONAL, "cos(t)")])
def test_fronts_are_measured_from_rest(rest, rate):
    grid = wc.Grid(0, 1000, n=10_000)
    # The dent is far smaller than the variation of rest, and is half as deep 10 from its centre.
    dent = 0.01 * np.maximum(0, 1 - abs(grid.x - 700.05) / 20.0)
    stepper = start({"S": rate, "I": "-a*I"}, rest, grid, [2 + np.sin(grid.x) - dent, 0 * dent])
    advance(stepper, 1)
    track = np.reshape(stepper.track(), (-1, 5))
    assert len(track) > 10
    np.testing.assert_allclose(track[:, 1:3] - [710.05, 690.05], 0, atol=1e-6)
    assert np.isnan(track[:, 3:]).all()


def test_nodes_sleep_at_a_rest_that_varies_in_x():
    grid = wc.Grid(0, 2000, n=4000)
    rates, state = {"S": "-S*I", "I": "laplace(I) + (S - a/2)*I"}, [2 + np.sin(grid.x), grid.x < 5]
    sleepy, wakeful = (start(rates, PATCHY, grid, state, awake=awake) for awake in [(0, 16), None])
    advance(sleepy, 2), advance(wakeful, 2)
    assert 100 < sleepy.awake[1] < grid.n / 4
    np.testing.assert_array_equal(sleepy.bank(0), wakeful.bank(0))


def test_a_departure_from_such_a_rest_wakes_nodes():
    grid = wc.Grid(0, 2000, n=4000)
    state = [2 + np.sin(grid.x) + 1e-9 * (grid.x < 1000), 0 * grid.x]
    stepper = start({"S": "-S*I", "I": "-a*I"}, PATCHY, grid, state, awake=(0, 16))
    advance(stepper, 0.01)
    assert 2000 < stepper.awake[1] < 2200


def test_no_node_sleeps_at_a_rest_that_varies_in_t():
    grid = wc.Grid(0, 2000, n=4000)
    stepper = start(
        {"S": "cos(t)", "I": "-a*I"}, SEASONAL, grid, [2 + np.sin(grid.x), 0 * grid.x], awake=(0, 16)
    )
    advance(stepper, 1)
    np.testing.assert_allclose(stepper.bank(0)[0], 2 + np.sin(grid.x) + np.sin(1), rtol=1e-10)


def test_a_window_takes_up_a_rest_that_a_parameter_has_moved():
    model = wc.Model({"S": "0*a", "I": FISHER}, params={"a": 1}, rest={"S": "a", "I": 0})
    simulation = wc.Simulation(model, wc.Grid(0, 500, n=2500), {"I": "x < 95"}, follow="I")
    simulation.set_params(a=1.5)
    simulation.advance(10)
    assert simulation["S"][[0, -1]].tolist() == [1, 1.5]
