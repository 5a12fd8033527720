"""`check=True`, on runs that are too coarse in one known way, against far finer ones."""

import pickle

import numpy as np
import pytest

import wavecore as wc

FISHER = wc.Model({"u": "laplace(u) + u*(1 - u)"})
SEED = {"u": "exp(-x^2/4)"}


def true_error(run, reference):
    exact = np.interp(run.x + run.offset[-1], reference.x + reference.offset[-1], reference["u"][-1])
    return abs(run["u"][-1] - exact).max() / exact.max()


@pytest.mark.parametrize(
    ("grid", "settings", "cause"),
    [
        (wc.Grid(0, 90, dx=0.6), {}, "the spacing"),
        (wc.RadialGrid(90, dx=0.6), {}, "the spacing"),
        (wc.Grid(0, 90, dx=0.2), {"method": "sbdf2", "dt": 0.1}, "the time step. Use a smaller dt"),
        (wc.Grid(0, 90, dx=0.1), {"method": "euler", "dt": 0.004}, "the time step"),
        (wc.Grid(0, 90, dx=0.1), {"method": "sbdf2", "rtol": 0.03}, "the time step. Use a smaller rtol"),
        (wc.Grid(0, 16, dx=0.1), {"follow": "u"}, "the moving window"),
    ],
)
def test_the_error_is_near_the_true_one_and_the_cause_is_named(grid, settings, cause):
    fine = wc.RadialGrid(90, dx=0.1) if isinstance(grid, wc.RadialGrid) else wc.Grid(0, 90, dx=0.05)
    with pytest.warns(wc.AccuracyWarning) as caught:
        run = wc.simulate(FISHER, grid, SEED, 30, save=2, check=True, **settings)
    assert f"The main cause is {cause}" in str(caught[-1].message)
    assert 0.5 < run.errors["u"] / true_error(run, wc.simulate(FISHER, fine, SEED, 30, save=2)) < 2


def test_a_converged_run_is_unchanged_and_keeps_its_errors(tmp_path):
    arguments = (FISHER, wc.Grid(0, 60, dx=0.1), SEED, 15)
    plain, run = wc.simulate(*arguments), wc.simulate(*arguments, check=True, out=tmp_path / "run.zarr")
    assert plain.errors is None and 0 < run.errors["u"] < 0.01
    assert np.array_equal(plain["u"], run["u"])
    assert run.speed("u").speed == plain.speed("u").speed and run.speed("u").error > plain.speed("u").error
    run.save(tmp_path / "run.nc")
    copies = [
        *map(wc.load_solution, (tmp_path / "run.zarr", tmp_path / "run.nc")),
        pickle.loads(pickle.dumps(run)),
    ]
    assert [(copy.errors, copy.speed("u")) for copy in copies] == [(run.errors, run.speed("u"))] * 3


def test_arrays_and_functions_that_hold_them_are_refined():
    model, grid = wc.Model({"u": "laplace(u) - delay(u, 1)"}), wc.Grid(0, np.pi, n=40)
    mode = 2 + np.cos(grid.x)
    for history in ({"u": mode}, {"u": lambda x, t: mode * (1 + t)}, mode[None]):
        assert wc.simulate(model, grid, {"u": mode}, 1, history=history, check=True).errors["u"] < 2e-3


def test_a_window_that_moves_left():
    with pytest.warns(wc.AccuracyWarning) as caught:
        runs = [
            wc.simulate(FISHER, wc.Grid(*ends, dx=0.2), SEED, 30, follow="u", save=2, check=True)
            for ends in ((0, 16), (-16, 0))
        ]
    assert sum("cause is the moving window" in str(each.message) for each in caught) == 2
    assert runs[0].errors["u"] == pytest.approx(runs[1].errors["u"], rel=1e-3)


def test_a_finer_run_that_fails_loses_nothing():
    with pytest.warns(wc.AccuracyWarning, match="could not be repeated"):
        run = wc.simulate(
            wc.Model({"u": "u^2"}), wc.Grid(0, 1, n=1), {"u": 1}, 2, method="euler", dt=0.25, check=True
        )
    assert run.finished and run.errors == {"u": np.inf}
