"""Fronts on uneven ground, from several seeds and on a ring, and speeds that are measured too early."""

import math
import pickle

import numpy as np
import pytest

import wavecore as wc
from wavecore import kernels
from wavecore._run import defaults

FISHER = wc.load_model("fisher_kpp")
SIR = wc.Model({"S": "-3*S*I", "I": "laplace(I) + 3*S*I - I"}, rest={"S": 1, "I": 0})


def logistic(capacity, **more):
    return wc.Model({"u": f"laplace(u) + u*({capacity} - u)"}, **more)


def assert_covers(found, exact, within):
    assert abs(found.speed - exact) <= found.error < within * abs(exact)


def time_at_level(run, name, place, level):
    """When the frames first show this level at a place."""
    values = np.array([np.interp(place, run.x, frame) for frame in run[name]])
    k = int(np.argmax(values > level))
    return np.interp(level, values[k - 1 : k + 1], run.t[k - 1 : k + 1])


@pytest.mark.parametrize(("length", "follow"), [(700, None), (300, "u")])
@pytest.mark.parametrize(("way", "direction"), [(1, "right"), (-1, "left")])
def test_a_front_goes_on_into_poorer_ground(length, follow, way, direction):
    model, grid = logistic(f"where({way}*x < 100, 1, 0.4)"), wc.Grid(*sorted([0, way * length]), dx=0.25)
    run = wc.simulate(model, grid, {"u": "abs(x) < 5"}, 400, follow=follow, save=2)
    assert_covers(run.speed("u", direction), 2 * math.sqrt(0.4), 0.01)
    assert run.front("u", direction=direction).arrival(way * 300) == pytest.approx(217.6, abs=0.1)


@pytest.mark.parametrize(
    ("rate", "place", "capacity", "within"),
    [
        ("u*(1 - u/where(x < 50, 5000, 20))", 150, 20, 0.3),
        ("u*(1 - u/(1 - x/300))", 225, 0.25, 0.6),  # the height is read a little behind the front
        ("u*(1 - u/(0.6 + 0.4*cos(x/25)))", 25 * math.pi, 0.2, 0.3),
    ],
    ids=["a deep step", "a slope", "long patches"],
)
def test_arrival_is_at_half_the_local_capacity(rate, place, capacity, within):
    model = wc.Model({"u": f"laplace(u) + {rate}"}, define={"twice": "2*u"})
    run = wc.simulate(model, wc.Grid(0, 290, dx=0.25), {"u": "x < 5"}, 125, save=251)
    expected = time_at_level(run, "u", place, capacity / 2)
    assert run.front("u").arrival(place) == pytest.approx(expected, abs=within)
    assert run.front("twice").arrival(place) == pytest.approx(expected, abs=within)


def test_fronts_go_on_among_fewer_hosts():
    model = wc.Model({"S": "I - 3*S*I", "I": "laplace(I) + 3*S*I - I"}, rest={"S": 1, "I": 0})
    start = {"S": "where(x < 60, 1, 0.5)", "I": "0.1*(x < 5)"}
    run = wc.simulate(model, wc.Grid(0, 400, dx=0.2), start, 200, save=2)
    for name in "IS":
        assert_covers(run.speed(name), math.sqrt(2), 0.02)


def test_the_front_of_uneven_hosts_that_move_is_warned_of():
    model = wc.Model({"S": "laplace(S) - 3*S*I", "I": "laplace(I) + 3*S*I - I"}, rest={"S": 1, "I": 0})
    run = wc.simulate(model, wc.Grid(0, 100, dx=0.2), {"S": "1 + (abs(x - 70) < 9)", "I": "x < 5"}, 5)
    with pytest.warns(wc.AccuracyWarning, match="S is uneven"):
        run.front("S")


def test_what_leaks_through_a_barrier_is_no_front_until_it_has_grown():
    run = wc.simulate(
        logistic("1 - 3*(abs(x - 40) < 4)"), wc.Grid(0, 150, dx=0.2), {"u": "x < 5"}, 60, save=241
    )
    for place in (47, 55, 80):
        assert run.front("u").arrival(place) == pytest.approx(time_at_level(run, "u", place, 0.5), abs=0.2)


def test_a_low_front_at_the_wall_warns():
    with pytest.warns(wc.AccuracyWarning, match="right wall"):
        run = wc.simulate(logistic("where(x < 50, 1, 0.4)"), wc.Grid(0, 200, dx=0.25), {"u": "x < 5"}, 300)
    assert np.isnan(run.front("u").x[-1])
    assert_covers(run.speed("u"), 2 * math.sqrt(0.4), 0.05)


def test_arrival_on_the_other_side_of_a_seed_needs_no_frames():
    front = wc.simulate(FISHER, wc.Grid(-100, 100, dx=0.25), {"u": "abs(x) < 1"}, 40, save=2).front("u")
    expected = [28.07, 0, 28.07, np.nan, np.nan]
    np.testing.assert_allclose(front.arrival([-50, 0, 50, -95, -200]), expected, atol=0.01)
    assert pickle.loads(pickle.dumps(front)).arrival(-50) == front.arrival(-50)


@pytest.mark.parametrize(("model", "name", "t_end"), [(FISHER, "u", 100), (SIR, "I", 70)])
def test_arrival_between_two_seeds(model, name, t_end):
    grid, places = wc.Grid(0, 600, dx=0.25), np.array([50, 140, 150, 250, 350])
    run = wc.simulate(model, grid, {name: "(x < 1) + (abs(x - 300) < 1)"}, t_end)
    alone = wc.simulate(model, grid, {name: "x < 1"}, t_end, save=2).front(name)
    # Where the two fronts meet, their tails add up, and the outbreak comes a little sooner.
    expected = alone.arrival(np.minimum(places, abs(places - 300)))
    np.testing.assert_array_less(abs(run.front(name).arrival(places) - expected), [0.05, 0.05, 1, 0.05, 0.05])


