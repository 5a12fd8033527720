"""Diffusion, during a delay or with a diffusivity that varies, keeps mass and meets walls rightly."""

import math

import numpy as np
import pytest

import wavecore as wc
from wavecore.kernels import Diffusing, GammaDelay, UniformDelay

WAITS = [1, GammaDelay(1, 2.5), GammaDelay(1, 2), UniformDelay(0.5, 1.5)]


@pytest.mark.parametrize("wait", WAITS)
def test_a_constant_stays_beside_a_wall_of_its_value(wait):
    model = wc.Model({"u": "delay(u, K) - u"}, kernels={"K": Diffusing(wait, 0.5)})
    run = wc.simulate(model, wc.Grid(0, 3, dx=0.1, boundary=1), {"u": 1}, t_end=2)
    np.testing.assert_allclose(run["u"], 1, rtol=1e-9)


@pytest.mark.parametrize("wait", [GammaDelay(3, 2.5), UniformDelay(0, 6)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_brief_pulse_keeps_its_mass_and_spreads_for_the_mean_wait(wait, sign):
    model = wc.Model({"u": "-3*u", "v": "delay(3*u, K)"}, kernels={"K": Diffusing(wait, 0.5)})
    grid = wc.Grid(-25.25, 25.25, dx=0.5, boundary="periodic")
    sim = wc.Simulation(model, grid, {"u": f"{sign}*2*(abs(x) < 0.25)"}, history="rest", dt=0.1)
    sim.advance(0.3)
    assert sign < 0 or sim["v"].min() >= 0
    sim.advance(20)
    assert 0.5 * sim["v"].sum() == pytest.approx(sign, rel=1e-4)
    assert 0.5 * sim["v"] @ grid.x**2 == pytest.approx(3 * sign, rel=2e-4)


@pytest.mark.parametrize(("wait", "diffusivity"), [(1, 0.5), (1, 20), (WAITS[2], 0.5), (WAITS[3], 0.5)])
@pytest.mark.parametrize(
    ("boundary", "base", "mode", "waves"),
    [
        ("noflux", "1", "cos", 1),
        ("extend", "1", "cos", 1),
        (0, "0", "sin", 1),
        ((1, 3), "1 + x/2", "sin", 1),
        (("noflux", 2), "2", "cos", 0.5),
    ],
)
def test_carriers_meet_a_wall_as_diffusers(wait, diffusivity, boundary, base, mode, waves):
    k, grid = waves * math.pi / 4, wc.Grid(0, 4, dx=0.2, boundary=boundary)
    kernels = {"K": Diffusing(wait, diffusivity)}
    model = wc.Model({"u": "0", "v": "arrivals"}, define={"arrivals": "delay(u, K)"}, kernels=kernels)
    run = wc.simulate(model, grid, {"u": f"{base} + {mode}({k}*x)"}, t_end=1, save=[0, 1])
    left = math.exp(-diffusivity * k * k) if wait == 1 else wait.mgf(-diffusivity * k * k)
    exact = run["u"][0] + (left - 1) * getattr(np, mode)(k * grid.x)
    np.testing.assert_allclose(run["v"][-1], exact, atol=3e-4)
    if wait == 1:  # named outputs are computed apart, in NumPy
        np.testing.assert_allclose(run["arrivals"][0], exact, atol=3e-4)


@pytest.mark.parametrize("flux", ["2*u*d_dx(u)", "d_dx(u)*u*2", "(d_dx(u) + 0*u)/(0.5/u)"])
@pytest.mark.parametrize("boundary", [0, (0, 0.5)])
def test_nonlinear_diffusion_drains_through_a_wall_where_it_vanishes(flux, boundary):
    grid = wc.Grid(0, 1, n=20, boundary=boundary)
    run, same = (
        wc.simulate(wc.Model({"u": rate}), grid, {"u": 1}, t_end=1)
        for rate in (f"d_dx({flux})", "laplace(u^2)")
    )
    np.testing.assert_allclose(run["u"][-1], same["u"][-1], atol=1e-5)
    assert boundary or run.total("u")[-1] == pytest.approx(0.0789, abs=1e-3)
