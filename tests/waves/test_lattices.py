"""Fronts on a lattice, against its own equations in SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import wavecore as wc

NEIGHBOURS = wc.kernels.PointMasses([-1, 1], [1, 1])


def nagumo(d, a, kernel=NEIGHBOURS):
    rate = "2*d*(conv(J, u) - u) + u*(1 - u)*(u - a)"
    return wc.Model({"u": rate}, params={"d": d, "a": a}, kernels={"J": kernel})


def sites_a_day(d, a):
    """From the time between the front's passing two sites, or 0 if it never gets there."""

    def slope(t, u):
        beside = np.pad(u, 1, "edge")
        return d * (beside[2:] + beside[:-2] - 2 * u) + u * (1 - u) * (u - a)

    events = [lambda t, u, site=site: u[site] - 0.5 for site in (49, 50)]
    events[1].terminal = True
    start = 1.0 * (np.arange(80) < 35)
    run = solve_ivp(slope, (0, 1e4), start, "LSODA", rtol=1e-11, atol=1e-13, events=events, lband=1, uband=1)
    return 1 / (run.t_events[1][0] - run.t_events[0][0]) if len(run.t_events[1]) else 0.0


def test_fisher_on_a_lattice_is_pulled():
    rate = 4
    model = wc.Model({"u": f"conv(J, u) - u + {rate}*u*(1 - u)"}, kernels={"J": NEIGHBOURS})
    exact = minimize_scalar(
        lambda s: (np.cosh(s) - 1 + rate) / s, bounds=(0.1, 9), options={"xatol": 1e-9}
    ).fun
    found = wc.wave_speed(model)
    assert found.kind == "pulled"
    assert abs(found.speed - exact) < found.error < 1e-7 * exact


@pytest.mark.parametrize(("d", "a"), [(0.05, 0.3), (0.01, 0.3), (0.1, 0.49)])
def test_nagumo_on_a_lattice_moves_or_is_pinned_as_its_sites_do(d, a):
    found = wc.wave_speed(nagumo(d, a))
    assert found.kind == "bistable"
    assert abs(found.speed - sites_a_day(d, a)) < 1e-8
    assert found.error < 1e-7


def test_a_pinned_front_has_a_tail_but_no_profile():
    model = nagumo(0.01, 0.3)
    assert wc.wave_speed(model, direction="left").decay == pytest.approx(np.arccosh(1 + 0.3 / 0.02))
    assert wc.sensitivity(model) == {"d": 0, "a": 0}
    with pytest.raises(wc.NoWaveError, match="pins the front"):
        wc.wave_profile(model)


def test_a_square_lattice_is_a_chain_along_its_diagonal():
    square = wc.kernels.PointMasses([(1, 0), (-1, 0), (0, 1), (0, -1)], [1, 1, 1, 1])
    assert wc.wave_speed(nagumo(0.04, 0.3, square)).speed == 0
    diagonal = wc.wave_speed(nagumo(0.04, 0.3, square), direction=45)
    assert diagonal.speed == pytest.approx(sites_a_day(0.04, 0.3) / 2**0.5, abs=1e-8)
