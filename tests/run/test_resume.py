import errno
import itertools
import signal
import threading
import tracemalloc
from functools import partial

import numpy as np
import pytest
import xarray as xr

import wavecore as wc
from tests.run import faults
from wavecore import _files
from wavecore._engine.engine import Engine
from wavecore._run import recorder
from wavecore._run.simulate import resume_run
from wavecore._store import folders, formats, frame_writer


@pytest.fixture
def after(monkeypatch):
    """Arranges for `action` to happen once, as soon as a frame at or after time `when` is ready."""
    sample = Engine.sample

    def arrange(when, action):
        def watched(engine, t, out, end):
            ready = sample(engine, t, out, end)
            if ready and t >= when:
                monkeypatch.setattr(Engine, "sample", sample)
                action()
            return ready

        monkeypatch.setattr(Engine, "sample", watched)

    return arrange


def terminate():
    signal.raise_signal(signal.SIGTERM)


def crash():
    raise MemoryError


SCHEMES = [(name, 0.07) for name in ("euler", "rk4", "ssprk3", "rk45", "sbdf2", "imex")]


@pytest.mark.parametrize("follow", [None, "u"])
@pytest.mark.parametrize("source", ["u", "delay(u, 0.3)"])
@pytest.mark.parametrize(("method", "dt"), [*SCHEMES, ("rk45", None), ("imex", None)])
def test_a_stopped_run_resumes_bit_for_bit(method, dt, source, follow, after, assert_same, tmp_path):
    model = wc.Model({"u": f"laplace(u) + {source}*(1 - u)"})
    problem = (model, wc.Grid(0, 150, dx=0.5), {"u": "x < 25"}, 30)
    settings = {"method": method, "dt": dt, "rtol": 1e-4, "follow": follow, "save": 8}
    whole = wc.simulate(*problem, **settings)
    after(15, terminate)
    with pytest.raises(SystemExit) as stop:
        wc.simulate(*problem, **settings, out=tmp_path / "run")
    assert stop.value.code == 128 + signal.SIGTERM
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    assert len(stop.value.solution.t) == 5
    assert bool(follow) == (0 < whole.offset[4] < whole.offset[-1])
    assert 15 < wc.Simulation.resume(tmp_path / "run").t < 25
    assert_same(resume_run(tmp_path / "run"), whole)
    assert_same(wc.load_solution(tmp_path / "run"), whole)


@pytest.mark.parametrize("regular", [False, True])
def test_a_crash_resumes_from_the_last_checkpoint(
    regular, outbreak, after, assert_same, tmp_path, monkeypatch
):
    monkeypatch.setattr(recorder, "CHECKPOINT_SECONDS", 0 if regular else 1e9)
    monkeypatch.setattr(recorder, "_WORK_PER_WRITE", 0)
    outbreak = partial(outbreak, method="sbdf2", dt=0.05)
    path, whole = tmp_path / "run", outbreak()
    after(5, crash)
    with pytest.raises(MemoryError):
        outbreak(out=path)
    part = wc.load_solution(path)
    assert (part.finished, part.t.tolist()) == (False, [0, 1, 2, 3, 4])
    assert (wc.Simulation.resume(path).t > 3) == regular
    plain = xr.open_zarr(path)["I"].values
    np.testing.assert_array_equal(plain[:5], whole["I"][:5])
    assert np.isnan(plain[5:]).all()
    with folders.lock(path, "run"), pytest.raises(wc.ModelError, match="another writer"):
        resume_run(path)
    assert_same(resume_run(path), whole)
    assert_same(resume_run(path), whole)


@pytest.mark.parametrize("follow", [None, "I"])
@pytest.mark.parametrize(("method", "dt"), [("sbdf2", 0.005), ("rk4", 0.07), ("rk45", None), ("imex", None)])
def test_another_release_carries_on_without_the_private_arrays(method, dt, follow, tmp_path, monkeypatch):
    model = wc.Model(
        {"S": "-S*delay(I, 0.3)", "I": "conv(J, I) - 1.2*I + delay(S, 0.8)*delay(I, K)"},
        kernels={"J": wc.kernels.Uniform(1), "K": wc.kernels.GammaDelay(0.5, 2)},
        rest={"S": 1, "I": 0},
    )
    sim = wc.Simulation(
        model, wc.Grid(0, 500, dx=0.25), {"I": "0.1*(x < 105)"}, method=method, dt=dt, follow=follow
    )
    sim.advance(0.2)
    sim.checkpoint(tmp_path / "state")
    arrays = formats.read_arrays(tmp_path / "state")
    formats.write_arrays(tmp_path / "bare", {k: arrays[k] for k in arrays if not k.startswith("private_")})
    assert set(arrays["records_0"][:, -1]) | set(arrays["records_1"][:, -1]) == {0, 1}  # also while asleep
    bare = wc.Simulation.resume(tmp_path / "bare")
    monkeypatch.setattr(wc, "__version__", "9.0")
    later = wc.Simulation.resume(tmp_path / "state")
    for each in (sim, bare, later):
        each.advance(3)
    np.testing.assert_array_equal(later.state, bare.state)
    assert (sim.x[0] > 1) == bool(follow)
    np.testing.assert_array_equal(later.x, sim.x)
    np.testing.assert_allclose(later.state, sim.state, atol=1e-5)


