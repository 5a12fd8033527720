"""Initial states and histories, from every form in which users give them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wavecore._analysis.lattice import has_sites
from wavecore._engine.advice import check_points
from wavecore._engine.renewal.panels import needs_panels
from wavecore._engine.renewal.start import completed
from wavecore._errors import ModelError, warn
from wavecore._graph import graph, operators, tables
from wavecore._graph.text import to_text
from wavecore._grid import Domain, masks
from wavecore._model.functions import Table, with_parts
from wavecore._model.groups.states import by_member
from wavecore._model.parse import Parser, parse_formula
from wavecore._model.system import System
from wavecore._run.maps.values import Field
from wavecore._space import means, sampling, start_tails
from wavecore._space.discrete import check_coordinates
from wavecore._suggest import hint

History: TypeAlias = np.ndarray | Callable[[float], np.ndarray] | None


class Wave(Protocol):
    """A `WaveProfile`, which is defined in a later layer."""

    def _state(self, x: np.ndarray, t: float, y: np.ndarray | None = None) -> np.ndarray: ...


FieldValues: TypeAlias = ArrayLike | str | Callable[..., ArrayLike]
State: TypeAlias = Mapping[str, FieldValues] | np.ndarray | Wave


def starting_states(system: System, grid: Domain, initial: Any, history: Any) -> tuple[np.ndarray, History]:
    """The state at t = 0 and the states before it, as the engine takes them."""
    initial, history = (
        by_member(system, initial, "initial", grid._shape),
        by_member(system, history, "history", grid._shape),
    )
    initial, history = with_integrals(system, grid, initial, 0.0), with_integrals(system, grid, history, None)
    if _is_profile(initial):
        wave = _travelling(system, grid, initial, "initial")
        return wave(0.0), wave if history is None else _history(system, grid, history, wave(0.0))
    state, given = rest_on(system, grid), _by_field(system, grid, initial, "initial")
    if grid._is_map:
        _fill_map(system, grid, 0.0, given, "initial", dict(zip(system.fields, state, strict=True)))
    else:
        for name, row in rows_at(system, grid.x, 0.0, given, "initial", grid).items():
            state[system.fields.index(name)] = row
    for name, value in given.items():
        start_tails.check_tails(system, grid, name, state[system.fields.index(name)], callable(value))
    past = None if history is None else _history(system, grid, history, state)
    if system.renewals:
        state, past = _with_renewals(system, grid, state, past, given, history)
    if isinstance(history, Mapping) and isinstance(initial, Mapping) and past is not None:
        latest = past(0.0) if callable(past) else past
        delays = [each for each in graph.walk(system.rates) if each.op in operators.DELAYS]
        omitted = {each.value for each in graph.walk(delays) if each.op == "field"} - initial.keys()
        omitted -= system.renewals.keys()
        for name, before, now in zip(system.fields, latest, state, strict=True):
            if name in omitted and not np.allclose(before, now, 1e-9, 0):
                warn(
                    f"{name} has a history but no initial value, so it jumps to rest at t = 0. Give it in "
                    "`initial` too; or leave `initial` out, to start from the history."
                )
    return state, past


def with_integrals(
    system: System, grid: Domain, given: Any, t: float | None, x: np.ndarray | None = None
) -> Any:
    """Values by field, with each integral in a formula replaced by its number at the time `t`.

    One that has no number, since it holds a field or a t that is not known, is left to be refused.
    """

    def rule(current: graph.Node, args: list[graph.Node]) -> graph.Node:
        current = graph.rebuild(current, args) if args else current
        if current.op != operators.INTEGRAL or (t is None and "t" in current.ops):
            return current
        text = to_text(args[0])
        where = f"the integral of {text[:80]}"
        if grid._is_map:
            Field(system, grid, text, where).fill(t or 0.0, values := np.empty(grid._shape))
        else:
            values = _row(system, grid.x if x is None else x, grid, text, where, "x")(t or 0.0)
        return graph.const(grid._integral(values))

    def resolved(value: Any) -> Any:
        try:
            formula = Parser(system.scope).parse(value, "a start") if isinstance(value, str) else graph.ZERO
        except ModelError:  # whoever reads it says where the fault lies
            return value
        if formula.ops & (operators.KINDS | {"field"}) != {operators.INTEGRAL}:
            return value
        return to_text(graph.fold([formula], rule)[0])

    return {name: resolved(value) for name, value in given.items()} if isinstance(given, Mapping) else given


def _with_renewals(
    system: System, grid: Domain, state: np.ndarray, past: History, given: Mapping[str, Any], history: Any
) -> tuple[np.ndarray, History]:
    """A renewal's initial value is only its default history, since its definition gives it at t = 0."""
    if isinstance(history, str):
        for name in system.renewals.keys() & given:
            if (state != past)[system.fields.index(name)].any():
                raise ModelError(
                    f'{name} follows from its own past, so with history="rest" its initial value would seed '
                    f"nothing. Give history={{{name!r}: ...}} in place of both."
                )
        return state, past
    named = [*given, *(history if isinstance(history, Mapping) else () if history is None else system.fields)]
    before = state if past is None else past
    whole = completed(system, grid, before, named)
    return state, past if whole is before else whole


