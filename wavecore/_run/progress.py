"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    wanted: bool | None, start: float, end: float, counter: str
) -> Iterator[Callable[[float], object]]:
    """Gives a function that moves the bar. `wanted=None` shows it on a terminal only."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its watching thread would outlive the run

    layout = "{percentage:3.0f}%|{bar}| " + counter + " [{elapsed}<{remaining}]"
    style = {"bar_format": layout, "miniters": 0, "dynamic_ncols": True}
    disable = None if wanted is None and sys.stderr else not wanted  # a windowed program has no stderr
    with Bar(total=end, initial=min(start, end), disable=disable, **style) as bar:

        def move(position: float) -> None:
            bar.n = min(position, end)
            bar.update(0)

        yield move
