"""Classes that members leave a set time after they entered, as in I' = new - delay(new, tau).

The delayed term removes only those who entered by the history. Any others in the seed never leave, and any
that the seed lacks are removed all the same. So the start and the history have to match.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from wavecore._analysis.balance import conservation_laws, unbalanced
from wavecore._analysis.limits import varies
from wavecore._analysis.scales import scales
from wavecore._engine.blueprint import Blueprint
from wavecore._errors import warn
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._run.starts import History, rest_on
from wavecore._space.numpy_eval import Evaluator
from wavecore.kernels._base import TimeKernel
from wavecore.kernels._time import Diffusing

_MISMATCH = 0.05  # the share of a seed that its history may leave unexplained
_SAMPLES = 12
_MOST_CELLS = 2**16  # of a map, at which a start is compared with its history
_AGES = 12  # at which those who are waiting are counted
_HALVINGS = 20  # of a history, at most, until there are enough hosts for the classes that it fills
# What steps may leave behind in a class, as a share of its peak: in units of rtol, and otherwise outright.
_LEFTOVER, _FIXED_LEFTOVER, _ROUNDING_LEFTOVER = 10, 1e-4, 1e-13
_OUTRUN = 0.9  # of an anchor's rate
_REBOUND = 30  # growth by this factor is a return from a trough


class Cohort(NamedTuple):
    field: int
    deaths: float  # the rate at which members leave early
    size: Node  # as the history makes it, on a uniform state


def cohorts(system: System) -> list[Cohort]:
    """Each field whose rate is a gain, less a delayed copy of that gain, less any loss in proportion."""
    rates = derive.with_joined_delays(system.changes)
    losing = [
        index
        for index, rate in enumerate(rates[: len(system.own_fields)])
        if _may_lose_by_delay(system, rate)
    ]
    if not losing or not varies(rates):
        return _on_even_ground(system, losing)
    # A gain may be 0 at some places and times, so the classes are sought where an outbreak can grow.
    return [
        each._replace(size=derive.uniform([_members(system, rates[each.field], each.deaths)[1]])[0])
        for each in _on_even_ground(scales(system).linear.response.system, losing)
    ]


def _may_lose_by_delay(system: System, rate: Node) -> bool:
    delays = [each for each in graph.walk([rate]) if each.op in operators.DELAYS and "field" in each.ops]
    state = np.full((len(system.fields), 1), 0.5)
    return not all(_at(system, derive.derivative([rate], each)[0], state)[0] > 0 for each in delays)


def _on_even_ground(system: System, losing: list[int]) -> list[Cohort]:
    states = np.random.default_rng(0).uniform(0.1, 1, (len(system.fields), _SAMPLES))
    found = []
    for index, rate in enumerate(derive.with_joined_delays(system.changes)):
        if index not in losing:
            continue
        own = states[index]
        net, flow = (_at(system, each, states) for each in (rate, _members(system, rate, 0.0)[1]))
        if not np.isfinite(net + flow).all():
            continue
        deaths = 0.0
        if not (abs(net) * max(each.lag for each in system.operators) < 1e-10 * abs(flow)).all():
            # All that is left of the rate is a multiple of the gain, and the deaths.
            (_, deaths), _, rank, _ = np.linalg.lstsq(np.array([flow, -own]).T, net, 1e-9)
            if rank < 2 or not deaths > 0 or system.generations:  # survival is then no exponential
                continue
        size = _members(system, rate, deaths)[1]
        values = _at(system, size, states)
        # In a steady class, the deaths balance what enters and does not leave by the delay.
        balanced = not deaths or np.allclose(deaths * values, net + deaths * own, _MISMATCH, 0)
        if balanced and (values > 0).all():
            found.append(Cohort(index, float(deaths), *derive.uniform([size])))
    return found


def _at(
    system: System, root: Node, state: np.ndarray, places: Mapping[Node, Any] | None = None
) -> np.ndarray:
    values = dict(zip(map(graph.field, system.fields), state, strict=True))
    values |= {graph.X: 0.5, graph.Y: 0.5, graph.T: 0.0, **(places or {})}
    return np.broadcast_to(system.evaluate(derive.uniform([root]), values)[0], state.shape[1:])


def _ages(wait: float | TimeKernel, deaths: float) -> tuple[np.ndarray, np.ndarray]:
    """Ages, and how many are waiting at each for every one that arrives in a unit of time."""
    points, weights = np.polynomial.legendre.leggauss(_AGES)
    waits, masses = np.array([wait]), np.ones(1)
    if isinstance(wait, TimeKernel):
        waits, masses = wait._rule(wait._moments()[0] * 2.0 ** np.arange(-30, 1))
    ages = np.outer(waits, (points + 1) / 2)
    with np.errstate(over="ignore", invalid="ignore"):
        counts = np.outer(masses * waits, weights / 2) * np.exp(deaths * (waits[:, None] - ages))
    if len(waits) == 1:
        return ages[0], counts[0]
    order = np.argsort(ages, axis=None)
    ages, counts = ages.ravel()[order], np.nan_to_num(counts.ravel()[order], posinf=0.0)
    groups = np.minimum(_AGES * counts.cumsum() / counts.sum(), _AGES - 1).astype(int)
    totals = np.bincount(groups, counts)
    return np.bincount(groups, counts * ages)[totals > 0] / totals[totals > 0], totals[totals > 0]


def _members(system: System, rate: Node, deaths: float) -> tuple[System, Node]:
    """Those whom the delays in `rate` have yet to remove, less those whom they have yet to bring.

    It comes with the system that has its kernels.
    """
    kernels, total = dict(system.kernels), ZERO

    def is_delay(each: Node) -> bool:
        return each.op in operators.DELAYS

    while delays := [each for each in graph.walk([rate], is_delay) if is_delay(each)]:
        waiting, entering = {}, {}
        for delay in delays:
            operator, source, terms = system.bind(delay), delay.args[0], []
            ages, counts = _ages(operator.wait, deaths)
            for age, count in zip(ages.tolist(), counts.tolist(), strict=True):
                if operator.traits.takes_number:
                    terms.append(count * graph.rebuild(delay, [source, graph.const(age)]))
                else:
                    kernels[name := f"age {len(kernels)}"] = Diffusing(age, operator.diffusivity)
                    terms.append(count * graph.node(delay.op, source, value=name))
            waiting[delay], entering[delay] = reduce(derive.plus, terms), (1 + deaths * counts.sum()) * source
        for delay in delays:
            total = derive.minus(total, _part(rate, delay, waiting[delay]))
        (rate,) = graph.substitute([rate], entering)
    return replace(system, kernels=kernels), total


def _part(rate: Node, delay: Node, value: Node) -> Node:
    """What one delay adds to the rate, if it has this value."""

    def with_value(given: Node) -> Node:
        return graph.fold(
            [rate],
            lambda each, args: given if each is delay else graph.rebuild(each, args) if args else each,
            lambda each: each.op in operators.DELAYS,
        )[0]

    return with_value(value) - with_value(ZERO)


def matched_start(
    system: System, grid: Domain, seed: np.ndarray, past: History
) -> tuple[np.ndarray, History]:
    """A state and a history that fit each other and the hosts' totals, from a seed chosen for the user."""
    found, scale = cohorts(system), scales(system)
    even = scale.linear.response.system  # with the mean of any seasons and patches
    # Without such classes, the totals matter only to an infection that stays.
    if not found and (unbalanced(even, np.array(list(scale.behind.values()))) or not scale.ignites):
        return seed, past
    rest = rest_on(system, grid)
    own = [each.field for each in found]
    absent = [k for k, name in enumerate(system.fields) if not system.uniform_rest[name]]
    infectious = [each for each in found if each.field in absent and _infects(system, each, found)]
    # If other fields can start the outbreak, the classes start empty, and nothing happened before.
    has_past = bool(infectious or system.renewals) if found else past is None
    before, factor = np.array(seed if has_past else rest), 1.0
    if infectious:
        factor = _matching_factor(system, grid, infectious[0], seed, absent) or 0.0
        if not factor and seed[infectious[0].field].any():
            name = system.fields[infectious[0].field]
            warn(
                f"{name} loses only those who entered it a delay ago, and nobody could enter it before t = 0 "
                f"where it is seeded. So the seed never recovers. Give initial={{{name!r}: 0}}, and add a "
                "brief source to its gain, both inside the delay and outside."
            )
            return seed, past
        factor = factor or 1.0
    laws, hosts = conservation_laws(even), [k for k in range(len(seed)) if k not in own + absent]
    if not found and not (len(laws) and laws[:, hosts].any()):
        return seed, past
    rates = derive.with_joined_delays(system.changes)
    # The size of each class, and then what each field has in transit, which counts towards the totals.
    members = [_members(system, rates[each.field], each.deaths) for each in found]
    members += [_members(system, rate, 0.0) for rate in rates]

    def counted(state: np.ndarray) -> np.ndarray:
        return np.array([Evaluator(of, grid, state).undiscretised(each, state, 0.0) for of, each in members])

    state, usual = seed.copy(), counted(rest)
    for _ in range(_HALVINGS):
        before[absent] = factor * seed[absent] if has_past else 0.0
        sizes, waiting = np.split(counted(before) - usual, [len(own)])
        state[own], state[hosts] = rest[own] + sizes, seed[hosts]
        if len(laws) and hosts:
            state[hosts] -= np.tensordot(np.linalg.pinv(laws[:, hosts]) @ laws, state - waiting - rest, 1)
        if (state[hosts] * rest[hosts] >= 0).all() or not has_past:
            break
        factor /= 2
    grid._at_sea(state, 0.0)
    return (state, before) if found or not np.allclose(state, seed, 1e-9, 0) else (seed, past)


