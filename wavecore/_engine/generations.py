"""The settings and times of a run in generations. A step is one of them, and nothing lies between two."""

import math
from dataclasses import replace

from wavecore._errors import ModelError
from wavecore._model.system import System
from wavecore._plan.schemes import GENERATIONS
from wavecore._store.settings import Settings

_ROUNDING = 1e-12  # a time this near a whole number, relatively, was meant to be one


def stepping(system: System, settings: Settings) -> Settings:
    """The settings, with the step of one generation if the system has generations."""
    if not system.generations:
        if settings.method == GENERATIONS:
            raise ModelError('Generations are no method, but belong to the model: give it time="discrete".')
        return settings
    for name, value, usual in (
        ("dt", settings.dt, (None, 1)),
        ("method", settings.method, ("auto", GENERATIONS)),
    ):
        if value not in usual:
            raise ModelError(
                f'{name}={value!r} has no meaning with time="discrete", where each step applies the '
                f"equations once, and is one generation. Leave {name} out."
            )
    return replace(settings, dt=1.0)


def whole(system: System, time: float, name: str) -> float:
    """A time that the user asked for, which with generations must be a whole number."""
    if not system.generations:
        return time
    if not math.isclose(time, round(time), rel_tol=_ROUNDING):
        raise ModelError(
            f'{name} is {time:.15g}, but with time="discrete" t counts generations, and there is no state '
            f"between them. Give a whole number, such as {math.ceil(time)}."
        )
    return float(round(time))


def lasting(system: System, time: float) -> float:
    """A duration that was chosen for the user, rounded up to whole generations if the system has them."""
    return float(math.ceil(time)) if system.generations else time


def life_cycle(system: System) -> int:
    """A bound on the generations for which a stage may stand empty, as a biennial's does. Else it is 0."""
    if not system.generations:
        return 0
    return len(system.fields) - 1 + round(sum(operator.lag for operator in system.operators))
