"""From a model's source to its System, in two stages, so that new numbers need no new parsing."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, product
from typing import Any

from wavecore._errors import ModelError
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node
from wavecore._graph.logs import with_limits
from wavecore._graph.text import to_text
from wavecore._model import limits, syntax
from wavecore._model.events import resolve
from wavecore._model.events.event import Event, formulas_of
from wavecore._model.frozen import Frozen
from wavecore._model.functions import Missing, forms_of, with_parts
from wavecore._model.groups import arrays, tables
from wavecore._model.groups.definitions import with_definitions
from wavecore._model.groups.names import stem
from wavecore._model.parse import Definition, Parser, Scope, only_constant, parse_constant
from wavecore._model.place import entry, within
from wavecore._model.renewal.cycles import renewing
from wavecore._model.renewal.fields import paced
from wavecore._model.rest import check_rest, checkable
from wavecore._model.source import Source, definition
from wavecore._model.system import System
from wavecore._model.vocabulary import NEWER_FUNCTIONS
from wavecore._suggest import nearest
from wavecore.kernels._base import SpaceKernel, TimeKernel

_A_KERNEL = 'wc.kernels.Gaussian(1), or in a file or after --set, { type = "Gaussian", sigma = 1 }'
_MOST_GROUPINGS = 64  # that are tried for the definitions that use their own past
_MEASURED_DELAYS = (
    " If it is meant as a density of delays, make it a kernel such as GammaDelay. For measured delays, give "
    "CustomDelay(lambda s: np.interp(s, days, shares), support=(days[0], days[-1])), or write a sum of lags, "
    "as in 0.3*delay(e, 1) + 0.7*delay(e, 2)."
)
_TWO_KERNELS = (
    " For a kernel that changes, give two kernels and write two terms: (t <= 20)*{0} + (t > 20)*{0}."
)


@dataclass(frozen=True, eq=False)
class Structure:
    """All that depends on a model's names and equations, but not on its numbers."""

    scope: Scope
    fields: tuple[str, ...]
    rates: tuple[Node, ...]
    uniform_rates: tuple[Node, ...]
    defined: Mapping[str, Node]
    new_infections: Mapping[str, Node]
    operators: tuple[Node, ...]
    uses_newer_names: bool  # which format 1 does not have
    events: tuple[Event, ...] = ()  # without their times
    renewals: tuple[str, ...] = ()  # the last of `fields`, whose `rates` are their definitions
    formulas: dict[Any, Any] = field(default_factory=dict)  # a cache of those in kernels and rest


def structure_of(source: Source) -> Structure:
    own = renewing(source.define)
    if not own:
        return _structure(source, {})
    define = Frozen({key: text for key, text in source.define.items() if key not in own})
    # A definition need not name its group, but here its members are needed before it is parsed.
    choices = [[key, *(f"{key}[{group}]" for group in source.groups if key == stem(key))] for key in own]
    faults = []
    for keys in islice(product(*choices), _MOST_GROUPINGS):
        named = dict(zip(keys, own.values(), strict=True))
        try:
            whole = replace(source, equations=Frozen({**source.equations, **named}), define=define)
            return _structure(whole, dict(zip(keys, own, strict=True)))
        except ModelError as fault:
            faults.append(fault)
    raise faults[-1]


def _structure(source: Source, renewals: Mapping[str, str]) -> Structure:
    """`renewals` has the equations that are really definitions, each with its key in `define`."""
    scope = _scope(source)
    parser = Parser(scope)

    def parsed(title: str, what: str) -> dict[str, Node]:
        roots: dict[str, Node] = {}
        table = getattr(source, title)
        for key in table if title == "equations" else tables.widest_first(scope.groups, table, f"`{title}`"):
            renews = title == "equations" and key in renewals
            with entry("define", renewals[key]) if renews else entry(title, key):
                where = f"the definition of {renewals[key]}" if renews else f"{what} {key}"
                roots |= parser.members(key, table[key], where)
        return roots

    defined = {name: parser.definition(one) for name, one in scope.defined.items()}
    defined = {
        name: root for name, root in defined.items() if arrays.entries_of(root)[0] not in parser.vectors
    }
    equations = parsed("equations", "the equation for")
    rates = tuple(with_limits([*equations.values()]))
    new_infections = parsed("new_infections", "the new infections of")
    events = resolve.parsed(source.events, parser)
    for template in scope.templates.values():
        parser.definition(template)
    for key in ("initial", "history"):
        states = source.run.get(key)
        for name, state in states.items() if isinstance(states, Mapping) else ():
            if isinstance(state, str):
                with entry("run", key):
                    parser.members(name, state, f"the {key} {name}")
    if scope.groups:
        tables.check_short_vectors(parser.groups, source.params)
        groups, defined = with_definitions(parser.groups, list(equations), defined)
        scope = replace(scope, groups=groups)
    used = _operators([*rates, *defined.values(), *new_infections.values(), *formulas_of(events)])
    uniform_rates = tuple(derive.uniform(checkable(rates)))
    return Structure(
        scope,
        tuple(equations),
        rates,
        uniform_rates,
        Frozen(defined),
        Frozen(new_infections),
        used,
        parser.met_newer_name,
        events,
        tuple(name for name in equations if stem(name) in map(stem, renewals)),
    )


