"""Fixed points, R0 and linear speeds of models in generations, against closed forms."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import wavecore as wc
from tests.generations.models import BEVERTON_HOLT, BIENNIAL, SPEED, STAGES, yearly
from wavecore.kernels import Cauchy, GammaDelay, Gaussian, Laplace, PointMasses, Stretched


def linear(model, **options):
    return wc.wave_speed(model, method="linear", **options)


def least_speed(growth, most=5):
    return minimize_scalar(lambda s: growth(s) / s, bounds=(0.01, most), options={"xatol": 1e-10}).fun


def test_a_model_says_that_it_is_in_generations(tmp_path):
    model = yearly(BEVERTON_HOLT)
    assert str(model).startswith("u(t+1) = conv")
    assert "{u}_{t+1} &=" in model._repr_latex_()
    assert "time='discrete'" in repr(model)
    assert model != wc.Model(BEVERTON_HOLT, kernels=model.kernels)
    (tmp_path / "model.toml").write_text(model._to_toml())
    assert model._to_toml().startswith("format = 2")
    assert wc.load_model(tmp_path / "model.toml") == model == pickle.loads(pickle.dumps(model))
    assert wc.load_model(Path(__file__).parent / "fixtures" / "beverton_holt.toml") == model
    with pytest.raises(wc.ModelError, match='Give "discrete"'):
        wc.Model(BEVERTON_HOLT, time="yearly")


def test_rest_must_be_a_fixed_point():
    assert yearly(BEVERTON_HOLT, rest={"u": 1}).rest == {"u": 1}
    with pytest.raises(wc.ModelError, match=r"u\(t\+1\) - u\(t\) = -1"):
        yearly("3*u*(1 - u)", rest={"u": 1})


@pytest.mark.parametrize(
    ("lag", "fault"), [("1.5", "the lag is 1.5"), ("tau/4", "the lag is 0.5"), ("K", "K is a density")]
)
def test_a_lag_must_be_whole(lag, fault, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        f'time = "discrete"\n[equations]\nu = "u"\nv = "delay(u, {lag})"\n[params]\ntau = 2\n'
        '[kernels]\nK = { type = "GammaDelay", mean = 2, shape = 2 }\n'
    )
    with pytest.raises(wc.ModelError, match=f"line 4: In delay.*{fault}.*whole number.*Round it"):
        wc.load_model(path)
    wc.Model({"u": f"delay(u, {lag})"}, params={"tau": 2}, kernels={"K": GammaDelay(2, 2)})


@pytest.mark.parametrize(
    ("equation", "states"),
    [
        ("5*u^2/(1 + 4*u^2)", [(0, True), (0.25, False), (1, True)]),
        ("u*exp(1.99*(1 - u))", [(0, False), (1, True)]),
        ("u*exp(2.01*(1 - u))", [(0, False), (1, False)]),  # a two-cycle
        # The delayed logistic map starts to turn at 2, and a lag of 2 does so at 2 cos(2 pi/5).
        ("1.99*u*(1 - delay(u, 1))", [(0, False), (1 - 1 / 1.99, True)]),
        ("2.01*u*(1 - delay(u, 1))", [(0, False), (1 - 1 / 2.01, False)]),
        ("u*exp(0.61*(1 - delay(u, 2)))", [(0, False), (1, True)]),
        ("u*exp(0.62*(1 - delay(u, 2)))", [(0, False), (1, False)]),
    ],
)
def test_fixed_points_are_stable_within_the_unit_circle(equation, states):
    found = [(each["u"], each.stable) for each in yearly(equation).equilibria()]
    assert found == [(pytest.approx(value), stable) for value, stable in states]


def test_a_followed_rest_stays_a_fixed_point():
    model = yearly("R*u/(1 + u)", params={"R": 3})
    assert model.replace(rest=model.equilibria()[1]).replace(R=5).rest["u"] == pytest.approx(4)


SIR = {"S": "S*exp(-b*conv(J, I))", "I": "S*(1 - exp(-b*conv(J, I))) + 0.6*I", "R": "R + 0.4*I"}


@pytest.mark.parametrize(
    ("equations", "r0"),
    [
        (BEVERTON_HOLT, 3),
        ("conv(J, 0.8*u)", 0.8),
        ("u*exp(b*(1 - u))", np.exp(0.2)),
        ("0.5*u + conv(J, 3*u/(1 + u))", 6),
        ("0.5*u + 3*delay(u, 2)", 6),
        ("u*(0.6 + b*(1 - u))", 0.5),
        ("u + b*u - 0.4*u", 0.5),
        (STAGES, 20 / 7),
        (dict(reversed(STAGES.items())), 20 / 7),
        ({"A": "(0.2*Y + 0.6*A)*exp(-Y - A)", "Y": "(0.3*Y + 4*A)*exp(-Y - A)"}, 20 / 7),
        ({"Y": "0.3*Y + 4*A", "A": "0.2*Y/(1 + A) + 0.6*A/(1 + A)"}, 20 / 7),
        ({"a": "(0.5*a + 2*c + 3*d)/(1 + a)", "c": "0.5*a", "d": "0.4*c + 0.5*d"}, 0.5 + 1 + 1.2),
        (BIENNIAL, 3),
        (SIR, 0.5),
        ({"S": "S - b*S*I", "I": "I*(1 - 0.4 + b*S)"}, 0.5),
        ({"S": "S - b*S*I", "E": "b*S*I + 0.75*E", "I": "0.25*E + 0.9*I"}, 2),
        ({"S": "S - b*S*I", "I": "I + b*S*I - delay(b*S*I, 4)"}, 0.8),
    ],
)
def test_r0_counts_offspring_over_a_lifetime(equations, r0):
    rest = {"S": 1} if "S" in equations else None
    assert yearly(equations, params={"b": 0.2}, rest=rest).r0() == pytest.approx(r0, rel=1e-9)


def test_declared_births_overrule_the_split():
    births = {"u": "3*u/(1 + u)"}
    assert yearly("(0.5 + 3)*u/(1 + u)").r0() == pytest.approx(3.5)
    assert yearly("(0.5 + 3)*u/(1 + u)", new_infections=births).r0() == pytest.approx(6)
    with pytest.raises(wc.ModelError, match="would grow"):
        yearly("(1.5 + 3)*u/(1 + u)", new_infections=births).r0()


@pytest.mark.parametrize(
    ("model", "speed"),
    [
        (yearly(BEVERTON_HOLT), 1.4823038074),
        (yearly(STAGES, Laplace(1)), 0.75728581268),
        (yearly("conv(J, u*exp(2.5*(1 - u)))"), np.sqrt(5)),
        (yearly("conv(J, u*exp(2.5*(1 - u)))", rest={"u": 1}), np.sqrt(2 * np.log(1.5))),
        (yearly(BIENNIAL), SPEED / 2),
        (yearly("conv(J, delay(3*u/(1 + u), 99))"), SPEED / 100),
        (yearly("conv(J, -3*delay(u, 1))"), SPEED / 2),
        (yearly(BEVERTON_HOLT, Gaussian(1, mean=-40)), SPEED - 40),
        (yearly(BEVERTON_HOLT, Gaussian(1e-6)), SPEED * 1e-6),
        (yearly(BEVERTON_HOLT, PointMasses([-1, 1], [0.5, 0.5])), 1),
    ],
    ids=[
        "one field",
        "stages",
        "cycling wake",
        "negative slope",
        "biennial",
        "long lag",
        "negative lag",
        "wind",
        "units",
        "lattice",
    ],
)
def test_linear_speeds(model, speed):
    assert linear(model).speed == pytest.approx(speed, rel=1e-10)


def test_a_seed_bank_slows_the_front_as_its_quadratic_says():
    def growth(s):
        now, later = 1.5 * np.exp(s * s / 2), 0.8 * np.exp(s * s / 2)
        return np.log((now + np.sqrt(now**2 + 4 * later)) / 2)

    model = yearly("conv(J, 1.5*u + 0.8*delay(u, 1))*exp(-u)")
    assert linear(model).speed == pytest.approx(least_speed(growth), rel=1e-12)
    decays = np.array([0.1, 1, 4])
    assert model.tail_speed(decays) == pytest.approx(growth(decays) / decays, rel=1e-12)


def test_ripples_may_grow_where_a_uniform_change_does_not():
    assert linear(yearly("1.5*u - conv(J, u)")).kind == "linear"
    assert linear(yearly("0.9*u - conv(J, u)")).kind == "none"


def test_a_fat_tail_accelerates_and_a_decline_has_no_front():
    assert linear(yearly(BEVERTON_HOLT, Cauchy(1))).kind == "accelerating"
    assert linear(yearly("conv(J, 0.9*u/(1 + u))")).kind == "none"


def test_an_outbreak_in_wind_is_a_shifted_ellipse():
    model = yearly(BEVERTON_HOLT, Stretched(Gaussian(1), 2, 1, mean=(0.5, 0)))
    assert linear(model, direction=60).speed == pytest.approx(0.25 + SPEED * np.sqrt(1.75), rel=1e-10)
    shape = wc.spread_shape(model, [0, 180], method="linear")
    assert shape.speed == pytest.approx([2 * SPEED + 0.5, 2 * SPEED - 0.5], rel=1e-5)


def test_the_well_mixed_model_keeps_its_generations():
    mixed = yearly(BEVERTON_HOLT).well_mixed()
    assert wc.simulate(mixed, initial={"u": 0.25}, t_end=2)["u"].ravel() == pytest.approx([0.25, 0.5, 0.75])


def test_seasons_are_refused_by_the_linearisation_and_measured_by_a_run():
    model = yearly("conv(J, where(mod(t, 2) == 0, 0.5, 8)*u/(1 + u))")
    for analysis in (model.r0, model.equilibria, lambda: linear(model)):
        with pytest.raises(wc.ModelError, match="changes with t"):
            analysis()
    found, exact = wc.wave_speed(model, method="simulation"), np.sqrt(2 * np.log(2))
    assert abs(found.speed - exact) < found.error < 1e-3
    assert (found.kind, found.decay) == ("pulled", pytest.approx(exact, rel=1e-4))


def test_what_needs_a_rate_or_a_continuum_is_refused():
    with pytest.raises(wc.ModelError, match="no time derivative"):
        yearly(BEVERTON_HOLT).rhs(wc.Grid(0, 1, n=2))
    for method in ("linear", "simulation"):
        with pytest.raises(wc.ModelError, match="depend on the grid"):
            wc.wave_speed(yearly("u + 0.1*laplace(u) + 0.1*u*(1 - u)"), method=method)
