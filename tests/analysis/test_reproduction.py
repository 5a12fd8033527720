import math

import pytest

import wavecore as wc
from wavecore.kernels import GammaDelay, Gaussian

PARAMS = {"beta": 3.0, "gamma": 0.7, "mu": 0.1, "sigma": 0.4, "p": 0.25, "tau": 2.0, "d": 5.0, "N": 10.0}
beta, gamma, mu, sigma, p, tau, d, N = PARAMS.values()
KERNELS = {"J": Gaussian(1), "K": GammaDelay(2, 3)}
SURVIVAL = math.exp(-mu * tau)


def model_of(equations, **arguments):
    rest = {name: float(name in ("S", "U")) for name in equations}
    return wc.Model(equations, params=PARAMS, kernels=KERNELS, rest=rest, **arguments)


@pytest.mark.parametrize("population", [1e-6, 1000, 1e9])
def test_r0_of_mass_action_counts_the_susceptibles(population):
    equations = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I"}
    model = wc.Model(equations, params=PARAMS, rest={"S": population, "I": 0, "R": 0})
    assert model.r0() == pytest.approx(beta * population / gamma, rel=1e-14)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("(beta*S - gamma)*I", beta / gamma),
        ("I*(beta*S - gamma) - mu*I", beta / (gamma + mu)),
        ("gamma*(4*S - 1)*I", 4),
        ("beta*(1 - p)*S*I - (gamma + mu)*I", beta * (1 - p) / (gamma + mu)),
        ("beta*(N - S - I)*I/N - gamma*I", beta * 0.9 / gamma),
        ("d*(conv(J, I) - I) + beta*S*I/(S + I) - gamma*I", beta / gamma),
        ("d*conv(J, I) - (d + gamma)*I + beta*S*I", beta / gamma),
        ("conv(J, I) - I + 0.5*S*I - I", 0.5),
        ("S*I - I", 1),
        ("beta*S*conv(J, I) - gamma*I", beta / gamma),
        ("beta*conv(J, I) - gamma*I", beta / gamma),
        ("laplace(I) - d*d_dx(I) + beta*I - gamma*I - I^2", beta / gamma),
        ("beta*I*(1 - I/N) - mu*I", beta / mu),
        ("beta*I*(1 - I - p*S)", 1 / p),
        ("beta*I*(1 - I)", math.inf),
        ("beta*(1 - p)*S*I", math.inf),
        ("I*(1 - I)*(I - p)", 0),
        ("beta*S*I^2 - gamma*I", 0),
        ("beta*S*I - gamma*I - d*I/(1 + I)", beta / (gamma + d)),
        ("2*delay(I*exp(-I), K) - I", 2),
        ("beta*S*I - gamma*delay(I, tau)", beta / gamma),
        ("beta*S*I - delay(beta*S*I, tau)", beta * tau),
        ("beta*S*I - delay(beta*S*I, K)", beta * 2),
        ("beta*S*I - exp(-mu*tau)*beta*delay(S, tau)*delay(I, tau) - mu*I", beta * (1 - SURVIVAL) / mu),
        ("beta*min(S, I) - gamma*I", beta / gamma),
    ],
)
def test_one_infected_class(rate, exact):
    assert model_of({"S": "mu*(1 - S) - S*I", "I": rate}).r0() == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("equations", "exact"),
    [
        (
            {"S": "-S*I", "E": "beta*S*I - (sigma + mu)*E", "I": "sigma*E - (gamma + mu)*I", "R": "gamma*I"},
            beta * sigma / (sigma + mu) / (gamma + mu),
        ),
        ({"I": "0.5*E - I", "E": "2*S*I - 0.6*E", "S": "-S*I"}, 2 * 0.5 / 0.6),
        ({"E": "beta*N*I - sigma*E", "I": "sigma*E - gamma*I"}, beta * N / gamma),
        (
            {
                "S": "0",
                "E": "beta*S*(I + A/2) - sigma*E",
                "I": "p*sigma*E - gamma*I",
                "A": "(1 - p)*sigma*E - A",
            },
            beta * (p / gamma + (1 - p) / 2),
        ),
        (
            {"S": "-S*V", "I": "beta*S*V - gamma*I", "U": "-U*I", "V": "p*U*I - mu*V"},
            math.sqrt(beta * p / gamma / mu),
        ),
        ({"I": "beta*(1 - I)*V - gamma*I", "V": "p*(1 - V)*I - mu*V"}, math.sqrt(beta * p / gamma / mu)),
        ({"S": "-S*W", "I": "p*S*W - gamma*I", "W": "d*I - sigma*W"}, p * d / gamma / sigma),
        (
            {"Y": "beta*A - (sigma + mu)*Y", "A": "sigma*Y - gamma*A - A^2"},
            beta * sigma / (sigma + mu) / gamma,
        ),
        ({"Y": "2*A - 0.7*Y", "A": "0.5*Y - A - A^2"}, 1 / 0.7),
        ({"Y": "0.5*A - 0.7*Y", "A": "0.5*Y - A - A^2"}, 0.25 / 0.7),
        ({"S": "0", "I": "beta*S*(I + T) - I - d*I/(1 + I)", "T": "d*I/(1 + I) - T"}, beta),
        ({"S": "0", "I": "beta*S*I - gamma*I", "V": "d*S*V - gamma*V"}, d / gamma),
    ],
)
def test_several_infected_classes(equations, exact):
    assert model_of(equations).r0() == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("declared", [None, {"E": "new"}])
@pytest.mark.parametrize("early", [0, 0.3])
def test_a_latent_class_of_fixed_duration(early, declared):
    equations = {"S": "-new", "E": "new - delay(new, tau)", "I": "delay(new, tau) - gamma*I"}
    model = model_of(equations, define={"new": f"beta*S*(I + {early}*E)"}, new_infections=declared)
    assert model.r0() == pytest.approx(beta * (1 / gamma + early * tau), rel=1e-9)


def test_classes_that_only_move_or_exchange_do_not_count():
    equations = {"S": "0", "I": "p*S*I - I", "R": "conv(J, R) - R + I + W - R", "W": "R - W - mu*W"}
    assert model_of(equations).r0() == pytest.approx(p)
    assert wc.load_model("sir_nonlocal", beta=0.3, gamma=0.5).r0() == pytest.approx(0.6)
    assert model_of({"I": "conv(J, I) - I"}).r0() == 0


def test_new_infections_settle_the_split():
    equations = {"S": "-S*V", "I": "beta*S*V - gamma*I", "U": "-U*I", "V": "p*U*I - mu*V"}
    assert model_of(equations, new_infections={"I": "beta*S*V"}).r0() == pytest.approx(beta * p / gamma / mu)
    with pytest.raises(wc.ModelError, match="Even without"):
        model_of({"S": "0", "I": "beta*S*I + d*I - I"}, new_infections={"I": "beta*S*I"}).r0()


def test_r0_needs_an_invader_that_is_absent():
    with pytest.raises(wc.ModelError, match="absent at rest"):
        wc.Model({"u": "u*(u - 1)"}, rest={"u": 1}).r0()


@pytest.mark.parametrize("new", ["2*S*I", "2*S*I/(S + I + R)"])
def test_a_forgotten_rest_state_is_pointed_out(new):
    model = wc.Model({"S": f"-{new}", "I": f"laplace(I) + {new} - I", "R": "I"})
    for analysis in (model.r0, lambda: wc.wave_speed(model, method="linear")):
        with pytest.warns(wc.AccuracyWarning, match="no S to invade"):
            analysis()
    assert wc.Model({"I": "0.5*(1 - I - R)*I - I", "R": "I"}).r0() == 0.5