def uses_newer_names(source: Source) -> bool:
    """Whether its text needs a name that format 1 does not have. Only a text that may do so is parsed."""
    states = [source.run.get(key) for key in ("initial", "history")]
    tables = [source.equations, source.define, source.new_infections, *states]
    texts = [
        one
        for table in tables
        if isinstance(table, Mapping)
        for one in table.values()
        if isinstance(one, str)
    ]
    names = set(syntax.NAME.findall(unicodedata.normalize("NFKC", " ".join(texts))))
    return not names.isdisjoint({"y", *NEWER_FUNCTIONS}) and structure_of(source).uses_newer_names


def _scope(source: Source) -> Scope:
    groups, leaves = tables.layout_of(source.groups, source.equations, source.params), {}
    for leaf, table in ((graph.field, source.equations), (graph.param, source.params)):
        for name in map(stem, table):
            members, axes = groups.select(name)
            leaves[name] = arrays.array([*map(leaf, members)], axes)
    leaves |= {name: graph.node("kernel", value=name) for name in source.kernels}
    defined: dict[str, Definition] = {}
    templates: dict[str, Definition] = {}
    for key, text in source.define.items():
        name, one = definition(key, text)
        one = one._replace(axes=tables.named_axes(groups, "define", key))
        (templates if one.arguments else defined)[name] = one
    arities = {name: one._arity for name, one in source.functions.items()}
    return Scope(leaves, defined, templates, arities, groups=groups, forms=forms_of(source.functions))


def _operators(roots: Sequence[Node]) -> tuple[Node, ...]:
    depths = graph.fold(roots, lambda one, below: max(below, default=0) + (one.op in operators.KINDS))
    if max(depths) > limits.OPERATOR_NESTING:
        raise ModelError(
            f"Operators such as conv and laplace are nested {max(depths)} deep, which is over the limit of "
            f"{limits.OPERATOR_NESTING}."
        )
    return tuple(one for one in graph.walk(roots) if one.op in operators.KINDS)


def system_of(source: Source, structure: Structure) -> System:
    """The System with the source's numbers. This makes every check that depends on them."""
    system = System(
        fields=structure.fields,
        rates=structure.rates,
        params=tables.entries(structure.scope.groups, source.params),
        kernels={},
        functions=with_parts(source.functions),
        defined=structure.defined,
        rest={},
        rest_given=source.rest_kind != "unchecked",
        new_infections=structure.new_infections,
        scope=structure.scope,
        generations=source.time == "discrete",
    )
    _check_arguments(system, structure.operators)
    for name, value in system.params.items():
        if not math.isfinite(value):
            with entry("params", next(key for key in source.params if stem(key) == stem(name))):
                raise ModelError(f"The parameter {name} is {value}. Give a finite number.")
    parser = Parser(structure.scope)

    def evaluate(text: str, where: str, cure: str = "") -> float:
        if text not in structure.formulas:
            structure.formulas[text] = parse_constant(text, parser, where, cure)
        return float(system.evaluate([structure.formulas[text]])[0])

    system = replace(system, kernels=_kernels(source, evaluate)).resting_at(_rest(source, structure, system))
    system = replace(system, events=resolve.timed(structure.events, evaluate, system.generations))
    _check_kernel_kinds(system, structure.operators)
    system = paced(system, structure.renewals)
    if system.generations:
        _check_whole_lags(system, structure.operators)
    if system.rest_given and not any(isinstance(one, Missing) for one in source.functions.values()):
        with entry("rest"):
            check_rest(system, structure.uniform_rates)
    return system


def _check_arguments(system: System, used: Sequence[Node]) -> None:
    numbered = [one for one in used if operators.OPERATORS[one.op].takes_number]
    for one, number in zip(numbered, system.evaluate([one.args[1] for one in numbered]), strict=True):
        name, waits = operators.OPERATORS[one.op].name, one.op in operators.DELAYS
        if not math.isfinite(number) or (waits and number < 0):
            fault = "negative" if waits and number < 0 else "not finite"
            what, cure = (name, f"{name} of zero or more") if waits else ("number", "number")
            raise ModelError(
                f"In {to_text(one)[:170]}: the {what} {to_text(one.args[1])[:80]} is {number:g}, "
                f"which is {fault}. Give a finite {cure}."
            )


