"""An AccuracyWarning is an error here, so a test that expects none needs only to show that it had cause."""

import numpy as np
import pytest

import wavecore as wc


@pytest.mark.parametrize("boundary", ["noflux", 0])
@pytest.mark.parametrize(("start", "wall"), [("x < 3", "right"), ("x > 27", "left")])
def test_a_front_at_the_wall_warns(fisher, boundary, start, wall):
    with pytest.warns(wc.AccuracyWarning, match=f"u reached the {wall} wall.*follow='u'") as caught:
        wc.simulate(fisher, wc.Grid(0, 30, dx=0.2, boundary=boundary), {"u": start}, 25)
    assert caught[0].filename == __file__


def test_the_wall_warning_names_the_invader():
    with pytest.warns(wc.AccuracyWarning, match="follow='I'"):
        wc.simulate(wc.load_model("sir_diffusive"), wc.Grid(0, 30, dx=0.2), {"I": "x < 3"}, 25)


def test_a_bistable_front_at_the_wall_warns():
    with pytest.warns(wc.AccuracyWarning, match="right wall"):
        wc.simulate(wc.load_model("nagumo"), wc.Grid(0, 20, dx=0.2), {"u": "x < 8"}, 60)


def test_the_wall_behind_an_outbreak_does_not_warn(fisher):
    run = wc.simulate(fisher, wc.Grid(0, 80, dx=0.2), {"u": "abs(x - 8) < 2"}, 15)
    assert run["u"][-1, 0] > 0.99


def test_a_ring_and_plain_diffusion_have_no_front_at_a_wall(fisher):
    ring = wc.simulate(fisher, wc.Grid(0, 20, dx=0.2, boundary="periodic"), {"u": "abs(x - 10) < 2"}, 20)
    assert ring["u"][-1].min() > 0.99
    heat = wc.simulate(wc.Model({"u": "laplace(u)"}), wc.Grid(0, 10, dx=0.2), {"u": "x < 1"}, 100)
    assert np.isnan(heat.front("u").x[-1])


def test_the_speed_of_an_outbreak_that_dies_out_warns():
    run = wc.simulate(wc.load_model("nagumo"), wc.Grid(0, 40, dx=0.2), {"u": "0.2*(x < 3)"}, 15)
    with pytest.warns(wc.AccuracyWarning, match="u is dying out"):
        run.speed("u")


GRID = wc.Grid(0, 2 * np.pi, n=32, boundary="periodic")


def test_a_density_that_a_long_step_made_negative_warns():
    with pytest.warns(wc.AccuracyWarning, match="u became negative.*smaller dt"):
        wc.simulate(wc.Model({"u": "-u"}), GRID, {"u": 1}, 3, method="euler", dt=1.5, save=3)


def test_a_latent_class_with_the_wrong_history_warns():
    model = wc.Model({"E": "I - delay(I, 1)", "I": "-I"})
    with pytest.warns(wc.AccuracyWarning, match='E became negative.*history="rest"'):
        wc.simulate(model, GRID, {"I": 1}, 2)


@pytest.mark.parametrize(
    ("equations", "initial"),
    [
        ({"u": "laplace(u)"}, {"u": "sin(x)"}),
        ({"u": "-delay(u, 1)"}, {"u": 1}),
        ({"u": "delay(u, 0.1) - u - delay(u, 1)"}, {"u": 1}),
        ({"u": "cos(3*t)"}, {}),
        ({"u": "v", "v": "-u"}, {"u": 1}),
        ({"u": "v", "v": "laplace(u)"}, {"u": "1 + sin(x)"}),
        ({"v": "0*v", "u": "v - u"}, {"v": -1}),
    ],
)
def test_a_field_that_is_signed_by_nature_does_not_warn(equations, initial):
    run = wc.simulate(wc.Model(equations), GRID, initial, 3, method="rk4", dt=0.01)
    assert min(run[name].min() for name in equations) < -0.1
