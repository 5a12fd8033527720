"""Contacts on a line: a convolution with nobody beyond the walls."""

import numpy as np
import pytest
from scipy.linalg import expm

import wavecore as wc
from wavecore._graph import graph
from wavecore._space.discrete import Discretiser
from wavecore.kernels import Cauchy, GammaDelay, Gaussian, Uniform

WALLS = ["noflux", "extend", 0, 0.5, ("extend", 2), (0, "noflux"), "periodic"]
KERNEL = Gaussian(0.8, mean=0.5)
BOTH = "conv(J, u) - u + 0.5*contacts(J, u)"


def model_of(rate, kernel=KERNEL, **tables):
    return wc.Model({"u": rate}, kernels={"J": kernel}, **tables)


def summed(kernel, grid, u):
    """The plain sum over the grid's own cells."""
    weights = wc.Convolution(kernel, grid).weights
    return np.convolve(u, weights)[len(weights) // 2 :][: grid.n]


@pytest.mark.parametrize("boundary", WALLS, ids=str)
@pytest.mark.parametrize("moves", [0, 1])
def test_contacts_and_movement_each_treat_a_wall_their_own_way(boundary, moves):
    grid = wc.Grid(0, 10, n=40, boundary=boundary)
    jumps, start = wc.Convolution(KERNEL, grid), 1 + np.sin(grid.x) ** 2

    def exact_rate(u):
        contacts = jumps(u) if boundary == "periodic" else summed(KERNEL, grid, u)
        return moves * (jumps(u) - u) + 0.5 * contacts

    model = model_of(BOTH if moves else "0.5*contacts(J, u)")
    assert model.rhs(grid)(0, start) == pytest.approx(exact_rate(start), abs=1e-9)
    inflow = exact_rate(np.zeros(grid.n))
    affine = np.zeros((grid.n + 1, grid.n + 1))
    affine[:-1] = np.column_stack([*(exact_rate(row) - inflow for row in np.eye(grid.n)), inflow])
    run = wc.simulate(model, grid, {"u": start}, t_end=1, save=2, method="rk4", dt=0.01)
    assert run["u"][-1] == pytest.approx((expm(affine) @ np.r_[start, 1])[:-1], rel=1e-8)


@pytest.mark.parametrize(("boundary", "count"), [("noflux", 1), (0, 1), ("periodic", 1), ("extend", 2)])
def test_they_share_one_convolution(boundary, count):
    system = wc.Model({"u": "conv(K, u) + contacts(J, u)"}, kernels={"J": KERNEL, "K": "J"})._system
    rates = Discretiser(system, wc.Grid(0, 10, n=40, boundary=boundary)).rates(system.rates)
    assert sum(each.op == "convolve" for each in graph.walk(rates)) == count


def test_a_host_at_a_wall_does_not_meet_itself_through_rounding():
    # Every jump goes left, so nobody reaches the first cell but those to its right.
    model = wc.Model({"u": "conv(J, u) - u", "met": "contacts(J, u)"}, kernels={"J": Uniform(0.5, mean=-2)})
    grid = wc.Grid(0, 10, n=40)
    start = np.where(grid.x < 1, 1.0, 1e-200)
    run = wc.simulate(model, grid, {"u": start}, t_end=0.1, save=2, method="euler", dt=0.1)
    assert run["met"][-1, :4] / 1e-201 == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("kernel", [Gaussian(3), Cauchy(1)], ids=["narrow", "gathered"])
def test_a_long_grid_on_two_threads(kernel):
    grid = wc.Grid(0, 4e4, n=40_001)
    model, start = model_of(BOTH, kernel), 2 + np.cos(grid.x / 7)
    run = wc.simulate(model, grid, {"u": start}, t_end=0.1, save=2, method="euler", dt=0.1, threads=2)
    moved, met = wc.Convolution(kernel, grid), wc.Convolution(kernel, wc.Grid(0, 4e4, n=40_001, boundary=0))
    np.testing.assert_allclose(
        run["u"][-1], start + 0.1 * (moved(start) - start + 0.5 * met(start)), rtol=1e-6
    )


@pytest.mark.parametrize("boundary", ["noflux", "extend", 1])
def test_rest_gives_way_at_walls_far_from_any_outbreak(boundary):
    grid = wc.Grid(0, 4000, dx=0.5, boundary=boundary)
    model = model_of("contacts(J, u) - u", Gaussian(1), rest={"u": 1})
    run = wc.simulate(
        model, grid, {"u": "1 + (abs(x - 2000) < 1)"}, t_end=0.1, save=2, method="euler", dt=0.1
    )
    assert run["u"][-1] == pytest.approx(run["u"][0] * 0.9 + 0.1 * summed(Gaussian(1), grid, run["u"][0]))
    assert run["u"][-1, [0, -1]].max() < 0.97


def epidemic(force, **kernels):
    equations = {"S": "-S*force", "I": "0.3*(conv(J, I) - I) + S*force - I"}
    return wc.Model(equations, define={"force": force}, kernels={"J": Gaussian(1), **kernels}, rest={"S": 1})


def test_far_from_the_walls_contacts_are_a_convolution():
    grid, start = wc.Grid(-1000, 1000, dx=0.5), {"I": "0.1*(abs(x) < 2)"}
    one, other = (
        wc.simulate(epidemic(f"2*{name}(J, I)"), grid, start, t_end=5, dt=0.1)
        for name in ("contacts", "conv")
    )
    np.testing.assert_allclose(one["I"], other["I"], rtol=1e-12, atol=1e-250)


def test_a_window_has_no_walls():
    grid, start = wc.Grid(0, 200, dx=0.5, boundary="extend"), {"I": "0.1*(x < 5)"}
    models = [epidemic(f"2*{name}(J, delay(I, G))", G=GammaDelay(0.5, 2)) for name in ("contacts", "conv")]
    one, other = (wc.simulate(each, grid, start, t_end=60, save=3, follow="I") for each in models)
    assert one.offset[-1] > 0
    assert one["I"].tolist() == other["I"].tolist()
    simulations = [
        wc.Simulation(
            model_of(f"{name}(J, u) - a*u^2", params={"a": 1}), grid, {"u": "x < 5"}, dt=0.1, follow="u"
        )
        for name in ("contacts", "conv")
    ]
    for each in simulations:
        each.set_params(a=2)
        each.step(3)
    assert simulations[0]["u"].tolist() == simulations[1]["u"].tolist()


def test_a_run_reports_contacts_as_it_stepped_them():
    grid = wc.Grid(0, 200, dx=0.5)
    for follow in (None, "I"):
        run = wc.simulate(epidemic("2*contacts(J, I)"), grid, {"I": "x < 5"}, t_end=1, save=2, follow=follow)
        cases = run["I"][-1]
        met = wc.Convolution(Gaussian(1), grid)(cases) if follow else summed(Gaussian(1), grid, cases)
        assert run["force"][-1] == pytest.approx(2 * met, abs=1e-8)


@pytest.mark.parametrize("boundary", ["noflux", "extend", 0.5])
def test_nobody_lies_beyond_the_rim_of_a_disc(boundary):
    grid, kernel = wc.RadialGrid(6, n=24, boundary=boundary), Gaussian(1)
    moved, met = wc.Convolution(kernel, grid), wc.Convolution(kernel, wc.RadialGrid(6, n=24, boundary=0))
    model, start = model_of(BOTH, kernel), 1 + np.sin(grid.x) ** 2
    rate = moved(start) - start + 0.5 * met(start)
    assert model.rhs(grid)(0, start) == pytest.approx(rate, abs=1e-8)
    run = wc.simulate(model, grid, {"u": start}, t_end=0.1, save=2, method="euler", dt=0.1)
    assert run["u"][-1] == pytest.approx(start + 0.1 * rate, abs=1e-8)
