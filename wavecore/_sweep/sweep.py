"""A function of the model, over a grid of parameter values."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import islice, product
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from wavecore import _files
from wavecore._errors import ModelError, warn
from wavecore._facade import Change, Model, check_model
from wavecore._model.groups.tables import widest_first
from wavecore._run import options
from wavecore._run.interrupts import HeldSignals
from wavecore._run.progress import progress_bar
from wavecore._sweep.cluster import Cluster
from wavecore._sweep.dispatch import Task, compute
from wavecore._sweep.identity import identity_of
from wavecore._sweep.journal import Journal, to_dataset
from wavecore._sweep.point import Outcome, evaluate, one_thread
from wavecore._sweep.workers import LocalWorkers

if TYPE_CHECKING:
    import xarray
    from distributed import Client

MAX_POINTS = 10_000_000


def sweep(
    function: Callable[[Model], object],
    model: Model,
    values: Mapping[str, Iterable[Change]],
    *,
    executor: Executor | Client | None = None,
    out: _files.PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xarray.Dataset:
    """Call `function(model)` at every combination of parameter values.

    Args:
        function: It takes a model, and returns a number, or a dict, dataclass or tuple of numbers.
        model: The model to vary.
        values: The values to try, under the names that `Model.replace` takes.
        executor: A `concurrent.futures.Executor` or a Dask client. The default is one process for each core.
        out: A Zarr folder, or a `.nc` or `.csv` file, for the results. The same call again computes only
            the points that are missing or failed.
        overwrite: Whether to start afresh, in place of the sweep in `out`.
        progress: Whether to show a progress bar. By default there is one on a terminal.

    Returns:
        One variable for each number that the function returned. A point that fails is NaN, and the
            coordinate `failure` says why.

    Examples:
        >>> results = wc.sweep(wc.wave_speed, wc.load_model("fisher_kpp"), {"r": [1, 4]})
        >>> results["speed"].values.round(6)
        array([2., 4.])
    """
    if not callable(function) or isinstance(function, Model):
        raise ModelError(f"sweep takes a function first, such as wc.wave_speed; got {function!r:.60}.")
    check_model(model)
    options.check_progress(progress)
    axes = _axes(model, values)
    if (
        out is not None
        and str(out).lower().endswith(".nc")
        and (slashed := [name for name in axes if "/" in name])
    ):
        raise ModelError(
            f"A netCDF file cannot hold the name {slashed[0]!r}, which has a slash. Name the entry by its "
            "position, or write to a .zarr or .csv."
        )
    identity = identity_of(function, model, axes)
    total = math.prod(map(len, axes.values()))

    with ExitStack() as stack:
        executor = _executor(executor, function, model, stack)
        signals = stack.enter_context(HeldSignals())
        journal = None
        if out is not None:
            journal = stack.enter_context(Journal(_files.as_path(out), identity, overwrite))
            identity = journal.identity  # keep the first call's, so that a mismatch warns every time
        # Failed points are tried again, since the cause may have been a lost worker or a lack of memory.
        outcomes = {
            k: point for k, point in (journal.outcomes if journal else {}).items() if not point.failure
        }
        points = (
            (index, dict(zip(axes, point, strict=True)))
            for index, point in enumerate(product(*axes.values()))
            if index not in outcomes
        )
        show_progress = stack.enter_context(
            progress_bar(progress, len(outcomes), total, "{n} of {total} points")
        )
        try:
            with closing(compute(_task(function, model), points, executor, signals)) as finished:
                for index, outcome in finished:
                    outcomes[index] = outcome
                    if journal:
                        journal.add(index, outcome)
                    show_progress(len(outcomes))
        except BaseException:
            if journal:
                with suppress(OSError):
                    journal.publish(to_dataset(identity, outcomes))
            raise
        dataset = to_dataset(identity, outcomes)
        if journal:
            journal.publish(dataset)
    _report_warnings(json.loads(identity["values"]), outcomes)
    return dataset


def _axes(model: Model, values: Any) -> dict[str, list[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise ModelError(
            f'sweep needs names and their values, such as {{"beta": [1, 2, 3]}}; got {values!r:.60}.'
        )
    axes = {}
    for name, given in values.items():
        listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        (member, *_), own_axes = model._system.groups.select(name)
        if not isinstance(name, str) or not listed or getattr(given, "ndim", 1) not in (1, 1 + len(own_axes)):
            raise ModelError(
                f"The values of {name!r} must be a flat list, such as [1, 2, 3]; got {given!r:.60}."
            )
        axis = axes[name] = list(
            islice(np.asarray(given) if hasattr(given, "ndim") else given, MAX_POINTS + 1)
        )
        if own_axes:  # each value is a vector or a matrix, which prints on one line as a list
            axis[:] = [value.tolist() if isinstance(value, np.ndarray) else value for value in axis]
        if not axis:
            raise ModelError(f"{name!r} has no values to sweep. Give at least one.")
        if math.prod(map(len, axes.values())) > MAX_POINTS:
            raise ModelError(f"The sweep has more than {MAX_POINTS:,} points. Use fewer values.")
        if own_axes or member not in model._system.params:
            _check_any_value_is_valid(model, name, axis)
        elif bad := [value for value in axis if not (isinstance(value, Real) and math.isfinite(value))]:
            raise ModelError(f"The values of {name!r} must be finite numbers; got {bad[0]!r:.60}.")
    widest_first(model._system.groups, axes, "The sweep")  # refuses two names for one entry
    return axes


def _check_any_value_is_valid(model: Model, name: str, axis: list[Any]) -> None:
    """One bad value is a failed point. If all are bad, as for an unknown name, the call is a mistake."""
    for value in axis[:: -max(len(axis) // 20, 1)][:-1]:
        with suppress(ModelError):
            model.replace(**{name: value})
            return
    model.replace(**{name: axis[0]})


def _executor(given: Any, function: Callable[[Model], Any], model: Model, stack: ExitStack) -> Any:
    if hasattr(given, "get_executor"):
        return Cluster(given, {})
    if hasattr(getattr(given, "_client", None), "get_executor"):  # what `Client.get_executor` returns
        return Cluster(given._client, given._kwargs)
    if given is not None and (isinstance(given, type) or not hasattr(given, "submit")):
        raise ModelError(
            f"executor must be a concurrent.futures.Executor or a dask.distributed.Client; got {given!r:.60}."
        )
    if given is not None:
        # The BLAS thread limit is process-wide. Set it here, or worker threads would race to restore it.
        stack.enter_context(one_thread())
        return given
    import cloudpickle

    try:
        cloudpickle.dumps((function, model))
    except Exception as error:
        raise ModelError(
            f"The function or the model cannot be sent to a worker process ({error}). Create such objects "
            "inside the function, or pass executor=concurrent.futures.ThreadPoolExecutor()."
        ) from error
    return stack.enter_context(LocalWorkers())


def _task(function: Callable[[Model], Any], model: Model) -> Task:
    from loky import wrap_non_picklable_objects

    # The wrapper lets lambdas and a notebook's functions through executors that use plain pickle.
    return wrap_non_picklable_objects(partial(evaluate, function, model, caller=os.getpid()))


def _report_warnings(labels: Mapping[str, list[Any]], outcomes: Mapping[int, Outcome]) -> None:
    if warned := sorted(index for index, outcome in outcomes.items() if outcome.doubt):
        first = np.unravel_index(warned[0], [len(axis) for axis in labels.values()])
        place = ", ".join(
            f"{name} = {axis[k]}" for (name, axis), k in zip(labels.items(), first, strict=True)
        )
        warn(f"{len(warned)} of {len(outcomes)} points warned. At {place}: {outcomes[warned[0]].doubt}")
