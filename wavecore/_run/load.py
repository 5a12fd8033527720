"""Reading a run back, in whichever format it is stored."""

import os
from collections.abc import Mapping

from wavecore import _files
from wavecore._engine import checkpoint
from wavecore._model.functions import Function
from wavecore._run import options
from wavecore._run.solution import Solution
from wavecore._store import exports, formats, run_folder


def load_solution(path: _files.PathLike, *, functions: Mapping[str, Function] | None = None) -> Solution:
    """Open a stored run, finished or not. Frames are read when they are asked for.

    Args:
        path: A Zarr folder or a netCDF file that wavecore wrote.
        functions: The model's compiled functions, which no file holds. They are needed only to evaluate
            the model.

    Returns:
        The run.

    Examples:
        >>> run = wc.simulate(wc.load_model("fisher_kpp"), t_end=2, save=3, out="fisher.zarr")
        >>> wc.load_solution("fisher.zarr").t
        array([0., 1., 2.])
    """
    options.check_functions(functions)
    source = _files.as_path(path)
    if checkpoint.is_checkpoint(source):
        raise formats.foreign(source, "run", ": it is a checkpoint. Open it with Simulation.resume.")
    return Solution((exports if os.path.isfile(source) else run_folder).read(source, functions))
