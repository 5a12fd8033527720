"""`wavecore show`, `models` and `info`."""

import math
import platform
from argparse import Namespace

import numpy as np

import wavecore as wc
from wavecore._cli.inputs import chosen_model
from wavecore._cli.report import Report
from wavecore._cli.waves import add_speed
from wavecore._native import core
from wavecore._plot.files import check_target, drafting
from wavecore._plot.table import describe


def show(options: Namespace) -> Report:
    """print a model's equations, equilibria, R0 and speed, or copy it to edit"""
    model = chosen_model(options)
    copy = options.out and check_target(options.out, (".toml",), options.force)
    if copy:
        with drafting(copy) as draft:
            draft.write_text(model._to_toml(), encoding="utf-8")
    report = Report(model=model._to_dict())
    report.add(f"{model}\n")
    with report.optional("equilibria", "equilibria"):
        states = model.equilibria()
        report.add("equilibria:", equilibria=[{"state": dict(one), "stable": one.stable} for one in states])
        for state in states:
            report.add(f"  {describe(state)}  ({'stable' if state.stable else 'not stable'})")
    add_r0(report, model)
    with report.optional("speed", "speed", "error", "decay", "linear", "kind"):
        add_speed(report, wc.wave_speed(model, method=options.method))
    report.add_file("output", copy)
    return report


def add_r0(report: Report, model: wc.Model) -> None:
    with report.optional("R0", "r0"):
        r0 = model.r0()
        remark = " (the invader has no loss term)" if math.isinf(r0) else ""
        report.add(f"R0 = {describe(r0)}{remark}", r0=r0)


def models(_: Namespace) -> Report:
    """list the catalogue"""
    report = Report(**wc.catalogue())
    width = max(map(len, report.data))
    report.lines = [f"{name:{width}}  {summary}" for name, summary in report.data.items()]
    return report


def info(_: Namespace) -> Report:
    """say how this copy was built, and what it will use"""
    report = Report(
        version=wc.__version__,
        python=platform.python_version(),
        numpy=np.__version__,
        platform=f"{platform.system()} {platform.machine()}",
        compiler=f"GCC {core.COMPILER}" if core.COMPILER[0].isdigit() else core.COMPILER,
        instruction_set=core.instruction_set(),
        usable_instruction_sets=core.usable_instruction_sets(),
        openmp=core.OPENMP,
        threads=core.usable_threads(0),
    )
    shown = report.data | {"openmp": "yes" if core.OPENMP else "no (built without OpenMP, so on one thread)"}
    for name, value in shown.items():
        report.add(f"{name.replace('_', ' ').replace('openmp', 'OpenMP')}: {describe(value)}")
    return report
