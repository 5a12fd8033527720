"""R0: the spectral radius of the next-generation matrix F V^-1 (van den Driessche and Watmough, 2002).

The rates are expanded into signed terms, and each term's slopes at rest go either to F, new infections,
or to V, which holds all other ways in which the infected move, change and leave.

In generations the terms are those of f(u) - u, so V is 1 - T, where T holds survival and growth.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from wavecore._analysis import births as in_generations
from wavecore._analysis.equilibria import with_own_rest
from wavecore._analysis.growth import abscissa, neutral_rate, outgrows
from wavecore._analysis.habitat import CLEARLY_MORE, localities
from wavecore._analysis.linearise import Block, Linearisation, doubt_default_rest
from wavecore._analysis.response import Response, radius, respond
from wavecore._analysis.speed import grows
from wavecore._analysis.terms import Term, expand
from wavecore._errors import ModelError, warn
from wavecore._graph import derive, graph, operators
from wavecore._model.renewal.fields import remembered, written_out
from wavecore._model.system import System

_SAME_R0 = 1e-3  # two splits whose numbers are this close need not be told apart


@dataclass(frozen=True, eq=False)
class _Flow:
    """What one term adds to the rate of field `row` of a block, for each member of field `column`."""

    term: Term
    row: int
    column: int
    size: float
    response: Response

    @property
    def own(self) -> bool:
        return self.row == self.column

    @property
    def form(self) -> tuple[int, Counter, Counter]:
        """What a flow has in common with the other end of the same transfer."""
        return self.column, self.term.variables, self.term.constants

    @property
    def disperses(self) -> bool:
        return bool(self.term.node.ops & operators.DISPERSALS)


def r0(system: System) -> float:
    # A step on the way from a renewal's past to its present is no generation of its own.
    system = written_out(system, {*remembered(system), *system.new_infections})
    linear = Linearisation(system)
    rivals: list[tuple[float, float]] = []
    number = _number(linear, rivals)
    _doubt_births(number, rivals)
    _doubt_steady_hosts(linear)
    if number < 1 + 1e-9:
        doubt_default_rest(system)
    _doubt_uniform_habitat(system, number)
    return number


def _doubt_births(number: float, rivals: Sequence[tuple[float, float]]) -> None:
    """Warns if R0 would change under another split. Each rival is a block's number, and its other value."""
    for own, other in rivals:
        if (own == number or other > number) and not math.isclose(other, number, rel_tol=_SAME_R0):
            warn(
                "The equations do not show which terms are births and which are survival. R0 is "
                f"{number:.4g} on one reading and {other:.4g} on another, though both have the threshold 1. "
                "Name the births or infections in new_infections=."
            )
            return


def _doubt_steady_hosts(linear: Linearisation) -> None:
    """Warns if fields that the invader depends on would leave rest by themselves."""
    rates = [rate for rate, value in zip(linear.system.rates, linear.state, strict=True) if not value]
    read = {each.value for each in graph.walk(rates) if each.op == "field"}
    for block in linear.blocks:
        hosts = not block.absent and not read.isdisjoint(block.fields)
        if hosts and outgrows(block.response, 100 * neutral_rate(block.response)):
            warn(
                f"R0 is that at rest, but {', '.join(block.fields)} would not stay there: rest is unstable "
                "even with no invader. Give a stable state of the hosts as rest=..., or use simulate(model)."
            )


def _doubt_uniform_habitat(system: System, number: float) -> None:
    """Warns if some place suits the invader better than the far right, where R0 is `number`."""
    best, where = number, ""
    for place, local in localities(system):
        with suppress(ModelError):
            if (here := _number(Linearisation(with_own_rest(local)), [])) > CLEARLY_MORE * best:
                best, where = here, place
    if where:
        warn(
            f"R0 = {number:.4g} holds far to the right, but the habitat varies: conditions {where} would "
            f"give {best:.4g}. R0 for the whole habitat may be anything up to that. Use "
            "simulate(model, grid) to see whether an outbreak grows."
        )


def _number(linear: Linearisation, rivals: list[tuple[float, float]]) -> float:
    """R0. It adds to `rivals` what `_doubt_births` needs."""
    blocks = [block for block in linear.blocks if block.absent]
    if not blocks:
        raise ModelError(
            "R0 counts the offspring of an invader that is absent at rest, and this model has none. "
            "Write it in fields that are 0 at rest, such as the infected."
        )
    if not all(np.isfinite(block.response.slopes).all() for block in blocks):
        return np.inf if any((block.response.slopes == np.inf).any() for block in blocks) else 0.0
    declared = [number for block in blocks if (number := _declared(linear, block)) is not None]
    if declared:
        return max(declared)
    # Skip a block of transfers alone, such as two immune classes, unless it grows or no block has births.
    found = [
        _per_generation(linear, block, rivals) if linear.system.generations else _automatic(linear, block)
        for block in blocks
    ]
    births = any(born for _, born in found)
    return max(number for number, born in found if born or not births or number > 1 + 1e-9)


