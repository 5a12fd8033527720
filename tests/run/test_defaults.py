"""A front that reaches a wall, or a coarse grid, would warn, and warnings fail these tests."""

import math

import numpy as np
import pytest

import wavecore as wc
from wavecore._run.defaults import choose

FISHER = wc.load_model("fisher_kpp")


@pytest.mark.parametrize(("diffusivity", "rate", "people"), [(1e-3, 1e-7, 1e9), (1e-12, 1e3, 1e-6)])
def test_a_run_in_any_units(diffusivity, rate, people):
    run = wc.simulate(wc.Model({"u": f"{diffusivity}*laplace(u) + {rate}*u*(1 - u/{people})"}), save=2)
    assert run.speed("u").speed == pytest.approx(2 * math.sqrt(diffusivity * rate), rel=1e-3)


@pytest.mark.parametrize(
    ("given", "direction"),
    [
        ({"grid": wc.Grid(-70, 30, dx=0.2)}, "right"),
        ({"grid": wc.Grid(0, 200, dx=0.2, boundary="periodic")}, "left"),
        ({"initial": {"u": "exp(-(x - 3000)^2)"}, "t_end": 30}, "left"),
        ({"initial": {"u": lambda x: x > 0}, "t_end": 30}, "left"),
        ({"initial": {"u": np.arange(900) < 40}}, "right"),
        ({"t_end": 30}, "right"),
        ({"t_end": 30, "follow": "u"}, "right"),
    ],
)
def test_what_is_left_out_fits_what_is_given(given, direction):
    assert wc.simulate(FISHER, save=2, **given).speed("u", direction).speed == pytest.approx(2, rel=5e-3)


def test_the_run_table_comes_first(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        '[equations]\nu = "laplace(u) + u*(1 - u)"\n[run]\nx = [0, 50]\nboundary = "extend"\nt_end = 7'
    )
    grid, _, t_end = choose(wc.load_model(path), None, None, None)
    assert (grid.x1, grid.boundary, t_end) == (50, "extend", 7) and grid.dx < 0.2
    assert choose(wc.load_model(path), None, None, 3.0)[2] == 3
    assert choose(wc.load_model(path), None, None, None, use_run_table=False)[2] > 50


def test_the_seed_goes_upstream():
    run = wc.simulate(wc.Model({"u": "laplace(u) + 3*d_dx(u) + u*(1 - u)"}), wc.Grid(0, 200, dx=0.2), save=2)
    assert run.speed("u", "left").speed == pytest.approx(5, rel=0.01)


def test_a_model_without_space_runs_from_a_small_outbreak_to_its_endemic_state():
    run = wc.simulate(wc.load_model("influenza").well_mixed())
    assert run["I"].shape == (101, 1) and run["I"][0, 0] < 0.01
    assert run["I"][-1, 0] == pytest.approx(0.941225, rel=1e-3)


def test_a_moving_refuge_stays_in_view():
    run = wc.simulate(wc.Model({"u": "laplace(u) + u*(2*exp(-((x - t/2)/5)^2) - 1 - u)"}), save=2)
    assert run.x[run["u"][-1].argmax()] == pytest.approx(run.t[-1] / 2, abs=2) and run["u"][-1].max() > 0.5


def test_a_latent_class_starts_with_nobody_on_their_way_out():
    equations = {"S": "-2*S*I", "E": "2*S*I - delay(2*S*I, 3)", "I": "laplace(I) + delay(2*S*I, 3) - I"}
    run = wc.simulate(wc.Model(equations, rest={"S": 1, "E": 0, "I": 0}), t_end=60)
    assert run["E"].min() > -1e-4 * run["E"].max()


def test_a_missing_rest_state_is_found():
    run = wc.simulate(wc.Model({"S": "1 - S - 3*S*I", "I": "laplace(I) + 3*S*I - I"}), save=2)
    assert run.speed("I").speed == pytest.approx(math.sqrt(8), rel=1e-3)


def test_a_duration_that_needs_too_many_nodes_is_refused():
    with pytest.raises(wc.ModelError, match="follow='u'"):
        wc.simulate(FISHER, t_end=1e9)


@pytest.mark.parametrize(("name", "exact"), [("fisher_kpp", 2), ("nagumo", math.sqrt(0.125))])
def test_the_classics_with_no_settings(name, exact):
    found = wc.simulate(wc.load_model(name), save=2).speed("u")
    assert abs(found.speed - exact) <= found.error < 3e-3 * exact


def test_a_river_needs_no_more_nodes_than_its_front():
    model = wc.Model({"u": "0.1*laplace(u) - d_dx(u) + 0.01*u*(1 - u)"})
    grid, _, t_end = choose(model, None, None, None)
    assert t_end <= 3000 and grid.x1 > (1 + 2 * math.sqrt(0.001)) * t_end
