"""What happens between the frames, and what would happen after the run."""

import math
import warnings

import numpy as np
import pytest

import wavecore as wc

FISHER = "u*(1 - u)"


def run_of(growth, t_end, start="x < 15", length=220, dx=0.25, **options):
    model = wc.Model({"u": f"laplace(u) + {growth}"})
    return wc.simulate(model, wc.Grid(0, length, dx=dx), {"u": start}, t_end, **{"save": 2} | options)


def test_frames_that_alias_a_season_are_warned_of_and_both_cures_work():
    growth, places, right = "u*(1 + 0.9*sin(2*pi*t/10) - u)", [10, 30, 50], [2.90, 13.58, 23.85]
    sparse = run_of(growth, 40, "x < 3", save=5, arrival={"u": 0.1})
    for place in places:
        with pytest.warns(wc.AccuracyWarning, match='too far apart.*arrival={"u": 0.1}'):
            sparse.front("u", level=0.1).arrival(place)
    assert sparse.arrival("u", at=places) == pytest.approx(right, abs=0.02)
    dense = run_of(growth, 40, "x < 3", save=41)
    assert dense.front("u", level=0.1).arrival(places) == pytest.approx(right, abs=0.05)


def test_a_steady_front_needs_few_frames():
    run, places = run_of(FISHER, 40, "x < 3", save=9, arrival={"u": 0.1}), [10, 50]
    assert run.front("u", level=0.1).arrival(places) == pytest.approx(run.arrival("u", at=places), abs=0.05)


@pytest.mark.parametrize(
    ("start", "direction"),
    [("exp(-x^0.9)", "right"), ("exp(-3*x^0.95)", "right"), ("exp(-(220 - x)^0.8)", "left")],
)
def test_a_start_that_is_fatter_than_any_exponential_accelerates(start, direction):
    assert run_of(FISHER, 20, start).speed("u", direction).speed == math.inf


def test_a_power_times_an_exponential_has_the_speed_of_the_exponential():
    found = run_of(FISHER, 50, "exp(-x/2)/(1 + x^2)", 600).speed("u")
    assert abs(found.speed - 2.5) < found.error < 0.1


@pytest.mark.parametrize(
    ("growth", "start", "t_end", "limit", "cause"),
    [
        ("u*(1 + 0.5*cos(2*pi*t/365) - u)", "x < 5", 20, 2, "under 2 seasons of 365"),
        ("u*(0.25 + 0.75*exp(-t/300) - u)", "x < 5", 80, 1, "still changing"),
        ("u*(0.25 + 0.75*exp(-x/300) - u)", "x < 5", 80, 1, "still changing"),
        ("u*((0.25 + 0.75*exp(-t/300))*(1 + 0.5*sin(t)) - u)", "x < 5", 80, 1, "still changing"),
        ("u*(1 - u)*(u - 0.4 + 0.3*exp(-t/300))", "x < 15", 80, 0.2 / math.sqrt(2), "still changing"),
        (FISHER, "exp(-x) + 1e-25*exp(-x/4)", 20, 4.25, "shallow tail.*4.25"),
    ],
)
def test_the_error_covers_a_limit_that_the_run_has_not_seen(growth, start, t_end, limit, cause):
    run = run_of(growth, t_end, start)
    with pytest.warns(wc.AccuracyWarning, match=cause):
        found = run.speed("u")
    assert abs(found.speed - limit) < found.error < 3 * abs(found.speed - limit)


@pytest.mark.parametrize(
    ("growth", "limit"),
    [
        ("u*(0.25 + 0.75*exp(-t/5) - u)", 1),
        ("u*(1 - u/(1 + x/1000))", 2),
        ("u*(1 + 0.5*cos(2*pi*t/25) - u)", 2),
    ],
    ids=["settled", "no effect on the speed", "three seasons"],
)
def test_a_change_that_leaves_the_limit_known_draws_no_warning(growth, limit):
    found = run_of(growth, 80).speed("u")
    assert abs(found.speed - limit) < found.error < 0.1


