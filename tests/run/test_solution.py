import pickle

import numpy as np
import pytest

import wavecore as wc
from wavecore._run.front import Front
from wavecore._store.lazy import LazyFrames


@pytest.fixture(scope="module")
def exact(fisher):
    """Fisher's wave at c = 5/sqrt(6), whose half height is at x = 20 + c t."""
    start = {"u": "1/(1 + (sqrt(2) - 1)*exp((x - 20)/sqrt(6)))^2"}
    return wc.simulate(fisher, wc.Grid(-20, 100, dx=0.1), start, 20, save=5)


def test_fronts_follow_the_exact_wave(exact):
    speed = 5 / np.sqrt(6)
    tracked, low = exact.front("u"), exact.front("u", level=0.01)
    assert len(tracked.t) > len(low.t) == 5
    np.testing.assert_allclose(tracked.x, 20 + speed * tracked.t, atol=0.03)
    np.testing.assert_allclose(
        low.x, 20 + speed * low.t + np.sqrt(6) * np.log(9 / (np.sqrt(2) - 1)), atol=0.03
    )
    assert tracked.arrival(50) == pytest.approx(30 / speed, abs=0.02)
    assert exact.speed("u").speed == pytest.approx(speed, rel=1e-3)
    np.testing.assert_allclose(np.diff(exact.total("u")), 5 * speed, rtol=1e-3)
    assert np.isnan(exact.front("u", direction="left").x).all()
    assert np.isnan(exact.front("u", level=2).x).all()


def test_a_falling_field_and_a_leftward_front_mirror_a_rising_rightward_one():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)", "s": "laplace(s) - s*(1 - s)"}, rest={"u": 0, "s": 1})
    run = wc.simulate(model, wc.Grid(-30, 30, dx=0.2), {"u": "abs(x) < 2", "s": "abs(x) >= 2"}, 5, save=4)
    np.testing.assert_allclose(run.front("s", 0.9, "left").x, -run.front("u", 0.1).x, atol=1e-8)
    assert run.front("s", direction="left").arrival(-6) == pytest.approx(run.front("u").arrival(6))


def test_arrival_is_the_first_passage():
    front = Front(np.arange(6.0), np.array([np.nan, 2, 4, 3, 7, np.nan]), 1)
    np.testing.assert_array_equal(
        front.arrival([0, 2, 3.5, 5, 7, 8, np.nan]), [1, 1, 1.75, 3.5, 4, np.nan, np.nan]
    )
    assert np.isnan(Front(np.arange(2.0), np.full(2, np.nan), 1).arrival(1))


def test_positions_under_a_window_are_in_the_fixed_frame():
    model = wc.Model(
        {"u": "laplace(u) + u*(1 - u)"}, define={"place": "x", "old": "delay(u, 1)", "twice": "2*u"}
    )
    run = wc.simulate(model, wc.Grid(0, 150, dx=0.25), {"u": "x < 5"}, 60, follow="u", save=61)
    assert run.offset[-1] > 50
    np.testing.assert_allclose(run["place"], run.x + run.offset[:, None])
    half = run.front("u", level=0.5).x
    assert half[-1] == pytest.approx(run.front("u").x[-1], abs=1e-3)
    np.testing.assert_allclose(run.front("twice").x[20:], half[20:], atol=1e-3)
    np.testing.assert_allclose(run.front("old", level=0.5).x[1:], half[:-1])


@pytest.mark.parametrize("save", [301, 421])
def test_a_delayed_name_reads_the_history_and_the_frames(save):
    model = wc.Model({"u": "u"}, define={"old": "delay(u, 0.5)", "N": "2*u"})
    run = wc.simulate(model, wc.Grid(0, 1, n=3), {"u": 1}, 2, history={"u": "exp(t)"}, save=save)
    np.testing.assert_array_equal(run["N"], 2 * run["u"])
    np.testing.assert_allclose(run["old"][:, 0], np.exp(run.t - 0.5), rtol=1e-5)


def test_a_delayed_name_warns_when_frames_are_too_far_apart(outbreak):
    with pytest.warns(wc.AccuracyWarning, match="Save more frames"):
        outbreak(save=4)["new"]


def test_mistakes_are_named(exact):
    for mistake, message in [
        (lambda: exact["U"], "Did you mean 'u'"),
        (lambda: exact.total("v"), "no field"),
        (lambda: exact.front("u", level="half"), "level"),
        (lambda: exact.front("u", direction="up"), "direction"),
        (lambda: exact.front("u").arrival("here"), "position"),
        (lambda: exact.save("run.txt"), r"\.zarr, \.nc or \.csv"),
    ]:
        with pytest.raises(wc.ModelError, match=message):
            mistake()


@pytest.mark.parametrize("streamed", [False, True])
def test_a_solution_and_its_model_pickle(outbreak, assert_same, streamed, tmp_path):
    run = outbreak(history={"I": lambda x, t: 0 * x}, save=17, out=tmp_path / "run" if streamed else None)
    back = pickle.loads(pickle.dumps(run))
    assert_same(back, run)
    np.testing.assert_array_equal(back["new"], run["new"])
    assert back.model.params == run.model.params


def test_the_dataset_and_the_summary(exact):
    data = exact.to_xarray()
    assert data["u"].dims == ("t", "x")
    assert np.shares_memory(data["u"].values, exact["u"])
    assert "5, t = 0 to 20" in repr(exact)
    assert "5, t = 0 to 20" in exact._repr_html_()


@pytest.mark.parametrize(
    ("key", "reads"),
    [
        (-1, 1),
        ((2, 3), 1),
        (np.s_[1:3, ::-2], 2),
        (np.s_[..., 1], 4),
        (np.s_[1, ...], 1),
        (([0, 3], [1, 2]), 2),
        (np.s_[[3, 0], 1:], 2),
        (np.array([True, False, False, True]), 2),
        (np.s_[:, np.arange(5) > 2], 4),
        (np.s_[:0], 0),
        (np.s_[:, None], 4),
        (np.eye(4, 5, dtype=bool), 4),
    ],
)
def test_lazy_frames_index_like_an_array_and_read_only_what_is_asked(key, reads):
    array, read = np.arange(20.0).reshape(4, 5), []
    lazy = LazyFrames(lambda k: read.append(k) or array[k], 4, 5)
    np.testing.assert_array_equal(lazy[key], array[key], strict=True)
    assert len(read) == reads
    assert (2 * lazy - lazy).max() == lazy.max() == np.max(lazy) == 19
