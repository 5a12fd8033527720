"""The work of starting a run grows no faster than the model. It is counted, never timed."""

import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import wavecore as wc
from wavecore._analysis import balance
from wavecore._analysis.scales import scales, wake
from wavecore._engine import spectrum
from wavecore._engine.past import SampledPast
from wavecore._graph import graph
from wavecore._run import survey
from wavecore._space.convolution import quadrature
from wavecore.kernels import Gaussian, Laplace, Mixture, Uniform, UniformDelay

GRID = wc.Grid(0, 10, n=50)


def tally(monkeypatch, owner, name, size):
    """A list that gains size(*arguments) at each call."""
    sizes, original = [], getattr(owner, name)

    def counted(*arguments, **options):
        sizes.append(size(*arguments))
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    return sizes


def growth(sizes, job, small, large):
    job(small)
    before = sum(sizes)
    job(large)
    return (sum(sizes) - before) / before


def chain(count, feed="u{0}"):
    rates = {f"u{k + 1}": f"laplace(u{k + 1}) + {feed.format(k)} - u{k + 1}" for k in range(count - 1)}
    return wc.Model({"u0": "laplace(u0) + u0*(1 - u0)"} | rates)


def start(model):
    wc.Simulation(model, GRID, {model.fields[0]: "x < 5"})


def test_a_chain_of_fields_is_evaluated_in_proportion(monkeypatch):
    values = tally(monkeypatch, balance, "_combine", lambda system, node, args: np.size(args[0][0]))
    orders = [tally(monkeypatch, np.linalg, name, lambda a: a.shape[-1]) for name in ("svd", "eigvals")]
    fits = tally(monkeypatch, np.linalg, "lstsq", lambda *_: 1)
    assert growth(values, lambda count: start(chain(count)), 20, 80) < 6
    assert not fits and max(orders[0]) == 20
    assert sum(order > 1 for order in orders[1]) < 10


def test_many_fields_have_their_exact_equilibria():
    rest, wake = chain(50, "1.25*u{0}").equilibria()
    assert not any(rest.values()) and wake.stable
    assert_allclose(list(wake.values()), 1.25 ** np.arange(50), rtol=1e-10)


@pytest.mark.parametrize("closed", [False, True])
def test_sparse_factors_agree_with_singular_values(monkeypatch, closed):
    """A closed cycle keeps its total, so its equilibria form a continuum."""
    rates = {f"u{k}": f"u{k - 1}/(1 + u{k - 1}) - u{k}/(1 + u{k})" for k in range(1, 30)}
    system = wc.Model({"u0": "u29/(1 + u29) - u0/(1 + u0)" if closed else "2 - u0"} | rates)._system
    starts = np.exp(np.random.default_rng(0).normal(size=(5, 30)))
    dense = balance.solve(system, system.rates, starts)
    monkeypatch.setattr(balance, "_MOST_DENSE", 0)
    sparse = balance.solve(system, system.rates, starts)
    assert sparse.solved.all() and (sparse.degenerate == closed).all()
    assert_allclose(sparse.states, dense.states if closed else 2, rtol=1e-6)


def test_blocks_have_the_eigenvalues_of_the_whole():
    random = np.random.default_rng(0)
    sets = np.array([2, 0, 1, 2, 0, 3, 2])
    whole = (random.normal(size=(2, 3, 7, 7)) + 1j) * (sets[:, None] >= sets)
    parts = [np.linalg.eigvals(each).reshape(2, 3, -1) for _, each in spectrum.diagonal_blocks(whole)]
    assert_allclose(np.sort(np.concatenate(parts, axis=-1)), np.sort(np.linalg.eigvals(whole)))


@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("sigma", [0.05, 1])
def test_a_mixture_is_evaluated_in_proportion(monkeypatch, sigma, spread):
    def plan(count):
        means = np.linspace(-spread, spread, count)
        quadrature.weights(Mixture([(1, Gaussian(sigma, mean=mean)) for mean in means]), 0.2)

    assert growth(tally(monkeypatch, Gaussian, "_pdf", lambda _, y: y.size), plan, 20, 200) < 15