def test_the_error_of_a_young_front_covers_a_cut_off():
    found = run_of("u*(1 - u)*(u - 1e-12)/(u + 1e-12)", 30, "x < 5", 120, 0.1).speed("u")
    assert abs(found.speed - 1.98373) < found.error < 0.03


def test_a_fat_tail_sets_no_cell_width_but_diffusion_beside_it_does():
    def run(more, dx):
        model = wc.Model({"u": f"conv(J, u) - u^2 {more}"}, kernels={"J": wc.kernels.Cauchy(0.1)})
        return wc.simulate(model, wc.Grid(0, 400, dx=dx), {"u": "x < 4"}, 10, save=2)

    assert run("", 0.5).front("u").arrival(40) == pytest.approx(run("", 0.1).front("u").arrival(40), rel=5e-3)
    with pytest.warns(wc.AccuracyWarning, match="too coarse"):
        run("+ laplace(u)", 2)


def test_the_default_run_takes_few_long_seasons():
    found = wc.simulate(wc.Model({"u": "laplace(u) + u*(1 + 0.5*cos(2*pi*t/170) - u)"}), save=2)
    assert found.t[-1] == 3 * 170
    assert abs(found.speed("u").speed - 2) < found.speed("u").error < 0.02


def test_a_definition_keeps_the_far_tail_of_a_kernel_that_the_run_keeps():
    model = wc.Model(
        {"u": "conv(J, u) - u + 1e6*u*(1 - u)"},
        kernels={"J": wc.kernels.Gaussian(1)},
        define={"contacts_made": "conv(J, u)"},
    )
    with pytest.warns(wc.AccuracyWarning, match="coarse"):
        run = wc.simulate(model, wc.Grid(0, 40, dx=0.25), {"u": "x < 5"}, 1e-9, save=2)
    node = abs(run.x - 15.4).argmin()
    assert run["contacts_made"][0, node] == pytest.approx(math.erfc((run.x[node] - 5) / 2**0.5) / 2, 0.5, 0)


def test_the_default_run_on_an_island_is_long_enough_for_a_speed():
    island = wc.Grid2D((0, 75), (0, 50), dx=0.4, mask="((x - 37.5)/36)^2 + ((y - 25)/23)^2 < 1")
    model = wc.Model({"S": "-4*S*I", "I": "laplace(I) + 4*S*I - I"}, rest={"S": 1})
    found = wc.simulate(model, island).speed("I")
    assert abs(found.speed - 2 * math.sqrt(3)) < found.error < 0.15


@pytest.mark.parametrize(
    ("hosts", "rest", "start", "limit"),
    [
        ("0.001*(1 - S)", 1, 0.7, 2),
        ("0.001*(0.7 - S)", 0.7, 1, 2 * math.sqrt(0.4)),
        ("-0.001*S", 0, 1, 0),
        ("0", 1, "0.7 + 0.3*exp(-x/2000)", 2 * math.sqrt(0.4)),
    ],
)
def test_hosts_that_are_still_changing_ahead_widen_the_error(hosts, rest, start, limit):
    model = wc.Model({"S": f"{hosts} - 2*S*I", "I": "laplace(I) + 2*S*I - I"}, rest={"S": rest})
    with warnings.catch_warnings(action="ignore"):
        run = wc.simulate(model, wc.Grid(0, 200, dx=0.25), {"S": start, "I": "0.1*(x < 5)"}, 50, save=6)
    with pytest.warns(wc.AccuracyWarning, match="The hosts"):
        found = run.speed("I")
    assert abs(found.speed - limit) < found.error


def test_a_circle_below_the_critical_radius_is_not_said_to_invade():
    model, disc = wc.Model({"u": "laplace(u) + u*(1 - u)*(u - 0.45)"}), wc.RadialGrid(32, dx=0.25)
    with pytest.warns(wc.AccuracyWarning, match="shrinking"):
        found = wc.simulate(model, disc, {"u": "x < 12"}, 80, save=2).speed("u")
    assert found.speed == pytest.approx(-0.025, abs=0.005)
    assert wc.simulate(model, disc, {"u": "x < 12"}, 400, save=2)["u"][-1].max() < 1e-30