def at_rest(system: System, x: np.ndarray, t: float = 0.0) -> np.ndarray:
    values = system.evaluate([system.rest[name] for name in system.fields], {graph.X: x, graph.T: t})
    return np.array([np.broadcast_to(value, x.shape) for value in values])


def rest_on(system: System, grid: Domain, t: float = 0.0, offset: float = 0.0) -> np.ndarray:
    if not grid._is_map:
        return at_rest(system, grid.x + offset if offset else grid.x, t)
    state = np.empty((len(system.fields), *grid._shape))
    for name, row in zip(system.fields, state, strict=True):
        (row[:],) = system.evaluate([system.rest[name]], {**grid._places, graph.T: t})
    return grid._at_sea(state, 0.0)


def fields_on(
    system: System, grid: Domain, x: np.ndarray, t: float, given: Mapping[str, Any], what: str
) -> dict[str, np.ndarray]:
    """Values for some fields at one time, on any grid. `x` is where its nodes are now."""
    given = with_integrals(system, grid, by_member(system, given, what, grid._shape), t, x)
    if not grid._is_map:
        return rows_at(system, x, t, given, what, grid)
    rows = {name: np.empty(grid._shape) for name in given}
    _fill_map(system, grid, t, given, what, rows)
    return rows


def _fill_map(
    system: System,
    grid: Domain,
    t: float,
    given: Mapping[str, Any],
    what: str,
    rows: Mapping[str, np.ndarray],
) -> None:
    _check_names(system, given, what)
    rest = system.uniform_rest
    stranded = [
        name
        for name, value in given.items()
        if Field(system, grid, value, f"{what}[{name!r}]").fill(t, rows[name], rest[name])
    ]
    # What hosts are given at sea does not matter, as long as something else starts the outbreak.
    for name in stranded if len(stranded) == len(given) else [each for each in stranded if not rest[each]]:
        raise ModelError(
            f"{what}[{name!r}] departs from rest only at sea or off the map, so it seeds nothing. "
            "Move it onto land, and check that x and y are not exchanged: arrays are [y, x]."
        )


def rows_at(
    system: System, x: np.ndarray, t: float, given: Mapping[str, Any], what: str, grid: Domain | None = None
) -> dict[str, np.ndarray]:
    """Values for some fields at one time. A callable takes x alone.

    With a `grid`, `x` holds the centres of its cells, and a cell with a jump or a narrow peak takes its mean.
    A lattice's sites take their own values.
    """
    _check_names(system, given, what)
    return {name: _row(system, x, grid, value, f"{what}[{name!r}]", "x")(t) for name, value in given.items()}


def unknown(name: Any, choices: list[str], where: str) -> ModelError:
    return ModelError(f"{where}: the model has no field {name!r}. {hint(name, choices)}")


