"""What `wave_speed` returns."""

from dataclasses import asdict, dataclass

from wavecore import _plot
from wavecore._public import public


@public
@dataclass(frozen=True)
class WaveSpeed:
    """The speed of a front, as `wave_speed` found it. `float(result)` is its `speed`.

    Attributes:
        speed: The speed, positive when the invader advances.
        error: A bound on its distance from the true speed.
        decay: The leading tail falls like exp(-decay * z).
        linear: The speed of the linearisation at rest.
        kind: "pulled", "pushed", "bistable", "none", "accelerating", "forced" if it keeps pace with a
            habitat's edge, "linear" if only the linearisation was examined, or "unknown" if a run
            could not tell.

    Examples:
        >>> found = wc.wave_speed(wc.load_model("fisher_kpp"))
        >>> found.kind, round(found.speed, 6), round(found.decay, 6)
        ('pulled', 2.0, 1.0)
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