def _infects(system: System, cohort: Cohort, found: list[Cohort]) -> bool:
    """Whether the entries to any of these classes depend on this one."""
    return graph.field(system.fields[cohort.field]) in graph.walk(each.size for each in found)


def check_history(system: System, grid: Domain, state: np.ndarray, past: History) -> None:
    """Warns if the user's own start does not match its history, where that goes on to spoil the run."""
    found = cohorts(system)
    constant = _constant(state if past is None else past, system) if found else None
    for cohort in found if constant is not None else ():
        cells = _telling_cells(grid, state[cohort.field], *constant)  # type: ignore[misc]
        name, seed = system.fields[cohort.field], state[cohort.field, *cells]
        made = _at(system, cohort.size, constant[:, *cells], grid._places_of(cells))  # type: ignore[index]
        if _infects(system, cohort, [cohort]):
            if seed.max() <= 0 or abs(made - seed).max() < _MISMATCH * seed.max():
                continue
            cure = f"one in which {name} is as large as the infections of the last delay make it"
            if factor := _matching_factor(system, grid, cohort, state, [cohort.field]):
                cure = f"history={{{name!r}: {factor:.10g} * the initial {name}}}"
            warn(
                f"{name} loses only those who entered it a delay ago, and its history does not match its "
                f"seed. The difference never recovers, and goes on infecting. Give {cure}."
            )
        elif past is None and (made - seed).max() > _MISMATCH * made.max() > 0 and _returns(system, cohort):
            warn(
                f"{name} loses those who entered it a delay ago. By default the history is the initial "
                f"state, so it will lose up to {(made - seed).max():.3g} that it never held, and hand them "
                'to the hosts. Pass history="rest".'
            )


