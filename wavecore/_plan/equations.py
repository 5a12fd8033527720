"""The equations as the engine steps them: on a grid, with hidden fields, and with diffusion set apart."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from wavecore._graph import graph
from wavecore._graph.graph import ZERO, Node
from wavecore._grid import Domain
from wavecore._model.events.event import Event, formulas_of, with_formulas
from wavecore._model.renewal.fields import definitions
from wavecore._model.system import System
from wavecore._plan.chains import Chained
from wavecore._plan.layout import Echo
from wavecore._plan.renewal import Renewals, holds, renewals
from wavecore._space import transport
from wavecore._space.cancelling import exact_near_rest
from wavecore._space.delay_tails import has_tail
from wavecore._space.discrete import check_operators, on_uniform, outside_values
from wavecore._space.lags import Lag
from wavecore._space.plane.discrete import discretiser
from wavecore._space.walls.conditions import diffuse_explicitly

_MOST_ECHOES = 100


def split(system: System, grid: Domain) -> tuple[list[Node], list[Node]]:
    """Each field's constant diffusivity, or 0, and the rest of its rate."""
    rates = transport.normalised(system.rates, len(grid._axes))
    parts = [transport.split_diffusion(rate, name) for rate, name in zip(rates, system.fields, strict=True)]
    numbers = system.evaluate([diffusivity for diffusivity, _ in parts])
    # Split diffusion carries a map's inflows, so it cannot serve a field that has none of it.
    needs_some, explicit = grid._is_map and not grid._has_plain_walls, diffuse_explicitly(system, grid)
    parts = [
        part if (number > 0 if needs_some else number >= 0) and name not in explicit else (ZERO, rate)
        for part, number, rate, name in zip(parts, numbers, rates, system.fields, strict=True)
    ]
    return [diffusivity for diffusivity, _ in parts], [rest for _, rest in parts]


