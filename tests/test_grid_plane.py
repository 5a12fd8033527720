import json
import pickle

import numpy as np
import pytest

from wavecore import Grid, Grid2D, ModelError, RadialGrid
from wavecore._grid import grid_from_dict

BOX = {"x": (0, 4), "y": (-1, 2), "dx": 1}


def test_cells_need_not_be_square():
    grid = Grid2D((0, 2), (1, 2), dx=1, dy=0.25)
    assert (grid.shape, grid.n, grid.mask) == ((4, 2), 8, None)
    assert (grid.x.tolist(), grid.y.tolist()) == ([0.5, 1.5], [1.125, 1.375, 1.625, 1.875])
    assert grid._integral(np.ones(grid.shape)) == 2


def test_a_mask_is_a_private_copy_that_totals_respect():
    land = np.arange(12).reshape(3, 4) > 1
    grid = Grid2D(**BOX, mask=land)
    land[:] = True
    assert grid._integral(np.ones(grid.shape)) == 10
    assert not grid.mask.flags.writeable
    assert Grid2D(**BOX, mask=land).mask is None


def test_a_formula_is_judged_at_the_centres():
    grid = Grid2D((0, 300), (0, 400), dx=1, mask="x^2 + 2*y^2 > 200^2")
    assert np.array_equal(grid.mask, grid.x**2 + 2 * grid.y[:, None] ** 2 > 200**2)


def test_a_labelled_mask_is_read_by_its_labels():
    xarray = pytest.importorskip("xarray")
    grid = Grid2D(**BOX, mask="x + y > 1.5")
    labelled = xarray.DataArray(grid.mask, {"y": grid.y, "x": grid.x})
    assert Grid2D(**BOX, mask=labelled[::-1].T) == grid


@pytest.mark.parametrize(
    ("given", "walls", "coast"),
    [
        ({"boundary": 0}, (0, 0, 0, 0), 0),
        ({"boundary": "periodic"}, ("periodic",) * 4, "noflux"),
        ({"sides": ("periodic", "periodic", 1, "extend")}, ("periodic", "periodic", 1, "extend"), "noflux"),
        ({"coast": {"u": 2}}, ("noflux",) * 4, {"u": 2}),
    ],
)
def test_walls_and_coasts_survive_storage(given, walls, coast):
    grid = Grid2D(**BOX, mask="x > y + 1", **given)
    stored = grid_from_dict(json.loads(json.dumps(grid._to_dict())))
    for copy in (stored, pickle.loads(pickle.dumps(grid)), eval(repr(grid))):
        assert (copy._walls, copy._coast) == (walls, coast)
        assert (copy, hash(copy), repr(copy)) == (grid, hash(grid), repr(grid))


def test_grids_that_differ_are_unequal():
    grids = [Grid2D(**BOX, **more) for more in ({}, {"dy": 0.5}, {"mask": "x > 1"}, {"mask": "x > 2"})]
    grids += [Grid2D(**BOX, mask="x > 1", coast=0), Grid(0, 4, dx=1), RadialGrid(4, dx=1)]
    assert [[a == b for a in grids] for b in grids] == np.eye(len(grids), dtype=bool).tolist()


def test_a_large_mask_is_stored_compactly():
    grid = Grid2D((0, 1024), (0, 1024), dx=1, mask="(x - 500)^2 + (y - 500)^2 < 400^2")
    assert len(pickle.dumps(grid)) < grid.n / 100


def test_a_damaged_mask_is_refused():
    stored = Grid2D(**BOX, mask="x > 1")._to_dict()
    with pytest.raises(ModelError, match="mask is damaged"):
        grid_from_dict({**stored, "dx": 0.5})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mask": np.ones((4, 3))}, "transposed"),
        ({"mask": np.ones((2, 2))}, r"shape \(2, 2\), and the grid has \(3, 4\)"),
        ({"mask": "x > 9"}, "all sea"),
        ({"mask": np.full((3, 4), np.nan)}, "NaN or missing at x = 0.5, y = -0.5"),
        ({"mask": np.ma.masked_less(np.arange(12).reshape(3, 4), 2)}, "NaN or missing"),
        ({"mask": np.full((3, 4), -9999)}, "negative"),
        ({"mask": "x - 2"}, "Write a condition"),
        ({"mask": "x > t"}, "cannot move"),
        ({"mask": "z > 1"}, "In the mask"),
        ({"mask": len}, "must be an array"),
        ({"dx": 1e-7}, "memory for each field"),
        ({"dy": 5}, "dy must be positive and at most y1 - y0"),
        ({"y": (2, 1)}, "y0 < y1"),
        ({"x": np.arange(4.0)}, "pair of edges"),
        ({"boundary": (0, 1)}, "sides="),
        ({"sides": (0, 1)}, "four boundaries"),
        ({"sides": (0, 0, "periodic", 0)}, "both bottom and top"),
        ({"coast": "periodic"}, "coast cannot"),
    ],
)
def test_bad_input_names_its_cause(given, message):
    with pytest.raises(ModelError, match=message):
        Grid2D(**{**BOX, **given})
