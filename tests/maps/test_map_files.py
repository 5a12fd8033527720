"""A run on a map, in memory and in each stored format."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wavecore as wc
from wavecore._run.defaults import map_in_table
from wavecore._store.lazy import LazyFrames
from wavecore._store.record import Prehistory, Record, Setup, Timeline

GRID = wc.Grid2D((0, 4), (0, 1.5), dx=1, dy=0.5, mask="x + y > 1.5")
FRAMES = np.arange(1.0, 49).reshape(2, 2, 3, 4) * GRID.mask
MISSING = np.where(GRID.mask, FRAMES, np.nan)


def made_up(second="v"):
    settings = {"method": "rk4", "dt": 1.0, "rtol": 1e-6, "follow": None, "t_end": 1.0}
    timeline = Timeline(np.arange(2.0), np.zeros(2), np.empty(0), np.empty((0, 2, 2)), True)
    setup = Setup(wc.Model({"u": "0", second: "0"}), GRID, settings)
    return wc.Solution(Record(setup, timeline, Prehistory(np.empty(0), np.empty((0, 2, 3, 4))), FRAMES))


def test_a_solution_knows_its_map():
    run = made_up()
    assert run.y.tolist() == [0.25, 0.75, 1.25]
    assert run.total("v").tolist() == (FRAMES[:, 1].sum(axis=(1, 2)) / 2).tolist()
    assert "4 by 3, x = 0 to 4, y = 0 to 1.5; land: 10 nodes" in repr(run)
    u = run.to_xarray()["u"]
    assert u.dims == ("t", "y", "x")
    np.testing.assert_array_equal(u.isel(t=1, x=[0, 2]), MISSING[1, 0][:, [0, 2]])
    np.testing.assert_array_equal(u, MISSING[:, 0])


@pytest.mark.parametrize(("name", "read"), [("a.zarr", xr.open_zarr), ("a.nc", xr.load_dataset)])
@pytest.mark.parametrize("second", ["v", "y"])
def test_the_sea_is_missing_on_disk_and_zero_in_memory(name, read, second, tmp_path):
    made_up(second).save(tmp_path / name)
    run = pickle.loads(pickle.dumps(wc.load_solution(tmp_path / name)))
    assert run._grid == GRID
    np.testing.assert_array_equal(run[second], FRAMES[:, 1])
    for dataset in (read(tmp_path / name), run.to_xarray()):
        assert dataset[second].dims == ("t", "y_" if second == "y" else "y", "x")
        np.testing.assert_array_equal(dataset[second], MISSING[:, 1])


def test_a_table_has_a_row_for_each_cell(tmp_path):
    made_up().save(tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table) == ["t", "x", "y", "u", "v"]
    np.testing.assert_array_equal(table.set_index(["t", "y", "x"]).to_xarray()["v"], MISSING[:, 1])


@pytest.mark.parametrize(
    "key",
    [
        np.s_[1, :, [0, 2]],
        np.s_[..., 1],
        np.s_[:, GRID.mask],
        np.s_[..., GRID.mask],
        np.s_[[1, 0], :, [0, 2]],
    ],
)
def test_lazy_frames_of_a_map_index_like_an_array(key):
    lazy = LazyFrames(lambda k: FRAMES[k, 0], 2, 3, 4)
    np.testing.assert_array_equal(lazy[key], FRAMES[:, 0][key], strict=True)


def model_file(folder, grid):
    (folder / "m.toml").write_text(f'[equations]\nu = "laplace(u) + u*(1 - u)"\n{grid}')
    return wc.load_model(folder / "m.toml")


@pytest.mark.parametrize("title", ["grid", "run"])
@pytest.mark.parametrize("mask", ['"x + y > 1.5"\ndx = 1\ndy = 0.5', '"land.npy"', '{ file = "land.csv" }'])
def test_a_model_file_describes_a_map(title, mask, tmp_path):
    np.save(tmp_path / "land.npy", GRID.mask)
    np.savetxt(tmp_path / "land.csv", GRID.mask, "%d", ",")
    model = model_file(tmp_path, f"[{title}]\nx = [0, 4]\ny = [0, 1.5]\nmask = {mask}")
    assert map_in_table(model) == GRID
    (tmp_path / "m.toml").write_text(text := model._to_toml())
    assert "format = 2" in text
    assert wc.load_model(tmp_path / "m.toml") == pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ('[grid]\nx = [0, 1]\nmask = "x > 0"', "line 5: mask describes a map"),
        ("[grid]\nx = [0, 1]\ny = [0, 1]\nsides = [0, 0]", "four boundaries"),
        ("[grid]\nx = [0, 1]\ny = [0, 1]\nmask = [[1, 0], [1]]", "rows of equal length"),
        ('[grid]\nx = [0, 1]\ny = [0, 1]\nmask = "m.toml.csv"', "Cannot read"),
        ('[run]\nx = [0, 1]\ny = [0, 1]\nfollow = "u"', "no moving window"),
        ("[grid]\nx = [0, 1]\n[run]\nx = [0, 2]", "Both"),
    ],
)
def test_a_bad_map_in_a_file_is_refused(grid, message, tmp_path):
    with pytest.raises(wc.ModelError, match=message):
        model_file(tmp_path, grid)
