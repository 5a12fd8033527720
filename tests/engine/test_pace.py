"""A run that would not end says so, and a long one that will end is left alone."""

import itertools

import pytest

import wavecore as wc
from tests.engine.common import POINT
from wavecore._engine import pace

DECAY = wc.Model({"u": "-u"})


def by_simulate(model, t_end, **settings):
    wc.simulate(model, POINT, {"u": 1}, t_end, **settings)


def by_advance(model, t_end, **settings):
    wc.Simulation(model, POINT, {"u": 1}, **settings).advance(t_end)


@pytest.fixture
def hasty_clock(monkeypatch):
    """Each look at the clock finds it a second later."""
    monkeypatch.setattr(pace, "monotonic", itertools.count().__next__)


@pytest.mark.parametrize("run", [by_simulate, by_advance])
@pytest.mark.parametrize(
    ("rate", "t_end", "dt", "cure"),
    [
        ("-u", 1, 1e-15, "longer dt"),
        ("-u", 1e300, 1e-20, "longer dt"),
        ("-u", 1e300, None, "fastest term"),
        ("-1e20*u", 1, None, "fastest term"),
    ],
)
def test_an_impossible_number_of_steps_is_refused(run, rate, t_end, dt, cure):
    with pytest.raises(wc.ModelError, match=f"would never end.*{cure}"):
        run(wc.Model({"u": rate}), t_end, dt=dt)


@pytest.mark.parametrize("run", [by_simulate, by_advance])
@pytest.mark.parametrize(
    ("rate", "t_end", "settings", "cure"),
    [
        ("sin(1e12*t)", 1, {}, "oscillates very fast"),
        ("sin(t)", 1e300, {}, "oscillates very fast"),
        ("-u", 1, {"dt": 1e-12}, "longer dt"),
        ("-u", 1e12, {"method": "rk45"}, "fastest term"),
        ("-u", 1e5, {"method": "euler", "rtol": 1e-13}, "larger rtol"),
    ],
)
def test_a_run_that_would_take_years_says_how_long(hasty_clock, run, rate, t_end, settings, cure):
    with pytest.raises(wc.AccuracyWarning, match=f"will take .* (days|years) more.*{cure}"):
        run(wc.Model({"u": rate}), t_end, **settings)


def test_too_many_steps_at_once_warn_and_lose_nothing(hasty_clock):
    simulation = wc.Simulation(DECAY, POINT, {"u": 1}, dt=1e-9)
    with pytest.raises(wc.AccuracyWarning, match="fewer steps"):
        simulation.step(10**15)
    simulation.step()
    assert simulation["u"][0] == pytest.approx(1 - simulation.t, abs=simulation.t**2)


def test_a_far_end_that_growing_steps_reach_is_no_fault():
    simulation = wc.Simulation(wc.Model({"u": "1"}), POINT, {"u": 1})
    simulation.advance(1e200)
    assert simulation["u"][0] == pytest.approx(1e200)


def watched(end, times, steps_a_second):
    watch = pace.PaceWatch(wc.Simulation(DECAY, POINT, {"u": 1}, dt=1e-3)._engine._blueprint, end)
    for second, t in enumerate(times):
        watch.see(second * steps_a_second, t)


def test_the_time_is_that_of_the_measured_pace_and_is_given_once(hasty_clock):
    with pytest.warns(wc.AccuracyWarning, match="about 3 days more") as caught:
        watched(3 * 86_400, range(9), 1000)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("end", "times", "steps_a_second"),
    [(36_000, range(9), 1000), (1e30, [10.0**k for k in range(9)], 1000), (500, range(9), 10**7)],
    ids=["ten hours", "lengthening steps", "many quick steps"],
)
def test_an_honest_long_run_is_left_alone(hasty_clock, recwarn, end, times, steps_a_second):
    watched(end, times, steps_a_second)
    assert not recwarn
