"""`wavecore sweep`."""

from __future__ import annotations

import functools
import math
import shlex
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import wavecore as wc
from wavecore._cli import outputs
from wavecore._cli.inputs import chosen_model, swept_values
from wavecore._cli.report import Report, one_line
from wavecore._plot.sweeps import draw_sweep
from wavecore._plot.table import describe
from wavecore._sweep.workers import LocalWorkers

if TYPE_CHECKING:
    from xarray import Dataset

MOST_ROWS = 40
PATIENCE = 10  # seconds to wait for a scheduler


def sweep(options: Namespace) -> Report:
    """find the speed over a range of one or more parameters"""
    model = chosen_model(options)
    values = swept_values(options)
    out = outputs.data_target(options, "-sweep.zarr")
    drawable = sum(len(row) > 1 for row in values.values()) <= 2
    if options.figure and not drawable:
        raise wc.ModelError("A figure shows one or two swept parameters. Leave out --figure, or a --vary.")
    figure = outputs.figure_target(options, out) if drawable else None
    speed = functools.partial(wc.wave_speed, method=options.method, direction=options.direction)
    try:
        with chosen_executor(options) as executor:
            results = wc.sweep(speed, model, values, executor=executor, out=out, overwrite=options.force)
    except (KeyboardInterrupt, SystemExit) as error:
        error.add_note(f"To resume, repeat the command with --out {shlex.quote(str(out))} and no --force.")
        raise
    report = tabulate(results)
    report.add_file("output", out)
    report.add_figure(figure, draw_sweep, results, title=outputs.figure_title(options))
    return report


def chosen_executor(options: Namespace) -> AbstractContextManager[Any]:
    if options.scheduler is None:
        return nullcontext() if options.workers is None else LocalWorkers(options.workers)
    try:
        from distributed import Client
    except ImportError:
        raise wc.ModelError("--scheduler needs Dask. Install wavecore with its [dask] extra.") from None
    try:
        return Client(options.scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise wc.ModelError(
            f"No Dask scheduler answers at {options.scheduler!r}: {error}. "
            "Give the address that 'dask scheduler' printed."
        ) from error


def tabulate(results: Dataset) -> Report:
    failure, r0 = results.attrs["failure_name"], results.attrs["r0_name"]
    swept = [str(name) for name in results[failure].dims]
    report = Report(
        parameters={name: results[name].values for name in swept},
        results={name: results[name].values for name in results.variables if name not in swept},
    )
    points = results.to_dataframe(swept).reset_index()
    failures = [reason for reason in points[failure] if reason]
    if len(points) <= MOST_ROWS:
        names = [name for name in [*swept, r0, "speed", "error", "kind"] if name in points]
        columns = [[name, *(cell(name, value) for value in points[name])] for name in names]
        padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
        report.lines += ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    if len(failures) == len(points):
        raise wc.WavecoreError(f"Every point of the sweep failed. The first: {failures[0]}")
    report.add(f"{len(points)} points, {len(failures)} failed", points=len(points), failed=len(failures))
    if failures:
        report.add(f"first failure: {one_line(failures[0])}")
    return report


def cell(name: str, value: Any) -> str:
    if value == "" or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.2g}" if name == "error" else describe(value)
