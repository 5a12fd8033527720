import csv
import json
import os
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wavecore as wc
from wavecore._run import solution
from wavecore._run.simulate import resume_run
from wavecore._store import folders


@pytest.fixture(scope="module")
def run(outbreak):
    return outbreak(save=17)


@pytest.fixture
def stored(outbreak, tmp_path):
    outbreak(out=tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


@pytest.mark.filterwarnings("error")
def test_a_streamed_run_is_the_run_in_memory_and_plain_xarray_opens_it(outbreak, run, assert_same, tmp_path):
    path = tmp_path / "new" / "run.zarr"
    assert_same(outbreak(save=17, out=path), run)
    back = wc.load_solution(path)
    assert_same(back, run)
    np.testing.assert_array_equal(back["new"], run["new"])
    xr.testing.assert_identical(back.to_xarray(), run.to_xarray())
    xr.testing.assert_equal(xr.open_zarr(path), run.to_xarray())
    xr.testing.assert_equal(xr.open_zarr(path, consolidated=False), run.to_xarray())
    assert os.listdir(path.parent) == ["run.zarr"]


@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_a_saved_run_reads_back(run, assert_same, tmp_path, name):
    run.save(tmp_path / name)
    back = wc.load_solution(tmp_path / name)
    assert_same(back, run)
    np.testing.assert_array_equal(back["new"], run["new"])
    with pytest.raises(wc.ModelError, match=r"already exists.*overwrite=True"):
        run.save(tmp_path / name)
    run.save(tmp_path / name, overwrite=True)
    assert os.listdir(tmp_path) == [name]


NAMES = ["S", "s", "T", "t_", "offset", "offset_", "β", "_hidden", "model"]


@pytest.mark.parametrize("ignores_case", [False, True])
def test_any_field_name_is_safe_in_every_format(tmp_path, monkeypatch, assert_same, ignores_case):
    if ignores_case:
        mkdir = Path.mkdir

        def mkdir_ignoring_case(path, *arguments, **options):
            twins = [other for other in path.parent.glob("*") if other.name.lower() == path.name.lower()]
            mkdir(twins[0] if twins else path, *arguments, **options)

        monkeypatch.setattr(Path, "mkdir", mkdir_ignoring_case)
    model = wc.Model({name: str(rate) for rate, name in enumerate(NAMES)})
    run = wc.simulate(model, wc.Grid(0, 2, n=2), {}, 1, save=2, dt=1, method="euler", out=tmp_path / "a.zarr")
    run.save(tmp_path / "a.nc")
    run.save(tmp_path / "a.csv")
    for path in ("a.zarr", "a.nc"):
        assert_same(wc.load_solution(tmp_path / path), run)
    plain = xr.open_zarr(tmp_path / "a.zarr")
    assert ("s" in plain) != ignores_case
    by_label = {array.long_name: array for array in plain.data_vars.values()}
    with xr.open_dataset(tmp_path / "a.nc") as netcdf:
        for data in (by_label, netcdf, run.to_xarray()):
            assert [float(data[name][1, 0]) for name in NAMES] == list(range(len(NAMES)))
    rows = list(csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert rows[0] == ["t", "x", *NAMES]
    assert list(map(float, rows[-1])) == [1, 1.5, *range(len(NAMES))]


def test_csv_has_every_digit_and_fixed_positions(fisher, tmp_path):
    run = wc.simulate(fisher, wc.Grid(0, 150, dx=0.5), {"u": "x < 5"}, 60, follow="u", save=3)
    run.save(tmp_path / "run.csv")
    _, x, u = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1).T.reshape(3, 3, -1)
    assert run.offset[-1] > 0
    np.testing.assert_array_equal(x, run.x + run.offset[:, None])
    np.testing.assert_array_equal(u, run["u"])


def test_only_what_is_asked_for_is_read(stored, monkeypatch):
    expected = np.array(wc.load_solution(stored)["I"])
    monkeypatch.setattr(solution, "EAGER_BYTES", 0)
    for chunk in stored.glob("[SI]/*.0"):
        if chunk != stored / "I" / "3.0":
            chunk.unlink()
    run = wc.load_solution(stored)
    assert run.front("I").x[-1] > 5
    np.testing.assert_array_equal(run["I"][3], expected[3])
    np.testing.assert_array_equal(run.to_xarray()["I"].isel(t=3, x=[5, 2]), expected[3, [5, 2]])


def test_memory_does_not_grow_with_the_frames(tmp_path):
    model, grid = wc.Model({"u": "-u"}), wc.Grid(0, 1, n=20_000)
    wc.simulate(model, grid, {"u": 1}, 1, save=2, out=tmp_path / "imports")
    tracemalloc.start()
    wc.simulate(model, grid, {"u": 1}, 1, save=100, out=tmp_path / "run").total("u")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * grid.x.nbytes


def test_a_run_is_replaced_only_when_asked_and_the_users_notes_stay(outbreak, stored):
    (stored / "notes.txt").write_text("mine")
    (stored / "u").write_text("also mine")
    earlier = wc.load_solution(stored)
    with pytest.raises(wc.ModelError, match="already exists"):
        outbreak(out=stored)
    with pytest.raises(wc.ModelError, match="stable"):
        outbreak(out=stored, overwrite=True, method="rk4", dt=1)
    assert len(wc.load_solution(stored).t) == 9
    outbreak(out=stored, overwrite=True, t_end=1, save=3)
    assert wc.load_solution(stored).t.tolist() == [0, 0.5, 1]
    assert (stored / "notes.txt").read_text() == "mine"
    assert os.listdir(stored.parent) == ["run.zarr"]
    with pytest.raises(wc.ModelError, match="replaced"):
        earlier["I"]
    wc.simulate(wc.Model({"u": "1"}), wc.Grid(0, 1, n=1), {}, 1, save=2, out=stored, overwrite=True)
    assert (stored / "u_").read_text() == "also mine"


@pytest.mark.filterwarnings("ignore:Object at")
def test_a_run_outlives_a_variable_added_by_xarray(stored):
    totals = wc.load_solution(stored).total("I")
    xr.Dataset({"total": ("t", totals)}).to_zarr(stored, mode="a", zarr_format=2)
    np.testing.assert_array_equal(wc.load_solution(stored).total("I"), totals)


def test_what_is_not_a_run_is_never_replaced(outbreak, run, tmp_path):
    (tmp_path / "thesis.zarr").mkdir()
    chapter = tmp_path / "thesis.zarr" / "chapter"
    chapter.write_text("years of work")
    for path in (chapter, chapter.parent, tmp_path):
        with pytest.raises(wc.ModelError, match="never replaced"):
            outbreak(out=path, overwrite=True)
    with pytest.raises(wc.ModelError, match="never replaced"):
        run.save(chapter.parent, overwrite=True)
    assert chapter.read_text() == "years of work"


def test_an_empty_folder_is_used_where_it_stands(outbreak, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outbreak(out=".")
    assert wc.load_solution(".").finished


def test_a_second_writer_is_refused_and_a_reader_is_not(outbreak, stored):
    with folders.lock(stored, "run"):
        with pytest.raises(wc.ModelError, match="another writer"):
            outbreak(out=stored, overwrite=True)
        assert wc.load_solution(stored).finished


def test_frames_too_big_for_the_disk_are_refused(fisher, tmp_path):
    with pytest.raises(wc.ModelError, match="GB free"):
        wc.simulate(fisher, wc.Grid(0, 1e6, n=2 * 10**6), {}, 1, save=10**7, out=tmp_path / "run")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("part", [".zattrs", "I/4.0"])
def test_a_damaged_run_is_called_damaged(stored, part):
    (stored / "wavecore-run" / ".zattrs").write_bytes(b"")  # or this copy of the header would serve
    good = (stored / part).read_bytes()
    for content in (good[: len(good) // 2], bytes(len(good)), b"", b"[]", None):
        (stored / part).unlink() if content is None else (stored / part).write_bytes(content)
        with pytest.raises(wc.ModelError, match=" is damaged"):
            wc.load_solution(stored)["I"]


def test_foreign_newer_and_missing_files_are_named(run, stored, tmp_path):
    data = xr.Dataset({"u": ("x", [1.0])})
    data.to_zarr(tmp_path / "other.zarr", zarr_format=2)
    data.to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "notes.txt").write_text("hello")
    run.save(tmp_path / "run.csv")
    run.save(tmp_path / "cut.nc")
    os.truncate(tmp_path / "cut.nc", 5000)
    shutil.copy(stored / "wavecore-run" / "checkpoint.npz", tmp_path)
    attributes = json.loads((stored / ".zattrs").read_text())
    (stored / ".zattrs").write_text(json.dumps(attributes | {"wavecore_format": 3}))
    verdicts = dict.fromkeys(["other.zarr", "other.nc", "notes.txt", "."], "foreign file") | {
        "run.zarr": "newer wavecore",
        "run.csv": "read_csv",
        "cut.nc": " is damaged",
        "checkpoint.npz": "Simulation.resume",
        "absent": "does not exist",
    }
    for name, verdict in verdicts.items():
        with pytest.raises(wc.ModelError, match=verdict):
            wc.load_solution(tmp_path / name)
    with pytest.raises(wc.ModelError, match="newer wavecore"):
        resume_run(stored)


@pytest.mark.parametrize("name", ["t_end", "method", "dt", "rtol", "follow"])
@pytest.mark.parametrize("missing", [True, False])
def test_a_run_with_spoiled_settings_is_called_damaged(name, missing, tmp_path):
    path = shutil.copytree(Path(__file__).parent / "fixtures" / "run-1.zarr", tmp_path / "run.zarr")
    attributes = json.loads((path / ".zattrs").read_text())
    settings = json.loads(attributes["settings"]) | {name: []}
    if missing:
        del settings[name]
    (path / ".zattrs").write_text(json.dumps(attributes | {"settings": json.dumps(settings)}))
    with pytest.raises(wc.ModelError, match=" is damaged"):
        wc.load_solution(path)
