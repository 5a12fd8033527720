"""An engine's whole state in one file, with the model and the settings that it needs."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavecore import _files
from wavecore._engine import snapshots
from wavecore._engine.engine import Engine
from wavecore._errors import ModelError
from wavecore._store import folders, formats, run_folder
from wavecore._store.record import Setup
from wavecore._store.settings import Settings

_HEADER = "wavecore-checkpoint"


def is_checkpoint(path: Path) -> bool:
    """A zip file names its first member at byte 30, so even the stump of a checkpoint is recognised."""
    if not os.path.isfile(path):
        return False
    with formats.reading(path), path.open("rb") as file:
        return file.read(30 + len(_HEADER))[30:] == _HEADER.encode()


def write(path: Path, setup: Setup, engine: Engine) -> None:
    with _files.replacing(path) as scratch:
        draft(scratch, setup, engine, {})


def draft(path: Path, setup: Setup, engine: Engine, more: Mapping[str, Any]) -> None:
    """Write a checkpoint with `more` members, and leave it to the caller to put it in place."""
    header = formats.json_array(setup.header("checkpoint", engine.method))
    with engine.held_still() as snapshot:
        formats.write_arrays(path, {_HEADER: header, **snapshot, **more})


def read(path: Path, functions: Mapping[str, Any] | None, threads: int | None) -> tuple[Setup, Engine]:
    """From a checkpoint, or from the folder of a run."""
    if os.path.isdir(path):
        folders.read_attributes(path, "run")
        folder, path = path, run_folder.checkpoint_path(path)
        if not path.exists():
            raise ModelError(
                f"{folder} holds no checkpoint: it was made by Solution.save, or it is damaged. "
                "Only a run that streamed to `out` can be resumed."
            )
    elif not is_checkpoint(path):
        raise formats.foreign(path, "checkpoint")
    with formats.reading(path):
        # The version comes first, since a newer release may lay the rest out in any way.
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            formats.check_header(json.loads(archive[_HEADER].tobytes()), "checkpoint", path)
        with formats.opened_arrays(path, by_rows=("records_",)) as snapshot:
            setup = Setup.from_attributes(json.loads(snapshot[_HEADER].tobytes()), functions)
            return setup, restore(setup, snapshot, threads)


def restore(setup: Setup, snapshot: Mapping[str, Any], threads: int | None) -> Engine:
    settings = Settings(**setup.settings)
    try:
        blueprint = snapshots.blueprint_of(setup.model._system, setup.grid, settings, threads, snapshot)
        return Engine(blueprint, snapshots.restore(blueprint, snapshot))
    except ModelError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"The checkpoint is damaged: its arrays do not fit its model ({error}).") from error