@dataclass(frozen=True)
class Equations:
    """u_t = diffusivity * laplace(u) + inflow + explicit, by field. Equal equations can share one plan."""

    fields: tuple[str, ...]
    explicit: tuple[Node, ...]
    diffusivities: tuple[Node, ...]
    laplacians: tuple[Node, ...]
    walls: tuple[tuple[Node, ...], ...]  # for each field, what its implicit diffusion must know of them
    rest: tuple[Node, ...]
    origins: Mapping[Node, Node] = field(compare=False)  # each delayed expression as written, and as stored
    observed: tuple[Node, ...] = ()  # the quantities whose arrivals are timed
    renewals: Renewals = field(default_factory=Renewals)  # for each, `explicit` is its definition less itself
    forecasts: tuple[Node, ...] = ()  # lookups that extrapolate renewals to the present, for step control
    waiting: tuple[Node, ...] = ()  # the mean of each over the shortest lag, if its density starts after 0
    events: tuple[Event, ...] = ()  # without their times, which are no part of a plan
    inflows: tuple[Node, ...] = ()  # what walls for each field add to implicit diffusion

    @staticmethod
    def of(user: System, chains: Chained, grid: Domain, implicit: bool) -> Equations:
        check_operators(user, grid, [*user.rates, *formulas_of(user.events)])
        system, walls = chains.system, outside_values(user, grid)
        for wall in filter(None, walls):
            wall |= {graph.field(name): on_uniform(each.source, wall) for name, each in chains.hidden.items()}
        discretise = discretiser(system, grid, walls)
        fields = [graph.field(name) for name in system.fields]
        own = definitions(system)
        system = replace(system, rates=tuple(map(own.get, system.fields, system.rates))) if own else system
        diffusivities, explicit = (
            split(system, grid)
            if implicit
            else ([ZERO] * len(fields), transport.normalised(system.rates, len(grid._axes)))
        )
        if implicit:
            discretise.leave_out(diffusivities)
        count = len(explicit)
        exact = exact_near_rest(system, [*explicit, *chains.observed], not grid._has_plain_walls)
        rates = discretise.rates(exact[:count])
        timed = len(exact) - len(formulas_of(system.events))
        untimed = [Event(each.changes, each.when) for each in system.events]
        return Equations(
            system.fields,
            tuple(
                rate - each if each.value in own else rate for rate, each in zip(rates, fields, strict=True)
            ),
            tuple(diffusivities),
            tuple(map(discretise.laplacian, fields)),
            tuple(map(discretise.wall_formulas, fields)),
            tuple(system.rest[name] for name in system.fields),
            discretise.origins,
            tuple(discretise(exact[count:timed])),
            renewals(chains.system, rates),
            events=with_formulas(untimed, discretise(exact[timed:])),
            inflows=tuple(map(discretise.inflow, fields)),
        )

    @property
    def beside(self) -> tuple[Node, ...]:
        """All that is evaluated between steps."""
        return (*self.observed, *formulas_of(self.events))

    @cached_property
    def renewing(self) -> frozenset[Node]:
        return frozenset(graph.field(self.fields[row]) for row in self.renewals.rows())

    def with_forecasts(self) -> Equations:
        """A renewal has no error of integration. Its error is that of the polynomials through its records."""
        read = [each for each in graph.walk(self.stores) if each in self.renewing]
        forecasts = tuple(graph.node("lookup", each, value=Lag((0.0,))) for each in read)
        lags = [each.value for each in self.lookups if holds(each.args[0], self.renewing)]
        pause = min((lag.edges[0] for lag in lags if lag.density), default=0.0)
        return replace(
            self,
            forecasts=forecasts,
            waiting=tuple(graph.node("lookup", each, value=Lag.even(pause)) for each in read if pause),
            origins={**self.origins, **{each: each for each in read}},
        )

    @cached_property
    def lookups(self) -> list[Node]:
        roots = self.explicit + self.beside + self.forecasts + self.waiting
        return [each for each in graph.walk(roots) if each.op == "lookup"]

    @cached_property
    def stores(self) -> dict[Node, float]:
        """Each delayed expression, and how far back it is needed."""
        spans: dict[Node, float] = {}
        for lookup in self.lookups:
            spans[lookup.args[0]] = max(spans.get(lookup.args[0], 0.0), lookup.value.edges[-1])
        return spans

    def feeds_back(self, source: Node) -> bool:
        """Whether a store's past drives the fields that it is made of, so that they can return from it."""
        rates = dict(zip(map(graph.field, self.fields), self.explicit, strict=True))
        seen, fresh = set[Node](), set(graph.walk([source]))
        while fresh:
            seen |= fresh
            fresh = set(graph.walk(rates[each] for each in fresh if each in rates)) - seen
        return any(each.op == "lookup" and each.args[0] is source for each in seen)

    def detail(self, source: Node, order: int) -> float:
        """The age beyond which a store's past may be condensed."""
        lags = [each.value for each in self.lookups if each.args[0] is source]
        if self.renewals.formulas and self.feeds_back(source):
            lags = [lag._replace(long=lag.whole) if has_tail(lag) else lag for lag in lags]
        return max(min(lag.detail(order + 1), lag.edges[-1]) for lag in lags)

    def at_rest(self, expression: Node) -> Node:
        return on_uniform(expression, dict(zip(map(graph.field, self.fields), self.rest, strict=True)))

    def echoes(self, order: int) -> list[Echo]:
        """When delays bring back a kink at t = 0, until it is too smooth to matter at `order`."""
        returns: dict[Node, set[Echo]] = {}
        for lookup in self.lookups:
            lag: Lag = lookup.value
            own = {Echo(kink, 2) for kink in lag.kinks[:4]} if lag.density else {Echo(lag.edges[0], 1)}
            # A delay inside a delay adds to the lag, with no integration between them to smooth it.
            inner = {echo for each in graph.walk(lookup.args) for echo in returns.get(each, ())}
            nested = {Echo(a.after + b.after, a.level + b.level - 1) for a in own for b in inner}
            returns[lookup] = own | set(sorted(nested)[:_MOST_ECHOES])
        first = sorted({echo for echoes in returns.values() for echo in echoes if echo.after > 0})
        # No integration lies between a renewal's past and its present.
        inside = graph.walk(formula for _, formula in self.renewals.formulas)
        rough = {Echo(after, level - 1) for each in inside for after, level in returns.get(each, ()) if after}
        first = sorted({*first, *rough})
        if any(holds(source, self.renewing) for source in self.stores if self.stores[source]):
            return first  # the core goes on adding them up
        found: dict[str, Echo] = {}
        for level in range(1, order + 2):
            sums = [
                Echo(a.after + b.after, level)
                for a in found.values()
                for b in first
                if a.level + b.level == level
            ]
            for echo in [echo for echo in first if echo.level == level] + sorted(sums):
                if level == 1 or len(found) < _MOST_ECHOES:
                    found.setdefault(f"{echo.after:.11e}", echo)
        return sorted(found.values())
