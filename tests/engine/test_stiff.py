"""method="stiff", implicit diffusion on a disc, and when "auto" takes them."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

import wavecore as wc
from tests.engine.common import POINT, final
from wavecore._engine.stiffness import KEEPS_SIGN
from wavecore._plan.stiff import table
from wavecore.kernels import Gaussian

LINE, DISC = wc.Grid(0, 8, n=24), wc.RadialGrid(8, n=24)
MAP = wc.Grid2D((0, 6), (0, 5), dx=0.5)
ISLAND = wc.Grid2D((0, 6), (0, 5), dx=0.5, mask="(x - 4)^2 + (y - 2)^2 > 1")
GRIDS = {"line": LINE, "disc": DISC, "map": ISLAND}
each_grid = pytest.mark.parametrize("grid", GRIDS.values(), ids=list(GRIDS))
BUMP = "0.1 + 0.8*exp(-x^2/4)"


def bump(grid):
    return BUMP.replace("x^2", "(x^2 + y^2)") if isinstance(grid, wc.Grid2D) else BUMP


def reservoir(rate, source="I", **more):
    """Infection through an environment that follows the infectious at a fast rate."""
    rates = {"S": "-0.5*S*W", "I": "laplace(I) + 0.5*S*W - 0.2*I", "W": f"k*({source} - W)"}
    return wc.Model(rates, params={"k": rate}, rest={"S": 1}, **more)


def run(model, grid, start, t_end, **settings):
    simulation = wc.Simulation(model, grid, start, **{"method": "stiff"} | settings)
    simulation.advance(t_end)
    return simulation


def steps(simulation):
    return simulation._engine.steps


def radau(model, grid, start, t_end):
    """SciPy on the same discrete equations, on a line or a disc."""
    state = wc.Simulation(model, grid, start, method="stiff").state.copy()
    band = sparse.diags([1.0] * 3, [-1, 0, 1], (grid.n, grid.n))
    pattern = sparse.kron(np.ones((len(state),) * 2), band)
    rhs = model.rhs(grid)
    found = solve_ivp(rhs, (0, t_end), state.ravel(), "Radau", rtol=1e-7, atol=1e-11, jac_sparsity=pattern)
    return found.y[:, -1].reshape(state.shape)


def growth(z, implicit):
    """What a step does to u' = z u / h, if the matrix is implicit / h."""
    a, b = table.matrices()
    matrices = np.eye(len(a)) - np.multiply.outer(z, a) - np.multiply.outer(implicit, b - a)
    return 1 + z * (np.linalg.inv(matrices).sum(axis=-1) @ b[-1])


def test_the_table_has_its_orders_with_any_matrix():
    a, b = table.matrices()
    c = a.sum(axis=1)
    for weights, order in ((b[-1], 4), (b[-2], 3)):
        for length in range(order):
            for word in itertools.product((a, b), repeat=length):
                chain = np.linalg.multi_dot([weights, *word, np.ones(len(c))])
                assert chain == pytest.approx(1 / math.factorial(length + 1), abs=1e-14)
        assert weights @ c**2 == pytest.approx(1 / 3, abs=1e-14)
    trees = [c**3 * 4, *(c * (a @ m.sum(axis=1)) * 8 for m in (a, b)), *(m @ c**2 * 12 for m in (a, b))]
    stiff_limit = c * (a @ np.linalg.solve(b, c**2)) * 4
    assert np.array([*trees, stiff_limit]) @ b[-1] == pytest.approx(1, abs=1e-13)
    assert b[-2] @ b @ b @ b.sum(axis=1) - 1 / 24 == pytest.approx(table.ERROR_CONSTANT, rel=0.01)
    assert c.min() == 0 and c.max() == pytest.approx(1, abs=1e-14)


def test_the_table_is_stable_and_keeps_signs():
    a, b = table.matrices()
    sizes = np.geomspace(1e-2, 1e8, 400)
    assert abs(growth(1j * sizes, 1j * sizes)).max() <= 1 + 1e-13
    assert 0 < growth(-sizes, -sizes).min() < 1e-6
    for share in (0.001, 0.03, 0.1, 0.3, 0.6, 0.9):
        assert abs(growth(-share * sizes, -sizes)).max() < 1
    assert (np.diag(a, -1) > 0).all() and (np.diag(b, -1) > 0).all()
    series = [1, 1, *(b[-1] @ np.linalg.matrix_power(a, k) @ b.sum(axis=1) for k in range(len(a)))]
    assert (np.polynomial.Polynomial(series)(np.polynomial.Polynomial([-KEEPS_SIGN, 1])).coef > 0).all()


