"""The workloads in the plane under pytest-benchmark: pytest bench/test_plane.py"""

from functools import cache

import pytest

from bench.plane import check_agreement, contender
from bench.plane.peers import rivals
from bench.plane.workloads import WORKLOADS


@cache
def reference(key):
    return contender("numpy+scipy", WORKLOADS[key])[1]()


@pytest.mark.parametrize(
    ("key", "name"),
    [(key, name) for key, work in WORKLOADS.items() for name in ["wavecore", *rivals(work)]],
)
def test_stepping(benchmark, key, name):
    benchmark.group = key
    reset, run = contender(name, WORKLOADS[key])
    state = benchmark.pedantic(run, setup=reset, rounds=5, warmup_rounds=1)
    check_agreement(key, state, reference(key))
