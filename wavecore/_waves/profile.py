"""What `wave_profile` and `forced_wave` return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore import _plot
from wavecore._errors import ModelError
from wavecore._facade import Model
from wavecore._graph import graph
from wavecore._waves import stencils

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class _UnknownName(ModelError, KeyError):
    __str__ = ModelError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class WaveProfile:
    """A travelling wave: `profile["I"]` at the evenly spaced, rising `z`.

    z is x - c t, or x + c t if `direction` is "left". `behind` is the state that the wake settles to, or
    None if it never does. `residual` is the largest defect of the wave equation, between the nodes that
    were solved for as well as on them, relative to the equation's terms.
    """

    z: np.ndarray
    speed: float
    behind: dict[str, float] | None
    residual: float
    model: Model
    direction: str
    _values: np.ndarray  # fields by nodes
    _ahead: Mapping[str, float]
    _leads: int  # 1 if the leading end is at the largest z, else -1
    _decay: float

    def __post_init__(self) -> None:
        self.z.flags.writeable = self._values.flags.writeable = False

    def __getitem__(self, name: str) -> np.ndarray:
        system = self.model._system
        if name in system.fields:
            return self._values[system.fields.index(name)]
        plain = [key for key, root in system.defined.items() if not root.ops & graph.OPERATORS]
        if name not in plain:
            raise _UnknownName(f"This wave has no {name!r}. It has {', '.join([*system.fields, *plain])}.")
        values = {graph.field(field): row for field, row in zip(system.fields, self._values, strict=True)}
        (result,) = system.evaluate([system.defined[name]], values | {graph.X: self.z, graph.T: 0.0})
        return np.broadcast_to(result, self.z.shape)

    def _state(self, x: np.ndarray, t: float) -> np.ndarray:
        """The fields at places `x` and time `t`. Past its ends, each tail goes on at its last rate."""
        z = np.asarray(x, float) - (self.speed if self.direction == "right" else -self.speed) * t
        last = len(self.z) - 1
        cells = (z - self.z[0]) * (last / (self.z[-1] - self.z[0]))
        extra = np.arange(1.0, 9.0)
        padded = np.hstack([self._past(-1, extra[::-1]), self._values, self._past(1, extra)])
        state = np.empty((len(padded), len(cells)))
        low, high = cells < 0, cells > last
        state[:, low], state[:, high] = self._past(-1, -cells[low]), self._past(1, cells[high] - last)
        inside = np.flatnonzero(~(low | high))
        for part in np.array_split(inside, len(inside) // 50_000 + 1):
            state[:, part] = stencils.interpolate(padded, cells[part] + len(extra))
        return np.maximum(state, np.where(self._values.min(axis=1) >= 0, 0.0, -np.inf)[:, None])

    def _past(self, end: int, cells: np.ndarray) -> np.ndarray:
        inner, edge = self._values[:, ::end][:, -2:].T
        state = self._ahead if end == self._leads else self.behind
        limit = edge if state is None else np.array([state[name] for name in self.model.fields])
        with np.errstate(all="ignore"):
            ratio = (edge - limit) / (inner - limit)
            ratio = np.where((ratio > 0) & (ratio < 1), ratio, float(end != self._leads))
            return limit[:, None] + (edge - limit)[:, None] * ratio[:, None] ** cells

    def to_xarray(self) -> xarray.Dataset:
        import xarray

        axis = "z"
        while axis in self.model.fields:
            axis += "_"
        fields = {name: (axis, self[name].copy()) for name in self.model.fields}
        facts = {"speed": self.speed, "direction": self.direction, "residual": self.residual}
        return xarray.Dataset(fields, coords={axis: self.z.copy()}, attrs=facts)

    def plot(
        self, kind: str = "summary", field: Any = None, *, ax: Any = None, title: str | None = None
    ) -> Figure:
        """`kind` is "summary", "profiles", "tails", "dispersion" or "phase"."""
        return _plot.plot_wave(self, kind, field, ax=ax, title=title)

    def _facts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("speed", "direction", "behind", "residual")}

    def __repr__(self) -> str:
        return f"WaveProfile({', '.join(f'{name}={value!r}' for name, value in self._facts().items())})"

    def _repr_html_(self) -> str:
        return _plot.html_table("Wave profile", self._facts())
