"""Kernels in the plane, and what a line sees of them."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import wavecore as wc
from wavecore import ModelError
from wavecore import kernels as k

WIND = k.Stretched(k.Gaussian(1), 2, 1, angle=30, mean=(0.5, 0))


def fisher(kernel, **params):
    return wc.Model({"u": "conv(J, u) - u + u*(1 - u)"}, kernels={"J": kernel}, params=params)


# The least M(s)/s, from each kernel's mgf in closed form.
@pytest.mark.parametrize(
    ("kernel", "speed"),
    [
        (k.Radial(k.Gaussian(1)), 1.6487212707001282),
        (k.Distances("rayleigh"), 1.6487212707001282),
        (k.Radial(k.Laplace(1)), 3.079201435678004),
        (k.Distances("gamma", a=2), 3.079201435678004),
        (k.Radial(k.Custom(special.k0, (0, np.inf))), 2.598076211353316),
        (k.Radial(k.ExponentialPower(1, 1.5)), 1.545897203857775),
        (k.Radial(k.Uniform(1)), 0.790839740538671),
        (k.Distances("powerlaw", a=2), 0.790839740538671),
        (k.Radial(k.Biweight(1)), 0.5686924511646902),
        (k.Radial(k.Custom(lambda r: (1 - r * r) ** 2, 1)), 0.5686924511646902),
        (WIND, 3.8510014172964993),
        (WIND._along(45), 3.822056326805564),
        (WIND._along(90), 2.181053231767471),
        (WIND._along(180), 2.2074990762013056),
        (WIND._along(-45), 2.4340429957394236),
    ],
)
def test_a_straight_front_has_the_speed_of_the_planar_kernel(kernel, speed):
    assert wc.wave_speed(fisher(kernel)).speed == pytest.approx(speed, rel=1e-8)


def test_shooting_serves_a_kernel_that_is_infinite_at_zero():
    # The mgf is (1 - s^2)^(-1/2), and its ratio to s is least at s^2 = 1/2.
    found = wc.wave_speed(fisher(k.Distances("expon")), method="shooting")
    assert found.speed == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(
    ("kernel", "density", "reach"),
    [
        (k.Radial(k.Gaussian(2)), k.Gaussian(2).pdf, 68),
        (k.Radial(k.Laplace(1)), lambda x: x * special.k1(x) / np.pi, 600),
        (k.Distances("expon"), lambda x: special.k0(x) / np.pi, 600),
        (k.Distances("uniform"), lambda x: np.arccosh(1 / x) / np.pi, 0.9999),
        (k.Radial(k.Uniform(1)), lambda x: 2 * np.sqrt(1 - x * x) / np.pi, 0.9999),
        (k.Radial(k.Custom(lambda r: r < 1, (0, 5))), lambda x: 2 * np.sqrt(1 - x * x) / np.pi, 0.99),
        (k.Radial(k.StudentT(0.5**0.5, 2)), k.Cauchy(1).pdf, 1e30),
        (
            k.Radial(k.Tabulated([1, 1.5, 2], [1, 1, 1])),
            lambda x: 2 * (np.sqrt(4 - x * x) - np.sqrt(np.maximum(1 - x * x, 0))) / (3 * np.pi),
            1.9999,
        ),
    ],
)
def test_the_density_on_a_line_is_right_from_the_centre_to_the_far_tail(kernel, density, reach):
    x = np.append(np.geomspace(1e-25, reach, 200), np.linspace(0, reach, 200)[1:])
    np.testing.assert_allclose(kernel.pdf(-x), density(x), rtol=1e-10)


@pytest.mark.parametrize("shape", [0.2, 1, 3.5])
def test_the_mgf_is_right_up_to_the_end_of_its_range_and_off_the_real_axis(shape):
    kernel = k.Distances("gamma", a=shape, scale=2)
    z = np.array([1e-3, 0.3, -0.9, 1 - 1e-6, 0.5 + 0.5j, -0.999 + 3j, 5j, 200j])
    exact = special.hyp2f1(shape / 2, (shape + 1) / 2, 1, z * z)
    # An oscillating integral is known only to the rounding of its integrand.
    assert (abs(kernel.mgf(z / 2) - exact) < 1e-9 * abs(exact) + 1e-14 * kernel.mgf(z.real / 2)).all()
    assert kernel.mgf(0.5) == math.inf


def test_the_mgf_holds_where_the_density_has_underflowed():
    s = np.array([0.1, 5, 30, 20 + 3j])
    np.testing.assert_allclose(k.Distances("rayleigh").mgf(s), np.exp(s * s / 2), rtol=1e-10)
    assert k.Radial(k.Triangular(1)).mgf(1e300) == math.inf
    assert k.Radial(k.ExponentialPower(1, 1)).mgf(0.9999) == pytest.approx((1 - 0.9999**2) ** -1.5, rel=1e-10)


@pytest.mark.parametrize(
    "kernel", [k.Distances("lognorm", s=0.3), k.Distances("weibull_min", c=0.95), k.Distances("fisk", c=3)]
)
def test_a_fat_law_of_distances_accelerates(kernel):
    assert wc.wave_speed(fisher(kernel)).speed == math.inf


def test_a_fat_tail_has_its_variance_and_its_transform():
    assert k.Distances("pareto", b=2.05)._moments()[1] == pytest.approx(2.05 / 0.05 / 2, rel=1e-7)
    assert k.Distances("pareto", b=2)._moments()[1] == math.inf
    waves = np.array([0.01, 1, 30])
    exact = special.iv(0, waves) - special.modstruve(0, waves)
    np.testing.assert_allclose(k.Distances("halfcauchy").mgf(1j * waves[:2]), exact[:2], rtol=1e-10)
    np.testing.assert_allclose(k.Cauchy(1)._parts()[0].law.mgf(1j * waves), np.exp(-waves), rtol=1e-6)


@pytest.mark.parametrize(
    "kernel",
    [
        *(family(2) for family in (k.Gaussian, k.Laplace, k.Cauchy, k.Epanechnikov, k.Biweight)),
        *(k.Triangular(2), k.Bump(2), k.StudentT(2, 5)),
        *(k.ExponentialPower(2, power) for power in (0.6, 1, 1.5, 2, 4)),
    ],
    ids=repr,
)
def test_a_family_is_the_component_of_its_round_twin(kernel):
    (part,) = kernel._parts()
    law = part.law
    for x in 0.3, 1.5:
        end = math.sqrt(law.radius**2 - x * x)
        across = integrate.quad(lambda y, x=x: law.density(math.hypot(x, y)), 0, end, epsabs=1e-9)[0]
        assert 2 * across == pytest.approx(kernel.pdf(x), rel=1e-7)
    inside = integrate.quad(lambda r: 2 * math.pi * r * law.density(r), 0, 1, epsabs=1e-9)[0]
    assert law.beyond([0, 1]) == pytest.approx([1, 1 - inside], rel=1e-7)
    assert law.mgf(0.3j) == pytest.approx(kernel.mgf(0.3j), rel=1e-10)
    assert law.mean_square == pytest.approx(2 * kernel._moments()[1])
    assert law.mgf_limit == kernel._mgf_range()[1]
    assert kernel._along(37) is kernel


@pytest.mark.parametrize("angle", [0, 20, 90, 180, 250])
def test_the_component_along_an_angle_agrees_with_the_parts(angle):
    inner = k.Mixture([(1, k.Laplace(0.5, mean=1)), (3, WIND), (1, k.Radial(k.Uniform(2)))])
    kernel = k.Stretched(inner, 0.5, 1.5, angle=110, mean=(-1, 2))
    s = np.array([0.4, -0.3 + 1j])
    parts = [(part, *part.along(angle)) for part in kernel._parts()]
    expected = sum(part.share * part.law.mgf(factor * s) * np.exp(shift * s) for part, factor, shift in parts)
    np.testing.assert_allclose(kernel._along(angle).mgf(s), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "kernel",
    [
        k.Uniform(1, 1),
        k.Laplace((1, 2), 1),
        k.Tabulated([0, 1, 3], [1, 2, 0]),
        k.Custom(np.exp, (-np.inf, 2)),
    ],
    ids=repr,
)
def test_a_kernel_with_no_form_in_the_plane_has_only_a_mirror_image(kernel):
    y = np.linspace(-3.01, 3, 20)
    np.testing.assert_allclose(kernel._along(180).pdf(y), kernel.pdf(-y), rtol=1e-12)
    with pytest.raises(ModelError, match=f"^{kernel._name}.*Radial"):
        kernel._along(90)


def test_a_mixed_profile_is_weighted_by_area():
    kernel = k.Radial(k.Mixture([(1, k.Uniform(1)), (1, k.Uniform(3)), (5, k.Uniform(1, mean=-2))]))
    assert [part.share for part in kernel._parts()] == pytest.approx([1 / 4, 3 / 4])


@pytest.mark.parametrize(
    "kernel", [k.Distances("gamma", a=0.5), k.Stretched(k.Radial(k.Uniform(1)), 3, 1, 40, (1, 0))]
)
def test_weights_on_a_line_keep_the_mgf_of_a_singular_density(kernel):
    weights = wc.Convolution(kernel, wc.Grid(0, 200, dx=0.1)).weights
    jumps = 0.1 * (np.arange(len(weights)) - len(weights) // 2)
    assert weights.min() >= 0
    assert weights @ np.exp(0.5 * jumps) == pytest.approx(kernel.mgf(0.5), rel=1e-7)


def test_observed_distances_give_back_their_law():
    distances = np.random.default_rng(0).rayleigh(size=20_000)
    kernel = k.from_distances(distances)
    assert kernel._moments() == pytest.approx((0, np.mean(distances**2) / 2), rel=1e-12)
    assert kernel.pdf([0, 1, 2]) == pytest.approx(k.Gaussian(1).pdf([0, 1, 2]), rel=0.03)


def test_weights_count_as_repeated_observations():
    assert k.from_distances([0, 1, 5, 9], [2, 1, 4, 0]).mgf(1) == pytest.approx(
        k.from_distances([0, 0, 1, 5, 5, 5, 5]).mgf(1), rel=1e-12
    )
    repeated = np.array([-1, -1, -1, 0.5, 2, 2])
    assert k.from_samples([-1, 0.5, 2], [3, 1, 2])._moments() == pytest.approx(
        (repeated.mean(), repeated.var())
    )
    jumps = np.random.default_rng(0).normal(size=50)
    assert k.from_samples(jumps, [7] * 50).mgf(1) == pytest.approx(k.from_samples(jumps).mgf(1), rel=1e-12)


@pytest.mark.parametrize(
    "kernel",
    [
        k.Radial(k.Laplace("b")),
        k.Distances("gamma", a=2, scale="b"),
        k.Mixture([(1, k.Stretched(k.Radial(k.Laplace(1)), "b", 1, mean=("b - b", 1)))]),
        k.Stretched(k.Radial(k.Laplace(1)), 7, "b", angle="90"),
    ],
)
def test_formulas_follow_the_parameters_through_a_file(kernel, tmp_path):
    (tmp_path / "model.toml").write_text(fisher(kernel, b=1)._to_toml())
    assert "format = 2" in (tmp_path / "model.toml").read_text()
    model = wc.load_model(tmp_path / "model.toml").replace(b=2)
    assert wc.wave_speed(model).speed == pytest.approx(2 * 3.079201435678004, rel=1e-8)


def test_a_nested_argument_is_reached_with_or_without_its_prefix():
    model = fisher(k.Stretched(k.Radial(k.Laplace(1)), 2, 1))
    for path in "J.scale", "J.kernel.scale", "J.kernel.profile.scale":
        assert model.replace(**{path: 3}).kernels["J"] == k.Stretched(k.Radial(k.Laplace(3)), 2, 1)
    assert model.kernels["J"]._numbers()["scale"] == 1
    assert repr(k.Distances("gamma", a=2)._replace(scale=3)) == "Distances('gamma', a=2.0, scale=3.0)"


def test_a_model_file_reads_distances_and_weights_from_a_table(tmp_path):
    (tmp_path / "moves.csv").write_text("km,animals\n1,5\n2,3\n6,1\n")
    (tmp_path / "model.toml").write_text(
        '[equations]\nu = "conv(J, u) - u"\n[kernels]\n'
        'J = { type = "from_distances", file = "moves.csv", distances = "km", weights = "animals" }'
    )
    assert wc.load_model(tmp_path / "model.toml").kernels["J"] == k.from_distances([1, 2, 6], [5, 3, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: k.Radial(np.exp), "use Custom"),
        (lambda: k.Radial(k.GammaDelay(1, 2)), "kernel of jumps"),
        (lambda: k.Radial(k.Cauchy(1)), "falls too slowly"),
        (lambda: k.Radial(k.Uniform(1, mean=-1)), "zero at every positive distance"),
        (lambda: k.Distances("gama"), "Did you mean 'gamma'"),
        (lambda: k.Distances("weibull"), "weibull_min"),
        (lambda: k.Distances("poisson", mu=1), "no continuous law"),
        (lambda: k.Distances("gamma"), "needs a"),
        (lambda: k.Distances("gamma", a=1, shape=2), "no argument 'shape'"),
        (lambda: k.Distances("gamma", a=-1), "does not allow"),
        (lambda: k.Distances("gamma", a=1, scale=0), "scale must be positive"),
        (lambda: k.Distances("gamma", a=1e-4), "less extreme"),
        (lambda: k.Distances("norm"), "can be negative"),
        (lambda: k.Distances([1, 2]), "from_distances"),
        (lambda: k.Stretched(k.Uniform(1), 1, 1), "Radial"),
        (lambda: k.Stretched(k.Gaussian(1), 1, 0), "across must be positive"),
        (lambda: k.Stretched(k.Gaussian(1), 1, 1, mean=1), r"pair \(x, y\)"),
        (lambda: k.from_distances([1, -2]), "never negative"),
        (lambda: k.from_distances([]), "two different"),
        (lambda: k.from_distances([1, 2], [1]), "one for each"),
        (lambda: k.from_samples([1, 2], [1, -1]), "weight is never negative"),
        (lambda: k.from_samples([1, 2], [0, 0]), "positive weight"),
    ],
)
def test_bad_input_names_the_cause(make, message):
    with pytest.raises(ModelError, match=message):
        make()