class TroughWatch:
    """Watches the frames for a class with a set stay that comes back from below the errors of its steps."""

    def __init__(self, blueprint: Blueprint, t: float, start: np.ndarray) -> None:
        self._blueprint = blueprint
        self._sizes: list[list[float]] = []
        self._times: list[float] = []
        self._fields = [k for k, rate in enumerate(blueprint.system.rates) if rate.ops & operators.DELAYS]
        self.see(t, start)

    def see(self, t: float, frame: np.ndarray) -> None:
        self._times.append(t)
        self._sizes.append([max(frame[k].max(), -frame[k].min()) for k in self._fields])

    def report(self) -> None:
        blueprint, system = self._blueprint, self._blueprint.system
        for field, sizes in zip(self._fields, np.array(self._sizes).T, strict=True):
            leftover = _FIXED_LEFTOVER if blueprint.settings.dt else _LEFTOVER * blueprint.settings.rtol
            if system.generations or not blueprint.chains.system.rates[field].ops & operators.DELAYS:
                leftover = _ROUNDING_LEFTOVER  # a step keeps the sum of a chain's fields
            peaks, later = np.maximum.accumulate(sizes), np.maximum.accumulate(sizes[::-1])[::-1]
            deep = (sizes < leftover * peaks) & (later > np.maximum(_REBOUND * sizes, leftover * peaks))
            name = system.fields[field]
            if deep.any() and name in blueprint.anchors:
                # An anchored class is right unless it fades as fast as its errors do.
                faded = _OUTRUN * blueprint.anchors[name].rate * np.array(self._times)
                heights = np.log(np.maximum(sizes, np.finfo(float).tiny)) + faded
                deep &= heights < np.maximum.accumulate(np.where(sizes > leftover * peaks, heights, -np.inf))
            found = cohorts(system) if deep.any() else []
            if any(each.field == field and _infects(system, each, found) for each in found):
                warn(
                    f"{name} loses only those who entered it a delay ago, so the errors of its steps linger "
                    f"in it. It fell to {(sizes[deep] / peaks[deep]).min():.1g} of its peak, where they "
                    "may be all that is left, and grew again. So it may return too early. Use adaptive "
                    "steps with a much smaller rtol, or give the stay a GammaDelay of whole shape."
                )
                return


