import json
import pickle

import numpy as np
import pytest

from wavecore import Grid, ModelError


def test_nodes_are_the_centres_of_equal_cells():
    grid = Grid(-1, 1, dx=0.5)
    assert grid == Grid(-1, 1, n=np.int32(4))
    assert grid.x.tolist() == [-0.75, -0.25, 0.25, 0.75]
    assert not grid.x.flags.writeable
    with pytest.raises(AttributeError):
        grid.dx = 1


def test_dx_is_kept_where_it_fits_and_moved_where_it_does_not():
    assert (Grid(0, 0.3, dx=0.1).n, Grid(0, 0.3, dx=0.1).dx) == (3, 0.1)
    assert (Grid(0, 1, dx=0.26).n, Grid(0, 1, dx=0.26).dx) == (4, 0.25)


def test_a_huge_grid_allocates_nothing_until_asked():
    assert Grid(0, 1e6, dx=1e-7).n == 10**13


@pytest.mark.parametrize(
    ("boundary", "ends"),
    [
        ("No-flux", ("noflux", "noflux")),
        ("periodic", ("periodic", "periodic")),
        ("0", (0.0, 0.0)),
        (["extend", {"S": 1}], ("extend", {"S": 1.0})),
    ],
)
def test_boundaries_survive_storage(boundary, ends):
    grid = Grid(0.1, 7, n=11, boundary=boundary)
    for copy in pickle.loads(pickle.dumps(grid)), Grid._from_dict(json.loads(json.dumps(grid._to_dict()))):
        assert copy == grid != Grid(0.1, 7, n=11, boundary=1)
        assert (copy._walls, copy.dx, hash(copy)) == (ends, grid.dx, hash(grid))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x1": 0, "n": 4}, "x0 < x1"),
        ({"x1": np.inf, "n": 4}, "finite"),
        ({}, "either dx"),
        ({"dx": 0.1, "n": 10}, "not both"),
        ({"dx": -1}, "positive"),
        ({"dx": 2}, "at most"),
        ({"dx": 5e-324}, "larger dx"),
        ({"n": 2.5}, "whole number"),
        ({"n": 4, "boundary": "perodic"}, "Did you mean 'periodic'"),
        ({"n": 4, "boundary": "Neumann"}, '"noflux"'),
        ({"n": 4, "boundary": ("periodic", 0)}, "no ends"),
        ({"n": 4, "boundary": (0, 0, 0)}, "left, right"),
        ({"n": 4, "boundary": None}, "must be a number"),
        ({"n": 4, "boundary": {"S": np.nan}}, "value of S"),
    ],
)
def test_bad_grids_name_their_cause(arguments, message):
    with pytest.raises(ModelError, match=message):
        Grid(**{"x0": 0, "x1": 1} | arguments)