def measured_order(model, grid, start, t_end, dt, method="stiff"):
    coarse, middle, fine = (final(model, grid, start, t_end, method=method, dt=dt / k) for k in (1, 2, 4))
    return np.log2(abs(coarse - middle).max() / abs(middle - fine).max())


@each_grid
@pytest.mark.parametrize(
    "rate",
    [
        "0.2*div((0.5 + u)*grad(u)) + u*(1 - u)*(1 + sin(t))",
        "0.2*laplace(u) + conv(J, u) - u + u*(1 - u)",
    ],
)
def test_the_order_is_four(grid, rate):
    model = wc.Model({"u": rate}, kernels={"J": Gaussian(0.6)})
    assert 3.7 < measured_order(model, grid, {"u": bump(grid)}, 2, 1 / 16) < 4.3


@each_grid
def test_the_order_is_four_in_the_stiff_limit(grid):
    start = {"I": bump(grid), "W": bump(grid)}
    assert 3.7 < measured_order(reservoir(1e8), grid, start, 2, 1 / 32) < 4.3


@pytest.mark.parametrize(("method", "order"), [("imex", 4), ("sbdf2", 2)])
def test_diffusion_on_a_disc_is_implicit(method, order):
    model, grid = wc.Model({"u": "laplace(u) + u*(1 - u)", "v": "u - v"}), wc.RadialGrid(10, n=400)
    assert measured_order(model, grid, {"u": BUMP}, 1, 1 / 32, method) == pytest.approx(order, abs=0.25)
    grid = wc.RadialGrid(10, n=400, boundary=0.1)
    simulation = run(model, grid, {"u": BUMP}, 1, method=method, rtol=1e-6)
    assert steps(simulation) < 1500  # an explicit scheme needs 2,000 or more
    np.testing.assert_allclose(simulation.state, run(model, grid, {"u": BUMP}, 1).state, atol=3e-5)


ROBERTSON = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
CASES = {
    "reservoir": (reservoir(1e6), {"I": BUMP}),
    "Robertson": (
        wc.Model(
            {k: f"{d}*laplace({k}) + {f}" for (k, f), d in zip(ROBERTSON.items(), (1, 2, 0), strict=True)}
        ),
        {"a": BUMP},
    ),
    "binding": (
        wc.Model(
            {"a": "laplace(a) - F", "b": "0.1*laplace(b) - F", "c": "F"}, define={"F": "1e6*(a*b - 0.3*c)"}
        ),
        {"a": BUMP, "b": 0.5},
    ),
    "cross-diffusion": (
        wc.Model({"u": "100*laplace(u*(1 + v)) + u*(1 - u)", "v": "50*div(grad(v) + v*grad(u)) - u*v"}),
        {"u": BUMP, "v": "1 + 0.1*cos(x)"},
    ),
}


@pytest.mark.parametrize(
    ("name", "grid"), list(zip(CASES, [LINE, DISC, LINE, DISC], strict=True)), ids=list(CASES)
)
def test_stiff_systems_agree_with_radau(name, grid):
    model, start = CASES[name]
    simulation, exact = run(model, grid, start, 3), radau(model, grid, start, 3)
    assert (abs(simulation.state - exact).max(axis=1) < 3e-6 * abs(exact).max(axis=1)).all()
    assert steps(simulation) < 400


WALLS = {
    "value": wc.Grid(0, 8, n=24, boundary=(0.7, "noflux")),
    "ring": wc.Grid(0, 8, n=24, boundary="periodic"),
    "odd ring": wc.Grid(0, 8, n=13, boundary="periodic"),
    "ring of two": wc.Grid(0, 1, n=2, boundary="periodic"),
    "rim": wc.RadialGrid(8, n=24, boundary=0.3),
    "torus": wc.Grid2D((0, 5.5), (0, 5), dx=0.5, boundary="periodic"),
    "coast": wc.Grid2D((0, 6), (0, 5), dx=0.5, mask=ISLAND.mask, coast=0.2, sides=(1, "noflux", "extend", 0)),
}


@pytest.mark.parametrize("grid", WALLS.values(), ids=list(WALLS))
@pytest.mark.parametrize("count", [1, 2, 4])
def test_every_wall_is_implicit(grid, count):
    names = "abcd"[:count]
    rates = {
        u: f"laplace({u} + {u}^2/2 + {v}/5) + {v} - {u}"
        for u, v in zip(names, np.roll(list(names), 1), strict=True)
    }
    model, start = wc.Model(rates), {"a": bump(grid)}
    simulation = run(model, grid, start, 0.5)
    np.testing.assert_allclose(
        simulation.state, final(model, grid, start, 0.5, method="rk45", rtol=1e-8), atol=2e-6
    )
    simulation.advance(1e4)
    assert steps(simulation) < (1500 if isinstance(grid, wc.Grid2D) else 250)


