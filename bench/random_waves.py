"""Shoots for the speeds of seeded random models, and compares them with independent answers.

python -m bench.random_waves [--first 0] [--count 200] [--profiles]
"""

import argparse
import sys
import time
import warnings

import numpy as np

import wavecore as wc
from tests.waves import families


def attempt(case, profiles):
    """The outcome, the relative miss, and a line that describes them."""
    try:
        found = wc.wave_speed(case.model, direction=case.direction)
        if profiles:
            wc.wave_profile(case.model, direction=case.direction)
    except wc.ConvergenceError as error:
        return "refused", 0.0, str(error).partition(". ")[0]
    miss = abs(found.speed - case.speed)
    scale = max(abs(case.speed), 0.1 * case.unit) if case.kind == "bistable" else abs(case.speed)
    right = miss <= found.error + 1e-12 * scale and found.kind == case.kind
    line = f"{found.kind:8} off by {miss / scale:.1e}, claimed {found.error / scale:.1e}"
    return "solved" if right else "WRONG", miss / scale, line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--profiles", action="store_true", help="find each slowest profile as well")
    options = parser.parse_args()
    outcomes, misses, seconds = [], [], []
    for seed in range(options.first, options.first + options.count):
        case, start = families.case(seed), time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            outcome, miss, line = attempt(case, options.profiles)
        outcomes.append(outcome)
        misses.append(miss)
        seconds.append(time.process_time() - start)
        notes = "".join(f" [{warning.message}]" for warning in caught)
        print(f"{seed:4} {case.family:20} {outcome:8} {seconds[-1]:5.2f} s  {line}{notes}", flush=True)
    print(", ".join(f"{outcomes.count(name)} {name.lower()}" for name in ("solved", "refused", "WRONG")))
    print(f"relative miss: median {np.median(misses):.1e}, worst {max(misses):.1e}")
    print(f"CPU seconds: median {np.median(seconds):.2f}, worst {max(seconds):.2f}")
    return int("WRONG" in outcomes or outcomes.count("solved") < 0.98 * len(outcomes))


if __name__ == "__main__":
    sys.exit(main())
