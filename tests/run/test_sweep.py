import os
import signal
import threading
import warnings
from collections import namedtuple
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
import xarray as xr

import wavecore as wc
from wavecore._store import folders
from wavecore._sweep import identity
from wavecore._sweep.journal import load_sweep
from wavecore._sweep.workers import LocalWorkers

SIR = wc.Model(
    {"S": "-beta*S*I", "I": "conv(J, I) - I + beta*S*I - gamma*I"},
    params={"beta": 2, "gamma": 1},
    kernels={"J": wc.kernels.Gaussian(1)},
    rest={"S": 1, "I": 0},
)
BETAS = {"beta": [1, 2, 3, 4]}


class Inline(Executor):
    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def sweep(function, values=BETAS, model=SIR, **options):
    return wc.sweep(function, model, values, executor=Inline(), **options)


def beta(model):
    return model.params["beta"]


def test_the_dataset_holds_speeds_kinds_and_r0():
    data = sweep(partial(wc.wave_speed, method="linear"), {"beta": [0.5, 2], "J.sigma": np.array([1, 2, -1])})
    assert data["speed"].dims == ("beta", "J.sigma")
    assert set(data.data_vars) == {"speed", "error", "decay", "linear"}
    # With growth 1 and a Gaussian kernel, c is the least exp(s^2 sigma^2/2)/s.
    np.testing.assert_allclose(data["speed"], [[np.nan] * 3, [np.exp(0.5), 2 * np.exp(0.5), np.nan]])
    np.testing.assert_allclose(data["R0"], [[0.5, 0.5, np.nan], [2, 2, np.nan]])
    assert data["kind"].values.tolist() == [["none", "none", ""], ["linear", "linear", ""]]
    assert [bool(reason) for reason in data["failure"].values[1]] == [False, False, True]
    assert "sigma" in str(data["failure"].values[1, 2])


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (np.float32(2), {"value": 2}),
        (np.array(2), {"value": 2}),
        ({"a": {"b": 1}, "a_b": 2}, {"a_b": 1, "a_b_": 2}),
        ({"a": Decimal("2.5"), "b": 3 + 0j, "c": np.complex64(4)}, {"a": 2.5, "b": 3, "c": 4}),
        (pd.Series([1, 2, 3], ["a", "b", "a"]), {"a": 1, "b": 2, "a_": 3}),
        (pd.Series([1, 2]), {"value_0": 1, "value_1": 2}),
        ({"end": pd.Series({"S": 1}), "curve": pd.Series([1, 2])}, {"end_S": 1}),
        ((1, True), {"value_0": 1, "value_1": 1}),
        (namedtuple("Pair", "low high")(1, 2), {"low": 1, "high": 2}),
        ({"end": {"S": 3}, "km/day": 4, "frames": np.ones(9)}, {"end_S": 3, "km_per_day": 4}),
        ({"beta": 5, "failure": 6, "R0": 7, "..": 8}, {"beta_": 5, "failure": 6, "R0": 7, "..": 8}),
    ],
)
def test_each_number_returned_is_a_variable(result, expected, tmp_path):
    data = sweep(lambda model: result, {"beta": [3]}, out=tmp_path / "sweep")
    assert {name: array.item() for name, array in data.data_vars.items()} == expected
    assert data[data.attrs["r0_name"]].item() == pytest.approx(3)
    assert data[data.attrs["failure_name"]].item() == ""
    plain = xr.open_zarr(tmp_path / "sweep", chunks=None)
    assert {array.long_name: array.item() for array in plain.data_vars.values()} == expected


def test_kernels_are_swept_and_labelled():
    kernels = [wc.kernels.Gaussian(1), wc.kernels.Laplace(1)]
    data = sweep(lambda model: model.kernels["J"].pdf(0), {"J": kernels})
    assert data["J"].values.tolist() == list(map(repr, kernels))
    np.testing.assert_allclose(data["value"], [(2 * np.pi) ** -0.5, 0.5])


def test_a_masked_result_is_no_zero():
    assert sweep(lambda model: np.ma.masked_all(2).max())["value"].isnull().all()


