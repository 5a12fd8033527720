"""The engine, for a host program's own loop."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from wavecore import _files
from wavecore._engine import checkpoint, launch
from wavecore._errors import ModelError
from wavecore._facade import Model, as_model, check_model
from wavecore._grid import Grid, Grid2D, RadialGrid
from wavecore._model.functions import Function
from wavecore._model.groups.states import by_member
from wavecore._public import public
from wavecore._run import options, starts
from wavecore._run.cohorts import check_history
from wavecore._run.maps.arrivals import arrival_times
from wavecore._run.maps.releases import check_releases
from wavecore._run.survey import survey
from wavecore._store.record import Setup, Timeline, event_times


@public
class Simulation:
    """A run that your own loop steps, reads and changes.

    The arguments take the same forms as those of `simulate`. `copy.deepcopy` branches a simulation.

    Args:
        model: The model to run.
        grid: The grid to run it on.
        initial: The state at t = 0.
        dt: A fixed time step. Without it, steps are chosen to meet `rtol`.
        method: "euler", "rk4", "ssprk3", "rk45", "sbdf2", "imex", "stiff", or the default, "auto".
        rtol: The relative error allowed in each step. The default is 1e-6.
        history: The state before t = 0. The default is the initial state.
        follow: The field whose front the window moves with.
        threads: How many threads to use. It never changes the result.
        arrival: A level for each of some fields or definitions, whose arrival is to be timed.

    Examples:
        >>> sim = wc.Simulation(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=2), {"u": 1}, dt=0.01)
        >>> while sim["u"].max() > 0.5:
        ...     sim.step()
        >>> round(sim.t, 2)
        0.7
    """

    def __init__(
        self,
        model: Model,
        grid: Grid | Grid2D | RadialGrid,
        initial: starts.State,
        *,
        dt: float | None = None,
        method: str = options.METHOD,
        rtol: float = options.RTOL,
        history: starts.State | Literal["rest"] | None = None,
        follow: str | None = None,
        threads: int | None = None,
        arrival: Mapping[str, float] | None = None,
    ) -> None:
        check_model(model)
        options.check_domain(model, grid)
        model = model._on(grid)
        settings = options.follow_on(
            grid, options.settings_for(model, method, dt, rtol, follow, arrival), follow
        )
        initial = by_member(model._system, initial, "initial", grid._shape)
        history = options.history_for(model, initial, history)
        check_releases(model._system, grid)
        state, past = starts.starting_states(model._system, grid, initial, history)
        check_history(model._system, grid, state, past)
        self._setup = Setup(model, grid, settings.stored())
        # With no track, only a window needs to know the ground.
        ground = (
            survey(model._system, grid, initial, state, settings.follow, None) if settings.follow else None
        )
        self._engine = launch.start(
            model._system, grid, state, past, settings, threads=threads, ground=ground
        )

    def step(self, n: int = 1) -> None:
        """Take some time steps.

        Args:
            n: How many.

        Examples:
            >>> sim = wc.Simulation(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=2), {"u": 1}, dt=0.125)
            >>> sim.step(4)
            >>> sim.t
            0.5
        """
        self._engine.step(n)

    def advance(self, t: float) -> None:
        """Step until exactly the given time.

        Args:
            t: The time to reach. It may not be in the past.

        Examples:
            >>> sim = wc.Simulation(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=2), {"u": 1})
            >>> sim.advance(1)
            >>> sim["u"].round(4)
            array([0.3679, 0.3679])
        """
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
    def y(self) -> np.ndarray | None:
        """The nodes along y on a `Grid2D`, and None on any other grid."""
        return getattr(self._setup.grid, "y", None)

    @property
    def state(self) -> np.ndarray:
        """Fields by nodes, or on a map fields by ny by nx: a read-only view, current until the next step."""
        return self._engine.state[: len(self.model.fields)]

    @property
    def event_times(self) -> tuple[np.ndarray, ...]:
        """For each of the model's events, the times at which it has acted."""
        return event_times(self._setup.model, self._engine.event_log())

    def __getitem__(self, field: str) -> np.ndarray:
        """Read one field.

        Args:
            field: The field's name.

        Returns:
            Its value at each node: a read-only view, current until the next step. A field with a group has a
                row for each member.

        Examples:
            >>> wc.Simulation(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=2), {"u": "x"})["u"]
            array([0.25, 0.75])
        """
        return self._engine.state[starts.rows_of(self.model._system, field, "Simulation")]

    __iter__ = None  # or Python would iterate by asking for sim[0], sim[1], ...

    def arrival(self, name: str, at: ArrayLike | None = None) -> float | np.ndarray:
        """Find when each node first rose past the level that was given as `arrival`.

        Args:
            name: A name in `arrival`.
            at: Places, as in `Solution.arrival`. The default is the nodes where they are now.

        Returns:
            The times so far, with NaN where the level has not been passed.

        Examples:
            >>> sim = wc.Simulation(wc.Model({"u": "x"}), wc.Grid(0, 1, n=2), {"u": 0}, arrival={"u": 1.5})
            >>> sim.advance(3)
            >>> sim.arrival("u").round(6)
            array([nan,  2.])
        """
        now, moved, no_track = np.array([self.t]), np.array([self._engine.offset]), np.empty(0)
        timeline = Timeline(now, moved, no_track, no_track, False, *self._engine.arrivals())
        return arrival_times(self._setup, timeline, self.model._system.groups.canonical(name), at)

    def set_params(self, /, **values: ArrayLike) -> None:
        """Change parameters from the current time on.

        Args:
            **values: The new values, under the names that `Model.replace` takes.

        Examples:
            >>> sim = wc.Simulation(wc.Model({"u": "r"}, params={"r": 1}), wc.Grid(0, 1, n=2), {"u": 0})
            >>> sim.advance(1)
            >>> sim.set_params(r=10)
            >>> sim.advance(2)
            >>> sim["u"]
            array([11., 11.])
        """
        model = self.model._intervene(**values)
        model = model._on(self._setup.grid)
        if list(model._system.params) != list(self.model._system.params):
            raise ModelError(
                "A running simulation cannot turn one number into a value for each member. Give the model a "
                "vector from the start."
            )
        if model.events != self.model.events:
            raise ModelError(
                "A simulation keeps its list of events. Write their times and sizes as parameters, and "
                "change those."
            )
        self._engine.set_system(model._system)
        self._setup = self._setup._replace(model=model)

    def set_state(self, /, **fields: starts.FieldValues) -> None:
        """Replace the current values of some fields. Delays still see the past as it was.

        Args:
            **fields: For each field a number, an array, a formula in x or a function of x, or on a map
                of x and y.

        Examples:
            >>> sim = wc.Simulation(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=2), {"u": 1})
            >>> sim.set_state(u="x < 0.5")
            >>> sim["u"]
            array([1., 0.])
        """
        rows = starts.fields_on(self.model._system, self._setup.grid, self.x, self.t, fields, "set_state")
        self._engine.set_state(rows)

    def checkpoint(self, path: _files.PathLike) -> None:
        """Write all that `resume` needs to one file.

        Args:
            path: The file. It replaces an earlier checkpoint, but never a file of another kind.

        Examples:
            >>> sim = wc.Simulation(wc.Model({"u": "-u"}), wc.Grid(0, 1, n=2), {"u": 1})
            >>> sim.checkpoint("start.npz")
            >>> wc.Simulation.resume("start.npz")["u"]
            array([1., 1.])
        """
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
        cls,
        path: _files.PathLike,
        *,
        functions: Mapping[str, Function] | None = None,
        threads: int | None = None,
    ) -> Simulation:
        """Carry on from a checkpoint, bit for bit.

        Args:
            path: A checkpoint file, or the folder of a streamed run, whose last checkpoint is used.
            functions: The model's compiled functions, which no file holds.
            threads: How many threads to use.

        Returns:
            The simulation as it was when the checkpoint was written.

        Examples:
            >>> run = wc.simulate(wc.load_model("fisher_kpp"), t_end=2, out="fisher.zarr")
            >>> wc.Simulation.resume("fisher.zarr").t
            2.0
        """
        options.check_functions(functions)
        simulation = cls.__new__(cls)
        setup, simulation._engine = checkpoint.read(_files.as_path(path), functions, threads)
        simulation._setup = setup._replace(model=as_model(setup.model))
        return simulation

    def __getstate__(self) -> tuple[tuple, dict[str, np.ndarray]]:
        return tuple(self._setup), self._engine.snapshot()

    def __setstate__(self, state: tuple[tuple, dict[str, np.ndarray]]) -> None:
        self._setup = Setup(*state[0])
        self._engine = checkpoint.restore(self._setup, state[1], None)

    def __repr__(self) -> str:
        fields, nodes = self.model._system.groups.listed(self.model.fields), self._setup.grid._size_in_words
        return f"<Simulation of {fields} on {nodes}, by {self._engine.method}, at t = {self.t:g}>"
