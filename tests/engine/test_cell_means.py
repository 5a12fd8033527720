"""A cell that holds a jump or a narrow peak takes its mean, and every other keeps its node's value."""

import math

import numpy as np
import pytest
from scipy.special import erf

import wavecore as wc

STILL = wc.Model({"u": "0"})
LINE = wc.Grid(0, 10, dx=0.2)


def start(value, grid=LINE):
    return wc.Simulation(STILL, grid, {"u": value})["u"].copy()


def rates(formula, grid=LINE, t=0.0, **arguments):
    """A source as NumPy sees it, after checking that the core sees the same."""
    model = wc.Model({"u": formula}, **arguments)
    values = model.rhs(grid)(t, np.zeros(grid.n))
    sim = wc.Simulation(model, grid, {"u": 0}, method="euler", dt=1)
    sim.step()
    np.testing.assert_allclose(sim["u"], model.rhs(grid)(0, np.zeros(grid.n)), rtol=1e-9, atol=1e-12)
    return values


def shares(low, high, grid=LINE):
    return np.diff(np.clip(grid.dx * np.arange(grid.n + 1), low, high)) / grid.dx


@pytest.mark.parametrize("evaluate", [start, rates])
@pytest.mark.parametrize(
    "formula",
    [
        "(x > 5.03)*(x < 5.11)",
        "abs(x - 5.07) < 0.04",
        "(x - 5.07)^2 <= 0.04^2",
        "where(5.11 > x, 1, 0) - (x < 5.03)",
        "min(x > 5.03, 2*x < 10.22)",
        "max(5.03 - x, x - 5.11) < 0",
        "floor((x - 5.03)/0.08) == 0",
        "mod(x - 5.03, 20) < 0.08",
        "cos((x - 5.07)/2) > cos(0.02)",
    ],
)
def test_a_strip_inside_one_cell_counts_by_its_width_however_it_is_spelled(evaluate, formula):
    np.testing.assert_allclose(evaluate(formula), shares(5.03, 5.11), atol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x > 3.03) & (x < 5.11),
        lambda x: 1.0 if 3.03 < x < 5.11 else 0.0,
        wc.Table([0, 3.0299, 3.0301, 5.1099, 5.1101], [0, 0, 1, 1, 0]),
    ],
)
def test_a_function_counts_by_its_share_too(function):
    np.testing.assert_allclose(start(function), shares(3.03, 5.11), atol=1e-4)


def test_a_small_jump_on_a_slope_changes_only_its_own_cell():
    expected = np.sin(LINE.x) + 0.01 * (LINE.x > 3.05)
    expected[15] = (math.cos(3) - math.cos(3.2)) / 0.2 + 0.0075
    np.testing.assert_allclose(start(lambda x: np.sin(x) + 0.01 * (x > 3.05)), expected, atol=1e-11)


def test_a_function_that_is_written_for_the_nodes_keeps_its_values():
    data = np.arange(50.0) % 3
    assert (start(lambda x: data) == data).all()
    assert start(lambda x: (x < 1.05) / (x < 1.05).sum()).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("exp(-(x - 5)*(x - 5)*10)", lambda x: np.exp(-(x - 5) * (x - 5) * 10)),
        ("exp(-abs(x - 3.03))", lambda x: np.exp(-abs(x - 3.03))),
        ("exp(-3*x)", lambda x: np.exp(-3 * x)),
        ("tanh(4*(x - 2))", lambda x: np.tanh(4 * (x - 2))),
        ("sin(9*x)", lambda x: np.sin(9 * x)),
        ("1/x", lambda x: 1 / x),
        ("sqrt(x)", np.sqrt),
        ("(x < 5)*exp(-x*x)", lambda x: (x < 5) * np.exp(-x * x)),
        ("(x < 4.2)*cos(x)", lambda x: (x < 4.2) * np.cos(x)),
    ],
)
def test_what_the_grid_resolves_keeps_every_bit(formula, function):
    assert (start(formula) == function(LINE.x)).all()
    assert (start(function) == function(LINE.x)).all()


