"""Warnings about a run: a front at the wall, a fading outbreak, a density below zero."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wavecore._analysis.habitat import periods
from wavecore._analysis.limits import sign_of
from wavecore._analysis.pulses import new_values
from wavecore._analysis.scales import scales
from wavecore._analysis.speed import steepest_decay
from wavecore._engine.generations import life_cycle
from wavecore._engine.ground import Ground
from wavecore._errors import warn
from wavecore._graph import derive, graph, operators
from wavecore._model import integrals
from wavecore._model.events.event import Event
from wavecore._model.system import System
from wavecore._run import derived, track
from wavecore._run.fronts.doubts import Profile, Runner, find_runner, warn_of_runner
from wavecore._space.walls.conditions import conditions
from wavecore._store.record import Record, Setup

_ROUND_OFF = 1e-10
_TRIALS = 256
_STEADY = 0.03  # even plain diffusion loses three times this share in the last frames that are read
_FADED = 1e-3  # of the height that an outbreak would have


def pulsed_ahead(record: Record, sign: int) -> list[str]:
    """The fields that the run's events have moved from rest at one end of the grid, with no outbreak."""
    (model, grid, settings), log = record.setup, record.timeline.event_log
    if not log.size:
        return []
    system = model._system
    system = replace(system, events=tuple(system.events[int(index)] for index in np.unique(log[:, 1])))
    times = log[:: len(log) // _TRIALS + 1, 0]
    corner = zip(grid._places, grid._extents, strict=True)
    points = {axis: np.full(len(times), ends[sign > 0]) for axis, ends in corner} | {graph.T: times}
    ground = replace(Ground.of(settings), hosts=list(system.fields), changing=[])
    unpulsed = ground.with_changes(replace(system, events=()), points).changing
    return [name for name in ground.with_changes(system, points).changing if name not in unpulsed]


def check_walls(record: Record, final: np.ndarray) -> None:
    """Warn if the front that travelled farthest has run out of room."""
    (model, grid, settings), timeline = record.setup, record.timeline
    # A map's walls, like walls for each field, are part of the problem: an outbreak is meant to reach them.
    if settings["follow"] or grid._is_map or grid._is_periodic or not grid._has_plain_walls:
        return
    system, (low, high) = model._system, grid._extent
    length = high - low
    invaders_first = sorted(enumerate(system.fields), key=lambda each: system.uniform_rest[each[1]] != 0)
    for field, name in invaders_first:
        if abs(final[field] - system.uniform_rest[name]).max() <= _ROUND_OFF * abs(system.uniform_rest[name]):
            continue
        gaps = (high - track.path(record, name, 1), track.path(record, name, -1) - low)
        side = int(grid._is_straight and _advance(gaps[1]) > _advance(gaps[0]))  # a centre is no wall
        gap = gaps[side]
        if _advance(gap) < 3 * grid.dx:
            continue
        last = np.flatnonzero(np.isfinite(gap))[-1]
        if gap[last] > length / 4 or name in pulsed_ahead(record, 1 - 2 * side):
            continue
        scale, rest = scales(system, "right"), system.uniform_rest[name]
        # A rest that is no steady state marks no front, so the other fields must tell.
        if scale.linear.response.system.uniform_rest[name] != rest:
            continue
        # Nor is the half-maximum of an outbreak that has collapsed a front.
        if not scale.grows and abs(final[field] - rest).max() < _FADED**2 * scale.amplitude[name]:
            continue
        decay = steepest_decay(system)
        # A wall held at 0 stops a front about its own width away, so that is near enough.
        margin = min(max(2 / decay if decay else length / 50, 2 * grid.dx), length / 10)
        if (last < len(gap) - 1 - life_cycle(system) or gap[last] < margin) and (
            decay or _is_nonlinear(system)
        ):
            when = timeline.track_t[last if gap[last] >= margin else np.argmax(gap < margin)]
            wall, cure = "rim", "Enlarge the grid, or lower t_end"
            if grid._is_straight:
                wall = ("right wall", "left wall")[side]
                cure = f"Lengthen the grid, lower t_end, or pass follow={name!r}"
                if integrals.found_in(system.rates):  # it has no moving window
                    cure = "Lengthen the grid, or lower t_end"
            warn(
                f"The front of {name} reached the {wall} at about t = {when:.4g}, so later frames show the "
                f"wall's effect. {cure}."
            )
            return


def check_track(record: Record, name: str, sign: int) -> None:
    """Warns if a front whose speed is asked for was lost early, other than at a wall."""
    (model, grid, settings), t = record.setup, record.timeline.track_t
    x, outside = track.path(record, name, sign), track.outside_window(record, name, sign)
    seen = np.isfinite(x)
    if outside[-1:].any():
        warn(
            f"The front of {name} left the moving window at about t = {t[outside][0]:.4g}, so its speed is "
            f"measured only until then. Pass follow={name!r}, or use a fixed grid."
        )
    elif seen.any() and not seen[-1 - life_cycle(model._system) :].any() and not grid._is_periodic:
        room = (sign * (grid._extent[sign > 0] - x[seen])).min()
        if settings["follow"] or room > grid.n * grid.dx / 4:
            warn(
                f"The front of {name} was lost at about t = {t[seen][-1]:.4g}, when {name} faded or left "
                "rest everywhere ahead, so its speed is measured only until then. Use the front of an "
                "invader that is absent ahead, or lower t_end."
            )


def check_ahead(
    record: Record, name: str, sign: int, t: np.ndarray, x: np.ndarray, frame: Callable[[int], np.ndarray]
) -> Runner | None:
    """Warns if the frames show a lower front that outruns the one whose path is x(t), and returns it."""
    (model, grid, settings), timeline = record.setup, record.timeline
    if not len(t):
        return None
    fronts = np.interp(timeline.t, t, x)
    if len(fronts) and timeline.t[0] == 0:  # a field that starts at rest has its first front a moment later
        fronts[0] = x[np.isfinite(x).argmax()]
    seen = np.flatnonzero(np.isfinite(fronts))

    def profile(k: int) -> Profile:
        places, values = grid.x + timeline.offset[k], frame(k)
        if name in model._system.tracked:
            rest = Ground.of(settings).far_value(model._system, name, places)
        else:
            rest = derived.at_rest(record, name, k)
        departure = abs(values - rest)
        if grid._is_periodic:  # the ring is laid out as far as the lowest place ahead of the front
            nodes = int((fronts[k] - grid.x[0]) // grid.dx) + sign * np.arange(-1, grid.n - 1)
            nodes = nodes[: max(int(departure[nodes % grid.n].argmin()), 2) + 1][::sign]
            places, departure = grid.x[0] + grid.dx * nodes, departure[nodes % grid.n]
        return Profile(
            timeline.t[k], sign * places[::sign], departure[::sign], sign * fronts[k], np.max(abs(rest))
        )

    if not (found := find_runner(timeline.t, seen, profile)):
        return None
    k, runner = found
    node = round((sign * runner.place - timeline.offset[k] - grid.x[0]) / grid.dx) % grid.n
    warn_of_runner(name, runner, timeline.t[k], f"x = {sign * runner.place:.4g}", frame(k)[node])
    return runner


def _advance(gap: np.ndarray) -> float:
    seen = gap[np.isfinite(gap)]
    return seen[0] - seen[-1] if seen.size else 0.0


def _is_nonlinear(system: System) -> bool:
    """A linear model only spreads or drifts, so it has no front, and may meet the wall."""
    rates = derive.uniform(system.rates)
    slopes = (slope for name in system.fields for slope in derive.derivative(rates, graph.field(name)))
    return any("field" in slope.ops for slope in slopes)


def warn_of_fading(system: System, field: str) -> None:
    suspect = "the rates and the events" if system.events else "model.r0()"
    warn(
        f"{field} is dying out, so this is the speed of a fading bump, and of no invasion. "
        f"Check {suspect}, or seed a larger outbreak."
    )


def dies_out(record: Record, name: str, direction: str, path: np.ndarray | None = None) -> bool:
    """Whether a field fades away. Its half-maximum still moves then, but is no front.

    A map has no track, so it needs the `path` of the front.
    """
    system, count = record.setup.model._system, len(record.timeline.t)
    if count < 2:
        return False
    field, chosen = system.fields.index(name), np.unique(np.linspace(0, count - 1, 13).astype(int)).tolist()
    heights = [abs(record.frames[k, field] - system.uniform_rest[name]).max() for k in chosen]
    if season := max(periods(system)[1], default=0.0):  # the run may end in a low one
        t = record.timeline.t
        latest = np.flatnonzero(t >= t[-1] - season)
        peak = max(
            abs(record.frames[k, field] - system.uniform_rest[name]).max()
            for k in latest[:: len(latest) // 13 + 1].tolist()
        )
        heights[-1] = max(heights[-1], peak) if 2 * season <= t[-1] else heights[-1]
    quarter = len(heights) // 4
    if (scale := scales(system, direction)).grows:
        # The hosts may be too few, or have become so. But an outbreak also ends once it has crossed the grid.
        seen = np.isfinite(track.path(record, name, sign_of(direction)) if path is None else path)
        crossed = (np.maximum.accumulate(seen) & ~seen).any()
        if crossed or quarter < 2 or heights[-1] > _FADED * min(scale.amplitude[name], max(heights)):
            return False
    if quarter < 2:
        return bool(heights[-1] < 0.01 * heights[0])
    if np.ptp(heights[-quarter:]) < _STEADY * heights[-1]:  # it fell, but to a new level
        return False
    # Compare the peaks of several frames, so that a low season is not taken for a decline.
    return bool(max(heights[-quarter:]) < 0.6 * max(heights[quarter : 2 * quarter]))


class SignWatch:
    """Notes the lowest value of each field in the frames."""

    def __init__(self, setup: Setup, start: np.ndarray) -> None:
        self._setup, self._space = setup, tuple(range(1, start.ndim))
        self._started_signed = start.min(axis=self._space) < 0
        self._largest = start.max(axis=self._space)
        self._lowest = np.zeros(len(start))
        self._where: dict[int, tuple[float, str]] = {}

    def see(self, t: float, frame: np.ndarray, offset: float) -> None:
        for field in np.flatnonzero(frame.min(axis=self._space) < self._lowest).tolist():
            node = frame[field].argmin()
            self._lowest[field] = frame[field].flat[node]
            self._largest[field] = max(self._largest[field], frame[field].max())
            self._where[field] = (t, self._setup.grid._place(node, offset))

    def report(self, final: np.ndarray) -> None:
        system, settings = self._setup.model._system, self._setup.settings
        if system.generations:  # a step makes no error, so a negative value is the model's own
            return
        largest = np.maximum(self._largest, final.max(axis=self._space))
        negligible = np.maximum(1e-4 * largest, max(_ROUND_OFF, settings["rtol"]) * largest.max())
        negative = np.flatnonzero(self._lowest < -negligible).tolist()
        sizes, signed = np.maximum(largest, -self._lowest), self._started_signed.copy()
        for _ in negative:  # a field that is fed by one of either sign may have either sign too
            for field in negative:
                signed[field] = signed[field] or not _keeps_sign(self._setup, field, sizes, signed)
        for field in negative:
            if signed[field]:
                continue
            name, (t, place) = system.fields[field], self._where[field]
            cure = "Use a smaller dt" if settings["dt"] else "Use a smaller rtol"
            if any(
                operators.OPERATORS[kind].order == 1 for kind in system.rates[field].ops & operators.KINDS
            ):
                cure = "Use a smaller dx, since drift makes ripples where it outruns diffusion on the grid"
            if system.rates[field].ops & operators.DELAYS:
                cure += '; or, if it loses what it gained a delay ago, start it with history="rest"'
            trials = _trial_states(self._setup, sizes, signed, np.random.default_rng(0))
            if taking := _overdrawing(system, name, trials):
                cure = f"events[{taking[0].number}] can take more than there is, so set {name} to max(..., 0)"
            warn(
                f"{name} became negative ({self._lowest[field]:.3g} at t = {t:.4g}, {place}), "
                f"though its equation is that of a density. {cure}."
            )
            return


def _trial_states(
    setup: Setup, sizes: np.ndarray, signed: np.ndarray, rng: np.random.Generator
) -> dict[graph.Node, np.ndarray]:
    grid = setup.grid
    here = {
        **{axis: rng.uniform(*ends, _TRIALS) for axis, ends in zip(grid._places, grid._extents, strict=True)},
        # Early times count as much as late ones, since a delay then reads the time before 0.
        graph.T: setup.settings["t_end"] * rng.uniform(0, 1, _TRIALS) ** np.resize([1, 8], _TRIALS),
    }
    for other, size, either_sign in zip(setup.model._system.fields, sizes, signed, strict=True):
        here[graph.field(other)] = size * rng.uniform(-1 if either_sign else 0, 1, _TRIALS)
    return here


def _overdrawing(system: System, name: str, here: dict[graph.Node, np.ndarray]) -> list[Event]:
    """The events that only take from a field, and may take too much. Others may mean it to be signed."""
    own, found = graph.field(name), []
    for event in (each for each in system.events if name in each.changes):
        old, new = new_values(system, event, here)[name]
        from_more = new_values(system, event, here | {own: 2 * here[own]})[name][1]
        if (new < 0).any() and (new <= old).all() and (from_more > new)[new < 0].all():
            found.append(event)
    return found


def _keeps_sign(setup: Setup, field: int, sizes: np.ndarray, signed: np.ndarray) -> bool:
    """Whether the field's rate is never negative where the field is 0, tried on seeded random states."""
    system, grid = setup.model._system, setup.grid
    name = system.fields[field]
    outside = [edge[graph.field(name)].formula for edge in conditions(system, grid)]
    if system.uniform_rest[name] < 0 or any(each.op != "const" or each.value < 0 for each in outside):
        return False
    rate = system.rates[field]
    if _derivative_order(rate) > 2:
        return False
    rng = np.random.default_rng(0)
    here = _trial_states(setup, sizes, signed, rng)
    taking = _overdrawing(system, name, here)
    for event in system.events:
        if (
            name in event.changes
            and event not in taking
            and (new_values(system, event, here)[name][1] < 0).any()
        ):
            return False
    here[graph.field(name)] = np.zeros(_TRIALS)
    for node in graph.walk([rate], lambda node: node.op in operators.KINDS):
        if node.op in operators.DERIVATIVES:  # the derivative of another field may have either sign
            (argument,) = system.evaluate(derive.uniform(node.args), here)
            here[node] = argument * rng.uniform(-1, 1, _TRIALS)
        elif node.op in operators.KINDS:  # elsewhere, and earlier, the field need not be 0
            there = here | {graph.field(name): sizes[field] * rng.uniform(0, 1, _TRIALS)}
            there[graph.T] = here[graph.T] - system.bind(node).lag
            (here[node],) = system.evaluate(derive.uniform([node]), there)
    (values,) = system.evaluate([rate], here)
    return not np.any(values < -_ROUND_OFF * np.abs(values).max())


def _derivative_order(rate: graph.Node) -> int:
    def rule(node: graph.Node, inner: list[int]) -> int:
        return (node.op in operators.KINDS and operators.OPERATORS[node.op].order) + max(inner, default=0)

    return graph.fold([rate], rule)[0]
