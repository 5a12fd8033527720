"""Jumps on a map: the tails that are planned for, what comes in from outside, and the speeds that result."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.special import ndtr

import wavecore as wc
from wavecore._analysis.speed import invasion, steepest_decay
from wavecore._space.numpy_eval import tail_tilt
from wavecore._space.pyramid import plane_convolver
from wavecore.kernels import Gaussian, Laplace, Radial, Uniform

BOX = wc.Grid2D((0, 8), (0, 8), dx=1)


def fisher(kernel, growth="1"):
    return wc.Model({"u": f"conv(J, u) - u + ({growth})*u*(1 - u)"}, kernels={"J": kernel})


@pytest.mark.parametrize(
    ("growth", "grid"),
    [
        ("20 + 20*tanh(y)", BOX),
        ("20 + 20*sin(y)", BOX),
        ("20 + 20*sin(x)", BOX),
        ("20 + 20*sin(x)", wc.Grid(0, 8, dx=1)),
        ("41*exp(-x^2) - 1", BOX),
    ],
)
def test_a_medium_with_no_far_limit_is_planned_for_its_best_habitat(growth, grid):
    best = steepest_decay(fisher(Gaussian(1), "40")._system)
    assert tail_tilt(fisher(Gaussian(1), growth)._system, grid) == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("pace", ["1", "(1 + t)"])
@pytest.mark.parametrize("mask", [None, "(x - 12)^2 + (y - 9)^2 > 16"])
def test_what_jumps_in_may_depend_on_the_place(mask, pace):
    grid = wc.Grid2D((0, 30), (0, 20), dx=0.5, dy=0.4, mask=mask, boundary={"S": 2})
    equations = {"S": "0*S", "v": f"conv(J, {pace}*exp(a*x - y/20)*S)"}
    model = wc.Model(equations, params={"a": 0.1}, kernels={"J": Gaussian(3)})

    def exact(a):
        return (
            2
            * np.exp(a * grid.x - grid.y[:, None] / 20 + 4.5 * (a**2 + 20**-2))
            * (mask is None or grid.mask)
        )

    first, second = (1, 1) if pace == "1" else (1.5, 2.5)
    simulation = wc.Simulation(model, grid, {"S": 2}, dt=1, method="rk4")
    np.testing.assert_allclose(model.rhs(grid)(0, simulation.state)[1], exact(0.1), rtol=1e-5)
    simulation.step()
    simulation.set_params(a=-0.05)
    simulation.step()
    np.testing.assert_allclose(simulation["v"], first * exact(0.1) + second * exact(-0.05), rtol=1e-5)


def test_walls_of_several_kinds_send_in_their_own_values():
    grid = wc.Grid2D((0, 30), (0, 20), dx=0.5, sides=(1, 3, "noflux", "extend"))
    placed, plain = (
        wc.Model({"S": f"conv(J, {factor}*S)"}, kernels={"J": Gaussian(3)}).rhs(grid)(
            0, np.zeros((1, 40, 60))
        )
        for factor in ("(1 + 1e-14*x*y)", "1")
    )
    np.testing.assert_allclose(placed, plain, rtol=1e-9)
    np.testing.assert_allclose(placed[0, -1], ndtr(-grid.x / 3) + 3 * ndtr(grid.x / 3 - 10), atol=2e-3)


@pytest.mark.parametrize(
    ("factor", "message"),
    [("sin(x - t)", "may not change with t"), ("sqrt(x)", "not finite at sea or beyond")],
)
def test_what_cannot_jump_in_is_refused(factor, message):
    model = wc.Model({"S": f"conv(J, {factor}*S)"}, kernels={"J": Gaussian(1)})
    with pytest.raises(wc.ModelError, match=message):
        wc.simulate(model, wc.Grid2D((0, 8), (0, 8), dx=1, boundary=1), {"S": 1}, 1)


@pytest.mark.parametrize("mask", [None, "x + y > 1"])
@pytest.mark.parametrize("radius", [1.5, 2.2, 3, 8])
def test_weights_that_move_the_speed_are_named(radius, mask):
    kernel = Radial(Uniform(radius))
    model, grid = fisher(kernel, "0.05"), wc.Grid2D((0, 60), (0, 8), dx=1, mask=mask)
    decays = np.linspace(0.01, 1, 2000)
    planned = plane_convolver(kernel, grid)
    error = ((planned.mgf(decays, 0) - 0.95) / decays).min() / invasion(model._system).speed - 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wc.simulate(model, grid, {"u": "x < 5"}, 0.1)
    assert any("too large for the kernel J" in str(each.message) for each in caught) == (abs(error) > 1e-3)


@pytest.mark.parametrize(
    ("kernel", "width", "dy"), [(Gaussian(1), 1, 0.5), (Laplace(1.4), 2, 3), (Radial(Uniform(40)), 20, 2.5)]
)
def test_a_straight_front_on_a_ring_has_the_speed_of_a_line(kernel, width, dy):
    sides = ("noflux", "noflux", "periodic", "periodic")
    strip = wc.Grid2D((0, 80 * width), (0, 6 * dy), dx=1, dy=dy, sides=sides)
    line = wc.Grid(0, 80 * width, dx=width / 8)
    on_strip, on_line = (
        np.diff(
            wc.simulate(fisher(kernel, "0.3"), grid, {"u": f"x < {4 * width}"}, 50, save=3, dt=0.5).total("u")
        )[1]
        for grid in (strip, line)
    )
    assert on_strip / (6 * dy) == pytest.approx(on_line, rel=1e-3)


def test_rhs_holds_few_copies_of_a_field():
    grid = wc.Grid2D((0, 1024), (0, 1024), dx=1, mask="x + y > 100")
    slope, state = wc.Model({"u": "laplace(u) + u*(1 - u)"}).rhs(grid), np.ones(grid.n)
    tracemalloc.start()
    result = slope(0, state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4.5 * state.nbytes and not result.any()
