"""Tables of straight lines and of steps, and tables that repeat."""

import math
import pickle

import numpy as np
import pytest

import wavecore as wc

KINDS = ("cubic", "linear", "step")
X, VALUES = [0.3, 1.1, 2.9, 4.2], [0.5, 0.1, 0.9, 0.3]
POINT = wc.Grid(0, 1, n=1)
every_form = pytest.mark.parametrize(
    "table", [wc.Table(X, VALUES, kind, period) for kind in KINDS for period in (None, 5)], ids=repr
)


def area(table, low, high):
    """By Gauss's rule between the points, where the table is a cubic at most."""
    laps = (table.period or 0) * np.arange(-5, 30)
    ends = np.unique(np.clip(np.r_[low, high, np.add.outer(laps, table.x).ravel()], low, high))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    return float(
        np.diff(ends) / 2 @ table(ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2) @ weights
    )


@pytest.mark.parametrize(("kind", "total"), [("step", 18), ("linear", 15)])
@pytest.mark.parametrize("method", ["auto", "rk4", "imex"])
def test_a_rate_is_integrated_exactly(kind, total, method):
    model = wc.Model({"u": "r(t)"}, functions={"r": wc.Table([0, 30, 60], [0.5, 0.1, 0.3], kind)})
    assert wc.simulate(model, POINT, {"u": 0}, 60, method=method)["u"][-1, 0] == pytest.approx(total, 1e-12)


def test_each_kind_has_its_values():
    at = [-1, 0, 1, 2, 2.5, 3, 9, np.nan]
    wanted = {
        ("step", None): [4, 4, 4, 0, 0, 2, 2],
        ("linear", None): [4, 4, 2, 0, 1, 2, 2],
        ("step", 5): [2, 4, 4, 0, 0, 2, 2],
        ("linear", 5): [3, 4, 2, 0, 1, 2, 3],
    }
    for form, values in wanted.items():
        np.testing.assert_array_equal(wc.Table([3, 0, 2], [2, 4, 0], *form)(at), [*values, np.nan])


def test_a_periodic_cubic_is_smooth_at_its_seam():
    x = np.linspace(1, 1 + 2 * math.pi, 41)
    closed, bare = (wc.Table(x[:end], np.sin(x[:end]), period=2 * math.pi) for end in (None, -1))
    at = np.linspace(-10, 10, 999)
    np.testing.assert_allclose(closed(at), np.sin(at), atol=3e-3)
    np.testing.assert_array_equal(closed(at), bare(at))
    slopes = np.diff(closed(1 + np.array([-1e-6, 0, 1e-6]))) / 1e-6
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-4)


def test_a_table_whose_ends_differ_a_period_apart_jumps_back():
    np.testing.assert_allclose(wc.Table([0, 2], [0, 1], "linear", 2)([1.9, 2, 2.1]), [0.95, 0, 0.05])


@every_form
def test_the_core_and_numpy_agree_with_the_table(table):
    a = np.r_[X, np.linspace(-12, 12, 101)]
    model, grid = wc.Model({"a": "0", "u": "f(a)"}, functions={"f": table}), wc.Grid(0, 1, n=len(a))
    sim = wc.Simulation(model, grid, {"a": a}, method="euler", dt=1)
    np.testing.assert_allclose(model.rhs(grid)(0, sim.state)[1], table(a), rtol=1e-13)
    sim.step()
    np.testing.assert_allclose(sim["u"], table(a), rtol=1e-13)


@pytest.mark.parametrize("kind", ["linear", "step"])
@pytest.mark.parametrize("period", [None, 5])
@pytest.mark.parametrize("steps", [{"rtol": 1e-3}, {"dt": 0.5}, {"dt": 0.1, "method": "imex"}])
def test_steps_end_on_every_jump_and_corner(kind, period, steps):
    table = wc.Table([0, *X, 4.21, 4.22, 4.5], [0.5, *VALUES, 0.5, 50, 50], kind, period)
    run = wc.simulate(wc.Model({"u": "f(t - 1)"}, functions={"f": table}), POINT, {"u": 0}, 23, **steps)
    assert run["u"][-1, 0] == pytest.approx(area(table, -1, 22), rel=1e-11)


# Under sbdf2 a corner adds an error of the scheme's own order, whose size depends on its place in a step.
@pytest.mark.parametrize(
    ("kind", "method", "order"),
    [
        ("step", "sbdf2", 2),
        ("step", "ssprk3", 3),
        ("step", "rk4", 4),
        ("linear", "ssprk3", 3),
        ("linear", "rk4", 4),
    ],
)
def test_a_fixed_step_keeps_its_order(kind, method, order):
    table = wc.Table(np.array(X) * math.e / 3, VALUES, kind, 5)
    model = wc.Model({"u": "f(t)*u"}, functions={"f": table})
    exact = np.exp([area(table, 0, end) for end in range(9)])
    errors = [
        abs(wc.simulate(model, POINT, {"u": 1}, 8, method=method, dt=dt, save=9)["u"][:, 0] - exact).max()
        for dt in (1 / 16, 1 / 64)
    ]
    assert math.log(errors[0] / errors[1], 4) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("period", [None, 5])
