"""The pyramid against the plain sum with its own weights, and those weights against the kernel."""

import numpy as np
import pytest
from scipy import optimize, signal, stats

import wavecore as wc
from wavecore._native import core
from wavecore._space.pyramid import PlannedPlane, plane_convolver
from wavecore.kernels import (
    Biweight,
    Cauchy,
    Distances,
    Gaussian,
    Laplace,
    Mixture,
    Radial,
    Stretched,
    Uniform,
)

EXPONENTIAL = Radial(Laplace(8))
WALLS = [
    (0, 0, 0, 0),
    ("periodic",) * 4,
    ("extend", 0, "periodic", "periodic"),
    ("periodic", "periodic", 0, "extend"),
    ("extend",) * 4,
]
# Between them they have every kind of term: separable, a table, nested columns, and one axis halved alone.
EVERY_TERM = Mixture(
    [
        (0.3, Stretched(Gaussian(1), 1.2, 0.7, 30, (2.5, -1))),
        (0.2, Stretched(Gaussian(1), 45, 9, 0, (-30.5, 17))),
        (0.2, Stretched(Gaussian(1), 6, 4.5, 70)),
        (0.2, Radial(Uniform(7))),
        (0.1, Gaussian(400)),
    ]
)


def plane(nx, ny, dx=1, dy=1, **options):
    return wc.Grid2D((0, nx * dx), (0, ny * dy), dx=dx, dy=dy, **options)


def rough(nx, ny):
    return np.random.default_rng(0).uniform(0.1, 1, (ny, nx))


def front(nx, ny):
    """Rough, and falling to 1e-250."""
    y, x = np.indices((ny, nx))
    return rough(nx, ny) * 1e-250 ** ((x + y) / (nx + ny - 2))


def spread_from(planned, shape, cell):
    u = np.zeros(shape)
    u[cell] = 1
    y, x = np.indices(shape)
    return planned.apply(u), x - cell[1], y - cell[0]


def rebuilt(planned):
    """With the instruction set that is now chosen."""
    return PlannedPlane(planned.terms, planned._axes, planned._walls, planned._spacings, planned.errors)


@pytest.fixture
def instruction_sets():
    chosen = core.instruction_set()
    yield core.usable_instruction_sets()
    core.use_instruction_set(chosen)


@pytest.mark.parametrize("sides", WALLS, ids=str)
@pytest.mark.parametrize(
    ("kernel", "nx", "ny"),
    [
        (EVERY_TERM, 67, 38),
        (EVERY_TERM, 1, 71),
        (EVERY_TERM, 90, 3),
        (Gaussian(8), 547, 41),
        (Gaussian(4), 32, 131),
    ],
    ids=["odd", "column", "strip", "wide", "tall"],
)
def test_every_cell_is_the_plain_sum(kernel, nx, ny, sides, instruction_sets):
    planned, inputs = plane_convolver(kernel, plane(nx, ny, sides=sides)), (front(nx, ny), rough(nx, ny))
    wanted = [planned.reference(u) for u in inputs]
    for name in instruction_sets:
        core.use_instruction_set(name)
        np.testing.assert_allclose(list(map(rebuilt(planned).apply, inputs)), wanted, rtol=1e-13)
    if 0 not in sides:
        np.testing.assert_allclose(planned.apply(1.0), 1, rtol=1e-14)
    if sides == WALLS[1]:
        np.testing.assert_allclose(planned.transposed(1.0), 1, rtol=1e-14)


@pytest.mark.parametrize("sides", WALLS[:2], ids=str)
def test_transposed_is_the_transpose(sides):
    planned = plane_convolver(EVERY_TERM, plane(67, 38, sides=sides))
    u, v = np.random.default_rng(0).random((2, 38, 67)) ** 9
    assert np.vdot(v, planned.apply(u)) == pytest.approx(np.vdot(planned.transposed(v), u), rel=1e-14)


