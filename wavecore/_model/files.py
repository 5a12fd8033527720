"""Model files, and the catalogue."""

from __future__ import annotations

import tomllib
from pathlib import Path

from wavecore._errors import ModelError
from wavecore._model.document import from_data
from wavecore._model.source import Source
from wavecore._model.suggest import hint

CATALOGUE = Path(__file__).with_name("catalogue")


def catalogue() -> dict[str, str]:
    paths = sorted(CATALOGUE.glob("*.toml"))
    return {path.stem: tomllib.loads(path.read_text("utf-8"))["summary"] for path in paths}


def read(name: str) -> Source:
    path = CATALOGUE / f"{name}.toml" if name in catalogue() else Path(name)
    if not path.is_file():
        raise ModelError(f"{name} is neither a catalogue entry nor a file. {hint(name, catalogue())}")
    return from_data(tomllib.loads(path.read_text("utf-8")))
