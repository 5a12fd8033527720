"""Terms that cancel at rest keep a front's tail, and leave rest alone."""

import math

import numpy as np
import pytest

import wavecore as wc
from wavecore._space.cancelling import delaying_changes, exact_near_rest

SIGMOID = "laplace(u) - u + g*(1/(1 + exp(-(u + .2))) - 1/(1 + exp(-.2)))"
SLOPES = {
    "tanh(u + 1) - tanh(1)": 1 - math.tanh(1) ** 2,
    "3*tanh(u + k) - u - 3*0.964027580075817": 2 - 3 * math.tanh(2) ** 2,
    "1 - exp(-k*u)": 2,
    "log(1 + 2*u)": 2,
    "log((k + u)/k)": 0.5,
    "log(k + u) - log(k)": 0.5,
    "8*((1 + u)/(2 + u) - .5)": 2,
    "sqrt(4 + u) - 2": 0.25,
    "1 - (1 + u/k)^(-k)": 1,
    "1 - (1 - u)^3": 3,
    "1 - (1 - u)": 1,
    "(k + 3*u) - k": 3,
    "2^u - 1": math.log(2),
    "sin(u + 1) + cos(u + 1) - sin(1) - cos(1)": math.cos(1) - math.sin(1),
    "1 - max(0, 1 - u) + abs(k + u) - min(k, 3 + u)": 2,
    "1 - exp(-(1 - exp(-u)))": 1,
    "exp(u + x/9) - exp(x/9)": np.exp((np.arange(8) + 0.5) / 9),
    "(x > 99) + exp(u) - 1": 1,
    "1 - conv(J, exp(-u))": 1,
}


@pytest.mark.parametrize("term", SLOPES)
def test_a_term_that_cancels_at_rest_keeps_its_slope_in_the_deepest_tail(term):
    kernels = {"J": wc.kernels.Gaussian(1)} if "J" in term else {}
    model = wc.Model({"u": term}, params={"k": 2} if "k" in term else {}, kernels=kernels, rest={"u": 0})
    grid = wc.Grid(0, 8, dx=1)
    for u in (0, 1e-200, 1e-17, 1e-13):
        assert model.rhs(grid)(0, np.full(8, u)) == pytest.approx(SLOPES[term] * u, rel=1e-11, abs=0)
    system = model._system
    values = {wc._graph.graph.field("u"): np.geomspace(1e-5, 0.9, 50), wc._graph.graph.X: 1.0}
    if not kernels:
        written, exact = system.evaluate([*system.rates, *exact_near_rest(system, system.rates)], values)
        assert exact == pytest.approx(written, rel=1e-9)
    for u in (0, 1e-200):
        run = wc.simulate(model, grid, {"u": u}, t_end=0.5, dt=0.01)
        assert run["u"][-1] == pytest.approx(u * np.exp(0.5 * SLOPES[term]), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("rate", "end", "place", "arrival"),
    [(SIGMOID, 300, 150, 77.06), ("laplace(u) - u + 8*((1 + u)/(2 + u) - .5) + 0*g", 450, 350, 178.7)],
)
def test_a_front_under_a_shifted_response_arrives_on_time(rate, end, place, arrival):
    model, grid = wc.Model({"u": rate}, params={"g": 8.080267022476301}), wc.Grid(0, end, dx=0.2)
    run = wc.simulate(model, grid, {"u": ".1*(x < 3)"}, t_end=arrival + 3, arrival={"u": 0.5})
    assert np.interp(place, grid.x, run.arrival("u")) == pytest.approx(arrival, abs=0.06)


@pytest.mark.parametrize(
    "grid", [wc.Grid(0, 8, dx=1), wc.RadialGrid(8, dx=1), wc.Grid2D((0, 8), (0, 8), dx=1)], ids=type
)
def test_rounding_does_not_ignite_an_unstable_rest(grid):
    model = wc.Model({"u": SIGMOID.replace("g", "9")})
    assert not wc.simulate(model, grid, {"u": 0}, t_end=60)["u"].any()


@pytest.mark.parametrize("wait", ["0.5", "K"])
def test_a_delayed_term_that_cancels_grows_as_its_linear_part(wait):
    def grown(term):
        kernels = {"K": wc.kernels.GammaDelay(1, 2)} if wait == "K" else {}
        rates = {"S": f"-S*({term})", "I": f"delay(S*({term}), {wait}) - I"}
        model = wc.Model(rates, kernels=kernels, rest={"S": 1, "I": 0})
        return wc.simulate(model, wc.Grid(0, 8, dx=1), {"I": 1e-40}, t_end=5, dt=0.05)["I"][-1]

    shifted = "2*(tanh(I + 1) - 0.761594155955765)/(1 - tanh(1)^2)"
    assert grown(shifted) == pytest.approx(grown("2*I"), rel=1e-9, abs=0)


@pytest.mark.parametrize("wait", ["0.5", "K"])
@pytest.mark.parametrize(
    "term", ["2*(1 - delay(exp(-u), {}))", "2*log(delay(1 + u, {}))", "2 - 2*delay(delay(exp(-u), {}), 0.25)"]
)
def test_a_term_that_cancels_across_a_delay_grows_as_its_linear_part(term, wait):
    def grown(term):
        kernels = {"K": wc.kernels.GammaDelay(1, 2)} if wait == "K" else {}
        model = wc.Model({"u": term.format(wait) + " - u"}, kernels=kernels, rest={"u": 0})
        return wc.simulate(model, wc.Grid(0, 8, dx=1), {"u": 1e-40}, t_end=5, dt=0.05)["u"][-1]

    linear = "2*delay(delay(u, {}), 0.25)" if "0.25" in term else "2*delay(u, {})"
    assert grown(term) == pytest.approx(grown(linear), rel=1e-9, abs=0)


def test_a_delay_across_which_nothing_cancels_stores_what_was_written():
    system = wc.Model({"u": "u*delay(exp(-u), 1) + (1 - exp(-u)) - u"})._system
    assert delaying_changes(system).rates == system.rates


@pytest.mark.parametrize(
    "rate", ["2*laplace(exp(u)) + 2*u", "2*(laplace(u) + exp(u)) - 2", "2*d_dx(d_dx(exp(u) - 1)) + 2*u"]
)
def test_a_constant_around_diffusion_does_not_cut_the_tail(rate):
    grid, tail = wc.Grid(0, 8, dx=1), 1e-40 * np.exp(-np.arange(8))
    found, right = (wc.Model({"u": each}, rest={"u": 0}).rhs(grid) for each in (rate, "2*laplace(u) + 2*u"))
    assert found(0, tail) == pytest.approx(right(0, tail), rel=1e-12, abs=0)


def test_terms_that_differ_only_in_a_small_place_keep_that_source():
    model = wc.Model({"u": "exp(u) - 1/(1 + 1e-6*(abs(x - 504) < 1))"}, rest={"u": 0})
    rates = model.rhs(wc.Grid(500, 508, dx=1))(0, np.full(8, 1e-30))
    assert rates == pytest.approx([1e-30] * 3 + [1e-6] * 2 + [1e-30] * 3, rel=1e-5, abs=0)


def test_rates_in_which_nothing_cancels_keep_their_graph():
    rates = {"S": "1 - S - S*I/(1 + I)", "I": "laplace(I) + I*(1 - I)*exp(-I) - I*log(2 + I)"}
    system = wc.Model(rates, rest={"S": 1, "I": 0})._system
    assert tuple(exact_near_rest(system, system.rates)) == system.rates