def _flows(linear: Linearisation, block: Block, terms: Sequence[Sequence[Term]]) -> list[_Flow]:
    listed = [(row, term) for row, each in enumerate(terms) for term in each]
    if not listed:
        return []
    response, _ = respond(linear.system, [term.node for _, term in listed], linear.state, block.approach)
    sizes = response.matrix(0.0, 0.0)[:, list(block.indices)]
    return [
        _Flow(listed[k][1], listed[k][0], j, sizes[k, j], response.part([k], [block.indices[j]]))
        for k, j in np.argwhere(response.slopes[response.local].any(axis=0)[:, list(block.indices)])
    ]


def _rate_flows(linear: Linearisation, block: Block, deep: bool = False) -> list[_Flow]:
    rates = [linear.system.changes[index] for index in block.indices]
    return _flows(
        linear, block, [expand(rate, block.fields, deep, linear.system.generations) for rate in rates]
    )


def _collected(linear: Linearisation, block: Block, flows: Sequence[_Flow]) -> list[_Flow]:
    """The flows, with gains and losses by one product summed, so b*S*I - q*b*S*I counts as (1 - q)*b*S*I.

    A loss that is linear in the invader stays apart. So do deaths by crowding, and the two ends of a jump.
    """
    jumps = [flow for flow in flows if flow.own and flow.disperses and _is_transfer(flow, flows)]
    groups = defaultdict(list)
    for flow in flows:
        product = flow.term.variables.total() > 1 or any(each.op != "field" for each in flow.term.variables)
        product = product and not flow.term.crowding
        apart = not product or flow in jumps or any(_is_transfer(jump, [flow]) for jump in jumps)
        alike = flow.row, flow.column, frozenset(flow.term.variables.items()), flow.response.lag
        groups[flow if apart else alike].append(flow)
    collected = []
    for group in groups.values():
        if min(flow.size for flow in group) < 0 < max(flow.size for flow in group):
            first, terms = group[0], [flow.term for flow in group]
            node = reduce(derive.plus, (term.node for term in terms))
            total = replace(
                first.term, node=node, constants=reduce(Counter.__and__, (t.constants for t in terms))
            )
            summed = _flows(linear, block, [[total] * (row == first.row) for row in range(len(block.fields))])
            collected += [flow for flow in summed if flow.column == first.column]
        else:
            collected += group
    return collected


def _declared(linear: Linearisation, block: Block) -> float | None:
    """A block's R0, with F taken from the model's `new_infections`; None if they hold no term for it."""
    given, paces = dict(linear.system.new_infections), linear.system.renewals
    given |= {name: paces[name] * given[name] for name in given.keys() & paces}
    terms = [expand(given[name], block.fields, False) if name in given else [] for name in block.fields]
    new = _flows(linear, block, terms)
    if not new:
        return None
    flows = _rate_flows(linear, block)
    if all(flow.size > 0 for flow in new):
        later = _delayed_exits(new, flows)
        onward = [(flow.form, -flow.size) for flow in later]
        new += later + [flow for flow in flows if flow.response.lag and (flow.form, flow.size) in onward]
    number = _next_generation(block, new, flows)
    if number is None:
        raise ModelError(
            f"Even without the terms in new_infections, {', '.join(block.fields)} would grow. "
            "Add every term that makes new cases, or leave new_infections out."
        )
    return number


def _automatic(linear: Linearisation, block: Block) -> tuple[float, bool]:
    """A block's R0 from the first candidate for F that works, and whether it has births.

    A birth is a gain that is not just a transfer from another field.
    """
    for deep in (False, True):  # multiply out all products only if R0 is otherwise infinite
        flows = _collected(linear, block, _rate_flows(linear, block, deep))
        candidates = list(_candidates(flows))
        splits = [new + _delayed_exits(new, flows) for new in candidates if new]
        numbers = (_next_generation(block, new, flows) for new in splits)
        number = next((each for each in numbers if each is not None), np.inf if splits else 0.0)
        if number < np.inf:
            break
    return number, bool(candidates[1])


