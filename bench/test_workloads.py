"""The workloads under pytest-benchmark: pytest bench/test_workloads.py"""

from functools import cache

import pytest

from bench.contenders import contender, rivals
from bench.speed import check_agreement
from bench.workloads import WORKLOADS


@cache
def reference(key):
    reset, run = contender("numpy+lapack" if key == "stiff" else "numpy+fft", WORKLOADS[key])
    reset()
    return run()


@pytest.mark.parametrize(
    ("key", "name"),
    [(key, name) for key, work in WORKLOADS.items() for name in ["wavecore", *rivals(work)]],
)
def test_stepping(benchmark, key, name):
    benchmark.group = key
    reset, run = contender(name, WORKLOADS[key])
    state = benchmark.pedantic(run, setup=reset, rounds=5, warmup_rounds=1)
    check_agreement(key, state, reference(key))
