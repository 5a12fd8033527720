"""Refuses events that are too many to run, and warns of those that a window or the cells cannot carry."""

import math
from dataclasses import replace

import numpy as np

from wavecore._analysis.pulses import in_typical_state, new_values, without_integrals
from wavecore._engine.ground import Ground
from wavecore._errors import ModelError, warn
from wavecore._graph import derive, graph, operators
from wavecore._grid import Domain
from wavecore._model.events.event import Event
from wavecore._model.system import System
from wavecore._space import means
from wavecore._space.cuts import formulas

_MOST_ACTS = 1e7  # of one event in one call. Each ends a step, and stays in the run's log
_SHORTEST_PERIOD = 1e-11  # as a share of t: the core takes times ten times closer for one moment
_CHANGED = 0.73  # stands for what earlier changes have left of a host
_EVEN = 1e-6  # a change that varies by less than this share is the same everywhere
_EATEN = 0.1  # of an event's effect: a region some ten cells wide loses this much to one cut cell
_MOST_REMEMBERED = 50  # acts: by then a cut cell has lost nearly all that it will


def check_count(system: System, start: float, end: float) -> None:
    for event in system.events:
        every, (first, last) = event.times.every, event.times.span
        if not every:
            continue
        last = min(last, end)
        if (count := (last - max(first, start)) / every) > _MOST_ACTS:
            raise ModelError(
                f"events[{event.number}] would act {count:.2g} times by t = {end:g}, which is over the "
                f"limit of {_MOST_ACTS:g}. Check the units of `every`, which is {every:g}, or write so "
                "frequent a change as a rate in the equations."
            )
        if every < _SHORTEST_PERIOD * max(first, last):
            raise ModelError(
                f"events[{event.number}] has `every` = {every:g}, which is lost in the rounding of "
                f"t = {max(first, last):g}. Give a longer period."
            )


def check_repeated_edges(system: System, grid: Domain, duration: float | None) -> None:
    """A cut cell takes the mean of a factor at each act, so the acts eat into the part that they spare."""
    for event, name in ((each, name) for each in system.events for name in each.changes):
        if "x" not in event.changes[name].ops:
            continue
        own, rate = graph.field(name), system.changes[system.fields.index(name)]
        moves = [each for each in graph.walk([rate]) if each.op in operators.KINDS - operators.DELAYS]
        (slope,) = derive.derivative(derive.uniform([without_integrals(event.changes[name])]), own)
        factor = in_typical_state(system, slope)
        if "x" not in factor.ops or "t" in factor.ops or own in graph.walk(moves):
            continue
        if (acts := _acts_remembered(system, event, name, duration or math.inf)) < 2:
            continue
        with np.errstate(all="ignore"):
            found = _means(system, grid, factor) ** acts
            right = _means(system, grid, graph.node("pow", factor, graph.const(acts)))
            error, effect = grid._integral(abs(found - right)), grid._integral(abs(1 - right))
        if error > _EATEN * effect > 0:
            warn(
                f"events[{event.number}] multiplies {name} by a factor whose edge cuts a cell, and {name} "
                f"does not move. Each act changes the whole cell, so after {acts} acts their effect is off "
                f"by {error / effect:.0%}. Put the edge on a face between cells, or use a smaller dx."
            )
            return


def _acts_remembered(system: System, event: Event, name: str, end: float) -> int:
    """The number of acts up to `end` whose effects add up, before the field has recovered from them."""
    times, (first, last) = event.times, event.times.span
    count = (min(last, end) - first) / times.every + 1 if times.every else sum(t <= end for t in times.at)
    rates = derive.uniform([without_integrals(system.changes[system.fields.index(name)])])
    slope = in_typical_state(system, derive.derivative(rates, graph.field(name))[0])
    recovery = -float(system.evaluate([slope], {graph.X: 0.0, graph.Y: 0.0, graph.T: 0.0})[0])
    if count > 1 and (between := recovery * (times.every or (last - first) / (len(times.at) - 1))) > 0:
        count = min(count, 1 + 1 / between)
    return int(min(count, _MOST_REMEMBERED))


def _means(system: System, grid: Domain, formula: graph.Node) -> np.ndarray:
    values = np.empty(grid._shape)
    if grid._is_map:
        formulas.on_cells(system, grid, formula)(0.0, values)
    else:
        values[:] = means.on_cells(system, grid, formula, grid.x)(0.0)
    return values


def check_beyond_window(system: System, ground: Ground, x: np.ndarray, end: float) -> None:
    """New cells are changed as much as those at the window's leading end were. `x` runs on from there."""
    state = replace(ground, changing=[]).trial_state(system, {graph.X: x}, 0)
    for host in map(graph.field, ground.changing):
        state[host] = _CHANGED * state[host] if np.any(state[host]) else np.full(len(x), _CHANGED)
    for event in system.events:
        first, last = (0.0, end) if event.when else event.times.span
        times = [first, min(last, end), (first + min(last, end)) / 2] if first <= end else []
        for t in filter(math.isfinite, times):
            for name, (old, new) in new_values(system, event, {**state, graph.T: np.array(t)}).items():
                if (uneven := _uneven(old, new)).any():
                    warn(
                        f"events[{event.number}] changes {name} unevenly ahead of the moving window, as at "
                        f"x = {x[uneven][0]:.4g}, and the window's new cells miss that. Leave out follow, "
                        "and use a grid that holds the whole run."
                    )
                    return


def _uneven(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where the change is not that at the first place: the same factor, or from 0 the same amount."""
    first = int((old != 0).argmax())
    expected = old * (new[first] / old[first]) if old[first] else new[first]
    return abs(new - expected) > _EVEN * np.maximum(abs(old), abs(new).max())
