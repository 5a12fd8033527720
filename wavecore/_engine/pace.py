"""Watches for a run that would seem to hang."""

from wavecore._engine.engine import SMOOTH_THE_SWITCH, Engine
from wavecore._errors import warn
from wavecore._graph import graph

_STEPS_JUDGED = 2000
_TOO_MANY_STEPS = 1e7


class CrawlWatch:
    """Warns, once, if a switch in the state keeps the steps so short that the run would seem to hang."""

    def __init__(self, engine: Engine, end: float) -> None:
        self._engine, self._end = engine, end
        self._mark = (engine.steps, engine.t)
        jumps = graph.COMPARISONS | {"floor", "mod"}
        self._watching = any(
            each.op in jumps and "field" in each.ops for each in graph.walk(engine._blueprint.system.rates)
        )

    def see(self) -> None:
        engine, (steps, t) = self._engine, self._mark
        if not self._watching or engine.steps < steps + _STEPS_JUDGED:
            return
        self._mark, step = (engine.steps, engine.t), (engine.t - t) / (engine.steps - steps)
        if 0 < step < min(engine._blueprint.rules.first / 2, (self._end - engine.t) / _TOO_MANY_STEPS):
            self._watching = False
            warn(
                f"By t = {engine.t:.4g} the steps have shrunk to {step:.1g}, so the run may need "
                f"{(self._end - engine.t) / step:.1g} more. A field may be chattering about a threshold. "
                f"{SMOOTH_THE_SWITCH}"
            )
