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


def test_a_small_departure_from_rest_is_followed_through_a_long_decline():
    model = wc.Model({"S": "(1 - S)*(1 - (1 - 0.5*sin(2*pi*t/100))*S)"}, rest={"S": 1})
    assert 1 - wc.simulate(model, ONE, {"S": 0.99}, 100)["S"][-1, 0] == pytest.approx(0.00874, rel=1e-3)


@pytest.mark.parametrize(("growth", "level"), [("p*(1 - p)", 1), ("(p - p^2)", 1), ("p*(1 - p/K)", 3000)])
@pytest.mark.parametrize("grid", [ONE, wc.RadialGrid(2, dx=0.5)])
def test_selection_that_is_reversed_retraces_its_path(growth, level, grid):
    params = {"K": level} if "K" in growth else {}
    model = wc.Model({"p": f"0.01*laplace(p) + {growth}*where(t < 20, 1, -1)"}, params=params)
    np.testing.assert_allclose(wc.simulate(model, grid, {"p": level / 2}, 40)["p"][-1], level / 2, rtol=1e-3)


@pytest.mark.parametrize("save", [2, 101])
def test_a_departure_that_rounding_ate_warns_only_if_it_was_due_back(save):
    model = wc.Model({"p": "p*(1 - p)*where(t < 50, 1, -1)"})
    wc.simulate(model, ONE, {"p": 0.5}, 60, save=save)
    with pytest.warns(wc.AccuracyWarning, match="within rounding of 1 .* 1 - p"):
        wc.simulate(model, ONE, {"p": 0.5}, 100, save=save)


@pytest.mark.parametrize("growth", ["-u*log(u)", "u*log(1/u)", "0.5*u*log(1/u^2)", "(1 - log(u))*u - u"])
def test_gompertz_growth_leaves_empty_ground_empty(growth):
    run = wc.simulate(wc.Model({"u": growth}), wc.Grid(0, 2, n=2), {"u": "0.1*(x < 1)"}, 2)
    np.testing.assert_allclose(run["u"][-1], [0.1 ** math.exp(-2), 0], rtol=1e-5)


def test_a_gompertz_front_has_no_speed_and_outruns_its_grid():
    model, grid = wc.Model({"u": "laplace(u) - u*log(u)"}), wc.Grid(0, 200, dx=0.25)
    assert wc.simulate(model, grid, {"u": "x < 3"}, 3)["u"].min() >= 0
    with pytest.warns(wc.AccuracyWarning, match="too steep for the grid"):
        wc.simulate(model, grid, {"u": "x < 3"}, 6)
    with pytest.raises(wc.ModelError, match="no finite speed"):
        wc.wave_speed(model)


def test_a_source_that_reads_the_time_before_the_start_may_be_negative():
    assert wc.simulate(wc.Model({"u": "delay(t, 2)"}), ONE, {"u": 0}, 2)["u"][-1, 0] == pytest.approx(-2)
