"""Walls beside fields that do not move, ports narrower than a cell, thermostats, and walls by member."""

import json
import pickle
import re
import warnings

import numpy as np
import pytest

import wavecore as wc
from wavecore._graph import graph
from wavecore._space.plane.discrete import discretiser

HEAT = wc.Model({"u": "laplace(u)"})
GAUSSIAN = {"J": wc.kernels.Gaussian(0.3)}
EULER = {"method": "euler", "dt": 0.002}  # the quickest to plan
SWITCH = [{"at": 0.1, "set": {"L": 1}}]
GRIDS = {
    "line": lambda wall: wc.Grid(0, 1, n=10, boundary=wall),
    "disc": lambda wall: wc.RadialGrid(1, n=10, boundary=wall),
    "map": lambda wall: wc.Grid2D((0, 1), (0, 1), dx=0.2, mask="x + y < 1.5", boundary=wall),
}


def flux(formula):
    return {"u": {"flux": formula}}


def inflow(model, grid, state=0.0):
    """Of the first field."""
    rows = np.broadcast_to(state, (len(model.fields), grid.n))
    return grid._integral(model.rhs(grid)(0, rows)[0].reshape(grid._shape))


@pytest.mark.parametrize(
    ("rate", "kind", "wall"),
    [
        ("laplace((1 - 0.5*L)*u)", "map", {"u": 1}),
        ("laplace(u/(2 - L))", "disc", "1 + 0*t"),
        ("laplace(u) - div(u*grad(L))", "line", 1),
        ("conv(J, (1 - 0.9*L)*u) - (1 - 0.9*L)*u", "line", {"u": 1}),
        ("conv(J, delay((1 - 0.9*L)*u, 0.05)) - delay((1 - 0.9*L)*u, 0.05)", "line", {"u": 1}),
    ],
)
def test_a_held_switch_warns_with_a_cure_that_keeps_a_uniform_state(rate, kind, wall):
    model = wc.Model({"u": rate, "L": "0"}, kernels=GAUSSIAN, events=SWITCH)
    with pytest.warns(wc.AccuracyWarning) as caught:
        wc.Simulation(model, GRIDS[kind](wall), {"u": 1}, **EULER)
    (cure,) = (re.search("{.*}", str(each.message))[0] for each in caught if "holds L" in str(each.message))
    sim = wc.Simulation(model, GRIDS[kind](json.loads(cure)), {"u": 1}, **EULER)
    sim.advance(0.3)
    assert sim["u"][sim["u"] != 0] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("equations", "wall", "initial"),
    [
        ({"u": "div(K*grad(u))", "K": "0"}, 0, {"u": "sin(pi*x)", "K": 1}),
        ({"u": "laplace(u) - div(u*grad(K))", "K": "u"}, {"u": 1}, {"u": 1}),
    ],
)
def test_a_held_habitat_warns_once(equations, wall, initial):
    with pytest.warns(wc.AccuracyWarning, match="holds K at 0") as caught:
        wc.simulate(wc.Model(equations), GRIDS["line"](wall), initial, t_end=0.2, save=3, **EULER)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("equations", "wall", "initial"),
    [
        ({"u": "laplace(K*u)", "K": "0"}, 0, {"u": 1, "K": 1}),
        ({"u": "laplace(K*u)", "K": "0"}, {"u": 1, "K": 2}, {"u": 1, "K": 1}),
        ({"u": "conv(J, K*u) - u", "K": "-u*K"}, {"u": 1}, {"u": 1, "K": 1}),
        ({"u": "conv(J, u)/conv(J, K) - u", "K": "0"}, {"u": 1}, {"u": 1, "K": 1}),
        ({"u": "laplace(K)", "K": "u"}, 0, {"K": "sin(pi*x)"}),
    ],
)
def test_a_held_field_that_misleads_nothing_is_silent(equations, wall, initial):
    model = wc.Model(equations, kernels=GAUSSIAN)
    with warnings.catch_warnings(record=True, action="always") as caught:
        wc.simulate(model, GRIDS["line"](wall), initial, t_end=0.2, save=3, **EULER)
    assert not caught


@pytest.mark.parametrize("kind", ["line", "map"])
def test_a_closed_switch_scales_what_jumps_in_at_each_place(kind):
    model = wc.Model({"u": "conv(J, L*u*exp(x))", "L": "0"}, kernels=GAUSSIAN)
    free, held = GRIDS[kind]({"u": 2, "L": "noflux"}), GRIDS[kind]({"u": 2, "L": 3})
    assert inflow(model, free, [[1], [3]]) == pytest.approx(inflow(model, held, [[1], [3]]), rel=1e-9)


@pytest.mark.parametrize("gate", ["x < 0.1", "x < 0.15", "x > 0.12"])
def test_a_gate_is_not_extrapolated_beyond_its_range(gate):
    model = wc.Model({"u": "laplace(u)", "K": "0"})
    sim = wc.Simulation(model, GRIDS["line"]((flux("K"), flux(0))), {"K": gate}, **EULER)
    sim.advance(1)
    assert sim["u"].mean() == pytest.approx(float("<" in gate), abs=1e-9)


@pytest.mark.parametrize(
    ("port", "width"),
    [
        ("abs(y - 5) < 0.2", 0.4),
        ("(abs(y - 5) < 0.7)*(x < 3)", 1.4),
        ("exp(-((y - 5)/0.1)^2)", 0.1 * np.pi**0.5),
        ("(x - 1.1)^2 + (y - 5)^2 < 0.2^2", 2 * 0.03**0.5),
    ],
)
def test_a_port_counts_by_its_width(port, width):
    side = wc.Grid2D((1, 4), (3, 7), dx=0.5, sides=({"u": port}, 0, 0, 0))
    coast = wc.Grid2D((0, 4), (3, 7), dx=0.5, mask="x > 1", coast=flux(port))
    # The half cell carries 4 for each unit of a value.
    assert [inflow(HEAT, side) / 4, inflow(HEAT, coast)] == pytest.approx([width] * 2, rel=1e-3)


