"""Walls for each field, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import wavecore as wc

METHODS = ["rk45", "imex", "sbdf2", "stiff"]
CLOSED = {"u": {"flux": 0}}
K = brentq(lambda k: k * np.tan(k) - 1, 0.1, 1.5)


def last(model, grid, initial, t_end, **settings):
    return wc.simulate(model, grid, initial, t_end=t_end, save=2, **settings)


def test_each_field_has_its_own_pair_of_walls():
    model = wc.Model(
        {"u": "0.024*laplace(u) - F", "v": "0.17*laplace(v) + F"},
        define={"F": "exp(5.73*(u - v)) - exp(-11.47*(u - v))"},
    )
    grid = wc.Grid(0, 1, n=400, boundary=({"u": "noflux", "v": 0}, {"u": 1, "v": {"flux": 0}}))
    run = last(model, grid, {"u": 1, "v": 0}, 2)
    assert np.interp(0.5, grid.x, run["u"][-1]) == pytest.approx(0.4171, abs=2e-4)
    assert run["v"][-1, -1] == pytest.approx(0.7724, abs=2e-4)


@pytest.mark.parametrize(
    ("method", "boundary"), list(zip(METHODS, ["sin(t)", {"c": "sin(t)"}] * 2, strict=True))
)
def test_a_tide_enters_from_both_walls(method, boundary):
    grid = wc.Grid(0, 10, n=101, boundary=boundary)
    run = last(wc.Model({"c": "laplace(c)"}), grid, {"c": 0}, 20, method=method)
    assert run["c"][-1, 50] == pytest.approx(-0.02272, abs=6e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_robin_wall_drains_its_slowest_mode(method):
    grid = wc.Grid(0, 1, n=50, boundary=("noflux", {"u": {"flux": "-u"}}))
    run = last(wc.Model({"u": "laplace(u)"}), grid, {"u": f"cos({K}*x)"}, 1, method=method)
    assert run["u"][-1, 0] == pytest.approx(0.47703, abs=2e-5)


@pytest.mark.parametrize("method", METHODS)
def test_an_inflow_for_ten_days_adds_ten(method):
    grid = wc.Grid(0, 1, n=10, boundary=("noflux", {"u": {"flux": "t < 10"}}))
    run = last(wc.Model({"u": "laplace(u)"}), grid, {"u": 0}, 15, method=method)
    assert run.total("u")[-1] == pytest.approx(10, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_no_flux_at_all_holds_back_drift(method):
    grid = wc.Grid(0, 1, n=50, boundary=CLOSED)
    run = last(wc.Model({"u": "d_dx(d_dx(u) - 2*u)"}), grid, {"u": "2*(x < 0.5)"}, 2, method=method)
    assert run.total("u")[-1] == pytest.approx(1, abs=1e-12)
    assert run["u"][-1] == pytest.approx(2 * np.exp(2 * grid.x) / (np.e**2 - 1), rel=4e-4)


def order(errors):
    return np.log2(errors[0] / errors[1])


# u = exp(-t) (2 + sin(x + y/2)) solves each of these, with the source and the walls that follow from it.
DEFINE = {"U": "exp(-t)*(2 + sin(x + Y/2))", "Ux": "exp(-t)*cos(x + Y/2)", "Uxx": "-exp(-t)*sin(x + Y/2)"}
MOVEMENTS = {  # the term, its flux along x, and its value on a line
    "diffusion": ("laplace(u)", "Ux", "Uxx"),
    "drift": ("d_dx(d_dx(u) - 2*u)", "Ux - 2*U", "Uxx - 2*Ux"),
    "habitat": ("d_dx((1 + x)*d_dx(u) - x*u)", "(1 + x)*Ux - x*U", "Ux + (1 + x)*Uxx - U - x*Ux"),
    "outer factor": ("(1 + x)*laplace(u)", "(1 + x)*Ux", "(1 + x)*Uxx"),
    "crowding": ("laplace(u^2)/4", "U*Ux/2", "(Ux^2 + U*Uxx)/2"),
}
WALLS = {  # with the true inflow Q
    "value": "U",
    "inflow": {"flux": "Q"},
    "robin": {"flux": "Q + (3 + sin(t))*(U - u)"},
    "cubic": {"flux": "Q + U^3 - u^3"},
}


def wall(kind, inflow):
    own = WALLS[kind]
    return {"u": {"flux": own["flux"].replace("Q", f"({inflow})")} if isinstance(own, dict) else own}


@pytest.mark.parametrize(
    ("movement", "kind", "method"),
    [
        ("diffusion", "cubic", "rk45"),
        ("drift", "value", "sbdf2"),
        ("drift", "robin", "imex"),
        ("habitat", "inflow", "rk45"),
        ("habitat", "robin", "stiff"),
        ("outer factor", "inflow", "rk45"),
        ("crowding", "value", "stiff"),
        ("crowding", "inflow", "rk45"),
    ],
)
def test_second_order_on_a_line(movement, kind, method):
    term, flux, value = MOVEMENTS[movement]
    model = wc.Model({"u": f"{term} - U - ({value})"}, define=DEFINE | {"Y": "0"})
    errors = []
    for n in 16, 32:
        grid = wc.Grid(0, 1, n=n, boundary=(wall(kind, f"-({flux})"), wall(kind, flux)))
        run = last(model, grid, {"u": "U"}, 0.3, method=method, rtol=1e-7)
        errors.append(abs(run["u"][-1] - np.exp(-0.3) * (2 + np.sin(grid.x))).max())
    assert order(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("kind", "method"), [("value", "stiff"), ("inflow", "rk45"), ("robin", "imex"), ("cubic", "imex")]
)
def test_second_order_at_a_rim(kind, method):
    model = wc.Model({"u": "laplace(u) - U*(1 + x^2 - 2)"}, define={"U": "exp(-t - x^2/2)"})
    errors = []
    for n in 16, 32:
        grid = wc.RadialGrid(1.5, n=n, boundary=wall(kind, "-x*U"))
        run = last(model, grid, {"u": "U"}, 0.3, method=method, rtol=1e-7)
        errors.append(abs(run["u"][-1] - np.exp(-0.3 - grid.x**2 / 2)).max())
    assert order(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("kind", "method"), [("value", "imex"), ("inflow", "stiff"), ("robin", "rk45")])
def test_second_order_at_a_side_and_a_straight_coast(kind, method):
    model = wc.Model({"u": "laplace(u) - d_dx(u) - U - 1.25*Uxx + Ux"}, define=DEFINE | {"Y": "y"})
    sides = [wall(kind, inflow) for inflow in ("U - Ux", "Ux - U", "-Ux/2", "Ux/2")]
    errors = []
    for n in (32, 64) if kind == "inflow" else (16, 32):
        grid = wc.Grid2D((0, 1), (0, 1.5), dx=1 / n, mask="y < 1", sides=sides, coast=sides[3])
        run = last(model, grid, {"u": "U"}, 0.03, method=method, rtol=1e-8 if method == "stiff" else 1e-6)
        exact = np.exp(-0.03) * (2 + np.sin(grid.x + grid.y[:, None] / 2))
        errors.append(abs(run["u"][-1] - exact)[grid.mask].max())
    assert order(errors) == pytest.approx(2, abs=0.15)
