"""From events as written to those of a System: first their formulas, and then the numbers of their times."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from wavecore._errors import ModelError
from wavecore._graph import graph, operators
from wavecore._graph.graph import Node
from wavecore._graph.logs import with_limits
from wavecore._graph.text import to_text
from wavecore._model import limits
from wavecore._model.events.event import Event, Timetable
from wavecore._model.events.written import in_event
from wavecore._model.groups.names import stem
from wavecore._model.groups.tables import widest_first
from wavecore._model.parse import Parser
from wavecore._model.place import entry

_WHOLE = 1e-9  # a count of periods this near to a whole number is that number
_CONDITION = '"integral(I) > 5"'


def parsed(events: Sequence[Mapping[str, Any]], parser: Parser) -> tuple[Event, ...]:
    """The events without their times, which depend on the parameters."""
    found: list[Event] = []
    for index, event in enumerate(events):
        changes: dict[str, Node] = {}
        with in_event(index):
            keys = widest_first(parser.groups, event["set"], "`set`")
        with entry("events", str(index)):
            for key in keys:
                changes |= parser.members(key, event["set"][key], f"events[{index}], the new value of {key}")
            when = parser.parse(event["when"], f"events[{index}], `when`") if "when" in event else None
        whole = Event(dict(zip(changes, with_limits([*changes.values()]), strict=True)), when, number=index)
        with in_event(index):
            _check_condition(whole)
            found += _by_member(whole, event, parser)
            if len(found) > limits.EVENTS:
                raise ModelError(
                    f"with one for each member's times, there are more events than the limit of "
                    f"{limits.EVENTS}. Give the members one time."
                )
    return tuple(found)


def _by_member(whole: Event, written: Mapping[str, Any], parser: Parser) -> list[Event]:
    """One event for each set of members that share their times."""
    keys = [key for key in ("every", "start", "stop", "at") if key in written]
    given = [one for key in keys for one in (written[key] if key == "at" else [written[key]])]
    texts = [one for one in given if isinstance(one, str) and parser.groups]
    vectors = {text for text in texts if parser.has_members(text, "a time")}
    if not vectors:
        return [replace(whole, timing={key: written[key] for key in keys})]

    def own(time: float | str, member: str) -> float | str:
        if not isinstance(time, str) or time not in vectors:
            return time
        if member == stem(member):
            raise ModelError(
                f"the time {time[:80]!r} differs by member, but {member} has no members. Set {member} in an "
                "event of its own, with one time."
            )
        return to_text(parser.members(stem(member), time, "a time")[member])

    shared: dict[tuple[Any, ...], dict[str, Node]] = {}
    for member, new in whole.changes.items():
        times = tuple(
            tuple(own(one, member) for one in written[key]) if key == "at" else own(written[key], member)
            for key in keys
        )
        shared.setdefault(times, {})[member] = new
    # Where their times met, a later part would read the new values of an earlier one.
    earlier: set[str] = set()
    for changes in shared.values():
        for member, new in changes.items():
            if read := {each.value for each in graph.walk([new]) if each.op == "field"} & earlier:
                raise ModelError(
                    f"the new value of {member} reads {min(read)}, which this event sets at its own times. "
                    "Give all members one time, or write separate events, which act in their order."
                )
        earlier |= changes.keys()
    return [
        replace(whole, changes=changes, timing=dict(zip(keys, times, strict=True)))
        for times, changes in shared.items()
    ]


def _check_condition(event: Event) -> None:
    if event.when is None:
        return
    for part in graph.walk([event.when], operators.is_operator):
        if part.op in ("field", "x") or (operators.is_operator(part) and part.op != operators.INTEGRAL):
            text = to_text(part)[:80]
            raise ModelError(
                f"`when` reads {text}, which differs from place to place, but an event acts everywhere at "
                f'once. Compare an integral, as in "integral({text}) > 5". To act in some places only, set a '
                f"field to where({text} > 5, new, old)."
            )
    bare = graph.walk([event.when], lambda part: part.op in graph.COMPARISONS or operators.is_operator(part))
    if not event.comparisons or any(part.op in ("t", operators.INTEGRAL) for part in bare):
        raise ModelError(
            f"`when` must compare t or an integral with something, as in {_CONDITION}. Multiply two "
            "conditions for 'and', and write max(a, b) for 'or'."
        )
    for each in event.comparisons:
        if each.op in ("eq", "ne") and each.ops & {"t", operators.INTEGRAL}:
            raise ModelError(
                f"in `when`, {to_text(each)[:80]} tests for equality, which rounding may never allow. Use <= "
                "or >=, or give a time as `at`."
            )


def timed(
    events: Sequence[Event],
    evaluate: Callable[[str, str], float],
    generations: bool,
) -> tuple[Event, ...]:
    """`evaluate` gives the value of a formula in the parameters."""

    def number(time: float | str, key: str) -> float:
        value = evaluate(time, f"`{key}`") if isinstance(time, str) else time
        if not math.isfinite(value) and not (key == "stop" and value > 0):
            raise ModelError(f"`{key}` is {value}. Give a finite time.")
        if generations and key != "stop":
            if not math.isclose(value, round(value), rel_tol=_WHOLE):
                raise ModelError(f"`{key}` is {value:.10g}, but t counts generations. Give a whole number.")
            return float(round(value))
        return value

    found = []
    for event in events:
        with in_event(event.number):
            found.append(replace(event, times=_timetable(event.timing, number)))
    return tuple(found)


def _timetable(event: Mapping[str, Any], number: Callable[[float | str, str], float]) -> Timetable:
    if "every" not in event:
        times = sorted(number(each, "at") for each in event.get("at", ()))
        if times and times[0] < 0:
            raise ModelError(f"`at` holds {times[0]:g}, but a run starts at t = 0. Give times from 0 on.")
        return Timetable(tuple(times))
    every, stop = number(event["every"], "every"), number(event.get("stop", math.inf), "stop")
    if every <= 0:
        raise ModelError(f"`every` is {every:g}. Give a positive period, or use `at` for a single time.")
    origin, first = (number(event["start"], "start"), 0.0) if "start" in event else (0.0, 1.0)
    if origin < 0:
        raise ModelError(
            f"`start` is {origin:g}, but a run starts at t = 0. Give {origin % every:g} or later."
        )
    periods = (stop - origin) / every * (1 + _WHOLE * 1e-3) + _WHOLE
    if periods < first:
        raise ModelError(
            f"`stop` is {stop:g}, which is before its first time, {origin + first * every:g}. Give a later "
            "`stop`, or an earlier `start`."
        )
    return Timetable((), every, origin, first, periods if periods == math.inf else float(math.floor(periods)))
