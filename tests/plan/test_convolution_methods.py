"""Every method against NumPy's direct sum: the contract of docs/convolution.md."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wavecore import kernels
from wavecore._native import core
from wavecore._space.convolution import choice, quadrature
from wavecore._space.convolution.steps import deviation

DX = 0.037
KERNELS = {
    "gaussian": (kernels.Gaussian(1.05), "splines"),
    "narrow gaussian": (kernels.Gaussian(0.4), "splines"),
    "wide shifted gaussian": (kernels.Gaussian(3.3, mean=-2), "splines"),
    "two humps": (
        kernels.Mixture([(1, kernels.Gaussian(1, mean=-3)), (2, kernels.Gaussian(1, mean=4))]),
        "splines",
    ),
    "cusp": (kernels.ExponentialPower(1.1, 1.5), "splines"),
    "narrow and wide gaussians": (
        kernels.Mixture([(9, kernels.Gaussian(0.6)), (1, kernels.Gaussian(2))]),
        "splines",
    ),
    "lopsided laplace": (kernels.Laplace((0.1, 0.3)), "tree"),
    "uniform to one side": (kernels.Uniform(5, mean=9), "tree"),
    "biweight": (kernels.Biweight(7.5), "tree"),
    "bump": (kernels.Bump(55), "loose tree"),
    "table": (kernels.Tabulated([-12, -3, 0, 1, 20], [0, 1, 4, 1, 0.5]), "tree"),
    "custom": (kernels.Custom(lambda y: np.sqrt(1 - y / 20), (-9, 20)), "tree"),
    "near and far": (kernels.Mixture([(1, kernels.Gaussian(0.2)), (1e-6, kernels.Laplace(0.5))]), "tree"),
    "cauchy": (kernels.Cauchy(0.3), "tree"),
    "stretched": (kernels.ExponentialPower(0.5, 0.5), "tree"),
}
N = 5003


@cache
def weights_of(name):
    return quadrature.weights(KERNELS[name][0], DX, limit=1500)


@cache
def methods_of(name, instruction_set):
    return choice.methods(weights_of(name), every=True)


def apply(convolver, u):
    out = np.empty(len(u))
    assert core.Convolution(convolver, len(u), 0.0, 0.0, 1).apply(u, out) == -1
    return out


def direct(weights, u):
    # Scaled, so that NumPy's own sum is neither slowed nor spoilt by underflow.
    return np.convolve(np.pad(u * 2.0**500, len(weights) // 2), weights, "valid") * 2.0**-500


@cache
def smooth_inputs(name):
    """Pairs of an input and its direct sum. The tails run down to underflow wherever there is room."""
    weights = weights_of(name)
    z = np.arange(N) / deviation(weights)
    inputs = [
        2 + np.sin(z),
        np.exp(-z) * (2 + np.sin(3 * z)),
        1e-200 * np.exp(-2 * z),
        np.exp(-2 * z[::-1]),
        np.exp(-1.4 * np.abs(z - z.mean())),
    ]
    return [(u, direct(weights, u)) for u in inputs]


@cache
def rough_inputs(name):
    random, node = np.random.default_rng(1), np.arange(N)
    inputs = [
        1.0 * (node < 900),
        np.isin(node, [3, 1777, 1800]) * 10 ** random.uniform(-99, 99, N),
        10 ** random.uniform(-200, 0, N),
        np.exp(-9 * node / deviation(weights_of(name)) - 500),
        random.normal(size=N) * (node > 2222),
    ]
    return [(u, direct(weights_of(name), u), direct(weights_of(name), np.abs(u))) for u in inputs]


@pytest.mark.parametrize("name", KERNELS)
def test_smooth_data_and_tails_are_right_at_every_node(name, instruction_set):
    half = len(weights_of(name)) // 2
    for method in methods_of(name, instruction_set):
        for u, exact in smooth_inputs(name):
            # At the ends of the row the input drops to zero, which is a step.
            inside = slice(half, -half) if method.name in ("splines", "loose tree") else slice(None)
            out = apply(method.convolver, u)
            np.testing.assert_allclose(
                out[inside], exact[inside], rtol=1e-11, atol=1e-261, err_msg=method.name
            )
            assert out.min() >= 0


@pytest.mark.parametrize("name", KERNELS)
def test_any_input_is_right_to_a_millionth_with_no_noise_out_of_reach(name, instruction_set):
    for method in methods_of(name, instruction_set):
        for u, exact, size in rough_inputs(name):
            out = apply(method.convolver, u)
            assert (np.abs(out - exact) <= 1e-6 * size + 1e-256).all(), method.name
            assert not out[size == 0].any(), method.name
            assert out.min() >= 0 or u.min() < 0, method.name


@pytest.mark.parametrize("name", KERNELS)
def test_a_spike_near_a_wall_gives_the_weights_the_right_way_round(name, instruction_set):
    weights = weights_of(name)
    half = len(weights) // 2
    for method in methods_of(name, instruction_set):
        for place in (0, 5, 22):
            out = apply(method.convolver, 1.0 * (np.arange(N) == place))
            reached = place + half + 1
            assert np.abs(out[:reached] - weights[half - place :]).max() <= 1e-13 * weights.max(), method.name
            assert not out[reached:].any(), method.name


@pytest.mark.parametrize("name", KERNELS)
def test_constants_and_mass_are_kept_to_round_off(name):
    u, out = np.random.default_rng(2).random(N) ** 8, np.empty(N)
    for method in methods_of(name, core.instruction_set()):
        ring = core.Convolution(method.convolver, N, "periodic", "periodic", 1)
        ring.apply(np.full(N, 0.3), out)
        assert np.abs(out / 0.3 - 1).max() < (2e-15 if method.name == "splines" else 2e-14), method.name
        ring.apply(u, out)
        assert out.sum() == pytest.approx(u.sum(), rel=5e-15), method.name


@pytest.mark.parametrize("name", KERNELS)
def test_the_expected_method_is_chosen_and_beats_the_direct_sum(name):
    methods = methods_of(name, core.instruction_set())
    assert choice.choose(weights_of(name)).name == KERNELS[name][1]
    assert choice.choose(weights_of(name)).cost == min(method.cost for method in methods)


@pytest.mark.parametrize(
    ("family", "most"), [(kernels.Gaussian, 60), (kernels.Laplace, 100), (kernels.Biweight, 110)]
)
def test_the_cost_does_not_grow_with_the_width(family, most):
    for width in (31, 301, 701):
        assert choice.choose(quadrature.weights(family(width * DX), DX)).cost < most


def test_a_wide_kernel_falls_back_on_a_tree_and_stays_right():
    weights = quadrature.weights(kernels.Gaussian(3000), 1.0)
    costs = {method.name: method.cost for method in choice.methods(weights)}
    assert costs["splines"] < costs["tree"] < 200
    half = len(weights) // 2
    out = apply(choice.choose(weights).convolver, 1.0 * (np.arange(4 * half) < 2 * half))
    np.testing.assert_allclose(out[2 * half : 3 * half], np.cumsum(weights[:half])[::-1], rtol=1e-6)
    assert not out[3 * half :].any()


def test_the_guard_is_what_keeps_a_step_right():
    weights = weights_of("gaussian")
    bare = core.Cascade(weights, choice.splines.factor(weights, 2 / deviation(weights), 1).products)
    u, exact, _ = rough_inputs("gaussian")[0]
    assert (np.abs(apply(bare, u) - exact) > 1e-3 * exact).any()


def test_a_table_with_many_faint_kinks_still_gets_a_tree():
    kernel = kernels.from_samples(np.random.default_rng(0).laplace(size=300) * 500 * DX)
    assert choice.choose(quadrature.weights(kernel, DX)).name == "tree"


def test_the_largest_numbers_do_not_overflow():
    for name in ("gaussian", "biweight", "cauchy"):
        out = apply(choice.choose(weights_of(name)).convolver, np.full(N, 1e307))
        assert out[N // 2] == pytest.approx(1e307)


@pytest.mark.parametrize("size", [*range(1, 66), 100, 141])  # each short size has a loop of its own
@settings(max_examples=8)
@given(zeros=st.integers(0, 9), n=st.integers(1, 900), mirrored=st.booleans())
def test_the_direct_sum_at_every_size(size, zeros, n, mirrored):
    random = np.random.default_rng(n)
    taps = random.random(size)
    weights, u = np.pad(taps + mirrored * taps[::-1], (2 * zeros, 1 - size % 2)), random.random(n)
    before = core.instruction_set()
    try:
        for name in core.usable_instruction_sets():
            core.use_instruction_set(name)
            np.testing.assert_allclose(
                apply(core.Convolver.direct(weights), u), direct(weights, u), rtol=1e-14
            )
    finally:
        core.use_instruction_set(before)


@given(
    name=st.sampled_from(["gaussian", "wide shifted gaussian", "biweight", "lopsided laplace"]),
    n=st.integers(1, 700),
)
def test_stretches_of_any_length(name, n):
    u = 1 + np.random.default_rng(n).random(n)
    np.testing.assert_allclose(
        apply(choice.choose(weights_of(name)).convolver, u), direct(weights_of(name), u), 1e-6
    )


def product(source, stride, offsets, columns):
    return core.Product([(source, stride, offsets, np.ones((len(offsets), columns)))], 0, 0)


@pytest.mark.parametrize(
    "build",
    [
        lambda: core.Convolver.direct(np.ones(2)),
        lambda: core.Convolver.direct(np.ones(0)),
        lambda: core.Product([(-1, 8, [0], np.ones((1, 8)))], np.nan, 0),
        lambda: core.Product([(-1, 8, [0], np.ones((1, 8)))], 0, -9),
        lambda: core.Product([], 0, 0),
        lambda: product(-1, 0, [0], 8),
        lambda: product(-1, 8, [2**40], 8),
        lambda: core.Cascade(np.ones(1), []),
        lambda: core.Cascade(np.ones(1), [None]),
        lambda: core.Cascade(np.ones(1), [product(0, 8, [0], 8)]),
        lambda: core.Cascade(np.ones(1), [product(-1, 9, [0], 8)]),
        lambda: core.Cascade(np.ones(1), [product(-1, 24, [0], 24)]),
        lambda: core.Cascade(np.ones(1), [product(-1, 8, [0], 8), product(-1, 8, [0], 8)]),
        lambda: core.Guarded(
            core.Cascade(np.ones(1), [product(-1, 8, [0], 8)]), core.Convolver.direct([1]), 12, [1]
        ),
        lambda: core.Convolution(None, 5, 0.0, 0.0, 1),
        lambda: core.Convolution(core.Convolver.direct([1]), 0, 0.0, 0.0, 1),
        lambda: core.Convolution(core.Convolver.direct([1]), 5, "periodic", 0.0, 1),
        lambda: core.Convolution(core.Convolver.direct([1]), 5, 0.0, 0.0, 1).apply(np.ones(5), np.ones(4)),
    ],
)
def test_the_core_refuses_what_it_cannot_run_safely(build):
    with pytest.raises(ValueError):
        build()
