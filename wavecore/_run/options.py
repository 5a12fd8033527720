"""The arguments of a run: which come from the model's [run] table, and whether they make sense."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from wavecore._arguments import number
from wavecore._engine import budget, generations
from wavecore._errors import ModelError
from wavecore._facade import Model
from wavecore._graph import operators
from wavecore._grid import Domain, check_grid
from wavecore._space.discrete import check_operators
from wavecore._store.settings import Settings

MAX_FRAMES = 10_000_000


class _LeftOut:
    """Marks a default, so that the same value, given by the caller, still overrules the [run] table."""


METHOD: str = type("Method", (_LeftOut, str), {})("auto")
RTOL: float = type("Tolerance", (_LeftOut, float), {})(1e-6)
SAVE: int = type("Frames", (_LeftOut, int), {})(101)


def left_out(value: Any) -> bool:
    return value is None or isinstance(value, _LeftOut)


def option(model: Model, name: str, given: Any, default: Any = None) -> Any:
    return model._run.get(name, default) if left_out(given) else given


def settings_for(model: Model, method: Any, dt: Any, rtol: Any, follow: Any, arrival: Any = None) -> Settings:
    canonical, arrival = model._system.groups.canonical, option(model, "arrival", arrival, {})
    if isinstance(arrival, Mapping):
        levels = {canonical(name): level for name, level in arrival.items()}
        if len(levels) < len(arrival):
            raise ModelError(f"arrival names one member twice, among {', '.join(arrival)}. Keep one.")
        arrival = levels
    settings = Settings(
        method=option(model, "method", method, str(METHOD)),
        dt=option(model, "dt", dt),
        rtol=option(model, "rtol", rtol, float(RTOL)),
        follow=canonical(option(model, "follow", follow)),
        arrival=arrival,
    )
    return generations.stepping(model._system, settings)


def history_for(model: Model, initial: Any, history: Any) -> Any:
    """A wave profile brings its own history, which goes before the table's."""
    return (
        history
        if hasattr(initial, "_state")
        else option(model, "history", history, getattr(initial, "history", None))
    )


def follow_on(grid: Domain | None, settings: Settings, follow: Any) -> Settings:
    """A window in the [run] table is meant for a line, so a map ignores it."""
    if grid is None or not grid._is_map:
        return settings
    if follow is not None:
        raise ModelError(
            "A Grid2D has no moving window, so follow cannot be used on it. Leave follow out: cells that "
            "the outbreak has not reached cost nothing."
        )
    return replace(settings, follow=None)


def check_domain(model: Model, grid: Domain) -> None:
    check_grid(grid)
    check_operators(model._system, grid, model._system.rates)
    # The engine weighs the whole run, but only after the initial state has been built.
    size = 8 * grid.n * (len(model._system.fields) + 2)
    if size > 1e8 and size > (free := budget.available()):
        raise ModelError(
            f"The initial state on {grid._size_in_words} needs {budget.readable(size)} of memory, but "
            f"{budget.readable(free)} is free. Use {budget.fewer_nodes(grid)}."
        )


def check_progress(progress: Any) -> None:
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise ModelError(f"progress must be True, False or None (a bar on a terminal); got {progress!r:.60}.")


def check_functions(functions: Any) -> None:
    """Before a file is opened, or the file would get the blame."""
    if functions is not None and not isinstance(functions, Mapping):
        raise ModelError(f'functions must map names to functions, as in {{"f": f}}; got {functions!r:.60}.')


def duration(t_end: Any) -> float:
    if (end := number(t_end, "t_end")) <= 0:
        raise ModelError(f"t_end must be positive, since a run starts at t = 0; got {end:g}.")
    return end


def frames_asked(save: Any) -> int | np.ndarray:
    """A count of frames, or their times."""
    advice = "save must be a number of frames (at least 2: the start and the end), or a list of their times"
    if isinstance(save, Integral) and not isinstance(save, bool):
        if save < 2:
            raise ModelError(f"{advice}; got {save}. For the end alone, use save=[t_end].")
        if int(save) > MAX_FRAMES:
            raise ModelError(f"save={save} is past the limit of {MAX_FRAMES:,} frames in memory. Save fewer.")
        return int(save)
    try:
        times = np.asarray(save)
    except ValueError:
        times = np.empty(0)
    if times.ndim != 1 or not times.size or times.dtype.kind not in "iuf":
        raise ModelError(f"{advice}; got {save!r:.60}.")
    times = times.astype(float)
    if not np.isfinite(times).all() or times[0] < 0 or (np.diff(times) <= 0).any():
        raise ModelError("The times in save must be finite, at least 0, and rising. Sort them, each once.")
    return times


def in_generations(
    model: Model, grid: Domain, save: int | np.ndarray, end: float, *, default: bool
) -> int | np.ndarray:
    """`save`, with frames at whole generations only. By default they are evenly spaced, but for the last."""
    if not model._system.generations:
        return save
    if not isinstance(save, int):
        return np.unique([generations.whole(model._system, t, "A time in save") for t in save.tolist()])
    if default:
        system = model._system
        looks_back = any(each.ops & operators.DELAYS for each in system.defined.values())
        if looks_back and 8 * grid.n * len(system.fields) * end <= budget.MODEST:
            return np.arange(end + 1)
        return np.append(np.arange(0, end, math.ceil(end / (save - 1))), end)
    return np.unique(np.linspace(0, end, save).round())


def frame_times(save: int | np.ndarray, end: float, *, from_table: bool) -> np.ndarray:
    if isinstance(save, int):
        return np.linspace(0, end, save)
    if save[-1] <= end:
        return save
    # np.arange(0, 1.01, 0.1) may overshoot by round-off, and the caller's t_end overrules the table.
    if from_table or math.isclose(save[-1], end, rel_tol=1e-12):
        return np.append(save[save < end], end)
    raise ModelError(
        f"save asks for t = {save[-1]:g}, after t_end = {end:g}. Raise t_end, or drop that time."
    )
