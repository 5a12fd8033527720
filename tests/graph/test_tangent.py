"""The tangent against differences of the equations themselves."""

from dataclasses import replace

import numpy as np
import pytest

import wavecore as wc
from wavecore._analysis.linearise import Linearisation
from wavecore._engine import launch
from wavecore._graph import derive, graph
from wavecore._graph.tangent import Tangent
from wavecore._store.settings import Settings
from wavecore.kernels import GammaDelay, Gaussian

MODEL = wc.Model(
    {
        "u": "0.1*laplace(u^2) + b*conv(J, u*delay(v, 0.5))*(1 - u) - 0.2*d_dx(u*v)",
        "v": "d_dx(0.1*(1 + u)*d_dx(v)) + delay(tanh(b*u), K) - v",
    },
    params={"b": 1.5},
    kernels={"J": Gaussian(1), "K": GammaDelay(1, 2.5)},
)
GRID = wc.Grid(0, 2 * np.pi, n=24, boundary="periodic")
START = 0.5 + 0.3 * np.array([np.sin(GRID.x), np.cos(2 * GRID.x)])


def final(system, state):
    engine = launch.start(system, GRID, state, None, Settings("rk4", 0.02))
    engine.advance(2)
    return np.array(engine.state)


def test_stepping_the_tangent_gives_the_gradient_of_a_run():
    system, names = MODEL._system, ("du", "dv")
    seeds = {graph.field(name): graph.field("d" + name) for name in system.fields} | {
        graph.param("b"): graph.ONE
    }
    rates = (*system.rates, *Tangent(system.rates, list(seeds)).expressions(seeds))
    both = replace(system, fields=(*system.fields, *names), rates=rates)
    stepped = final(both.resting_at(dict.fromkeys(both.fields, 0.0)), np.vstack([START, 0 * START]))[2:]
    above, below = (final(MODEL.replace(b=1.5 + step)._system, START) for step in (1e-5, -1e-5))
    assert abs(stepped).max() > 0.05
    np.testing.assert_allclose(stepped, (above - below) / 2e-5, atol=2e-4)


def test_the_tangent_and_the_one_sided_response_agree_where_there_is_no_corner():
    system, state, s, g = MODEL._system, {"u": 0.3, "v": 0.6}, 0.7, 0.4
    values = {graph.field(name): value for name, value in state.items()}

    def total(terms):
        return sum(system.evaluate(derive.uniform([slope]), values)[0] * change for slope, change in terms)

    rows = Tangent(system.rates, list(values)).propagate(
        dict(zip(values, np.eye(2), strict=True)),
        lambda node, terms: system.bind(node).symbol(s, g) * total(terms),
    )
    np.testing.assert_allclose(list(map(total, rows)), Linearisation(system, state).matrix(s, g), rtol=1e-13)


def test_a_lag_has_no_derivative_rather_than_a_slope_of_zero():
    system = wc.Model({"u": "-delay(u, tau)"}, params={"tau": 1})._system
    with pytest.raises(NotImplementedError, match="its own argument"):
        Tangent(system.rates, [graph.param("tau")])