@pytest.mark.parametrize("mode", ["constant", "edge", "wrap"])
def test_walls_are_those_of_a_padded_sum(mode):
    kernel, (y, x) = Stretched(Gaussian(1), 9, 5, 0, (6.5, -3)), np.mgrid[-80:81, -80:81]
    weights = stats.norm(6.5, 9).pdf(x) * stats.norm(-3, 5).pdf(y)
    grid = plane(67, 35, boundary={"constant": 0, "edge": "extend", "wrap": "periodic"}[mode])
    u = np.random.default_rng(0).random(grid.shape) ** 9
    wanted = signal.fftconvolve(np.pad(u, 80, mode), weights, "valid")
    np.testing.assert_allclose(plane_convolver(kernel, grid).apply(u), wanted, rtol=2e-5)


def test_a_closed_plan_takes_nothing_from_a_wall_that_extends():
    closed = plane_convolver(Gaussian(2), plane(20, 20, boundary="extend"), closed=True)
    assert closed is plane_convolver(Gaussian(2), plane(20, 20, boundary=0))


@pytest.mark.parametrize("boundary", ["extend", "periodic"])
def test_threads_and_sleep_change_no_bit(boundary):
    shape = 333, 1104
    planned = plane_convolver(Gaussian(9, mean=20), plane(*shape[::-1], boundary=boundary))
    u, awake = np.random.default_rng(0).random(shape), np.zeros(shape, bool)
    levels, out = np.zeros(planned.core.levels_size), np.zeros(shape)
    planned.core.apply(u, levels, out, 1)
    for box in (np.s_[:3, :5], np.s_[190:200, 505:520], np.s_[-1:, -1:]):
        awake[:] = False
        awake[box] = True
        u[box] *= 7
        planned.core.apply(u, levels, out, 2, awake)
        np.testing.assert_array_equal(out[box], planned.apply(u, 1)[box])
        untouched = np.full_like(levels, -1)
        planned.core.apply(u, untouched, out, 2, awake)
        assert 0.4 < np.mean(untouched == -1) < 0.99


@pytest.mark.parametrize("kernel", [Gaussian(0.2), Radial(Uniform(1.5))], ids=repr)
@pytest.mark.parametrize("wind", [-2, -1, 0, 1, 2])
def test_a_short_jump_does_not_reach_the_next_row(kernel, wind):
    planned, u = plane_convolver(Stretched(kernel, 1, 1, 0, (wind, 0)), plane(32, 6)), rough(32, 6)
    np.testing.assert_allclose(planned.apply(u), planned.reference(u), rtol=1e-13)


def test_the_padding_of_rows_is_not_read():
    planned, u = plane_convolver(EVERY_TERM, plane(67, 38, sides=WALLS[2])), front(67, 38)
    padded, out = np.pad(u, ((0, 0), (0, 13)), constant_values=np.nan), np.empty((38, 80))
    planned.core.apply(padded, np.full(planned.core.levels_size, np.nan), out, 1)
    np.testing.assert_array_equal(out[:, :67], planned.apply(u))


@pytest.mark.parametrize(
    ("kernel", "density"),
    [
        (Gaussian(8), lambda r: np.exp(-r * r / 128) / (128 * np.pi)),
        (EXPONENTIAL, lambda r: np.exp(-r / 8) / (128 * np.pi)),
        (Cauchy(8), lambda r: (1 + r * r / 64) ** -1.5 / (128 * np.pi)),
    ],
    ids=["Gaussian", "exponential", "Cauchy"],
)
def test_a_spike_becomes_the_kernel(kernel, density):
    planned = plane_convolver(kernel, plane(300, 200))
    out, x, y = spread_from(planned, (200, 300), (21, 14))
    r = np.hypot(x, y)
    errors, depth = np.abs(out / np.maximum(density(r), 1e-300) - 1), density(r) / density(0)
    assert errors[(r >= 2) & (depth > 1e-6)].max() < min(1e-3, 2 * planned.errors["weights"])
    assert errors[(r >= 2) & (depth > 1e-15)].max() < 0.1


