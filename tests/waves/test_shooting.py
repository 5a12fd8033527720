import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import wavecore as wc
from tests.waves import families, references
from wavecore import kernels

REFERENCE = references.cases("waves")


def scalar(equation, rest=0, **named):
    return wc.Model({"u": equation}, rest={"u": rest}, kernels=named)


def assert_front(model, speed, kind, **options):
    found = wc.wave_speed(model, **options)
    assert found.kind == kind
    assert abs(found.speed - speed) <= found.error < 1e-6 * max(abs(speed), 1)


@pytest.mark.parametrize("name", [name for name, case in REFERENCE.items() if "u" in case["model"]["rest"]])
def test_reference_speeds_and_kinds(name):
    case = REFERENCE[name]
    model = references.model_of(case)
    found = wc.wave_speed(model)
    assert found.kind == case["kind"]
    assert abs(found.speed - case["speed"]) <= min(case["tolerance"], found.error)
    assert found.error < case["tolerance"]
    assert all(references.refuses(model, speed) for speed in case.get("no_wave_at", []))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 7, 10, 11, 18])
def test_random_models_in_random_units(seed):
    case = families.case(seed)
    found = wc.wave_speed(case.model, direction=case.direction)
    assert found.kind == case.kind
    assert (
        abs(found.speed - case.speed) <= found.error < 1e-6 * case.unit * max(abs(case.speed / case.unit), 1)
    )


def test_the_shot_is_not_the_linear_speed_in_disguise():
    model = wc.load_model("fisher_kpp")
    shot, linear = wc.wave_speed(model), wc.wave_speed(model, method="linear")
    assert (shot.kind, linear.kind) == ("pulled", "linear")
    assert shot.linear == linear.speed != shot.speed
    assert shot.decay == pytest.approx(1)


@pytest.mark.parametrize(("a", "kind"), [(1.95, "pulled"), (2.01, "pushed"), (2.05, "pushed")])
def test_the_error_holds_near_the_transition_to_pushed(a, kind):
    found = wc.wave_speed(scalar(f"laplace(u) + u*(1 - u)*(1 + {a}*u)"))
    assert found.kind == kind
    assert abs(found.speed - families.hadeler_rothe(a)[0]) <= found.error < 3e-5


def test_a_pushed_speed_agrees_with_marching():
    def overshoot(c):
        """From the steeper mode of the leading edge, backwards until the slope vanishes or u passes 1."""
        steep = (c + math.sqrt(c * c - 4)) / 2

        def ended(_, y):
            return min(y[1], 1.5 - y[0])

        def rate(_, y):
            return [y[1], c * y[1] - y[0] * (1 - y[0]) * (1 + 30 * y[0] ** 2)]

        ended.terminal = True
        path = solve_ivp(rate, (0, 99), [1e-9, 1e-9 * steep], "DOP853", rtol=1e-11, atol=1e-22, events=ended)
        return path.y[0, -1] - 1

    found = wc.wave_speed(scalar("laplace(u) + u*(1 - u)*(1 + 30*u^2)"))
    assert found.kind == "pushed"
    assert overshoot(found.speed - 1e-7) < 0 < overshoot(found.speed + 1e-7)


@pytest.mark.parametrize(("a", "kind"), [(0, "pushed"), (0.5, "bistable"), (0.75, "bistable")])
def test_fronts_that_stand_still_retreat_or_start_from_a_neutral_rest(a, kind):
    assert_front(wc.load_model("nagumo", a=a), (1 - 2 * a) / math.sqrt(2), kind)


@pytest.mark.parametrize(("direction", "speed"), [("right", 102), ("left", -98)])
def test_strong_drift(direction, speed):
    assert_front(scalar("laplace(u) - 100*d_dx(u) + u*(1 - u)"), speed, "pulled", direction=direction)


@pytest.mark.parametrize(
    ("equation", "rest"), [("2*log(1 + u) - u", 0), ("2*(1 - exp(-u)) - u", 0), ("-sin(u)", math.pi)]
)
def test_growth_that_cancels_to_nothing_in_plain_arithmetic(equation, rest):
    assert_front(scalar(f"laplace(u) + {equation}", rest), 2, "pulled")


def test_fox_rabies():
    equations = {
        "S": "0.5*S*(1 - (S + E + I)/2) - 80*S*I",
        "E": "80*S*I - 13*E - (0.5 + 0.25*(S + E + I))*E",
        "I": "200*laplace(I) + 13*E - 73*I - (0.5 + 0.25*(S + E + I))*I",
    }

    def growth(s):
        return np.linalg.eigvals([[-14, 160], [13, 200 * s * s - 74]]).max()

    model = wc.Model(equations, rest={"S": 2, "E": 0, "I": 0})
    assert_front(model, families.least_speed(growth), "pulled")


