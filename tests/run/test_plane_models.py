"""Models that are written for the plane, run on a line and on a disc."""

import numpy as np
import pytest

import wavecore as wc

LINE, DISC = wc.Grid(0, 8, dx=0.25), wc.RadialGrid(8, dx=0.25)
START = {"u": "exp(-x^2)", "v": "exp(-(x - 3)^2)"}


def final(rate, grid, **settings):
    model = wc.Model({"u": rate, "v": "0.1*laplace(v)"})
    return wc.simulate(model, grid, START, t_end=0.5, save=2, **settings)


@pytest.mark.parametrize("method", ["rk45", "imex"])
@pytest.mark.parametrize(
    ("plane", "line"),
    [
        ("div(2*grad(u)) + d_dy(u*v)", "2*laplace(u)"),
        ("div((1 + u)*grad(u) - u*grad(v))", "d_dx((1 + u)*d_dx(u) - u*d_dx(v))"),
        ("div((1 + 9*(x > 1.1))*grad(u))", "d_dx((1 + 9*(x > 1.1))*d_dx(u))"),
        ("d_dx(d_dx(u)) + 3*d_dy(d_dy(u)) + d_dx(d_dy(u))", "laplace(u)"),
    ],
)
def test_a_line_is_a_straight_front_along_x(plane, line, method):
    assert final(plane, LINE, method=method)["u"].tolist() == final(line, LINE, method=method)["u"].tolist()


@pytest.mark.parametrize("flux", ["(1 + u)*grad(u) - u*grad(v)", "(1 + 9*(x > 1.1))*grad(u)"])
def test_a_flux_keeps_mass_on_a_disc(flux):
    run = final(f"div({flux})", DISC)
    assert run["u"][-1, 0] < 0.7
    assert run.total("u")[-1] == pytest.approx(run.total("u")[0], rel=1e-13)


def test_a_flux_on_a_disc_is_of_second_order():
    model = wc.Model({"u": "div((1 + x^2 + u)*grad(u))"})

    def error(dx):
        grid = wc.RadialGrid(6, dx=dx)
        r, u = grid.x, np.exp(-(grid.x**2))
        exact = (1 + r**2 + u) * (4 * r**2 - 4) * u - 4 * r**2 * u * (1 - u)
        return abs(model.rhs(grid)(0, u) - exact).max()

    assert error(0.05) < 0.02
    assert error(0.1) / error(0.05) == pytest.approx(4, rel=0.05)


def test_heat_crosses_rings_of_unequal_conductivity():
    # With a source of 4, the flux at r is 2 r, whatever the conductivity. Its jump lies inside a cell.
    model = wc.Model({"u": "div(where(x < 0.43, 0.1, 1)*grad(u)) + 4"})
    grid = wc.RadialGrid(1, n=40, boundary=0)
    rhs, r = model.rhs(grid), grid.x
    matrix = np.array([rhs(0, row) - 4 for row in np.eye(grid.n)]).T
    exact = 1 - r**2 + 9 * np.maximum(0.43**2 - r**2, 0)
    assert np.linalg.solve(matrix, np.full(grid.n, -4)) == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize("name", ["d_dx", "d_dy"])
def test_a_disc_refuses_a_derivative_along_an_axis(name):
    with pytest.raises(wc.ModelError, match=rf"{name}\(u\) cannot run on a RadialGrid"):
        final(f"div(grad(u)) + {name}(u)", DISC)


@pytest.mark.parametrize("grid", [LINE, DISC, None], ids=["line", "disc", "default"])
def test_only_a_map_has_y(grid):
    plain = wc.Model({"u": "laplace(u) + u*(1 - delay(u, 0.1))"}, define={"north": "y*u"})
    with pytest.raises(wc.ModelError, match="A coefficient depends on y"):
        wc.simulate(wc.Model({"u": "laplace(u) + u*(2 + sin(y) - u)"}), grid, t_end=1)
    with pytest.raises(wc.ModelError, match=r"initial\['u'\] depends on y"):
        wc.simulate(plain, grid, {"u": "x^2 + y^2 < 1"}, t_end=1)
    with pytest.raises(wc.ModelError, match=r"history\['u'\] depends on y"):
        wc.simulate(plain, grid, {"u": "x < 1"}, history={"u": "y"}, t_end=1)
    with pytest.raises(wc.ModelError, match="depends on y"):
        wc.simulate(plain, grid, {"u": "x < 1"}, t_end=0.1)["north"]
