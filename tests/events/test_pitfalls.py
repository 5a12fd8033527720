"""Events that change the stable step, meet rounding, begin late, miss the land or differ by member."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wavecore as wc
from wavecore._cli.runs import findings
from wavecore._plot.invasion import likely_invader
from wavecore._plot.speeds import period_means

POINT = wc.Grid(0, 1, n=1)


@pytest.mark.parametrize("timing", [{"at": 1}, {"at": 0}, {"when": "t > 1.03"}])
@pytest.mark.parametrize("method", ["auto", "euler"])
def test_a_fixed_step_stays_stable_after_an_event(timing, method):
    model = wc.Model({"I": "1 - (1 + 27*L)*I", "L": "0"}, events=[timing | {"set": {"L": 1}}])
    assert_allclose(wc.simulate(model, POINT, {"I": 1}, 10, dt=0.1, method=method)["I"][-1], 1 / 28)


def test_a_simulation_keeps_its_count_of_steps_when_they_are_divided():
    model = wc.Model({"I": "delay(1 + 0*I, 1) - (1 + 99*L)*I", "L": "0"}, events=[{"at": 1, "set": {"L": 1}}])
    sim = wc.Simulation(model, POINT, {"I": 1}, dt=0.1)
    sim.step(10)
    sim.step(20)
    assert_allclose([sim.t, *sim["I"]], [3, 0.01])


@pytest.mark.parametrize(
    ("every", "test", "count"),
    [
        (0.1, "t <= 0.3", 3),
        (0.7, "t >= 2.1", 8),
        ("1/49", "t >= 1/7", 4),
        (0.1, "t == 0.3", 1),
        (0.1, "mod(t, 0.3) < 0.05", 3),
        (0.7, "floor(t/2.1) == 1", 3),
        (0.5, "sin(2*pi*t) > 0", 0),
    ],
)
def test_rounding_decides_no_test_on_the_time_of_an_act(every, test, count):
    model = wc.Model({"u": "0"}, events=[{"every": every, "set": {"u": f"u + ({test})"}}])
    end = 10.5 * model._system.events[0].times.every
    assert wc.simulate(model, POINT, {}, end, save=2)["u"][-1] == count


def culled(start):
    return wc.Model(
        {"u": "laplace(u) + u*(1 - u)"}, events=[{"every": 1, "start": start, "set": {"u": "u/2"}}]
    )


def test_the_limit_of_the_speed_does_not_depend_on_when_a_cull_begins():
    found = wc.wave_speed(culled(500), method="simulation")
    assert found.speed == pytest.approx(2 * math.sqrt(1 - math.log(2)), abs=2e-3)


def test_a_speed_from_before_a_cull_begins_is_doubted():
    run = wc.simulate(culled(300), wc.Grid(0, 90, dx=0.5), {"u": "x < 5"}, 25, save=3)
    with pytest.warns(wc.AccuracyWarning, match=r"events\[0\] begins at t = 300"):
        found = run.speed("u")
    assert found.speed - found.error < 2 * math.sqrt(1 - math.log(2))


def test_a_repeated_cull_of_part_of_a_cell_warns():
    def run(region):
        model = wc.Model({"u": "0"}, events=[{"every": 1, "set": {"u": f"u*({region})"}}])
        return wc.simulate(model, wc.Grid(0, 10, dx=0.5), {"u": 1}, 40, save=2).total("u")[-1]

    with pytest.warns(wc.AccuracyWarning, match="edge cuts a cell.*off by 400%"):
        run("abs(x - 5.25) > 0.05")
    assert run("abs(x - 5.25) > 0.25") == pytest.approx(9.5)
    assert run("x < 1.25") == pytest.approx(1.25, abs=0.26)  # a wide region draws no warning


def test_a_release_at_sea_warns():
    def start(centre):
        events = [{"at": 1, "set": {"u": f"u + ((x - {centre})^2 + (y - 5)^2 < 1)"}}]
        wc.Simulation(
            wc.Model({"u": "0"}, events=events), wc.Grid2D((0, 10), (0, 10), dx=1, mask="x < 5"), {}
        )

    start(3)
    for centre in (8, 80):
        with pytest.warns(wc.AccuracyWarning, match="only at sea or off the map"):
            start(centre)


def test_pictures_and_reports_follow_the_invader_under_campaigns():
    model = wc.Model(
        {"S": "-2*S*I", "I": "laplace(I) + 2*S*I - I", "V": "0"},
        rest={"S": 1},
        events=[{"every": 7, "set": {"S": "0.9*S", "V": "V + 0.1*S"}}],
    )
    assert likely_invader(model._system) == "I"
    lines = findings(wc.simulate(model, wc.Grid(0, 60, dx=0.5), {"I": "0.1*(x < 5)"}, 5, save=3), None).lines
    assert lines[0] == "R0, linear speed: not available for a model with events"


def test_the_drawn_speed_is_that_over_whole_periods():
    t = np.linspace(0, 30, 3001)
    times, places = period_means(t, 2 * t + np.sin(2 * np.pi * t / 0.7), 0.7)
    assert_allclose(np.diff(places) / np.diff(times), 2)


def test_check_does_not_blame_the_cell_that_a_chosen_seed_cuts():
    run = wc.simulate(wc.load_model("pulse_vaccination"), t_end=2, check=True, save=11)
    assert max(run.errors.values()) < 0.01


def aged(event):
    return wc.Model(
        {"u[age]": "0", "n[age]": "0", "w": "0"},
        groups={"age": ["c", "d"]},
        params={"T": [2, 3]},
        events=[event, {"at": 1, "set": {"w": 1}}],
    )


@pytest.mark.parametrize("new", [{"d": 2, "c": "u[c] + 1"}, [1, "2"]])
def test_each_member_may_have_its_own_new_value(new):
    run = wc.simulate(aged({"at": 1, "set": {"u": new}}), POINT, {}, 2, save=2)
    assert run["u"][-1].ravel().tolist() == [1, 2]


@pytest.mark.parametrize(
    ("timing", "counts", "times"),
    [
        ({"at": "T"}, [1, 1], [2, 3]),
        ({"at": [3, "2*T + 1"]}, [2, 1], [3, 5]),
        ({"every": "T"}, [3, 2], [2, 3, 4, 6]),
        ({"every": [2, 3]}, [3, 2], [2, 3, 4, 6]),
        ({"every": 2, "start": "T"}, [3, 2], [2, 3, 4, 5, 6]),
    ],
)
def test_each_member_may_have_its_own_times(timing, counts, times):
    model = aged(timing | {"set": {"u": "u + 1", "n": "n + u"}})
    run = wc.simulate(model, POINT, {}, 6.5, save=2)
    assert run["u"][-1].ravel().tolist() == counts
    assert run["n"][-1].ravel().tolist() == [k * (k - 1) / 2 for k in counts]
    assert [each.tolist() for each in run.event_times] == [times, [1]]


def test_a_field_with_no_members_needs_one_time():
    with pytest.raises(wc.ModelError, match="w has no members"):
        aged({"at": "T", "set": {"w": 1}})


@pytest.mark.parametrize(
    "grid",
    [wc.Grid(0, 3, n=7), wc.RadialGrid(3, dx=0.5), wc.Grid2D((0, 3), (0, 3), dx=0.5, mask="x + y < 4")],
)
def test_a_start_may_be_normalised_by_an_integral(grid):
    run = wc.simulate(wc.Model({"u": "laplace(u)"}), grid, {"u": "5*x/integral(x)"}, 0.01, save=2)
    assert_allclose(run.total("u"), 5)
