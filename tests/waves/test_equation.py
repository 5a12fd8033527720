from dataclasses import replace

import numpy as np
import pytest

import wavecore as wc
from wavecore import kernels
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import pose
from wavecore._waves.shot import Shot

MODEL = wc.Model(
    {
        "u": "d_dx((1 + u)*d_dx(u)) + u*(1 - conv(J, delay(u*v, 0.7))) - u*d_dx(v)",
        "v": "laplace(v) + 1 - v + delay(u^2, K)",
    },
    kernels={"J": kernels.Laplace((0.1, 0.2)), "K": kernels.Diffusing(kernels.GammaDelay(0.3, 2.5), 0.2)},
    rest={"u": 0, "v": 1},
)


def smooth_shot(spacing):
    origin = round(20 / spacing)
    z = np.arange(-origin, origin) * spacing
    values = np.array([1 / (1 + np.exp(z)), 1 + np.exp(-(z**2) / 4)])
    return Shot(values, np.array([[0.0], [1.0]]), spacing, origin, 1.3)


@pytest.mark.parametrize("direction", ["right", "left"])
def test_the_banded_jacobian_is_the_derivative_of_the_residual(direction):
    shot = smooth_shot(0.2)
    equation = WaveEquation(pose(MODEL._system, direction, None), shot, 1.0)
    change = np.random.default_rng(0).normal(size=shot.values.shape) * (np.abs(shot.z) < 5)
    up, down = (
        equation.evaluate(replace(shot, values=shot.values + k * change)).residual for k in (1e-6, -1e-6)
    )
    product = np.zeros_like(change)
    for (i, j), band in equation.jacobian(shot, equation.evaluate(shot)).items():
        for k, diagonal in enumerate(band.entries.T):
            product[i] += diagonal * np.roll(change[j], -band.first - k)
    np.testing.assert_allclose(product, (up - down) / 2e-6, atol=1e-4)


def test_the_residual_is_of_seventh_order():
    problem, residuals = pose(MODEL._system, "right", None), []
    for split in (1, 2, 4):
        shot = smooth_shot(0.25 / split)
        residuals.append(WaveEquation(problem, shot, 1.0).evaluate(shot).residual[:, ::split][:, 40:-40])
    coarse, fine = np.abs(np.diff(residuals, axis=0)).max(axis=(1, 2))
    assert 6.5 < np.log2(coarse / fine) < 8.2
