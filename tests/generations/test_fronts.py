"""The speeds of fronts in runs of generations, against exact values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wavecore as wc
from tests.generations.models import BEVERTON_HOLT, BIENNIAL, SPEED, STAGES, yearly
from wavecore.kernels import Gaussian, Laplace, PointMasses

STEP = -np.log(0.4)  # the speed under a Laplace kernel, if all grow above 0.2 and none below


def gain(model, grid, first=30, last=60):
    """The speed of a front that rises to 1, from what its total gains."""
    run = wc.simulate(model, grid, {"u": "x < 50"}, last, save=[first, last])
    return np.diff(run.total("u"))[0] / (last - first)


@pytest.mark.parametrize(
    ("model", "speed", "tolerance"),
    [
        (yearly(BEVERTON_HOLT), SPEED, 2e-4),
        (yearly(STAGES, Laplace(1)), 0.75728581268, 2e-4),
        (yearly("conv(J, u*exp(2.5*(1 - u)))"), np.sqrt(5), 3e-4),
        (yearly("conv(J, 5*u^2/(1 + 4*u^2))"), 0.26253419038, 1e-5),
        (yearly("conv(J, where(u > 0.25, 1, 1.2*u))", Laplace(1)), 1.2223801572, 1e-3),
    ],
    ids=["pulled", "stages", "two-cycle", "bistable", "pushed"],
)
def test_a_default_run_measures_its_speed_within_its_error(model, speed, tolerance):
    found = wc.simulate(model).speed(model.fields[-1])
    assert abs(found.speed - speed) < found.error < tolerance


@pytest.mark.parametrize("generations", [15, 30, 31])
def test_a_short_run_of_a_stage_that_is_absent_in_alternate_years_has_a_speed(generations):
    found = wc.simulate(yearly(BIENNIAL), wc.Grid(0, 60, dx=0.25), {"A": "x < 10"}, generations).speed("A")
    assert abs(found.speed - SPEED / 2) < found.error < (0.05 if generations > 20 else 3)


def test_simulation_finds_a_bistable_speed():
    found = wc.wave_speed(yearly("conv(J, 5*u^2/(1 + 4*u^2))"), method="simulation")
    assert (found.kind, found.speed) == ("bistable", pytest.approx(0.26253419038, abs=1e-7))


@pytest.mark.parametrize(
    ("growth", "speed"),
    [
        ("where(u > 0.2, 1, 0)", 0.91629073187),
        ("where(u > 0.7, 1, 0)", -0.51082562377),
        ("where(u > 0.25, 1, 1.2*u)", 1.2223801572),
    ],
)
def test_a_threshold_does_not_lock_the_speed_to_whole_cells(growth, speed):
    model = yearly(f"conv(J, {growth})", Laplace(1))
    assert gain(model, wc.Grid(0, 200, dx=0.025), 50, 80) == pytest.approx(speed, abs=1e-4)


@pytest.mark.parametrize("dx", [0.4, 0.3, 0.2, 0.1, 0.05])
def test_a_shared_threshold_is_of_second_order_at_least(dx):
    model = yearly("conv(J, u > 0.2)", Laplace(1))
    assert abs(gain(model, wc.Grid(0, 240, dx=dx), 10, 160) - STEP) < 0.2 * dx**2


@pytest.mark.parametrize(
    ("equations", "speed"),
    [
        ("conv(J, 1 - (0.2 >= u))", STEP),
        ("conv(J, (u > 0.2)*(2*u > 0.4))", STEP),
        ("conv(J, max(u > 0.2, u > 0.201))", STEP),
        ("conv(J, steps(u))", STEP),
        ("conv(J, heaviside(u - 0.2))", STEP),
        ("conv(J, (1 + sign(u - 0.2))/2)", STEP),
        ("conv(J, (u > 0.2)*(1 + 0*u) + (u <= 0.2)*0*u)", STEP),
        ("conv(J, (exp(5*(u > 0.2)) - 1)/(exp(5) - 1))", STEP),
        ("where(conv(J, u) > 0.2, 1, 0)", STEP),
        ("contacts(J, delay(u, 1) > 0.2)", STEP / 2),
        ({"u": "conv(J, v)", "v": "u > 0.2"}, STEP / 2),
    ],
)
def test_a_threshold_is_shared_however_it_is_written(equations, speed):
    model = yearly(equations, Laplace(1), functions={"steps": wc.Table([0, 0.2, 2], [0, 1, 1], "step")})
    assert gain(model, wc.Grid(0, 130, dx=0.1)) == pytest.approx(speed, abs=2e-3)


def test_a_guard_or_a_jump_in_the_state_cuts_no_cell():
    grid, start = wc.Grid(0, 30, dx=0.25), {"u": "x < 5"}
    guarded = wc.simulate(yearly("conv(J, where(u > 0, 3*u/(1 + 2*u), 0))"), grid, start, 4)
    assert_array_equal(guarded["u"], wc.simulate(yearly(BEVERTON_HOLT), grid, start, 4)["u"])
    stepped = wc.simulate(yearly("conv(J, where(u > 0.1, sqrt(u - 0.1), 0))"), grid, start, 4)
    assert stepped.total("u")[1] == pytest.approx(5 * np.sqrt(0.9))
    assert np.isfinite(stepped["u"]).all()


def test_a_threshold_is_shared_inside_an_integral_and_an_event():
    grid, start = wc.Grid(0, 10, dx=0.1), {"u": "exp(-x)"}
    model = yearly({"u": "conv(J, u)", "v": "integral(u > 0.25)*(integral(u) > 0.5)"})
    assert_allclose(wc.simulate(model, grid, start, 1)["v"][1], np.log(4), 1e-3)
    model = yearly("u", events=[{"at": 1, "set": {"u": "conv(J, u > 0.25)"}}])
    assert wc.simulate(model, grid, start, 1).total("u")[1] == pytest.approx(np.log(4), 1e-3)


@pytest.mark.parametrize(
    "grid", [wc.Grid(0, 10, dx=0.5), wc.Grid2D((0, 10), (0, 1), dx=0.5)], ids=["line", "map"]
)
@pytest.mark.parametrize(("low", "high"), [(4.05, 4.2), (4.1, 4.4), (4.3, 4.4), (4.25, 4.3)])
def test_a_band_within_one_cell_keeps_its_width(grid, low, high):
    run = wc.simulate(yearly(f"conv(J, {low} < u < {high})"), grid, {"u": "x"}, 1)
    assert run.total("u")[1] == pytest.approx(high - low)


def test_the_sites_of_a_lattice_are_not_shared():
    model = yearly("conv(J, u > 0.2)", PointMasses([-1, 0, 1], [0.25, 0.5, 0.25]))
    run = wc.simulate(model, wc.Grid(0, 40, dx=1), {"u": "x < 5"}, 10)
    assert run.total("u")[1:].tolist() == list(range(5, 15))


def test_fast_growth_needs_no_finer_cells_than_its_kernel_does():
    model = yearly("conv(J, 100*u/(1 + 99*u))")
    found = wc.simulate(model, wc.Grid(0, 400, dx=0.25), {"u": "x < 5"}, 100).speed("u")
    assert abs(found.speed - np.sqrt(2 * np.log(100))) < found.error < 0.005
    with pytest.warns(wc.AccuracyWarning, match="too coarse"):
        wc.Simulation(model, wc.Grid(0, 400, dx=1), {"u": "x < 5"})


def test_a_threshold_cuts_out_a_circle_on_a_disc_and_on_a_map():
    model, area = yearly("conv(J, u > 0.3)"), np.pi * 32 * np.log(1 / 0.3)
    disc = wc.simulate(model, wc.RadialGrid(14, dx=0.25), {"u": "exp(-x^2/32)"}, 1)
    plane = wc.simulate(
        model, wc.Grid2D((-14, 14), (-14, 14), dx=0.5, dy=0.25), {"u": "exp(-(x^2 + y^2)/32)"}, 1
    )
    assert_allclose([disc.total("u")[1], plane.total("u")[1]], area, 1e-3)


@pytest.mark.parametrize(("kernel", "critical"), [(Gaussian, 1.3523141747), (Laplace, 1.6502726001)])
def test_the_critical_speed_of_a_shifting_patch(kernel, critical):
    def growth(c):
        model = yearly("conv(J, 3*u)", kernel(1, mean=-c))
        sim = wc.Simulation(model, wc.Grid(-2, 2, n=4000, boundary=0), {"u": 1})
        sim.step(80)
        before = sim["u"].sum()
        sim.step()
        return np.log(sim["u"].sum() / before)

    assert growth(critical - 1e-6) > 0 > growth(critical + 1e-6)

    # A sparse population on the moving patch itself is steady at that speed.
    model = yearly(f"conv(J, (abs(x - {critical}*t) < 2)*3*u/(1 + 2*u))", kernel(1))
    run = wc.simulate(model, wc.Grid(-10, 110, dx=0.025), {"u": "1e-9*(abs(x) < 2)"}, 60, save=[40, 60])
    assert abs(np.diff(np.log(run.total("u")))[0] / 20) < 1e-4
