"""Fronts that run ahead of something higher, and speeds that change late in a run."""

import math

import numpy as np
import pytest

import wavecore as wc
from wavecore._run.fronts.doubts import Profile, lower_front

LINE = wc.Grid(0, 300, dx=0.25)
SEED = {"I": "0.1*(x < 3)"}
COUNTRY = 2 * math.sqrt(0.2)


def town(shape, **more):
    return wc.Model({"I": f"laplace(I) + (1.2 + 3*{shape})*I*(1 - I) - I"}, **more)


def sir(beta):
    rates = {"S": f"-({beta})*S*I", "I": f"laplace(I) + ({beta})*S*I - I", "R": "I"}
    return wc.Model(rates, rest={"S": 1, "I": 0, "R": 0})


def assert_covers(found, exact, within=0.04):
    assert abs(found.speed - exact) <= found.error < within * exact


@pytest.mark.parametrize(
    ("shape", "grid", "follow"),
    [
        ("(x < 5)", LINE, None),
        ("(x < 10)", LINE, "I"),
        ("exp(-x^2/25)", LINE, None),
        ("(x < 5)", wc.RadialGrid(300, dx=0.25), None),
        ("(x < 5)", wc.Grid(0, 500, dx=0.25, boundary="periodic"), None),
    ],
)
def test_a_town_does_not_hide_the_front_in_the_country(shape, grid, follow):
    # The level wavers as the town leaves a window, at t = 85, so that run goes on for longer.
    run = wc.simulate(town(shape), grid, SEED, 300 if follow else 200, follow=follow, save=2)
    assert_covers(run.speed("I"), COUNTRY)


@pytest.mark.parametrize(("name", "level"), [("I", 1 / 12), ("thrice", 1 / 4)])
def test_arrival_beyond_a_town_is_at_half_the_local_height(name, level):
    model = town("(x > 295)", define={"thrice": "3*I"})
    run = wc.simulate(model, LINE, {"I": "0.1*(x > 297)"}, 200)
    expected = run.front(name, level, "left").arrival(200)
    assert run.front(name, direction="left").arrival(200) == pytest.approx(expected, abs=0.1)


def test_a_front_from_a_town_is_measured_until_it_reaches_the_wall():
    with pytest.warns(wc.AccuracyWarning, match="right wall"):
        run = wc.simulate(town("(x < 5)"), LINE, SEED, 500)
    assert np.isnan(run.front("I").x[-1])
    assert_covers(run.speed("I"), COUNTRY)


def test_a_source_does_not_hide_the_front():
    rates = {"S": "0.02*(1 - S) - 1.5*S*I", "I": "laplace(I) + 1.5*S*I - I + 0.3*(x < 2)"}
    run = wc.simulate(wc.Model(rates, rest={"S": 1, "I": 0}), LINE, {"I": 0}, 150)
    for name in "SI":
        assert_covers(run.speed(name), math.sqrt(2))


def test_a_large_seed_does_not_hide_a_weak_epidemic():
    run = wc.simulate(sir(1.1), LINE, {"I": "0.1*(x < 10)"}, 300)
    for name in "SIR":
        assert_covers(run.speed(name), 2 * math.sqrt(0.1))


def test_a_held_wall_does_not_hide_the_front():
    grid = wc.Grid(0, 300, dx=0.25, boundary=({"I": 1, "S": 0}, "noflux"))
    assert_covers(wc.simulate(sir(1.2), grid, SEED, 150).speed("I"), COUNTRY)


@pytest.mark.parametrize("follow", [None, "C"])
@pytest.mark.parametrize("tally", ["2*I*(1 - I)", "laplace(C) + 1e6*I", "I - 0.001*C", "I + 0.05*C"])
def test_a_tally_that_grows_for_ever_keeps_up_with_the_outbreak(tally, follow):
    model = wc.Model({"C": tally, "I": "laplace(I) + 2*I*(1 - I) - I"})
    run = wc.simulate(model, LINE, SEED, 100, follow=follow, save=2)
    assert_covers(run.speed("C"), 2)
    assert run.front("C").arrival(100) == pytest.approx(run.front("I").arrival(100), abs=1.5)


def test_a_tally_may_feed_another():
    model = wc.Model({"I": "laplace(I) + 2*I*(1 - I) - I", "C": "I", "D": "0.1*C"})
    run = wc.simulate(model, LINE, SEED, 100, save=2)
    for name in "CD":
        assert_covers(run.speed(name), 2)


def test_a_growing_wake_that_acts_on_the_outbreak_is_warned_of():
    model = wc.Model({"I": "laplace(I) + 2*I*(1 - I) - I - 1e-9*C*I", "C": "I"})
    with pytest.warns(wc.AccuracyWarning, match="lower front of C"):
        found = wc.simulate(model, LINE, SEED, 100, save=2).speed("C")
    assert abs(found.speed - 2) < found.error


def test_a_front_that_retreats_until_nothing_is_left_has_not_changed_its_speed():
    run = wc.simulate(wc.Model({"u": "laplace(u) + u*(1 - u)*(u - 0.7)"}), LINE, {"u": "x < 50"}, 200)
    found = run.speed("u")
    assert found.speed == pytest.approx(-0.4 / math.sqrt(2), abs=min(0.01, found.error))