def test_a_function_that_returns_nothing_is_told_so():
    data = sweep(lambda model: None)
    assert data["value"].isnull().all()
    assert "no number" in str(data["failure"].values[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": SIR}, "function first"),
        ({"values": {}}, "names and their values"),
        ({"values": {"betta": [1, 2]}}, "beta"),
        ({"values": {"J.width": [1]}}, "sigma"),
        ({"values": {"beta": 2}}, "flat list"),
        ({"values": {"beta": []}}, "no values"),
        ({"values": {"beta": [1, np.nan]}}, "finite"),
        ({"values": {"beta": range(4000), "gamma": range(4000)}}, "points"),
        ({"executor": 4}, "Executor"),
        ({"executor": ThreadPoolExecutor}, "Executor"),
        ({"function": partial(max, threading.Lock())}, "cannot be sent"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, tmp_path):
    with pytest.raises(wc.ModelError, match=message):
        wc.sweep(**{"function": beta, "model": SIR, "values": BETAS, "out": tmp_path / "sweep"} | arguments)
    assert not os.listdir(tmp_path)


def thread_probe():
    """Local, so that workers receive its code and need not import this file."""

    def probe(model):
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return {"beta": model.params["beta"], "threads": threads, "process": os.getpid()}

    return probe


def test_local_processes_take_one_core_each_and_outlive_a_crash(monkeypatch):
    probe = thread_probe()

    def function(model):
        if model.params["beta"] == 4:
            os.kill(os.getpid(), signal.SIGKILL)
        if model.params["beta"] == 2:
            warnings.warn("too coarse", wc.AccuracyWarning, stacklevel=1)
        return probe(model)

    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    with pytest.warns(wc.AccuracyWarning, match="1 of 3 points warned. At beta = 2.0: too coarse"):
        data = wc.sweep(function, SIR, {"beta": [2, 4, 3]})
    np.testing.assert_array_equal(data["threads"], [1, np.nan, 1])
    assert "worker died" in str(data["failure"].values[1])
    for process in data["process"].values[::2]:
        with pytest.raises(ProcessLookupError):
            os.kill(int(process), 0)


def test_local_workers_run_side_by_side():
    with LocalWorkers(2) as workers:
        first, second = workers.submit(os.getpid), workers.submit(os.getpid)
        assert first.result() != second.result()


def test_threads_take_one_core_each_and_leave_the_limits_as_they_were():
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(3) as threads:
        before = threadpoolctl.threadpool_info()
        data = wc.sweep(thread_probe(), SIR, BETAS, executor=threads)
        assert threadpoolctl.threadpool_info() == before
    assert (data["threads"] == 1).all()


def test_an_executor_that_is_shut_down_is_named():
    threads = ThreadPoolExecutor()
    threads.shutdown()
    with pytest.raises(wc.WavecoreError, match="executor failed"):
        wc.sweep(beta, SIR, BETAS, executor=threads)


def test_a_dask_cluster_computes_the_same():
    distributed = pytest.importorskip("dask.distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 2}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        data = wc.sweep(thread_probe(), SIR, BETAS, executor=client)
    assert data["beta_"].values.tolist() == BETAS["beta"]
    assert (data["threads"] == 1).all()
    assert (data["process"] != os.getpid()).all()


def test_an_interrupted_sweep_computes_only_what_is_missing(tmp_path):
    calls, first = [], True

    def function(model):
        calls.append(beta(model))
        if first and beta(model) == 2:
            raise MemoryError
        if first and beta(model) == 3:
            signal.raise_signal(signal.SIGTERM)
        return beta(model) ** 2

    with pytest.raises(SystemExit):
        sweep(function, out=tmp_path)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path)["value"], [1, np.nan, 9, np.nan])
    with (tmp_path / "wavecore-sweep" / "points.jsonl").open("a") as journal:
        journal.write('{"point": 3, "resu')
    first = False
    data = sweep(function, out=tmp_path)
    assert calls == [1, 2, 3, 2, 4]
    assert data["value"].values.tolist() == [1, 4, 9, 16]
    xr.testing.assert_identical(load_sweep(tmp_path), data)
    xr.testing.assert_equal(xr.open_zarr(tmp_path), data)


def test_another_sweeps_file_is_refused(tmp_path, outbreak):
    path = tmp_path / "sweep"
    sweep(partial(lambda model, k: k, k=1), out=path)
    for function in (partial(lambda model, k: k, k=2), partial(lambda model, k: 2 * k, k=1)):
        with pytest.raises(wc.ModelError, match="not the same function\\."):
            sweep(function, out=path)
    sweep(beta, out=path, overwrite=True)
    with pytest.raises(wc.ModelError, match="not the same model or values"):
        sweep(beta, {"beta": [1]}, SIR.replace(gamma=2), out=path)
    with folders.lock(path, "sweep"), pytest.raises(wc.ModelError, match="another writer"):
        sweep(beta, out=path)
    with pytest.raises(wc.ModelError, match="holds a sweep"):
        wc.load_solution(path)
    with pytest.raises(wc.ModelError, match="never replaced"):
        outbreak(out=path, overwrite=True)
    (path / "wavecore-sweep" / "points.jsonl").write_text("garbage\n")
    with pytest.raises(wc.ModelError, match=" is damaged"):
        sweep(beta, out=path)


def test_what_only_looks_the_same_is_told_apart(tmp_path):
    def height(model, weights):
        return weights.sum() * model.kernels["J"].pdf(0)

    flat, peaked = (wc.kernels.Tabulated([-1, 0, 1], [edge, 1, edge]) for edge in (1, 0))
    weights = np.zeros(5000)
    data = sweep(partial(height, weights=weights), {"J": [flat, peaked]}, out=tmp_path)
    assert len(set(data["J"].values)) == 2
    with pytest.raises(wc.ModelError, match="not the same values"):
        sweep(partial(height, weights=weights), {"J": [peaked, flat]}, out=tmp_path)
    weights[2500] = 1
    with pytest.raises(wc.ModelError, match="not the same function"):
        sweep(partial(height, weights=weights), {"J": [flat, peaked]}, out=tmp_path)


def closure(factor):
    return lambda model: factor * beta(model)


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, model):
        return self.factor * beta(model)


