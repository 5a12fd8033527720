"""Walls for each field, with stiffness, other operators, and all that a run can do."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc

import wavecore as wc

HEAT = wc.Model({"u": "laplace(u)"}, params={"k": 1})
GAUSSIAN = {"J": wc.kernels.Gaussian(0.2)}
GRIDS = {
    "line": lambda wall: wc.Grid(0, 1, n=20, boundary=wall),
    "disc": lambda wall: wc.RadialGrid(1, n=20, boundary=wall),
    "map": lambda wall: wc.Grid2D((0, 1), (0, 1), dx=0.125, mask="x + y < 1.6", boundary=wall),
}


def advanced(model, grid, initial, t, **settings):
    sim = wc.Simulation(model, grid, initial, **settings)
    sim.advance(t)
    return sim


@pytest.mark.parametrize(
    ("kind", "method"),
    [("line", "imex"), ("line", "sbdf2"), ("line", "stiff"), ("disc", "sbdf2"), ("map", "imex")],
)
def test_a_stiff_robin_wall_costs_no_more_steps_than_a_value(kind, method):
    held, leaky = (
        advanced(HEAT, GRIDS[kind](wall), {"u": 1}, 0.3, method=method, rtol=1e-4)
        for wall in (2, {"u": {"flux": "1e6*(2 - u)"}})
    )
    assert leaky._engine.steps <= 1.2 * held._engine.steps
    assert leaky["u"] == pytest.approx(held["u"], abs=5e-4)


@pytest.mark.parametrize(
    ("flux", "uptake"),
    [
        ("-1e6*u^2", lambda u: 1e6 * u**2),
        ("-1e6*u/(1 + u)", lambda u: 1e6 * u / (1 + u)),
        ("-100*u^2/(0.01 + u^2)", lambda u: 100 * u**2 / (0.01 + u**2)),
        ("-3*sqrt(u)", lambda u: 3 * u**0.5),
    ],
)
def test_a_nonlinear_wall_settles_in_few_steps(flux, uptake):
    grid = wc.Grid(0, 1, n=50, boundary=(1, {"u": {"flux": flux}}))
    sim = advanced(HEAT, grid, {"u": 1}, 50, method="imex", rtol=1e-4)
    end = brentq(lambda u: 1 - u - uptake(u), 0, 1)
    assert sim["u"] == pytest.approx(1 + (end - 1) * grid.x, abs=1e-5)
    assert sim._engine.steps < 150


@pytest.mark.parametrize(
    ("kind", "method", "orders"),
    [("line", "sbdf2", (1.8, 2.2)), ("line", "imex", (2.7, 4.2)), ("map", "imex", (1.8, 2.4))],
)
def test_a_changing_value_keeps_the_order_in_time(kind, method, orders):
    grid = GRIDS[kind]("1 - cos(3*t)")
    coarse, fine, exact = (
        advanced(HEAT, grid, {"u": 0}, 1, method=method, dt=dt)["u"] for dt in (0.01, 0.005, 0.0005)
    )
    assert orders[0] < np.log2(abs(coarse - exact).max() / abs(fine - exact).max()) < orders[1]


@pytest.mark.parametrize(("kind", "method"), [("line", "sbdf2"), ("disc", "sbdf2"), ("map", "ssprk3")])
def test_exchange_taxis_and_jumps_keep_the_total(kind, method):
    model = wc.Model(
        {
            "u": "div(0.1*grad(u) - 0.1*u*grad(w))",
            "v": "0.2*laplace(v) + 0.01*laplace(u) + conv(J, v) - v",
            "w": "u",
        },
        kernels=GAUSSIAN,
    )
    grid = GRIDS[kind]({"u": {"flux": "1e3*(v - u)"}, "v": {"flux": "1e3*(u - v)"}, "w": "x"})
    run = wc.simulate(model, grid, {"u": "1 + x", "v": 1}, t_end=0.1, method=method, rtol=1e-4, save=2)
    totals = run.total("u") + run.total("v")
    assert totals[1] == pytest.approx(totals[0], rel=1e-11)
    assert run.total("v")[1] > 1.02 * run.total("v")[0]


@pytest.mark.parametrize(
    ("mask", "length", "tolerance"),
    [
        ("x^2 + y^2 > 4", 4 * np.pi, 0.02),
        ("max(abs(x), abs(y)) > 1", 8, 1e-12),
        ("abs(x) + abs(y) > 2.55", 10.2 * 2**0.5, 0.03),
    ],
)
def test_a_coast_has_its_true_length(mask, length, tolerance):
    grid = wc.Grid2D((-3, 3), (-3, 3), dx=0.1, mask=mask, coast={"u": {"flux": 1}})
    assert HEAT.rhs(grid)(0, np.zeros(grid.n)).sum() * 0.01 == pytest.approx(length, rel=tolerance)


@pytest.mark.parametrize(
    ("flux", "method"), [("(t > 7)*(t < 7.01)", "imex"), ("exp(-((t - 7)/0.01)^2)/sqrt(pi)", "rk45")]
)
def test_a_late_brief_inflow_wakes_its_cells(flux, method):
    wall = {"u": {"flux": flux}}
    line = wc.Grid(0, 2000, dx=1, boundary=("noflux", wall))
    plane = wc.Grid2D((0, 2), (0, 70), dx=1, sides=("noflux", "noflux", "noflux", wall))
    for grid, length in (line, 1), (plane, 2):
        assert advanced(HEAT, grid, {"u": 0}, 10, method=method)["u"].sum() == pytest.approx(
            0.01 * length, rel=2e-4
        )


def test_a_fixed_step_that_misses_an_inflow_warns():
    grid = wc.Grid(0, 10, dx=1, boundary={"u": {"flux": "(t > 7.01)*(t < 7.02)"}})
    with pytest.warns(wc.AccuracyWarning, match="pulse"):
        wc.simulate(HEAT, grid, {"u": 1}, t_end=10, dt=0.1)


def test_jumps_meet_each_field_s_own_wall():
    model = wc.Model({name: f"conv(J, {name})" for name in "uvw"}, kernels=GAUSSIAN)
    state = np.random.default_rng(0).uniform(size=(3, 64))
    for make in GRIDS.values():
        grid = make({"u": "2*t", "v": {"flux": 0}, "w": "extend"})
        rows = state[:, : grid.n]
        found = model.rhs(grid)(1.5, rows)
        for k, plain in enumerate([3, "noflux", "extend"]):
            assert found[k] == pytest.approx(model.rhs(make(plain))(0, rows)[k], rel=1e-12)
        start = dict(zip("uvw", rows.reshape(3, *np.shape(getattr(grid, "mask", grid.x))), strict=True))
        sim = advanced(model, grid, start, 0, method="euler", dt=0.5)
        sim.step()
        before = sim.state.reshape(3, -1).copy()
        sim.step()
        assert sim.state.reshape(3, -1) == pytest.approx(before + 0.5 * model.rhs(grid)(0.5, before))


@pytest.mark.parametrize(("wait", "factor"), [("0.3", np.exp(-0.3)), ("G", 1.15**-2)])
def test_a_delay_reads_the_wall_s_past(wait, factor, tmp_path):
    """u = exp(t) (1 + x^2), so the delay multiplies it by a known factor."""
    model = wc.Model(
        {"u": "u", "v": f"laplace(delay(u, {wait}))"}, kernels={"G": wc.kernels.GammaDelay(0.3, 2)}
    )
    exact = "exp(t)*(1 + x^2)"
    grid = wc.Grid(0, 1, n=10, boundary={"u": "exp(t)*(1 + x^2 + 0.0025)"})
    sim = advanced(model, grid, {"u": exact}, 0.5, history={"u": exact}, rtol=1e-9)
    sim.checkpoint(tmp_path / "half.npz")
    sim = wc.Simulation.resume(tmp_path / "half.npz")
    sim.advance(1)
    assert sim["v"] == pytest.approx(2 * factor * (np.e - 1), rel=1e-4)


def test_a_field_that_does_not_move_is_read_at_the_wall():
    model = wc.Model({"u": "laplace(u)", "S": "0"})
    grid = wc.Grid(0, 1, n=10, boundary=("noflux", {"u": {"flux": "S"}}))
    assert advanced(model, grid, {"S": "1 + x"}, 1, method="imex")["u"].mean() == pytest.approx(2)


def test_births_enter_at_age_zero():
    model = wc.Model({"u": "-d_dx(u) - 3*u"})
    grid = wc.Grid(0, 4, n=200, boundary=({"u": {"flux": "integral(4*u)"}}, "extend"))
    assert advanced(model, grid, {"u": "exp(-4*x)"}, 1)["u"][0] == pytest.approx(np.exp(1 - 0.04), rel=5e-3)


def test_a_window_takes_its_walls_along():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)"})
    plain, own = (
        advanced(model, wc.Grid(0, 100, dx=0.5, boundary=wall), {"u": "x < 10"}, 20, follow="u", dt=0.05)
        for wall in ((1, 0), ({"u": "1 + 0*x*t"}, {"u": {"flux": "-1e12*u"}}))
    )
    assert own.x[0] == plain.x[0] > 10
    assert own["u"] == pytest.approx(plain["u"], rel=1e-7)


@pytest.mark.parametrize("kind", GRIDS)
def test_walls_follow_a_parameter_through_a_checkpoint(kind, tmp_path):
    grid = GRIDS[kind]({"u": {"flux": "k"}})
    assert pickle.loads(pickle.dumps(grid)) == grid != GRIDS[kind]({"u": {"flux": "2*k"}})
    sim = advanced(HEAT.replace(k=0), grid, {"u": 0}, 0.1)
    sim.set_params(k=1)
    sim.advance(0.2)
    first = grid._integral(sim["u"])
    sim.checkpoint(tmp_path / "a.npz")
    sim = wc.Simulation.resume(tmp_path / "a.npz")
    sim.set_params(k=3)
    sim.advance(0.3)
    assert grid._integral(sim["u"]) == pytest.approx(4 * first) and first > 0.19


def test_a_model_file_holds_walls_and_its_run_is_checked_and_stored(tmp_path):
    (tmp_path / "m.toml").write_text(
        '[equations]\nu = "laplace(u)"\n[params]\nq = 2\n[grid]\nx = [0, 10]\ndx = 0.05\n'
        'boundary = [{u = {flux = "q"}}, {u = "No flux"}]\n[run]\nt_end = 1\ninitial = {u = 0}\n'
    )
    model = wc.load_model(tmp_path / "m.toml")
    model.save(tmp_path / "copy.toml")
    assert "format = 2" in (tmp_path / "copy.toml").read_text()
    run = wc.simulate(wc.load_model(tmp_path / "copy.toml"), check=True)
    run.save(tmp_path / "run.zarr")
    stored, x = wc.load_solution(tmp_path / "run.zarr"), run.x
    exact = 4 * np.exp(-(x**2) / 4) / np.pi**0.5 - 2 * x * erfc(x / 2)
    assert stored["u"][-1] == pytest.approx(exact, abs=5e-4) and run.errors["u"] < 1e-3
    assert stored._grid == wc.Grid(0, 10, dx=0.05, boundary=({"u": {"flux": "q"}}, {"u": "noflux"}))


def test_a_stored_checkpoint_keeps_its_walls():
    """It was made at t = 1, with an inflow of k = 1 at the left and t at the right."""
    sim = wc.Simulation.resume(Path(__file__).parent / "fixtures" / "checkpoint-2.npz")
    sim.advance(2)
    assert sim["u"].mean() == pytest.approx(4)


def test_a_map_is_not_split_unasked_where_drift_meets_a_closed_wall():
    grid = wc.Grid2D((0, 1), (0, 0.1), dx=0.025, boundary={"u": {"flux": 0}})
    sim = advanced(wc.Model({"u": "laplace(u) - 2*d_dx(u)"}), grid, {"u": 1}, 1, dt=0.005)
    assert sim["u"][0] == pytest.approx(2 * np.exp(2 * grid.x) / (np.e**2 - 1), rel=1e-3)


def test_a_fixed_step_on_a_map_allows_for_its_walls():
    grid = wc.Grid2D((0, 8), (0, 8), dx=1, boundary={"u": {"flux": "-u"}})
    with pytest.raises(wc.ModelError, match=r"longest stable step is 0\.25"):
        wc.Simulation(HEAT, grid, {"u": 1}, method="euler", dt=0.3)


def test_a_group_shares_a_wall_unless_a_member_has_its_own():
    model = wc.Model({"u[age]": "laplace(u)"}, groups={"age": 3}, params={"q": [1, 2, 3]})
    grid = wc.Grid(0, 1, n=4, boundary={"u[1]": "noflux", "u": {"flux": "q"}})
    assert advanced(model, grid, {"u": 0}, 1).state.mean(axis=1) == pytest.approx([2, 0, 6])


def test_a_convolution_takes_walls_on_which_the_fields_agree():
    kernel, values = GAUSSIAN["J"], np.arange(20.0)
    closed = wc.Convolution(kernel, GRIDS["line"]({"u": {"flux": 0}, "v": "noflux"}))
    assert (closed(values) == wc.Convolution(kernel, GRIDS["line"]("noflux"))(values)).all()
    with pytest.raises(wc.ModelError, match="no model and no time"):
        wc.Convolution(kernel, GRIDS["line"]("sin(t)"))


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"u": "periodic"}, "one field alone"),
        ({"u": {"flx": 0}}, 'Write {"flux"'),
        ("noflx", "Did you mean 'noflux'"),
        ({"u": "noflx", "v": 0, "w": 0}, "Did you mean 'noflux'"),
        ({"u": "sin(t"}, "boundary of u"),
        ({"flux": "-u"}, "sits under its field"),
        ({"uu": "t"}, "names 'uu'.*Did you mean 'u'"),
        ({"u": "t"}, "left wall leaves out v, w"),
        ({"u": 0, "v": 0, "w": 0, "S": {"flux": 1}}, "S does not move"),
        ({"u": 0, "v": 0, "w": 0, "S": "t"}, "S does not move"),
        ({"u": "v", "v": 0, "w": 0}, 'write {"flux"'),
        ({"u": "y", "v": 0, "w": 0}, "depends on y"),
        ({"u": {"flux": "-kk*u"}, "v": 0, "w": 0}, "flux of u at the left wall"),
        ({"u": {"flux": "delay(u, 1)"}, "v": 0, "w": 0}, "no value at a wall"),
        ({"u": 0, "v": {"flux": 0}, "w": 0}, "not the divergence"),
        ({"u": 0, "v": 0, "w": {"flux": 1}}, "neither diffuses nor drifts"),
        ({"u": 1, "v": 0, "w": "noflux"}, "jump together"),
    ],
)
def test_a_bad_wall_is_explained(boundary, message):
    model = wc.Model({"u": "laplace(u)", "v": "v*d_dx(v)", "w": "conv(J, u*w)", "S": "-S"}, kernels=GAUSSIAN)
    with pytest.raises(wc.ModelError, match=message):
        wc.Simulation(model, GRIDS["line"](boundary), {"u": 1})


def test_an_inflow_that_the_grid_cannot_carry_is_an_error():
    with pytest.raises(wc.SimulationError, match="smaller dx"):
        advanced(HEAT, GRIDS["line"]({"u": {"flux": "50*u"}}), {"u": 1}, 1)
