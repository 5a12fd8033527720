"""Outbreaks on a map, against the line, the disc and values that were found by other means."""

import numpy as np
import pytest
from scipy.optimize import brentq

import wavecore as wc

K = wc.kernels
FISHER = wc.Model({"u": "laplace(u) + u*(1 - u)"})


def radius(x, row, level=0.5):
    return np.interp(-level, -row, x)


@pytest.mark.parametrize(
    "rate",
    [
        "laplace(u) - 0.5*{d}(u) + u*(1 - u)",
        "conv(J, u) - u + u*(1 - u)",
        "conv(L, u) - u + delay(u, 0.5)*(1 - u)",
        "conv(B, u) - u + contacts(J, delay(u, G))*(1 - u)",
    ],
)
@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_straight_front_is_that_of_the_line(rate, axis):
    kernels = {"J": K.Gaussian(1), "L": K.Laplace(1), "B": K.Biweight(2), "G": K.GammaDelay(0.7, 1.5)}
    model, along = (wc.Model({"u": rate.format(d=f"d_d{each}")}, kernels=kernels) for each in ("x", axis))
    line = wc.Grid(-20, 60, dx=0.25, boundary="extend")
    sides = ("extend", "extend", "periodic", "periodic")
    if axis == "x":
        strip = wc.Grid2D(x=(-20, 60), y=(0, 1), dx=0.25, sides=sides)
    else:
        strip = wc.Grid2D(x=(0, 1), y=(-20, 60), dx=0.25, sides=sides[::-1])
    expected = wc.simulate(model, line, {"u": "x < 0"}, 10, save=2, dt=0.02)["u"][-1]
    found = wc.simulate(along, strip, {"u": f"{axis} < 0"}, 10, save=2, dt=0.02, method="rk4")["u"][-1]
    for row in found if axis == "x" else found.T:
        assert radius(line.x, row) == pytest.approx(radius(line.x, expected), rel=2e-3)


def test_a_circle_has_the_known_radius():
    """By cosine collocation on the radial equation, it is 36.4135 at t = 20."""
    radii = []
    for dx in 0.5, 0.25:
        grid = wc.Grid2D(x=(0, 50), y=(0, 50), dx=dx)
        u = wc.simulate(FISHER, grid, {"u": "exp(-(x^2 + y^2)/8)"}, 20, save=2, dt=0.04, method="imex")["u"][
            -1
        ]
        radii.append([np.hypot(radius(grid.x, u[0]), dx / 2), np.sqrt(2) * radius(grid.x, u.diagonal())])
    coarse, fine = np.array(radii)
    np.testing.assert_allclose((4 * fine - coarse) / 3, 36.4135, atol=0.005)


@pytest.mark.parametrize(
    ("rate", "critical"),
    [("laplace(u) + u", 2.4048256), ("conv(J, u) - u + 0.2*u", 3.0106979)],
    ids=["diffusion", "jumps"],
)
def test_a_round_island_has_the_critical_radius(rate, critical):
    model = wc.Model({"u": rate}, kernels={"J": K.Gaussian(1)})

    def growth(size):
        dx = size / 40
        sides = ("noflux", 0, "noflux", 0) if "laplace" in rate else None
        span = (0 if sides else -size, size)
        grid = wc.Grid2D(x=span, y=span, dx=dx, mask=f"x^2 + y^2 < {size}^2", boundary=0, sides=sides)
        end = 3 if sides else 30
        totals = wc.simulate(model, grid, {"u": 1}, end, save=[0.9 * end, end], dt=end / 60).total("u")
        return np.log(totals[1] / totals[0])

    assert brentq(growth, 0.95 * critical, 1.05 * critical, xtol=3e-3) == pytest.approx(critical, rel=0.01)


def test_no_false_epidemic_ignites_in_the_far_corner():
    """An FFT has 8e-3 there."""
    side = 384 * np.sqrt(0.5)
    grid = wc.Grid2D(x=(0, side), y=(0, side), dx=np.sqrt(0.5), boundary="periodic")
    seed = np.zeros(grid.shape)
    seed[192, 192] = 1
    run = wc.simulate(wc.load_model("influenza"), grid, {"I": seed}, 160, save=2, dt=0.5)
    assert 0 < run["I"][-1, 0, 0] < 1e-27
    assert run["I"][-1].min() > 0


def test_a_compact_kernel_never_crosses_a_strait_wider_than_its_radius():
    model = wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": K.Radial(K.Uniform(4))})
    for width, crosses in (4.0, False), (3.0, True):
        grid = wc.Grid2D(x=(0, 30), y=(0, 10), dx=0.5, mask=f"(x < 12) + (x > {12 + width})")
        run = wc.simulate(model, grid, {"u": "x < 5"}, 30, save=2, dt=0.5)
        assert run["u"][-1, :, -1].any() == crosses


@pytest.mark.parametrize(
    ("threshold", "critical", "centre", "half_height"),
    [(0.25, 3.373, 0.62690, 2.48001), (0.4, 7.343, 0.97425, 7.10516)],
)
def test_a_bistable_outbreak_has_the_critical_radius(threshold, critical, centre, half_height):
    """The critical disc lingers at the unstable steady bump, which was found by shooting."""
    model = wc.Model({"u": f"laplace(u) + u*(1 - u)*(u - {threshold})"})
    disc, quarter = wc.RadialGrid(30, dx=0.2), wc.Grid2D(x=(0, 20), y=(0, 20), dx=0.4)
    end = 70 if threshold < 0.3 else 150

    def gain(grid, distance, size):
        run = wc.simulate(
            model,
            grid,
            {"u": f"{distance} < {size!r}"},
            end,
            save=[0.9 * end, end],
            dt=0.2 if grid is quarter else None,
        )
        return np.diff(run.total("u"))[0], run["u"][-1]

    assert (
        gain(quarter, "sqrt(x^2 + y^2)", 0.99 * critical)[0]
        < 0
        < gain(quarter, "sqrt(x^2 + y^2)", 1.01 * critical)[0]
    )
    size = brentq(lambda size: gain(disc, "x", size)[0], 0.99 * critical, 1.01 * critical, xtol=1e-6)
    bump = gain(disc, "x", size)[1]
    assert size == pytest.approx(critical, abs=0.005)
    assert [bump[0], radius(disc.x, bump)] == pytest.approx([centre, half_height], rel=0.003)


@pytest.mark.parametrize("rate", ["laplace(u)", "conv(J, u) - u", "conv(E, u) - u"])
def test_a_circle_arrives_when_it_does_on_a_disc(rate):
    model = wc.Model(
        {"u": f"{rate} + u*(1 - u)"}, kernels={"J": K.Gaussian(1), "E": K.Radial(K.Laplace(0.6))}
    )
    options = {"t_end": 16, "save": 2, "dt": 0.02 if rate == "laplace(u)" else 0.2, "arrival": {"u": 0.5}}
    disc = wc.simulate(model, wc.RadialGrid(32, dx=0.2), {"u": "x < 3"}, **options)
    plane = wc.simulate(
        model, wc.Grid2D(x=(-32, 32), y=(-32, 32), dx=0.32), {"u": "x^2 + y^2 < 9"}, **options
    )
    angles = np.radians(np.arange(0, 360, 7))
    for distance in 10, 19:
        times = plane.arrival("u", at=distance * np.c_[np.cos(angles), np.sin(angles)])
        np.testing.assert_allclose(times, disc.arrival("u", at=distance), rtol=0.005)