@pytest.mark.parametrize(
    "kernel",
    [
        Gaussian(4),
        EXPONENTIAL,
        Laplace(3),
        Radial(Uniform(4)),
        Radial(Uniform(90)),
        Biweight(25),
        Distances("uniform", loc=95, scale=5),
        Distances("gamma", a=3, scale=4),
        Stretched(Gaussian(1), 16, 8, 30, (10.3, -7)),
    ],
    ids=repr,
)
def test_the_weights_give_the_speed(kernel):
    planned = plane_convolver(kernel, plane(300, 200))
    assert all((term.weights >= 0).all() for term in planned.terms)
    for angle in (0, 25, 45, 100):
        line, normal = kernel._along(angle), np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        most = min(0.95 * line._mgf_range()[1], 3 / line._width())
        best = optimize.minimize_scalar(lambda s, line=line: line.mgf(s) / s, bounds=(0, most))
        assert planned.mgf(*(best.x * normal)) / best.x == pytest.approx(best.fun, rel=2e-5)


def test_the_mgf_is_what_a_steep_tail_is_multiplied_by():
    grid, s = plane(2049, 32, dx=0.5, dy=0.75, boundary="periodic"), 0.85 / 2
    planned = plane_convolver(Radial(Laplace(2)), grid, tilt=s)
    u = np.tile(np.exp(-s * (grid.x - grid.x.mean())), (32, 1))
    gain = (planned.apply(u) / u)[0, 1000:1064].mean()
    assert gain == pytest.approx(planned.mgf(s, 0), rel=1e-5)
    assert gain == pytest.approx((1 - 0.85**2) ** -1.5, rel=2e-5)


@pytest.mark.parametrize("scale", [1e-4, 0.1, 0.45])
@pytest.mark.parametrize("family", [Gaussian, Laplace, Biweight])
def test_a_kernel_under_a_cell_keeps_its_mean_and_variance(family, scale):
    kernel = Stretched(family(scale), 1, 1, 0, (scale**2 / 20, 3))
    out, x, y = spread_from(plane_convolver(kernel, plane(60, 60, dy=1.5)), (60, 60), (30, 30))
    variance, x, y = family(scale)._moments()[1], x - scale**2 / 20, 1.5 * y - 3
    moments = [(out * each).sum() / variance for each in (x, y, x * x, y * y, x * y)]
    np.testing.assert_allclose(moments, [0, 0, 1, 1, 0], atol=1e-4)


def test_a_fat_tail_loses_what_jumps_off_the_grid():
    out, _, _ = spread_from(plane_convolver(Cauchy(8), plane(300, 200)), (200, 300), (100, 150))
    # The mass of a rectangle is the solid angle that it fills, seen from the height of the scale.
    corners = [(a, b) for a in (150.5, 149.5) for b in (100.5, 99.5)]
    inside = sum(np.arctan(a * b / (8 * np.hypot(8, np.hypot(a, b)))) for a, b in corners) / (2 * np.pi)
    assert 1 - out.sum() == pytest.approx(1 - inside, rel=1e-3)


@pytest.mark.parametrize("kernel", [Radial(Uniform(1.5)), Radial(Uniform(12.3)), Biweight(40)], ids=repr)
def test_with_a_mask_a_compact_kernel_stays_within_its_radius(kernel):
    planned = plane_convolver(kernel, plane(96, 90, mask="x + y > 2"))
    out, x, y = spread_from(planned, (90, 96), (44, 47))
    assert np.hypot(x, y)[out > 0].max() <= kernel._parts()[0].law.radius
    assert (out * x * x).sum() == pytest.approx(kernel._moments()[1], rel=1e-5)
    u = front(96, 90)
    np.testing.assert_allclose(planned.apply(u), planned.reference(u), rtol=1e-13)


def test_cost_and_memory_do_not_grow_with_width():
    plans = [plane_convolver(Radial(Laplace(a)), plane(4096, 4096)) for a in (8, 500)]
    costs = [sum(term.cost for term in planned.terms) for planned in plans]
    assert 60 > costs[0] > costs[1]
    assert max(planned.levels_bytes for planned in plans) < 0.7 * 8 * 4096**2
