"""Reading a run back, in whichever format it is stored."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from wavecore import _files
from wavecore._engine import checkpoint
from wavecore._run import options
from wavecore._run.solution import Solution
from wavecore._store import exports, formats, run_folder


def load_solution(path: _files.PathLike, *, functions: Mapping[str, Any] | None = None) -> Solution:
    """The run in a Zarr folder or a netCDF export, finished or not. Frames are read when asked for.

    `functions` gives the model's compiled functions again. They are needed only to evaluate it.
    """
    options.check_functions(functions)
    source = _files.as_path(path)
    if checkpoint.is_checkpoint(source):
        raise formats.foreign(source, "run", ": it is a checkpoint. Open it with Simulation.resume.")
    return Solution((exports if os.path.isfile(source) else run_folder).read(source, functions))
