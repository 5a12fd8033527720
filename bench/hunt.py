"""Hunts for wrong numbers on unfamiliar models: `python -m bench.hunt [COUNT] [FIRST SEED]`."""

import sys
from collections import Counter

from tests.hunt.trials import ROOTS, judge

VERDICTS = ("right", "warned", "refused", "wrong")


def main(count=1000, first=0):
    tally = Counter()
    for outcome in map(judge, range(first, first + count)):
        tally[outcome.root, outcome.verdict] += 1
        if outcome.verdict != "right":
            print(*outcome, flush=True)
    print(f"\n{'':10}", *(f"{verdict:>8}" for verdict in VERDICTS))
    for root in ROOTS:
        print(f"{root:10}", *(f"{tally[root, verdict]:8}" for verdict in VERDICTS))
    sys.exit(any(tally[root, "wrong"] for root in ROOTS))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
