"""Jumps of fixed lengths, and kernels whose width is 0, against sums written out in NumPy."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import wavecore as wc
from wavecore import kernels as k

NEIGHBOURS = k.PointMasses([-1, 1], [1, 1])
SQUARE = k.PointMasses([(1, 0), (-1, 0), (0, 1), (0, -1)], [1, 1, 1, 1])
FISHER = "conv(J, u) - u + u*(1 - u)"
NAGUMO = "conv(J, u) - u + 2*u*(1 - u)*(u - 0.2)"


def least(growth):
    return minimize_scalar(lambda s: growth(s) / s, bounds=(0.01, 20), options={"xatol": 1e-10}).fun


def test_the_mgf_is_the_weighted_sum_of_exponentials():
    kernel, s = k.PointMasses([-2, (0.5, 7), 3, 9], [1, 2, 5, 0]), np.array([-1, 0, 1e-9, 0.3 + 2j])
    exact = (np.exp(-2 * s) + 2 * np.exp(0.5 * s) + 5 * np.exp(3 * s)) / 8
    assert np.allclose(kernel.mgf(s), exact, rtol=1e-14)
    assert np.allclose(kernel._moments(), (14 / 8, 49.5 / 8 - (14 / 8) ** 2))
    assert kernel.pdf([3, 9, 1]).tolist() == [np.inf, 0, 0]
    assert np.allclose(
        k.Mixture([(1, kernel), (3, k.Gaussian(1))]).mgf(s), (exact + 3 * np.exp(s * s / 2)) / 4
    )


@pytest.mark.parametrize("angle", [0, 20, 45, 90, 180, 250])
def test_the_linear_speed_on_a_stretched_square_lattice_depends_on_the_direction(angle):
    model = wc.Model({"u": FISHER}, kernels={"J": k.Stretched(SQUARE, 2, 1, angle=30, mean=(0.2, 0))})
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    jumps = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]) @ (np.eye(2) + np.outer([cos, sin], [cos, sin]))
    along = (jumps + np.array([0.2, 0])) @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
    found = wc.wave_speed(model, method="linear", direction=angle)
    assert found.speed == pytest.approx(least(lambda s: np.exp(s * along).mean()), rel=1e-10)


def test_whole_jumps_are_exact_on_a_line_and_a_map():
    random = np.random.default_rng(0)
    kernel = k.PointMasses([(0.3, 0), (-0.1, 0.4), (0, 0), (2.1, -3.4)], [1, 2, 3, 4])
    cells = [(3, 0), (-1, 2), (0, 0), (21, -17)]
    u = random.random((40, 50))
    ring = wc.Convolution(kernel, wc.Grid(0, 5, dx=0.1, boundary="periodic"))
    assert np.count_nonzero(ring.weights) == 4
    exact = sum(w * np.roll(u[0], x) for w, (x, _) in enumerate(cells, 1)) / 10
    assert np.allclose(ring(u[0]), exact, rtol=1e-14)
    torus = wc.Convolution(kernel, wc.Grid2D((0, 5), (0, 8), dx=0.1, dy=0.2, boundary="periodic"))
    exact = sum(w * np.roll(u, (y, x), (0, 1)) for w, (x, y) in enumerate(cells, 1)) / 10
    assert np.allclose(torus(u), exact, rtol=1e-14)
    assert max(torus.errors.values()) < 1e-13


@pytest.mark.parametrize("others", [0, 3])
def test_other_jumps_keep_mass_sign_and_mean(others):
    jumps = np.array([(2.3, -0.4), (-0.2, 0.1), (0.6, 4.75), (-3.5, -3.5)])
    kernel = k.Mixture([(1, k.PointMasses(jumps, [1, 2, 3, 4])), (others, k.Gaussian(1.5))])
    mean = np.array([1, 2, 3, 4]) @ jumps / 10 / (1 + others)
    weights = wc.Convolution(kernel, wc.Grid(0, 50, dx=1)).weights
    assert weights.min() >= 0
    assert weights @ (np.arange(len(weights)) - len(weights) // 2) == pytest.approx(mean[0], abs=1e-12)
    spike, cells = np.pad([[1.0]], 20), np.arange(-20, 21)
    spread = wc.Convolution(kernel, wc.Grid2D((0, 41), (0, 41), dx=1))(spike)
    assert spread.min() >= 0
    assert np.allclose([spread.sum(), spread.sum(0) @ cells, spread.sum(1) @ cells], [1, *mean], atol=1e-9)


def test_jumps_far_shorter_than_a_cell_keep_their_variance():
    weights = wc.Convolution(NEIGHBOURS, wc.Grid(0, 1000, dx=10)).weights
    assert np.allclose(weights, [0.005, 0.99, 0.005], rtol=1e-13)


def test_nobody_is_lost_at_a_coast_or_a_closed_wall():
    grid = wc.Grid2D((0, 12), (0, 9), dx=1, mask="(x - 6)^2 + (y - 4)^2 > 5")
    u = np.random.default_rng(1).random(grid.shape) * grid.mask
    kernel = k.PointMasses([(1, 0), (-2, 3), (30, 0), (0.5, -1.5)], [1, 1, 1, 1])
    assert wc.Convolution(kernel, grid)(u).sum() == pytest.approx(u.sum(), rel=1e-13)


@pytest.mark.parametrize("rate", [FISHER, NAGUMO])
def test_a_lattice_runs_as_its_own_equations_with_no_false_alarm(rate):
    model = wc.Model({"u": rate}, kernels={"J": NEIGHBOURS})
    run = wc.simulate(model, wc.Grid(0, 120, dx=1), {"u": "x < 10"}, 40, rtol=1e-8, check=True)

    def slope(t, u):
        beside = np.pad(u, 1, "edge")
        growth = u * (1 - u) * (1 if rate is FISHER else 2 * (u - 0.2))
        return (beside[2:] + beside[:-2]) / 2 - u + growth

    exact = solve_ivp(slope, (0, 40), 1.0 * (np.arange(120) < 10), "DOP853", rtol=1e-11, atol=1e-30).y[:, -1]
    assert np.abs(run["u"][-1] - exact).max() < 1e-4
    assert run.errors["u"] < 1e-4
    assert run.speed("u").error < 0.02


def test_a_square_lattice_runs_on_a_map_with_no_false_alarm():
    model = wc.Model({"u": FISHER}, kernels={"J": SQUARE})
    start = np.pad([[1.0]], 15)
    run = wc.simulate(model, wc.Grid2D((0, 31), (0, 31), dx=1), {"u": start}, 6, rtol=1e-8, check=True)

    def slope(t, flat):
        u = np.pad(flat.reshape(31, 31), 1, "edge")
        return (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2]).ravel() / 4 - flat**2

    exact = solve_ivp(slope, (0, 6), start.ravel(), "DOP853", rtol=1e-11, atol=1e-20).y[:, -1]
    assert np.abs(run["u"][-1].ravel() - exact).max() < 1e-5
    assert run.errors["u"] < 1e-5


def test_a_speed_on_a_square_lattice_has_no_error_from_its_cells():
    model = wc.Model({"u": FISHER}, kernels={"J": SQUARE})
    run = wc.simulate(model, wc.Grid2D((0, 80), (0, 80), dx=1), {"u": "x + y < 4"}, 40)
    found = run.speed("u", direction=45)
    assert abs(found.speed - least(lambda s: np.cosh(s / 2**0.5))) < found.error < 0.05


def test_the_step_on_a_square_lattice_allows_for_the_chequerboard():
    model, grid = wc.Model({"u": "conv(J, u) - u"}, kernels={"J": SQUARE}), wc.Grid2D((0, 8), (0, 8), dx=1)
    with pytest.raises(wc.ModelError, match="dt"):  # it decays at the rate 2, so Euler's limit is 1
        wc.simulate(model, grid, {"u": "x + y < 4"}, 3, dt=1.5, method="euler")


def test_the_default_grid_is_the_lattice():
    model = wc.Model({"u": FISHER}, kernels={"J": k.PointMasses([-0.6, 0.9], [1, 1])})
    assert np.allclose(np.diff(wc.simulate(model, t_end=1).x), 0.3)


@pytest.mark.parametrize("rate", [FISHER, NAGUMO])
def test_cells_that_do_not_divide_the_jumps_warn_if_the_speed_suffers(rate):
    model = wc.Model({"u": rate}, kernels={"J": NEIGHBOURS})
    with pytest.warns(wc.AccuracyWarning, match=r"too large for the kernel J.*a dx that divides 1"):
        wc.simulate(model, wc.Grid(0, 40, dx=0.4), {"u": "x < 10"}, 1)
    wc.simulate(model, wc.Grid(0, 30, dx=0.03), {"u": "x < 10"}, 1)
    with pytest.warns(wc.AccuracyWarning, match="too large for the kernel J"):
        wc.simulate(model.replace(J=SQUARE), wc.Grid2D((0, 24), (0, 2), dx=0.3, dy=1), {"u": "x < 6"}, 1)


def test_a_disc_refuses_fixed_jumps_by_name():
    with pytest.raises(wc.ModelError, match=r"PointMasses.* is not round"):
        wc.simulate(
            wc.Model({"u": FISHER}, kernels={"J": SQUARE}), wc.RadialGrid(10, dx=1), {"u": "x < 2"}, 1
        )


def test_formulas_survive_files_pickles_and_printing(tmp_path):
    path = tmp_path / "lattice.toml"
    path.write_text(
        f'[equations]\nu = "{FISHER}"\n[params]\nh = 2\np = 0.25\n'
        '[kernels]\nJ = { type = "PointMasses", jumps = ["-h", ["h", 1]], weights = ["p", "1 - p"] }\n'
    )
    model = wc.load_model(path)
    assert model.replace(h=3).kernels["J"] == k.PointMasses([-3, (3, 1)], [0.25, 0.75])
    assert pickle.loads(pickle.dumps(model)) == model == wc.Model._from_dict(model._to_dict())
    assert model._to_dict()["format"] == 2
    assert eval(repr(model.kernels["J"]), vars(k)) == model.kernels["J"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: k.PointMasses([1, 2], [1]), "2 jumps and 1 weights"),
        (lambda: k.PointMasses(1, 1), "must be a list"),
        (lambda: k.PointMasses([], []), "at least one jump"),
        (lambda: k.PointMasses([(1, 2, 3)], [1]), r"pair \(x, y\)"),
        (lambda: k.PointMasses([np.nan], [1]), "finite"),
        (lambda: k.Radial(NEIGHBOURS), "thin ring"),
        (lambda: k.PointMasses([0, 1], [2, -1]), r"a\*conv\(J1, u\) - b\*conv\(J2, u\)"),
        (lambda: k.Mixture([(2, k.Gaussian(1)), (-1, k.Gaussian(2))]), r"conv\(J1, u\) - b\*conv\(J2"),
        (lambda: k.Custom(lambda y: 1 - y * y, 2), r"conv\(J1, u\) - b\*conv\(J2"),
        (lambda: k.CustomDelay(lambda s: 1 - s, (0, 2)), r"delay\(u, K1\) - b\*delay\(u, K2"),
        (lambda: k.Tabulated([0, 1], [1, -1]), r"conv\(J1, u\) - b\*conv\(J2"),
        (
            lambda: wc.Model({"u": FISHER}, kernels={"J": k.Gaussian("1 + (t > 20)")}),
            r"\(t <= 20\)\*conv\(J1, u\) \+ \(t > 20\)\*conv\(J2, u\)",
        ),
    ],
)
def test_bad_input_names_its_cure(make, message):
    with pytest.raises(wc.ModelError, match=message):
        make()


WIDTH = "sqrt(2*tau)"
NARROWING = [
    k.Gaussian(WIDTH),
    k.Laplace((WIDTH, "tau")),
    k.Uniform(WIDTH),
    k.StudentT(WIDTH, 3),
    k.Radial(k.Laplace(WIDTH)),
    k.Distances("gamma", a=2, scale=WIDTH),
    k.Stretched(k.Gaussian(1), WIDTH, "tau"),
    k.Stretched(k.Gaussian(WIDTH), 2, 1, angle=30),
    k.Mixture([(1, k.Gaussian(WIDTH)), (2, k.Cauchy("tau"))]),
]
GRIDS = [wc.Grid(0, 8, dx=0.25), wc.RadialGrid(8, dx=0.25), wc.Grid2D((0, 8), (0, 1), dx=0.25)]


@pytest.mark.parametrize("kernel", NARROWING, ids=repr)
def test_a_width_of_zero_means_no_jump(kernel):
    model = wc.Model({"u": "laplace(u) - u + 2*conv(J, u*(1 - u))"}, params={"tau": 0}, kernels={"J": kernel})
    local = wc.Model({"u": "laplace(u) - u + 2*(u*(1 - u))"})
    assert wc.wave_speed(model, method="linear", direction=30).speed == pytest.approx(2, rel=1e-12)
    assert wc.Model._from_dict(model._to_dict()) == model
    for grid in GRIDS:
        ours, theirs = (wc.simulate(each, grid, {"u": "(x < 2)/2"}, 0.1, dt=0.01) for each in (model, local))
        assert np.allclose(ours["u"], theirs["u"], rtol=1e-12, atol=1e-14)


def test_a_sweep_may_start_where_nobody_jumps():
    model = wc.Model(
        {"u": "laplace(u) - u + 2*conv(J, delay(u*exp(-u), tau))"},
        params={"tau": 0},
        kernels={"J": k.Gaussian(WIDTH)},
    )
    speeds = [wc.wave_speed(model.replace(tau=tau)).speed for tau in (0, 1e-6)]
    assert speeds == pytest.approx([2, 2], abs=1e-5)


@pytest.mark.parametrize("grid", GRIDS, ids=repr)
def test_a_part_of_no_width_is_a_share_that_stays(grid):
    mixed = k.Mixture([(3, k.Gaussian(WIDTH)), (1, k.Gaussian(1))])
    kernel = wc.Model({"u": FISHER}, params={"tau": 0}, kernels={"J": mixed}).kernels["J"]
    u = np.random.default_rng(2).random(grid._shape)
    assert np.allclose(wc.Convolution(kernel, grid)(u), 0.75 * u + wc.Convolution(k.Gaussian(1), grid)(u) / 4)


def test_a_width_of_zero_keeps_the_mean():
    model = wc.Model({"u": FISHER}, params={"tau": 0}, kernels={"J": k.Gaussian(WIDTH, mean=2)})
    assert model.kernels["J"] == k.PointMasses([2], [1])