def test_west_nile_virus():
    equations = {
        "V": "0.01*laplace(V) + 0.048*(20 - V)*B - 0.029*V",
        "B": "6*laplace(B) + 0.264*(1 - B)*V - 0.01*B",
    }

    def growth(s):
        return np.linalg.eigvals([[0.01 * s * s - 0.029, 0.96], [0.264, 6 * s * s - 0.01]]).max()

    assert_front(wc.Model(equations), families.least_speed(growth), "pulled")


def test_field_picks_one_of_two_strains():
    equations = {"S": "-2*S*A - 3*S*B", "A": "5*laplace(A) + 2*S*A - A", "B": "laplace(B) + 3*S*B - B"}
    model = wc.Model(equations, rest={"S": 1, "A": 0, "B": 0})
    assert_front(model, 2 * math.sqrt(5), "pulled")
    assert_front(model, 2 * math.sqrt(2), "pulled", field="B")


def test_the_fastest_invader_may_be_the_slower_by_its_leading_edge():
    model = wc.Model({"u": "laplace(u) + 1.2*u*(1 - u)", "v": "laplace(v) + v*(1 - v)*(1 + 8*v)"})
    assert_front(model, 2.5, "pushed")


def test_an_excitable_pulse_is_the_fast_one():
    model = wc.Model({"u": "laplace(u) + u*(1 - u)*(u - 0.1) - v", "v": "0.002*(u - 2*v)"})
    found = wc.wave_speed(model)
    assert found.kind == "bistable"
    assert 0.95 < found.speed / (0.8 / math.sqrt(2)) < 1  # just below the speed with no recovery


def test_a_nearly_sharp_front():
    speed, kind = families.hadeler_rothe(100)
    assert_front(scalar("d_dx((0.01 + u)*d_dx(u)) + u*(1 - u)"), speed / 10, kind)


def test_nested_operators():
    jump, lag = kernels.Gaussian(0.5, mean=0.2), kernels.UniformDelay(0.5, 2)
    model = scalar("laplace(u) - u + 3*conv(J, delay(u/(1 + u), K))", J=jump, K=lag)

    def growth(s):
        def gain(g):
            return 3 * math.exp(s * s / 8 - 0.2 * s) * (math.exp(-0.5 * g) - math.exp(-2 * g)) / (1.5 * g)

        return brentq(lambda g: s * s - 1 + gain(g) - g, 1e-9, 500, xtol=1e-15)

    assert_front(model, families.least_speed(growth, 5), "pulled", direction="left")


@pytest.mark.parametrize(
    "model", [wc.load_model("influenza", beta=0.01), scalar("laplace(u) - u + u^2/(1 + u^2)")]
)
def test_nothing_invades(model):
    found = wc.wave_speed(model)
    assert found.kind == "none" and math.isnan(found.speed)
    with pytest.raises(wc.NoWaveError, match="nothing invades"):
        wc.wave_profile(model)


def test_a_fat_tail_accelerates():
    model = scalar("conv(J, u) - u + u*(1 - u)", J=kernels.Cauchy(1))
    assert (wc.wave_speed(model).kind, wc.wave_speed(model).speed) == ("accelerating", math.inf)
    with pytest.raises(wc.NoWaveError, match="accelerates"):
        wc.wave_profile(model)


def test_a_sharp_front_is_refused():
    with pytest.raises(wc.ConvergenceError, match='method="simulation"'):
        wc.wave_speed(scalar("laplace(u^2) + u*(1 - u)"))


@pytest.mark.parametrize(
    "options", [{"method": "shoot"}, {"direction": "up"}, {"field": "w"}, {"method": None}, {"field": ["u"]}]
)
def test_bad_options(options):
    with pytest.raises(wc.ModelError):
        wc.wave_speed(wc.load_model("nagumo"), **options)


def test_a_name_is_not_a_model():
    with pytest.raises(wc.ModelError, match="load_model"):
        wc.wave_speed("nagumo")


def test_growth_without_movement_is_no_wave():
    assert wc.wave_speed(scalar("u*(1 - u)")).kind == "none"
    with pytest.raises(wc.NoWaveError, match="nothing carries it"):
        wc.wave_profile(scalar("u*(1 - u)"))