def test_a_shallow_tail_in_a_reservoir_or_the_history_is_seen():
    grid, tail = wc.Grid(0, 700, dx=0.25), "1e-12*exp(-x/4)"
    fed = wc.Model({"S": "-2*S*(I + B)", "I": "laplace(I) + 2*S*(I + B) - I", "B": "-B"}, rest={"S": 1})
    with pytest.warns(wc.AccuracyWarning, match="shallow tail.* 4.25"):
        wc.simulate(fed, grid, {"I": "0.1*(x < 5)", "B": tail}, 25, save=2).speed("I")
    delayed = wc.Model({"u": "laplace(u) + delay(u, 1) - u^2"})
    with pytest.warns(wc.AccuracyWarning, match="shallow tail.* 2.43"):
        wc.simulate(delayed, grid, {"u": "x < 5"}, 30, history={"u": f"(x < 5) + {tail}"}, save=2).speed("u")


def test_a_barrier_that_is_too_steep_for_the_grid_is_named_and_the_cure_works():
    """The steady leak is 1.647e-4, from the exact solution."""
    model = wc.Model({"u": "laplace(u) - 100*(abs(x - 5) < 0.25)*u"})
    with pytest.warns(wc.AccuracyWarning, match="barrier near x = 5.* dx = 0.045"):
        wc.simulate(model, wc.Grid(0, 10, dx=0.25, boundary=(1, 0)), {"u": 0}, 60, save=2)
    grid = wc.Grid(0, 10, dx=0.025, boundary=(1, 0))
    leak = np.interp(7.125, grid.x, wc.simulate(model, grid, {"u": 0}, 60, save=2)["u"][-1])
    assert leak == pytest.approx(1.647e-4, rel=0.03)
    run_of("u*(1 - u) - 100*(x > 20)*u", 5, "x < 5", length=30)  # nothing lies beyond this one


@pytest.mark.parametrize(
    "rate",
    [
        "div((1 + x/10)*grad(u)) - 150*(abs(x - 5) < 0.25)*u",
        "laplace(u) - 100*(t > 20)*(abs(x - 5) < 0.25)*u",
    ],
)
def test_a_steep_barrier_is_named_with_uneven_diffusion_or_a_late_start(rate):
    with pytest.warns(wc.AccuracyWarning, match="barrier near x = 5"):
        wc.simulate(wc.Model({"u": rate}), wc.Grid(0, 10, dx=0.25, boundary=(1, 0)), {"u": 0}, 60, save=2)


def test_a_sink_at_the_centre_that_the_grid_cannot_see_is_named_and_the_cure_works():
    from scipy.special import i0, i1

    model, depth = wc.Model({"u": "laplace(u) - 2000*(x < 0.05)*u"}), 0.05 * 2000**0.5
    with pytest.warns(wc.AccuracyWarning, match="sink at the centre.* too much. Use dx = 0.031"):
        wc.simulate(model, wc.RadialGrid(5, dx=0.25, boundary=1), {"u": 1}, 1, save=2)
    grid = wc.RadialGrid(5, dx=0.03125, boundary=1)
    steady = wc.simulate(model, grid, {"u": 1}, 30, save=2)["u"][-1]
    inside = i0(depth) / (depth * i1(depth))
    exact = (inside + np.log(1 / 0.05)) / (inside + np.log(5 / 0.05))
    assert np.interp(1, grid.x, steady) == pytest.approx(exact, rel=0.01)


def test_the_error_covers_the_grids_at_an_edge_that_draws_the_front_along():
    decay = (4.5 - 12**0.5) / 2
    measured = run_of("u*(1 + 3*(x > 4.5*t) - u)", 100, "x < 5", length=500).speed("u")
    assert abs(measured.speed - (decay + 1 / decay)) < measured.error < 0.3


