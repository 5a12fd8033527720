import numpy as np
import pytest

import wavecore as wc
from wavecore._graph import derive, graph
from wavecore._graph.text import to_text

U, V = graph.field("u"), graph.field("v")


def system_of(text):
    return wc.Model({"u": text, "v": 0}, params={"p": 1.5}, kernels={"J": wc.kernels.Gaussian(1)})._system


def slope(text, u, v):
    system = system_of(text)
    return system.evaluate(derive.derivative(system.rates[:1], U), {U: u, V: v})[0]


@pytest.mark.parametrize(
    "text",
    [
        "u*v - u/v + v/u",
        "-u^3",
        "u^p",
        "p^u",
        "u^(u*v)",
        "exp(u*v)",
        "log(u + v)",
        "sqrt(u*v)",
        "sin(u)*cos(u*v)",
        "tanh(2*u)",
        "abs(u - 1)",
        "min(u, v) + 2*max(u*u, v)",
        "mod(3*u, v) + mod(5, u)",
        "floor(u)*u",
        "where(u > v, u*u, -u)",
        "(u < 1)*u",
    ],
)
def test_derivatives_match_differences(text):
    u, v = np.random.default_rng(1).uniform(0.3, 2, (2, 20))
    system = system_of(text)
    above, below = (system.evaluate(system.rates, {U: u + h, V: v})[0] for h in (1e-6, -1e-6))
    assert slope(text, u, v) == pytest.approx((above - below) / 2e-6, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "v", "expected"),
    [
        ("u*v/(u + v)", 0, 0), ("u*v/(u + v)", 2, 1), ("u*sqrt(u)", 0, 0), ("u*u^0.5", 0, 0), ("u^p", 0, 0),
        ("(u*v)^0.5", 0, 0), ("u^v", 2, 0), ("max(u, 0)", 0, 1), ("max(0, u)", 0, 1), ("min(u, 0)", 0, 0),
        ("abs(u)", 0, 1), ("where(u > 0, 2*u, 0)", 0, 2), ("(u > 0)*3*u", 0, 3), ("v*(u > 0)*u*p", 2, 3),
    ],
)  # fmt: skip
def test_slopes_at_zero_density_are_those_of_a_small_invasion(text, v, expected):
    assert slope(text, 0.0, float(v)) == expected


def test_operators_are_independent_leaves():
    (root, _) = system_of("v*conv(J, u) + u").rates
    assert derive.derivative([root], U) == [graph.ONE]
    assert derive.derivative([root], graph.node("conv", U, value="J")) == [V]


def test_a_uniform_state_feels_no_movement_and_no_delay():
    rates = system_of("p*(conv(J, u) - u) + d_dx(v*d_dx(u)) + laplace(u) + delay(u*v, p)").rates
    assert to_text(derive.uniform(rates)[0]) == "u*v"