def test_a_mixture_has_the_weights_of_its_density():
    parts = [(1, Laplace(0.5, mean=0.33)), (2, Gaussian(0.04, mean=-1)), (1, Uniform(2))]
    shares = quadrature.weights(Mixture(parts), 0.1)
    jumps = 0.1 * (np.arange(len(shares)) - len(shares) // 2)
    assert shares @ jumps == pytest.approx((0.33 - 2) / 4, rel=1e-8)
    assert shares @ jumps**2 == pytest.approx((0.5 + 0.33**2 + 2 * (1 + 0.04**2) + 4 / 3) / 4, rel=1e-8)


def test_one_odd_part_in_many_breaks_the_symmetry():
    pairs = [(1, Gaussian(1, mean=mean)) for mean in np.linspace(-3, 3, 200)]
    odd = [(2e-3, Gaussian(0.01, mean=1)), (1e-3, Gaussian(0.01, mean=-2))]  # with a mean of 0
    assert quadrature._is_symmetric(Mixture(pairs))
    assert not quadrature._is_symmetric(Mixture(pairs + odd))


def test_a_long_sum_holds_only_a_few_arrays():
    held, most = weakref.WeakValueDictionary(), []

    def rule(current, args):
        held[current] = result = np.array(sum(args) if args else 1.0)
        most.append(len(held))
        return result

    total = sum((graph.node("sin", k * graph.X) for k in range(1, 500)), graph.ZERO)
    assert graph.fold([total], rule) == [999]
    for _ in range(2):  # the second time, the order is remembered
        assert graph.refold([total, total.args[0], graph.X], rule) == [999, 997, 1]
    assert max(most) < 8


def test_terms_in_x_are_walked_in_proportion(monkeypatch):
    def job(count):
        patches = " + ".join(f"exp(-(x - {k / count})^2)*u" for k in range(count))
        start(wc.Model({"u": f"laplace(u) + u*(1 - u) + ({patches})/{count}"}))

    visited, walk = [], graph.walk
    monkeypatch.setattr(graph, "walk", lambda *given: visited.append(len(found := walk(*given))) or found)
    assert growth(visited, job, 10, 100) < 12


@pytest.mark.parametrize(
    "term",
    ["+ sin(x/{k})*u", "- u*r*cos(x + {k})/{k}", "- (u/9 - sin(x/{k}))", "+ -(x > {k}/9)*u*sin(t)*(1 - u)/9"],
)
def test_terms_in_x_share_a_row(term):
    def simulation(count):
        terms = " ".join(term.format(k=k + 1) for k in range(count))
        model = wc.Model({"u": f"0.1*laplace(u) - u^2 {terms}"}, params={"r": 0.5})
        return model, wc.Simulation(model, GRID, {"u": "1 + x/10"}, method="rk4", dt=1e-3)

    (_, few), (model, many) = simulation(6), simulation(18)
    assert many._engine._blueprint.plan().work_rows == few._engine._blueprint.plan().work_rows
    exact = solve_ivp(model.rhs(GRID), (0, 0.01), np.array(many["u"]), rtol=1e-11, atol=0).y[:, -1]
    many.advance(0.01)
    assert_allclose(many["u"], exact, rtol=1e-7)


def test_many_patches_need_only_a_few_analyses(monkeypatch):
    patches = " + ".join(f"exp(-(x - {20 * k})^2/900)*u" for k in range(30))
    analyses = tally(monkeypatch, survey, "scales", lambda *_: 1)
    model = wc.Model({"u": f"laplace(u) + u*(1 - u) + {patches}"})
    wc.simulate(model, wc.Grid(0, 600, dx=0.25), {"u": "x < 5"}, 1e-3, save=2)
    assert 2 < len(analyses) < 16


DELAYED = {
    "one lag": "delay(u, tau)",
    "two lags": "(delay(u, tau) + delay(u, 0.5))/2",
    "two stores": "delay(u, tau)*delay(u^2, tau/2)",
    "nested": "delay(u*delay(u, tau/2), tau/2)",
    "spread": "delay(u, K)",
}


def delayed(term, tau):
    kernels = {"K": UniformDelay(tau - 2, tau)}
    return wc.Model({"u": f"0.5*{term} - u"}, params={"tau": tau}, kernels=kernels)


HISTORY = {"u": "1 + 0.5*sin(t/4)"}


@pytest.mark.parametrize("dt", [None, 0.125])
@pytest.mark.parametrize("kind", DELAYED)
def test_a_short_run_reads_the_same_history_as_one_with_no_end(kind, dt):
    model, grid = delayed(DELAYED[kind], 40), wc.Grid(0, 1, n=4)
    endless = wc.Simulation(model, grid, {"u": 1}, history=HISTORY, dt=dt)
    endless.advance(3)
    run = wc.simulate(model, grid, {"u": 1}, 3, history=HISTORY, dt=dt, save=2)
    assert_array_equal(run["u"][-1], endless["u"])


@pytest.mark.parametrize("kind", DELAYED)
def test_a_short_run_holds_no_more_records_for_a_longer_lag(monkeypatch, kind):
    def job(tau):
        wc.simulate(delayed(DELAYED[kind], tau), GRID, {"u": 1}, 2, history=HISTORY, dt=0.125, save=2)

    records = tally(monkeypatch, SampledPast, "records", lambda sampled, store: sampled.counts[store])
    assert growth(records, job, 100, 1000) < 1.1


def test_a_stored_run_can_go_on_beyond_its_end(tmp_path):
    """Once its start has faded, u' = 1 + sin(s)/2 - u gives u = 1 + (sin(s) - cos(s))/4, with s = t - 100."""
    model, history = wc.Model({"u": "delay(u, 100) - u"}), {"u": "1 + sin(t)/2"}
    wc.simulate(model, GRID, {"u": 1}, 2, history=history, dt=0.05, save=2, out=tmp_path / "run.zarr")
    resumed = wc.Simulation.resume(tmp_path / "run.zarr")
    resumed.advance(60)
    assert_allclose(resumed["u"], 1 + (np.sin(-40) - np.cos(-40)) / 4, rtol=1e-6)


def test_a_node_is_shared_while_it_is_held_and_then_forgotten():
    kept = graph.field("seen once") + 1
    assert graph.field("seen once") + 1 is kept
    leaf = weakref.ref(kept.args[0])
    del kept
    assert leaf() is None


@pytest.mark.parametrize("rival", ["-J", "2*laplace(J) + 3*J*(1 - I - J) - 2*J"])
def test_the_wake_alone_is_that_of_the_scales(rival):
    system = wc.Model({"I": "laplace(I) + 2*I*(1 - I - J) - I", "J": rival})._system
    assert wake(system, "right") == scales(system).behind
    assert scales(system) is scales(system, "right")
