"""A definition new = F that uses its own past, as a field whose rate is pace * (F - new).

The true equation has 0 in place of that field's derivative. But with any positive pace the rate has the right
equilibria, thresholds and R0, and a pace of one over the generation time gives it the right scales too. So
only the code that needs exact dynamics asks for `System.renewals`: the linearisation, the wave equation and
the plan of a step.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from wavecore._errors import ModelError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import ZERO, Node
from wavecore._model.frozen import Frozen
from wavecore._model.groups.names import stem
from wavecore._model.place import entry
from wavecore._model.system import System
from wavecore.kernels._base import TimeKernel


def paced(system: System, names: Sequence[str]) -> System:
    """The system with its renewals, from one in which the rates of these fields are their definitions."""
    if not names:
        return system
    given = {name: rate for name, rate in zip(system.fields, system.rates, strict=True) if name in names}
    if system.generations:
        with entry("define", stem(names[0])):
            raise ModelError(
                f'{stem(names[0])} uses its own past, which a definition cannot do with time="discrete". '
                "Make it a field, whose equation gives its value in the next generation."
            )
    _check_cycles(system, given)
    pace = 1 / max(map(typical, own_waits(system, given)), default=1.0)
    rates = [
        pace * rate - pace * graph.field(name) if name in given else rate
        for name, rate in zip(system.fields, system.rates, strict=True)
    ]
    return replace(system, rates=tuple(rates), renewals=Frozen(dict.fromkeys(names, pace)))


def _check_cycles(system: System, given: Mapping[str, Node]) -> None:
    def waits(current: Node) -> bool:
        return _is_delay(current) and system.bind(current).lag > 0

    needs = {name: _named(graph.walk([root], waits), given) for name, root in given.items()}
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        with entry("define", stem(circle[0])):
            raise ModelError(
                f"In the definition of {circle[0]}: a definition can use only its own past, but here is "
                f"a cycle with no delay, or with a lag of 0: {' -> '.join(circle)}. Write "
                f"delay({circle[0]}, tau) with tau > 0, or solve the equation for {circle[0]}."
            ) from None


def _is_delay(current: Node) -> bool:
    return current.op in operators.DELAYS


def _named(nodes: Sequence[Node], names: Collection[str]) -> list[str]:
    return [each.value for each in nodes if each.op == "field" and each.value in names]


def typical(wait: float | TimeKernel) -> float:
    return wait._typical() if isinstance(wait, TimeKernel) else wait


def own_waits(system: System, given: Mapping[str, Node]) -> list[float | TimeKernel]:
    """The lags after which these definitions read one another."""
    delays = filter(_is_delay, graph.walk(given.values()))
    own = [
        system.bind(each) for each in delays if _named(graph.walk(each.args[:1]), system.renewals or given)
    ]
    return [operator.wait for operator in own if operator.lag]


def remembered(system: System) -> set[str]:
    """The renewals whose past is read."""
    return set(_named(graph.walk(filter(_is_delay, graph.walk(system.rates))), system.renewals))


def _at_present(roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """With these values for fields, except inside a delay."""

    def rule(current: Node, args: list[Node]) -> Node:
        if not args:
            return values.get(current, current)
        changed = tuple(args) != current.args and not operators.is_operator(current)
        return derive.simplified(current, args) if changed else graph.rebuild(current, args)

    return graph.fold(roots, rule, _is_delay)


def definitions(system: System) -> dict[str, Node]:
    """Each renewal's F, from its rate as that now stands. One that another needs at present comes first."""
    found = {}
    for name, rate in zip(system.fields, system.rates, strict=True):
        if name in system.renewals:
            (gain,), pace = _at_present([rate], {graph.field(name): ZERO}), graph.const(system.renewals[name])
            found[name] = (
                gain.args[1] if gain.op == "mul" and gain.args[0] is pace else derive.over(gain, pace)
            )
    needs = {name: _named(graph.walk([root], _is_delay), found) for name, root in found.items()}
    return {name: found[name] for name in TopologicalSorter(needs).static_order()}


def written_out(system: System, kept: Collection[str] = ()) -> System:
    """The same system, in which a renewal's present value is written out, unless it is `kept`."""
    if not system.renewals:
        return system
    values: dict[Node, Node] = {}
    rates = dict(zip(system.fields, system.rates, strict=True))
    for name, root in definitions(system).items():
        rates[name], root = _at_present([rates[name], root], values)
        if name not in kept:
            values[graph.field(name)] = root
    others = [name for name in rates if name not in system.renewals]
    rates |= zip(others, _at_present([rates[name] for name in others], values), strict=True)
    infections = _at_present(list(system.new_infections.values()), values)
    return replace(
        system,
        rates=tuple(rates.values()),
        new_infections=dict(zip(system.new_infections, infections, strict=True)),
    )
