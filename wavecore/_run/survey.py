"""Surveys the ground before a run: how uneven it is, and what lies beyond a moving window."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from wavecore._analysis.brief_features import Events
from wavecore._analysis.habitat import coefficients, landmarks, periods
from wavecore._analysis.limits import varies
from wavecore._analysis.scales import Scales, scales
from wavecore._engine.advice import BEHIND
from wavecore._engine.checks.events import check_beyond_window
from wavecore._engine.ground import Ground, leading_part, trial_points
from wavecore._engine.launch import window_goes_left
from wavecore._errors import ModelError, warn
from wavecore._graph import derive, graph, operators, tails
from wavecore._grid import Domain
from wavecore._model.parse import parse_formula
from wavecore._model.system import System
from wavecore._run import starts
from wavecore._run.fronts.heights import with_heights

_STRETCH = 16  # in the front's lengths: ground narrower than this cannot hold a front of its own height
_STRETCHES, _SAMPLES = 512, 63  # how many are sampled, and at how many places each
_KINDS = 6  # of ground that are analysed, besides the extremes of each coefficient
_MOST_EXTREMES = 4  # each costs a whole analysis, so with more coefficients, a few and their sum serve
_EVEN = 0.9  # heights closer than this need no second level
_POOREST = 1e-4  # below this share, a crest cannot be told from a ripple in the tail
_MISLEADING = 0.2  # hosts that vary by this share of their size can hide the dent that an outbreak makes
_SEED = 1e-3  # a seed ends where it has fallen to this share of its height
_OFF_REST = 1e-6  # a host is off rest if it departs by this share of its size
_WINDOWS_AHEAD = 100  # how far to look if the run's duration is not known
_FORGOTTEN = 10  # a host that relaxes by this many factors of e has forgotten its start
_FIXED_GRID = "Leave out follow, and use a grid that holds the whole run."


def survey(
    system: System, grid: Domain, initial: Any, state: np.ndarray, follow: str | None, duration: float | None
) -> Ground:
    """`initial` is the start as the user gave it, and `state` its values on the grid."""
    leftward = window_goes_left(system, grid, state, follow)
    reshapes = any({"x", "t"} <= each.ops for each in coefficients(system.rates))
    horizon = (duration or 0.0) if reshapes else 0.0
    if not system.moves or grid._is_map:  # the ground matters only to a track and a window
        return Ground(horizon=horizon)
    given = starts.with_integrals(system, grid, initial, 0.0) if isinstance(initial, Mapping) else {}
    low, high = grid._extent
    if follow is None:
        ground = _standing_hosts(system, grid, given, state)
    else:
        window = _Window(system, grid, given, state, leftward, duration)
        ground = window.ground(follow)
        low, high = min(low, window.x.min()), max(high, window.x.max())
    poorest: dict[str, float] = {}
    direction = "left" if leftward else "right"
    kinds: list[Scales] = []
    for places, habitats in _habitats(system, grid, state, ground, (low, high), duration or 0.0, leftward):
        kinds += habitats
        for name in system.fields:
            heights = [each.amplitude[name] for each in habitats if each.ignites] or [1.0]
            if (share := min(heights) / max(heights)) < poorest.get(name, _EVEN):
                poorest[name] = max(float(share), _POOREST)
        if follow is not None:
            window.check_richer_ground(places, habitats)
    if not periods(system)[0]:  # the mean of patches says little of the height in each
        ground = with_heights(ground, kinds or [scales(system, direction)], direction, duration or math.inf)
    return replace(ground, poorest=poorest, horizon=horizon)


def _standing_hosts(system: System, grid: Domain, given: Mapping[str, Any], state: np.ndarray) -> Ground:
    """On a fixed grid, the start of uneven hosts serves as their rest, if only the outbreak changes them."""
    if not (hosts := _uneven_hosts(system, grid, state, Ground())):
        return Ground()
    texts = {name: given[name] for name in hosts if isinstance(given.get(name), str)}
    trial = Ground({}, list(hosts), texts, dict(system.params))
    changing = trial.with_changes(system, trial_points(*grid._extent)).changing
    formulas = {
        name: text for name, text in texts.items() if name not in changing and not _moves(system, name)
    }
    unknown = [
        name
        for name, (_, row) in hosts.items()
        if name not in formulas and np.ptp(row) > _MISLEADING * abs(row).max()
    ]
    return Ground(formulas=formulas, params=trial.params, unknown=unknown)


def _moves(system: System, name: str) -> list[graph.Node]:
    """The operators in space that move this field in its own equation."""
    spatial = operators.KINDS - operators.DELAYS
    rate = system.rates[system.fields.index(name)]
    return [
        each
        for each in graph.walk([rate])
        if each.op in spatial and graph.field(name) in graph.walk(each.args)
    ]


def _seeded(system: System, state: np.ndarray, ahead: slice | None = None) -> list[str]:
    """The fields that are absent at rest, and start in one part of the grid: away from `ahead`, if given."""
    rows = (
        (name, abs(row))
        for name, row in zip(system.fields, state, strict=True)
        if not system.uniform_rest[name]
    )
    return [name for name, row in rows if (row[ahead].max() if ahead else row.min()) < _SEED * row.max()]


def _habitats(
    system: System,
    grid: Domain,
    state: np.ndarray,
    ground: Ground,
    span: tuple[float, float],
    end: float,
    leftward: bool,
) -> Iterator[tuple[np.ndarray, list[Scales]]]:
    """At the start and at the `end` of a run on uneven ground: places, and the scales of the ground there."""
    varying = [each for each in coefficients(system.rates) if "x" in each.ops]
    hosts = _uneven_hosts(system, grid, state, ground)
    if not (varying or hosts) or not (length := scales(system).length):
        return
    width = min(_STRETCH * length, (span[1] - span[0]) / 4)
    # A front feels only the mean of patches that are short beside it.
    patch = max((each for each in periods(system)[0] if each < width), default=0.0)
    width, typical = (patch * round(width / patch), np.mean) if patch else (width, np.median)
    lefts = np.linspace(span[0], span[1] - width, _STRETCHES)
    x = lefts[:, None] + width * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    far = ground.far_state(system)
    starting = []
    for name, (places, values) in hosts.items():
        (beyond,) = system.evaluate([far[graph.field(name)]], {graph.X: x})
        starting.append(
            np.where((x < grid._extent[0]) | (x > grid._extent[1]), beyond, np.interp(x, places, values))
        )

    for t in sorted({0.0, end}) if any("t" in each.ops for each in varying) else [0.0]:
        columns = chain((system.evaluate([each], {graph.X: x, graph.T: t})[0] for each in varying), starting)
        stretches = np.transpose([typical(np.broadcast_to(each, x.shape), axis=1) for each in columns])
        known = np.isfinite(stretches).all(axis=1)
        kinds, nearest = _kinds(stretches[known]) if known.any() else ([], [])
        if not kinds:
            continue
        habitats = []
        for kind in kinds:
            rates = graph.substitute(system.rates, dict(zip(varying, map(graph.const, kind), strict=False)))
            rest = {**system.uniform_rest, **dict(zip(hosts, kind[len(varying) :], strict=True))}
            even = replace(system, rates=tuple(rates), new_infections={}).resting_at(rest)
            habitats.append(scales(even, "left" if leftward else "right"))
        yield lefts[known] + width / 2, [habitats[k] for k in nearest]
        if len(kinds) > 1 and any(velocity for _, velocity in landmarks(system)):
            return  # a habitat that moves has the same kinds of ground later


def _uneven_hosts(
    system: System, grid: Domain, state: np.ndarray, ground: Ground
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The fields that start unevenly outside the seed, with the places there and their values."""
    seeded = [name for name in _seeded(system, state) if name not in ground.formulas]
    hosts = [k for k, name in enumerate(system.fields) if name not in seeded]
    if not hosts or not seeded:
        return {}
    free = np.ones(grid.n, bool)
    for name in seeded:
        row = abs(state[system.fields.index(name)])
        free &= row < _SEED * row.max()
    if not free.any():
        return {}
    rows = {system.fields[k]: state[k, free] for k in hosts}
    return {
        name: (grid.x[free], row)
        for name, row in rows.items()
        if name in ground.formulas or np.ptp(row) > _SEED * abs(row).max()
    }


