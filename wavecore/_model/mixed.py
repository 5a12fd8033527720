"""The source of a model without space."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from wavecore._errors import ModelError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node
from wavecore._graph.tables import as_written
from wavecore._graph.text import to_text
from wavecore._model import integrals
from wavecore._model.build import original_names
from wavecore._model.events.event import Event
from wavecore._model.frozen import Frozen
from wavecore._model.groups.names import stem
from wavecore._model.parse import Parser
from wavecore._model.renewal.fields import definitions
from wavecore._model.source import Source
from wavecore._model.system import System
from wavecore.kernels._base import SpaceKernel, TimeKernel

_WRITE_THE_SIZE = "For a length or an area L, write L*e in place of integral(e)."


def well_mixed(source: Source, system: System, far_right: Callable[[Sequence[Node]], list[Node]]) -> Source:
    """The model without its operators in space. `far_right` takes coefficients to their limit in x."""
    ends = original_names(source.kernels)
    given = {name: source.kernels[end] for name, end in ends.items()}
    waits = {name: kernel._wait for name, kernel in given.items() if not isinstance(kernel, SpaceKernel)}

    def rule(current: Node, args: list[Node]) -> Node:
        if current.op in operators.DELAYS:
            if current.value is None or isinstance(waits[current.value], TimeKernel):
                return graph.rebuild(current, args)
            lag = Parser(system.scope).parse(str(waits[current.value]), "a delay")
            return graph.node("delay", *args, lag)
        integrals.refuse([current], "Without space there is no value for", _WRITE_THE_SIZE)
        if current.op in operators.KINDS:
            return derive.on_constant(current, args[0])
        return derive.simplified(current, args)

    def texts(names: Sequence[str], roots: Sequence[Node]) -> Frozen:
        roots = graph.fold(as_written(roots), rule)
        if any("x" in root.ops for root in roots):
            roots = graph.fold(far_right(roots), rule)
        return Frozen(zip(names, map(to_text, roots), strict=True))

    def whole(key: str, by_member: Mapping[str, str]) -> str:
        """A group's formula, as a list with that of each member."""
        each = [by_member[member] for member in system.groups.members(key)]
        return each[0] if len(each) == 1 else f"[{', '.join(each)}]"

    # Definitions with arguments may depend on space, so they are dropped and their uses written out.
    def written_out(text: str) -> Any:
        return to_text(Parser(system.scope).parse(text, "a formula"))

    define: dict[str, str] = {}
    renewals = definitions(system)
    for name in system.groups.gathered(list(system.renewals)):
        members, group = system.groups.members(name), system.groups.group_of(name)
        text = whole(name, texts(members, [renewals[member] for member in members]))
        define[f"{name}[{group}]" if group else name] = text
    for name in [name for name in system.defined if name == stem(name) and name not in system.totals]:
        members, group = system.groups.members(name), system.groups.group_of(name)
        with suppress(ModelError):  # it has no limit, so no value without space
            text = whole(name, texts(members, [system.defined[member] for member in members]))
            define[f"{name}[{group}]" if group else name] = text
    kernels = {
        name: wait._resolved(written_out) if name == ends[name] else source.kernels[name]
        for name, wait in waits.items()
        if isinstance(wait, TimeKernel)
    }

    def at_rest(key: str, given: Any) -> Any:
        if isinstance(given, tuple):
            return tuple(map(at_rest, system.groups.members(key), given))
        if not isinstance(given, str):
            return given
        each = tuple(map(to_text, system.formulas(key, given, "rest").values()))
        return each if len(each) > 1 else each[0]

    rest = {key: at_rest(key, one) for key, one in source.rest.items()}
    rates = texts(system.fields, system.rates)
    new = texts(list(system.new_infections), list(system.new_infections.values()))

    def in_condition(current: Node, args: list[Node]) -> Node:
        """A condition can read a field only through an integral, so one stays unless it holds x or y."""
        is_kept = operators.INTEGRAL in current.ops and "x" not in current.ops
        is_kept &= current.op not in operators.KINDS - {operators.INTEGRAL}
        return graph.rebuild(current, args) if is_kept else rule(current, args)

    def without_space(resolved: Event) -> Frozen:
        event = resolved.timing
        times = {key: event[key] for key in ("every", "start", "stop") if key in event}
        new: dict[str, Any] = {
            k: written_out(one) if isinstance(one, str) else one for k, one in times.items()
        }
        if "at" in event:
            new["at"] = tuple(written_out(one) if isinstance(one, str) else one for one in event["at"])
        if resolved.when:
            new["when"] = to_text(graph.fold([resolved.when], in_condition)[0])
        return Frozen(new | {"set": texts(list(resolved.changes), list(resolved.changes.values()))})

    return replace(
        source,
        equations=Frozen({key: whole(key, rates) for key in source.equations}),
        define=Frozen(define),
        new_infections=new,
        kernels=Frozen(kernels),
        rest=Frozen(rest),
        events=tuple(map(without_space, system.events)),
        run=Frozen(),
    )
