"""The reference waves of tests/reference, and how a profile is held against them."""

import json
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import wavecore as wc

REFERENCE = Path(__file__).parents[1] / "reference"


def cases(name):
    return {case["name"]: case for case in json.loads((REFERENCE / f"{name}.json").read_text())}


def model_of(case):
    given = case["model"]
    if "catalogue" in given:
        return wc.load_model(given["catalogue"], **given["changes"])
    return wc.Model(given["equations"], rest=given["rest"], kernels=given["kernels"])


def fact(profile, name):
    """peak_I, min_S, S_at_0, S_behind, integral_I or integral_I_below_0, read by a cubic spline."""
    first, second, *below = name.split("_")
    if second == "behind":
        return profile.behind[first]
    if second == "at":
        return float(CubicSpline(profile.z, profile[first])(0))
    spline = CubicSpline(profile.z, profile[second])
    if first == "integral":
        return float(spline.integrate(profile.z[0], 0 if below else profile.z[-1]))
    node = profile[second].argmax() if first == "peak" else profile[second].argmin()
    near = spline(np.linspace(*profile.z[[max(node - 1, 0), node + 1]], 201))
    return float(near.max() if first == "peak" else near.min())


def worst_fact(profile, facts):
    return max(abs(fact(profile, name) - value) for name, value in facts.items())


def refuses(model, speed):
    try:
        wc.wave_profile(model, speed)
    except wc.NoWaveError:
        return True
    return False
