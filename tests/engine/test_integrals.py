"""integral(e): a sum over the whole domain, at every stage of a step."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wavecore as wc

LOGISTIC = wc.Model({"u": "u*(1 - integral(u))"})
UNIT = wc.Grid(0, 1, n=10)
GRIDS = {
    "line": (wc.Grid(0, 3, n=12), 3.0),
    "disc": (wc.RadialGrid(2, n=12), 4 * math.pi),
    "map": (wc.Grid2D((0, 3), (0, 2), dx=0.25, mask="x + 0*y < 2"), 4.0),
}
every_grid = pytest.mark.parametrize(("grid", "size"), GRIDS.values(), ids=GRIDS)
# Far from the outbreak the rates are 0 whatever the integrals are, so cells there may sleep.
CROWDED = wc.Model(
    {
        "S": "-new",
        "I": "0.1*laplace(I) + new - I",
    },
    define={"new": "60*S*I/integral(S + I)/(1 + integral(I))", "cases": "integral(I)"},
    rest={"S": 1},
)


def logistic(start, t):
    return 1 / (1 + (1 / start - 1) * math.exp(-t))


def test_the_total_grows_logistically():
    run = wc.simulate(LOGISTIC, UNIT, {"u": "0.2*x"}, 2)
    assert run.total("u")[-1] == pytest.approx(0.450853, abs=1e-6)


@every_grid
def test_an_integral_covers_the_length_the_area_or_the_land(grid, size):
    model = wc.Model({"u": "integral(1)", "v": "v*(1 - integral(v))"}, define={"n": "integral(v)"})
    run = wc.simulate(model, grid, {"u": 0, "v": "0.01*x"}, 2, rtol=1e-9)
    assert run["u"][-1].max() == pytest.approx(2 * size, rel=1e-12)
    assert run.total("v")[-1] == pytest.approx(logistic(run.total("v")[0], 2), rel=1e-7)
    assert run["n"][-1].max() == pytest.approx(run.total("v")[-1], rel=1e-13)


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 1), ("sbdf2", 2), ("ssprk3", 3), ("rk4", 4), ("imex", 4), ("rk45", 5)]
)
def test_every_scheme_keeps_its_order(method, order):
    model = wc.Model({"u": "0.001*laplace(u) + u*(1 - integral(u))"})
    errors = [
        wc.simulate(model, UNIT, {"u": "0.2*x"}, 2, method=method, dt=dt).total("u")[-1] - logistic(0.1, 2)
        for dt in (0.05, 0.025)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


@every_grid
@pytest.mark.parametrize("method", ["rk45", "imex"])
def test_integrals_nest_with_every_operator(grid, size, method):
    model = wc.Model(
        {
            "u": "0.02*laplace(u) + 0.1*div(integral(v)*grad(u))/size + conv(J, v*integral(u))/size - u",
            "v": "integral(x*contacts(J, u)*integral(v))/size^2 - v*(x < 1.1)"
            "+ 0.01*laplace(v*integral(u)/size)",
        },
        params={"size": size},
        kernels={"J": wc.kernels.Gaussian(0.5)},
    )
    sim = wc.Simulation(model, grid, {"u": "1/(1 + x)", "v": "0.3*x"}, method=method, rtol=1e-7)
    wanted = solve_ivp(model.rhs(grid), (0, 0.3), sim.state.ravel().copy(), rtol=1e-8, atol=1e-10).y[:, -1]
    sim.advance(0.3)
    np.testing.assert_allclose(sim.state.ravel(), wanted, atol=3e-6)


def test_rhs_is_the_plain_sum():
    u = np.random.default_rng(0).uniform(size=10)
    np.testing.assert_allclose(LOGISTIC.rhs(UNIT)(0, u), u * (1 - u.mean()), rtol=1e-14)


@pytest.mark.parametrize(
    "grid", [wc.Grid(0, 2, n=8, boundary=1), wc.Grid2D((0, 2), (0, 1), dx=0.25, boundary=1)]
)
def test_an_integral_has_the_same_value_beyond_a_wall(grid):
    kernels = {"J": wc.kernels.Gaussian(0.3)}
    inside = wc.Model({"u": "0.01*laplace(u*integral(u)) + conv(J, u*integral(u))"}, kernels=kernels)
    outside = wc.Model({"u": "(0.01*laplace(u) + conv(J, u))*integral(u)"}, kernels=kernels)
    runs = [wc.simulate(model, grid, {"u": "0.2*x"}, 0.3, dt=0.05)["u"][-1] for model in (inside, outside)]
    np.testing.assert_allclose(*runs, rtol=1e-12)
    np.testing.assert_allclose(
        *(each.rhs(grid)(0, runs[0].ravel()) for each in (inside, outside)), rtol=1e-12
    )


@pytest.mark.parametrize("rate", ["-delay(integral(u), 1)", "-integral(delay(u, 1))"])
@pytest.mark.parametrize("settings", [{"dt": 0.05}, {"rtol": 1e-8}, {"method": "euler", "rtol": 1e-5}])
def test_an_integral_may_be_delayed(rate, settings):
    run = wc.simulate(wc.Model({"u": rate}), UNIT, {"u": "2*x"}, 2, **settings)
    assert run.total("u")[-1] == pytest.approx(-0.5, abs=5e-3 if "method" in settings else 1e-7)


def test_a_gamma_delay_of_an_integral_is_its_chain():
    model = wc.Model({"u": "-delay(integral(u), K)"}, kernels={"K": wc.kernels.GammaDelay(1, 1)})
    chain = wc.Model({"u": "-w", "w": "integral(u) - w"})
    grid = wc.Grid(0, 2, n=4)
    run, wanted = wc.simulate(model, grid, {"u": "x"}, 2), wc.simulate(chain, grid, {"u": "x", "w": 2}, 2)
    np.testing.assert_allclose(run["u"][-1], wanted["u"][-1], atol=1e-5)


@pytest.mark.parametrize(
    "grid", [wc.Grid(0, 2000, dx=0.25), wc.RadialGrid(500, dx=0.25), wc.Grid2D((0, 2), (0, 100), dx=0.25)]
)
def test_no_bit_depends_on_threads_or_on_sleep(grid):
    def state(threads, wake):
        seed = "0.1*(y < 1)" if grid._is_map else "0.1*(x < 1)"
        sim = wc.Simulation(CROWDED, grid, {"I": seed}, dt=0.05, method="rk4", threads=threads)
        stepper = sim._engine._stepper
        if wake:
            stepper.after_change(*stepper.everywhere, smoothness=1)
        sim.step(4)
        assert (stepper.awake == stepper.everywhere) == wake
        return sim.state.copy()

    sleeping = state(1, False)
    np.testing.assert_array_equal(sleeping, state(2, False))
    np.testing.assert_array_equal(sleeping, state(1, True))


@pytest.mark.parametrize("grid", [wc.Grid(0, 1000, dx=0.5), wc.Grid2D((0, 4), (0, 250), dx=1)])
def test_an_integral_reaches_cells_far_from_the_outbreak(grid):
    seed = "(y < 1)/4" if grid._is_map else "x < 1"
    run = wc.simulate(wc.Model({"u": "integral(u)/1000"}), grid, {"u": seed}, 1)
    assert run["u"][-1].ravel()[-1] == pytest.approx((math.e - 1) / 1000, rel=1e-5)


def test_an_integral_arrives_everywhere_at_once():
    model = wc.Model({"u": "u"}, define={"n": "integral(u)"})
    run = wc.simulate(model, wc.Grid(0, 1000, dx=1), {"u": "x < 1"}, 2, arrival={"n": 3})
    np.testing.assert_allclose(run.arrival("n"), math.log(3), rtol=1e-4)


def test_a_run_goes_on_from_a_checkpoint_and_a_change(tmp_path):
    model = wc.Model({"u": "laplace(u) + u*(r - delay(integral(u), 0.3))"}, params={"r": 1})
    sim = wc.Simulation(model, wc.Grid(0, 200, dx=0.5), {"u": "x < 1"})
    sim.advance(0.5)
    sim.checkpoint(tmp_path / "half")
    resumed = wc.Simulation.resume(tmp_path / "half")
    for each in (sim, resumed):
        each.set_params(r=2)
        each.advance(1)
    np.testing.assert_array_equal(sim.state, resumed.state)


def test_a_stored_run_has_its_definitions_and_its_speed(tmp_path):
    run = wc.simulate(CROWDED, wc.Grid(0, 20, dx=0.04), {"I": "0.1*(x < 1)"}, 12, save=7)
    run.save(tmp_path / "run.zarr")
    for other in (wc.load_solution(tmp_path / "run.zarr"), pickle.loads(pickle.dumps(run))):
        np.testing.assert_allclose(other["cases"][:, 0], run.total("I"), rtol=1e-13)
        assert other.speed("I") == run.speed("I")
        assert other.model == CROWDED


def test_the_step_is_bounded_by_the_true_integral():
    peaked = {"u": "abs(x - 500) < 0.5"}  # the peak times the length would be 1000
    run = wc.simulate(LOGISTIC, wc.Grid(0, 1000, dx=0.5), peaked, 1, dt=0.5, method="rk4")
    assert run.total("u")[-1] == pytest.approx(1)
    with pytest.raises(wc.ModelError, match=r"longest stable step is 0\.0278"):
        wc.simulate(wc.Model({"u": "-integral(u)"}), wc.Grid(0, 100, dx=1), {"u": "x < 1"}, 1, dt=0.1)


def test_rest_is_checked_where_the_size_of_the_domain_does_not_matter():
    assert wc.Model({"u": "u*(1 - integral(u))"}, rest={"u": 0.25}).rest == {"u": 0.25}
    with pytest.raises(wc.ModelError, match="not an equilibrium"):
        wc.Model({"S": "1 - S*integral(I)", "I": "S*integral(I) - I"}, rest={"S": 1})


def test_r0_is_found_where_a_few_cases_do_not_feel_the_integral():
    model = wc.Model({"S": "-new", "I": "new - I"}, define={"new": "3*S*I/(1 + integral(I))"}, rest={"S": 1})
    assert model.r0() == pytest.approx(3)


@pytest.mark.parametrize(
    "new", ["S*integral(I)", "S*I/integral(S)", "3*S*I*(integral(I) > 0)", "S*I*I/integral(I)"]
)
def test_r0_is_refused_where_it_depends_on_the_domain(new):
    with pytest.raises(wc.ModelError, match=r"depends on the domain here, because integral\("):
        wc.Model({"S": "-new", "I": "new - I"}, define={"new": new}, rest={"S": 1}).r0()


@pytest.mark.parametrize(
    "analyse",
    [
        wc.Model.equilibria,
        wc.Model.well_mixed,
        lambda model: model.tail_speed(1),
        wc.wave_speed,
        lambda model: wc.wave_speed(model, method="linear"),
        lambda model: wc.wave_speed(model, method="simulation"),
        wc.wave_profile,
        wc.forced_wave,
        wc.sensitivity,
        wc.spread_shape,
        lambda model: wc.calibrate(model, "r", 1),
        wc.simulate,
        lambda model: wc.simulate(model, wc.Grid(0, 100, dx=0.5), {"u": "x < 1"}, 1, follow="u"),
    ],
)
def test_an_unbounded_domain_refuses_an_integral_by_name(analyse):
    model = wc.Model({"u": "laplace(u) + r*u*(1 - u - integral(u))"}, params={"r": 1})
    placed = wc.Simulation(model, UNIT, {"u": 0.1}).model
    for each in (model, placed):
        with pytest.raises(wc.ModelError, match=r"integral\(u\)"):
            analyse(each)


def test_a_window_has_no_integral_once_it_has_moved():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)"}, define={"n": "integral(u)"})
    job = model, wc.Grid(0, 120, dx=0.5), {"u": "x < 2"}
    assert wc.simulate(*job, 1, follow="u")["n"][0, 0] == pytest.approx(2)
    with pytest.raises(wc.ModelError, match=r"window drops .* integral\(u\)"):
        wc.simulate(*job, 30, follow="u")["n"]
    with pytest.raises(wc.ModelError, match=r"window drops .* integral\(u\)"):
        wc.simulate(*job, 30, follow="u", arrival={"n": 40})


def test_a_front_that_its_own_total_slows_has_its_measured_speed():
    model = wc.Model(
        {"S": "-new", "I": "laplace(I) + new - I"}, define={"new": "3*S*I/(1 + integral(I)/2)"}, rest={"S": 1}
    )
    run = wc.simulate(model, wc.Grid(0, 160, dx=0.2), {"I": "0.1*(x < 1)"}, 70, save=8)
    pulled = 2 * math.sqrt(3 / (1 + run.total("I")[-1] / 2) - 1)
    measured = run.speed("I")
    assert abs(measured.speed - pulled) < measured.error < 0.1


def test_generations_and_groups_have_integrals():
    model = wc.Model(
        {"u[a]": "r*u/(1 + sum(integral(u)))"}, groups={"a": 2}, params={"r": 2}, time="discrete"
    )
    run = wc.simulate(model, wc.Grid(0, 1000, dx=1), {"u": "0.1*(x < 1)"}, 3)
    np.testing.assert_allclose(run.total("u"), 1 / (1 + 4 / 2.0 ** np.arange(4)), rtol=1e-14)
