import math
import pickle

import numpy as np
import pytest

import wavecore as wc
from wavecore.kernels import GammaDelay


def table(model):
    return [(*state.values(), state.stable) for state in model.equilibria()]


def assert_states(model, expected, rtol=1e-10):
    np.testing.assert_allclose(np.array(table(model), float), np.array(expected, float), rtol=rtol)


@pytest.mark.parametrize("time", [1e-7, 1e4])
@pytest.mark.parametrize("people", [1e-6, 1e9])
@pytest.mark.parametrize("r0", [1.0005, 50])
def test_seir_in_any_units(r0, people, time):
    mu, sigma, gamma = 1e-4 * time, 0.2 * time, 0.1 * time
    model = wc.Model(
        {
            "S": "laplace(S) + mu*(N - S) - beta*S*I",
            "E": "beta*S*I - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
            "R": "gamma*I - mu*R",
        },
        params={
            "mu": mu,
            "sigma": sigma,
            "gamma": gamma,
            "N": people,
            "beta": r0 * (sigma + mu) * (gamma + mu) / sigma / people,
        },
        rest={"S": "N", "E": 0, "I": 0, "R": 0},
    )
    exposed = mu * people * (1 - 1 / r0) / (sigma + mu)
    infected = sigma * exposed / (gamma + mu)
    assert_states(
        model, [(people, 0, 0, 0, False), (people / r0, exposed, infected, gamma * infected / mu, True)]
    )


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("u*(1 - u)*(u - 0.25)", [(0, True), (0.25, False), (1, True)]),
        ("u*(1 - u)*(u - 0.999)", [(0, True), (0.999, False), (1, True)]),
        (
            "-u*(u - 1e-5)*(u - 1)*(u - 3)*(u - 1e7)",
            [(0, True), (1e-5, False), (1, True), (3, False), (1e7, True)],
        ),
        ("u^2*(1 - u)", [(0, False), (1, True)]),
        ("-u^2", [(0, True)]),
        ("3*u*exp(-u) - u", [(0, False), (math.log(3), True)]),
        ("u*log(7/(u + 2))", [(0, False), (5, True)]),
        ("min(u, 1 - u)", [(0, False), (1, True)]),
        ("sqrt(u) - u/2", [(0, False), (4, True)]),
        ("(u > 0.3) - u", [(0, True), (1, True)]),
        ("2 - u", [(2, True)]),
        ("1 + u", []),
    ],
)
def test_every_root_of_one_field(rate, expected):
    assert_states(wc.Model({"u": f"laplace(u) + {rate}"}), expected)


def test_a_fold_is_one_state():
    assert_states(wc.Model({"u": "u*(1 - u)^2"}), [(0, False), (1, False)], rtol=1e-6)


def test_competitors():
    model = wc.Model({"u": "u*(1 - u - 2*v)", "v": "v*(1 - v - 3*u)"})
    assert_states(model, [(0, 0, False), (0, 1, True), (0.2, 0.4, False), (1, 0, True)])


def test_the_threshold_has_no_false_endemic_state():
    assert_states(wc.load_model("sir_endemic", beta=1), [(1, 0, 0, True)])


@pytest.mark.parametrize("unit", [1e-5, 1, 1e6])
def test_a_delay_destabilises_at_the_known_point(unit):
    model = wc.Model({"u": "r*u*(1 - delay(u, tau))"}, params={"r": 1 / unit, "tau": 1})
    for factor, stable in ((0.9999, True), (1.0001, False), (40, False)):
        assert model.replace(tau=factor * unit * math.pi / 2).equilibria()[1].stable is stable


def test_a_distributed_delay_destabilises_at_the_known_point():
    for mean, stable in ((3.99, True), (4.01, False)):
        model = wc.Model({"u": "u*(1 - delay(u, K))"}, kernels={"K": GammaDelay(mean, 2)})
        assert model.equilibria()[1].stable is stable


@pytest.mark.parametrize(("beta", "stable"), [(2, False), (0.5, True)])
def test_rest_stands_for_a_continuum(beta, stable):
    with pytest.warns(wc.AccuracyWarning, match="continuum"):
        assert_states(wc.load_model("sir_nonlocal", beta=beta), [(1, 0, 0, stable)])
    with pytest.warns(wc.AccuracyWarning, match="continuum"):
        model = wc.Model({"S": f"-{beta}e-9*S*I", "I": f"{beta}e-9*S*I - I"}, rest={"S": 1e9, "I": 0})
        assert_states(model, [(1e9, 0, stable)])


def test_a_continuum_with_two_conserved_totals():
    equations = {"S": "-3*S*I", "I": "3*S*I - 1.1*I", "R": "I", "D": "0.1*I"}
    with pytest.warns(wc.AccuracyWarning, match="continuum"):
        assert_states(wc.Model(equations, rest={"S": 1, "I": 0, "R": 0, "D": 0}), [(1, 0, 0, 0, False)])


def test_growth_from_a_table():
    density = np.linspace(0, 1.5, 61)
    model = wc.Model({"u": "f(u)"}, functions={"f": wc.Table(density, density * (1 - density))})
    assert_states(model, [(0, False), (1, True)])


def test_a_closed_population_keeps_its_total():
    equations = {"S": "I - new", "E": "new - delay(new, 3)", "I": "delay(new, 3) - I"}
    model = wc.Model(equations, define={"new": "0.02*S*I"}, rest={"S": 100, "E": 0, "I": 0})
    with pytest.warns(wc.AccuracyWarning, match="continuum"):
        assert_states(model, [(100, 0, 0, False), (50, 37.5, 12.5, True)])


def test_an_equilibrium_is_a_mapping_that_pickles():
    state = pickle.loads(pickle.dumps(wc.load_model("nagumo").equilibria()[2]))
    assert state == {"u": pytest.approx(1)} and state.stable
    assert repr(state) == "Equilibrium(u=1; stable)"


def test_a_chosen_rest_follows_the_parameters():
    equations = {"S": "B - S - beta*S*I - v*S", "I": "beta*S*I - 2*I", "V": "v*S - V"}
    model = wc.Model(equations, params={"B": 1, "beta": 4, "v": 0})
    endemic, free = (model.replace(rest=state) for state in model.equilibria())
    assert endemic.replace(B=1e6).rest == pytest.approx({"S": 0.5, "I": (1e6 - 0.5) / 2, "V": 0})
    vaccinated = free.replace(v=3)
    assert vaccinated.rest == pytest.approx({"S": 0.25, "I": 0, "V": 0.75})
    assert vaccinated.replace(v=0).rest == pytest.approx({"S": 1, "I": 0, "V": 0})
    with pytest.raises(wc.ModelError, match="does not exist at these parameters"):
        endemic.replace(beta=1)


def test_a_followed_rest_keeps_to_its_branch():
    model = wc.load_model("nagumo")
    assert model.replace(rest=model.equilibria()[1]).replace(a=0.9).rest["u"] == pytest.approx(0.9)