def _kinds(stretches: np.ndarray) -> tuple[list[list[float]], list[int]]:
    """A few rows that stand for all, and the nearest of them to each. Values within 5% count as the same."""
    floor = _POOREST * abs(stretches).max(axis=0) + np.finfo(float).tiny
    graded = np.round(20 * np.arcsinh(stretches / floor))
    distinct, rows = np.unique(graded, axis=0, return_index=True)
    spread = np.linspace(0, len(rows) - 1, _KINDS).round().astype(int)
    if distinct.shape[1] > _MOST_EXTREMES:
        some = np.linspace(0, distinct.shape[1] - 1, _MOST_EXTREMES - 1).round().astype(int)
        distinct = np.c_[distinct[:, some], stretches[rows].sum(axis=1)]
    chosen = rows[np.unique([*spread, *distinct.argmin(axis=0), *distinct.argmax(axis=0)])]
    return stretches[chosen].tolist(), abs(graded[:, None] - graded[chosen]).sum(axis=2).argmin(
        axis=1
    ).tolist()


def _agree(system: System, expression: graph.Node, *states: Mapping[graph.Node, np.ndarray]) -> bool:
    first, second = (system.evaluate([expression], each)[0] for each in states)
    return np.allclose(first, second, rtol=1e-9, atol=0)


