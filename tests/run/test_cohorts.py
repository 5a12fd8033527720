"""A chosen seed fits its history, so a class with a set stay settles where the theory says."""

import math

import numpy as np
import pytest

import wavecore as wc
from wavecore import kernels

GRID = wc.Grid(0, 12, dx=0.25, boundary="periodic")
KERNELS = {
    "J": kernels.Gaussian(1),
    "G": kernels.GammaDelay(2, 2.5),
    "K": kernels.Diffusing(1, 0.5),
    "U": kernels.UniformDelay(1, 3),
}
SIRS = {"S": "-n + delay(I, 2)", "I": "n - I", "R": "I - delay(I, 2)"}
LATE = "3*delay(S, 1)*conv(J, delay(I, 1))"
SURVIVES = math.exp(-0.1)


def model(equations, **more):
    used = {name: each for name, each in KERNELS.items() if name == "J" or f", {name})" in str(equations)}
    return wc.Model(equations, define={"n": "3*S*conv(J, I)"}, kernels=used, rest={"S": 1}, **more)


@pytest.mark.parametrize(
    ("equations", "endemic"),
    [
        (SIRS, {"I": 2 / 9, "R": 4 / 9}),
        ({"R": "I - delay(I, G)", "S": "delay(I, G) - n", "I": "n - I"}, {"I": 2 / 9, "R": 4 / 9}),
        ({"S": "I - n", "E": "n - delay(n, 2)", "I": "delay(n, 2) - I"}, {"I": 2 / 9, "E": 4 / 9}),
        ({"S": "I - n", "E": f"n - {LATE}", "I": f"{LATE} - I"}, {"I": 1 / 3, "E": 1 / 3}),
        ({"S": "I - n", "I": "delay(n, 2) - I"}, {"I": 2 / 9}),
        ({"S": "delay(n, 1) - n", "I": "n - delay(n, 1)"}, {"I": 2 / 3}),
        ({"S": f"{LATE} - n", "I": f"n - {LATE}"}, {"I": 2 / 3}),
        ({"S": "delay(n, U) - n", "I": "n - delay(n, U)"}, {"I": 5 / 6}),
        (
            {"S": "0.5*laplace(S) + delay(n, K) - n", "I": "0.5*laplace(I) + n - delay(n, K)"},
            {"I": 2 / 3},
        ),
        (
            {"S": "delay(n, 1.5) - n", "E": "n - delay(n, 0.5)", "I": "delay(n, 0.5) - delay(n, 1.5)"},
            {"I": 4 / 9, "E": 2 / 9},
        ),
        (
            {"S": f"0.1*I + {SURVIVES}*delay(n, 1) - n", "I": f"n - {SURVIVES}*delay(n, 1) - 0.1*I"},
            {"I": 1 - 0.1 / (3 * (1 - SURVIVES))},
        ),
    ],
)
def test_a_chosen_seed_settles_at_the_endemic_state(equations, endemic):
    run = wc.simulate(model(equations), GRID, t_end=70, save=15, rtol=1e-5)
    for name, value in endemic.items():
        assert run[name].min() > -1e-4
        np.testing.assert_allclose(run[name][-1], value, rtol=2e-3)


def test_the_equilibrium_is_the_same_if_each_factor_is_delayed():
    with pytest.warns(wc.AccuracyWarning, match="continuum"):
        found = model({"S": f"{LATE} - n", "I": f"n - {LATE}"}).equilibria()
    assert max(each["I"] for each in found) == pytest.approx(2 / 3)


def test_a_check_matches_the_start_on_its_own_grid():
    sis = model({"S": "delay(n, 1) - n", "I": "n - delay(n, 1)"})
    assert wc.simulate(sis, GRID, t_end=15, save=2, check=True).errors["I"] < 1e-3


def test_a_default_history_that_empties_an_immune_class_warns_and_the_cure_works():
    start = {"S": 0.9, "I": 0.1}
    with pytest.warns(wc.AccuracyWarning, match='R loses.*up to 0.2 .*history="rest"'):
        wc.Simulation(model(SIRS), GRID, start)
    assert wc.simulate(model(SIRS), GRID, start, 70, history="rest")["I"][-1] == pytest.approx(
        2 / 9, rel=1e-3
    )


@pytest.mark.parametrize(
    ("equations", "endemic"),
    [({"S": "I - 3*S*I", "I": "3*S*I - I"}, 2 / 3), ({"S": "delay(I, 2) - 3*S*I", "I": "3*S*I - I"}, 2 / 9)],
)
def test_a_seed_without_space_is_taken_from_the_hosts(equations, endemic):
    run = wc.simulate(wc.Model(equations, rest={"S": 1}), t_end=100)
    assert run["I"][-1, 0] == pytest.approx(endemic, rel=1e-5)


def test_a_seed_fits_a_history_of_seasons():
    """Once the seasons end, nothing is left over of the seed."""
    new = "(3 + sin(4*t)*(t < 5))*S*I"
    seasonal = wc.Model({"S": f"delay({new}, 1) - {new}", "I": f"{new} - delay({new}, 1)"}, rest={"S": 1})
    assert wc.simulate(seasonal, t_end=50)["I"][-1, 0] == pytest.approx(2 / 3, rel=1e-5)


def test_a_class_is_found_though_its_gain_vanishes_in_places():
    new = "3*(x > 3)*S*conv(J, I)"
    run = wc.simulate(
        model({"S": f"delay({new}, 1) - {new}", "I": f"{new} - delay({new}, 1)"}), GRID, t_end=30
    )
    # In a steady state, the class holds one period's infections.
    contacts = wc.Convolution(KERNELS["J"], GRID)(run["I"][-1])
    np.testing.assert_allclose(run["I"][-1], 3 * (GRID.x > 3) * run["S"][-1] * contacts, atol=1e-4)
    assert run["I"][-1].max() > 0.6


def test_a_seed_that_no_history_could_make_warns():
    new = "3*(t > 5)*S*I"
    late = wc.Model({"S": f"delay({new}, 1) - {new}", "I": f"{new} - delay({new}, 1)"}, rest={"S": 1})
    with pytest.warns(wc.AccuracyWarning, match="never recovers"):
        wc.simulate(late, t_end=1)
