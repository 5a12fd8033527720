"""A delay's far tail, which is all that is left of an epidemic in a deep trough."""

import math

import numpy as np
import pytest
from scipy import stats

import wavecore as wc
from wavecore import kernels

ONE = wc.Grid(0, 1, n=1)


def renewal(factor, kernel, **more):
    return wc.Model({"C": "new"}, define={"new": f"{factor}*delay(new, G)"}, kernels={"G": kernel}, **more)


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        (kernels.GammaDelay(6.5, 2.56), stats.gamma(2.56, scale=6.5 / 2.56)),
        (kernels.LogNormalDelay(5, 0.3), stats.lognorm(0.3, scale=5)),
        (kernels.WeibullDelay(5, 1.5), stats.weibull_min(1.5, scale=5)),
    ],
)
def test_cases_return_from_those_who_waited_out_a_long_pause(kernel, law):
    run = wc.simulate(renewal("(t > 100)", kernel), ONE, t_end=100 + 1e-7, history={"new": 1}, save=2)
    assert run["new"][-1, 0] / law.sf(100) == pytest.approx(1, rel=1e-4)


def test_a_trough_in_one_place_keeps_its_depth_through_a_checkpoint(tmp_path):
    model = renewal("where(t < 60*(x > 1), 0.1, 1)", kernels.WeibullDelay(1, 1))
    whole = wc.Simulation(model, wc.Grid(0, 2, n=2), {}, history={"new": 1}, dt=0.125)
    whole.advance(45)
    whole.checkpoint(tmp_path / "trough.npz")
    resumed = wc.Simulation.resume(tmp_path / "trough.npz")
    for each in whole, resumed:
        each.advance(55)
    assert whole["new"] / [1, 0.1 * math.exp(-0.9 * 55)] == pytest.approx(1, rel=1e-3)
    assert (whole["new"] == resumed["new"]).all()


def test_a_field_that_feeds_on_its_own_past_returns_too():
    model = wc.Model({"u": "(t > 100)*delay(u, G) - u"}, kernels={"G": kernels.GammaDelay(2, 1 + 1e-9)})
    found, chain = (
        wc.simulate(each, ONE, {"u": 1}, 102, dt=0.25, save=2)["u"][-1, 0]
        for each in (model, model.replace(**{"G.shape": 1}))
    )
    assert 0 < chain < 1e-20
    assert found / chain == pytest.approx(1, rel=1e-3)


def test_a_pause_that_outlasts_the_whole_tail_is_reported():
    model = renewal("3*(t > 20)", kernels.WeibullDelay(1, 3))
    with pytest.warns(wc.AccuracyWarning, match="never returns"):
        wc.simulate(model, ONE, t_end=40, history={"new": 1}, dt=0.25, save=2)
    assert not wc.simulate(model, ONE, {}, 40, dt=0.25, save=2)["new"].any()


def test_records_that_no_longer_matter_are_freed():
    sim = wc.Simulation(renewal("1", kernels.GammaDelay(1, 8.5)), ONE, {}, history={"new": 1}, dt=0.1)
    sim.advance(30)
    assert len(sim._engine._stepper.records(0)) < 90  # the cut is 58 steps back
    assert sim["new"] == pytest.approx(1, rel=1e-12)


def test_the_gaps_between_narrow_generations_cost_few_steps():
    model = renewal("1e-4*(t < 1) + 3", kernels.LogNormalDelay(5, 0.02))
    sim = wc.Simulation(model, ONE, {})
    sim.advance(13)
    assert sim["C"] == pytest.approx(13e-4, rel=1e-5)
    assert sim._engine._stepper.ledger()["steps"][0] < 1000


@pytest.mark.parametrize(
    ("factor", "table", "dt", "exact"),
    [
        ("R(t)", wc.Table([0, 1, 3], [0.9, 8, 0.9], kind="step"), 1, 13.7),
        ("where(t < 1, 0.1, 1)*R(t)", wc.Table([0, 1, 3], [9, 8, 0.9], kind="step"), 1, 13.7),
        ("R(t)", wc.Table([0, 1, 2, 3, 4], [0.9, 12, 12, 0.9, 0.9], kind="linear"), 0.5, 21.7),
    ],
)
def test_a_fixed_step_is_split_for_the_height_of_a_table(factor, table, dt, exact):
    model = renewal(factor, kernels.WeibullDelay(1, 1), functions={"R": table})
    run = wc.simulate(model, ONE, t_end=5, history={"new": 1}, dt=dt, save=2)
    assert run["new"][-1, 0] == pytest.approx(0.9 * np.exp(exact), rel=5e-3)


@pytest.mark.parametrize(("place", "period"), [("t", 7), ("t/10", 70)])
def test_a_fixed_step_is_split_at_a_sharp_edge_of_a_cubic_table(place, period):
    table = wc.Table([1, 3, 3.05, 5], [0, 9, 0, 1], period=7)
    model = wc.Model({"u": f"f({place})"}, functions={"f": table})
    exact = period * table(np.arange(0.5, 70_000) / 10_000).mean()
    assert wc.simulate(model, ONE, {"u": 0}, period, dt=period / 7)["u"][-1, 0] == pytest.approx(exact)
