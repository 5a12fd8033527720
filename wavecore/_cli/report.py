"""What a command found, both as lines for people and as one JSON object."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from wavecore._errors import WavecoreError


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

    @contextmanager
    def optional(self, what: str, *keys: str) -> Iterator[None]:
        """A part that may not apply to this model. If it does not, say why and go on."""
        self.data.update(dict.fromkeys(keys))
        try:
            yield
        except WavecoreError as error:
            self.lines.append(f"{what}: not available. {' '.join(str(error).split())}")

    def to_text(self) -> str:
        return "\n".join(self.lines)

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