@pytest.mark.parametrize("dx", [0.1, 0.5, 4])
def test_steps_in_x_count_by_their_share_of_a_cell(period, dx):
    table, grid = wc.Table(X, VALUES, "step", period), wc.Grid(-4, 12, dx=dx)
    wanted = np.array([area(table, x - dx / 2, x + dx / 2) / dx for x in grid.x])
    model = wc.Model({"u": "f(x)", "v": "f(8 - x)", "w": "0"}, functions={"f": table})
    sim = wc.Simulation(model, grid, {"w": table})
    sim.advance(1)
    np.testing.assert_allclose(sim.state, [wanted, wanted[::-1], wanted], rtol=1e-9)


@pytest.mark.parametrize(
    ("grid", "place"),
    [(wc.RadialGrid(5, dx=0.5), "x"), (wc.Grid2D((-5, 5), (-5, 5), dx=0.5), "sqrt(x^2 + y^2)")],
)
def test_rings_have_their_areas(grid, place):
    model = wc.Model({"u": f"f({place})"}, functions={"f": wc.Table([0, 1.1, 2.9], [2, 1, 0], "step")})
    total = wc.simulate(model, grid, {"u": 0}, 1).total("u")[-1]
    assert total == pytest.approx(math.pi * (1.1**2 + 2.9**2), rel=1e-5)


def test_a_moving_step_is_not_missed():
    model = wc.Model({"u": "f(x - t)"}, functions={"f": wc.Table([-1, 0, 0.1], [0, 1, 0], "step")})
    run = wc.simulate(model, wc.Grid(30, 32, dx=0.5), {"u": 1}, 100, save=2)
    np.testing.assert_allclose(run["u"][-1], 1.1, rtol=1e-4)


def test_too_many_steps_in_a_cell_bring_a_warning():
    table = wc.Table(np.arange(200), np.arange(200) % 2, "step")
    with pytest.warns(wc.AccuracyWarning, match=r"f\(x\) has too many edges"):
        wc.Simulation(wc.Model({"u": "f(x)"}, functions={"f": table}), wc.Grid(0, 200, dx=50), {"u": 0})


@pytest.mark.parametrize("period", [None, 8])
def test_the_analyses_take_the_slope_of_a_line_and_the_limit_of_steps(period):
    functions = {
        "f": wc.Table([0, 0.5, 1], [0, 1, 0], "linear", period),
        "h": wc.Table([0, 3], [1, 2], "step"),
    }
    model = wc.Model({"u": "laplace(u) + h(x)*f(u)"}, functions=functions)
    assert wc.wave_speed(model, method="linear").speed == pytest.approx(4)
    assert model.well_mixed().rhs(POINT)(0, [0.25]) == pytest.approx(1)


@every_form
def test_a_table_in_time_outlives_space_and_a_checkpoint(table, tmp_path):
    model = wc.Model({"u": "laplace(u) - delay(f(t)*u, 0.7)"}, functions={"f": table})
    sim = wc.Simulation(model, POINT, {"u": 1})
    sim.advance(2)
    sim.checkpoint(tmp_path / "half")
    others = [wc.Simulation.resume(tmp_path / "half"), wc.Simulation(model.well_mixed(), POINT, {"u": 1})]
    for each in (sim, *others):
        each.advance(7)
    assert sim["u"] == others[0]["u"] == pytest.approx(others[1]["u"], abs=2e-5)


@every_form
def test_a_table_is_stored_whole(table):
    model = wc.Model({"u": "f(t)"}, functions={"f": table})
    assert pickle.loads(pickle.dumps(model)) == wc.Model._from_dict(model._to_dict()) == model
    is_released = table == wc.Table(X, VALUES)
    assert is_released == (table.kind == "cubic" and table.period is None)
    assert model._to_dict()["format"] == (1 if is_released else 2)


def test_a_table_may_be_replaced_by_another_kind():
    model = wc.Model({"u": "f(t)"}, functions={"f": wc.Table([0, 2], [1, 3], "linear")})
    steps = wc.Table([0, 2], [1, 3], "step")
    assert model.replace(f=steps).rhs(POINT)(1, [0]) == 1
    sim = wc.Simulation(model, POINT, {"u": 0})
    for t, table in [(1, steps), (2, wc.Table([0, 2], [1, 10], "step")), (3, steps)]:
        sim.advance(t)
        sim.set_params(f=table)
    assert sim["u"] == pytest.approx(1.5 + 1 + 10)


def test_a_model_file_gives_the_kind_beside_a_data_file(tmp_path):
    (tmp_path / "rates.csv").write_text("day,r\n0,0.5\n30,0.1\n")
    (tmp_path / "m.toml").write_text(
        '[equations]\nu = "r(t)"\n[functions]\nr = { file = "rates.csv", kind = "Step", period = "2*30" }'
    )
    table = wc.Table([0, 30], [0.5, 0.1], "step", 60)
    assert wc.load_model(tmp_path / "m.toml") == wc.Model({"u": "r(t)"}, functions={"r": table})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 1], [0, 1], "nearest"), '"cubic", "linear" or "step"'),
        (([0, 1], [0, 1], None), '"cubic", "linear" or "step"'),
        (([0, 1, 1], [0, 1, 2]), 'kind="step"'),
        (([0, 10], [0, 1], "step", 7), "period of 10 or more"),
        (([0, 1], [0, 1], "step", -1), "period of 1 or more"),
        (([0, 1], [0, 1], "step", math.inf), "finite"),
        (([0, 1], [0, 1], "step", "year"), "must be a number"),
    ],
)
def test_a_bad_table_is_refused_with_the_cure(arguments, words):
    with pytest.raises(wc.ModelError, match=words):
        wc.Table(*arguments)
