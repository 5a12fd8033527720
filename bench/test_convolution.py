"""The convolution under pytest-benchmark. Each group holds wavecore and its peers on one problem."""

import numpy as np
import pytest

from bench import convolution as cases


def measure(benchmark, conv, contender, group):
    u = cases.wave(cases.NODES)
    calls = {"wavecore": lambda: conv(u), **cases.peers(u, conv.weights)}
    if contender not in calls:
        pytest.skip("numpy.convolve is hopeless at this width")
    benchmark.group = group
    out = benchmark.pedantic(calls[contender], rounds=3, warmup_rounds=1)
    middle = cases.NODES // 2
    around = np.pad(u, len(conv.weights) // 2)[middle : middle + len(conv.weights)]
    assert out[middle] == pytest.approx(around @ conv.weights[::-1], rel=1e-11)


@pytest.mark.parametrize("contender", ["wavecore", "oaconvolve", "numpy"])
@pytest.mark.parametrize("taps", [11, 101, 1001, 10_001, 100_001])
@pytest.mark.parametrize("family", cases.FAMILIES)
def test_light_tails(benchmark, family, taps, contender):
    measure(benchmark, cases.convolution(cases.kernel_of(family, taps)), contender, f"{family}, {taps} taps")


@pytest.mark.parametrize("contender", ["wavecore", "oaconvolve"])
@pytest.mark.parametrize("name", cases.FAT_TAILS)
def test_fat_tails(benchmark, name, contender):
    measure(benchmark, cases.convolution(cases.FAT_TAILS[name], boundary=0), contender, name)


@pytest.mark.parametrize("boundary", cases.BOUNDARIES)
def test_boundaries(benchmark, boundary):
    conv = cases.convolution(cases.kernel_of("Gaussian", 511), boundary=boundary)
    measure(benchmark, conv, "wavecore", "boundaries")


@pytest.mark.parametrize("taps", [401, 100_001])
@pytest.mark.parametrize("family", cases.FAMILIES)
def test_planning(benchmark, family, taps):
    benchmark.group = f"planning, {taps} taps"
    conv, _ = benchmark.pedantic(cases.planned, (cases.kernel_of(family, taps),), rounds=2)
    assert len(conv.weights) == pytest.approx(taps, rel=0.1)
