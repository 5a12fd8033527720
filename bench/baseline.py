"""Holds a change against an earlier build: the same plans, the same final bits, and the same times.

Record with the earlier build's Python, then compare with this one, on the same machine:

    OLD/bin/python -m bench.baseline record before.json
    python -m bench.baseline compare before.json
"""

import argparse
import hashlib
import json
import sys
from pathlib import Path

from bench.contenders import product, race
from bench.tables import markdown
from bench.workloads import WORKLOADS


def passes(part):
    """Every pass of a plan, wherever its programs keep it."""
    if hasattr(part, "margin"):
        yield part
    elif isinstance(part, list | tuple | dict):
        for item in part.values() if isinstance(part, dict) else part:
            yield from passes(item)


def listing(plan):
    """The instructions of each pass. Opcodes are numbered as they appear, so their names do not count."""
    opcodes = {}
    return [
        [each.margin, [[opcodes.setdefault(op, len(opcodes)), *rest] for op, *rest in each.code]]
        for each in passes(plan)
    ]


def digest(content):
    return hashlib.sha256(content).hexdigest()


def measure(work, rounds):
    plan = work.simulation()._engine._blueprint.plan()
    seconds, states = race({"wavecore": product(work)}, rounds)
    return {
        "plan": digest(json.dumps([plan.chunk, listing(plan)]).encode()),
        "state": digest(states["wavecore"].tobytes()),
        "seconds": seconds["wavecore"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    now = {name: measure(work, options.rounds) for name, work in WORKLOADS.items()}
    if options.job == "record":
        return options.file.write_text(json.dumps(now, indent=1))
    before = json.loads(options.file.read_text())
    same = {name: [now[name][part] == before[name][part] for part in ("plan", "state")] for name in now}
    rows = [
        [name, *("same" if kept else "CHANGED" for kept in same[name]), f"{ratio:.2f}"]
        for name in now
        for ratio in [now[name]["seconds"] / before[name]["seconds"]]
    ]
    print(markdown(["workload", "plan", "final bits", "time, over that before"], rows))
    sys.exit(not all(map(all, same.values())))


if __name__ == "__main__":
    main()
