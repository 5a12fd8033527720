"""Straight fronts at any angle, and the analysis of models that are written for the plane."""

import json

import numpy as np
import pytest

import wavecore as wc
from wavecore._analysis.projection import facing, project, turned
from wavecore._analysis.scales import scales
from wavecore._cli import main
from wavecore.kernels import Gaussian, Uniform

FISHER = "laplace(u) + u*(1 - u)"
WINDY = wc.Model({"u": f"{FISHER} - a*d_dx(u) - b*d_dy(u)"}, params={"a": 0.5, "b": 1})


def unit(angle):
    return np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])


def linear(rate, direction, **tables):
    return wc.wave_speed(wc.Model({"u": rate}, **tables), method="linear", direction=direction).speed


# The projection of `renewal` has conv for its contacts.
@pytest.mark.parametrize("name", [name for name in wc.catalogue() if name != "renewal"])
def test_a_model_of_the_line_is_its_own_projection(name):
    system = wc.load_model(name)._system
    sides = {"right": "right", 0: "right", 360.0: "right", "left": "left", 180: "left", -180: "left"}
    assert all(facing(system, direction) == (system, side) for direction, side in sides.items())


@pytest.mark.parametrize("angle", [0, 30, 90, 180, 200.5, -90, np.float32(405)])
def test_wind_adds_its_component_along_the_normal(angle):
    expected = 2 + unit(float(angle)) @ [0.5, 1]
    assert wc.wave_speed(WINDY, method="linear", direction=angle).speed == pytest.approx(expected, rel=1e-11)
    assert WINDY.tail_speed(1, angle) == pytest.approx(expected, rel=1e-11)


def test_a_tensor_of_diffusion_acts_by_its_quadratic_form():
    rate = "3*d_dx(d_dx(u)) + d_dx(d_dy(u)) + d_dy(d_dx(u)) + 2*d_dy(d_dy(u)) + u*(1 - u)*(u - 0.25)"
    found = wc.wave_speed(wc.Model({"u": rate}), direction=120)
    assert found.speed == pytest.approx(np.sqrt(unit(120) @ [[3, 1], [1, 2]] @ unit(120) / 8), rel=1e-7)


def test_div_and_contacts_have_the_speed_and_r0_of_their_forms_on_a_line():
    def model(flux, force):
        equations = {"S": f"-3*S*{force}(J, I)", "I": f"{flux} + 3*S*{force}(J, I) - 2*I"}
        return wc.Model(equations, kernels={"J": Gaussian(1)}, rest={"S": 1})

    plane, line = model("div((1 + I)*grad(I))", "contacts"), model("d_dx((1 + I)*d_dx(I))", "conv")
    assert project(plane._system, 70).rates == line._system.rates
    assert plane.r0() == pytest.approx(1.5)
    assert scales(plane._system).length == scales(line._system).length
    assert plane.well_mixed() == line.well_mixed()
    assert wc.wave_speed(plane, direction=70).speed == pytest.approx(wc.wave_speed(line).speed, rel=1e-12)


def test_a_kernel_is_seen_by_its_component():
    rate = "conv(J, u) - u + u*(1 - u)"
    shifted, seen = Gaussian(1, mean=0.8), Gaussian(1, mean=0.4)
    assert linear(rate, 60, kernels={"J": shifted}) == pytest.approx(
        linear(rate, "right", kernels={"J": seen})
    )
    with pytest.raises(wc.ModelError, match="no form in the plane"):
        linear(rate, 60, kernels={"J": Uniform(1)})
    assert linear(FISHER, 60, kernels={"unused": Uniform(1)}) == pytest.approx(2)


def test_a_simulated_front_at_an_angle():
    assert wc.wave_speed(WINDY, method="simulation", direction=270).speed == pytest.approx(1, rel=2e-3)


