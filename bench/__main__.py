"""Prints the table of ratios to the peers, or any other sections of the report."""

import argparse
from importlib import import_module

from bench.tables import machine

SECTIONS = {
    "speed": "Stepping against the peers",
    "plane": "The plane",
    "groups": "Groups",
    "convolution": "The convolution alone",
    "scaling": "Scaling",
    "peak": "Share of the machine's peak",
    "accuracy": "Error against time",
    "stiff": "Stiff rates against SciPy",
    "overheads": "Overheads",
    "proportion": "Set-up as models grow",
    "streaming": "Streaming to disk",
    "sweeps": "Sweeps",
    "survival": "Killed runs",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", default=["speed"], help=f"all, or any of: {', '.join(SECTIONS)}"
    )
    wanted = parser.parse_args().sections
    if unknown := set(wanted) - {"all", *SECTIONS}:
        parser.error(f"there is no section {min(unknown)!r}; choose all, or from {', '.join(SECTIONS)}")
    print(machine(), flush=True)
    for name in SECTIONS if "all" in wanted else wanted:
        print(f"\n## {SECTIONS[name]}\n\n{import_module(f'bench.{name}').report()}", flush=True)
