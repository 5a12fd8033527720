"""Events as their author wrote them, checked for form but not yet parsed."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from reprlib import repr as brief
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._model import limits
from wavecore._model.frozen import Frozen
from wavecore._model.place import entry, within

KEYS = ("every", "start", "stop", "at", "when", "set")
SYNONYMS = {"period": "every", "time": "at", "times": "at", "t": "at", "if": "when", "condition": "when"}
SYNONYMS |= {"from": "start", "first": "start", "until": "stop", "end": "stop", "do": "set", "then": "set"}
_EXAMPLE = '{"every": 1, "set": {"S": "0.7*S"}}'


@contextmanager
def in_event(index: int) -> Iterator[None]:
    """Says in which event an error arose."""
    with entry("events", str(index)), within(f"events[{index}]"):
        yield


def listed(given: Any, check: Callable[[Any], Frozen]) -> tuple[Frozen, ...]:
    given = () if given is None else given
    with entry("events"):
        if not isinstance(given, list | tuple):
            raise ModelError(
                f"`events` must be a list, such as [{_EXAMPLE}], but it is {brief(given)}. In a model file, "
                "head each event with [[events]]."
            )
        if len(given) > limits.EVENTS:
            raise ModelError(
                f"There are {len(given):,} events, which is over the limit of {limits.EVENTS}. One event may "
                "have many times in `at`, and its formulas may use t."
            )
    events = []
    for index, event in enumerate(given):
        with in_event(index):
            events.append(check(event))
    return tuple(events)


def timing(event: Mapping[str, Any], time: Callable[[Any, str], float | str]) -> dict[str, Any]:
    """All of an event but its changes. `time` checks one number or formula."""
    kinds = [key for key in ("every", "at", "when") if key in event]
    if not kinds:
        raise ModelError(f"nothing says when it acts. Give `every`, `at` or `when`, as in {_EXAMPLE}.")
    if len(kinds) > 1:
        cure = "Keep one, or write two events."
        if "when" in kinds:
            cure += " To act at set times only if something holds, set a field to where(condition, new, old)."
        raise ModelError(f"both `{kinds[0]}` and `{kinds[1]}` are given. {cure}")
    if "every" not in event and (extra := event.keys() & {"start", "stop"}):
        cure = "Join it to the condition, as in (t > 30)*(...)." if "when" in event else "Leave it out."
        raise ModelError(f"`{min(extra)}` belongs with `every`, not with `{kinds[0]}`. {cure}")
    if "when" in event:
        if not isinstance(event["when"], str):
            raise ModelError(f'`when` is {brief(event["when"])}. Give text, such as "integral(I) > 5".')
        return {"when": str(event["when"])}
    if "every" in event:
        return {key: time(event[key], f"`{key}`") for key in ("every", "start", "stop") if key in event}
    times = event["at"]
    times = times if isinstance(times, list | tuple | range) or np.ndim(times) else [times]
    if len(times) > limits.EVENT_TIMES:
        raise ModelError(f"`at` has more times than the limit of {limits.EVENT_TIMES:,}. Use `every`.")
    return {"at": tuple(time(each, "`at`") for each in times)}


def in_words(event: Mapping[str, Any]) -> str:
    """When it acts, as in "every 7, from t = 3"."""

    def shown(time: float | str) -> str:
        return time if isinstance(time, str) else f"{time:.10g}"

    if "when" in event:
        return f"when {event['when']}"
    if "at" in event:
        return f"at t = {', '.join(map(shown, event['at']))}" if event["at"] else "never"
    words = {"every": "every {}", "start": "from t = {}", "stop": "until t = {}"}
    return ", ".join(form.format(shown(event[key])) for key, form in words.items() if key in event)