def _per_generation(
    linear: Linearisation, block: Block, rivals: list[tuple[float, float]]
) -> tuple[float, bool]:
    """`_automatic` for generations. A block that only keeps what it is fed, as the immune do, has 0."""
    hosts = [name for name, value in linear.system.named(linear.state).items() if value]
    flows = _collected(linear, block, _rate_flows(linear, block))
    fed = any(other.absent and linear.feeds(other, block) for other in linear.blocks)
    if fed and in_generations.only_survive(flows) and not in_generations.infects(flows, hosts):
        return 0.0, False

    def number_for(new: list[_Flow]) -> float | None:
        return _next_generation(block, new + _delayed_exits(new, flows), flows) if new else None

    for new, others in in_generations.candidates(flows, block.fields, hosts):
        if (number := number_for(new)) is not None:
            rivals += [(number, other) for other in map(number_for, others) if other is not None]
            return number, in_generations.multiply(flows)
    return np.inf if grows(block.response) else 0.0, in_generations.multiply(flows)


def _candidates(flows: Sequence[_Flow]) -> Iterator[list[_Flow]]:
    """The sets of gains that might be the new infections, from the smallest to the largest."""
    gains = [flow for flow in flows if flow.size > 0]
    later = _delayed_exits(gains, flows)
    exits = [flow for flow in flows if flow not in later]
    arrivals = [flow for flow in gains if not _is_transfer(flow, exits)]
    # Infection is usually nonlinear. A plain multiple of another field is progression or shedding.
    yield [flow for flow in arrivals if flow.term.nonlinear or (flow.own and not flow.disperses)]
    yield arrivals
    yield [flow for flow in gains if flow in arrivals or flow.row < flow.column]
    yield [flow for flow in gains if flow in arrivals or not flow.own]


def _is_transfer(gain: _Flow, flows: Sequence[_Flow]) -> bool:
    """Whether the field that this gain comes from loses as much, by a term of the same form."""
    if gain.own and not gain.disperses:
        return False
    losses = [
        -flow.size
        for flow in flows
        if flow.size < 0
        and flow.own
        and flow.column == gain.column
        and flow.term.variables == gain.term.variables
        and flow.term.nonlinear == gain.term.nonlinear
        and _divides(flow.term.constants, gain.term.constants, gain.own)
    ]
    if gain.own:
        return any(np.isclose(loss, gain.size, rtol=1e-12, atol=0) for loss in losses)
    return gain.size <= sum(losses) * (1 + 1e-12)


def _divides(loss: Counter, gain: Counter, exactly: bool) -> bool:
    """Whether the gain has all the loss's parameters as factors, as p*sigma*E has those of sigma*E."""
    return loss == gain or (not exactly and bool(loss) and loss <= gain)


def _delayed_exits(new: Sequence[_Flow], flows: Sequence[_Flow]) -> list[_Flow]:
    """The losses that repeat a new infection after a delay, as when a class has a fixed duration."""

    def repeats(loss: _Flow, gain: _Flow) -> bool:
        alike = (gain.row, gain.column, gain.term.variables) == (loss.row, loss.column, loss.term.variables)
        return alike and gain.term.constants <= loss.term.constants

    delayed_losses = [flow for flow in flows if flow.size < 0 and flow.response.lag]
    return [loss for loss in delayed_losses if any(repeats(loss, gain) for gain in new)]


def _next_generation(block: Block, new: Sequence[_Flow], flows: Sequence[_Flow]) -> float | None:
    """The spectral radius of F V^-1, where F holds `new`; None if the infected would grow without `new`."""
    size, response = len(block.fields), block.response

    def total(signed: Sequence[tuple[int, _Flow]], g: float) -> np.ndarray:
        entries = defaultdict(list)
        for sign, flow in signed:
            entries[flow.row, flow.column].append(sign * flow.response.matrix(0.0, g)[0, 0])
        matrix = np.zeros((size, size))
        for place, parts in entries.items():
            matrix[place] = math.fsum(parts)  # so that a large F leaves no rounding error in V
        return matrix

    def split(g: float) -> tuple[np.ndarray, np.ndarray]:
        births = [(1, flow) for flow in new]
        return total(births, g), g * np.eye(size) + total(births + [(-1, flow) for flow in flows], g)

    def number(g: float) -> float:
        births, moves = split(g)
        return radius(np.linalg.solve(moves, births))

    moves, noise = split(0.0)[1], 1e-14 * response.rate
    leaving = -abscissa(-moves)
    if leaving < -noise:
        return None
    if leaving > noise:
        return number(0.0)
    # Some class has no exit but a delay. Discount the future at a rate g, and extrapolate that to zero.
    rates = [rate for rate in abs(np.linalg.eigvals(moves)) if rate > noise]
    steps = 1e-3 * min([*rates, 1 / response.lag if response.lag else response.rate]) * np.arange(1.0, 6.0)
    numbers = np.array([number(g) for g in steps])
    return np.inf if numbers[0] > 1.1 * numbers[1] else float(numbers @ [5, -10, 10, -5, 1])
