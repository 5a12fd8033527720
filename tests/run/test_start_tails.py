"""A start that is written as a difference keeps its tail, or is warned of."""

import numpy as np
import pytest

import wavecore as wc
from wavecore._run.starts import starting_states

FISHER = wc.Model({"u": "laplace(u) + u*(1 - u)"})
LINE = wc.Grid(0, 600, dx=0.2)
MAP = wc.Grid2D((0, 200), (0, 160), dx=2)


def logistic(z):
    return 1 / (1 + np.exp(z / 2))


def start(grid, given, model=FISHER):
    return starting_states(model._system, grid, {"u": given}, None)[0][0]


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        (".5*(1 - tanh(x/4))", logistic),
        ("(1 + tanh((x - 590)/4))/2", lambda x: logistic(590 - x)),
        ("300 - .1*3e3*tanh(x/4)", lambda x: 600 * logistic(x)),
        ("1 - 1/(1 + exp(-x/2))", logistic),
        ("1 - exp(x/2)/(1 + exp(x/2))", logistic),
        ("1 - (exp(x/4) - exp(-x/4))/(exp(x/4) + exp(-x/4))", lambda x: 2 * logistic(x)),
        ("1 - 1/(1 + 2^(-x))", lambda x: 1 / (1 + 2**x)),
        ("1 - exp(-3*exp(-x/2))", lambda x: -np.expm1(-3 * np.exp(-x / 2))),
        ("log(1 + exp(-x/2))", lambda x: np.log1p(np.exp(-x / 2))),
        ("1 - tanh(x/4)^2", lambda x: np.cosh(x / 4) ** -2),
        ("(1 - tanh(x/4))^2/4", lambda x: logistic(x) ** 2),
        ("max(0, 1 - abs(tanh(x/4)))", lambda x: 2 * logistic(x)),
        ("where(x < 0, 1, 1 - tanh(x/4))", lambda x: 2 * logistic(x)),
        ("tanh((x + 9)/4) - tanh((x - 9)/4)", lambda x: 2 * (logistic(x - 9) - logistic(x + 9))),
    ],
)
def test_a_difference_keeps_its_tail(formula, right):
    assert start(LINE, formula) == pytest.approx(right(LINE.x), rel=1e-10, abs=0)


def test_a_tanh_start_drives_the_front_at_the_speed_of_its_tail():
    run = wc.simulate(FISHER, LINE, {"u": ".5*(1 - tanh(x/4))"}, t_end=170, arrival={"u": 0.5})
    assert np.interp(400, LINE.x, run.arrival("u")) == pytest.approx(160.3, abs=0.06)


def test_the_tail_is_kept_on_a_disc_on_a_map_and_in_a_history():
    disc = wc.RadialGrid(300, dx=0.5)
    assert start(disc, ".5 - .5*tanh(x/4)")[99:] == pytest.approx(logistic(disc.x[99:]), rel=1e-10, abs=0)
    for grid, z, text in ((LINE, LINE.x, "x"), (MAP, MAP.x + MAP.y[:, None], "x + y")):
        _, past = starting_states(FISHER._system, grid, {}, {"u": f".5*(1 - tanh(({text} - 2*t)/4))"})
        assert past(-3.0)[0] == pytest.approx(logistic(z + 6), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("grid", "given"),
    [
        (LINE, 0.5 * (1 - np.tanh(LINE.x / 4))),
        (LINE, (1 - np.tanh(LINE.x / 4).astype("f4"))[::-1]),
        (LINE, lambda x: 0.3 * (1 - 1 / (1 + np.exp(-x / 2)))),
        (wc.RadialGrid(300, dx=0.5), lambda x: 1 - np.tanh(x / 4)),
        (wc.Grid2D((0, 4), (0, 160), dx=0.5), lambda x, y: 1 - np.tanh(y / 4)),
    ],
)
def test_a_flat_tail_that_rounding_cut_is_warned_of(grid, given):
    with pytest.warns(wc.AccuracyWarning, match=r"rounding cuts to 0.* at 2\.[45]"):
        start(grid, given)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        1 - np.tanh(LINE.x),
        logistic(LINE.x),
        logistic(LINE.x) * (LINE.x < 70),
        np.exp(-((LINE.x / 9) ** 2)),
        0.1 * (LINE.x < 5),
    ],
)
def test_a_steep_whole_or_deliberately_cut_tail_is_taken_as_it_is(values):
    assert (start(LINE, values) == values).all()


def test_a_window_that_drops_a_flat_tanh_tail_says_so():
    window = wc.Grid(0, 200, dx=0.2)
    with pytest.warns(wc.AccuracyWarning, match="does not start at rest beyond the moving window"):
        wc.simulate(FISHER, window, {"u": "1 - tanh(x/4)"}, t_end=150, follow="u")
    assert wc.simulate(FISHER, window, {"u": ".5 - .5*tanh(x - 5)"}, t_end=5, follow="u")["u"].max() <= 1
