"""The front that an outbreak selects, among partners, rivals, wakes and moving habitats."""

import math

import pytest

import wavecore as wc
from tests.waves import families

PREY = "laplace(u) + u*(1 - u - v)"
NAGUMO = "20*laplace(u) + u*(1 - u)*(u - 0.1)"
FED = {"u": "0.1*laplace(u) + 4*u*(1 - u) + v^2*(1 - u)", "v": "4*laplace(v) + 0.25*v*(1 - v)"}


def assert_front(equations, speed, kind, **options):
    found = wc.wave_speed(wc.Model(equations), **options)
    assert found.kind == kind
    assert abs(found.speed - speed) <= found.error < (2e-3 if options.get("method") else 1e-6) * speed


def test_strains_that_help_each_other_move_together():
    equations = {"I": "laplace(I) + I*(1 - I)*(1 + 30*J)", "J": "laplace(J) + J*(1 - J)*(1 + 30*I)"}
    assert_front(equations, families.hadeler_rothe(30)[0], "pushed")
    assert_front(equations, 2, "pulled", field="I")


def test_a_partner_that_cannot_invade_alone_comes_along():
    model = wc.Model(
        {"A": "laplace(A) + 1.1*A*(1 - A)*(1 + 10*B) - A", "B": "laplace(B) + 0.9*B*(1 - B)*(1 + 10*A) - B"}
    )
    shot, run = wc.wave_speed(model), wc.wave_speed(model, method="simulation")
    assert shot.kind == run.kind == "pushed"
    assert shot.speed == pytest.approx(2.003, abs=5e-4) and abs(shot.speed - run.speed) < run.error


@pytest.mark.parametrize(
    ("equations", "method"),
    [
        ({"u": NAGUMO, "v": "0.2*laplace(v) + v*(1 - v)"}, {}),
        ({"u": NAGUMO, "v": "0.2*laplace(v) + v*(1 - v)"}, {"method": "simulation"}),
        ({"v": "0.2*laplace(v) + v*(1 - v - 2*u)", "u": NAGUMO + " - 0.05*u*v"}, {}),
        ({"v": "laplace(v) + v*(1 - v)*(v - 0.2)", "u": NAGUMO}, {}),
    ],
)
def test_a_bistable_rival_may_be_the_fastest(equations, method):
    assert_front(equations, 0.8 * math.sqrt(10), "bistable", **method)


@pytest.mark.parametrize("method", ["shooting", "simulation"])
def test_a_speed_that_depends_on_the_seed_is_pointed_out(method):
    equations = {"u": "laplace(u) + u*(1 - u)*(u - 0.3)", "v": "laplace(v) + v*(1 - v)*(v - 0.1) - 0.6*u*v"}
    with pytest.warns(
        wc.AccuracyWarning, match=r"depends on the seed.*u holds it back, and alone moves at 0\.28"
    ):
        found = wc.wave_speed(wc.Model(equations), method=method)
    assert abs(found.speed - 0.8 / math.sqrt(2)) <= found.error
    assert_front(equations, 0.8 / math.sqrt(2), "bistable", field="v")


def test_an_invader_that_its_own_offspring_overtakes_needs_no_front():
    equations = {
        "u": "0.2*laplace(u) + 0.39*u*(1 - u) - 0.42*u*v",
        "v": "2*laplace(v) + v*(1 - v)*(v - 0.1) + 0.07*(1 - v)*u",
    }
    assert_front(equations, 0.8, "bistable")


@pytest.mark.parametrize(("diffusivity", "speed"), [(0.1, math.sqrt(0.2)), (10, 2)])
def test_a_predator_invades_its_preys_wake_but_cannot_pass_its_front(diffusivity, speed):
    equations = {"u": PREY, "v": f"{diffusivity}*laplace(v) + v*(u - 0.5)"}
    assert_front(equations, speed, "pulled", field="v")
    assert wc.wave_speed(wc.Model(equations), method="linear", field="v").speed == pytest.approx(speed)


def test_a_predator_that_starves_in_the_wake_has_no_front():
    assert wc.wave_speed(wc.Model({"u": PREY, "v": "laplace(v) + v*(u - 1.5)"}), field="v").kind == "none"


def test_sensitivity_follows_a_front_in_a_wake():
    model = wc.Model({"u": PREY, "v": "0.1*laplace(v) + v*(u - m)"}, params={"m": 0.5})
    assert wc.sensitivity(model, field="v")["m"] == pytest.approx(-math.sqrt(0.2), rel=1e-6)