def test_stiff_exponentials_between_walls_for_each_field():
    rates = {"u": "0.024*laplace(u) - F", "v": "0.17*laplace(v) + F"}
    model = wc.Model(rates, define={"F": "exp(5.73*(u - v)) - exp(-11.47*(u - v))"})
    grid = wc.Grid(0, 1, n=800, boundary=({"v": 0, "u": "noflux"}, {"u": 1, "v": "noflux"}))
    simulation = run(model, grid, {"u": 1, "v": 0}, 2)
    u, v = simulation.state
    assert (np.interp(0.5, grid.x, u), v[-1]) == pytest.approx((0.4171, 0.7724), abs=1e-4)
    assert steps(simulation) < 200


@pytest.mark.parametrize(("wall", "order"), [("sin(t)", 2.5), ({"flux": "sin(t) - u"}, 3.0)])
@pytest.mark.parametrize("kind", [wc.Grid, wc.RadialGrid])
def test_a_wall_that_varies_in_time_leaves_an_order_above_two(kind, wall, order):
    grid = kind(*[0] * (kind is wc.Grid), 4, n=200, boundary={"u": wall})
    found = measured_order(wc.Model({"u": "laplace(u)"}), grid, {"u": 0}, 3, 0.1)
    assert found == pytest.approx(order, abs=0.2)


def volumes(grid):
    return grid.x if isinstance(grid, wc.RadialGrid) else 1.0


@each_grid
def test_a_total_is_kept(grid):
    rates = {"a": "div((1 + b)*grad(a)) - F", "b": "0.1*laplace(b^2) + conv(J, b) - b + F - b", "c": "b"}
    model = wc.Model(rates, define={"F": "1e4*(a^2 - b)"}, kernels={"J": Gaussian(0.6)})
    simulation = wc.Simulation(model, grid, {"a": bump(grid)}, method="stiff", rtol=1e-3)
    before = (simulation.state * volumes(grid)).sum()
    simulation.advance(3)
    assert (simulation.state * volumes(grid)).sum() == pytest.approx(before, rel=1e-11)


@pytest.mark.parametrize("rate", [1e4, 1e6])
def test_a_far_tail_keeps_its_digits(rate):
    grid, decay = wc.Grid(0, 600, dx=0.5), 1.0
    matrix = [[(2 * np.sinh(decay * grid.dx / 2) / grid.dx) ** 2 - 0.2, 0.5], [rate, -rate]]
    gain = np.exp(4 * np.linalg.eigvals(matrix).max())
    tail = 1e-20 * np.exp(-decay * grid.x)
    state = run(reservoir(rate), grid, {"I": tail, "W": tail}, 4).state
    assert state[1, 1000] < 1e-230
    np.testing.assert_allclose(state[1, 100:1000], gain * tail[100:1000], rtol=3 / rate + 1e-5)


@pytest.mark.parametrize("dt", [None, 0.25])
@pytest.mark.parametrize(
    "grid",
    [wc.Grid(0, 300, dx=0.25), wc.RadialGrid(300, dx=0.25), wc.Grid2D((0, 96), (0, 32), dx=1)],
    ids=list(GRIDS),
)
@pytest.mark.parametrize("source", ["I", "conv(J, I)"])
def test_a_tail_keeps_its_sign_and_falls_all_the_way(grid, dt, source):
    model = reservoir(1e5, source, kernels={"J": Gaussian(1)})
    seed = "0.1*(x < 3)*(y < 3)" if isinstance(grid, wc.Grid2D) else "0.1*(x < 3)"
    simulation = wc.Simulation(model, grid, {"I": seed}, method="stiff", dt=dt)
    for t in (0.25, 1, 4):
        simulation.advance(t)
        assert simulation.state.min() >= 0
    infected = np.atleast_2d(simulation.state[1])[0]
    assert (np.diff(infected[infected > 1e-280][8:]) < 0).all() and infected[-1] < 1e-30


def test_a_pulled_front_keeps_its_speed_in_a_window():
    model = reservoir(1e6)
    found = wc.simulate(model, wc.Grid(0, 800, dx=0.25), {"I": "0.1*(x < 400)"}, 300, follow="I", save=2)
    assert found._settings["method"] == "stiff"
    assert found.speed("I").speed == pytest.approx(2 * math.sqrt(0.3), rel=3e-3)


