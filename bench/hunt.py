"""Hunts for wrong numbers on unfamiliar models: `python -m bench.hunt [COUNT] [FIRST SEED] [--space map]`."""

import argparse
import sys
from collections import Counter

from tests.hunt.trials import SPACES, judge

VERDICTS = ("right", "warned", "refused", "wrong")


def main(count, first, space):
    tally, roots = Counter(), SPACES[space][0]
    for outcome in (judge(seed, space) for seed in range(first, first + count)):
        tally[outcome.root, outcome.verdict] += 1
        if outcome.verdict != "right":
            print(*outcome, flush=True)
    print(f"\n{'':10}", *(f"{verdict:>8}" for verdict in VERDICTS))
    for root in roots:
        print(f"{root:10}", *(f"{tally[root, verdict]:8}" for verdict in VERDICTS))
    sys.exit(any(tally[root, "wrong"] for root in roots))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--space", choices=SPACES, default="line")
    main(**vars(parser.parse_args()))