def test_a_tail_that_grows_beyond_a_moving_edge_is_foreseen():
    run = run_of("u*(1 - u)*(u - 0.3 + (x > 1.5*t + 50))", 60, "x < 10")
    with pytest.warns(wc.AccuracyWarning, match="will draw the front along at 1.67"):
        measured = run.speed("u")
    assert measured.speed + measured.error > 2 * 0.7**0.5


def test_an_invasion_that_ends_in_its_bad_season_is_not_dying_out():
    measured = run_of("u*(0.3 + sin(2*pi*t/40) - u)", 200, "x < 5", length=400, save=101).speed("u")
    assert abs(measured.speed - 2 * 0.3**0.5) < measured.error


def test_a_drift_by_short_jumps_warns_of_the_grids_smearing_and_the_cure_works():
    model = wc.Model({"u": "100*(conv(J, u) - u)"}, kernels={"J": wc.kernels.Gaussian(0.01, mean=0.02)})
    with pytest.warns(wc.AccuracyWarning, match="spread u 8 times as fast.* dx = 0.025"):
        wc.simulate(model, wc.Grid(-5, 15, dx=0.2), {"u": "exp(-x^2)"}, 5, save=2)
    run = wc.simulate(model, wc.Grid(-5, 15, dx=0.025), {"u": "exp(-x^2)"}, 5, save=2)
    assert run["u"][-1].max() == pytest.approx(1.5**-0.5, rel=0.01)


RIVALS = {"u": "laplace(u) + u*(3 - u - 2*v)", "v": "4*laplace(v) + v*(1 - v)"}
DRAWN = 2 - 2**0.5 + 1 / (2 - 2**0.5)  # behind an edge of speed 4, beyond which growth is 3 in place of 1


def test_a_window_that_loses_the_edge_says_so():
    run = run_of("u*(1 + 2*(x > 4*t) - u)", 300, "x < 5", length=80, follow="u")
    with pytest.warns(wc.AccuracyWarning, match="at 2.29, but the window cannot hold it"):
        measured = run.speed("u")
    assert abs(measured.speed - DRAWN) < measured.error


def test_the_pull_of_a_rival_with_a_head_start_is_foreseen():
    run = wc.simulate(wc.Model(RIVALS), wc.Grid(0, 330, dx=0.25), {"u": "x < 5", "v": "x < 25"}, 60, save=2)
    with pytest.warns(wc.AccuracyWarning, match="front of v may draw the front along at 2.29"):
        measured = run.speed("u")
    assert abs(measured.speed - DRAWN) < measured.error


@pytest.mark.filterwarnings("ignore:The tail is too steep for the grid")
@pytest.mark.parametrize(
    ("extra", "exact"), [("2*(abs(x - 4*t) < 5)", 2.24468), ("0.3*sin(t) + 2*(x > 4*t)", DRAWN)]
)
def test_the_grids_error_counts_at_a_moving_patch_and_with_seasons(extra, exact):
    measured = run_of(f"u*(1 + {extra} - u)", 100, "x < 5", length=450, dx=0.4).speed("u")
    assert abs(measured.speed - exact) < measured.error < 0.5


def test_a_season_hides_neither_a_shallow_tail_nor_a_faster_strain():
    run = run_of("u*(1 + 0.3*sin(t) - u)", 40, "(x < 5) + 1e-12*exp(-x/2)", length=300)
    with pytest.warns(wc.AccuracyWarning, match="drive the front at 2.5"):
        run.speed("u")
    rates = {
        "u": "laplace(u) + u*(1 + 0.3*sin(t) - u - v) + 1e-4*(v - u)",
        "v": "6*laplace(v) + v*(0.2 + 0.3*sin(t) - u - v) + 1e-4*(u - v)",
    }
    measured = wc.simulate(wc.Model(rates), wc.Grid(0, 300, dx=0.25), {"u": "x < 5"}, 40, save=2).speed("u")
    assert measured.speed + measured.error > 2.9
