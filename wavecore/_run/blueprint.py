"""Every choice behind a stepper, so that the same one can be built again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavecore._analysis.shares import without_poles
from wavecore._errors import ModelError
from wavecore._grid import Grid
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan import memory
from wavecore._plan.chains import Chained, chained
from wavecore._plan.equations import Equations
from wavecore._plan.layout import Plan, StepRules
from wavecore._plan.schemes import SCHEMES, Scheme
from wavecore._plan.step import plan_steps
from wavecore._run.settings import Settings
from wavecore.kernels._arguments import thread_count


@dataclass(frozen=True)
class Blueprint:
    system: System
    grid: Grid
    settings: Settings
    threads: int
    method: str
    rules: StepRules
    tilt: float
    uses_chains: bool
    tracked: int
    leftward: bool
    densities: tuple[str, ...]  # fields that a loosely controlled step must not turn into a pole

    @property
    def scheme(self) -> Scheme:
        return SCHEMES[self.method]

    @cached_property
    def chains(self) -> Chained:
        return chained(self.system) if self.uses_chains else Chained(self.system)

    @cached_property
    def equations(self) -> Equations:
        chains = self.chains
        if self.densities:
            chains = replace(chains, system=without_poles(chains.system, {*self.densities, *chains.links}))
        return Equations.of(self.system, chains, self.grid, self.scheme.implicit)

    def plan(self) -> Plan:
        return plan_steps(
            self.chains.system, self.equations, self.grid, self.scheme, self.settings.dt, self.tilt
        )

    def build(self, plan: Plan, records: float, reserve: float = 0) -> core.Stepper:
        """`records` is how many rows of history are expected."""
        room = memory.room_for_history(plan, core.usable_threads(self.threads), records, reserve)
        follow = -1 if self.settings.follow is None else self.system.fields.index(self.settings.follow)
        try:
            stepper = core.Stepper(
                plan._replace(history_bytes=room), self.tracked, follow, self.leftward, self.threads
            )
        except MemoryError:
            raise ModelError(f"A run on {plan.n:,} nodes does not fit in memory. Use fewer nodes.") from None
        self.configure(stepper)
        return stepper

    def configure(self, stepper: core.Stepper) -> None:
        stepper.configure(list(self.system.params.values()), self.equations.rest, self.rules)

    def capacity(self, step: float, duration: float | None = None) -> list[int]:
        """The records that each store needs with steps of about this length."""
        spare = self.scheme.order + 5
        return [
            math.ceil(min(span, duration or span) / step) + spare for span in self.equations.stores.values()
        ]

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "method": np.frombuffer(self.method.encode(), np.uint8),
            "rules": np.array(self.rules),
            "choices": np.array([self.tilt, self.uses_chains, self.tracked, self.leftward], float),
            "densities": np.array([name in self.densities for name in self.system.fields], float),
        }

    @staticmethod
    def from_snapshot(
        system: System, grid: Grid, settings: Settings, threads: int | None, arrays: Mapping[str, np.ndarray]
    ) -> Blueprint:
        tilt, uses_chains, tracked, leftward = arrays["choices"].tolist()
        method, rules = arrays["method"].tobytes().decode(), StepRules(*arrays["rules"].tolist())
        return Blueprint(
            system,
            grid,
            settings,
            thread_count(threads),
            method,
            rules,
            tilt,
            bool(uses_chains),
            int(tracked),
            bool(leftward),
            tuple(name for name, chosen in zip(system.fields, arrays["densities"], strict=True) if chosen),
        )
