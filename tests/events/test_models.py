"""Models with events: their errors, their files, and the analyses that serve or refuse them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wavecore as wc

SET = {"set": {"u": "u/2"}}
BIRTHS = wc.Model({"u": "laplace(u) - 0.5*u - u^2"}, events=[{"every": 1, "set": {"u": "4*u/(1 + u)"}}])
VACCINATION = wc.load_model("pulse_vaccination")
MIXED = wc.Model(
    {"u": "laplace(u) + 1"},
    params={"T": 1},
    events=[
        {"every": "T", "start": 0.5, "stop": 2} | SET,
        {"at": [0, "2*T"], "set": {"u": "u + 1"}},
        {"when": "integral(u) > 2.25", "set": {"u": 0}},
    ],
)
TIMES = [[0.5, 1.5], [0, 2], [2]]


def run_of(model, **settings):
    return wc.simulate(model, wc.Grid(0, 1, n=2), {"u": 0}, 3, save=2, **settings)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"every": 1, "set": {"U": 0}}, "'U', which is not a field. Did you mean 'u'"),
        ({"every": 1, "set": {"r": 0}}, "parameter r, but an event changes only fields"),
        ({"every": 1, "set": {"u": "2*w"}}, "the new value of u"),
        ({"every": 1}, "`set` must give"),
        ({"period": 1} | SET, "not a key of an event. Did you mean 'every'"),
        (SET, "nothing says when it acts"),
        ({"every": -1} | SET, "Give a positive period"),
        ({"every": "r - 1"} | SET, "`every` is 0"),
        ({"every": "u"} | SET, "only parameters"),
        ({"every": 1, "at": 2} | SET, "both `every` and `at`"),
        ({"every": 2, "stop": 1} | SET, "before its first time"),
        ({"every": 2, "start": -1} | SET, "Give 1 or later"),
        ({"at": 1, "start": 2} | SET, "belongs with `every`"),
        ({"at": [1, -2]} | SET, "a run starts at t = 0"),
        ({"at": float("nan")} | SET, "Give a finite time"),
        ({"at": [[1, 2], [3]]} | SET, "not a number"),
        ({"when": "u > 5"} | SET, r"integral\(u\) > 5"),
        ({"when": "x > 5"} | SET, "differs from place to place"),
        ({"when": "integral(u) - 5"} | SET, "must compare"),
        ({"when": "t == 5"} | SET, "tests for equality"),
        ({"when": True} | SET, "Give text"),
        ("every day", "Expected a table"),
    ],
)
def test_a_bad_event_is_named_with_its_cure(event, message):
    with pytest.raises(wc.ModelError, match=message) as caught:
        wc.Model({"u": "0"}, params={"r": 1}, events=[{"at": 1} | SET, event])
    assert "events[1]" in str(caught.value)


def test_one_event_must_be_in_a_list():
    with pytest.raises(wc.ModelError, match="must be a list"):
        wc.Model({"u": "0"}, events={"at": 1} | SET)


def test_an_error_in_a_file_names_the_line_of_its_event(tmp_path):
    event = '[[events]]\nevery = {}\nset = {{ u = "0" }}\n'
    (tmp_path / "m.toml").write_text('[equations]\nu = "0"\n' + event.format(1) + event.format(-1))
    with pytest.raises(wc.ModelError, match=r"line 6: In events\[1\]"):
        wc.load_model(tmp_path / "m.toml")


def test_events_survive_files_pickles_and_printing(tmp_path):
    (tmp_path / "m.toml").write_text(MIXED._to_toml())
    copies = (
        wc.load_model(tmp_path / "m.toml"),
        pickle.loads(pickle.dumps(MIXED)),
        eval(repr(MIXED), vars(wc)),
    )
    assert all(each == MIXED and hash(each) == hash(MIXED) for each in copies)
    assert MIXED.replace(events=MIXED.events[::-1]) != MIXED
    assert MIXED._to_dict()["format"] == 2 and MIXED.replace(events=[])._to_dict()["format"] == 1
    assert "every T, from t = 0.5, until t = 2: u -> u/2" in str(MIXED)
    assert r"u &\to \frac{u}{2} \quad \text{every }T" in MIXED._repr_latex_()


def test_times_may_be_an_array():
    assert MIXED.replace(events=[{"at": np.arange(3)} | SET]).events[0]["at"] == (0, 1, 2)


def test_a_model_without_space_keeps_its_events():
    run = wc.simulate(VACCINATION.well_mixed(), wc.Grid(0, 1, n=1), {}, save=[1])
    assert run["S"][0, 0] == pytest.approx(0.7)
    assert [times.tolist() for times in run_of(MIXED.well_mixed()).event_times] == TIMES


def test_stored_runs_keep_the_times_of_events(tmp_path):
    run = run_of(MIXED, out=tmp_path / "streamed.zarr")
    run.save(tmp_path / "copy.nc")
    stored = map(wc.load_solution, [tmp_path / "streamed.zarr", tmp_path / "copy.nc"])
    for each in (run, *stored, pickle.loads(pickle.dumps(run_of(MIXED)))):
        assert [times.tolist() for times in each.event_times] == TIMES


def test_a_stored_checkpoint_goes_on_from_an_event():
    sim = wc.Simulation.resume(Path(__file__).parent / "fixtures" / "checkpoint-2-events.npz")
    assert (sim.model, sim.t) == (MIXED, 1.5)
    sim.advance(3)
    assert [times.tolist() for times in sim.event_times] == TIMES
    assert_allclose(sim["u"], 1)


def test_a_definition_does_not_interpolate_its_past_across_an_event():
    model = wc.Model(
        {"u": "1"}, define={"old": "delay(u, 0.33)"}, events=[{"at": 1.02, "set": {"u": "u + 5"}}]
    )
    run = wc.simulate(model, wc.Grid(0, 1, n=1), {}, 2, save=21)
    past = run.t - 0.33
    assert_allclose(run["old"][:, 0], np.maximum(past, 0) + 5 * (past > 1.02), atol=1e-9)


@pytest.mark.parametrize(
    "analysis",
    [
        wc.Model.r0,
        wc.Model.equilibria,
        lambda model: model.tail_speed(1),
        lambda model: model.rhs(wc.Grid(0, 1, n=2)),
        wc.wave_speed,
        lambda model: wc.wave_speed(model, method="linear"),
        wc.wave_profile,
        wc.forced_wave,
        wc.spread_shape,
        wc.sensitivity,
        lambda model: wc.calibrate(model, "beta", 1),
    ],
)
def test_an_analysis_of_the_equations_refuses_events(analysis):
    with pytest.raises(wc.ModelError, match="cannot take account of events"):
        analysis(VACCINATION)


@pytest.mark.parametrize("event", [{"at": 5}, {"every": 1, "stop": 9}, {"when": "t > 3"}])
def test_events_that_end_give_no_wave_speed(event):
    with pytest.raises(wc.ModelError, match="repeat alike for ever"):
        wc.wave_speed(BIRTHS.replace(events=[event | SET]), method="simulation")


@pytest.mark.parametrize(
    ("model", "field", "exact"), [(BIRTHS, "u", 1.8828641599), (VACCINATION, "I", 1.4087216878)]
)
def test_a_pulsating_front_has_its_exact_speed(model, field, exact):
    found, measured = wc.wave_speed(model, method="simulation"), wc.simulate(model).speed(field)
    assert abs(found.speed - exact) < found.error < 2e-3 * exact and found.kind == "pulled"
    assert abs(measured.speed - exact) < measured.error < 0.02 * exact


def test_a_resumed_run_has_the_same_frames_and_events(tmp_path):
    run = run_of(MIXED)
    sim = wc.Simulation.resume(run_of(MIXED, out=tmp_path / "run.zarr")._path)
    assert_array_equal(sim.state[0], run["u"][-1])
    assert [times.tolist() for times in sim.event_times] == TIMES
