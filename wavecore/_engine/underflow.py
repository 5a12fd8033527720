"""Warns if a field, or its departure from a level, became too small to hold, and could then have grown."""

import math
from typing import Any

import numpy as np

from wavecore._analysis.multipliers import log_radius
from wavecore._engine import labels
from wavecore._engine.blueprint import Blueprint
from wavecore._errors import warn
from wavecore._graph import graph, operators
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan.small_values import Grower, Level, growers, levels
from wavecore._space.delay_tails import has_tail, whole_panels

_RECOVERY = 27.0  # e-folds of growth that count as a recovery: a factor of 1e12, as in csrc/time/control.cpp
_LOST = 1e-295  # a step's changes to a smaller value are partly flushed to 0
_FAINT = 1e-250  # a tail that ends above this was stopped by something else
_PLACES = 128  # that are examined, where only a part has underflowed
_TIMES, _NODES = 257, 9  # at which the rate of growth is sampled
# Departures, as shares of a level: one with a few digits left, one with hardly any, and one that shows.
_RESOLVED, _ROUNDED, _VISIBLE = 1e-12, 1e-14, 1e-5
_NEAR = 0.6  # a larger departure need not follow the slope at the level


def warn_of_underflow(blueprint: Blueprint, stepper: core.Stepper) -> bool:
    """Returns whether it warned. A field with a source recovers from that, so its trough does not matter."""
    system, troughs = blueprint.chains.system, stepper.troughs
    memory = max(blueprint.equations.stores.values(), default=0.0)  # a delay can revive a field too
    for block in growers(system):
        start = max(troughs[index][0] for index in block.indices)
        end = min(troughs[index][1] for index in block.indices)
        if block.fed or not start + memory < min(end, stepper.t):
            continue
        if end < math.inf or _should_have_recovered(blueprint, stepper, block, start):
            name = labels.field_names(blueprint.chains)[block.indices[0]]
            warn(
                f"{name} fell below 1e-300 at about t = {start:.5g}, where numbers underflow, and could grow "
                "again later. The depth of its trough is lost, so it returns at the wrong time or never. "
                f"Add a small source, such as immigration, or write the equation for log({name})."
            )
            return True
    return False


class PauseWatch:
    """Watches for a pause in transmission that outlasts a delay's whole tail. Its cases are exactly 0."""

    def __init__(self, blueprint: Blueprint, stepper: core.Stepper) -> None:
        equations = blueprint.equations
        read = graph.walk(formula for _, formula in equations.renewals.formulas)
        lags = [each.value for each in read if each.op == "lookup" and has_tail(each.value)]
        self._end = self.due = min((whole_panels(lag.whole)[0][-1] for lag in lags), default=math.inf)
        stores = range(len(equations.stores) if lags else 0)
        self._has_past = any(record.any() for store in stores for record in stepper.records(store))

    def warns(self, blueprint: Blueprint, stepper: core.Stepper) -> bool:
        system, state, peaks = blueprint.chains.system, stepper.bank(0), stepper.ledger()["peaks"]
        for block in (each for each in growers(system) if not each.fed):
            own = [system.fields[k] for k in block.indices if system.fields[k] in system.renewals]
            had_cases = self._has_past or any(peaks[k] for k in block.indices)
            is_gone = own and had_cases and not state[list(block.indices)].any()
            if is_gone and _should_have_recovered(blueprint, stepper, block, self._end):
                warn(
                    f"{own[0]} is 0 at t = {stepper.t:.5g}, and yet could grow. After a pause of over "
                    f"{self._end:.3g}, those who still wait in its delay are under 1e-300, where numbers "
                    "underflow, so it never returns. Add a small source, such as imported cases."
                )
                return True
        return False


def _should_have_recovered(blueprint: Blueprint, stepper: core.Stepper, block: Grower, start: float) -> bool:
    """A field may be stuck, or have become 0. This asks the equations, with the other fields as they are."""
    system, grid = blueprint.chains.system, blueprint.grid
    absorbs = "value" in grid._wall_kinds or not isinstance(grid._coast, str) or not grid._has_plain_walls
    if system.moves and absorbs:  # the walls may take more than grows
        return False
    nodes = np.unique(np.linspace(0, grid.n - 1, _NODES).astype(int))
    if grid._land is not None:  # the next land after each
        land = grid._land.ravel()
        nodes = np.array([land.argmax(), *(k + land[k:].argmax() for k in nodes if land[k:].any())])
    cells: Any = np.unravel_index(nodes, grid._shape)
    places = grid._places_of(cells)
    places[graph.X] += stepper.offset * grid.dx
    gains = _gains(system, block, stepper.bank(0)[:, *cells], places, start, stepper.t)
    # With movement, growth in one place may be lost to the others.
    return bool((gains.min() if system.moves else gains.max()) > _RECOVERY)


