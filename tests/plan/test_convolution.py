"""`wavecore.Convolution` as users call it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import wavecore as wc
from wavecore import kernels

BOUNDARIES = ["noflux", "periodic", "extend", 0, 2.5, ("noflux", 1.0), ("extend", "noflux")]
KERNELS = [
    kernels.Gaussian(0.1, mean=0.07),
    kernels.Gaussian(1.5, mean=0.4),
    kernels.Laplace((0.1, 0.25)),
    kernels.Cauchy(0.5, mean=1),
]


def by_definition(weights, u, boundary):
    half, n = len(weights) // 2, len(u)
    if boundary == "periodic":
        return np.convolve(u[np.arange(-half, n + half) % n], weights, "valid")
    ends = boundary if isinstance(boundary, tuple) else (boundary, boundary)
    ghosts = [{"noflux": 0, "extend": edge}.get(end, end) for end, edge in zip(ends, u[[0, -1]], strict=True)]
    out = np.convolve(np.pad(u, half, constant_values=ghosts), weights, "valid")
    walls = np.pad(np.zeros(n), half, constant_values=[end == "noflux" for end in ends])
    return out + u * np.correlate(walls, weights, "valid")


@pytest.mark.parametrize("boundary", BOUNDARIES, ids=str)
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_every_boundary_on_grids_narrower_and_wider_than_the_kernel(kernel, boundary):
    for n in (2, 37, 150, 1259):
        conv = wc.Convolution(kernel, wc.Grid(0, 0.05 * n, n=n, boundary=boundary))
        u = 1 + np.random.default_rng(n).random(n)
        np.testing.assert_allclose(conv(u), by_definition(conv.weights, u, boundary), rtol=1e-11)


@pytest.mark.parametrize("kernel", [kernels.Gaussian(2), kernels.Biweight(9), kernels.Cauchy(1)], ids=repr)
def test_no_flux_keeps_a_constant_and_the_mass_of_a_bump_at_the_wall(kernel):
    grid = wc.Grid(0, 100, dx=0.05)
    conv, bump = wc.Convolution(kernel, grid), np.exp(-(grid.x**2))
    np.testing.assert_allclose(conv(np.ones(grid.n)), 1, rtol=1e-14)
    assert conv(bump).sum() == pytest.approx(bump.sum(), rel=1e-14)


def test_a_positive_mean_carries_mass_to_the_right():
    grid = wc.Grid(-20, 20, dx=0.05)
    u = np.exp(-(grid.x**2))
    out = wc.Convolution(kernels.Gaussian(1, mean=3), grid)(u)
    np.testing.assert_allclose(out, np.exp(-((grid.x - 3) ** 2) / 3) / np.sqrt(3), atol=1e-14)


@pytest.mark.parametrize("n", [64, 501])
def test_a_fat_tail_on_a_ring_is_the_wrapped_density(n):
    conv = wc.Convolution(kernels.Cauchy(1), wc.Grid(0, 2 * np.pi, n=n, boundary="periodic"))
    angle = 2 * np.pi * np.arange(n) / n
    wrapped = np.sinh(1) / (np.cosh(1) - np.cos(angle)) / n
    np.testing.assert_allclose(conv(1.0 * (angle == 0)), wrapped, rtol=1e-9)


def test_a_fat_tail_is_right_across_a_long_grid():
    grid = wc.Grid(0, 10_000, dx=0.1, boundary=0)
    out = wc.Convolution(kernels.Cauchy(1), grid)(1.0 * (np.arange(grid.n) == 7))
    np.testing.assert_allclose(out, 0.1 / np.pi / (1 + (grid.x - grid.x[7]) ** 2), rtol=1e-11)


@pytest.mark.parametrize("kernel", KERNELS[:3], ids=repr)
@pytest.mark.parametrize("boundary", ["noflux", "periodic"])
def test_chunks_join_up_and_the_thread_count_never_changes_a_bit(kernel, boundary):
    grid = wc.Grid(0, 3500, n=70_001, boundary=boundary)
    u = np.random.default_rng(0).random(grid.n) * (np.sin(grid.x / 30) > 0)
    conv = wc.Convolution(kernel, grid, threads=1)
    np.testing.assert_allclose(conv(u), by_definition(conv.weights, u, boundary), rtol=1e-6)
    for threads in (2, 3):
        np.testing.assert_array_equal(wc.Convolution(kernel, grid, threads=threads)(u), conv(u))


@pytest.fixture(scope="module")
def conv():
    return wc.Convolution(kernels.Gaussian(1), wc.Grid(0, 40, n=1000))


U = np.arange(1000.0) % 7


def test_python_threads_can_share_one(conv):
    with ThreadPoolExecutor(4) as pool:
        for k, out in enumerate(pool.map(conv, [U + k for k in range(100)])):
            np.testing.assert_array_equal(out, conv(U + k))


def unaligned(values):
    array = np.zeros(8 * len(values) + 1, np.uint8)[1:].view(float)
    array[:] = values
    return array


def test_any_layout_and_real_type_is_read(conv):
    layouts = [
        np.repeat(U, 2)[::2],
        U[::-1].copy()[::-1],
        unaligned(U),
        np.frombuffer(U.tobytes()),
        U.tolist(),
    ]
    for u in [*layouts, *(U.astype(kind) for kind in (int, np.uint8, np.float32, ">f8", np.longdouble))]:
        np.testing.assert_array_equal(conv(u), conv(U))
    np.testing.assert_array_equal(conv(U > 3), conv(1.0 * (U > 3)))


def test_out_may_be_strided_or_overlap_the_input(conv):
    same, both = U.copy(), np.r_[U, np.zeros(10)]
    for u, out in [(U, np.empty(2000)[::2]), (U, unaligned(U)), (same, same), (both[:-10], both[10:])]:
        assert conv(u, out=out) is out
        np.testing.assert_array_equal(out, conv(U))


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("node", [0, 500, 999])
def test_a_value_that_is_not_finite_is_named_and_out_is_left_alone(conv, value, node):
    u, out = U.copy(), np.zeros(1000)
    u[node] = value
    for target in (None, out):
        with pytest.raises(wc.ModelError, match=f"{value} at node {node} "):
            conv(u, out=target)
    assert not out.any()


@pytest.mark.parametrize(
    ("u", "out", "message"),
    [
        (U[:-1], None, "1000 nodes"),
        (U[None], None, "shape"),
        (1.0, None, "shape"),
        (U + 1j, None, "real numbers"),
        (["a"] * 1000, None, "real numbers"),
        ([[1], [1, 2]], None, "real numbers"),
        (np.ma.masked_less(U, 1), None, "masked"),
        (U, np.empty(999), "out must"),
        (U, np.empty(1000, np.float32), "out must"),
        (U, np.frombuffer(U.tobytes()), "writeable"),
        (U, U.tolist(), "out must"),
    ],
)
def test_bad_arrays_are_refused(conv, u, out, message):
    with pytest.raises(wc.ModelError, match=message):
        conv(u, out=out)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel": kernels.GammaDelay(1, 2)}, "kernel in space"),
        ({"kernel": kernels.Gaussian("sqrt(D)")}, "formula"),
        ({"grid": np.arange(5)}, "needs a grid"),
        ({"grid": wc.Grid(0, 1, n=9, boundary={"S": 1, "I": 0})}, "one array"),
        ({"threads": 0}, "threads"),
        ({"threads": 1.5}, "threads"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(wc.ModelError, match=message):
        wc.Convolution(**{"kernel": kernels.Gaussian(1), "grid": wc.Grid(0, 1, n=9), **changes})


def test_weights_are_read_only_and_a_copy_gives_the_same_bits(conv):
    assert not conv.weights.flags.writeable
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(conv))(U), conv(U))
