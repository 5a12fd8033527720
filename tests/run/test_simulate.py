import io
import math
import os
import signal
import threading
import time

import numpy as np
import pytest

import wavecore as wc
from wavecore._engine import launch
from wavecore._engine.engine import Engine

GRID = wc.Grid(0, 10, n=20)
STILL = wc.Model({"a": "0*a", "b": "0*b"}, params={"k": 2}, rest={"a": 0, "b": 3})


@pytest.mark.parametrize(
    "value",
    [
        "k*(x < 5)",
        lambda x: 2.0 * (x < 5),
        lambda x: 2 if x < 5 else 0,
        lambda x: math.floor(1.5 - x / 10) * 2,
        [2] * 10 + [0] * 10,
        np.repeat(np.array([2, 0], ">f4"), 20)[::2],
    ],
)
def test_every_form_of_initial_state_gives_the_same_start(value):
    run = wc.simulate(STILL, GRID, {"a": value}, 1, save=2)
    assert run["a"][0].tolist() == [2] * 10 + [0] * 10
    assert (run["b"] == 3).all()


@pytest.mark.parametrize(
    ("history", "gain"),
    [
        (None, 5),
        ("rest", 0),
        ({"u": 2}, 2),
        ({"u": np.full(20, 2)}, 2),
        ({"u": "x - t"}, GRID.x + 0.5),
        ({"u": lambda x, t: x - t}, GRID.x + 0.5),
        ({"u": wc.Table([0, 10], [0, 10])}, GRID.x),
        ({"v": 7}, 5),
    ],
)
def test_every_form_of_history_is_integrated(history, gain):
    model = wc.Model({"u": "0*u", "v": "delay(u, 1)"})
    run = wc.simulate(model, GRID, {"u": 5}, 1, history=history, save=2)
    np.testing.assert_allclose(run["v"][-1], gain, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "influenza"}, "load_model"),
        ({"grid": np.linspace(0, 1, 5)}, "wc.Grid"),
        ({"grid": wc.Grid(0, 1, n=10**12)}, "memory"),
        ({"initial": {"A": 1}}, "Did you mean 'a'"),
        ({"initial": "x < 5"}, "map fields"),
        ({"initial": {"a": np.ones(19)}}, r"\(19,\).*20 nodes"),
        ({"initial": {"a": np.nan}}, "finite"),
        ({"initial": {"a": "log(5 - x)"}}, "nan at x = 5.25"),
        ({"initial": {"a": np.ma.masked_greater(GRID.x, 9)}}, "masked at x = 9.25"),
        ({"initial": {"a": 1j}}, "real numbers"),
        ({"initial": {"a": None}}, "real numbers"),
        ({"initial": {"a": "b"}}, "b"),
        ({"initial": {"a": lambda x, t: x}}, r"f\(x\)"),
        ({"history": "initial"}, '"rest"'),
        ({"history": {"a": lambda x: x}}, r"f\(x, t\)"),
        ({"history": {"c": 0}}, "no field 'c'"),
        *(({"t_end": bad}, "t_end") for bad in (0, -1, np.inf, np.nan, "soon", True, 10**400)),
        *(({"save": bad}, "save") for bad in (1, 0, 2.5, True, "all", [], [[0, 1]], [0, [1]], 10**12)),
        *(({"save": bad}, "rising") for bad in ([0.5, 0.2], [0.5, 0.5], [-1, 0], [0, np.nan])),
        ({"save": [0, 2]}, "after t_end"),
        ({"method": "rk5"}, "rk5"),
        ({"dt": -1}, "dt"),
        ({"overwrite": "no"}, "True or False"),
        ({"progress": "yes"}, "progress"),
        ({"out": "run.nc"}, "run.zarr"),
        ({"out": 5}, "not a path"),
        ({"out": f"{__file__}/run.zarr"}, "not a folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launch, "start", None)
    good = {"model": STILL, "grid": GRID, "initial": {"a": 1}, "t_end": 1, "out": "run.zarr"}
    with pytest.raises(wc.ModelError, match=message):
        wc.simulate(**good | arguments)
    assert not os.listdir()


def test_a_wave_profile_is_both_initial_state_and_history():
    model = wc.Model({"u": "laplace(u) + delay(u, 1)*(1 - u)"})
    wave = wc.wave_profile(model, speed=1.5)
    run = wc.simulate(model, wc.Grid(-60, 60, dx=0.2), wave, 3, dt=0.01, save=4)
    np.testing.assert_allclose(run.front("u", level=0.5).x, 1.5 * run.t, atol=0.005)
    with pytest.raises(wc.ModelError, match="profile of this model"):
        wc.simulate(STILL, GRID, wave, 1)


def test_frames_too_big_for_memory_are_refused():
    with pytest.raises(wc.ModelError, match="memory"):
        wc.simulate(STILL, wc.Grid(0, 1, n=10**6), {}, 1, save=10**6)


def test_the_run_table_fills_in_and_arguments_overrule_it(tmp_path):
    (tmp_path / "decay.toml").write_text(
        '[equations]\nu = "-u"\n[run]\nx = [0, 4]\ndx = 1\nt_end = 2\ninitial = { u = 1 }\n'
        'method = "euler"\ndt = 0.25\nsave = [0, 1, 2]\n'
    )
    model = wc.load_model(tmp_path / "decay.toml")
    run = wc.simulate(model)
    assert run.x.tolist() == [0.5, 1.5, 2.5, 3.5]
    np.testing.assert_allclose(run["u"][:, 0], [1, 0.75**4, 0.75**8], rtol=1e-14)
    assert wc.simulate(model, t_end=1.5).t.tolist() == [0, 1, 1.5]
    overruled = wc.simulate(model, method="auto", save=101)
    assert len(overruled.t) == 101
    assert overruled["u"][-1, 0] == pytest.approx(math.exp(-2), rel=1e-2)


def test_frames_are_at_the_times_asked_for():
    model = wc.Model({"u": "-u"})
    run = wc.simulate(model, GRID, {"u": 1}, 3, save=[0.3, 1.7])
    assert run.t.tolist() == [0.3, 1.7]
    np.testing.assert_allclose(run["u"][:, 0], np.exp(-run.t), rtol=1e-5)
    assert wc.simulate(model, GRID, {"u": 1}, 0.3, save=[0.1, 0.1 * 3]).t.tolist() == [0.1, 0.3]
    assert wc.simulate(model, GRID, {"u": 1}, save=[1, 4]).finished


@pytest.mark.parametrize("stepping", [{}, {"method": "rk4", "dt": 0.013}, {"method": "sbdf2", "dt": 0.03}])
def test_the_number_of_frames_never_changes_the_result(outbreak, stepping):
    few, many = outbreak(save=2, **stepping), outbreak(save=1000, **stepping)
    for name in "SI":
        np.testing.assert_array_equal(few[name][-1], many[name][-1])
    np.testing.assert_array_equal(few.front("I").x, many.front("I").x)


@pytest.mark.parametrize("streamed", [False, True])
def test_a_blow_up_keeps_the_frames_so_far(streamed, tmp_path):
    out = tmp_path / "run.zarr" if streamed else None
    with pytest.raises(wc.SimulationError) as caught:
        wc.simulate(wc.Model({"u": "u^2"}), GRID, {"u": 1}, save=[0, 0.3, 0.6, 0.9, 1.2], out=out)
    assert caught.value.field == "u"
    assert caught.value.time == pytest.approx(1, abs=1e-3)
    run = wc.load_solution(out) if streamed else caught.value.solution
    assert not run.finished
    np.testing.assert_allclose(run["u"][:, 0], 1 / (1 - np.array([0, 0.3, 0.6, 0.9])), rtol=1e-4)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.filterwarnings("ignore:At its present pace")
def test_ctrl_c_stops_promptly_and_keeps_the_frames_while_other_threads_run(streamed, tmp_path, monkeypatch):
    sample, running, ticks = Engine.sample, threading.Event(), []

    def watched(engine, t, out, end):
        if t > 1:
            running.set()
        return sample(engine, t, out, end)

    def tick_then_interrupt():
        if running.wait(60):
            for _ in range(20):
                time.sleep(0.005)
                ticks.append(time.process_time())
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Engine, "sample", watched)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    other = threading.Thread(target=tick_then_interrupt)
    other.start()
    out = tmp_path / "run.zarr" if streamed else None
    with pytest.raises(KeyboardInterrupt) as caught:
        wc.simulate(wc.Model({"u": "cos(t)"}), GRID, {}, 1e9, dt=0.01, save=[0, 1, 1e9], out=out)
    stopped = time.process_time()
    other.join()
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    # Processor time, which a busy machine does not stretch. With the GIL held, each tick waits a slice.
    assert stopped - ticks[-1] < 0.5
    assert ticks[-1] - ticks[0] < 0.5
    np.testing.assert_allclose(caught.value.solution["u"][:, 0], [0, math.sin(1)], atol=1e-6)


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_the_progress_bar_shows_on_a_terminal_or_when_asked(terminal, progress, shown, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr("sys.stderr", stream)
    wc.simulate(STILL, GRID, {}, 2.5, progress=progress)
    assert (
        ("100%" in stream.getvalue() and "t = 2.5 of 2.5" in stream.getvalue())
        if shown
        else not stream.tell()
    )


def test_a_program_with_no_standard_error_can_run(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert wc.simulate(STILL, GRID, {}, 2.5).finished
