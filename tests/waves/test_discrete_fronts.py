"""Fronts in generations, against closed forms and plain iteration in NumPy."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri, roots_legendre

import wavecore as wc
from wavecore import kernels as k

GAUSSIAN, LAPLACE = k.Gaussian(1), k.Laplace(1)
ALLEE, ALLEE_SPEED = "5*u^2/(1 + 4*u^2)", 0.26253419038  # from the mass that a run gains in a generation
HOLT = "R*u/(1 + (R - 1)*u)"
STAGES = {"Y": "0.3*Y + conv(J, 4*A*exp(-(Y + A)))", "A": "0.2*Y + 0.6*A"}
SIR = {"S": "S*exp(-R*conv(J, I))", "I": "S*(1 - exp(-R*conv(J, I)))"}


def model(equations, kernel=GAUSSIAN, rest=None, **params):
    equations = equations if isinstance(equations, dict) else {"u": equations}
    return wc.Model(equations, params=params, kernels={"J": kernel}, rest=rest, time="discrete")


def least(multiplier, top=20):
    return minimize_scalar(
        lambda s: np.log(multiplier(s)) / s, bounds=(0.01, top), options={"xatol": 1e-9}
    ).fun


def iterated(step, behind, generations=300, dx=0.2, weights=None):
    """The mean speed of the first row's front. `step(state, conv)` gives the next state."""
    if weights is None:
        weights = np.exp(-0.5 * (dx * np.arange(-50, 51)) ** 2)

    def conv(row):
        return np.convolve(np.pad(row, len(weights) // 2, "edge"), weights / weights.sum(), "valid")

    state, places, cells = np.outer(behind, np.arange(500) < 250), [], 0
    for _ in range(generations):
        state = np.array(step(state, conv))
        height = np.tanh(np.maximum.accumulate(state[0, ::-1]) * 4 / behind[0]) ** 2
        places.append(cells + height[:-100].sum() / height[-101])
        move = int(np.flatnonzero(state[0] > behind[0] / 4)[-1]) - 350
        state, cells = state[:, np.clip(np.arange(500) + move, 0, 499)], cells + move
    steps = dx * np.diff(places)[generations // 2 :]
    return np.average(steps, weights=np.hanning(len(steps)) ** 3)


def allee(u):
    return 5 * u**2 / (1 + 4 * u**2)


@pytest.mark.parametrize(
    ("given", "kind", "exact", "tolerance"),
    [
        (model(f"conv(J, {ALLEE})"), "bistable", ALLEE_SPEED, 1e-7),
        (model("conv(J, where(u > a, 1, 0))", LAPLACE, a=0.2), "bistable", -np.log(0.4), 1e-5),
        (model("conv(J, where(u > a, 1, 0))", LAPLACE, a=0.7), "bistable", np.log(0.6), 1e-5),
        (model("conv(J, where(u > 0.25, 1, 1.2*u))", LAPLACE), "pushed", np.log(1.2 / 0.51) / 0.7, 1e-5),
        (model(f"conv(J, {HOLT})", R=3), "pulled", np.sqrt(2 * np.log(3)), 1e-7),
        (model(STAGES, LAPLACE), "pulled", 0.75728581268, 1e-7),
        # Overcompensation, with chaos behind the front
        (model("conv(J, u*exp(3.2*(1 - u)))"), "pulled", 6.4**0.5, 1e-7),
        # Other kernels, orders and spellings
        (model(f"conv(J, {HOLT})", k.Uniform(1), R=3), "pulled", least(lambda s: 3 * np.sinh(s) / s), 1e-7),
        (model(ALLEE.replace("u", "conv(J, u)")), "bistable", ALLEE_SPEED, 1e-7),
        (model("conv(J, u) > 0.2"), "bistable", ndtri(0.8), 1e-5),
        (model("conv(J, exp(u >= 200)*(200 < u)*1000/exp(1))", k.Uniform(50)), "bistable", 30, 1e-4),
    ],
)
def test_a_front_has_its_known_speed_and_kind(given, kind, exact, tolerance):
    found = wc.wave_speed(given)
    assert found.kind == kind
    assert abs(found.speed - exact) < found.error < tolerance


def test_a_life_cycle_of_two_years_halves_the_speed():
    found = wc.wave_speed(model({"Y": f"conv(J, {ALLEE})", "u": "Y"}))
    assert (found.kind, found.speed) == ("bistable", pytest.approx(ALLEE_SPEED / 2, abs=1e-8))


def test_drift_adds_to_the_speed_in_each_direction():
    windy = model(f"conv(J, {ALLEE})", k.Gaussian(1, mean=5))
    speeds = [wc.wave_speed(windy, direction=way).speed for way in ("right", "left", 60)]
    assert speeds == pytest.approx(ALLEE_SPEED + np.array([5, -5, 2.5]), abs=1e-7)


@pytest.mark.parametrize(
    ("rate", "kind", "step", "rows"),
    [
        (
            f"0.3*{ALLEE} + 0.7*conv(J, {ALLEE})",
            "bistable",
            lambda u, conv: [0.3 * allee(u[0]) + 0.7 * conv(allee(u[0]))],
            1,
        ),
        (
            f"0.5*u + 0.5*conv(J, delay({ALLEE}, 2))",
            "bistable",
            lambda u, conv: [0.5 * u[0] + 0.5 * conv(allee(u[2])), u[0], u[1]],
            3,
        ),
        (
            "conv(J, (1.1*u + 8*u^2)/(1 + 8.1*u^2))",
            "pushed",
            lambda u, conv: [conv((1.1 * u[0] + 8 * u[0] ** 2) / (1 + 8.1 * u[0] ** 2))],
            1,
        ),
    ],
)
def test_stayers_lags_and_pushed_fronts_agree_with_plain_iteration(rate, kind, step, rows):
    found = wc.wave_speed(model(rate))
    assert found.kind == kind
    assert found.speed == pytest.approx(iterated(step, np.ones(rows)), abs=1e-7)


def test_a_coupled_map_lattice_moves_sticks_or_fills_a_site_each_generation():
    weights = np.array([1.0, 2, 1])
    lattice = k.PointMasses([-1, 0, 1], weights)
    mean = iterated(lambda u, conv: [conv(allee(u[0]))], [1.0], 2000, 1, weights)
    assert wc.wave_speed(model(f"conv(J, {ALLEE})", lattice)).speed == pytest.approx(mean, abs=1e-7)
    assert wc.wave_speed(model(f"conv(J, {ALLEE})", k.PointMasses([-1, 0, 1], [1, 40, 1]))).speed == 0
    fast = wc.wave_speed(model(f"conv(J, {HOLT})", lattice, R=5))
    assert (fast.kind, fast.decay, fast.speed) == ("pulled", np.inf, pytest.approx(1, abs=1e-9))


def test_a_profile_is_carried_along_by_one_generation():
    given = model(f"conv(J, {ALLEE})", k.Gaussian(1, mean=0.5))
    wave = wc.wave_profile(given, direction="left")
    grid = wc.Grid(-30, 30, dx=0.2, boundary="extend")
    after = wc.simulate(given, grid, wave, t_end=5)["u"][-1]
    assert np.abs(after - np.interp(grid.x + 5 * wave.speed, wave.z, wave["u"])).max() < 1e-5
    assert wave.behind == pytest.approx({"u": 1})


def test_an_epidemic_finds_its_own_wake():
    wave = wc.wave_profile(model(SIR | {"Z": "Z + I^2"}, rest={"S": 1}, R=3))
    assert wave.speed == pytest.approx(np.sqrt(2 * np.log(3)), abs=1e-9)
    escaped = brentq(lambda s: np.log(s) + 3 * (1 - s), 0.01, 0.9)
    total = np.trapezoid(wave["I"] ** 2, wave.z) / wave.speed
    assert wave.behind == pytest.approx({"S": escaped, "I": 0, "Z": total}, abs=1e-8)
    assert np.ptp(wave["Z"][wave.z < -20]) > 1e-5  # the total ripples for ever


def test_a_profile_says_that_its_wake_is_unstable():
    with pytest.warns(wc.AccuracyWarning, match="cycles or chaos"):
        assert wc.wave_profile(model("conv(J, u*exp(2.3*(1 - u)))")).behind == pytest.approx({"u": 1})


def test_a_front_that_lurches_gets_its_mean_speed():
    def overshooting(r):
        return iterated(lambda u, conv: [conv(u[0] * np.exp(r * (1 - u[0]) * (u[0] - 0.2)))], [1.0], 400)

    given = model("conv(J, u*exp(r*(1 - u)*(u - 0.2)))", r=2.4)
    assert wc.wave_speed(given).speed == pytest.approx(overshooting(2.4), abs=1e-7)
    with pytest.warns(wc.AccuracyWarning, match="lurches"):
        found = wc.wave_speed(given.replace(r=4.5))
    assert abs(found.speed - 0.66363) < found.error < 3e-3  # by iteration; the steady wave has 0.66736


def test_sensitivity_and_calibration_follow_a_step():
    given = model("conv(J, delay(u > a, n))", k.Gaussian("s"), a=0.2, s=2, n=1)
    z = ndtri(0.8)
    exact = {"a": -np.sqrt(2 * np.pi) * np.exp(z * z / 2), "s": z / 2, "n": np.nan}
    assert wc.sensitivity(given) == pytest.approx(exact, rel=1e-5, nan_ok=True)
    assert wc.calibrate(model(f"conv(J, {HOLT})", R=3), "R", 2).params["R"] == pytest.approx(np.exp(2))


def test_a_pulse_keeps_up_with_a_patch_below_the_critical_speed():
    patch = model(f"conv(J, (abs(x - c*t) < 2)*{HOLT})", R=3, c=1.3)
    wave, (nodes, weights) = wc.forced_wave(patch, "pulse"), 2 * np.array(roots_legendre(40))

    def offspring(z, u):
        return GAUSSIAN.pdf(z[:, None] + 1.3 - nodes) @ (weights * 3 * u / (1 + 2 * u))

    u = np.ones(40)
    for _ in range(500):
        u = offspring(nodes, u)
    assert np.abs(wave["u"] - offspring(wave.z, u)).max() < 1e-8
    with pytest.raises(wc.NoWaveError, match="dies out"):
        wc.forced_wave(patch.replace(c=1.37), "pulse")


def test_derivatives_are_refused_by_name():
    with pytest.raises(wc.ModelError, match="laplace makes the speed depend on the grid"):
        wc.wave_speed(model(f"{ALLEE} + 0.1*laplace(u^2)"))


def test_a_share_that_stays_may_pin_a_front_which_is_then_refused():
    growth = "u^4/(u^4 + 0.8*(1 - u)^4)"
    with pytest.raises(wc.ConvergenceError, match="hardly moves"):
        wc.wave_speed(model(f"0.85*{growth} + 0.15*conv(J, {growth})"))
