"""The start and the data are what the user meant."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

import wavecore as wc

POINT = wc.Grid(0, 1, n=1)
LAGGED = wc.Model({"u": "-delay(u, 1)"})


@pytest.mark.parametrize("history", [1, "1 + 0*t", lambda x, t: 1 + 0 * x, [1.0]])
def test_with_no_initial_state_a_run_starts_from_its_history(history):
    run = wc.simulate(LAGGED, t_end=1, history={"u": history}, save=2)
    np.testing.assert_allclose(run["u"][:, 0], [1, 0], atol=1e-6)


def test_a_history_at_rest_still_gets_a_seed():
    assert wc.simulate(wc.load_model("sir_delayed"), t_end=1, history={"I": 0})["I"][0].max() > 0


def test_a_field_with_a_history_but_no_initial_value_warns():
    model = wc.Model({"u": "-delay(u, 1)", "v": "-v"})
    with pytest.warns(wc.AccuracyWarning, match="u has a history but no initial value"):
        run = wc.simulate(model, POINT, {"v": 1}, 1, history={"u": 1})
    assert run["u"][0] == 0


def strains(second):
    equations = {"S": "-S*(2*I + b*J)", "I": "laplace(I) + 2*S*I - I", "J": "4*laplace(J) + b*S*J - J"}
    return wc.Model(equations | {"R": "I + J", "V": "0"}, params={"b": second}, rest={"S": 1})


@pytest.mark.parametrize(("second", "seeded"), [(1.1, "IJ"), (3, "IJ"), (0.5, "I")])
def test_every_strain_that_can_invade_is_seeded(second, seeded):
    run = wc.simulate(strains(second), t_end=1, save=2)
    assert "".join(name for name in "IJV" if run[name][0].any()) == seeded


def test_a_bistable_rival_is_seeded_above_its_threshold():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)*(u - 0.4)", "v": "laplace(v) + v*(1 - v)"})
    assert wc.simulate(model, t_end=1, save=2)["u"][0].max() == pytest.approx(1)


def test_the_speed_of_an_unseeded_field_says_so():
    run = wc.simulate(strains(3), wc.Grid(0, 40, dx=0.25), {"I": "0.1*(x < 3)"}, 5)
    with pytest.raises(wc.ModelError, match="J was never seeded"):
        run.speed("J")


FIXED_PERIODS = [
    "new - delay(new, 4)",
    "0.2*S*I - 0.2*delay(I*S, 4)",
    "new - exp(-0.004)*delay(new, 4) - 0.001*I",
]


def fixed_period(rate):
    return wc.Model({"S": "-new", "I": rate}, define={"new": "0.2*S*I"}, rest={"S": 1})


@pytest.mark.parametrize("rate", FIXED_PERIODS)
def test_a_chosen_seed_recovers_after_a_fixed_infectious_period(rate):
    run = wc.simulate(fixed_period(rate), t_end=2000)
    # The final size when the seed is on average half way through its period: log S = -0.8 (1 - S + I0 / 2).
    S, seed = run["S"][-1, 0], run["I"][0, 0]
    assert np.log(S) == pytest.approx(-0.8 * (1 - S + seed / 2), rel=0.02)
    assert S > 0.96


@pytest.mark.parametrize("rate", FIXED_PERIODS)
@pytest.mark.parametrize("history", [None, "rest"])
def test_a_given_seed_with_no_matching_past_warns_and_the_cure_works(rate, history):
    with pytest.warns(wc.AccuracyWarning, match="never recovers") as caught:
        wc.simulate(fixed_period(rate), POINT, {"I": 0.01}, 10, history=history)
    factor = float(re.search(r"'I': (\S+) \*", str(caught[0].message))[1])
    cured = wc.simulate(fixed_period(rate), POINT, {"I": 0.01}, 500, history={"I": factor * 0.01})
    assert cured["I"][-1, 0] < 1e-6


DAYS = pd.date_range("2020-01-01", periods=3)


@pytest.mark.parametrize(
    "dates",
    [DAYS, DAYS.values, DAYS - DAYS[0], pd.Series(DAYS.tz_localize("UTC")), [datetime.date(2020, 1, 1)] * 3],
    ids=["index", "array", "spans", "zoned", "dates"],
)
def test_dates_are_refused_with_the_conversion(dates):
    for attempt in (
        lambda: wc.Table(dates, [1, 2, 3]),
        lambda: wc.kernels.from_samples(dates),
        lambda: wc.simulate(LAGGED, POINT, {"u": 1}, np.asarray(dates)[1]),
    ):
        with pytest.raises(wc.ModelError, match=r'np.timedelta64\(1, "D"\)'):
            attempt()


def test_a_run_that_outlasts_its_table_warns():
    days = np.arange(365.0)

    def run(rate, t_end, values=2 + np.sin(days / 58)):  # noqa: B008
        model = wc.Model({"u": f"-0.001*{rate}*u"}, functions={"w": wc.Table(days, values)})
        return wc.simulate(model, POINT, {"u": 1}, t_end)

    with pytest.warns(wc.AccuracyWarning, match="covers 0 to 364.*period"):
        run("w(t)", 3 * 365)
    run("w(t)", 365)
    run("w(mod(t, 365))", 3 * 365)
    run("w(x - t)", 3 * 365)
    run("w(t)", 3 * 365, np.minimum(days, 30))


def test_distances_of_one_sign_warn_and_the_cure_has_the_planar_variance():
    distances = np.random.default_rng(0).gamma(2, size=200)
    with pytest.warns(wc.AccuracyWarning, match=r"one sign.*from_distances"):
        wc.kernels.from_samples(distances)
    kernel = wc.kernels.from_distances(distances)
    assert kernel._moments() == pytest.approx((0, np.mean(distances**2) / 2), abs=1e-9)
