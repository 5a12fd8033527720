"""What `wave_profile` and `forced_wave` return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore import _plot
from wavecore._analysis.projection import turned
from wavecore._errors import ModelError
from wavecore._facade import Model
from wavecore._graph import graph, operators
from wavecore._model.groups import views
from wavecore._model.system import System
from wavecore._public import public
from wavecore._store.record import dimensions
from wavecore._waves import stencils
from wavecore._waves.shot import ORDER
from wavecore.kernels._plane import direction as unit_vector

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BATCH = 50_000  # points interpolated at once, which bounds the memory of the temporaries


class _UnknownName(ModelError, KeyError):
    __str__ = ModelError.__str__


@public
@dataclass(frozen=True, eq=False, repr=False)
class WaveProfile:
    """A travelling wave. `wave_profile` and `forced_wave` return one, and `simulate` can start from it.

    Attributes:
        z: The wave coordinate, evenly spaced and rising. It is x - c t, or x + c t if `direction` is "left".
            At any other angle, it is the distance in that direction, less c t.
        speed: The wave's speed, c.
        behind: The state that the wake settles to, or None if it never settles.
        residual: The largest defect of the wave equation, relative to its terms. It is measured both on and
            between the solver's nodes.
        model: The model that has this wave.
        direction: "right", "left", or any other angle in degrees.

    Examples:
        >>> wave = wc.wave_profile(wc.load_model("nagumo"))
        >>> round(wave.speed, 5), round(wave.behind["u"], 5), wave.residual < 1e-6
        (0.35355, 1.0, True)
    """

    z: np.ndarray
    speed: float
    behind: dict[str, float] | None
    residual: float
    model: Model
    direction: str | float
    _values: np.ndarray  # fields by nodes
    _ahead: Mapping[str, float]
    _leads: int  # 1 if the leading end is at the largest z, else -1
    _decay: float

    def __post_init__(self) -> None:
        self.z.flags.writeable = self._values.flags.writeable = False
        if self.behind is not None and (groups := self.model._system.groups):
            object.__setattr__(self, "behind", views.ByMember(self.behind, groups))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __getitem__(self, name: str) -> np.ndarray:
        """Read one field along the wave.

        Args:
            name: A field, or a name from the model's `define` that holds no operator.

        Returns:
            Its value at each `z`. With a group there is a row for each member, and "I[3]" picks one.

        Examples:
            >>> wave = wc.wave_profile(wc.load_model("nagumo"))
            >>> print(np.interp(0, wave.z, wave["u"]).round(3))
            0.5
        """
        return views.gather(self.model._system.groups, name, self._curve)

    def _curve(self, name: str) -> np.ndarray:
        """A whole group gives its sum."""
        system = self._system
        if name in system.fields:
            return self._values[system.fields.index(name)]
        plain = [key for key, root in system.defined.items() if not root.ops & operators.KINDS]
        if name not in plain:
            raise _UnknownName(f"This wave has no {name!r}. It has {', '.join([*system.fields, *plain])}.")
        values = {graph.field(field): row for field, row in zip(system.fields, self._values, strict=True)}
        (result,) = system.evaluate(
            [system.defined[name]], values | {graph.X: self.z, graph.Y: 0.0, graph.T: 0.0}
        )
        return np.broadcast_to(result, self.z.shape)

    @property
    def _angle(self) -> float:
        """The direction in which z rises."""
        return 0.0 if isinstance(self.direction, str) else self.direction

    @property
    def _system(self) -> System:
        """The model's system, with x along z."""
        return turned(self.model._system, self._angle)

    def _state(self, x: np.ndarray, t: float, y: np.ndarray | None = None) -> np.ndarray:
        """The fields at places in a row, at time `t`. Without `y`, the wave is laid along x.

        Past its ends, each tail goes on at its last rate.
        """
        along = np.asarray(x, float) if y is None else np.dot(unit_vector(self._angle), [x, y])
        z = along - (-self.speed if self.direction == "left" else self.speed) * t
        last = len(self.z) - 1
        cells = (z - self.z[0]) * (last / (self.z[-1] - self.z[0]))
        extra = np.arange(1.0, ORDER + 1)
        padded = np.hstack([self._past(-1, extra[::-1]), self._values, self._past(1, extra)])
        state = np.empty((len(padded), len(cells)))
        low, high = cells < 0, cells > last
        state[:, low], state[:, high] = self._past(-1, -cells[low]), self._past(1, cells[high] - last)
        inside = np.flatnonzero(~(low | high))
        for part in np.array_split(inside, len(inside) // BATCH + 1):
            state[:, part] = stencils.interpolate(padded, cells[part] + len(extra))
        return np.maximum(state, np.where(self._values.min(axis=1) >= 0, 0.0, -np.inf)[:, None])

    def _past(self, end: int, cells: np.ndarray) -> np.ndarray:
        """The fields so many cells past the low end (-1) or the high end (1)."""
        inner, edge = self._values[:, ::end][:, -2:].T
        state = self._ahead if end == self._leads else self.behind
        limit = edge if state is None else np.array([state[name] for name in self.model._system.fields])
        with np.errstate(all="ignore"):
            ratio = (edge - limit) / (inner - limit)
            ratio = np.where((ratio > 0) & (ratio < 1), ratio, float(end != self._leads))
            return limit[:, None] + (edge - limit)[:, None] * ratio[:, None] ** cells

    def to_xarray(self) -> xarray.Dataset:
        """Give the wave as an xarray Dataset.

        Returns:
            The fields over `z`, with `speed`, `direction` and `residual` as attributes.

        Examples:
            >>> wc.wave_profile(wc.load_model("nagumo")).to_xarray()["u"].dims
            ('z',)
        """
        import xarray

        system, axis = self.model._system, "z"
        while axis in system.tracked:
            axis += "_"
        groups = dimensions(system, [axis])
        fields = {
            name: ((*groups.get(name, ())[:1], axis), self[name].copy()) for name in system.whole_fields
        }
        facts = {"speed": self.speed, "direction": self.direction, "residual": self.residual}
        return xarray.Dataset(fields, coords={**dict(groups.values()), axis: self.z.copy()}, attrs=facts)

    def plot(
        self,
        kind: str = "summary",
        field: str | Sequence[str] | None = None,
        *,
        ax: Axes | None = None,
        title: str | None = None,
    ) -> Figure:
        """Draw the wave.

        Args:
            kind: "summary", "profiles", "tails", "dispersion" or "phase".
            field: A name or a list of names. The default is every field.
            ax: The Matplotlib axes to draw in. By default a new figure is made.
            title: The figure's title, as plain text.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> wc.wave_profile(wc.load_model("nagumo")).plot("tails").axes[0].get_yscale()
            'log'
        """
        return _plot.plot_wave(self, kind, field, ax=ax, title=title)

    def _facts(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("speed", "direction", "behind", "residual")}
        return facts | {"behind": self.behind and views.as_lists(self.model._system.groups, self.behind)}

    def __repr__(self) -> str:
        return f"WaveProfile({', '.join(f'{name}={value!r}' for name, value in self._facts().items())})"

    def _repr_html_(self) -> str:
        return _plot.html_table("Wave profile", self._facts())