@pytest.mark.parametrize("sigma", [0.003, 0.01, 0.05, 0.1, 0.15])
@pytest.mark.parametrize("centre", [0, 5, 5.1, 5.137])
def test_a_narrow_peak_keeps_its_mass(sigma, centre):
    mass = sigma * math.sqrt(2 * math.pi) * (1 if centre else 0.5)
    formula = f"exp(-(x - {centre})^2/(2*{sigma}^2))"
    for row in start(formula), rates(formula), start(lambda x: np.exp(-((x - centre) ** 2) / (2 * sigma**2))):
        assert 0.2 * row.sum() == pytest.approx(mass, rel=1e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "where(x > 5.03, 100*exp(-(x - 5.03)/0.01), 0)",
        "(x < 5)*50*exp((x - 5)/0.02)",
        "exp(-(mod(x, 2.5) - 1.13)^2/1e-4)/(0.04*sqrt(pi))",
    ],
)
def test_a_peak_at_an_edge_or_one_that_repeats_keeps_its_mass(formula):
    assert 0.2 * rates(formula).sum() == pytest.approx(1, rel=1e-4)


def test_waves_that_are_finer_than_the_grid_average_out():
    np.testing.assert_allclose(rates("1 + cos(40*pi*x)"), 1, atol=1e-5)
    np.testing.assert_allclose(rates("mod(x, 0.05) < 0.01"), 0.2, atol=1e-9)


def test_a_narrow_seed_starts_its_front_on_time():
    seed = {"u": "exp(-x^2/(2*0.01^2))/(0.01*sqrt(2*pi))"}
    run = wc.simulate(wc.Model({"u": "laplace(u) + u*(1 - u)"}), wc.Grid(-50, 50, dx=0.2), seed, t_end=20)
    assert run.total("u")[0] == pytest.approx(1, rel=1e-5)
    assert np.interp(0.5, run["u"][:, 399:401].mean(axis=1), run.t) == pytest.approx(18.1, abs=0.1)


def test_a_single_point_is_said_to_have_no_width():
    with pytest.warns(wc.AccuracyWarning, match="no width"):
        start("x == 0")
    with pytest.warns(wc.AccuracyWarning, match="In the equations"):
        wc.Simulation(wc.Model({"u": "x == 5"}), LINE, {"u": 0})


@pytest.mark.parametrize("w", [0.04, 0.06])
def test_a_thin_source_gives_its_whole_output(w):
    model = wc.Model({"u": "laplace(u) + (abs(x - 5) < w)/(2*w)"}, params={"w": w})
    assert wc.simulate(model, wc.Grid(0, 10, dx=0.1), {"u": 0}, t_end=10).total("u")[-1] == pytest.approx(10)


@pytest.mark.filterwarnings("ignore:.*shorter than the step")  # one long step of Euler reads the rates
def test_edges_follow_time_and_parameters():
    np.testing.assert_allclose(rates("(x > 2*t)*(x < 3.1)", t=1.52), shares(3.04, 3.1), atol=1e-12)
    peak = rates("exp(-((x - 2*t)/0.02)^2)", t=1.52)
    exact = np.diff(erf((0.2 * np.arange(51) - 3.04) / 0.02)) * 0.05 * math.sqrt(math.pi)
    np.testing.assert_allclose(peak, exact, atol=1e-5)
    sim = wc.Simulation(wc.Model({"u": "(x > a)*(x < 5.11)"}, params={"a": 1}), LINE, {"u": 0}, dt=1)
    sim.set_params(a=5.03)
    sim.step()
    np.testing.assert_allclose(sim["u"], shares(5.03, 5.11), atol=1e-12)


def test_the_mean_is_of_the_whole_term():
    slope = wc.Model({"u": "u/(u + where(x < 0.25, 1, 3))"}).rhs(wc.Grid(0, 1, n=1))
    assert slope(0, [1.0]) == pytest.approx(0.25 / 2 + 0.75 / 4)