@pytest.mark.parametrize(
    "source", ["delay(I, 1)", "delay(I, 0.001)", "conv(J, I)", "I*(1 + sin(3*t))", "T(I)"]
)
def test_a_fast_rate_may_follow_anything(source):
    more = {"kernels": {"J": Gaussian(0.6)}, "functions": {"T": wc.Table([0, 1, 2, 3], [0, 1, 1.5, 1.7])}}
    rates = {"S": f"-0.5*S*({source})", "I": f"laplace(I) + 0.5*S*({source}) - 0.2*I"}
    limit = final(wc.Model(rates, rest={"S": 1}, **more), LINE, {"I": BUMP}, 3, method="rk45", rtol=1e-9)
    simulation = run(reservoir(1e8, source, **more), LINE, {"I": BUMP}, 3)
    np.testing.assert_allclose(simulation.state[:2], limit, atol=3e-6)
    assert steps(simulation) < 600


def test_a_fast_convolution_limits_the_step():
    model = wc.Model({"u": "40*(conv(J, u) - u) + u*(1 - u)"}, kernels={"J": Gaussian(0.3)})
    grid, start = wc.Grid(0, 60, dx=0.25), {"u": "x < 2"}
    exact = final(model, grid, start, 2, method="rk45", rtol=1e-8)
    for dt in (None, 1.0):
        simulation = run(model, grid, start, 2, dt=dt)
        np.testing.assert_allclose(simulation.state, exact, atol=1e-4)
        assert steps(simulation) > 30
    assert run(model, grid, start, 2, rtol=1e-2).state.min() >= 0


def test_a_fixed_step_is_split_where_a_linearised_one_would_fail():
    # Robertson's problem at t = 40.
    exact = [[0.7158271], [9.185535e-6], [0.2841637]]
    np.testing.assert_allclose(run(wc.Model(ROBERTSON), POINT, {"a": 1}, 40, dt=2).state, exact, rtol=1e-3)
    ignition = wc.Model({"u": "1e4*u*(1 - u)*(t > 1)"})
    assert run(ignition, POINT, {"u": 1e-30}, 2, dt=0.25).state == pytest.approx(1)


def test_a_step_never_damps_a_mode_that_grows():
    model = wc.Model({"u": "1e-2*laplace(u) + 1e3*tanh(v^2)*u*(1 - u)", "v": "1"})
    assert run(model, LINE, {"u": 1e-200, "v": 0}, 5, dt=1).state[0] == pytest.approx(1)


def test_many_fields():
    count = 6
    force = {i: " + ".join(f"{(1 + (i * j) % 3) / count}*I{j}" for j in range(count)) for i in range(count)}
    rates = {}
    for i in range(count):
        new = f"S{i}*({force[i]})"
        rates |= {f"S{i}": f"-{new}", f"E{i}": f"{new} - k*E{i}", f"R{i}": f"I{i}"}
        rates[f"I{i}"] = f"laplace(I{i}) + k*E{i} - I{i}"
    model = wc.Model(rates, params={"k": 200}, rest={f"S{i}": 1 for i in range(count)})
    simulation = run(model, LINE, {"I0": BUMP}, 2)
    np.testing.assert_allclose(
        simulation.state, final(model, LINE, {"I0": BUMP}, 2, method="rk45"), atol=1e-6
    )
    assert steps(simulation) < 200


@pytest.mark.parametrize(
    "grid",
    [wc.Grid(0, 2000, dx=0.5), wc.Grid2D((0, 20), (0, 450), dx=1, mask="abs(y - 48) > 24")],
    ids=["line", "map"],
)
def test_threads_and_sleep_change_no_bit(grid):
    start = {"I": "0.1*(x < 3)" + "*(y < 3)" * isinstance(grid, wc.Grid2D)}
    one, two = (run(reservoir(1e4), grid, start, 0.02, threads=k, rtol=1e-3) for k in (1, 2))
    np.testing.assert_array_equal(one.state, two.state)
    assert one._engine._stepper.awake != one._engine._stepper.everywhere
    awake = wc.Simulation(reservoir(1e4), grid, start, method="stiff", rtol=1e-3)
    awake._engine._stepper.after_change(*awake._engine._stepper.everywhere, smoothness=1)
    awake.advance(0.02)
    np.testing.assert_allclose(one.state, awake.state, rtol=1e-9, atol=1e-280)