def test_a_late_outbreak_further_on_is_not_taken_for_speed():
    start = {"u": "(x < 5) + 1e-12*(abs(x - 200) < 1)"}
    run = wc.simulate(FISHER, wc.Grid(0, 400, dx=0.25), start, 80, save=161)
    assert_covers(run.speed("u"), 2, 0.2)
    assert run.front("u").arrival(120) == pytest.approx(time_at_level(run, "u", 120, 0.5), abs=0.05)


@pytest.mark.parametrize(("model", "name"), [(FISHER, "u"), (SIR, "I")])
def test_arrival_from_too_few_frames_warns(model, name):
    run = wc.simulate(model, wc.Grid(0, 300, dx=0.25), {name: "(x < 1) + (abs(x - 100) < 1)"}, 40, save=2)
    with pytest.warns(wc.AccuracyWarning, match="Save more frames"):
        run.front(name).arrival(30)


@pytest.mark.parametrize("level", [None, 0.5])
def test_a_seed_at_the_seam_spreads_as_one_in_the_middle(level):
    grid = wc.Grid(0, 300, dx=0.25, boundary="periodic")
    seam, middle = (wc.simulate(FISHER, grid, {"u": f"(x > {at})*exp(-(x - {at})^2)"}, 50) for at in (0, 150))
    for direction in ("right", "left"):
        assert_covers(seam.speed("u", direction), 2, 0.01)
        ours, theirs = (run.front("u", level, direction) for run in (seam, middle))
        np.testing.assert_allclose((ours.x + 150) % 300, theirs.x % 300, atol=1e-3)
        np.testing.assert_allclose(ours.arrival([50, 250]), theirs.arrival([200, 100]), atol=1e-3)


def test_pulses_are_followed_round_a_ring_until_they_meet():
    run = wc.simulate(SIR, wc.Grid(0, 300, dx=0.2, boundary="periodic"), {"I": "abs(x - 270) < 1"}, 150)
    assert_covers(run.speed("I"), math.sqrt(8), 0.01)
    assert run.front("I").arrival(60) == pytest.approx(run.front("I").arrival(180))


RARE_JUMPS = kernels.Mixture([(1 - 1e-6, kernels.Gaussian(1)), (1e-6, kernels.Gaussian(30))])


@pytest.mark.parametrize(
    ("model", "grid", "start", "t_end", "exact"),
    [
        (FISHER, wc.Grid(0, 60, dx=0.25), {"u": "1e-6*(x < 1)"}, 12, 2),
        (logistic(1), wc.RadialGrid(10, dx=0.25), None, None, 2),
        (
            wc.Model({"u": "conv(J, u) - u + 0.5*u*(1 - u)"}, kernels={"J": RARE_JUMPS}),
            wc.Grid(0, 400, dx=0.5),
            {"u": "x < 5"},
            25,
            3.575,
        ),
    ],
    ids=["a tiny seed", "a small disc", "rare long jumps"],
)
def test_the_error_of_a_young_front_covers_the_linear_speed(model, grid, start, t_end, exact):
    assert_covers(wc.simulate(model, grid, start, t_end).speed("u"), exact, 1.1)


def test_a_front_among_few_hosts_is_slow_and_not_young():
    run = wc.simulate(SIR, wc.Grid(0, 200, dx=0.2), {"S": 0.5, "I": "0.1*(x < 5)"}, 100, save=2)
    assert_covers(run.speed("I"), math.sqrt(2), 0.03)


def test_an_outbreak_among_too_few_hosts_dies_out():
    run = wc.simulate(SIR, wc.Grid(0, 100, dx=0.2), {"S": 0.2, "I": "0.1*(x < 5)"}, 40)
    with pytest.warns(wc.AccuracyWarning, match="I is dying out"):
        run.speed("I")


def test_bistable_rivals_get_a_domain_that_fits_and_an_honest_error():
    model = wc.Model(
        {
            "a": "830*laplace(a) + 1.008*a*(1 - n) - 0.3*a",
            "b": "830*laplace(b) + 1.12*b*(1 - 0.8*a/n)*(1 - n) - 0.27*b",
        },
        define={"n": "a + b"},
        rest={"a": 0, "b": 1 - 0.27 / 1.12},
    )
    grid, start, t_end = defaults.choose(model, None, None, None)
    assert grid.x[-1] > 5.36633 * t_end + 1000
    run = wc.simulate(model, wc.Grid(-2000, 10_000, dx=grid.dx), start, 1500, save=2)
    assert_covers(run.speed("a"), 5.36633, 0.01)


def test_a_front_that_hops_over_short_patches_arrives_between_them():
    run = wc.simulate(logistic("1 + 0.9*sin(x)"), wc.Grid(0, 200, dx=0.2), {"u": "x < 5"}, 80, save=2)
    assert (np.diff(run.front("u").arrival(np.arange(50.0, 140))) > 0).all()


def test_a_campaign_lowers_the_outbreak_and_can_hide_the_front_of_the_hosts():
    model = wc.Model({"S": "-3*S*I - 0.01*(t < 70)*S", "I": "laplace(I) + 3*S*I - I"}, rest={"S": 1, "I": 0})
    run = wc.simulate(model, wc.Grid(0, 400, dx=0.25), {"I": "0.1*(x < 5)"}, 120)
    assert_covers(run.speed("I"), 2 * math.sqrt(3 * math.exp(-0.7) - 1), 0.7)  # the fit spans the change
    with pytest.warns(wc.AccuracyWarning, match="front of S was lost"):
        run.speed("S")
