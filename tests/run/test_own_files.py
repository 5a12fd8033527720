"""What a user adds to a result, or changes in it, is never replaced or deleted."""

import os
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import wavecore as wc
from tests.run.power_cuts import Inline
from wavecore._store import run_folder

pytestmark = pytest.mark.filterwarnings("ignore:Object at")
FIXTURES = Path(__file__).parent / "fixtures"
MODEL = wc.Model({"I": "laplace(I) + beta*I - I"}, params={"beta": 1})


def sweep(out, broken=(), name="square", **options):
    def square(model):
        return {name: model.params["beta"] ** 2 / (model.params["beta"] not in broken)}

    return wc.sweep(square, MODEL, {"beta": [1, 2, 3]}, executor=Inline(), out=out, **options)


def edit(path):
    if path.suffix == ".csv":
        path.write_text(path.read_text() + "my note\n")
    else:
        xr.load_dataset(path).assign_attrs(note="mine").to_netcdf(path, engine="h5netcdf")
    return path.read_bytes()


def read(path, name="square"):
    return (pd.read_csv(path) if path.suffix == ".csv" else xr.load_dataset(path))[name].values.tolist()


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_an_edited_export_stays(suffix, tmp_path):
    path = tmp_path / f"s{suffix}"
    sweep(path, broken=[2])
    mine = edit(path)
    sweep(path, broken=[2])
    assert sorted(os.listdir(tmp_path)) == [path.name, f"{path.name}.zarr"]
    with pytest.warns(wc.AccuracyWarning, match=f"results are in s-new{suffix}"):
        sweep(path)
    sweep(path)
    assert (path.read_bytes(), read(path.with_stem("s-new"))) == (mine, [1, 4, 9])
    sweep(path, overwrite=True)
    assert (path.with_stem("s-kept").read_bytes(), read(path)) == (mine, [1, 4, 9])


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_an_unedited_export_is_kept_up_to_date(suffix, tmp_path):
    path = tmp_path / f"s{suffix}"
    sweep(path, broken=[2])
    sweep(path)
    assert read(path) == [1, 4, 9]
    path.unlink()
    sweep(path)
    sweep(path, name="other", overwrite=True)
    assert (read(path, "other"), len(os.listdir(tmp_path))) == ([1, 4, 9], 2)
    assert list(xr.open_zarr(f"{path}.zarr")) == ["other"]


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@pytest.mark.parametrize("edited", [False, True])
def test_a_released_sweep_is_told_from_the_users_changes(suffix, edited, tmp_path):
    path = Path(shutil.copy(FIXTURES / f"sweep-1{suffix}", tmp_path / f"s{suffix}"))
    folder = shutil.copytree(FIXTURES / "sweep-1.zarr", f"{path}.zarr")
    mine = edit(path) if edited else None
    zarr.open_array(f"{folder}/speed")[0] = 7 if edited else xr.open_zarr(folder)["speed"].values[0]
    speed = partial(wc.wave_speed, method="linear")
    wc.sweep(speed, MODEL, {"beta": [2, 5]}, executor=Inline(), out=path)
    assert not edited or path.read_bytes() == mine
    sweep(path, overwrite=True)
    assert set(os.listdir(folder)) & {"speed_", "decay", "decay_"} == ({"speed_"} if edited else set())
    assert path.with_stem("s-kept").exists() == edited


@pytest.mark.parametrize("overwrite", [False, True])
def test_what_is_added_to_a_sweep_stays_and_is_shown(overwrite, tmp_path):
    data = sweep(tmp_path, broken=[2])
    data["square"].attrs["units"] = "km"
    data.assign(mine=data["beta"] * 10).assign_attrs(author="me").to_zarr(tmp_path, mode="a")
    zarr.open_array(tmp_path / "square").attrs["units"] = "km"
    (tmp_path / "square" / "notes.txt").write_text("mine")
    sweep(tmp_path, overwrite=overwrite)
    plain = xr.open_zarr(tmp_path)
    assert {name: plain[name].values.tolist() for name in plain} == {
        "square": [1, 4, 9],
        "mine": [10, 20, 30],
    }
    assert plain.author == "me" and plain["square"].units == "km"
    assert (tmp_path / "square" / "notes.txt").read_text() == "mine"


def test_an_edited_array_of_a_sweep_stays(tmp_path):
    sweep(tmp_path, broken=[2])
    zarr.open_array(tmp_path / "square")[1] = 5
    sweep(tmp_path, broken=[2])
    assert xr.open_zarr(tmp_path)["square"].values.tolist() == [1, 5, 9]
    sweep(tmp_path)
    plain = xr.open_zarr(tmp_path)
    assert (plain["square"].values.tolist(), plain["square_"].values.tolist()) == ([1, 4, 9], [1, 5, 9])


