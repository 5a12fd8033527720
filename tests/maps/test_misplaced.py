"""Seeds, seas and names that would otherwise be lost on a map without a word."""

import pytest

import wavecore as wc

HEAT = wc.Model({"u": "laplace(u)"}, params={"a": 0})


def start(model=HEAT, seed="x < 2", mask=None):
    return wc.Simulation(model, wc.Grid2D((0, 20), (0, 10), dx=0.5, mask=mask), {model.fields[0]: seed})


@pytest.mark.parametrize("seed", ["(x - 100)^2 + (y - 5)^2 < 1", "y < -1", "exp(-(x - 30)^2 - y^2)"])
def test_a_seed_off_the_map_is_refused(seed):
    with pytest.raises(wc.ModelError, match="off the map"):
        start(seed=seed)


@pytest.mark.parametrize("seed", ["a*(x < 2)", "0*x", "1e-30*(x < 2)", "1e-30*exp(-x)", "1e-30*sqrt(x)"])
def test_a_faint_or_empty_seed_is_not_off_the_map(seed):
    assert start(seed=seed)["u"].max() < 1e-29


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        ("abs(x - 10) > 0.2", "no sea"),
        ("abs(x - 10 - 0.3*y) > 0.2", "thinner than a cell near"),
        ("(abs(y - 5) > 0.01)*(x < 18)", "thinner than a cell near"),
        ("abs(sqrt((x - 10)^2 + (y - 5)^2) - 4) > 0.15", "thinner than a cell near"),
    ],
)
def test_sea_between_the_cells_brings_a_warning(mask, message):
    with pytest.warns(wc.AccuracyWarning, match=message):
        start(mask=mask)


@pytest.mark.parametrize(
    "mask",
    [
        "(x - 10.5)^2 + (y - 5)^2 > 2.26^2",
        "abs(x - 5 - y) > 0.4",
        "abs(y - 5) > 0.3*(x - 10)",
        "sin(x)*cos(y) < 0.5",
    ],
)
def test_a_coast_that_the_cells_follow_brings_none(mask):
    assert not start(mask=mask)["u"].all()


def test_a_declared_y_hides_the_coordinate():
    decay = wc.Model({"u": "laplace(u) - y*u"}, params={"y": 0.1})
    start(decay)
    start(wc.Model({"y": "laplace(y) - y*(x < 5)"}))
    with pytest.warns(wc.AccuracyWarning, match="initial.*hides"):
        start(decay, "x^2 + y^2 < 9")
    with pytest.warns(wc.AccuracyWarning, match="equations.*hides"):
        start(wc.Model({"u": "u*(x^2 + y^2 < 9)"}, params={"y": 0.1}))
    with pytest.raises(wc.ModelError, match="give the field another name"):
        start(wc.Model({"y": "laplace(y)"}), "x^2 + y^2 < 9")
