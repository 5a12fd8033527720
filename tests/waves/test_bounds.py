"""Speeds that need no shot, because a bound from above meets the linear speed."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import wavecore as wc
from wavecore import kernels as k
from wavecore._analysis.speed import invasion
from wavecore._waves.bounds.comparison import pulled_by_comparison

RARE = "1e-4*(conv(J, u) - u)"


def test_a_front_whose_jumps_all_go_upwind_stands_still_if_enough_stay():
    upwind = wc.Model({"u": "conv(J, u) - u + 2*u*(1 - u)"}, kernels={"J": k.Epanechnikov(1, mean=-2)})
    found = wc.wave_speed(upwind)
    assert (found.speed, found.kind, found.decay) == (0, "pulled", np.inf)
    with pytest.raises(wc.NoWaveError, match="sharp edge"):
        wc.wave_profile(upwind)


def test_rare_flights_pull_a_front_whose_tail_is_nearly_their_own():
    model = wc.Model(
        {"u": f"laplace(u) + {RARE} + r*u*(1 - u)"}, params={"r": 4}, kernels={"J": k.Laplace(1)}
    )
    exact = minimize_scalar(
        lambda s: s + (1e-4 * s * s / (1 - s * s) + 4) / s, bounds=(0.9, 1), options={"xatol": 1e-12}
    )
    found = wc.wave_speed(model)
    assert (found.kind, found.speed) == ("pulled", pytest.approx(exact.fun, rel=1e-10))
    assert wc.sensitivity(model)["r"] == pytest.approx(1 / exact.x, rel=1e-5)


@pytest.mark.parametrize(
    ("equations", "bounded"),
    [
        ({"u": f"laplace(u) + {RARE} + 4*u*(1 - u)*(1 + 0.9*u)"}, True),
        ({"u": f"laplace(u) + {RARE} + 4*u*(1 - u)*(1 + 1.1*u)"}, False),
        ({"u": f"(1 + u)*laplace(u) + {RARE} + 4*u*(1 - u)"}, False),
        ({"S": "laplace(S) + 1 - S - 3*S*u", "u": f"{RARE} + 3*S*u - u", "R": "u"}, True),
        ({"S": "5*u - 3*S*u", "u": f"{RARE} + 3*S*u - u"}, False),  # hosts multiply
        ({"S": "-3*S*u", "u": f"{RARE} + 5*u - 3*S*u"}, False),  # hosts hold it back
    ],
)
def test_only_an_invader_that_grows_fastest_at_rest_is_pulled_by_comparison(equations, bounded):
    rest = {"S": 1} if "S" in equations else None
    system = wc.Model(equations, kernels={"J": k.Laplace(1)}, rest=rest)._system
    assert invasion(system).decay > 0.9
    assert pulled_by_comparison(system, "right", invasion(system)) == bounded


def test_a_tabulated_delay_has_its_mgf_at_steep_rates():
    custom, s = k.CustomDelay(lambda s: s * np.exp(-s), (0, np.inf)), -np.geomspace(10, 1e6, 6)
    assert np.allclose(custom.mgf(s), (1 - s) ** -2, rtol=1e-6, atol=0)
