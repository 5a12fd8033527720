"""Li, Yang: Traveling waves for a nonlocal dispersal SIR model with standard incidence."""

import numpy as np
import pytest

import wavecore as wc

MODEL = wc.load_model("sir_nonlocal")
SPEED = 0.6062810658619194


@pytest.mark.parametrize(("beta", "kind"), [(0.3, "none"), (0.5, "none"), (0.51, "linear")])
def test_r0_is_beta_over_gamma_and_the_threshold(beta, kind):
    model = MODEL.replace(beta=beta, gamma=0.5, S0=1000)
    assert model.r0() == pytest.approx(2 * beta)
    assert wc.wave_speed(model, method="linear").kind == kind


def test_the_speed_depends_on_the_infectives_alone():
    found = wc.wave_speed(MODEL.replace(d1=50, d3=200, S0=7), method="linear")
    assert found.speed == pytest.approx(SPEED, rel=1e-12)


def test_an_outbreak_from_compact_data_is_a_pulse_at_the_critical_speed():
    run = wc.simulate(MODEL, save=2)
    found = run.speed("I")
    assert abs(found.speed - SPEED) <= found.error < 3e-4
    behind = len(run.x) // 3
    assert run["I"][-1].max() == pytest.approx(0.2329, rel=0.02)
    assert run["I"][-1, behind] < 1e-10 and run["S"][-1, behind] < 1e-10
    np.testing.assert_allclose(*sum(run.total(name) for name in MODEL.fields), rtol=1e-11)


def test_a_cauchy_kernel_makes_the_front_grow_exponentially():
    rate = 0.8
    model = wc.Model({"u": f"conv(J, u) - u + {rate}*u*(1 - u)"}, kernels={"J": wc.kernels.Cauchy(1)})
    run = wc.simulate(model, save=2)
    front = run.front("u")
    late = front.t > 0.8 * front.t[-1]
    assert np.polyfit(front.t[late], np.log(front.x[late]), 1)[0] == pytest.approx(rate / 2, rel=0.1)
    assert run.speed("u").speed == np.inf
