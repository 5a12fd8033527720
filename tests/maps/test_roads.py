"""A diffusivity with edges in x and y: roads conduct and barriers block, at any angle."""

import numpy as np
import pytest

import wavecore as wc


def spread(diffusivity, **params):
    model = wc.Model({"u": f"div(({diffusivity})*grad(u))"}, params=params)
    grid = wc.Grid2D((0, 4), (-1.5, 1.5), dx=0.25)
    return wc.simulate(model, grid, {"u": "x + y < 1"}, 0.2, save=2, dt=0.002)["u"][-1]


@pytest.mark.parametrize(
    "diffusivity",
    [
        "0.5 + 4.5*(abs(Y) < 0.2)",
        "0.5 + a*(abs(Y - 0.3) < 0.01*a)",
        "1 - 0.99*(abs(Y - 0.3) < 0.02)",
        "where(Y > 0.25, 2, 0.1)",
        "0.5 + 4*u*(abs(Y) < 0.2)",
        "0.5 + 4*(abs(Y) < 0.2)*exp(-t)",
        "0.5 + 4*exp(-(Y - 0.1)^2/0.002)",
    ],
)
def test_a_slight_tilt_changes_little(diffusivity):
    straight, tilted = (spread(diffusivity.replace("Y", y), a=4) for y in ("y", "(y - 1e-7*x)"))
    np.testing.assert_allclose(tilted, straight, atol=5e-4)


@pytest.mark.parametrize(
    ("low", "high", "share", "wave"),
    [(0.1, 1, 0.5, "x"), (1, 30, 0.03, "x - y"), (1, 0.01, 0.03, "x + y")],
)
def test_diagonal_stripes_have_the_diffusivity_of_a_laminate(low, high, share, wave):
    model = wc.Model({"u": f"div(({low} + {high - low}*(mod(x + y + 0.01, 1) < {share}))*grad(u))"})
    grid = wc.Grid2D((0, 8), (0, 8), dx=0.125, boundary="periodic")
    along = low + (high - low) * share
    across = 1 / ((1 - share) / low + share / high)
    exact = {"x": (along + across) / 2, "x - y": 2 * along, "x + y": 2 * across}[wave] * (np.pi / 4) ** 2
    end = min(0.3 / exact, 2)
    run = wc.simulate(model, grid, {"u": f"1 + cos(pi/4*({wave}))"}, end, save=3)
    mode = run["u"][0] - 1
    heights = (run["u"] * mode).sum(axis=(1, 2))
    assert np.log(heights[1] / heights[2]) / (end / 2) == pytest.approx(exact, rel=0.06)


def test_a_thin_ring_with_no_diffusion_keeps_everything_in():
    model = wc.Model({"u": "div((abs(sqrt((x - 0.1)^2 + y^2) - 2) > 0.06)*grad(u))"})
    grid = wc.Grid2D((-3, 3), (-3, 3), dx=0.25, dy=0.2)
    last = wc.simulate(model, grid, {"u": "x^2 + y^2 < 1"}, 2, save=2)["u"][-1]
    assert not last[np.hypot(grid.x - 0.1, grid.y[:, None]) > 2].any()
    assert grid._integral(last) == pytest.approx(np.pi, rel=1e-4)


@pytest.mark.parametrize(
    ("diffusivity", "message"),
    [("1 - 0.99*(mod(x + y, 0.7) < 0.03)", "oblique edges"), ("1 + (abs(y - x - t) < 0.1)", "road")],
)
def test_what_the_faces_cannot_hold_brings_a_warning(diffusivity, message):
    with pytest.warns(wc.AccuracyWarning, match=message):
        spread(diffusivity)
