"""Checks every reference speed and profile by shooting, and times the catalogue.

python -m bench.reference_waves
"""

import sys
import time

import numpy as np

import wavecore as wc
from tests.waves.references import cases, model_of, refuses, worst_fact


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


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
        if wc.load_model(name).events:  # shooting refuses them
            continue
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