def test_a_front_in_a_wake_that_is_no_equilibrium_is_measured():
    equations = {"S": "-2*S*I", "I": "laplace(I) + 2*S*I - I", "R": "I", "v": "laplace(v) + v*(R - 0.1 - v)"}
    found = wc.wave_speed(wc.Model(equations, rest={"S": 1}), method="linear", field="v")
    recovered = 0.79681213  # the root of R = 1 - exp(-2 R)
    assert abs(found.speed - 2 * math.sqrt(recovered - 0.1)) < found.error < 0.02


def test_a_faster_front_from_a_farther_state_is_pointed_out():
    model = wc.Model({"u": "laplace(u) - 20*u*(u - 0.12)*(u - 0.3)*(u - 0.4)*(u - 1)"})
    with pytest.warns(wc.AccuracyWarning, match=r"from u = 1, overtakes it and moves at about 0\.62"):
        assert wc.wave_speed(model).speed == pytest.approx(0.0227, abs=1e-4)
    assert_front({"u": "laplace(u) + 0.5*u*(1 - u/15) - u^2/(1 + u^2)"}, math.sqrt(2), "pulled")


def test_a_square_feeds_a_tail_that_outruns_both_invaders():
    decay = math.sqrt(3.5 / 1.9)  # at which u and v^2 grow alike
    assert_front(FED, 0.1 * decay + 4 / decay, "pulled")
    assert_front(FED, 2, "linear", field="v", method="linear")


@pytest.mark.parametrize(
    ("mutant", "speed", "kind"),
    [
        ("0.2*laplace(J) + 3*J*(1 - J)", 2.5**0.5 + 2.5**-0.5, "pulled"),
        ("0.9*laplace(J) + 0.5*J*(1 - J)", 2, "pulled"),
        ("0.9*laplace(J) + J*(1 - J)*(1 + 8*J)", 2.5 * 0.9**0.5, "pushed"),
    ],
    ids=["on the tail of its source", "slower than its source", "pushed past its source"],
)
@pytest.mark.parametrize("field", [None, "J"])
def test_a_mutant_that_its_source_feeds(mutant, speed, kind, field):
    assert_front({"I": "laplace(I) + I*(1 - I)", "J": f"{mutant} + 0.01*I*(1 - J)"}, speed, kind, field=field)


@pytest.mark.parametrize(
    ("habitat", "direction", "speed", "kind"),
    [
        ("-tanh(x - 3*t)", "right", 2, "pulled"),
        ("1 - 0.75*(x > 3*t)", "right", 2, "pulled"),
        ("1 - 0.75*(x > 0.5*t)", "right", 1, "pulled"),
        ("-tanh(x - 1.5*t)", "right", 1.5, "forced"),
        ("tanh(x - 3*t)", "right", 2, "pulled"),
        ("0.25 + 0.75*(x < -2.2*t)", "left", 1.1 - 0.75**0.5 + 0.25 / (1.1 - 0.75**0.5), "pulled"),
        ("0.25 + 0.75*(x > 4*t)", "right", 1, "pulled"),
    ],
)
def test_a_habitat_that_may_outrun_the_front(habitat, direction, speed, kind):
    assert_front({"u": f"laplace(u) + u*({habitat} - u)"}, speed, kind, direction=direction)


def test_a_profile_that_no_outbreak_takes_is_pointed_out():
    with pytest.warns(wc.AccuracyWarning, match="An outbreak moves at 2,"):
        wc.wave_profile(wc.Model({"u": "laplace(u) + u*(1 - 0.75*(x > 3*t) - u)"}))


def test_a_moving_patch_draws_a_warning():
    with pytest.warns(wc.AccuracyWarning, match="may draw the front along"):
        wc.wave_speed(wc.Model({"u": "laplace(u) + u*(5*exp(-(x - t)^2/100) - 1 - u)"}))


def test_a_gene_drive_that_leaves_nobody_behind():
    equations = {"D": "laplace(D) + D*((1 - s)*g*(1 + W/n) - 1)", "W": "laplace(W) + W*(g*W/n - 1)"}
    model = wc.Model(equations, define={"n": "D + W", "g": "2 - n"}, params={"s": 0.52}, rest={"W": 1})
    assert wc.wave_speed(model).speed == pytest.approx(0.2848, abs=2e-4)
    assert wc.wave_speed(model.replace(s=0.7)).kind == "none"


def test_a_pulse_of_hosts_that_diffuse_through_a_fixed_infectious_period():
    equations, period = {"S": "-new", "I": "laplace(I) + new - delay(new, K)"}, wc.kernels.Diffusing(1, 1)
    model = wc.Model(equations, define={"new": "2*S*I"}, kernels={"K": period}, rest={"S": 1})
    assert wc.wave_speed(model).speed == pytest.approx(2.52478, abs=1e-5)