def test_a_profile_at_an_angle_is_the_exact_one():
    model = wc.Model({"u": "laplace(u) - d_dy(u) + u*(1 - u)*(u - 0.25)"}, define={"height": "y + 0*u"})
    wave = wc.wave_profile(model, direction=30)
    assert (wave.direction, wave.speed) == (30, pytest.approx(8**-0.5 + 0.5))
    assert wave["u"] == pytest.approx(1 / (1 + np.exp(wave.z / 2**0.5)), abs=1e-6)
    assert wave["height"] == pytest.approx(wave.z / 2)
    x, y = np.array([1.0, -2.0]), np.array([3.0, 0.5])
    z = unit(30) @ [x, y] - 2 * wave.speed
    assert wave._state(x, 2, y)[0] == pytest.approx(1 / (1 + np.exp(z / 2**0.5)), abs=1e-6)
    assert wave.plot("dispersion").axes[0].get_ylabel() == "speed at 30°"


def test_sensitivity_and_calibration_at_an_angle():
    assert list(wc.sensitivity(WINDY, direction=60).values()) == pytest.approx(unit(60), rel=1e-6)
    assert wc.calibrate(WINDY, "b", 4, direction=90).params["b"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("growth", "angle", "rate"),
    [
        ("2 + tanh(y)", 90, 3),
        ("2 + tanh(y)", 270, 1),
        ("1 + 3*(x + y > 5)", 45, 4),
        ("1 + 3*(x < -y)", 225, 4),
        ("2 + tanh((k*x - y)/7)", 300, 3),
    ],
)
def test_a_medium_may_vary_along_the_normal(growth, angle, rate):
    found = linear(f"laplace(u) + u*({growth} - u)", angle, params={"k": 3**-0.5})
    assert found == pytest.approx(2 * rate**0.5)


@pytest.mark.parametrize(
    ("term", "direction"),
    [("u*(y > 0)", "right"), ("u*exp(-y^2)", 180), ("u*tanh(x)", 90), ("u*sin(x)", 40), ("d_dy(y*u)", 0)],
)
def test_a_medium_that_varies_along_the_front_is_refused(term, direction):
    with pytest.raises(wc.ModelError, match="No straight front"):
        linear(f"{FISHER} + {term}", direction)


@pytest.mark.parametrize("direction", ["right", "left", 30])
def test_a_local_feature_draws_a_warning_and_leaves_the_far_speed(direction):
    with pytest.warns(wc.AccuracyWarning, match="no front stays straight"):
        assert linear(f"{FISHER} + 3*u*exp(-x^2 - y^2)", direction) == pytest.approx(2)


def epidemic(beta):
    return wc.Model({"S": f"-({beta})*S*I", "I": f"laplace(I) + ({beta})*S*I - I"}, rest={"S": 1})


def test_r0_finds_a_hot_spot_away_from_both_axes():
    model = epidemic("0.5 + 2*exp(-(x - 50)^2 - (y + 80)^2)")
    with pytest.warns(wc.AccuracyWarning, match=r"x = 50, y = -80 would give 2\.5"):
        assert model.r0() == pytest.approx(0.5)


@pytest.mark.parametrize("beta", ["2 + tanh(y)", "2 + sin(y)"])
def test_a_medium_that_varies_with_y_is_never_read_as_uniform(beta):
    model = epidemic(beta)
    for analysis in (model.r0, model.equilibria, model.well_mixed, lambda: wc.forced_wave(model)):
        with pytest.raises(wc.ModelError, match=r"varies (with y|along such a front)"):
            analysis()
    assert all(0.3 < scales(turned(model._system, angle)).length < 3 for angle in (0, 50))


@pytest.mark.parametrize("direction", ["up", "45", True, np.nan, np.inf, None, [0]])
def test_a_direction_is_a_side_or_a_finite_angle(direction):
    with pytest.raises(wc.ModelError, match="angle in degrees"):
        wc.wave_speed(WINDY, direction=direction)


def test_the_commands_take_angles(tmp_path, capsys):
    path = tmp_path / "windy.toml"
    path.write_text(WINDY._to_toml())

    def answer(command, *options):
        assert main([command, str(path), "--method", "linear", "--json", *map(str, options)]) == 0
        return json.loads(capsys.readouterr().out)

    assert answer("speed", "--direction", -90, "--figure", tmp_path / "a.png")["speed"] == pytest.approx(1)
    assert answer("show")["speed"] == pytest.approx(2.5)
    shape = answer("shape", "--angles", 0, 180, "--figure", tmp_path / "b.png")
    assert shape["speed"] == pytest.approx([3**0.5 + 0.5, 3**0.5 - 0.5], rel=1e-5)
    assert (tmp_path / "b.png").exists()
