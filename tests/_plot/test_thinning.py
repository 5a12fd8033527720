import numpy as np
import pytest

from wavecore._plot.thinning import edges, even_indices, thin_line, thin_row


@pytest.mark.parametrize("count", [4001, 9973, 1_000_003])
def test_a_thinned_line_keeps_its_ends_its_order_and_each_lone_spike(count):
    x = np.arange(count, dtype=float)
    y = np.sin(x / count * 9)
    spikes = [1, count // 3, count - 2]
    y[spikes] = [7, -5, 3]
    kept_x, kept_y = thin_line(x, y)
    assert len(kept_x) <= 4002
    assert (np.diff(kept_x) > 0).all()
    assert {0, *spikes, count - 1} <= set(kept_x)
    assert (kept_y == y[kept_x.astype(int)]).all()


@pytest.mark.parametrize("width", [1, 30, 60, 99, 120, 250])
@pytest.mark.parametrize("height", [1.0, -1.0])
def test_a_thinned_row_keeps_a_peak_or_a_trough_of_any_width_anywhere(width, height):
    for start in range(0, 1000 - width, 37):
        row = np.full(1000, 5.0)
        row[start : start + width] += height
        assert set(thin_row(row, np.arange(0, 1000, 100))) == {5.0, 5.0 + height}


def test_spread_and_edges():
    assert even_indices(101, 3).tolist() == [0, 50, 100]
    assert even_indices(2, 6).tolist() == [0, 1]
    assert edges(np.array([0.0, 1.0, 4.0])).tolist() == [-0.5, 0.5, 2.5, 5.5]
