"""A quick share of the hunt. `python -m bench.hunt` runs the whole."""

import numpy as np
import pytest

import wavecore as wc
from tests.hunt.trials import judge


@pytest.mark.parametrize("seed", range(19, 30))
def test_a_number_is_right_or_comes_with_a_warning(seed):
    outcome = judge(seed)
    assert outcome.verdict in ("right", "warned"), outcome.detail


def test_the_hunt_notices_a_wrong_number(monkeypatch):
    total = wc.Solution.total
    monkeypatch.setattr(wc.Solution, "total", lambda run, name: 1.05 * total(run, name))
    assert judge(1).verdict == "wrong"


@pytest.mark.parametrize("seed", [4, 11, 15, 17, 18, 25, 30, 44, 148])
def test_a_map_is_right(seed):
    outcome = judge(seed, "map")
    assert outcome.verdict == "right", outcome.detail


def test_the_hunt_notices_a_map_that_is_one_cell_out(monkeypatch):
    frames = wc.Solution.__getitem__
    monkeypatch.setattr(wc.Solution, "__getitem__", lambda run, name: np.roll(frames(run, name), 1, axis=1))
    assert judge(4, "map").verdict == "wrong"