def _gains(
    system: System,
    block: Grower,
    state: np.ndarray,
    places: dict[graph.Node, np.ndarray],
    start: float,
    end: float,
) -> np.ndarray:
    """At each place, the most e-folds by which a small value could have grown up to the `end`."""
    values = dict(zip(map(graph.field, system.fields), state, strict=True))
    times = np.linspace(end, start, _TIMES)[:, None]
    values |= places | {graph.T: times.round() if system.generations else times}
    slopes = system.evaluate([slope for row in block.slopes for slope in row], values)
    matrices = np.stack([np.broadcast_to(each, (_TIMES, state.shape[1])) for each in slopes], axis=-1)
    size = len(block.indices)
    matrices = np.nan_to_num(matrices, posinf=0.0, neginf=0.0).reshape(_TIMES, -1, size, size)
    if system.generations:
        rates = np.maximum(log_radius(matrices), math.log(_LOST))
    else:
        rates = np.linalg.eigvals(matrices).real.max(axis=-1)
    return (rates.cumsum(axis=0) * (end - start) / _TIMES).max(axis=0)


class PatchWatch:
    """Watches the frames for a field that underflows in some places only, where it could grow again.

    That happens where it cannot move, and so is not brought back; and within a wide barrier.
    """

    def __init__(self, system: System, grid: Domain, t: float, start: np.ndarray) -> None:
        self._system, self._grid = system, grid
        self._levels = LevelWatch(system, grid, t, start)
        # For each field that stays put: when each node was first seen underflowed, or -1 if it began so.
        self._since = {
            k: np.where(row > _LOST, np.inf, -1.0)
            for k, row in enumerate(start)
            if grid.n > 1
            and not system.uniform_rest[system.fields[k]]
            and row.any()
            and not _moves(system, k)
        }

    def see(self, t: float, frame: np.ndarray) -> None:
        self._levels.see(t, frame)
        for field, since in self._since.items():
            lost = abs(frame[field]) < _LOST
            if not lost[since >= 0].all():  # the engine watches a field that underflows as a whole
                since[lost & (since > t)] = t

    def report(self, t: float, final: np.ndarray) -> None:
        self._levels.report()
        system = self._system
        patchy = any("x" in rate.ops for rate in system.rates)
        if not patchy and not any(((each >= 0) & (each < np.inf)).any() for each in self._since.values()):
            return
        for block in growers(system):
            field = block.indices[0]
            moves = any(_moves(system, each) for each in block.indices)
            place = None if block.fed else (self._barrier if moves else self._trough)(block, t, final)
            if place is not None:
                name = system.fields[field]
                warn(
                    f"{name} fell below 1e-300 near {self._grid._letter} = {place:.5g}, where numbers "
                    f"underflow, and could grow from there. So it {'crosses' if moves else 'returns'} at the "
                    "wrong time or never. "
                    f"Add a small source, such as immigration, or write the equation for log({name})."
                )
                return

    def _trough(self, block: Grower, t: float, final: np.ndarray) -> float | None:
        field = next((each for each in block.indices if each in self._since), None)
        since = np.empty(0) if field is None else self._since[field]
        nodes = _some(np.flatnonzero((since >= 0) & (since < t)))
        if not nodes.size:
            return None
        x = self._grid.x[nodes]
        gains = _gains(self._system, block, final[:, nodes], {graph.X: x}, since[nodes].min(), t)
        back = (gains > _RECOVERY) | (final[field, nodes] > _LOST * math.exp(_RECOVERY))
        return float(x[back][0]) if back.any() else None

    def _barrier(self, block: Grower, t: float, final: np.ndarray) -> float | None:
        """Where a tail ends on hostile ground, though what lies beyond would have made an outbreak of it."""
        for way in (1, -1):
            state, x = final[:, ::way], self._grid.x[::way]
            row = abs(state[list(block.indices)]).max(axis=0)
            last = np.flatnonzero(row > _LOST).max(initial=0)
            if not (0 < last < len(row) - 1 and row[last] < min(_FAINT, row[last - 1])):
                continue
            nodes = np.r_[last, _some(np.arange(last + 1, len(row)))]
            gains = _gains(self._system, block, state[:, nodes], {graph.X: x[nodes]}, 0.0, t)
            # The tail would go on falling as it does here, until it met that ground.
            depths = (nodes - last) * math.log(row[last - 1] / row[last]) + math.log(row.max() / row[last])
            if gains[0] < _RECOVERY and (gains > depths - _RECOVERY).any():
                return float(x[last])
        return None