def test_a_checkpoint_makes_no_copy_of_the_history(tmp_path):
    sim = wc.Simulation(wc.Model({"u": "-delay(u, 1)"}), wc.Grid(0, 1, n=10_000), {"u": 1}, dt=0.005)
    sim.advance(1)
    tracemalloc.start()
    sim.checkpoint(tmp_path / "state")
    wc.Simulation.resume(tmp_path / "state")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "state").stat().st_size / 3


def test_a_running_writer_excludes_others(outbreak, after, tmp_path):
    def intrude():
        for second in (lambda: resume_run(tmp_path), lambda: outbreak(out=tmp_path, overwrite=True)):
            with pytest.raises(wc.ModelError, match="another writer"):
                second()
        seen.append(wc.load_solution(tmp_path).finished)

    seen = []
    after(3, intrude)
    assert outbreak(out=tmp_path).finished
    assert seen == [False]


def test_a_hosts_handler_runs_after_the_checkpoint_and_may_carry_on(outbreak, after, assert_same, tmp_path):
    def handler(number, frame):
        saved.append(wc.Simulation.resume(tmp_path).t)

    saved = []
    before = signal.signal(signal.SIGTERM, handler)
    after(3, terminate)
    try:
        run = outbreak(out=tmp_path)
    finally:
        assert signal.signal(signal.SIGTERM, before) is handler
    assert len(saved) == 1
    assert saved[0] == pytest.approx(3, abs=0.2)
    assert_same(run, outbreak())


def test_a_run_streams_from_another_thread(outbreak, tmp_path):
    thread = threading.Thread(target=outbreak, kwargs={"out": tmp_path})
    thread.start()
    thread.join()
    assert wc.load_solution(tmp_path).finished


@pytest.mark.parametrize("large_row", [0, 2**20])
def test_a_disk_that_fills_at_any_write_loses_nothing(large_row, assert_same, tmp_path, monkeypatch):
    def outbreak(**options):
        model = wc.Model({"u": "laplace(u)", "v": "u"})
        return wc.simulate(
            model, wc.Grid(0, 700, dx=1), {"u": "x < 5"}, 1, dt=0.25, method="euler", **options
        )

    monkeypatch.setattr(frame_writer, "LARGE_ROW_BYTES", large_row)
    whole, scratch_beside, resumed = outbreak(save=3), _files.scratch_beside, 0
    for room in itertools.count():
        writes, path = itertools.count(), tmp_path / str(room) / "run"

        def filling(target, writes=writes, room=room):
            if next(writes) >= room and target.parent != path.parent:  # noqa: B023
                raise OSError(errno.ENOSPC, "No space left on device")
            return scratch_beside(target)

        with monkeypatch.context() as patch:
            patch.setattr(_files, "scratch_beside", filling)
            try:
                assert_same(outbreak(save=3, out=path), whole)
                break
            except wc.WavecoreError as error:
                assert error.errno == errno.ENOSPC
        if path.exists():
            assert_same(resume_run(path), whole)
            resumed += 1
        else:
            assert not list(path.parent.iterdir())
    assert resumed >= 6


@pytest.mark.parametrize("fault", faults.FAULTS)
def test_a_run_survives_at_random_moments(fault):
    tally = faults.trials(fault, count=3, t_end=30)
    assert tally["opened"] == tally["right"] == tally["resumed"] == 3
    assert tally["cut short"] > 0


def test_a_saved_copy_of_an_unfinished_run_says_why_it_cannot_resume(outbreak, after, tmp_path):
    after(3, crash)
    with pytest.raises(MemoryError) as caught:
        outbreak()
    caught.value.solution.save(tmp_path / "part.zarr")
    with pytest.raises(wc.ModelError, match="no checkpoint"):
        resume_run(tmp_path / "part.zarr")
