import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import wavecore as wc
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.speed import linear_speed, steepest_decay
from wavecore.kernels import Cauchy, Diffusing, GammaDelay, Gaussian, Laplace, Uniform
from wavecore.kernels._files import kernel_from_dict

CASES = json.loads((Path(__file__).parents[1] / "reference" / "linear_speeds.json").read_text())
KPP = "conv(J, u) - u + u*(1 - u)"


def speed_of(equations, direction="right", field=None, **arguments):
    equations = {"u": equations} if isinstance(equations, str) else equations
    return linear_speed(wc.Model(equations, **arguments)._system, direction, field)


def least(function, low, high):
    return minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-12}).fun


def with_kernels(entries):
    return {
        name: kernel_from_dict(each) if isinstance(each, dict) else each for name, each in entries.items()
    }


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_speeds(case):
    given = case["model"]
    if "catalogue" in given:
        model = wc.load_model(given["catalogue"], **with_kernels(given["changes"]))
    else:
        model = wc.Model(given["equations"], rest=given["rest"], kernels=with_kernels(given["kernels"]))
    found = linear_speed(model._system, case["direction"])
    assert found.kind == "linear"
    assert abs(found.speed - case["speed"]) <= found.error < 1e-9 * case["speed"]
    assert found.decay == pytest.approx(case["decay"], rel=1e-9)


@pytest.mark.parametrize(("length", "time", "people"), [(1e3, 86400, 1e9), (1e-6, 1e-3, 1e-6), (1e7, 3e7, 1)])
def test_the_speed_follows_the_units(length, time, people):
    model = wc.load_model(
        "sir_delayed", d2=length**2 / time, beta=2 / time, gamma=1 / time, tau=time, S0=people
    )
    assert linear_speed(model._system).speed == pytest.approx(
        math.sqrt(math.log(2)) * length / time, rel=1e-11
    )


@pytest.mark.parametrize("beta", [1 + 1e-7, 1.0005, 50, 1e4])
def test_from_the_threshold_to_far_above_it(beta):
    found = linear_speed(wc.load_model("sir_diffusive", beta=beta)._system)
    assert abs(found.speed - 2 * math.sqrt(beta - 1)) <= found.error < 1e-5 * found.speed


def test_a_decay_close_to_the_kernels_pole():
    found = speed_of("1e-4*(conv(J, u) - u) + u*(1 - u)", kernels={"J": Laplace(1)})
    assert found.speed == pytest.approx(
        least(lambda s: (1e-4 * s * s / (1 - s * s) + 1) / s, 0.9, 1), rel=1e-11
    )


@pytest.mark.parametrize("drift", [0.5, 2, 30])
def test_drift_adds_downstream_and_can_turn_the_front_back(drift):
    for direction, sign in (("right", 1), ("left", -1)):
        found = speed_of(f"laplace(u) - {drift}*d_dx(u) + u*(1 - u)", direction)
        assert abs(found.speed - (2 + sign * drift)) <= found.error < 1e-9
        assert found.decay == pytest.approx(1, rel=1e-8)


def test_the_response_goes_through_nested_operators():
    kernels = {"J": Gaussian(1, mean=0.5), "K": Diffusing(GammaDelay(1, 2), 0.2)}
    model = wc.Model({"u": "conv(J, delay(3*u + u^2, 2)) + d_dx(delay(u*exp(u), K))"}, kernels=kernels)
    s, g = 0.3 + 0.4j, 0.2 - 0.7j
    exact = 3 * np.exp(s * s / 2 - s / 2 - 2 * g) + s / (1 + (g - 0.2 * s * s) / 2) ** 2
    assert Linearisation(model._system).matrix(s, g)[0, 0] == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(
    "growth",
    [
        "min(u, 1 - u)",
        "max(u, 0)*(1 - u)",
        "max(-u, u - u^2)",
        "abs(u)*(1 - u)",
        "where(u > 0, u*(1 - u), 0)",
        "(u > 0)*u*(1 - u)",
        "u*(1 - sqrt(u))",
        "u - u^1.5",
        "u^2/u - u^2",
        "sqrt(u^2) - u^2",
        "2*u*delay(u, 0)/(u + u)*(1 - u)",
        "1 - exp(-u) - u^2",
    ],
)
def test_corners_take_the_side_that_the_invader_enters(growth):
    assert speed_of(f"laplace(u) + {growth}").speed == pytest.approx(2, rel=1e-11)