def rows_of(system: System, key: Any, where: str) -> int | slice:
    """The place in a state of one field, or of the members that a key stands for."""
    members, axes = system.groups.select(key)
    if members[0] not in system.fields or len(axes) > 1:
        raise unknown(key, [*system.totals, *system.fields], where)
    places = [system.fields.index(member) for member in members]
    if not axes:
        return places[0]
    step = places[1] - places[0] if len(places) > 1 else 1
    return slice(places[0], places[-1] + step if places[-1] + step >= 0 else None, step)


def _check_names(system: System, given: Mapping[str, Any], what: str) -> None:
    for name in given:
        if name not in system.fields:
            raise unknown(name, [*system.totals, *system.fields], what)


def _is_profile(given: Any) -> bool:
    return hasattr(given, "_state")


def _travelling(system: System, grid: Domain, profile: Any, what: str) -> Callable[[float], np.ndarray]:
    fields = profile.model._system.fields
    if set(fields) != set(system.fields):
        raise ModelError(
            f"{what}: the profile has the fields {', '.join(fields)}, and the model has "
            f"{', '.join(system.fields)}. Use a profile of this model."
        )
    order = [fields.index(name) for name in system.fields]

    def state_at(t: float) -> np.ndarray:
        if not grid._is_map:
            return profile._state(grid.x, t)[order]
        state, (x, y) = np.empty((len(order), *grid._shape)), grid._coordinates.values()
        for band in masks.bands(grid._shape):
            across, up = (each.ravel() for each in np.broadcast_arrays(x, y[band]))
            state[:, band] = profile._state(across, t, up)[order].reshape(len(order), -1, x.size)
        return grid._at_sea(state, 0.0)

    return state_at


def _by_field(system: System, grid: Domain, given: Any, what: str) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    if (
        isinstance(given, np.ndarray)
        and given.ndim == 1 + len(grid._axes)
        and len(given) in (len(system.fields), len(system.own_fields))
    ):
        return dict(zip(system.fields, given, strict=False))
    others = '"rest" or a wave profile' if what == "history" else "a wave profile"
    shown = repr(given) if isinstance(given, str | int | float) else f"a {type(given).__name__}"
    raise ModelError(
        f"{what} must map fields to values, as in {{{system.tracked[-1]!r}: '0.1*(x < 5)'}}, "
        f"or be {others}; got {shown}."
    )


def _history(system: System, grid: Domain, history: Any, initial: np.ndarray) -> History:
    x = grid.x
    if isinstance(history, str) and history == "rest":
        return rest_on(system, grid)
    if _is_profile(history):
        return _travelling(system, grid, history, "history")
    given = _by_field(system, grid, history, "history")
    _check_names(system, given, "history")
    if grid._is_map:
        return _history_on_map(system, grid, given, initial)
    rows = {name: _row(system, x, grid, value, f"history[{name!r}]", "x, t") for name, value in given.items()}

    def state_at(t: float) -> np.ndarray:
        state = initial.copy()
        for name, row in rows.items():
            state[system.fields.index(name)] = row(t)
        return state

    latest = state_at(0.0)  # a mistake shows now, even in a model that never looks back
    formulas = [
        parse_formula(value, system.scope, "history") for value in given.values() if isinstance(value, str)
    ]
    varies = any(map(callable, given.values())) or any("t" in each.ops for each in formulas)
    varies |= bool(formulas) and not needs_panels(system)  # an even sampling costs little
    return state_at if varies else latest


def _history_on_map(system: System, grid: Domain, given: Mapping[str, Any], initial: np.ndarray) -> History:
    latest, varying = initial.copy(), {}
    for name, value in given.items():
        index, field = system.fields.index(name), Field(system, grid, value, f"history[{name!r}]", timed=True)
        field.fill(0.0, latest[index])
        if field.varies:
            varying[index] = field

    def state_at(t: float) -> np.ndarray:
        state = latest.copy()
        for index, field in varying.items():
            field.fill(t, state[index])
        return state

    return state_at if varying else latest


