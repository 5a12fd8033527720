"""What `wave_speed` returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from wavecore import _plot


@dataclass(frozen=True)
class WaveSpeed:
    """The speed of a front, positive when the invader advances.

    `speed` is what the chosen method found, and `error` bounds its distance from the true speed. The
    leading tail falls like exp(-decay * z). `linear` is the speed of the linearisation at rest. `kind` is
    "pulled", "pushed", "bistable", "none", "accelerating", or "linear" if nothing else was examined.
    """

    speed: float
    error: float
    decay: float
    linear: float
    kind: str

    def __float__(self) -> float:
        return float(self.speed)

    def _repr_html_(self) -> str:
        return _plot.html_table("Wave speed", asdict(self))
