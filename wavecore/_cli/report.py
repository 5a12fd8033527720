"""What a command found, both as lines for people and as one JSON object."""

import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from wavecore._cli.outputs import FigureTarget
from wavecore._errors import WavecoreError
from wavecore._files import REPLACE
from wavecore._model.events.event import NOT_WITH_EVENTS
from wavecore._plot.files import save_figure

# Error messages suggest Python arguments. These patterns turn them into command-line options.
SHELL_WORDS = (
    (r"simulate and run\.speed do,", "'wavecore run' does,"),
    (r"use model\.replace\(events=\[\]\)", "use a copy of the model without [[events]]"),
    (r'wave_speed\(model, method="(\w+)"\)', r"'wavecore speed --method \1'"),
    (r"""\b(method|follow)=["'](\w+)["']""", r"--\1 \2"),
    (re.escape(REPLACE), "pass --force"),
)
_FOR_EVENTS = ": not available for a model with events"


def in_shell_words(message: object) -> str:
    text = str(message)
    for python, shell in SHELL_WORDS:
        text = re.sub(python, shell, text)
    return text


def one_line(message: object) -> str:
    return " ".join(in_shell_words(message).split())


class Report:
    def __init__(self, **data: Any) -> None:
        self.data = data
        self.lines: list[str] = []

    def add(self, line: str, /, **data: Any) -> None:
        self.lines.append(line)
        self.data.update(data)

    def add_file(self, key: str, path: os.PathLike[str] | None) -> None:
        self.data[key] = path
        if path is not None:
            self.lines.append(f"{key}: {path}")

    def add_figure(
        self, target: FigureTarget | None, draw: Callable[..., Any], *args: Any, **style: Any
    ) -> None:
        """Call `draw` with these arguments and save its figure, unless `target` is None."""
        if target:
            save_figure(draw(*args, detached=True, **style), target.path, target.metadata)
        self.add_file("figure", target.path if target else None)

    @contextmanager
    def optional(self, what: str, *keys: str) -> Iterator[None]:
        """A part that may not apply to this model. If it does not, say why and go on."""
        self.data.update(dict.fromkeys(keys))
        try:
            yield
        except WavecoreError as error:
            reason = one_line(error)
            if NOT_WITH_EVENTS in reason:  # all the parts that events rule out share one line
                last = self.lines.pop() if self.lines and self.lines[-1].endswith(_FOR_EVENTS) else ""
                self.add(", ".join(filter(None, [last.removesuffix(_FOR_EVENTS), what])) + _FOR_EVENTS)
                return
            repeated = any(line.endswith(reason) for line in self.lines)
            self.add(f"{what}: not available" + (", for the same reason." if repeated else f". {reason}"))

    def to_json(self) -> str:
        return json.dumps(json_safe(self.data), allow_nan=False)


def json_safe(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): json_safe(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
