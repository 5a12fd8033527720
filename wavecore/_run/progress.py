"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    wanted: bool | None, start: float, end: float, counter: str
) -> Iterator[Callable[[float], object]]:
    """Gives a function that moves the bar. `wanted=None` shows it on a terminal only."""
    if wanted is None:
        wanted = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    if not wanted:
        yield lambda position: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its watching thread would outlive the run

    layout = "{percentage:3.0f}%|{bar}| " + counter + " [{elapsed}<{remaining}]"
    with Bar(total=end, initial=min(start, end), bar_format=layout, miniters=0, dynamic_ncols=True) as bar:

        def move(position: float) -> None:
            bar.n = min(position, end)
            bar.update(0)

        yield move
