"""The result of a run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wavecore import _files, _plot
from wavecore._errors import ModelError
from wavecore._facade import Model, as_model
from wavecore._grid import Domain
from wavecore._model.groups import views
from wavecore._model.groups.names import stem
from wavecore._public import public
from wavecore._run import derived, health, starts
from wavecore._run.front import Front, check_level, read_only
from wavecore._run.fronts.members import principal
from wavecore._run.fronts.of_run import RunFronts
from wavecore._run.maps.area import area_above
from wavecore._run.maps.arrivals import arrival_times
from wavecore._run.speed import Speed
from wavecore._store import exports, run_folder
from wavecore._store.lazy import LazyFrames
from wavecore._store.record import Prehistory, Record, Setup, StoredFrames, Timeline, event_times

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EAGER_BYTES = 2**25


@public
class Solution:
    """The saved frames and the tracked fronts of a run. `simulate` and `load_solution` return one.

    Examples:
        >>> run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 50, n=200), {"u": "x < 5"}, 10, save=3)
        >>> run.finished, run.t, run["u"].shape
        (True, array([ 0.,  5., 10.]), (3, 200))
    """

    def __init__(self, record: Record) -> None:
        self._record, self._model = record, as_model(record.setup.model)
        self._cache: dict[str, np.ndarray] = {}

    @property
    def model(self) -> Model:
        """The model that was run."""
        return self._model

    @property
    def t(self) -> np.ndarray:
        """The time of each frame."""
        return read_only(self._record.timeline.t)

    @property
    def x(self) -> np.ndarray:
        """The nodes. Frame k lies at `x + offset[k]`."""
        return self._grid.x

    @property
    def y(self) -> np.ndarray | None:
        """The nodes along y on a `Grid2D`, and None on any other grid."""
        return getattr(self._grid, "y", None)

    @property
    def offset(self) -> np.ndarray:
        """How far the window had moved at each frame; zeros without `follow`."""
        return read_only(self._record.timeline.offset)

    @property
    def finished(self) -> bool:
        """Whether the run reached its end."""
        return self._record.timeline.finished

    @property
    def errors(self) -> dict[str, float] | None:
        """With `check=True`, how far finer settings moved each field's last frame, as a share of its peak."""
        if "check" not in self._settings:
            return None
        errors, groups = self._settings["check"]["errors"], self.model._system.groups
        return views.Largest(errors, groups) if groups else dict(errors)

    @property
    def event_times(self) -> tuple[np.ndarray, ...]:
        """For each of the model's events, the times at which it acted."""
        return event_times(self._model, self._record.timeline.event_log)

    @property
    def _grid(self) -> Domain:
        return self._record.setup.grid

    @property
    def _settings(self) -> dict[str, Any]:
        return self._record.setup.settings

    @property
    def _path(self) -> Path | None:
        frames = self._record.frames
        return frames.path if isinstance(frames, StoredFrames) else None

    def _names(self) -> list[str]:
        return [*self.model._system.fields, *self.model._system.defined]

    def _named(self, key: str) -> str:
        """The name under which the run knows a member, however it is spelt."""
        return self.model._system.groups.canonical(key)

    def _check(self, name: Any) -> None:
        if not isinstance(name, str) or name not in self._names():
            own = stem(str(name))
            if own in self.model._system.scope.defined and own not in self._names():
                raise ModelError(
                    f"A run reports a definition that has one value, or one for each member of a group, "
                    f'and {own} has neither. Define a part of it, such as "{own}[0]" or "sum({own})".'
                )
            raise starts.unknown(name, self._names(), "Solution")

    def _frame(self, name: str, k: int) -> np.ndarray:
        """One frame of one name, reading nothing else."""
        self._check(name)
        k = range(len(self.t))[k]
        if name in self.model._system.fields:
            return read_only(self._record.frames[k, self.model._system.fields.index(name)])
        if members := self.model._system.totals.get(name):
            return reduce(np.add, (self._record.frames[k, field] for field in members))
        return derived.evaluate(self._record, name, k)

    def _frames(self, name: str) -> np.ndarray | LazyFrames:
        """Every frame of one name, with nothing read or computed yet."""
        self._check(name)
        frames = self._record.frames
        if isinstance(frames, np.ndarray) and name in self.model._system.fields:
            return read_only(frames[:, self.model._system.fields.index(name)])
        return LazyFrames(partial(self._frame, name), len(self.t), *self._grid._shape)

    def _members(self, key: str) -> np.ndarray | LazyFrames:
        """Every frame of a name, with an axis for its members if it has some."""
        system, frames = self.model._system, self._record.frames
        members, axes = system.groups.select(key)
        if not axes:
            return self._frames(members[0])
        self._check(members[0] if members[0] in self._names() else key)
        if isinstance(frames, np.ndarray) and members[0] in system.fields:
            return read_only(frames[:, starts.rows_of(system, key, "Solution")])
        return LazyFrames(
            partial(self._stacked, self._frame, members), len(self.t), len(members), *self._grid._shape
        )

    @staticmethod
    def _stacked(read: Callable[[Any, int], np.ndarray], members: Sequence[Any], k: int) -> np.ndarray:
        return np.array([read(member, k) for member in members])

    def __getitem__(self, name: str) -> np.ndarray:
        """Read every frame of one field.

        Args:
            name: A field, or a name from the model's `define`.

        Returns:
            A read-only array, frames by nodes, or on a map frames by ny by nx, with 0 at sea. For a large
                stored run it is a stand-in for the array, which reads only the frames that are indexed.
                With a group, the members are the second axis, and a key such as "I[3]" picks one.

        Examples:
            >>> model = wc.Model({"u": "1"}, define={"twice": "2*u"})
            >>> wc.simulate(model, wc.Grid(0, 1, n=2), {"u": 0}, save=[1, 3])["twice"]
            array([[2., 2.],
                   [6., 6.]])
        """
        frames = self._members(name)
        if isinstance(frames, np.ndarray) or (self._path and frames.nbytes > EAGER_BYTES):
            return frames  # type: ignore[return-value]
        if name not in self._cache:
            self._cache[name] = read_only(frames[:])
        return self._cache[name]

    def __contains__(self, name: object) -> bool:
        try:
            return self.model._system.groups.select(name)[0][0] in self._names()
        except ModelError:
            return False

    __iter__ = None  # or Python would iterate by asking for run[0], run[1], ...

    def total(self, field: str) -> np.ndarray:
        """Integrate a field over the grid: over its length, or over the area of a disc or a map.

        Args:
            field: A field, or a name from the model's `define`.

        Returns:
            The integral at each frame.

        Examples:
            >>> model = wc.Model({"u": "laplace(u)"})
            >>> wc.simulate(model, wc.Grid(0, 50, dx=0.25), {"u": "x < 5"}, 1, save=3).total("u")
            array([5., 5., 5.])
        """
        return np.array([self._grid._integral(frame) for frame in self._frames(self._named(field))])

    def arrival(self, name: str, at: ArrayLike | None = None) -> float | np.ndarray:
        """Find when each node first rose past the level that `simulate` was given as `arrival`.

        Args:
            name: A name in `arrival`.
            at: Places: positions, or on a map (x, y) pairs. The default is the nodes of the last frame. With
                `follow`, any place that the window has covered will do.

        Returns:
            The times. They are 0 where it began above the level, and NaN where it never passed, and at sea.

        Examples:
            >>> model, grid = wc.load_model("fisher_kpp"), wc.Grid(0, 50, dx=0.25)
            >>> run = wc.simulate(model, grid, {"u": "x < 5"}, 10, save=2, arrival={"u": 0.5})
            >>> run.arrival("u", at=[2, 15, 45]).round()
            array([ 0.,  7., nan])
        """
        self._check(name := self._named(name))
        return arrival_times(self._record.setup, self._record.timeline, name, at)

    def area(self, field: str, level: float) -> np.ndarray:
        """Measure the land on which a field is above a level. A cell counts by the part of it that is.

        Args:
            field: A field, or a name from the model's `define`.
            level: The value to be above.

        Returns:
            The area at each frame, or on a line the length.

        Examples:
            >>> run = wc.simulate(wc.Model({"u": "1"}), wc.Grid(0, 10, dx=1), {"u": "-x"}, save=[2.25, 4])
            >>> run.area("u", 0)
            array([2.25, 4.  ])
        """
        check_level(field, level)
        return np.array([area_above(self._grid, frame, level) for frame in self._frames(self._named(field))])

    def front(
        self,
        field: str,
        level: float | None = None,
        direction: str | float = "right",
        *,
        origin: ArrayLike | None = None,
    ) -> Front:
        """Find where a field's front was at each time.

        By default the front is the foremost place where the field is at half its largest departure from
        rest, or at half its local height where that is much lower. That place is tracked during the run,
        however few frames are saved. On a map it is read from the frames, as a distance along a ray.

        Args:
            field: A field, or a name from the model's `define`.
            level: Use the foremost place where the field has this value, read from the saved frames.
            direction: "right", "left", or on a map any angle, in degrees anticlockwise from +x.
            origin: On a map, the (x, y) at which the ray starts. The default is the seed's centroid.

        Returns:
            The front's times and positions.

        Examples:
            >>> run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 50, dx=0.25), {"u": "x < 5"}, 10)
            >>> run.front("u", level=0.5).x[[0, -1]].round()
            array([ 5., 20.])
        """
        return RunFronts(self).front(self._named(field), level, direction, origin)

    def speed(
        self,
        field: str,
        direction: str | float = "right",
        *,
        level: float | None = None,
        origin: ArrayLike | None = None,
    ) -> Speed:
        """Measure the speed that a front is tending to, allowing for a pulled front's logarithmic lag.

        Args:
            field: A field, or a name from the model's `define`.
            direction: "right", "left", or on a map any angle, in degrees anticlockwise from +x.
            level: Follow the foremost place where the field has this value, as in `front`.
            origin: On a map, the (x, y) at which the ray starts. The default is the seed's centroid.

        Returns:
            The speed, and a bound on its error.

        Examples:
            >>> run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 150, dx=0.25), {"u": "x < 5"}, 50)
            >>> round(run.speed("u").speed, 1)
            2.0
        """
        return RunFronts(self).speed(self._named(field), direction, level, origin)

    def _arrival_elsewhere(
        self, field: str, level: float | None, sign: int, places: np.ndarray
    ) -> np.ndarray:
        return RunFronts(self).arrival_elsewhere(field, level, sign, places)

    def _dies_out(self, field: str, direction: str) -> bool:
        tracked = field in self.model._system.tracked
        return tracked and health.dies_out(self._record, principal(self._record, field), direction)

    def to_xarray(self) -> xarray.Dataset:
        """Give the run as an xarray Dataset.

        Returns:
            The fields over `t` and `x`, or on a map over `t`, `y` and `x`, with NaN at sea. Those of a stored
                run are read only as far as they are used.

        Examples:
            >>> run = wc.simulate(wc.load_model("fisher_kpp"), t_end=2)
            >>> run.to_xarray()["u"].dims
            ('t', 'x')
        """
        from wavecore._store.dataset import to_dataset

        frames = self._members if self._grid._land is None else self._exported
        return to_dataset(self._record, {name: frames(name) for name in self._record.setup.variables})

    def _exported(self, name: str) -> LazyFrames:
        members, axes = self.model._system.groups.select(name)
        if not axes:
            return LazyFrames(partial(self._exported_frame, name), len(self.t), *self._grid._shape)
        read = partial(self._stacked, self._exported_frame, members)
        return LazyFrames(read, len(self.t), len(members), *self._grid._shape)

    def _exported_frame(self, name: str, k: int) -> np.ndarray:
        return self._record.exported(k, self.model._system.fields.index(name))

    def save(self, path: _files.PathLike, *, overwrite: bool = False) -> None:
        """Write the run to disk.

        Args:
            path: A name that ends in `.zarr`, `.nc` or `.csv`. `load_solution` reads the first two.
            overwrite: Whether to replace what is already there.

        Examples:
            >>> wc.simulate(wc.load_model("fisher_kpp"), t_end=2, save=3).save("fisher.nc")
            >>> wc.load_solution("fisher.nc").t
            array([0., 1., 2.])
        """
        target = _files.as_path(path)
        if target == self._path:
            raise ModelError(f"This run already exists at {target}. To copy it, choose another path.")
        if target.suffix.lower() in exports.SUFFIXES:
            exports.write(self._record, target, overwrite)
        elif target.suffix.lower() == ".zarr":
            run_folder.write(self._record, target, overwrite)
        else:
            raise ModelError(
                f"Cannot tell the format of {target.name!r}. End the name in .zarr, .nc or .csv."
            )

    def plot(
        self,
        kind: str = "summary",
        field: str | Sequence[str] | None = None,
        *,
        t: float | None = None,
        ax: Axes | None = None,
        title: str | None = None,
    ) -> Figure:
        """Draw the run.

        Args:
            kind: "summary", "map", "profiles", "tails", "front", "speed", "dispersion" or "phase". A run
                on a map has "summary", "map", "tails", "arrival", "front" and "speed".
            field: A name or a list of names. By default, maps and fronts show the invader, and profiles and
                tails along a line show every field.
            t: Show the saved frame that is nearest to this time. The default is the last.
            ax: The Matplotlib axes to draw in. By default a new figure is made.
            title: The figure's title, as plain text.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> figure = wc.simulate(wc.load_model("fisher_kpp"), t_end=10).plot("front")
            >>> figure.axes[0].get_xlabel()
            'time t'
        """
        return _plot.plot_run(self, kind, field, t=t, ax=ax, title=title)

    def animate(
        self,
        path: _files.PathLike,
        field: str | Sequence[str] | None = None,
        *,
        fps: float = 20,
        title: str | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write a film of the fields' profiles, or of their maps.

        Args:
            path: A name that ends in `.gif` or `.mp4`. An `.mp4` needs the program `ffmpeg`.
            field: A name or a list of names. The default is every field, or on a map the invader.
            fps: Frames per second.
            title: The film's title, as plain text.
            overwrite: Whether to replace an existing file.

        Returns:
            The path of the film.

        Examples:
            >>> wc.simulate(wc.load_model("fisher_kpp"), t_end=2, save=2).animate("fisher.gif").name
            'fisher.gif'
        """
        return _plot.animate_run(self, path, field, fps=fps, title=title, overwrite=overwrite)

    def _summary(self) -> dict[str, str]:
        grid, end = self._grid, self._settings["t_end"]
        span = f", t = {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else ""
        counts = " by ".join(f"{count:,}" for count in grid._shape[::-1])
        edges = zip(grid._axes, grid._extents, strict=True)
        summary = {
            "fields": self.model._system.groups.listed(self.model._system.fields),
            "frames": f"{len(self.t):,}{span}" + ("" if self.finished else f" (unfinished; t_end = {end:g})"),
            "nodes": ", ".join([counts, *(f"{axis} = {low:g} to {high:g}" for axis, (low, high) in edges)]),
            "land": grid._land is not None and f"{np.count_nonzero(grid._land):,} nodes",
            "method": self._settings["method"],
            "follows": self._settings["follow"],
            "stored in": self._path,
        }
        return {key: str(value) for key, value in summary.items() if value}

    def __repr__(self) -> str:
        return "<Solution " + "; ".join(f"{key}: {value}" for key, value in self._summary().items()) + ">"

    def _repr_html_(self) -> str:
        return _plot.html_table("Solution", self._summary())

    def __getstate__(self) -> tuple[Any, ...]:
        """Of frames on disk, a pickle holds only the path and the checksums."""
        _, timeline, prehistory, frames = self._record
        kept = (str(frames.path), frames.fingerprints) if isinstance(frames, StoredFrames) else frames
        return (
            (self.model, self._grid, self._settings),
            tuple(timeline if timeline.event_log.size else timeline.arrays().values()),
            tuple(prehistory),
            kept,
        )

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        setup, timeline, prehistory, frames = state
        if isinstance(frames, tuple):
            path = Path(frames[0])
            opened: Any = cache(lambda: (exports if path.is_file() else run_folder).read(path, None).frames)
            frames = StoredFrames.on(setup[1], path, lambda k, field: opened().read(k, field), frames[1])
        setup = setup[0]._on(setup[1]), *setup[1:]
        Solution.__init__(self, Record(Setup(*setup), Timeline(*timeline), Prehistory(*prehistory), frames))