@pytest.mark.parametrize("scaled", [closure, Scaled, lambda factor: Scaled(factor).__call__])
def test_a_changed_variable_or_python_keeps_the_points_and_warns(scaled, tmp_path, monkeypatch):
    first = sweep(scaled(1), out=tmp_path)
    with pytest.warns(wc.AccuracyWarning, match=r"another value of (self.)?factor"):
        xr.testing.assert_identical(sweep(scaled(2), out=tmp_path), first)
    monkeypatch.setattr(identity, "_python_tag", lambda: "cpython-399")
    with pytest.warns(wc.AccuracyWarning, match="another version of Python"):
        xr.testing.assert_identical(sweep(scaled(1), out=tmp_path), first)


def test_exports_are_written_and_never_replace_a_strangers_file(tmp_path):
    data = sweep(beta, out=tmp_path / "a.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), data)
    xr.testing.assert_identical(sweep(beta, out=tmp_path / "a.nc"), data)
    sweep(beta, out=tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["value"].tolist() == BETAS["beta"]
    sweep(lambda model: {"=n": -1, "note": "=1+1"}, {"beta": [2]}, out=tmp_path / "c.csv")
    assert (tmp_path / "c.csv").read_text().splitlines() == [
        "beta,'=n,note,R0,failure",
        "2.0,-1.0,'=1+1,2.0,",
    ]
    (tmp_path / "b.csv").write_text("field data")
    with pytest.raises(wc.ModelError, match="already exists"):
        sweep(beta, out=tmp_path / "b.csv")


@pytest.mark.parametrize("root", [1j, np.clongdouble(1j), np.array(1j)])
def test_a_number_that_is_left_out_is_named(root):
    with pytest.warns(wc.AccuracyWarning, match=r"4 of 4 points .* not root \("):
        data = sweep(lambda model: {"root": root, "size": 1})
    assert list(data) == ["size"]
    assert "not value (" in str(sweep(lambda model: root)["failure"].values[0])


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_an_error_with_any_message_costs_only_its_point(suffix, tmp_path):
    class Speechless(Exception):
        def __str__(self):
            return self.absent

    def function(model):
        if error := {1: ValueError("a\udcff\0b"), 2: Speechless()}.get(beta(model)):
            raise error
        return {"value": beta(model), "file": "é\udcfe"}

    path = tmp_path / f"s{suffix}"
    sweep(function, out=path)
    data = pd.read_csv(path) if suffix == ".csv" else xr.load_dataset(path)
    np.testing.assert_array_equal(data["value"], [np.nan, np.nan, 3, 4])
    assert data["failure"].values[0] == r"ValueError: a\udcff\x00b"
    assert data["failure"].values[1].startswith("Speechless")
    assert data["file"].values[3] == r"é\udcfe"