def original_names(kernels: Mapping[str, Any]) -> dict[str, str]:
    """For each kernel, the name at the end of its chain of aliases."""
    ends: dict[str, str] = {}
    for start in kernels:
        name, passed = start, {start}
        with entry("kernels", start):
            while name not in ends and isinstance(kernels[name], str):
                name = kernels[name]
                if name not in kernels:
                    close = nearest(name, [other for other in kernels if other != start])
                    cure = f"Did you mean {close!r}?" if close else f"Give a kernel, such as {_A_KERNEL}."
                    raise ModelError(
                        f"The kernel {start} is given as {name[:80]!r}, which no kernel is called. {cure}"
                    )
                if name in passed:
                    raise ModelError(
                        f"The kernel {start} refers to itself in a cycle. Give it a real kernel."
                    )
                passed.add(name)
        ends |= dict.fromkeys(passed, ends.get(name, name))
    return {name: ends[name] for name in kernels}


def _kernels(source: Source, evaluate: Callable[..., float]) -> Frozen:
    resolved = {}
    for name, kernel in source.kernels.items():
        if not isinstance(kernel, str):
            with entry("kernels", name), within(f"the kernel {name}"):
                cure = _TWO_KERNELS.format(
                    "conv(J{}, u)" if isinstance(kernel, SpaceKernel) else "delay(u, K{})"
                )
                resolved[name] = kernel._resolved(
                    partial(evaluate, where="its formula", cure=cure.format(1, 2))
                )
    return Frozen({name: resolved[end] for name, end in original_names(source.kernels).items()})


def _check_kernel_kinds(system: System, used: Sequence[Node]) -> None:
    for one in used:
        in_space = operators.JUMP_KERNEL in operators.OPERATORS[one.op].slots
        if (name := one.value) and in_space != isinstance(system.kernels[name], SpaceKernel):
            kind, use = ("time", f"delay(e, {name})") if in_space else ("space", f"conv({name}, e)")
            with entry("kernels", name):
                cure = f"Write {use}." + _MEASURED_DELAYS * (not in_space)
                raise ModelError(f"In {to_text(one)[:80]}: {name} is a kernel in {kind}. {cure}")


def _check_whole_lags(system: System, used: Sequence[Node]) -> None:
    for one in (each for each in used if each.op in operators.DELAYS):
        wait = system.bind(one).wait
        if not isinstance(wait, TimeKernel) and math.isclose(wait, round(wait), rel_tol=1e-14):
            continue
        fault = (
            f"{one.value} is a density of lags" if isinstance(wait, TimeKernel) else f"the lag is {wait!r}"
        )
        homes = [
            ("equations", name)
            for name, rate in zip(system.fields, system.rates, strict=True)
            if one in graph.walk([rate])
        ]
        homes = [
            ("define", name) for name, root in system.defined.items() if one in graph.walk([root])
        ] + homes
        with entry(*(homes or [("new_infections", "")])[0]):
            raise ModelError(
                f'In {to_text(one)[:170]}: {fault}, but with time="discrete" a lag is a whole number of '
                "generations. Round it, or share the term among whole lags, as in "
                "0.5*delay(e, 1) + 0.5*delay(e, 2)."
            )


def _rest(source: Source, structure: Structure, system: System) -> dict[str, float]:
    rest, groups, parser = dict.fromkeys(system.fields, 0.0), system.groups, Parser(system.scope)
    with entry("rest"):
        keys = tables.widest_first(groups, source.rest, "`rest`")
    for key in keys:
        value = source.rest[key]
        for name, given in (
            zip(groups.members(key), value, strict=True) if isinstance(value, tuple) else [(key, value)]
        ):
            with entry("rest", key):
                members, where = groups.members(name), f"the rest state of {name}"
                if isinstance(given, str) and (name, given) not in structure.formulas:
                    roots = parser.members(name, given, where).values()
                    structure.formulas[name, given] = [only_constant(root, given, where) for root in roots]
                numbers = (
                    system.evaluate(structure.formulas[name, given])
                    if isinstance(given, str)
                    else [given] * len(members)
                )
                for member, number in zip(members, map(float, numbers), strict=True):
                    if not math.isfinite(number):
                        raise ModelError(
                            f"The rest state of {member}, {given}, is {number}. It must be finite."
                        )
                    rest[member] = number
    return rest
