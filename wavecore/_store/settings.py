"""How a simulation steps, as the user asked for it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from wavecore._arguments import number
from wavecore._errors import ModelError
from wavecore._plan.schemes import GENERATIONS, SCHEMES
from wavecore._suggest import hint


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    dt: float | None = None
    rtol: float = 1e-6
    follow: str | None = None
    arrival: Mapping[str, float] = field(default_factory=dict, hash=False)  # the level for each name

    def __post_init__(self) -> None:
        methods = ["auto", *SCHEMES]
        if not isinstance(self.method, str) or self.method.lower() not in (*methods, GENERATIONS):
            raise ModelError(f"There is no method {self.method!r}. {hint(str(self.method), methods)}")
        dt = None if self.dt is None else number(self.dt, "dt")
        if dt is not None and dt < 1e-290:
            raise ModelError(f"dt must be positive, not {dt:g}. Leave it out to have it chosen.")
        rtol = number(self.rtol, "rtol")
        if not 1e-14 <= rtol < 1:
            raise ModelError(f"rtol must be at least 1e-14 and below 1, not {rtol:g}. The default is 1e-6.")
        if self.follow is not None and not isinstance(self.follow, str):
            raise ModelError(
                f'follow names the field whose front the window follows, as follow="I", not {self.follow!r}.'
            )
        if not isinstance(self.arrival, Mapping) or not all(isinstance(name, str) for name in self.arrival):
            raise ModelError(f'arrival maps names to levels, as in {{"I": 0.01}}; got {self.arrival!r:.60}.')
        arrival = {
            name: number(level, f"The arrival level of {name}") for name, level in self.arrival.items()
        }
        self.__dict__.update(method=self.method.lower(), dt=dt, rtol=rtol, arrival=arrival)

    def stored(self) -> dict[str, Any]:
        """Format 1 has no `arrival`, so an empty one is left out."""
        return {name: value for name, value in asdict(self).items() if value != {}}