@pytest.mark.parametrize("seed", ["x < 1.03", lambda x: x < 1.03, "1.03^2*1e4*exp(-1e4*x^2)"])
def test_a_disc_counts_by_area(seed):
    disc = wc.RadialGrid(4, dx=0.2)
    assert start(seed, disc) @ disc.x * 0.4 == pytest.approx(1.03**2, rel=1e-4)


def steady_flux(equation, dx):
    """Through a line between walls at 1 and 0, where the diffusivity beside the right wall is 1."""
    grid = wc.Grid(0, 10, dx=dx, boundary=(1, 0))
    slope = wc.Model({"u": equation}).rhs(grid)
    base = slope(0, np.zeros(grid.n))
    matrix = np.array([slope(0, row) - base for row in np.eye(grid.n)]).T
    return np.linalg.solve(matrix, -base)[-1] * 2 / dx


@pytest.mark.parametrize("dx", [1, 0.5, 0.4])
@pytest.mark.parametrize(
    "equation",
    [
        "d_dx(where(abs(x - 4.5) < 0.5, 0.001, 1)*d_dx(u))",
        "d_dx((1 - 0.999*(x > 4.13)*(x < 5.13))*d_dx(u))",
        "d_dx(d_dx(u) - 0.999*(x < 1)*d_dx(u))",
        "d_dx((x > 1)*d_dx(u)) + d_dx(0.001*(x < 1)*d_dx(u))",
    ],
)
def test_resistances_in_a_row_add_up(equation, dx):
    assert steady_flux(equation, dx) == pytest.approx(1 / 1009, rel=1e-8)


@pytest.mark.parametrize("low", [20, 20.03])
def test_no_front_crosses_a_thin_strip_without_diffusion(low):
    model = wc.Model({"u": f"d_dx((1 - (x > {low})*(x < {low} + 0.05))*d_dx(u)) + u*(1 - u)"})
    run = wc.simulate(model, wc.Grid(0, 30, dx=0.2), {"u": "x < 15"}, t_end=20)
    assert run["u"][-1, 99] > 0.99
    assert not run["u"][-1, 101:].any()


def test_a_barrier_at_the_seam_of_a_ring_holds():
    model = wc.Model({"u": "d_dx((x < 9.97)*(abs(x - 5) > 0.01)*d_dx(u))"})
    run = wc.simulate(model, wc.Grid(0, 10, dx=0.2, boundary="periodic"), {"u": "x < 2"}, t_end=5)
    assert not run["u"][-1, 25:].any()
    assert run.total("u")[-1] == pytest.approx(2)


@pytest.mark.parametrize("equation", ["laplace(D*u)", "D*laplace(u)"])
def test_a_diffusivity_at_the_nodes_is_harmonic_too(equation):
    grid = wc.Grid(0, 3, n=3)
    slope = wc.Model({"u": equation}, define={"D": "where(x < 1.25, 1, 3)"}).rhs(grid)
    assert slope(0, [0, 1, 0])[1] == pytest.approx(-2 / (0.25 + 0.75 / 3))


def test_a_patch_grows_at_its_true_rate_to_second_order():
    # With growth 1 inside and -1 outside, a patch of half-width pi/4 is critical.
    model = wc.Model({"u": "laplace(u) + where(abs(x - 0.013) < pi/4, 1, -1)*u"})
    for dx in (0.4, 0.2, 0.1):
        grid = wc.Grid(-8, 8, dx=dx)
        slope = model.rhs(grid)
        assert abs(np.linalg.eigvalsh([slope(0, row) for row in np.eye(grid.n)])[-1]) < 0.15 * dx**2


@pytest.mark.parametrize(("width", "crosses"), [(0.575, True), (0.589, False)])
def test_a_strip_stops_a_bistable_front_at_its_true_width(width, crosses):
    define = {"s": f"where(abs(x - 20.04) < {width}/2, 0.958, 0.625)"}
    model = wc.Model({"q": "laplace(q) + s*q*(1 - q)*(q - (2*s - 1)/s)"}, define=define)
    sim = wc.Simulation(model, wc.Grid(0, 40, dx=0.25), {"q": "x < 12"})
    sim.advance(4000)
    assert (sim["q"][-1] > 0.5) == crosses


