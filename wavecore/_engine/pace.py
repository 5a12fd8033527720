"""Refuses a run that can never end, and warns of one that would seem to hang."""

import math
from time import monotonic
from typing import NamedTuple

from wavecore._engine.blueprint import Blueprint
from wavecore._engine.checks.events import check_count
from wavecore._errors import ModelError, warn
from wavecore._graph import graph

SMOOTH_THE_SWITCH = "Smooth the switch, as with tanh(u/0.01) in place of u > 0, or give a fixed dt."

# These take months on a single node, and by then a step changes only the last two digits of t.
_IMPOSSIBLE_STEPS = 1e14
# A run is suspect if it has more steps and more seconds left than one of these pairs. With fewer steps, it
# is slow only because its grid is large, which is no mistake.
_SUSPECT = ((1e8, 600.0), (1e6, 86_400.0))
_CHATTERING_STEPS = 1e7  # steps left, at which a field that flips at a threshold is worth a warning
# The pace is measured over stretches of at least this many seconds and steps.
_STRETCH_SECONDS = 0.4
_STRETCH_STEPS = 50
_LENGTHENING = 1.5  # steps that grow by this factor from one stretch to the next are still in a transient

_UNITS = (("years", 31_557_600.0), ("days", 86_400.0), ("hours", 3600.0), ("minutes", 60.0))


def check_reachable(blueprint: Blueprint, start: float, end: float) -> None:
    """Refuses a run that needs impossibly many steps even if each is as long as it may be."""
    check_count(blueprint.system, start, end)
    step = _longest_step(blueprint)
    if end - start >= _IMPOSSIBLE_STEPS * step:
        raise ModelError(
            f"Reaching t = {end:g} needs {_rounded((end - start) / step)} steps of {step:.2g}, so the run "
            f"would never end. {_cause(blueprint, step)}"
        )


class _Mark(NamedTuple):
    clock: float
    steps: int
    t: float


class PaceWatch:
    """Warns, once, if at its measured pace a run would not end in a sensible time.

    It never stops the run, since steps that are short now may lengthen later. The run ends at the time `end`
    or at the step `last_step`, whichever comes first.
    """

    def __init__(self, blueprint: Blueprint, end: float, last_step: float = math.inf) -> None:
        self._blueprint, self._end, self._last_step = blueprint, end, last_step
        self._mark: _Mark | None = None
        self._suspect_step = 0.0  # the mean step of the last stretch, if its pace was suspect
        self._warned = False

    def see(self, steps: int, t: float) -> None:
        now = _Mark(monotonic(), steps, t)
        mark = self._mark = self._mark or now
        taken, spent = steps - mark.steps, now.clock - mark.clock
        if self._warned or taken < _STRETCH_STEPS or spent < _STRETCH_SECONDS:
            return
        self._mark, step = now, (t - mark.t) / taken
        left = min((self._end - t) / step if step else math.inf, self._last_step - steps)
        seconds = left * spent / taken
        suspect = any(left > count and seconds > time for count, time in _SUSPECT)
        suspect = suspect or (left > _CHATTERING_STEPS and _chatters(self._blueprint, step))
        # Two stretches must agree, so that neither a transient nor a suspended process raises the alarm.
        self._warned = suspect and step < _LENGTHENING * self._suspect_step
        self._suspect_step = step if suspect else 0.0
        if self._warned:
            cause = (
                _cause(self._blueprint, step) if math.isfinite(self._end) else "Ask for fewer steps at once."
            )
            warn(
                f"At its present pace this run will take {_duration(seconds)} more: at t = {t:.4g} it has "
                f"{_rounded(left)} steps of {step:.2g} to go. {cause}"
            )


def _longest_step(blueprint: Blueprint) -> float:
    return min(blueprint.rules.dt or math.inf, blueprint.rules.longest)


def _chatters(blueprint: Blueprint, step: float) -> bool:
    jumps = graph.COMPARISONS | {"floor", "mod"}
    return (
        not blueprint.rules.dt
        and step < blueprint.rules.first / 2
        and any(each.op in jumps and "field" in each.ops for each in graph.walk(blueprint.system.rates))
    )


def _cause(blueprint: Blueprint, step: float) -> str:
    """Why the steps are no longer than `step`, and the cure."""
    if blueprint.system.generations:
        return "Each step is one generation, so end the run sooner."
    if step > blueprint.rules.dt / 2 > 0:
        return "Use a longer dt, or leave dt out, or end the run sooner."
    if step > blueprint.rules.longest / 2:
        cure = "End the run sooner, or check the units of the rates"
        if blueprint.system.moves:
            cure += ", or use a larger dx"
        if blueprint.method != "stiff":
            cure += ', or method="stiff" if the term is diffusion or a fast decay'
        return f"The model's fastest term allows no longer step. {cure}."
    if _chatters(blueprint, step):
        return f"A field may be chattering about a threshold. {SMOOTH_THE_SWITCH}"
    cure = "End the run sooner, or use a larger rtol or a method of higher order"
    if any("t" in rate.ops for rate in blueprint.system.rates):
        return (
            f"The steps follow the solution and every swing of a coefficient in t. {cure}, or replace a "
            "coefficient that oscillates very fast by its mean."
        )
    return f"The steps follow the fastest change in the solution. {cure}, or check the units of the rates."


def _rounded(number: float) -> str:
    if not math.isfinite(number):
        return "over 1e+308"
    return f"about {float(f'{number:.2g}'):,g}"


def _duration(seconds: float) -> str:
    name, unit = next((each for each in _UNITS if seconds >= 2 * each[1]), ("seconds", 1.0))
    return f"{_rounded(seconds / unit)} {name}"