def test_a_port_on_a_slanting_coast_counts_by_its_length():
    grid = wc.Grid2D((0, 10), (0, 10), dx=0.25, mask="x + y < 10.1", coast=flux("abs(y - 5.1) < 0.05"))
    assert inflow(HEAT, grid) == pytest.approx(0.1 * 2**0.5, rel=1e-3)


def test_a_moving_port_and_a_leaky_one_count_in_a_run():
    top = flux("(abs(x - 1 - t) < 0.1) + (abs(x - 3) < 0.15)*1e-4*(1e4 - u)")
    grid = wc.Grid2D((0, 4), (0, 2), dx=0.5, sides=("noflux", "noflux", "noflux", top))
    sim = wc.Simulation(HEAT, grid, {"u": 0})
    sim.advance(1)
    assert grid._integral(sim["u"]) == pytest.approx(0.5, rel=1e-4)


def test_an_integral_in_a_flux_counts_a_cut_cell_s_share():
    grid = GRIDS["line"]((flux("integral(u*(x < 0.33))"), "noflux"))
    assert inflow(HEAT, grid, 1.0) == pytest.approx(0.33)


@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        ("f(u)", EULER),
        ("5*(u < 1)", {"method": "sbdf2", "dt": 0.05}),
        ("where(u >= 1, -u, 6 - u)", {"method": "stiff"}),
        ("-5*sign(u - 1)", {"method": "imex"}),
    ],
)
def test_a_thermostat_holds_the_wall_at_its_threshold(formula, settings):
    grid = GRIDS["line"]((flux(formula), 0))
    model = wc.Model({"u": "laplace(u)"}, functions={"f": wc.Table([0, 0.5, 1], [6, 5, 0], kind="step")})
    sim = wc.Simulation(model, grid, {"u": 0}, **settings)
    sim.advance(3)
    assert sim["u"] == pytest.approx(1 - grid.x, abs=1e-5)


def test_faces_share_newton_s_method_where_no_cell_has_two():
    def size(**walls):
        grid = wc.Grid2D((0, 1), (0, 1), dx=0.125, mask="(x - 0.5)^2 + (y - 0.5)^2 < 0.2", **walls)
        return len(graph.walk(discretiser(HEAT._system, grid).rates(HEAT._system.rates)))

    uptake = flux("-u/(1 + u)")
    assert size(coast=uptake) < 2.5 * size(sides=(uptake, "noflux", "noflux", "noflux"))


@pytest.mark.parametrize("width", [1, 3])
def test_shared_faces_each_get_their_own_inflow(width):
    sides = flux("-u^2"), flux("-2*u/(1 + u)"), "noflux", "noflux"
    plane, line = (
        wc.Grid2D((0, width), (0, 1), dx=1, sides=sides),
        wc.Grid(0, width, dx=1, boundary=sides[:2]),
    )
    state = np.arange(1.0, 1 + width)
    assert HEAT.rhs(plane)(0, state) == pytest.approx(HEAT.rhs(line)(0, state))


def test_a_velocity_outside_its_derivative_counts_in_the_flux():
    """u = exp(x + x^2/2) has no flux anywhere, and this equation keeps it."""
    model = wc.Model({"u": "laplace(u) - K*d_dx(u) - u", "K": "0"})
    errors = []
    for n in 16, 32:
        grid = wc.Grid(0, 1, n=n, boundary=flux(0))
        sim = wc.Simulation(model, grid, {"u": "exp(x + x^2/2)", "K": "1 + x"}, method="euler", dt=1e-4)
        sim.advance(0.3)
        errors.append(abs(sim["u"] - np.exp(grid.x + grid.x**2 / 2)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_a_delayed_derivative_is_told_to_change_places():
    model = wc.Model({"u": "laplace(u) + 0.3*delay(laplace(u), 0.3)"})
    with pytest.raises(wc.ModelError, match=re.escape("laplace(delay(u, 0.3))")):
        wc.Simulation(model, GRIDS["line"](flux(1)), {"u": 0})


MEMBERS = wc.Model({"u[g]": "laplace(u)"}, groups={"g": ["c", "d"]})


@pytest.mark.parametrize(
    "wall",
    [
        {"flux": {"d": "1 + 1", "c": 0}},
        {"d": {"flux": 2}, "c": "noflux"},
        [{"flux": 0}, {"flux": 2}],
        ["noflux", {"flux": 2}],
    ],
)
def test_members_take_walls_by_label_or_in_a_list(wall, tmp_path):
    grid = GRIDS["line"]({"u": wall})
    assert pickle.loads(pickle.dumps(grid)) == grid
    wc.Simulation(MEMBERS, grid, {"u": 0}).checkpoint(tmp_path / "a.npz")
    sim = wc.Simulation.resume(tmp_path / "a.npz")
    sim.advance(0.1)
    assert sim.state.mean(axis=1) == pytest.approx([0, 0.4])


@pytest.mark.parametrize(
    ("wall", "message"),
    [({"c": 1, "e": 2}, "'e', which is no label"), ({"c": 1}, r"leaves out u\[d\]"), (["noflux"], "lists 1")],
)
def test_a_bad_wall_for_members_is_explained(wall, message):
    with pytest.raises(wc.ModelError, match=message):
        wc.Simulation(MEMBERS, GRIDS["line"]({"u": wall}), {"u": 0})