@pytest.mark.parametrize("growth", ["u*(u - 1)", "-u*max(1 - u, 0)", "-u*abs(1 - u)"])
def test_an_invaded_state_other_than_zero(growth):
    assert speed_of(f"laplace(u) + {growth}", rest={"u": 1}).speed == pytest.approx(2, rel=1e-11)


def test_two_sexes_mate_in_the_ratio_of_the_leading_edge():
    births = "6*F*M/(F + M)"
    found = speed_of({"F": f"laplace(F) + {births} - F - F^2", "M": f"0.2*laplace(M) + {births} - 2*M"})

    def speed(s):  # F = births/(g + 1 - s^2), and M likewise
        return (6 - 3 + 1.2 * s * s) / 2 / s

    assert found.speed == pytest.approx(least(speed, 0.1, 5), rel=1e-9)


def test_fields_that_do_not_move():
    rabies = {"S": "-2*S*I", "E": "2*S*I - E", "I": "laplace(I) + E - I"}
    exact = least(lambda s: (s * s - 2 + math.sqrt(s**4 + 8)) / 2 / s, 0.1, 5)
    found = speed_of(rabies, rest={"S": 1, "E": 0, "I": 0})
    assert (found.speed, found.block) == (pytest.approx(exact, rel=1e-11), ("E", "I"))
    assert speed_of("u*(1 - u)").speed == 0
    assert speed_of("u*(1 - u) - 3*d_dx(u)").speed == pytest.approx(3)
    assert speed_of(KPP + " + u", "left", kernels={"J": Uniform(1, mean=2)}).speed == 0


def test_a_fixed_infectious_period():
    model = {"S": "-2*S*I", "I": "laplace(I) + 2*S*I - delay(2*S*I, 1)"}
    exact = least(lambda s: brentq(lambda g: s * s + 2 * (1 - math.exp(-g)) - g, 0.1, 99) / s, 0.1, 5)
    assert speed_of(model, rest={"S": 1, "I": 0}).speed == pytest.approx(exact, rel=1e-10)
    assert speed_of(model, rest={"S": 0.4, "I": 0}).kind == "none"


def test_a_pattern_spreads_at_the_speed_of_its_envelope():
    found = speed_of("0.25*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3")
    root = math.sqrt(1 + 6 * 0.25)
    assert found.speed == pytest.approx(4 / math.sqrt(27) * (2 + root) * math.sqrt(root - 1), rel=1e-9)


@pytest.mark.parametrize("model", [wc.load_model("nagumo"), wc.load_model("sir_delayed", beta=1)])
def test_nothing_invades_a_stable_or_neutral_rest(model):
    found = linear_speed(model._system)
    assert found.kind == "none" and math.isnan(found.speed)
    assert steepest_decay(model._system) == 0


def test_only_the_invaders_own_fat_tail_accelerates_it():
    found = speed_of(KPP, kernels={"J": Cauchy(1)})
    assert (found.kind, found.speed) == ("accelerating", math.inf)
    model = {"S": "conv(J, S) - S - 2*S*I", "I": "laplace(I) + 2*S*I - I"}
    assert speed_of(model, rest={"S": 1, "I": 0}, kernels={"J": Cauchy(1)}).speed == pytest.approx(2)


