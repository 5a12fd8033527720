"""The radial grid, against Bessel functions, the heat kernel, and what theory says of circular fronts."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, special

import wavecore as wc
from wavecore._run.simulate import resume_run
from wavecore.kernels import GammaDelay, Gaussian, Stretched, Uniform

FISHER = wc.Model({"u": "laplace(u) + u*(1 - u)"})
HEAT = wc.Model({"u": "laplace(u)"})
J01 = 2.4048255576957724  # the first zero of J0


def final(model, grid, initial, t_end, **settings):
    simulation = wc.Simulation(model, grid, initial, **settings)
    simulation.advance(t_end)
    return simulation["u"]


@pytest.mark.parametrize("method", ["auto", "euler", "rk4", "ssprk3", "rk45", "sbdf2", "imex"])
def test_mass_is_kept(method):
    model = wc.Model(
        {"u": "laplace(u + u^2*(1 + sin(x))) - delay(u, 0.3) + v", "v": "laplace(v) + delay(u, 0.3) - v"}
    )
    grid, settings = wc.RadialGrid(8, dx=0.2), {} if method == "auto" else {"method": method, "dt": 5e-4}
    run = wc.simulate(model, grid, {"u": "0.2 + 0.3*(x < 3)", "v": 0.3}, 4, save=5, **settings)
    area = 0.5 * np.pi * 8**2 + 0.3 * np.pi * 3**2
    np.testing.assert_allclose(run.total("u") + run.total("v"), area, rtol=1e-12)


def test_diffusion_meets_the_heat_kernel_at_second_order():
    def error(dx):
        grid = wc.RadialGrid(16, dx=dx)
        return abs(final(HEAT, grid, {"u": "exp(-x^2/4)"}, 1, rtol=1e-9) - np.exp(-(grid.x**2) / 8) / 2).max()

    assert np.log2(error(0.1) / error(0.05)) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("delay", ["delay(u, 1)", "delay(u, K)", "delay(u, L)"])
def test_a_bessel_mode_with_a_delay_grows_at_its_characteristic_rate(delay):
    kernels = {"K": GammaDelay(1, 3), "L": GammaDelay(1, 2.5)}
    model = wc.Model({"u": f"laplace(u) + {delay}"}, kernels=kernels)
    transform = kernels[delay[-2]].mgf if delay[-2] in kernels else np.exp
    rate = optimize.brentq(lambda g: transform(-g) - (J01 / 5) ** 2 - g, 0, 1)
    grid = wc.RadialGrid(5, dx=0.05, boundary=0)
    mode = special.j0(J01 * grid.x / 5)
    result = final(model, grid, {"u": mode}, 3, history={"u": lambda x, t: mode * np.exp(rate * t)})
    np.testing.assert_allclose(result / np.exp(3 * rate), mode, atol=1e-4)


def test_the_critical_patch_is_the_first_zero_of_j0():
    def growth(radius):
        grid = wc.RadialGrid(radius, n=60, boundary=0)
        run = wc.simulate(FISHER, grid, {"u": 1e-12 * special.j0(J01 * grid.x / radius)}, 2, save=3)
        return np.log(run.total("u")[2] / run.total("u")[1])

    assert optimize.brentq(growth, 2, 3, xtol=1e-7) == pytest.approx(J01, rel=2e-4)


def test_where_a_circular_front_is():
    def radii(dx):
        run = wc.simulate(
            FISHER, wc.RadialGrid(110, dx=dx), {"u": "exp(-x^2/8)"}, 40, save=[20, 40], rtol=1e-8
        )
        return run.front("u", level=0.5).x

    fine = radii(0.1)
    assert fine == pytest.approx([36.42082815634168, 75.20137239300217], abs=5e-4)
    assert (4 * fine - radii(0.2)) / 3 == pytest.approx([36.41346099344077, 75.18002913214751], abs=2e-3)


@pytest.mark.parametrize(
    ("grid", "lag"),
    [(wc.RadialGrid(3000, dx=0.25), 2), (wc.Grid(0, 3000, dx=0.25), 1.5)],
    ids=["disc", "line"],
)
def test_a_pulled_front_lags_by_its_logarithm(grid, lag):
    run = wc.simulate(FISHER, grid, {"u": "x < 5"}, 1300, save=2, method="rk4", dt=0.025)
    decays = np.linspace(0.9, 1.1, 20001)
    speeds = (1 + (2 * np.sinh(decays * grid.dx / 2) / grid.dx) ** 2) / decays
    front = run.front("u")
    t, x = front.t[front.t >= 130], front.x[front.t >= 130]
    basis = np.array([np.log(t), 1 + 0 * t, t**-0.5, 1 / t, np.log(t) / t]).T
    fitted = np.linalg.lstsq(basis, speeds.min() * t - x)[0][0]
    assert fitted * decays[speeds.argmin()] == pytest.approx(lag, rel=0.01)


def test_curvature_slows_a_bistable_front():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)*(u - 0.25)"})
    run = wc.simulate(model, wc.RadialGrid(120, dx=0.1), {"u": "x < 12"}, 260, save=261)
    radius = run.front("u", level=0.5).x
    kept = (radius > 25) & (radius < 90)
    *_, diffusivity, speed = np.polyfit(1 / radius[kept], np.gradient(radius, run.t)[kept], 2)
    assert (speed, -diffusivity) == pytest.approx((0.5 / np.sqrt(2), 1), rel=5e-3)


@pytest.mark.parametrize(
    ("reaction", "speed", "seed", "t_end", "precision"),
    [
        ("u*(1 - u)", 2, 5, 150, 0.015),
        ("u*(1 - u)", 2, 200, 100, 0.015),
        ("u*(1 - u)*(1 + 8*u)", 2.5, 5, 100, 0.03),
        ("u*(1 - u)*(u - 0.25)", 0.5 / np.sqrt(2), 8, 300, 0.004),
        ("u*(1 - u)*(u - 0.25)", 0.5 / np.sqrt(2), 100, 200, 0.004),
    ],
)
def test_a_circle_tends_to_the_speed_of_a_straight_front(reaction, speed, seed, t_end, precision):
    grid = wc.RadialGrid(seed + speed * t_end + 40, dx=0.1)
    run = wc.simulate(wc.Model({"u": f"laplace(u) + {reaction}"}), grid, {"u": f"x < {seed}"}, t_end, save=2)
    measured = run.speed("u")
    assert abs(measured.speed - speed) < measured.error < precision


@pytest.mark.parametrize(
    "partner", [{}, {"v": "0.2*laplace(v) + u - v"}], ids=["alone", "with a slower field"]
)
@pytest.mark.parametrize(
    ("threshold", "seed", "t_end", "direction"),
    [
        (0.45, "x < 20", 100, "right"),
        (0.4, "x < 8", 60, "right"),
        (0.25, "x < 3.5", 40, "right"),
        (0.48, "x < 50", 200, "right"),
        (0.5, "x < 30", 50, "right"),
        (0.52, "x < 40", 200, "right"),
        (0.6, "x > 8", 60, "left"),
    ],
)
def test_curvature_is_allowed_for_where_the_radius_hardly_changes(threshold, seed, t_end, direction, partner):
    model = wc.Model({"u": f"laplace(u) + u*(1 - u)*(u - {threshold})"} | partner)
    measured = wc.simulate(model, wc.RadialGrid(70, dx=0.25), {"u": seed}, t_end, save=9).speed(
        "u", direction
    )
    assert measured.speed == pytest.approx((1 - 2 * threshold) / np.sqrt(2), abs=measured.error)
    assert partner or measured.error < 1 / float(seed[4:])  # below the effect of curvature


def test_the_rim_is_a_wall_and_the_centre_is_not():
    with pytest.warns(wc.AccuracyWarning, match="reached the rim") as caught:
        wc.simulate(FISHER, wc.RadialGrid(30, dx=0.25), {"u": "x < 3"}, 25)
    assert "follow" not in str(caught[0].message)
    run = wc.simulate(FISHER, wc.RadialGrid(30, dx=0.25), {"u": "x > 27"}, 25)
    assert run["u"][-1].min() > 0.99


def test_the_compiled_step_is_the_numpy_one_on_any_number_of_threads():
    model = wc.Model({"u": "laplace(u*v) + u*(1 - u)", "v": "0.3*laplace(laplace(-v)) - u*v"})
    grid = wc.RadialGrid(9001, dx=1, boundary={"u": 0.25, "v": 1})
    state = np.random.default_rng(0).uniform(0.2, 1, (2, grid.n))
    results = []
    for threads in (1, 2):
        simulation = wc.Simulation(model, grid, state, method="euler", dt=0.01, threads=threads)
        simulation.step()
        results.append(simulation.state)
    assert np.array_equal(*results)
    np.testing.assert_allclose(results[0], state + 0.01 * model.rhs(grid)(0, state), atol=1e-14)


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
def test_a_stored_run_keeps_its_geometry(suffix, tmp_path):
    grid = wc.RadialGrid(10, dx=0.3, boundary={"u": 0})
    run = wc.simulate(HEAT, grid, {"u": "x < 2"}, 1, save=3)
    run.save(path := tmp_path / f"run{suffix}")
    for copy in wc.load_solution(path), pickle.loads(pickle.dumps(run)):
        assert copy._grid == grid != wc.Grid(0, 10, dx=0.3, boundary=("noflux", {"u": 0}))
        assert np.array_equal(copy.total("u"), run.total("u"))
    with xr.open_dataset(path) as stored:
        assert stored.wavecore_format == 2


def test_a_run_resumes_bit_for_bit(tmp_path):
    model = wc.Model({"u": "laplace(u) + delay(u, 0.4)*(1 - u)"})
    arguments = (model, wc.RadialGrid(400, dx=0.25), {"u": "x < 3"})
    simulation = wc.Simulation(*arguments)
    simulation.advance(2)
    simulation.checkpoint(tmp_path / "half.npz")
    resumed = wc.Simulation.resume(tmp_path / "half.npz")
    for each in simulation, resumed:
        each.advance(4)
    assert np.array_equal(simulation.state, resumed.state)
    streamed = wc.simulate(*arguments, 4, out=tmp_path / "run.zarr")
    assert np.array_equal(resume_run(tmp_path / "run.zarr")["u"], streamed["u"])


@pytest.mark.parametrize(
    ("rate", "named"),
    [
        ("laplace(u) - d_dx(u)", r"d_dx\(u\).*circular symmetry"),
        ("d_dx(d_dx(u))", "d_dx.*with laplace"),
        ("conv(J, u) - u", r"conv\(J, u\).*Gaussian.*not round: it has a mean"),
        ("conv(K, u) - u", r"conv\(K, u\).*Stretched.*a long axis"),
        ("conv(L, u) - u", r"conv\(L, u\).*Uniform.*Radial"),
    ],
)
def test_what_has_no_form_on_a_disc_is_refused_by_name(rate, named):
    kernels = {"J": Gaussian(1, mean=0.1), "K": Stretched(Gaussian(1), 1, 2), "L": Uniform(1)}
    model = wc.Model({"u": rate}, kernels=kernels)
    for attempt in (lambda grid: wc.simulate(model, grid, {"u": 1}, 1), model.rhs):
        with pytest.raises(wc.ModelError, match=named):
            attempt(wc.RadialGrid(5, n=10))


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: wc.RadialGrid(-1, n=3), "radius must be positive"),
        (lambda: wc.RadialGrid(1, dx=2), "at most the radius"),
        (lambda: wc.RadialGrid(1), "either dx"),
        (lambda: wc.RadialGrid(1, n=3, boundary="periodic"), "one wall"),
        (lambda: wc.RadialGrid(1, n=3, boundary=(0, 1)), "one wall"),
        (lambda: wc.simulate(FISHER, wc.RadialGrid(9, n=90), {"u": "x < 1"}, 1, follow="u"), "moving window"),
        (
            lambda: wc.simulate(FISHER, wc.RadialGrid(9, n=90), {"u": "x < 1"}, 1, method="rk4", dt=0.1),
            "unstable.*imex",
        ),
    ],
)
def test_bad_input(attempt, cause):
    with pytest.raises(wc.ModelError, match=cause):
        attempt()
