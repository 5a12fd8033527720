"""Fronts in which hosts pass through a step and stay, and outputs that look back between frames."""

import numpy as np
import pytest

import wavecore as wc
from tests.generations.models import yearly
from wavecore.kernels import Laplace, Mixture, PointMasses

HALF_STAY = Mixture([(0.5, PointMasses([0], [1])), (0.5, Laplace(1))])


def half_staying(level):
    """Just ahead of the front, u is 1/4."""
    bare = yearly(f"0.5*(u > {level}) + 0.5*conv(J, u > {level})", Laplace(1))
    return bare, yearly(f"conv(J, u > {level})", HALF_STAY)


@pytest.mark.parametrize("dx", [0.5, 0.1])
@pytest.mark.parametrize("model", half_staying(0.26))
def test_a_pinned_front_stays(model, dx):
    sim = wc.Simulation(model, wc.Grid(0, 100, dx=dx), {"u": "x < 30"})
    sim.step(200)
    assert sim["u"].sum() * dx == pytest.approx(30)


@pytest.mark.parametrize(
    ("model", "speed"), [(half_staying(0.3)[1], 0), (half_staying(0.1)[0], -np.log(0.4))]
)
def test_a_front_with_a_jump_gets_its_speed(model, speed):
    found = wc.wave_speed(model)
    assert abs(found.speed - speed) <= found.error < 2e-3


@pytest.mark.parametrize(("lag", "save"), [("u", {}), ("delay(u, 1)", {}), ("u", {"save": [0, 103, 110]})])
def test_a_lagged_output_is_exact_between_frames(lag, save):
    rate = 2.3 if lag == "u" else 1.1
    model = yearly(f"conv(J, u*exp({rate}*(1 - {lag})))", define={"last": "delay(u, 1)"})
    u = [0.5, 0.5]
    for _ in range(110):
        u.append(u[-1] * np.exp(rate * (1 - u[-1 if lag == "u" else -2])))
    run = wc.simulate(model, wc.Grid(0, 4, dx=0.5), {"u": 0.5}, t_end=110, **save)
    assert run["last"][-1] == pytest.approx(u[-2])


def test_hosts_that_cycle_are_named_as_the_fault():
    equations = {"H": "conv(J, H*exp(2.4*(1 - H) - 2*P))", "P": "conv(J, H*(1 - exp(-2*P)))"}
    with pytest.warns(wc.AccuracyWarning, match="unstable even with no P"):
        wc.wave_speed(yearly(equations, rest={"H": 1}), method="linear")
