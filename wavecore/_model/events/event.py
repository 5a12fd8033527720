"""An event with every name resolved, as runs and analyses read it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

from wavecore._errors import ModelError
from wavecore._graph import graph, operators
from wavecore._graph.graph import Node

NOT_WITH_EVENTS = "cannot take account of events"
_SAME_MOMENT = 1e-12  # as a share of t


class Timetable(NamedTuple):
    """The times in `at`, or else origin + k*every for each whole k from `first` to `last`."""

    at: tuple[float, ...] = ()  # rising
    every: float = 0.0
    origin: float = 0.0
    first: float = 0.0
    last: float = -1.0  # infinite if it repeats for ever

    @property
    def is_endless(self) -> bool:
        return self.last == math.inf

    @property
    def starts_late(self) -> bool:
        """Whether it repeats for ever, but only after more than a period."""
        return self.is_endless and self.span[0] > self.every

    def from_the_start(self) -> "Timetable":
        """With the earlier times that have the same phase, if it starts late."""
        if not self.starts_late:
            return self
        # In decimals, as they were written, so that events which act together still do.
        phase = float(Fraction(repr(float(self.origin))) % Fraction(repr(float(self.every))))
        if min(phase, self.every - phase) < _SAME_MOMENT * self.origin:
            phase = 0.0
        return self._replace(origin=phase, first=float(phase == 0))

    @property
    def span(self) -> tuple[float, float]:
        """The first time and the last, or NaN if there are none."""
        if self.every:
            return self.origin + self.first * self.every, self.origin + self.last * self.every
        return (self.at[0], self.at[-1]) if self.at else (math.nan, math.nan)


@dataclass(frozen=True)
class Event:
    """It acts at its `times`, or whenever `when` turns true."""

    changes: Mapping[str, Node]  # the new value of each field that it sets, in terms of the old values
    when: Node | None = None
    times: Timetable = field(default_factory=Timetable)
    # An event whose times differ by member becomes one for each. They share its place in the user's list.
    number: int = 0
    timing: Mapping[str, Any] = field(default_factory=dict)  # its own times, as numbers and text

    @property
    def comparisons(self) -> list[Node]:
        """Those of the condition, apart from any within an integral."""
        parts = graph.walk([self.when], operators.is_operator) if self.when else []
        return [each for each in parts if each.op in graph.COMPARISONS]


def formulas_of(events: Sequence[Event]) -> list[Node]:
    """Every expression of these events, so that a rewriting can treat them as it does the rates."""
    return [each for event in events for each in (*event.changes.values(), event.when) if each]


def with_formulas(events: Sequence[Event], formulas: Sequence[Node]) -> tuple[Event, ...]:
    """The inverse of `formulas_of`."""
    new = iter(formulas)
    return tuple(
        replace(event, changes={name: next(new) for name in event.changes}, when=event.when and next(new))
        for event in events
    )


def refuse_events(events: Sequence[Event], what: str) -> None:
    """For an analysis that knows only the equations, and so would ignore the events."""
    if events:
        raise ModelError(
            f"{what} {NOT_WITH_EVENTS}. simulate and run.speed do, and so does "
            'wave_speed(model, method="simulation") if they repeat for ever. For the equations alone, use '
            "model.replace(events=[])."
        )