class LevelWatch:
    """Watches a few nodes for a departure from a level that rounding ate, and that could grow again."""

    def __init__(self, system: System, grid: Domain, t: float, start: np.ndarray) -> None:
        self._system, self._grid = system, grid
        turning = any("t" in rate.ops for rate in system.rates) or len(system.fields) > 1
        found = levels(system) if turning else []
        self._levels = [each for each in found if not each.slope.ops.isdisjoint({"t", "field"})]
        self._times: list[float] = []
        self._seen: list[list[tuple[np.ndarray, np.ndarray]]] = []
        self.see(t, start)

    def see(self, t: float, frame: np.ndarray) -> None:
        self._times.append(t)
        self._seen.append([self._sample(level, frame) for level in self._levels])

    def _sample(self, level: Level, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places, and the state at each. If the field moves, its largest departure refills the others."""
        nodes = np.unique(np.linspace(0, self._grid.n - 1, _NODES).astype(int))
        if _moves(self._system, level.field):
            nodes = abs(frame[level.field] - self._system.evaluate([level.value])[0]).argmax(keepdims=True)
        return self._grid.x[nodes], frame[:, nodes]

    def report(self) -> None:
        for k, level in enumerate(self._levels):
            places, states = (np.array([seen[k][part] for seen in self._seen]) for part in (0, 1))
            value, name = float(self._system.evaluate([level.value])[0]), self._system.fields[level.field]
            for x, state in zip(places.T, states.transpose(2, 1, 0), strict=True):
                if (t := self._lost(level, x, state, abs(state[level.field] / value - 1))) is not None:
                    warn(
                        f"{name} came within rounding of {value:g} at about t = {t:.4g}, and could leave it "
                        "again later. Its distance from there is lost, so it leaves at the wrong time or "
                        f"never. Write the equation for {value:g} - {name} instead."
                    )
                    return

    def _lost(self, level: Level, x: np.ndarray, state: np.ndarray, shares: np.ndarray) -> float | None:
        frames = np.array(self._times)
        t = np.union1d(frames, np.linspace(frames[0], frames[-1], 8 * _TIMES))
        t = np.unique(t.round()) if self._system.generations else t
        leaves = graph.X, *map(graph.field, self._system.fields)
        values = {leaf: np.interp(t, frames, row) for leaf, row in zip(leaves, [x, *state], strict=True)}
        slopes = np.broadcast_to(self._system.evaluate([level.slope], values | {graph.T: t})[0], t.shape)
        if self._system.generations:
            slopes = log_radius(1 + slopes[:, None, None])
        if not np.isfinite(slopes).all():
            return None
        gains = np.r_[0, (np.diff(t) * (slopes[1:] + slopes[:-1]) / 2).cumsum()]
        # Between frames, the departure goes on from the last one that showed it.
        shown = np.maximum.accumulate(np.where(shares > _RESOLVED, np.arange(len(frames)), 0))
        last = shown[np.searchsorted(frames, t, "right") - 1]
        depths = np.log(np.maximum(shares[last], _LOST)) + gains - np.interp(frames, t, gains)[last]
        lost = (depths < math.log(_ROUNDED)) & (shares[last] > 0) & (shares[last] < _NEAR)
        if not lost.any():
            return None
        first = lost.argmax()
        due = depths[first] + gains[first:].max() - gains[first] > math.log(_VISIBLE)
        # What rounding left may also grow when nothing should.
        spurious = (gains - np.minimum.accumulate(gains))[first:].max() > math.log(_VISIBLE / _ROUNDED)
        return float(t[first]) if due or (spurious and (shares[frames > t[first]] > _VISIBLE).any()) else None


def _moves(system: System, field: int) -> bool:
    used = filter(operators.is_operator, graph.walk([system.rates[field]]))
    return any(system.bind(each).moves for each in used)


def _some(nodes: np.ndarray) -> np.ndarray:
    return nodes[:: len(nodes) // _PLACES + 1]