@pytest.mark.parametrize("how", ["simulate", "save"])
@pytest.mark.parametrize("frames", [9, 3])
def test_what_is_added_to_a_run_stays_when_it_is_replaced(how, frames, outbreak, assert_same, tmp_path):
    path = tmp_path / "run.zarr"
    totals = outbreak(out=path).total("I")
    run_folder.note_check(path, {})
    xr.Dataset({"total": ("t", totals)}).to_zarr(path, mode="a", zarr_format=2)
    xr.Dataset({"fit": ("k", [1.0])}).to_zarr(path, group="analysis", mode="a", zarr_format=2)
    own = ["I/notes.txt", "wavecore-run/day5.npz", "draft.partial", "I/.mine.partial"]
    for name in own:
        (path / name).write_text(name)
    new = outbreak(t_end=2, save=frames)
    new.save(path, overwrite=True) if how == "save" else outbreak(
        t_end=2, save=frames, out=path, overwrite=True
    )
    assert_same(wc.load_solution(path), new)
    assert [(path / name).read_text() for name in own] == own
    np.testing.assert_array_equal(zarr.open_array(path / "total"), totals)
    assert set(xr.open_zarr(path)) == ({"S", "I", "total"} if frames == 9 else {"S", "I"})
    assert xr.open_zarr(path, group="analysis")["fit"].values.tolist() == [1]
    assert len(list((path / "S").glob("*.0"))) == frames
    assert (path / "wavecore-run" / "checkpoint.npz").exists() == (how == "simulate")
    assert "check" not in wc.load_solution(path)._settings


@pytest.mark.parametrize("name", ["peak height", "c*", "β (1:2)", ".hidden", "100%"])
@pytest.mark.filterwarnings("error")
def test_a_results_name_stays(name, tmp_path):
    def function(model):
        return {name: 1, f"{name} kind": "text"}

    wc.sweep(function, MODEL, {"beta": [1]}, executor=Inline(), out=tmp_path / "s.nc")
    for data in (xr.open_zarr(tmp_path / "s.nc.zarr", chunks=None), xr.load_dataset(tmp_path / "s.nc")):
        assert (data[name].item(), data[f"{name} kind"].item()) == (1, "text")
        assert {"R0", "failure"} <= set(data.coords)


def test_a_name_that_netcdf_cannot_hold_is_refused_and_the_points_stay(tmp_path):
    with pytest.raises(wc.ModelError, match=r"result named '\.'"):
        sweep(tmp_path / "s.nc", name=".")
    assert os.listdir(tmp_path) == ["s.nc.zarr"]
    (stored,) = xr.open_zarr(tmp_path / "s.nc.zarr").values()
    assert (stored.long_name, stored.values.tolist()) == (".", [1, 4, 9])


def test_attributes_outlast_a_sweep_that_lacks_their_array(tmp_path):
    sweep(tmp_path)
    names = ["square", "beta", "R0"]
    for name in names:
        zarr.open_array(tmp_path / name).attrs["units"] = f"of {name}"
    sweep(tmp_path, broken=[1, 2, 3], overwrite=True)
    assert "square" not in xr.open_zarr(tmp_path)
    sweep(tmp_path, overwrite=True)
    assert [xr.open_zarr(tmp_path)[name].units for name in names] == [f"of {name}" for name in names]
    del zarr.open_array(tmp_path / "square").attrs["units"]
    sweep(tmp_path, overwrite=True)
    assert "units" not in xr.open_zarr(tmp_path)["square"].attrs


def test_a_file_that_is_named_like_a_chunk_stays(outbreak, assert_same, tmp_path):
    outbreak(t_end=1, save=3, out=tmp_path)
    own = ["I/2024", "I/1.5", "I/01.0", "I/1.0.0", "I/99.0", "t/1", "I/4.0"]
    for name in own:
        (tmp_path / name).write_text(name)
    outbreak(t_end=1, save=6, out=tmp_path, overwrite=True)
    assert_same(wc.load_solution(tmp_path), outbreak(t_end=1, save=6))
    assert [(tmp_path / name).read_text() for name in [*own[:-1], "I/4.0_"]] == own


def test_a_numbered_file_in_a_sweeps_array_stays(tmp_path):
    sweep(tmp_path)
    (tmp_path / "square" / "2024").write_text("mine")
    sweep(tmp_path, overwrite=True)
    assert (tmp_path / "square" / "2024").read_text() == "mine"


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_sweeps_damaged_files_are_made_again(overwrite, tmp_path):
    def contents():
        files = filter(Path.is_file, tmp_path.rglob("*"))
        return {file: file.read_bytes() for file in files if file.parent.name != "wavecore-sweep"}

    path, folder = tmp_path / "s.csv", tmp_path / "s.csv.zarr"
    sweep(path)
    whole = contents()
    parts = ["square/0", "failure/0", "square/.zarray", "beta/.zattrs", ".zmetadata", ".zgroup", ".zattrs"]
    parts += ["wavecore-sweep/arrays.json", "wavecore-sweep/export.json"]
    for file, size in [(path, 0), (folder / "square/0", 8), *((folder / part, 0) for part in parts)]:
        os.truncate(file, size)
        sweep(path, overwrite=overwrite)
        assert contents() == whole, file


def test_a_repair_keeps_the_users_attributes(tmp_path):
    sweep(tmp_path)
    zarr.open_array(tmp_path / "square").attrs["units"] = "km"
    zarr.open_group(tmp_path, use_consolidated=False).attrs["author"] = "me"
    sweep(tmp_path, overwrite=True)
    for part in (".zattrs", "square/.zattrs"):
        os.truncate(tmp_path / part, 0)
    sweep(tmp_path)
    assert zarr.open_array(tmp_path / "square").attrs["units"] == "km"
    assert zarr.open_group(tmp_path, use_consolidated=False).attrs["author"] == "me"
