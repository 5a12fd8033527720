"""Areas, and fronts and speeds along a ray, against exact solutions."""

import numpy as np
import pytest

import wavecore as wc

STILL = wc.Model({"u": "0"})
FISHER = "laplace(u) + u*(1 - u)"
BISTABLE = "laplace(u) + u*(1 - u)*(u - 0.1)"

pytestmark = pytest.mark.filterwarnings("ignore:The grid is too coarse")


def still(grid, formula):
    return wc.simulate(STILL, grid, {"u": formula}, 1, save=2)


@pytest.mark.parametrize(
    ("grid", "square", "exact"),
    [
        (lambda dx: wc.Grid(-4, 4, dx=dx), "x^2", lambda r: 2 * r),
        (lambda dx: wc.Grid(0, 8, dx=dx, boundary="periodic"), "min(x, 8 - x)^2", lambda r: 2 * r),
        (lambda dx: wc.RadialGrid(4, dx=dx), "x^2", lambda r: np.pi * r**2),
        (lambda dx: wc.Grid2D((-4, 4), (-4, 4), dx=dx, dy=dx / 2), "(x^2 + y^2)", lambda r: np.pi * r**2),
        (
            lambda dx: wc.Grid2D((-4, 4), (0, 4), dx=dx, mask="x > 0"),
            "(x^2 + y^2)",
            lambda r: np.pi * r**2 / 4,
        ),
    ],
)
def test_an_area_is_second_order(grid, square, exact):
    radii = np.linspace(1.5, 2.5, 9)
    runs = [still(grid(dx), f"exp(-{square}/4)") for dx in (0.4, 0.1)]
    coarse, fine = (
        max(abs(run.area("u", np.exp(-r * r / 4))[0] / exact(r) - 1) for r in radii) for run in runs
    )
    assert fine < 1e-3 and fine < coarse / 10


def test_an_area_counts_land_only_and_never_overshoots():
    run = still(wc.Grid2D((0, 8), (0, 4), dx=1, mask="x < 6"), "x < 3")
    assert [run.area("u", level)[0] for level in (-1, 0.5, 1)] == [24, 12, 0]
    with pytest.raises(wc.ModelError, match="level"):
        run.area("u", None)


def growing(grid, square, save=5, **settings):
    """A cone whose level 1 lies at the distance 2 + t."""
    model = wc.Model({"u": "u/(2 + t)"})
    return wc.simulate(model, grid, {"u": f"min(2/sqrt({square}), 4)"}, 8, save=save, **settings)


@pytest.mark.parametrize("angle", ["right", 30, 135, "left", -100])
def test_a_front_is_a_distance_from_the_centroid(angle):
    run = growing(wc.Grid2D((-9, 15), (-13, 11), dx=0.2), "(x - 3)^2 + (y + 1)^2")
    assert run.front("u", 1, angle).x == pytest.approx(2 + run.t, abs=0.01)
    assert run.front("u", 1, 0, origin=(4, -1)).arrival(4) == pytest.approx(3, abs=0.01)


def test_a_ray_crosses_the_sea_and_leaves_the_map():
    run = growing(wc.Grid2D((0, 9), (0, 2), dx=0.1, mask="abs(x - 6) > 1"), "x^2", arrival={"u": 1})
    assert run.front("u", 1.0001, origin=(0, 1)).x == pytest.approx(
        [2, 4, np.nan, 8, np.nan], abs=0.01, nan_ok=True
    )
    timed = run.front("u", 1, origin=(0, 1))
    assert len(timed.t) > 50 and timed.x == pytest.approx(2 + timed.t, abs=0.06)


def test_a_ray_wraps_until_the_fronts_meet():
    grid = wc.Grid2D((0, 18), (0, 18), dx=0.2, boundary="periodic")
    run = growing(grid, "(mod(x - 8, 18) - 9)^2 + (mod(y + 9, 18) - 9)^2", arrival={"u": 1})
    assert run.front("u", 1.0001).x == pytest.approx([2, 4, 6, 8, np.nan], abs=0.02, nan_ok=True)
    timed = run.front("u", 1)
    assert timed.x[-1] > 8.5 and timed.x[:-2] == pytest.approx(2 + timed.t[:-2], abs=0.06)


@pytest.mark.parametrize(
    ("rate", "exact", "end", "settings"),
    [
        (FISHER, 2, 26, {}),
        (FISHER, 2, 26, {"save": 2, "arrival": {"u": 0.01}}),
        (FISHER, 2, 26, {"save": 14}),
        (BISTABLE, 0.8 / 2**0.5, 90, {}),
    ],
)
def test_a_circle_has_the_speed_of_a_straight_front(rate, exact, end, settings):
    grid = wc.Grid2D((0, 64), (0, 64), dx=0.5)
    run = wc.simulate(
        wc.Model({"u": rate}), grid, {"u": f"x^2 + y^2 < {100 / exact**4:g}^0.7"}, end, **settings
    )
    for angle, origin in [(45, None), (0, (0, 0)), (70, None)]:
        found = run.speed("u", angle, origin=origin)
        assert abs(found.speed - exact) < found.error < 0.06 * exact


def test_a_straight_front_has_the_speed_of_the_line_and_its_check():
    model, start = wc.Model({"u": FISHER}), {"u": "x < 4"}
    with pytest.warns(wc.AccuracyWarning, match="not converged"):
        checked = wc.simulate(model, wc.Grid2D((0, 90), (0, 2), dx=0.5), start, 35, check=True)
    run = wc.simulate(model, wc.Grid2D((0, 90), (0, 2), dx=0.5), start, 35)
    line = wc.simulate(model, wc.Grid(0, 90, dx=0.5), start, 35)
    assert run.speed("u").speed == pytest.approx(line.speed("u", 0).speed, abs=0.005)
    assert line.speed("u", level=0.1).speed == pytest.approx(run.speed("u", level=0.1).speed, abs=0.005)
    assert 0.01 < checked.speed("u").error - run.speed("u").error < 0.05


def test_with_wind_a_ray_has_the_speed_of_the_spread_shape():
    model = wc.Model({"u": FISHER + " - d_dx(u)"})
    grid = wc.Grid2D((-56, 130), (0, 90), dx=0.5)
    run = wc.simulate(model, grid, {"u": "x^2 + y^2 < 4"}, 40, save=2, arrival={"u": 0.1})
    shape = wc.spread_shape(model, [0, 50, 90, 140, 180], method="linear")
    for angle, exact in zip(shape.angle, shape.speed, strict=True):
        found = run.speed("u", angle)
        assert abs(found.speed - exact) < found.error < 0.05 * exact


def test_what_is_missing_is_named():
    on_map, on_line = (
        growing(wc.Grid2D((-9, 9), (-9, 9), dx=1), "x^2 + y^2", [4, 8]),
        still(wc.Grid(0, 9, dx=1), "x < 3"),
    )
    for call, message in [
        (lambda: on_map.speed("u"), "origin="),
        (lambda: on_map.speed("u", origin=(0, 0), level=1), "arrival="),
        (lambda: on_map.speed("u", origin=(0, 0), level=99), "no front"),
        (lambda: on_map.front("u", origin=(0, 20)), "off the grid"),
        (lambda: on_map.front("u", origin=3), "pair"),
        (lambda: on_map.front("u", direction="up"), "angle"),
        (lambda: on_line.speed("u", 45), "0 or 180"),
        (lambda: on_line.front("u", origin=(0, 0)), "Grid2D"),
    ]:
        with pytest.raises(wc.ModelError, match=message):
            call()
