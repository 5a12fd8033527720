"""Under method="stiff", what grows from below the tolerance, and what a delay echoes."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import lambertw

import wavecore as wc
from tests.engine.common import POINT
from tests.engine.test_stiff import GRIDS, run, steps
from wavecore._engine.delayed_modes import roots

CONTROLS = [{}, {"rtol": 1e-3}, {"dt": 10}]
each_control = pytest.mark.parametrize("control", CONTROLS, ids=str)


def assert_near(found, exact, share):
    assert abs(found - exact).max() < share * abs(exact).max()


@pytest.mark.parametrize(
    ("grid", "control"), list(zip(GRIDS.values(), CONTROLS, strict=True)), ids=list(GRIDS)
)
def test_an_oscillation_grows_from_below_the_tolerance(grid, control):
    rates = {
        "u": "div((1 + x)*grad(u)) + w*(1 - w/3.5) - w*v/(1 + w)",
        "v": "div((1 + x)*grad(v)) + v*(w/(1 + w) - 0.5)",
        "w": "1e8*(u - w)",
    }
    start = {"u": 1 + 1e-9, "w": 1 + 1e-9, "v": 10 / 7}
    state = run(wc.Model(rates), grid, start, 300, method="auto", **control).state.reshape(3, -1)
    exact = 1e-9 * expm(300 * np.array([[1 / 14, -1 / 2], [5 / 14, 0]]))[:, 0]
    assert_near(state[:2, 0] - [1, 10 / 7], exact, 0.01)


@pytest.mark.parametrize("count", [3, 5, 12])
def test_an_oscillation_of_many_fields_grows_in_any_units(count):
    """A ring of fields, each of which feeds the next, and the last of which holds back the first."""
    gain, units = 1.15 / np.cos(np.pi / count), 1e3 ** np.arange(count)
    matrix = gain * np.roll(np.eye(count), 1, axis=0) - np.eye(count)
    matrix[0, -1] *= -1
    rates = {
        f"u{i}": f"{units[i]}*({matrix[i, i - 1]}*(u{j}/{units[j]} - 1) + 1) - u{i}"
        for i, j in enumerate(np.roll(range(count), 1))
    }
    start = dict(zip(rates, units, strict=True)) | {"u0": 1 + 1e-9}
    state = run(wc.Model(rates), POINT, start, 80).state[:, 0]
    assert_near(state / units - 1, 1e-9 * expm(80 * matrix)[:, 0], 1e-3)


@each_control
@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_pattern_grows_from_below_the_tolerance(control, axis):
    rates = {"u": "0.1*laplace(u) + w - v", "v": "10*laplace(v) + 3*w - 2*v - 1", "w": "1e8*(u - w)"}
    dx = np.pi / 20
    grid = wc.Grid(0, np.pi, n=20) if axis == "x" else wc.Grid2D((0, 2 * dx), (0, np.pi), dx=dx)
    seed, q = f"1 + 1e-8*cos(2*{axis})", (2 * np.sin(dx) / dx) ** 2
    found = run(wc.Model(rates), grid, {"u": seed, "w": seed, "v": 1}, 25, **control).state[0].flat[0]
    exact = 1e-8 * np.cos(dx) * expm(25 * np.array([[1 - 0.1 * q, -1], [3, -2 - 10 * q]]))[0, 0]
    assert found - 1 == pytest.approx(exact, rel=2e-3)


def test_no_step_passes_over_the_onset_of_growth():
    # The Brusselator's equilibrium loses its stability at t = 1000, and rounding alone then seeds the cycle.
    rates = {"u": "1 - (b + 1)*w + w^2*v", "v": "b*w - w^2*v", "w": "1e6*(u - w)"}
    model = wc.Model(rates, define={"b": "1 + t/1000"})
    found = wc.simulate(model, POINT, {"u": 1, "w": 1, "v": 1}, 1500, save=np.arange(1480, 1501))
    assert np.ptp(found["u"]) > 1


def test_an_oscillation_grows_in_a_small_patch():
    rates = {"u": "s*(w - 1) - (v - 1)", "v": "w - 1 + s*(v - 1)", "w": "1e9*(u - w)"}
    model = wc.Model(rates, define={"s": "where(137 < x < 138, 0.1, -1)"})
    u, v, _ = run(model, wc.Grid(0, 300, n=300), {"u": 1, "w": 1, "v": 1 + 1e-10}, 150).state[:, 137]
    assert_near(np.array([u, v]) - 1, 1e-10 * np.exp(15) * np.array([-np.sin(150), np.cos(150)]), 2e-3)


def test_a_front_that_stands_still_limits_the_step_only_for_a_while():
    model, grid = wc.Model({"u": "laplace(u) + 1e3*u*(1 - u^2)"}), wc.Grid(-1, 1, n=200)
    assert steps(run(model, grid, {"u": "tanh(5*x)"}, 1e4)) < 1200  # to follow the middle takes 4e7


@pytest.mark.parametrize("dt", [1, 2, 30])
def test_a_long_fixed_step_follows_a_tiny_seed(dt):
    model, seed = wc.Model({"u": "(x > 1)*w*(1 - u)", "w": "1e7*(u - w)"}), np.array([0.5, 1e-100])
    found = run(model, wc.Grid(0, 2, n=2), {"u": seed, "w": seed}, 210, dt=dt).state[0, 1]
    assert found == pytest.approx(1e-100 * np.exp(210), rel=0.02)


def test_the_roots_of_a_delay_are_lamberts():
    found = roots(np.zeros((1, 1)), [0.5, 2.0], [np.zeros((1, 1)), np.array([[-0.9]])])
    assert abs(found - lambertw(-1.8) / 2).min() < 1e-10


@each_control
def test_a_delay_makes_an_oscillation_grow_from_below_the_tolerance(control):
    model = wc.Model({"u": "1.8*u*(1 - delay(w, 1))", "w": "1e8*(u - w)"})
    found = run(model, POINT, {"u": 1 + 1e-9, "w": 1 + 1e-9}, 100, **control).state[0, 0]
    root = lambertw(-1.8)
    wave = 2e-9 * np.exp(100 * root) * (-1.8 / root) / (1 + root)
    assert found - 1 == pytest.approx(wave.real, abs=0.03 * abs(wave))


@pytest.mark.parametrize("rate", [1e5, 1e8])
@pytest.mark.parametrize(("control", "error"), [({}, 1e-6), ({"rtol": 1e-4}, 1e-6), ({"dt": 0.37}, 1e-3)])
def test_a_fast_rate_echoes_a_jump_for_ever(rate, control, error):
    model, times = wc.Model({"u": f"{rate}*(0.5*delay(u, 1) - u)"}), [4.75, 6.03, 6.97, 8.25, 9.25, 19.9]
    found = wc.simulate(model, POINT, {"u": 1}, 20, save=times, **{"method": "stiff"} | control)
    np.testing.assert_allclose(found["u"][:, 0], 0.5 ** np.ceil(found.t), rtol=error)


@pytest.mark.parametrize("dt", [1, 20])
def test_a_speed_has_the_error_of_the_parts_of_a_fixed_step(dt):
    model = wc.Model({"S": "-2*S*W", "I": "laplace(I) + 2*S*W - I", "W": "1e6*(I - W)"}, rest={"S": 1})
    found = wc.simulate(model, wc.Grid(0, 150, dx=0.25), {"I": "0.01*(x < 5)"}, 60, dt=dt).speed("I")
    assert abs(found.speed - 2) < found.error < 0.03
