"""What falls very low, or very near a steady state, comes back at the right time."""

import math

import numpy as np
import pytest

import wavecore as wc

ONE = wc.Grid(0, 1, n=1)
STAY = {"I": "new - delay(new, 1)"}


def lockdown(end, contacts=0.3):
    return {"new": f"where(5 < t < {end}, {contacts}, 1.5)*I*(1 - I)"}


# These values are of the integral form, by the midpoint rule and Richardson's extrapolation.
@pytest.mark.parametrize(("end", "t_end", "right"), [(15, 35, 0.010912), (25, 25, 4.8588e-19)])
@pytest.mark.parametrize(("dt", "error"), [(None, 1e-3), (0.01, 0.03)])
def test_a_class_with_a_set_stay_follows_its_integral_form(end, t_end, right, dt, error):
    run = wc.simulate(wc.Model(STAY, define=lockdown(end)), ONE, {"I": 1 / 3}, t_end, dt=dt)
    assert run["I"][-1, 0] / right == pytest.approx(1, abs=error)


def test_a_class_with_deaths_does_too():
    model = wc.Model({"I": "new - exp(-0.2)*delay(new, 1) - 0.2*I"}, define=lockdown(15))
    run = wc.simulate(model, ONE, {"I": 1 - 0.2 / (1.5 * -math.expm1(-0.2))}, 55)
    assert run["I"][-1, 0] == pytest.approx(0.263094, rel=1e-4)


def test_an_anchored_class_keeps_the_total_and_survives_a_checkpoint(tmp_path):
    model = wc.Model(
        {"S": "delay(new, 1) - new", **STAY}, define={"new": "b*S*I"}, params={"b": 1.5}, rest={"S": 1}
    )
    sim = wc.Simulation(model, wc.RadialGrid(2, dx=0.5), {"S": 2 / 3, "I": 1 / 3})
    sim.advance(5)
    sim.set_params(b=0.3)
    sim.advance(7)
    sim.checkpoint(tmp_path / "low")
    sim = wc.Simulation.resume(tmp_path / "low")
    sim.advance(15)
    sim.set_params(b=1.5)
    sim.advance(35)
    np.testing.assert_allclose(sim["I"], 0.010912, rtol=1e-3)
    np.testing.assert_allclose(sim["S"] + sim["I"], 1, rtol=1e-12)
    sim.set_params(b=0)
    sim.set_state(I=sim["I"] + 0.1)
    sim.advance(38)
    np.testing.assert_allclose(sim["I"], 0.1, rtol=1e-5)


def test_a_class_that_moves_warns_of_a_deep_trough_only():
    def run(end):
        carriers = {"K": wc.kernels.Diffusing(1, 1)}
        model = wc.Model({"I": "laplace(I) + new - delay(new, K)"}, define=lockdown(end), kernels=carriers)
        wc.simulate(model, wc.Grid(0, 4, n=4), {"I": 1 / 3}, 35)

    run(8)
    with pytest.warns(wc.AccuracyWarning, match="may return too early"):
        run(15)


def test_a_class_that_fades_faster_than_its_errors_warns():
    with pytest.warns(wc.AccuracyWarning, match="may return too early"):
        wc.simulate(wc.Model(STAY, define=lockdown(8, 1e-9)), ONE, {"I": 1 / 3}, 70)


def test_a_check_warns_of_an_early_frame_though_the_last_is_right():
    with pytest.warns(wc.AccuracyWarning, match="not converged.*at t = [1-9].*time step"):
        run = wc.simulate(
            wc.Model({"u": "u*(1 - u)"}), ONE, {"u": 0.01}, 40, method="euler", dt=0.2, check=True
        )
    assert run.errors["u"] < 1e-9