def _row(
    system: System, x: np.ndarray, grid: Domain | None, value: Any, where: str, takes: str
) -> Callable[[float], np.ndarray]:
    """One field's checked values, as a function of time."""
    evaluate: Callable[[float], Any]
    if isinstance(value, str):
        evaluate = _formula(system, x, grid, parse_formula(value, system.scope, where), where)
    elif isinstance(value, Table):
        tabled = replace(system, functions=with_parts({"table": value}))
        evaluate = _formula(tabled, x, grid, tables.applied("table", value._form, graph.X), where)
    elif callable(value):
        cells = None if grid is None or has_sites(system, grid._spacings) else grid
        evaluate = _sampled(value, x, cells, where, takes)
    else:
        return lambda _: _checked(value, x, where)
    return lambda t: _checked(evaluate(t), x, _when(where, t))


def _when(where: str, t: float) -> str:
    return f"{where} at t = {t:g}" if t else where


def _formula(
    system: System, x: np.ndarray, grid: Domain | None, formula: graph.Node, where: str
) -> Callable[[float], Any]:
    check_coordinates(grid, [formula], where)
    if grid is not None:
        check_points(system, grid, [formula], x, where)
    on_cells = (
        None
        if grid is None or has_sites(system, grid._spacings)
        else means.on_cells(system, grid, formula, x)
    )
    restore = start_tails.restorer(system, formula)

    def values(t: float) -> np.ndarray:
        found = on_cells(t) if on_cells else system.evaluate([formula], {graph.X: x, graph.T: t})[0]
        row = np.array(np.broadcast_to(found, x.shape), float)
        restore(row, {graph.X: x}, t)
        return row

    return values


def _sampled(
    function: Callable[..., Any], x: np.ndarray, grid: Domain | None, where: str, takes: str
) -> Callable[[float], np.ndarray]:
    def call(places: np.ndarray, t: float) -> Any:
        return _call(function, places, [t] if "t" in takes else [], f"{where}, called as f({takes}),")

    def at_nodes(t: float) -> np.ndarray:
        return _checked(call(x, t), x, _when(where, t))

    def with_means(t: float) -> np.ndarray:
        nodes = at_nodes(t)
        probes = np.r_[0, nodes.argmin(), nodes.argmax(), len(x) - 1]

        def between(places: np.ndarray) -> np.ndarray:
            places = np.r_[places, x[probes]]
            values = _checked(call(places, t), places, where)
            if not np.allclose(values[-len(probes) :], nodes[probes], 1e-12, 0):
                raise ModelError(f"{where} depends on more than the place.")
            return values[: -len(probes)]

        try:
            return nodes if grid is None else sampling.with_means(between, nodes, grid, x[0] - grid.x[0])
        except ModelError:  # it has a pole, or is written for the nodes alone, as when it scales by their sum
            return nodes

    # A history is read hundreds of times, so one that is smooth at t = 0 is not searched again.
    return at_nodes if "t" in takes and np.array_equal(with_means(0.0), at_nodes(0.0)) else with_means


def _call(function: Callable[..., Any], x: np.ndarray, times: list[float], where: str) -> Any:
    try:
        with np.errstate(all="ignore"):  # 1/(1 + exp(x)) overflows harmlessly; the result is checked
            try:
                return function(x.copy(), *times)
            except (TypeError, ValueError):  # written for one number, with `if` or `math`
                return [function(position, *times) for position in x.tolist()]
    except Exception as error:
        raise ModelError(f"{where} raised {type(error).__name__}: {error}") from error


def _checked(values: Any, x: np.ndarray, where: str) -> np.ndarray:
    try:
        row = np.asarray(values)
        if values is None or row.dtype.kind not in "biufO":
            raise TypeError
        row = row.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"{where} must give real numbers, as a number, an array, a formula or a callable; "
            f"got {values!r:.60}."
        ) from None
    if row.shape not in ((), x.shape):
        raise ModelError(
            f"{where} has the shape {row.shape}, and the grid has {len(x)} nodes. "
            "Give one number, or one for each entry of grid.x."
        )
    row = np.broadcast_to(row, x.shape)
    missing = ~np.isfinite(row) | np.ma.getmask(values)
    if missing.any():
        node = missing.argmax()
        found = "masked" if np.isfinite(row[node]) else row[node]
        raise ModelError(f"{where} is {found} at x = {x[node]:g}. Every value must be finite.")
    return row