def test_a_history_and_a_new_state_take_means_too():
    model = wc.Model({"u": "0", "v": "delay(u, 1)"})
    for past in "x < 3.03", lambda x, t: x < 3.03:
        sim = wc.Simulation(model, LINE, {"u": "x < 3.03"}, history={"u": past}, dt=0.5)
        sim.step()
        np.testing.assert_allclose(sim["v"], 0.5 * shares(0, 3.03), atol=1e-9)
    sim.set_state(u="x > 7.01")
    np.testing.assert_allclose(sim["u"], shares(7.01, 10), atol=1e-9)


@pytest.mark.parametrize("w", [0.7, 1, 1.5, 2, 4, 6])
def test_a_peak_of_any_width_keeps_its_mass(w):
    disc, line = wc.RadialGrid(80, dx=1), wc.Grid(-80, 80, dx=1)
    for seed in f"exp(-x^2/(2*{w}^2))", f"exp(-x/{w})", lambda x: np.exp(-x * x / (2 * w * w)):
        assert start(seed, disc) @ disc.x == pytest.approx(w * w, rel=2e-3)
    tent, cap = f"2*max(0, 1 - abs(x)/{w})", f"1.5*max(0, 1 - x^2/{w}^2)"
    for seed in f"exp(-abs(x - 0.5)/{w})", tent, cap, lambda x: np.exp(-abs(x) / w):
        assert start(seed, line).sum() == pytest.approx(2 * w, rel=2e-3)


@pytest.mark.parametrize("w", [1, 2])
def test_a_cusp_on_a_map_keeps_its_mass(w):
    plane = wc.Grid2D((-24, 24), (-24, 24), dx=1)
    for seed in f"exp(-sqrt(x^2 + y^2)/{w})", lambda x, y: np.exp(-np.hypot(x, y) / w):
        assert start(seed, plane).sum() == pytest.approx(2 * math.pi * w * w, rel=2e-3)


def test_a_source_a_cell_wide_at_the_centre_of_a_disc_gives_its_whole_output():
    disc = wc.RadialGrid(20, dx=0.5)
    run = wc.simulate(wc.Model({"u": "laplace(u) + exp(-x^2/0.25)/(0.25*pi)"}), disc, {"u": 0}, 1)
    assert math.pi * run["u"][-1] @ disc.x == pytest.approx(1, rel=1e-4)


def test_a_smooth_dip_in_diffusivity_is_named_and_a_fine_grid_cures_it():
    """The right value is from 1,000 cells, exact in time."""
    model = wc.Model({"u": "d_dx((1 - 0.99*exp(-((x - 5.1)/0.3)^2))*d_dx(u))"})
    with pytest.warns(wc.AccuracyWarning, match="dips too sharply for the grid near x = 5"):
        wc.simulate(model, wc.Grid(0, 10, dx=0.25), {"u": "x < 4"}, 10, save=2)
    run = wc.simulate(model, wc.Grid(0, 10, dx=0.025), {"u": "x < 4"}, 10, save=2)
    assert run["u"][-1, -1] == pytest.approx(0.05792, rel=0.01)


def test_fine_patches_are_named_for_hosts_that_jump_but_not_for_those_that_diffuse():
    def start(movement):
        rate = f"conv(J, u) - u + {movement} + u*(0.1 + cos(2*pi*x) - u)"
        model = wc.Model({"u": rate}, kernels={"J": wc.kernels.Gaussian(3)})
        wc.Simulation(model, wc.Grid(0, 100, dx=0.5), {"u": "x < 5"})

    with pytest.warns(wc.AccuracyWarning, match="patches of period 1 are too fine.* dx = 0.1"):
        start("0")
    start("laplace(u)")
