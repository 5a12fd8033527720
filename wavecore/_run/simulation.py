"""The engine, for a host program's own loop."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from wavecore import _files
from wavecore._engine import checkpoint
from wavecore._engine.engine import Engine
from wavecore._errors import ModelError
from wavecore._facade import Model, as_model
from wavecore._grid import Grid
from wavecore._run import options, starts
from wavecore._store.record import Setup


class Simulation:
    """A run that the caller steps, reads and changes. The arguments are those of `simulate`."""

    def __init__(
        self,
        model: Model,
        grid: Grid,
        initial: Any,
        *,
        dt: float | None = None,
        method: str = options.METHOD,
        rtol: float = options.RTOL,
        history: Any = None,
        follow: str | None = None,
        threads: int | None = None,
    ) -> None:
        options.check_model(model)
        options.check_grid(model, grid)
        settings = options.settings_for(model, method, dt, rtol, follow)
        history = options.history_for(model, initial, history)
        state, past = starts.starting_states(model._system, grid, initial, history)
        self._setup = Setup(model, grid, asdict(settings))
        self._engine = Engine.start(model._system, grid, state, past, settings, threads=threads)

    def step(self, n: int = 1) -> None:
        """Take `n` steps."""
        self._engine.step(n)

    def advance(self, t: float) -> None:
        """Step to exactly the time `t`."""
        self._engine.advance(t)

    @property
    def model(self) -> Model:
        """The model, with its current parameters."""
        return as_model(self._setup.model)

    @property
    def t(self) -> float:
        """The current time."""
        return self._engine.t

    @property
    def x(self) -> np.ndarray:
        """Where the nodes are now. With `follow` they move."""
        x, offset = self._setup.grid.x, self._engine.offset
        return x + offset if offset else x

    @property
    def state(self) -> np.ndarray:
        """Fields by nodes: a read-only view, current until the next step."""
        return self._engine.state

    def __getitem__(self, field: str) -> np.ndarray:
        fields = self.model.fields
        if field not in fields:
            raise starts.unknown(field, list(fields), "Simulation")
        return self._engine.state[fields.index(field)]

    __iter__ = None  # or Python would iterate by asking for sim[0], sim[1], ...

    def set_params(self, /, **values: float) -> None:
        """Change parameters from now on. Names are those of `Model.replace`."""
        model = self.model._intervene(**values)
        self._engine.set_system(model._system)
        self._setup = self._setup._replace(model=model)

    def set_state(self, /, **fields: Any) -> None:
        """Replace fields by numbers, arrays, formulas or callables. What is already history stays."""
        self._engine.set_state(starts.rows_at(self.model._system, self.x, self.t, fields, "set_state"))

    def checkpoint(self, path: _files.PathLike) -> None:
        """Write all that `resume` needs to one file. Only an earlier checkpoint is ever replaced."""
        target = _files.as_path(path)
        _files.check_file_is_free(target, overwrite=True)
        if os.path.exists(target) and target.stat().st_size and not checkpoint.is_checkpoint(target):
            raise ModelError(
                f"{target} exists and is not a checkpoint, so it is never replaced. Choose another path."
            )
        with _files.writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            checkpoint.write(target, self._setup, self._engine)

    @classmethod
    def resume(
        cls, path: _files.PathLike, *, functions: Mapping[str, Any] | None = None, threads: int | None = None
    ) -> Simulation:
        """Carry on, bit for bit, from a checkpoint, or from the last one in a streamed run.

        A file holds no code, so pass the model's compiled functions again in `functions`.
        """
        options.check_functions(functions)
        simulation = cls.__new__(cls)
        setup, simulation._engine = checkpoint.read(_files.as_path(path), functions, threads)
        simulation._setup = setup._replace(model=as_model(setup.model))
        return simulation

    def __getstate__(self) -> tuple[Setup, dict[str, np.ndarray]]:
        return self._setup, self._engine.snapshot()

    def __setstate__(self, state: tuple[Setup, dict[str, np.ndarray]]) -> None:
        self._setup, self._engine = state[0], checkpoint.restore(*state, None)

    def __repr__(self) -> str:
        fields, nodes = ", ".join(self.model.fields), self._setup.grid.n
        return f"<Simulation of {fields} on {nodes:,} nodes, by {self._engine.method}, at t = {self.t:g}>"
