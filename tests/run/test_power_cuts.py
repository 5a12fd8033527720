"""`python -m bench.survival` tries 500 states. These tests take a share of them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wavecore as wc
from tests.run import power_cuts
from wavecore._engine.engine import Engine
from wavecore._run import recorder
from wavecore._run.simulate import resume_run
from wavecore._store import formats


@pytest.mark.parametrize("name", power_cuts.SCENARIOS)
def test_every_state_left_by_a_power_cut_opens_is_right_and_resumes(name):
    tally = power_cuts.trials(power_cuts.SCENARIOS[name], 10)
    assert tally["states"] == tally["opened"] == tally["right"] == tally["resumed"] == 10
    assert tally["cut short"] > 3


@pytest.mark.parametrize("forget", ["files", "folders"])
def test_without_the_syncs_a_power_cut_does_harm(forget):
    tally = power_cuts.trials(power_cuts.ResumedRun, 6, forget)
    assert tally["right"] < tally["states"] == 6


@pytest.fixture
def stopped(outbreak, tmp_path, monkeypatch):
    """A run with frames up to t = 5 and a checkpoint, and its progress.npz as it was at t = 2."""
    path, keep, progress = tmp_path / "run", recorder.Streamer._keep, []

    def keep_and_save(streamer, frame):
        keep(streamer, frame)
        streamer._checkpoint()
        streamer._last_commit.result()
        progress.append((path / "wavecore-run" / "progress.npz").read_bytes())
        if len(progress) == 6:
            raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(recorder.Streamer, "_keep", keep_and_save)
        outbreak(out=path)
    return path, progress[2]


def spoil_progress(path: Path, how: str, older: bytes) -> None:
    progress = path / "wavecore-run" / "progress.npz"
    contents = {"older": older, "empty": b"", "cut": older[:200], "zeros": bytes(len(older))}
    progress.unlink() if how == "absent" else progress.write_bytes(contents[how])


@pytest.mark.parametrize("how", ["older", "empty", "cut", "zeros", "absent"])
def test_an_intact_checkpoint_resumes_whatever_became_of_the_progress(how, stopped, outbreak, assert_same):
    path, older = stopped
    spoil_progress(path, how, older)
    assert wc.load_solution(path).t.tolist() == [0, 1, 2, 3, 4, 5]
    assert_same(resume_run(path), outbreak())


@pytest.mark.parametrize(("how", "lost"), [("older", [3, 4]), ("empty", [0, 1, 2, 3, 4])])
def test_frames_that_a_released_checkpoint_has_passed_are_said_to_be_missing(how, lost, stopped, outbreak):
    path, older = stopped
    checkpoint = path / "wavecore-run" / "checkpoint.npz"
    arrays = formats.read_arrays(checkpoint)
    formats.write_arrays(checkpoint, {k: arrays[k] for k in arrays if not k.startswith("progress_")})
    spoil_progress(path, how, older)
    expected = np.array(outbreak()["I"])
    expected[lost] = np.nan
    for read in (resume_run, wc.load_solution):
        with pytest.warns(wc.AccuracyWarning, match=f"from t = {lost[0]} to 4, are missing"):
            np.testing.assert_array_equal(read(path)["I"], expected)


def test_a_frame_that_is_cut_short_is_said_to_be_missing(stopped, outbreak):
    path, _ = stopped
    (path / "I" / "1.0").write_bytes(b"cut")
    expected = np.array(outbreak()["I"])
    expected[1] = np.nan
    with pytest.warns(wc.AccuracyWarning, match="1 of the frames"):
        np.testing.assert_array_equal(resume_run(path)["I"], expected)
    np.testing.assert_array_equal(xr.open_zarr(path)["I"], expected)


def test_a_damaged_frame_after_the_checkpoint_is_computed_again(stopped, outbreak, assert_same, tmp_path):
    path, _ = stopped
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Engine, "sample", lambda *arguments: 1 / 0)
        outbreak(out=tmp_path / "start")
    shutil.copy(tmp_path / "start" / "wavecore-run" / "checkpoint.npz", path / "wavecore-run")
    (path / "I" / "2.0").write_bytes(bytes(8 * 240))
    assert_same(resume_run(path), outbreak())


def cut_in_half(path: Path) -> None:
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize("parts", [".zattrs wavecore-run/plan.npz", ".zmetadata I/.zarray t/0 x/0"])
def test_a_run_resumes_without_the_files_that_have_a_copy(parts, stopped, outbreak, assert_same):
    path, _ = stopped
    for part in parts.split():
        cut_in_half(path / part)
    assert wc.load_solution(path).t.tolist() == [0, 1, 2, 3, 4, 5]
    whole = outbreak()
    assert_same(resume_run(path), whole)
    wc.load_solution(path).save(path.with_name("copy.zarr"))
    np.testing.assert_array_equal(xr.open_zarr(path.with_name("copy.zarr"))["I"], whole["I"])


def test_a_run_with_no_planned_times_opens_but_does_not_resume(stopped):
    path, _ = stopped
    cut_in_half(path / "wavecore-run" / "plan.npz")
    np.arange(7.0).tofile(path / "t" / "0")
    with pytest.raises(wc.ModelError, match="times of its frames"):
        resume_run(path)
    assert len(wc.load_solution(path).t) == 6
    assert 4 < wc.Simulation.resume(path / "wavecore-run" / "checkpoint.npz").t <= 5


def test_what_needs_a_lost_history_is_said_to_be_missing(outbreak, tmp_path):
    expected = np.array(outbreak(t_end=1, save=21, out=tmp_path)["new"])
    expected[:10] = np.nan  # the delay is 0.5
    cut_in_half(tmp_path / "wavecore-run" / "plan.npz")
    with pytest.warns(wc.AccuracyWarning, match="history is damaged"):
        np.testing.assert_array_equal(wc.load_solution(tmp_path)["new"], expected)
