"""The stepper on a map, against NumPy, exact solutions and itself."""

import numpy as np
import pytest
from scipy.linalg import expm

import wavecore as wc
from wavecore._engine import active

K = wc.kernels
JUMPS = {"J": K.Gaussian(4, mean=1), "L": K.Radial(K.Laplace(2))}
MODELS = {
    "diffusion": wc.Model({"u": "laplace(u) + u*(1 - u)", "v": "0.3*laplace(u*v) - v*sin(x/9 + y/7)"}),
    "fluxes": wc.Model(
        {
            "u": "div((1 + 0.3*sin(x*y/900) + u*u)*grad(u)) - 0.1*d_dy(u) + 0.1*d_dx(v*u)",
            "v": "0.1*d_dx(d_dy(u)) + 0.1*laplace(v)",
        }
    ),
    "jumps": wc.Model(
        {"u": "conv(J, u) - u + v*contacts(J, u)", "v": "conv(L, u*v) - v + 0.1*laplace(v)"}, kernels=JUMPS
    ),
}
FISHER = wc.Model({"u": "laplace(u) + u*(1 - u)"})
HEAT = wc.Model({"u": "laplace(u)"})


def islands(shape, boundary, seed=0, **more):
    """Open ground, an archipelago and open sea, on cells that are not square."""
    ny, nx = shape
    mask = np.random.default_rng(seed).random(shape) > 0.2
    mask[: ny // 2, : nx // 2] = True
    mask[-3:, nx // 3 :] = False
    return wc.Grid2D(x=(0, nx), y=(0, 1.25 * ny), dx=1, dy=1.25, mask=mask, boundary=boundary, **more)


def rough(grid, fields=2):
    return np.random.default_rng(1).random((fields, *grid.shape)) * (1 if grid.mask is None else grid.mask)


def started(model, grid, state, **options):
    return wc.Simulation(model, grid, dict(zip(model.fields, state, strict=True)), **options)


@pytest.mark.filterwarnings("ignore::wavecore.AccuracyWarning")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "grid",
    [
        wc.Grid2D(x=(0, 300), y=(0, 37), dx=1),
        islands((35, 261), "periodic"),
        islands((33, 50), 0.2),
        islands((5, 3), "extend"),
        islands((34, 40), "noflux", sides=("periodic", "periodic", 0.5, "extend"), coast=0),
    ],
    ids=["open", "torus", "values", "tiny", "mixed"],
)
def test_steps_match_numpy(name, grid, instruction_set):
    u, slope, dt = rough(grid), MODELS[name].rhs(grid), 0.05
    simulation = started(MODELS[name], grid, u, dt=dt, method="rk4")
    simulation.step(2)
    for _ in range(2):
        a = slope(0, u)
        b = slope(0, u + dt / 2 * a)
        c = slope(0, u + dt / 2 * b)
        u = u + dt / 6 * (a + 2 * b + 2 * c + slope(0, u + dt * c))
    np.testing.assert_allclose(simulation.state, u, rtol=0, atol=1e-13)


@pytest.mark.parametrize("method", ["rk45", "imex"])
@pytest.mark.parametrize(
    "rate", ["laplace(u)", "div((1 + u + (x > y))*grad(u))", "conv(J, u) - u", "conv(L, u) - u + laplace(u)"]
)
@pytest.mark.parametrize("boundary", ["noflux", "periodic"])
def test_movement_keeps_mass(rate, boundary, method):
    grid = islands((37, 45), boundary)
    run = wc.simulate(
        wc.Model({"u": rate}, kernels=JUMPS), grid, {"u": rough(grid)[0]}, 1, save=2, method=method, rtol=1e-3
    )
    assert run.total("u")[-1] == pytest.approx(run.total("u")[0], rel=1e-13)
    assert run["u"].min() == 0
    assert not run["u"][:, ~grid.mask].any()


@pytest.mark.parametrize("method", ["rk4", "imex"])
def test_nothing_diffuses_through_a_diagonal_fence(method):
    grid = wc.Grid2D(x=(0, 20), y=(0, 20), dx=1, mask=~np.eye(20, dtype=bool))
    run = wc.simulate(HEAT, grid, {"u": np.tri(20, k=-1)}, 20, save=2, method=method)
    assert not np.triu(run["u"][-1]).any()


@pytest.mark.parametrize("method", ["rk45", "imex"])
def test_walls_with_values_keep_second_order(method):
    """A quarter wave from a wall with a value to a closed one, along x, and a half wave along y."""
    errors = []
    for n in 8, 16:
        grid = wc.Grid2D(x=(0, 1), y=(0, 2), dx=1 / n, dy=1.5 / n * 4 / 3, sides=(3, "noflux", 3, 3))
        wave = np.outer(np.sin(np.pi * grid.y / 2), np.sin(np.pi * grid.x / 2))
        run = wc.simulate(HEAT, grid, {"u": 3 + wave}, 0.2, save=2, method=method, rtol=1e-8)
        errors.append(abs(run["u"][-1] - 3 - wave * np.exp(-0.1 * np.pi**2)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_splitting_has_second_order_with_a_mask_and_a_delay():
    model = wc.Model({"u": "laplace(u) + (1 + sin(x/3))*delay(u, 0.8) - v*u", "v": "u - v*cos(t)"})
    grid, start = islands((12, 14), "noflux"), {"u": "1 + 0*x", "v": 1}
    exact = wc.simulate(model, grid, start, 1.6, save=2, method="rk45", rtol=1e-9)["u"][-1]
    runs = (wc.simulate(model, grid, start, 1.6, save=2, method="imex", dt=dt) for dt in (0.04, 0.02))
    coarse, fine = (abs(run["u"][-1] - exact).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    adaptive = wc.simulate(model, grid, start, 1.6, save=2, method="imex", rtol=1e-6)
    np.testing.assert_allclose(adaptive["u"][-1], exact, rtol=1e-4)


@pytest.mark.parametrize("dt", [0.7, 30, 5000])
@pytest.mark.parametrize("coast", ["noflux", 0])
def test_a_spike_stays_positive_under_any_step(dt, coast):
    grid = islands((9, 11), "noflux", coast=coast)
    spike = np.zeros(grid.shape)
    spike[2, 2] = 1
    simulation = started(HEAT, grid, [spike], dt=dt, method="imex")
    simulation.step()
    assert simulation.state.min() >= 0
    simulation.step(9)
    matrix = np.array([HEAT.rhs(grid)(0, unit) for unit in np.eye(grid.n)]).T
    np.testing.assert_allclose(simulation.state.ravel(), expm(10 * dt * matrix) @ spike.ravel(), atol=4e-4)


def test_stiff_diffusion_keeps_the_far_tail():
    grid = wc.Grid2D(x=(0, 140), y=(0, 1), dx=0.125, boundary="extend")
    start = np.broadcast_to(np.exp(-grid.x - 20), grid.shape)
    run = wc.simulate(FISHER, grid, {"u": start}, 2, save=2, dt=0.1)
    growth = 1 + (2 * np.sinh(0.0625) / 0.125) ** 2
    assert "imex" in repr(run)
    np.testing.assert_allclose(
        run["u"][-1, :, 200:-200], (start * np.exp(2 * growth))[:, 200:-200], rtol=2e-3
    )


SLEEPERS = {
    "diffusion": ({"S": "laplace(S) - S*I", "I": "laplace(I) + S*I - I"}, {"method": "rk45", "rtol": 1e-3}),
    "stiff": ({"S": "laplace(S) - S*I", "I": "2*laplace(I) + S*I - I"}, {"method": "imex", "rtol": 1e-2}),
    "jumps": ({"S": "conv(J, S*S) - S*S - S*I", "I": "conv(J, I) + S*I - 2*I"}, {"dt": 0.1}),
    "delay": ({"S": "laplace(delay(S, 0.2))/9 - S*I", "I": "laplace(I) + delay(S*I, 0.2) - I"}, {"dt": 0.1}),
}


@pytest.mark.filterwarnings("ignore::wavecore.AccuracyWarning")
@pytest.mark.parametrize("boundary", ["noflux", "periodic"])
@pytest.mark.parametrize("name", SLEEPERS)
def test_sleeping_threads_and_resuming_change_nothing(name, boundary, tmp_path, monkeypatch):
    equations, options = SLEEPERS[name]
    model = wc.Model(equations, rest={"S": 2}, kernels={"J": K.Gaussian(0.4)})
    grid = islands((1100, 20), boundary)
    start = {"I": "(y < 4)*(x < 3)"}

    def after(steps, threads):
        simulation = wc.Simulation(model, grid, start, threads=threads, **options)
        simulation.step(steps)
        return simulation

    sleepy = after(6, 1)
    stepper = sleepy._engine._stepper
    assert 1 < len(stepper.awake_chunks()) < 30
    after(3, 2).checkpoint(tmp_path / "saved")
    resumed = wc.Simulation.resume(tmp_path / "saved", threads=2)
    resumed.step(3)
    np.testing.assert_array_equal(resumed.state, sleepy.state)

    monkeypatch.setattr(active, "edges_disturb", lambda *_: True)
    np.testing.assert_allclose(sleepy.state, after(6, 1).state, rtol=1e-11, atol=1e-290)


def test_blocks_at_sea_are_never_computed():
    grid = wc.Grid2D(x=(0, 16), y=(0, 320), dx=1, mask="y < 30")
    simulation = started(HEAT, grid, rough(grid, 1))
    assert len(simulation._engine._stepper.awake_chunks()) == 1


def test_a_blow_up_names_its_place():
    grid = wc.Grid2D(x=(0, 20), y=(0, 50), dx=1)
    with pytest.raises(wc.SimulationError, match=r"x = 3\.5, y = 40\.5"):
        wc.simulate(wc.Model({"u": "u^2"}), grid, {"u": "exp(-(x - 3.5)^2/9 - (y - 40.5)^2/9)"}, 2)


def test_a_drift_that_vanishes_at_the_walls_keeps_mass():
    model = wc.Model({"u": "laplace(u) - d_dx(x*(6 - x)*u/9) + d_dy(sin(pi*y/4)*(1 + x/6)*u)"})
    totals = wc.simulate(model, wc.Grid2D(x=(0, 6), y=(0, 4), dx=0.25), {"u": 1}, 3, save=2).total("u")
    assert totals[1] == pytest.approx(totals[0], rel=1e-12)


def test_drift_into_a_lake_off_the_seeds_row_is_pointed_out():
    grid = wc.Grid2D(x=(0, 60), y=(0, 60), dx=1, mask="(x - 35)^2 + (y - 35)^2 > 16", boundary="periodic")
    model = wc.Model({"u": "laplace(u) - d_dx(u) - d_dy(u)"})
    with pytest.warns(wc.AccuracyWarning, match="coast"):
        wc.simulate(model, grid, {"u": "(x - 20)^2 + (y - 20)^2 < 9"}, 20, save=2)