def test_a_field_picks_its_invader():
    model = {"u": "laplace(u) + u*(1 - u - v)", "v": "4*laplace(v) + v*(1 - v)", "w": "u - w", "z": "-z"}
    speeds = [speed_of(model, field=field).speed for field in (None, "u", "v", "w", "z")]
    np.testing.assert_allclose(speeds, [4, 2, 4, 2, np.nan])
    with pytest.raises(wc.ModelError, match=r"no field 'U'. Did you mean 'u'"):
        speed_of(model, field="U")


def test_a_growing_block_that_feeds_another_gets_a_warning():
    model = {"u": "laplace(u) + u*(1 - u) + v*(1 - u)", "v": "0.2*laplace(v) + 4*v*(1 - v)"}
    with pytest.warns(wc.AccuracyWarning, match="v feeds u"):
        assert speed_of(model).speed == pytest.approx(2)
    assert speed_of(model, field="v").speed == pytest.approx(2 * math.sqrt(0.8))


@pytest.mark.parametrize(
    ("habitat", "right", "left"),
    [
        ("2.5 + 1.5*tanh(x - 3*t)", 4, 1),
        ("where(x < 1e6 + t, 1, 4)", 4, 1),
        ("1 + 3*exp(x)/(1 + exp(x))", 4, 1),
        ("1 + exp(-x^2)*sin(t) + sin(x)/x", 1, 1),
        ("2.5 + 1.5*x/(1 + abs(x))", 4, 1),
        ("1 + 0*cos(t)", 1, 1),
        ("h(x - t)", 4, 1),
    ],
)
def test_coefficients_are_taken_far_ahead(habitat, right, left):
    functions = {"h": wc.Table([0, 1], [1, 4])}
    for direction, rate in (("right", right), ("left", left)):
        found = speed_of(f"laplace(u) + ({habitat})*u - u^2", direction, functions=functions)
        assert found.speed == pytest.approx(2 * math.sqrt(rate), rel=1e-11)


@pytest.mark.parametrize(
    "habitat", ["1 + sin(t)", "2 + cos(x)", "mod(x, 2) < 1", "t < 50", "x - floor(x)", "x"]
)
def test_seasons_and_patches_point_to_simulation(habitat):
    with pytest.raises(wc.ModelError, match='method="simulation"'):
        speed_of(f"laplace(u) + ({habitat})*u - u^2")


def test_what_has_no_linear_speed_is_refused():
    with pytest.raises(wc.ModelError, match="infinite at rest"):
        speed_of("laplace(u) + sqrt(u) - u")
    with pytest.raises(wc.ModelError, match="oscillates"):
        speed_of("laplace(u) + u*(1 - delay(u, 3))", rest={"u": 1})
    with pytest.raises(wc.ModelError, match=r"No rest state was given.*S would change"):
        speed_of({"S": "1 - S - S*I", "I": "laplace(I) + 2*S*I - I"})
    with pytest.raises(wc.ModelError, match="direction"):
        speed_of("laplace(u) + u", "up")


def test_tail_speed():
    model = wc.Model({"u": KPP}, kernels={"J": Laplace(1)})
    assert model.tail_speed(0.5) == pytest.approx(8 / 3)
    np.testing.assert_allclose(model.tail_speed([0.25, 2]), [64 / 15, np.inf])
    assert wc.load_model("sir_diffusive", beta=0.5, d1=9, d3=9).tail_speed(2) == pytest.approx(1.75)
    for decay in (0, -1, math.nan, "steep"):
        with pytest.raises(wc.ModelError, match="decay must be"):
            model.tail_speed(decay)


def test_the_steepest_decay_is_the_upwind_one():
    model = wc.Model({"u": KPP}, kernels={"J": Gaussian(1, mean=0.5)})
    assert steepest_decay(model._system) == pytest.approx(1.2807764064044151)
    assert steepest_decay(wc.Model({"u": "laplace(u) + sin(t)*u"})._system) == 0
