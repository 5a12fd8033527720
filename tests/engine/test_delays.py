"""Delays against exact solutions."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import wavecore as wc
from tests.engine.common import ORDERS, POINT, final
from wavecore import kernels


def assert_order(measured, method):
    # These two err so little that the interpolation's error, one order higher, shows until rounding does.
    assert -0.25 < measured - ORDERS[method] < (1.1 if method in ("rk45", "stiff") else 0.25)


def by_steps(t, tau, start=0):
    """u' = -u(t - tau) with u(0) = 1, and a history of 1 (start = 0) or of 0 (start = 1)."""
    terms = range(int(t / tau) + 2 - start)
    return math.fsum((-1) ** k * (t - (k - 1 + start) * tau) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize(
    "lag",
    [lambda dt: 0.37, lambda dt: 0.5, lambda dt: 0.7 * dt, lambda dt: 0],
    ids=["off", "on", "short", "zero"],
)
@pytest.mark.parametrize("method", ORDERS)
def test_order_on_a_ring_with_any_lag(method, lag, order):
    grid = wc.Grid(0, 2 * np.pi, n=8, boundary="periodic")
    # This diffusivity makes sin(x) an exact mode of the three-point stencil, so only dt's error is left.
    params = {"tau": 0, "D": (grid.dx / 2 / np.sin(grid.dx / 2)) ** 2}
    model = wc.Model({"u": "D*laplace(u) + 2*exp(tau)*delay(u, tau)"}, params=params)

    def error(dt):
        settings = {"history": {"u": "exp(t)*sin(x)"}, "method": method, "dt": dt}
        (u,) = final(model.replace(tau=lag(dt)), grid, {"u": "sin(x)"}, 4, **settings)
        return abs(u * np.exp(-4) - np.sin(grid.x)).max()

    assert_order(order(error, 1 / 32), method)


@pytest.mark.parametrize("history", [None, "rest"])
@pytest.mark.parametrize("method", ORDERS)
def test_order_across_the_kinks_that_a_delay_echoes(method, history):
    # With u = exp(-2t) w, this is w' = -delay(w, tau), whose solution is a polynomial between echoes.
    model = wc.Model({"u": "-2*u - exp(-2*0.73)*delay(u, 0.73)"})
    times = np.array([1.5, 2.1, 3, 3.9, 4.5])
    exact = np.exp(-2 * times) * [by_steps(t, 0.73, start=history == "rest") for t in times]
    settings = {"history": history or {"u": "exp(-2*t)"}, "method": method}
    # Each step meets the echoes at the same phase, so that the error's constant stays the same.
    steps = 0.73 / (np.array([12, 24] if method == "rk45" else [100, 200]) + 0.4)
    errors = [
        abs(wc.simulate(model, POINT, {"u": 1}, 4.5, dt=dt, save=times, **settings)["u"][:, 0] - exact).max()
        for dt in steps
    ]
    assert_order(np.polyfit(np.log(steps), np.log(errors), 1)[0], method)


@pytest.mark.parametrize("method", ORDERS)
@pytest.mark.parametrize("lag", [0.01, 0.2, 0.5, 0.9, 1.3])
def test_a_lag_near_the_step_is_stable(method, lag):
    (u,) = final(wc.Model({"u": f"-0.6*delay(u, {lag})"}), POINT, {"u": 1}, 300, method=method, dt=1)
    assert abs(u) < 1e-4


def test_a_negative_feedback_with_a_unit_delay():
    run = wc.simulate(wc.Model({"u": "-delay(u, 1)"}).well_mixed(), POINT, {"u": 1}, 2, save=[0.5, 2])
    assert run["u"][:, 0] == pytest.approx([0.5, -0.5], abs=1e-12)


@pytest.mark.parametrize("method", ["rk45", "imex", "rk4", "ssprk3", "stiff"])
@pytest.mark.parametrize("tau", [1.0, 0.3, 0.05])
def test_adaptive_steps_meet_their_tolerance(method, tau):
    (u,) = final(wc.Model({"u": "-delay(u, tau)"}, params={"tau": tau}), POINT, {"u": 1}, 5, method=method)
    assert u == pytest.approx(by_steps(5, tau), abs=3e-6)


def test_a_tiny_lag_does_not_limit_the_step():
    simulation = wc.Simulation(wc.Model({"u": "-delay(u, 1e-7)"}), POINT, {"u": 1})
    simulation.advance(5)
    assert simulation["u"] == pytest.approx(np.exp(-5), rel=1e-5)
    assert simulation._engine.steps < 200


WAITS = [
    kernels.GammaDelay(1, 0.5),
    kernels.GammaDelay(1, 1),
    kernels.GammaDelay(1, 2.5),
    kernels.GammaDelay(1, 3),
    kernels.UniformDelay(0, 1.3),
    kernels.UniformDelay(0.4, 1.7),
    kernels.CustomDelay(lambda s: s * (2 - s), (0, 2)),
]


@pytest.mark.parametrize("wait", WAITS, ids=lambda kernel: repr(kernel).partition("(density")[0])
@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_distributed_delay_grows_at_its_characteristic_rate(wait, dt):
    rate = brentq(lambda g: g + 0.5 - 2 * wait.mgf(-g), 0, 2, xtol=1e-15)
    model = wc.Model({"u": "2*delay(u, K) - u/2"}, kernels={"K": wait})
    (u,) = final(model, POINT, {"u": 1}, 4, history={"u": f"exp({rate!r}*t)"}, dt=dt)
    assert u == pytest.approx(np.exp(4 * rate), rel=5e-6)


@pytest.mark.parametrize("shape", [0.5, 1, 2, 2.5])
def test_a_distributed_delay_of_a_step_is_its_distribution(shape):
    from scipy.special import gammainc

    model = wc.Model({"u": "0", "v": "delay(u, K)"}, kernels={"K": kernels.GammaDelay(shape, shape)})
    _, v = final(model, POINT, {"u": 1}, 3, history="rest")
    assert v == pytest.approx(3 * gammainc(shape, 3) - shape * gammainc(shape + 1, 3), rel=5e-6)


@pytest.mark.parametrize("wait", [0.8, 0, *WAITS[2:4], WAITS[5]], ids=repr)
def test_carriers_that_diffuse_while_they_wait(wait):
    grid, spread = wc.Grid(0, 2 * np.pi, n=128, boundary="periodic"), 0.3
    survival = (lambda s: np.exp(-s * wait)) if np.isscalar(wait) else (lambda s: wait.mgf(-s))
    rate = brentq(lambda g: g - survival(g + spread), 0, 2, xtol=1e-15)
    model = wc.Model({"u": "delay(u, K)"}, kernels={"K": kernels.Diffusing(wait, spread)})
    (u,) = final(model, grid, {"u": "sin(x)"}, 2, history={"u": f"exp({rate!r}*t)*sin(x)"})
    assert u * np.exp(-2 * rate) == pytest.approx(np.sin(grid.x), abs=1e-4)


@pytest.mark.parametrize("dt", [None, 0.02, 0.11])
@pytest.mark.parametrize(
    ("nested", "plain"),
    [
        ("delay(delay(u, 0.3), 0.45)", "delay(u, 0.75)"),
        ("delay(u*v, 0.7)", "delay(u, 0.7)*delay(v, 0.7)"),
        ("conv(J, delay(u, 0.7))", "delay(conv(J, u), 0.7)"),
        ("delay(sin(t + x)*u, 0.7)", "sin(t - 0.7 + x)*delay(u, 0.7)"),
        ("delay(laplace(u)/20 + u, 0.7)", "laplace(delay(u, 0.7))/20 + delay(u, 0.7)"),
    ],
)
def test_operators_nest(nested, plain, dt):
    grid, states = wc.Grid(0, 10, n=30), []
    for term in (nested, plain):
        model = wc.Model(
            {"u": f"v - ({term})", "v": "delay(u, 0.23) - v"}, kernels={"J": kernels.Laplace(0.5)}
        )
        start = {"u": "1 + cos(pi*x/5)/2", "v": 0.3}
        states.append(final(model, grid, start, 3, history={"u": "1 + t/3", "v": 0.1}, dt=dt))
    assert states[0] == pytest.approx(states[1], abs=2e-6 if dt != 0.11 else 1e-4)


def test_a_named_output_sees_the_jump_in_a_history():
    model = wc.Model({"u": "0"}, define={"seen": "delay(u, K)"}, kernels={"K": kernels.GammaDelay(1, 2)})
    run = wc.simulate(model, POINT, {"u": 1}, 1, history="rest", save=11)
    assert run["seen"][:, 0] == pytest.approx(1 - (1 + 2 * run.t) * np.exp(-2 * run.t), abs=1e-8)


def test_a_latent_class_balances_when_the_outbreak_starts_at_zero():
    model = wc.Model(
        {"S": "-new", "E": "new - delay(new, 1.3)", "I": "delay(new, 1.3) - I", "R": "I"},
        define={"new": "3*S*I"},
        rest={"S": 1, "E": 0, "I": 0, "R": 0},
    )
    state = final(model, POINT, {"I": 0.01}, 60, history="rest")[:, 0]
    assert state.sum() == pytest.approx(1.01, abs=1e-13)
    assert state[1] == pytest.approx(0, abs=2e-6)


@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_longer_run_keeps_no_more_history(dt):
    simulation = wc.Simulation(wc.Model({"u": "1.7*u*(1 - delay(u, 1))"}), POINT, {"u": 0.5}, dt=dt)

    def most_records(until):
        counts = []
        while simulation.t < until:
            simulation.step()
            counts.append(len(simulation._engine._stepper.records(0)))
        return max(counts)

    assert most_records(50) >= most_records(500)


def test_only_what_is_delayed_is_stored():
    model = wc.Model({"S": "-delay(S*I, 1)", "I": "delay(S*I, 1) - delay(S*I, 3)", "R": "delay(S*I, 3)"})
    simulation = wc.Simulation(model, POINT, {"S": 1, "I": 0.1}, dt=0.1, history={"I": 0.05})
    simulation.advance(20)
    (records,) = (
        array for name, array in simulation._engine.snapshot().items() if name.startswith("records")
    )
    assert 30 <= len(records) <= 37


def test_a_history_too_big_for_memory_is_refused():
    model = wc.Model({"u": "-delay(u, 1000)"})
    with pytest.raises(wc.ModelError, match=r"history .* needs [\d.,]+ TB.*longer dt"):
        wc.Simulation(model, wc.Grid(0, 1, n=100_000), {"u": 1}, dt=1e-4)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_change_from_outside_is_remembered_by_the_delay(dt):
    model = wc.Model({"u": "a", "v": "delay(u, tau)"}, params={"a": 0, "tau": 1})
    simulation = wc.Simulation(model, POINT, {"u": 0, "v": 0}, dt=dt)
    simulation.advance(2.05)
    simulation.set_state(u=1)
    simulation.advance(3.5)
    simulation.set_params(a=2)
    simulation.advance(6)
    assert simulation["v"] == pytest.approx((5 - 2.05) + 1.5**2, abs=1e-10)
    with pytest.raises(wc.ModelError, match="cannot grow to 5"):
        simulation.set_params(tau=5)
    simulation.set_params(tau=0.5)
    simulation.advance(7)
    assert simulation["v"] == pytest.approx((5 - 2.05) + 1.5**2 + 1 + (3**2 - 2**2), abs=1e-10)
