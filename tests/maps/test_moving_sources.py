"""A source smaller than a cell that moves across a map."""

import math

import pytest

import wavecore as wc


@pytest.mark.parametrize(
    ("source", "mass", "method"),
    [
        ("((x - 3*t)^2 + (y - t)^2 < 0.04)", 0.04 * math.pi, "rk45"),
        ("exp(-((x - 2*t)^2 + (y - t)^2)/0.02)", 0.02 * math.pi, "rk45"),
        ("((x - 0.001*t)^2 + y^2 < 1)", math.pi, "imex"),
    ],
)
def test_it_gives_its_mass_by_the_method_that_suits_its_pace(source, mass, method):
    grid = wc.Grid2D((-2, 3), (-2, 2), dx=0.5)
    sim = wc.Simulation(wc.Model({"u": f"laplace(u) + {source}"}), grid, {"u": 0})
    sim.advance(0.5)
    assert f"by {method}" in repr(sim)
    assert grid._integral(sim["u"]) == pytest.approx(0.5 * mass, rel=0.02)  # the stated limit
