"""A quick share of the hunt. `python -m bench.hunt` runs the whole."""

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
