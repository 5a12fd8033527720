"""The shape of an outbreak in the plane, against discs and ellipses that are known exactly."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import wavecore as wc
from wavecore._waves.shape import spread
from wavecore.kernels import Cauchy, Gaussian, Laplace, Radial, Stretched, Uniform

GROWTH = "u*(1 - u)"
JUMPS = f"conv(J, u) - u + {GROWTH}"


def shape_of(rate, kernel=None, **options):
    return wc.spread_shape(wc.Model({"u": rate}, kernels=kernel and {"J": kernel}), **options)


def disc(angles, radius, centre):
    """Where each ray leaves the disc."""
    along = np.cos(np.radians(angles)) * centre[0] + np.sin(np.radians(angles)) * centre[1]
    with np.errstate(invalid="ignore"):
        far = along + np.sqrt(radius**2 - np.dot(centre, centre) + along**2)
    return np.where(far > 0, far, np.nan)


@pytest.fixture(scope="module")
def windy():
    return shape_of(f"laplace(u) - d_dx(u) - 0.5*d_dy(u) + {GROWTH}", method="linear")


def test_wind_carries_the_circle_along(windy):
    assert windy.angle.tolist() == list(range(360))
    assert windy.speed == pytest.approx(disc(windy.angle, 2, (1, 0.5)), rel=1e-6)


@pytest.mark.parametrize("ratio", [4, 1e4])
def test_unequal_diffusion_gives_an_ellipse(ratio):
    shape = shape_of(f"{ratio}*d_dx(d_dx(u)) + d_dy(d_dy(u)) + {GROWTH}", method="linear")
    rays = np.radians(shape.angle)
    assert shape.speed == pytest.approx(2 / np.hypot(np.cos(rays) / ratio**0.5, np.sin(rays)), rel=1e-4)


@pytest.mark.parametrize(
    "rate", [JUMPS, f"div((1 + u)*grad(u)) + {GROWTH}", f"d_dx(d_dx(u)) + d_dy(d_dy(u)) + {GROWTH}"]
)
def test_a_round_model_needs_one_speed(rate, monkeypatch):
    found = []
    monkeypatch.setattr(
        spread, "wave_speed", lambda *a, **k: found.append(wc.wave_speed(*a, **k)) or found[-1]
    )
    shape = shape_of(rate, Gaussian(1), method="linear", angles=[10, 200])
    assert shape.speed.tolist() == [each.speed for each in found] * 2


def test_a_front_that_is_pushed_in_some_directions_only(monkeypatch):
    # With the drift k u along its normal, a front moves at k/2 + 2/k if k > 2, and otherwise at 2.
    def front(model, method, direction, field):  # dozens of shots would be slow
        drift = max(3 * np.sin(np.radians(direction)), 2) if method == "shooting" else 2
        return wc.WaveSpeed(drift / 2 + 2 / drift, 1e-8, 1, 2, "pushed" if drift > 2 else "pulled")

    monkeypatch.setattr(spread, "wave_speed", front)
    shape = shape_of(f"laplace(u) - 3*u*d_dy(u) + {GROWTH}", angles=[90, 70, 50, 0, 270])
    normals = np.linspace(0, 2 * np.pi, 20_000)
    drifts = np.maximum(3 * np.sin(normals), 2)
    cosines = np.maximum(np.cos(np.radians(shape.angle)[:, None] - normals), 1e-9)
    assert shape.kind == "mixed"
    assert shape.speed == pytest.approx(((drifts / 2 + 2 / drifts) / cosines).min(axis=1), rel=1e-4)


def test_a_pushed_front_is_not_taken_for_a_pulled_one():
    shape = shape_of(f"laplace(u) - d_dy(u) + {GROWTH}*(1 + 8*u)")
    assert shape.kind == "pushed"
    assert shape.speed == pytest.approx(disc(shape.angle, 2.5, (0, 1)), rel=1e-6)


def test_a_gale_blows_the_outbreak_away_from_its_origin():
    with pytest.warns(wc.AccuracyWarning, match="does not surround its origin"):
        shape = shape_of(f"laplace(u) - 3*d_dy(u) + {GROWTH}", method="linear")
    assert shape.speed == pytest.approx(disc(shape.angle, 2, (0, 3)), rel=1e-5, nan_ok=True)
    x, y = shape.plot(Figure().add_subplot()).axes[0].lines[0].get_data()
    assert np.hypot(x, y - 3) == pytest.approx(2, rel=1e-5)


def test_outbreaks_with_no_shape():
    assert np.isposinf(shape_of(JUMPS, Cauchy(1, mean=1)).speed).all()
    assert shape_of("laplace(u) - u", method="linear").kind == "none"
    with pytest.warns(wc.AccuracyWarning, match="shrinks away"):
        shape = shape_of(f"laplace(u) + {GROWTH}*(u - 0.7)")
    assert np.isnan(shape.speed).all()
    assert "No outbreak" in shape.plot(Figure().add_subplot()).axes[0].texts[0].get_text()


def test_rivals_that_lead_in_different_directions_draw_a_warning():
    model = wc.Model({"u": "laplace(u) - d_dy(u) + u*(1 - u)", "v": "laplace(v) + v*(1 - v)"})
    with pytest.warns(wc.AccuracyWarning, match="Different invaders"):
        wc.spread_shape(model, 0, method="linear")
    assert wc.spread_shape(model, 0, method="linear", field="u").speed == pytest.approx([3**0.5], rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        ("laplace(u) + u*(2 + tanh(y) - u)", {}, "no one shape"),
        (JUMPS, {"kernel": Uniform(1)}, "no form in the plane"),
        (GROWTH, {"angles": [0, np.nan]}, "angles has nan"),
        (GROWTH, {"angles": "north"}, "angles"),
        (GROWTH, {"method": "guess"}, "method must be"),
    ],
)
def test_bad_input_is_refused(rate, options, message):
    with pytest.raises(wc.ModelError, match=message):
        shape_of(rate, **options)


def test_the_result_can_be_shown_and_kept(windy):
    assert "fastest='3.11798 at 27°'" in repr(windy)
    assert "3.11798 at 27°" in windy._repr_html_()
    assert windy.to_xarray()["speed"].sel(angle=90) == windy.speed[90]
    assert pickle.loads(pickle.dumps(windy)).speed.tolist() == windy.speed.tolist()


def test_the_edge_lies_over_a_map_without_moving_it(windy):
    ax = Figure().add_subplot(xlabel="east")
    ax.imshow(np.zeros((2, 2)), extent=(0, 30, 0, 20))
    windy.plot(ax, t=10, origin=(5, 7))
    x, y = ax.lines[0].get_data()
    assert np.hypot(x - 15, y - 12) == pytest.approx(20, rel=1e-6)
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_xlabel()) == ((0, 30), (0, 20), "east")
    with pytest.raises(wc.ModelError, match="Give t too"):
        windy.plot(ax, origin=(5, 7))


# The fronts have a closed form. The shape was confirmed by a level set of the exact linear solution.
SLANTED = {
    0: (3.8510014172964993, 3.381148723573104),
    45: (3.822056326805564, 3.0678646447185685),
    90: (2.181053231767471, 1.4576968662909044),
    135: (1.2731925148037795, 1.2371242022508155),
    180: (2.2074990762013056, 1.7398093919736743),
    225: (2.657824121397646, 2.6523887917643654),
    270: (2.181053231767471, 2.0909795177880124),
    315: (2.4340429957394236, 2.1546276605989583),
}


def test_slanted_jumps_in_a_wind():
    model = wc.Model({"u": JUMPS}, kernels={"J": Stretched(Gaussian(1), 2, 1, angle=30, mean=(0.5, 0))})
    fronts, rays = zip(*SLANTED.values(), strict=True)
    linear = [wc.wave_speed(model, method="linear", direction=each).speed for each in SLANTED]
    assert linear == pytest.approx(fronts, rel=1e-10)
    assert wc.wave_speed(model, direction=135).speed == pytest.approx(SLANTED[135][0], rel=1e-7)
    assert wc.spread_shape(model, list(SLANTED), method="linear").speed == pytest.approx(rays, rel=1e-5)


def test_a_round_kernel_has_one_speed():
    model = wc.Model({"u": JUMPS}, kernels={"J": Radial(Laplace(1))})
    assert wc.wave_speed(model, method="linear", direction=77).speed == pytest.approx(
        3.079201435678004, rel=1e-7
    )
    assert wc.spread_shape(model, [0, 77], method="linear").speed == pytest.approx(
        3.079201435678004, rel=1e-7
    )