class _Window:
    """The start at the leading end of a window, and as far beyond it as the window can go."""

    def __init__(
        self,
        system: System,
        grid: Domain,
        given: Mapping[str, Any],
        state: np.ndarray,
        leftward: bool,
        duration: float | None,
    ) -> None:
        self.system, self.grid, self.given, self.state = system, grid, given, state
        self.sign, self.leading = -1 if leftward else 1, leading_part(grid.n, leftward)
        self.scale: Scales = scales(system, "left" if leftward else "right")
        self.length, self.duration = grid.n * grid.dx, duration or math.inf
        # Richer hosts may speed the front up, so look well past where it would get to.
        travel = 4 * abs(self.scale.top_speed) * self.duration
        reach = self.length + (travel if 0 < travel < math.inf else _WINDOWS_AHEAD * self.length)
        cells = np.unique(np.linspace(1, min(reach / grid.dx, 1e15), 2**16).round())
        self.x = grid.x[0 if leftward else -1] + self.sign * grid.dx * cells

    def ground(self, follow: str) -> Ground:
        system = self.system
        invaders = _seeded(system, self.state, self.leading)
        if not invaders or not system.rest_of(follow):
            invaders += system.parts(follow)
        hosts = [name for name in system.fields if name not in invaders]
        formulas = {name: text for name in hosts if (text := self._formula(name))}
        points = trial_points(*sorted(self.x[[0, -1]]))
        ground = Ground({}, hosts, formulas, dict(system.params) if formulas else {}).with_changes(
            system, points
        )
        events = self._events()
        self._check_sources(ground, invaders, events)
        if any(np.all(ground.unsteady(system, points)[name]) for name in invaders):
            return Ground()  # an invader with a source everywhere leaves nothing to invade
        self._check_invaders(list(dict.fromkeys(invaders)))
        points = {axis: np.r_[points[axis], events[axis]] for axis in points}
        ground = ground.with_changes(system, points)
        self._check_hosts(ground, points)
        check_beyond_window(
            system, ground, np.r_[self.grid.x[self.leading][:: self.sign], self.x], self.duration
        )
        return ground

    def _front_at(self, t: np.ndarray) -> np.ndarray:
        """About how far the front has come from the window's trailing end at the start."""
        lead = self.system.fields.index(self.scale.lead)
        row = abs(self.state[lead] - self.system.uniform_rest[self.scale.lead])[:: self.sign]
        start = self.grid.dx * np.flatnonzero(row > _SEED * row.max()).max(initial=0)
        speed = self.scale.linear.speed if self.scale.grows else self.scale.top_speed / 4
        return start + t * (speed if 0 < speed < math.inf else 0.0)

    def _from_start(self, x: np.ndarray) -> np.ndarray:
        return self.sign * (x - self.grid._extent[self.sign < 0])

    def _events(self) -> dict[graph.Node, np.ndarray]:
        """Places and times that show what the coefficients do before the window gets there."""
        events = Events(self.system, self.system.rates)
        crossing = abs(self.x[-1] - self.x[0]) / (abs(self.scale.top_speed) or math.inf)
        end = self.duration if self.duration < math.inf else max(2 * events.moments()[-1], crossing)
        points = events.points(self.x.min(), self.x.max(), end)
        shift = np.maximum(self._front_at(points[graph.T]) - BEHIND * self.length, 0)
        ahead = self._from_start(points[graph.X]) > self.length + shift
        return {axis: values[ahead] for axis, values in points.items()}

    def _check_sources(
        self, ground: Ground, invaders: list[str], points: Mapping[graph.Node, np.ndarray]
    ) -> None:
        """Warns if an invader, or a field that brings one, has a source where the window has yet to go."""
        system, x, t = self.system, points[graph.X], points[graph.T]
        rates = dict(zip(system.fields, derive.uniform(system.changes), strict=True))
        far = replace(ground, changing=[]).trial_state(system, points, 0)
        absent = [name for name in system.fields if not system.uniform_rest[name]]
        feeders = [name for name in invaders if name in absent]

        def change(name: str, state: Mapping[graph.Node, Any]) -> np.ndarray:
            return np.broadcast_to(system.evaluate([rates[name]], state)[0], x.shape)

        for name in feeders if varies(system.rates) else ():  # the list grows as it is read
            gain = change(name, far)
            feeders += [
                other
                for other in absent
                if other not in feeders
                and (
                    abs(change(name, far | {graph.field(other): self.scale.amplitude[other]}) - gain) > 0
                ).any()
            ]
            harmless = self._harmless(name, self._from_start(x) - self._front_at(t))
            if (dropped := abs(gain) * self.scale.time > harmless).any():
                first = np.flatnonzero(dropped)[abs(gain[dropped]).argmax()]
                warn(
                    f"{name} has a source beyond the moving window, as at x = {x[first]:.4g} and "
                    f"t = {t[first]:.4g}. The window drops it, though it would start an outbreak ahead of "
                    f"the front. {_FIXED_GRID}"
                )
                return

    def _harmless(self, name: str, ahead: np.ndarray, size: float = 0.0) -> np.ndarray:
        """The most of a field that changes nothing, this far ahead of a front."""
        size, decay = max(size, self.scale.amplitude[name]), self.scale.linear.decay
        if not (self.scale.grows and 0 < decay < math.inf):
            return np.full(len(ahead), 0.1 * size)  # a stable rest absorbs what is small
        # Only a tail that falls more slowly than the front's own makes the front faster.
        return np.maximum(size * np.exp(-0.9 * decay * np.maximum(ahead, 0)), 1e-290)

    def _beyond(self, name: str) -> np.ndarray:
        """A field's start at `x`. It is NaN where it overflows, or where what was given does not say."""
        given, values = self.given.get(name), np.nan
        if isinstance(given, str):
            formula = parse_formula(given, self.system.scope, f"initial[{name!r}]")
            formula = tails.with_tail(formula) if tails.may_lose_tail(formula) else formula
            (values,) = self.system.evaluate([formula], {graph.X: self.x, graph.T: 0.0})
        elif callable(given):
            with suppress(ModelError):  # a function need hold only on the grid that it was written for
                values = starts.rows_at(self.system, self.x, 0.0, {name: given}, "initial")[name]  # type: ignore[assignment]
        return np.broadcast_to(np.where(np.isfinite(values), values, np.nan), self.x.shape)

    def _formula(self, name: str) -> str | None:
        """What a host starts from beyond the window, if that is not rest."""
        row, rest, beyond = (
            self.state[self.system.fields.index(name)],
            self.system.uniform_rest[name],
            self._beyond(name),
        )
        known = np.flatnonzero(np.isfinite(beyond))
        ahead = np.r_[row[self.leading], beyond[known]]
        size = max(abs(rest), abs(ahead).max(), abs(row).max())
        if abs(ahead - rest).max() <= _OFF_REST * size:
            return None
        given, edge = self.given.get(name), float(row[-1 if self.sign > 0 else 0])
        if isinstance(given, str) and len(known) and np.ptp(ahead):
            if len(known) == len(beyond):
                return given
            end, last = float(self.sign * self.x[known[-1]]), float(beyond[known[-1]])
            return f"where({self.sign}*x < {end!r}, {given}, {last!r})"
        if np.ptp(ahead) > _SEED * size:
            warn(
                f"{name} starts unevenly ahead of the front, but the moving window can follow only a "
                f"formula beyond its edge, so it takes {name} = {edge:.4g} there. Give initial[{name!r}] as "
                "a formula in x, which may call a Table from the model's functions."
            )
        return repr(edge)

    def _check_invaders(self, invaders: list[str]) -> None:
        """Warns if an invader starts beyond the window with more than its own front would bring there."""
        for name in invaders:
            rest = self.system.uniform_rest[name]
            row, beyond = (
                abs(self.state[self.system.fields.index(name)] - rest),
                abs(self._beyond(name) - rest),
            )
            seed = self._from_start(self.grid.x[row > _SEED * row.max()]).max(initial=0.0)
            harmless = self._harmless(name, self._from_start(self.x) - seed, row.max())
            if (far := beyond > harmless + _OFF_REST * abs(rest)).any():
                warn(
                    f"{name} does not start at rest beyond the moving window, as at "
                    f"x = {self.x[far][0]:.4g}. The window drops that part, though it would spread or speed "
                    f"up the front. {_FIXED_GRID}"
                )
                return

    def _check_hosts(self, ground: Ground, points: Mapping[graph.Node, np.ndarray]) -> None:
        """Warns of hosts whose present state beyond the window cannot be told from that within it."""
        system, far = self.system, ground.far_state(self.system)
        rates = dict(zip(system.fields, derive.uniform(system.changes), strict=True))
        patchy = [name for name in ground.formulas if "x" in far[graph.field(name)].ops]
        doubtful = [name for name in patchy if self._is_reshaped(name)]
        elsewhere = {**points, graph.X: np.random.default_rng(1).choice(self.x, len(points[graph.X]))}
        for name in ground.changing:
            own, rate = graph.field(name), rates[name]
            here, moved = (ground.trial_state(system, each, 0) for each in (points, elsewhere))
            if not patchy and _agree(system, rate, here, moved):
                continue
            other = ground.trial_state(system, elsewhere, 1)
            # New cells are scaled by one factor, which is exact if the rate per head is the same everywhere.
            if not _agree(system, rate / own, here, other):
                relaxation = -np.median(system.evaluate(derive.derivative([rate], own), here))
                if not relaxation * self.length / 2 > _FORGOTTEN * abs(self.scale.top_speed):
                    doubtful.append(name)
        if doubtful:
            warn(
                f"{doubtful[0]} changes unevenly ahead of the front, so the moving window can only estimate "
                f"its state in new cells. {_FIXED_GRID}"
            )

    def _is_reshaped(self, name: str) -> bool:
        """Whether a host's own movement alters its pattern. Spreading only rounds a single step off."""
        moves = _moves(self.system, name)
        steps = np.diff(self._beyond(name))
        drifts = any(operators.OPERATORS[each.op].order == 1 for each in moves)
        return drifts or bool(moves and (steps > 0).any() and (steps < 0).any())

    def check_richer_ground(self, places: np.ndarray, habitats: list[Scales]) -> None:
        """Warns if the tail would start an outbreak on richer ground that is still beyond the window."""
        distance = (self.sign * (places - self.grid._extent[self.sign < 0]))[:: self.sign]
        speeds = np.array([each.linear.speed if each.grows else 0.0 for each in habitats[:: self.sign]])
        speeds = np.where((speeds > 0) & (speeds < math.inf), speeds, 0.0)
        earlier = np.searchsorted(distance, distance - self.length / 2)
        best = np.maximum.accumulate(speeds)
        before = best[earlier]
        richer = np.flatnonzero((np.diff(best, prepend=0) > 0) & (before > 0) & (_EVEN * speeds > before))
        # With diffusion, the part of the tail that founds that outbreak travels at this speed.
        founders = np.sqrt(2 * speeds[richer] ** 2 - before[richer] ** 2)
        lead = distance[richer] * (1 - before[richer] / founders)
        # They matter only once they have arrived, and have grown to the height of a front.
        arrive = 2 * distance[richer] < founders * self.duration
        if (cut := (lead > self.length) & arrive).any():
            place = places[:: self.sign][richer][cut][0]
            warn(
                f"The ground near x = {place:.4g} is richer, so the front's tail would start an outbreak "
                f"there before the moving window arrives. Make the grid at least {2 * lead[cut][0]:.3g} long."
            )