def _telling_cells(grid: Domain, *rows: np.ndarray) -> tuple[Any, ...]:
    """The indices of all cells, or on a large map of some, with those where each row is largest."""
    stride = grid.n // _MOST_CELLS + 1 if grid._is_map else 1
    cells = np.union1d(np.arange(0, grid.n, stride), [row.argmax() for row in rows])
    return np.unravel_index(cells if grid._land is None else cells[grid._land.flat[cells]], grid._shape)


def _returns(system: System, cohort: Cohort) -> bool:
    """Whether those who leave the class join a field that is present at rest."""
    exits = {each for each in graph.walk([system.rates[cohort.field]]) if each.op in operators.DELAYS}
    hosts = [
        rate for name, rate in zip(system.fields, system.rates, strict=True) if system.uniform_rest[name]
    ]
    return not system.uniform_rest[system.fields[cohort.field]] and not exits.isdisjoint(graph.walk(hosts))


def _constant(past: History, system: System) -> np.ndarray | None:
    if not callable(past):
        return past
    span = max(each.lag for each in system.operators)
    first, *others = (past(-share * span) for share in (0.0, 1e-3, 0.37, 0.9))
    return first if all(np.array_equal(first, other) for other in others) else None


def _matching_factor(
    system: System, grid: Domain, cohort: Cohort, state: np.ndarray, scaled: list[int]
) -> float | None:
    """The multiple of the `scaled` fields that, held for ever before the start, would produce the seed."""
    from scipy.optimize import brentq

    cells = _telling_cells(grid, state[cohort.field])
    enters = _at(system, cohort.size, state[:, *cells], grid._places_of(cells)) > 0
    cell = tuple(each[(state[cohort.field, *cells] * enters).argmax()] for each in cells)
    peak = state[:, *cell]

    def excess(factor: float) -> float:
        before = peak.copy()
        before[scaled] *= factor
        return _at(system, cohort.size, before[:, None], grid._places_of(cell))[0] - peak[cohort.field]

    high = next((each for each in 2.0 ** np.arange(40) if excess(each) > 0), None)
    return None if high is None or excess(0.0) >= 0 else brentq(excess, 0, high, xtol=1e-300, rtol=1e-15)