def test_the_outermost_of_stacked_fronts_is_measured():
    model = wc.Model({"u": "laplace(u) + 20*u*(u - 0.05)*(0.4 - u)*(u - 0.7)*(u - 1)"})
    run = wc.simulate(model, LINE, {"u": "x < 20"}, 200)
    low = run.front("u", level=0.2)
    assert_covers(run.speed("u"), (low.x[-1] - low.x[-21]) / 40)


def test_a_second_outbreak_arrives_in_the_recovered_at_half_their_final_number():
    run = wc.simulate(sir(4), LINE, {"I": "0.1*(x < 3) + 1e-9*(abs(x - 150) < 1)"}, 25, save=251)
    half = run["R"][-1].max() / 2
    assert run.front("R").arrival(150) == pytest.approx(run.front("R", half).arrival(150), abs=0.1)


@pytest.mark.parametrize("save", [2, 101])
def test_a_faint_front_that_outruns_the_tracked_one_is_named(save):
    model = wc.Model(
        {"u": "laplace(u) + u*(1 - u)", "v": "4*laplace(v) + v*(1 - v)"}, define={"both": "u + 0.01*v"}
    )
    run = wc.simulate(model, LINE, {"u": "x < 5", "v": "x < 5"}, 60, save=save)
    with pytest.warns(wc.AccuracyWarning, match="lower front of both.*pass level=0.00"):
        run.front("both")
    with pytest.warns(wc.AccuracyWarning, match="lower front of both"):
        found = run.speed("both")
    assert abs(found.speed - 4) < found.error


def test_a_tail_that_only_spreads_is_no_front():
    x = np.arange(0, 2000, 0.5)

    def profile(t):
        return Profile(t, x, (1 - np.tanh(x - t)) / 2 + 0.01 * np.exp(-(x**2) / (400 * t)), t)

    assert lower_front(profile(70), profile(100)) is None


@pytest.mark.parametrize(
    ("model", "latest", "when"),
    [
        (sir("2 - 0.75*(t > 90)"), 1, "9[01]"),
        (sir("2 + (t > 90)"), math.sqrt(8), "(89|90)"),
        (wc.Model({"I": "laplace(I) + I*(where(x < 170, 1, -1) - I)"}), 0, "8[6-9]"),
    ],
    ids=["slower", "faster", "stopped"],
)
def test_a_late_change_gives_the_latest_speed_and_a_warning(model, latest, when):
    run = wc.simulate(model, LINE, SEED, 100, save=2)
    with pytest.warns(wc.AccuracyWarning, match=f"speed changed from about .* near t = {when}"):
        found = run.speed("I")
    assert abs(found.speed - latest) < min(0.3, found.error)


@pytest.mark.parametrize("threshold", [0.3, 0.31])
def test_a_steep_switch_has_the_length_of_a_step(threshold):
    model = wc.Model({"u": f"laplace(u) - u + (1 + tanh(200*(u - {threshold})))/2"})
    run = wc.simulate(model, wc.Grid(0, 100, dx=0.2), {"u": "x < 10"}, 60)
    assert_covers(run.speed("u"), (1 - 2 * threshold) / math.sqrt(threshold * (1 - threshold)), 0.15)


def test_a_window_is_short_only_for_a_run_that_feels_its_end():
    model, grid = wc.Model({"u": "laplace(u) + u*(1 - u)/4"}), wc.Grid(0, 140, dx=0.25)
    window, fixed = (wc.simulate(model, grid, {"u": "x < 5"}, 60, follow=each) for each in ("u", None))
    assert window.front("u", 0.5).x[-1] == pytest.approx(fixed.front("u", 0.5).x[-1], abs=1e-3)
    with pytest.warns(wc.AccuracyWarning, match="cuts the tail"):
        wc.simulate(model, grid, {"u": "x < 5"}, 600, follow="u")


def test_a_window_need_not_fit_a_species_that_is_absent():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)", "v": "100*laplace(v) + v*(1 - v)"})
    assert_covers(wc.simulate(model, wc.Grid(0, 140, dx=0.5), {"u": "x < 5"}, 100, follow="u").speed("u"), 2)


QUADRANT = wc.Grid2D(x=(0, 70), y=(0, 70), dx=0.7)


def test_a_town_on_a_map_does_not_hide_the_front_on_a_ray():
    model = wc.Model({"I": "laplace(I) + (1.25 + 0.7*(x^2 + y^2 < 36))*I*(1 - I) - I"})
    run = wc.simulate(model, QUADRANT, {"I": "0.1*(x^2 + y^2 < 9)"}, 70, save=51)
    assert_covers(run.speed("I", 45, origin=(0, 0)), 1, 0.5)
    ours, expected = (run.front("I", level, 45, origin=(0, 0)).x[-1] for level in (None, 0.1))
    assert ours == pytest.approx(expected, abs=0.1)


def test_a_faint_front_on_a_ray_is_named():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)"}, define={"seen": "u*(0.01 + (x^2 + y^2 < 36))"})
    run = wc.simulate(model, QUADRANT, {"u": "x^2 + y^2 < 9"}, 30, save=21)
    with pytest.warns(wc.AccuracyWarning, match="lower front of seen"):
        found = run.speed("seen", 45, origin=(0, 0))
    assert abs(found.speed - 2) < found.error