@each_grid
@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_checkpoint_carries_on_bit_for_bit(grid, dt, tmp_path):
    first = run(reservoir(1e5, "delay(I, 0.7)"), grid, {"I": bump(grid)}, 1, dt=dt, method="auto", rtol=1e-4)
    assert first._engine.method == "stiff"
    first.checkpoint(tmp_path / "saved")
    second = wc.Simulation.resume(tmp_path / "saved")
    for each in (first, second):
        each.set_params(k=2e5)
        each.advance(2)
    np.testing.assert_array_equal(first.state, second.state)
    with np.load(tmp_path / "saved") as archive:
        assert json.loads(archive["wavecore-checkpoint"].tobytes())["wavecore_format"] == 2


def test_frames_and_arrivals_have_the_accuracy_of_steps():
    settings = {"save": 7, "arrival": {"I": 0.2}}
    grid, start = wc.Grid(0, 30, dx=0.5), {"I": "0.1*exp(-x^2)"}
    stiff, plain = (
        wc.simulate(reservoir(50), grid, start, 20, method=m, **settings) for m in ("stiff", "rk45")
    )
    np.testing.assert_allclose(stiff["I"], plain["I"], atol=1e-6)
    np.testing.assert_allclose(stiff.arrival("I"), plain.arrival("I"), atol=2e-3)


@pytest.mark.parametrize(
    ("model", "grid", "start", "method"),
    [
        (reservoir(1e4), LINE, {"I": BUMP}, "stiff"),
        (reservoir(1e4), ISLAND, {"I": BUMP}, "stiff"),
        (reservoir(2), LINE, {"I": BUMP}, "rk45"),
        (reservoir(2), wc.RadialGrid(8, n=400), {"I": BUMP}, "imex"),
        (wc.Model({"u": "div((1 + x)*grad(u)) + u*(1 - u)"}), wc.Grid(0, 8, n=400), {"u": BUMP}, "stiff"),
        (wc.Model({"u": "1e4*v", "v": "-1e4*u", "w": "-w"}), POINT, {"u": 1}, "rk45"),
        (wc.Model({"u": "200*laplace(u) - 1e3*d_dx(u) - u"}), WALLS["ring"], {"u": BUMP}, "rk45"),
        (wc.Model({"u": "1e4*(conv(J, u) - u) + u"}, kernels={"J": Gaussian(1)}), LINE, {"u": BUMP}, "rk45"),
    ],
)
def test_auto_takes_stiff_where_it_pays(model, grid, start, method):
    assert wc.Simulation(model, grid, start)._engine.method == method


def test_auto_notices_stiffness_that_comes_later():
    model, start = wc.Model(ROBERTSON), {"a": 1}
    simulation = wc.Simulation(model, POINT, start)
    assert simulation._engine.method == "rk45"
    simulation.step(200)
    copy = pickle.loads(pickle.dumps(simulation))
    simulation.advance(1e5)
    assert simulation._engine.method == "stiff" and steps(simulation) < 1000
    # Robertson's problem at t = 1e5.
    np.testing.assert_allclose(simulation.state[:, 0], [1.786592e-2, 7.274751e-8, 0.9821340], rtol=1e-5)
    for _ in range(100):
        copy.step()
    copy.advance(1e5)
    np.testing.assert_array_equal(copy.state, simulation.state)
    np.testing.assert_array_equal(wc.simulate(model, POINT, start, 1e5)["a"][-1], simulation.state[0])


@each_grid
def test_a_run_with_a_delay_turns_stiff_and_streams(grid, tmp_path):
    rates = {"u": "laplace(u) + 0.2*v*(1 - u)", "v": "(1 + 1e6*(t > 2))*(delay(u, 1) - v)"}
    model, start = wc.Model(rates), {"u": bump(grid)}
    found = wc.simulate(model, grid, start, 3.5, save=3, out=tmp_path / "run")
    np.testing.assert_allclose(
        [found["u"][-1], found["v"][-1]], run(model, grid, start, 3.5).state, atol=2e-6
    )
    assert wc.Simulation.resume(tmp_path / "run")._engine.method == "stiff"


def test_a_rejected_step_leaves_nothing_behind_at_sea():
    grid = wc.Grid2D((0, 4), (0, 100), dx=1, mask="abs(y - 48) > 17")
    model = wc.Model({"u": "laplace(u) + 200*(t > 0.9)*u*(1 - u)"})
    state = run(model, grid, {"u": 1e-9}, 2, dt=0.5).state[0]
    np.testing.assert_allclose(state, grid.mask, atol=1e-6)
