"""Checks every reference speed and profile by shooting, and times the catalogue.

python bench/reference_waves.py
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import wavecore as wc

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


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


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def refuses(model, speed):
    try:
        wc.wave_profile(model, speed)
    except wc.NoWaveError:
        return True
    return False


def rows():
    """The table, the case, its error, the bound on that, whether all else is right, and the CPU time."""
    for name, case in cases("waves").items():
        model = model_of(case)
        found, seconds = timed(wc.wave_speed, model)
        miss = abs(found.speed - case["speed"])
        right = found.kind == case["kind"] and miss <= found.error
        right &= all(refuses(model, speed) for speed in case.get("no_wave_at", []))
        yield "speeds", name, miss, case["tolerance"], right, seconds
        for wave in case.get("profiles", []):
            profile, seconds = timed(wc.wave_profile, model, wave["speed"])
            yield "profiles", name, worst_fact(profile, wave["facts"]), 2e-5, True, seconds
    for name, case in cases("linear_speeds").items():
        found, seconds = timed(wc.wave_speed, model_of(case), direction=case["direction"])
        miss = abs(found.speed - case["speed"])
        right = found.kind == "pulled" and miss <= found.error
        yield "linear speeds", name, miss / case["speed"], 1e-6, right, seconds
    for name, case in cases("forced_waves").items():
        amplitude = case.get("amplitude", 1)
        profile, seconds = timed(wc.forced_wave, model_of(case), case["shape"], amplitude=amplitude)
        yield "forced waves", name, worst_fact(profile, case["facts"]), 2e-5, True, seconds
    for name in wc.catalogue():
        found, seconds = timed(wc.wave_speed, wc.load_model(name))
        yield "catalogue", name, found.error, 1e-6, seconds < 10, seconds


def main():
    wc.wave_speed(wc.load_model("nagumo"))  # so that no case pays for imports
    tables, failures = {}, 0
    for table, name, error, bound, right, seconds in rows():
        passed = right and error <= bound
        failures += not passed
        tables.setdefault(table, []).append((error, seconds))
        print(
            f"{table:14} {name[:45]:45} {error:8.1e} {seconds:5.2f} s {'' if passed else 'FAILED'}",
            flush=True,
        )
    for table, results in tables.items():
        errors, seconds = np.transpose(results)
        print(
            f"{table}: error {errors.max():.1e}, median {np.median(seconds):.2f} s, max {max(seconds):.2f} s"
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
