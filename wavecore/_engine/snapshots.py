"""A stepper's whole state as named arrays, and a stepper made from them.

Most arrays have a lasting meaning, which docs/formats.md gives, and any release can carry on from them.
Those named `private_` serve only the release that wrote them, to carry on bit for bit.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from wavecore._arguments import thread_count
from wavecore._engine import active, labels
from wavecore._engine.blueprint import Blueprint
from wavecore._engine.ground import Ground
from wavecore._grid import Domain
from wavecore._model.system import System
from wavecore._native import core
from wavecore._plan.layout import StepRules
from wavecore._plan.stays import Anchor
from wavecore._store import formats
from wavecore._store.settings import Settings

KINK = 1

# The stored name of each lasting entry in the stepper's ledger.
_LASTING = {
    "t": "t",
    "steps": "steps",
    "offset": "shift",
    "furthest": "furthest",
    "peaks": "peaks",
    "breakpoints": "breakpoints",
    "history_times": "record_times",
    "history_opens": "record_opens",
    "history_cut": "next_record_opens",
    "track": "track",
    "track_spacing": "track_spacing",
}
_OCCASIONAL = ("first_swept", "swept_", "event_log")  # lasting too, but only in a run with arrivals or events
# The endings of the entries that only method="stiff" uses. A snapshot of another run is whole without them.
_ONLY_STIFF = ("growth", "pace", "efolds", "frequency", "surveyed_step", "layers_end")


def _stored_name(entry: str) -> str:
    return entry if entry.startswith(_OCCASIONAL) else _LASTING.get(entry, f"private_{entry}")


def take(blueprint: Blueprint, stepper: core.Stepper) -> dict[str, Any]:
    """Nothing large is copied, since a history may fill the memory. So it is current until the next step."""
    rules = blueprint.rules
    choices = {
        "release": formats.release(),
        "method": blueprint.method,
        "first_step": rules.first,
        "longest_step": rules.longest,
        "step_growth": rules.growth,
        "steepest_tail": blueprint.tilt,
        "densities": blueprint.densities,
        "tracked": blueprint.tracked,
        "leftward": blueprint.leftward,
        "ground": asdict(blueprint.ground),
        "delays_changes": blueprint.delays_changes,
        "stages": labels.stages(blueprint.chains),
        "delayed": blueprint.stores_by_formula,
    }
    if blueprint.anchors:
        choices["anchors"] = blueprint.anchors
    arrays: dict[str, Any] = {"choices": formats.json_array(choices)}
    arrays |= {_stored_name(entry): np.array(values, float) for entry, values in stepper.ledger().items()}
    arrays |= {_bank_name(bank): stepper.bank(bank) for bank in stepper.carried_banks}
    for store in range(len(blueprint.equations.stores)):
        shape = (len(stepper.records(store)), *blueprint.grid._shape)
        arrays[f"records_{store}"] = formats.Rows(shape, partial(_whole_records, blueprint, stepper, store))
    for k, (times, *earlier) in enumerate(stepper.arrival_rows()):
        arrays[f"arrival_{k}"] = times
        arrays |= {f"arrival_{k}_sample_{age}": row for age, row in enumerate(earlier)}
    return arrays


def _bank_name(bank: int) -> str:
    return f"private_bank_{bank}" if bank else "state"


def _whole_records(blueprint: Blueprint, stepper: core.Stepper, store: int) -> Iterator[np.ndarray]:
    """The stepper leaves the past of sleeping nodes unwritten."""
    equations = blueprint.equations
    if stepper.awake == stepper.everywhere:
        yield from stepper.records(store)
        return
    (resting,) = active.resting_value(blueprint.chains.system, equations, list(equations.stores)[store])
    for record in stepper.records(store):
        whole = np.full(record.shape, resting)
        for left, right, bottom, top in stepper.awake_chunks():
            np.atleast_2d(whole)[bottom:top, left:right] = np.atleast_2d(record)[bottom:top, left:right]
        yield blueprint.grid._at_sea(whole, 0.0)


def blueprint_of(
    system: System, grid: Domain, settings: Settings, threads: int | None, arrays: Mapping[str, Any]
) -> Blueprint:
    choices = json.loads(arrays["choices"].tobytes())
    steps = (choices[name] for name in ("first_step", "longest_step", "step_growth"))
    return Blueprint(
        system,
        grid,
        settings,
        thread_count(threads),
        choices["method"],
        StepRules(settings.dt or 0.0, settings.rtol, *steps),
        choices["steepest_tail"],
        bool(choices["stages"]),
        choices["tracked"],
        choices["leftward"],
        tuple(choices["densities"]),
        Ground.of(choices),
        {name: Anchor(*each) for name, each in choices.get("anchors", {}).items()},
        delays_changes=choices.get("delays_changes", False),
    )


def restore(blueprint: Blueprint, arrays: Mapping[str, Any]) -> core.Stepper:
    choices = json.loads(arrays["choices"].tobytes())
    stores = [arrays[f"records_{store}"] for store in blueprint.find_stores(choices["delayed"])]
    counts, fields = [len(records) for records in stores], len(blueprint.system.fields)
    order = [*range(fields), *(fields + choices["stages"].index(s) for s in labels.stages(blueprint.chains))]
    stepper = blueprint.build(blueprint.plan(), sum(counts) + len(counts))
    ledger = stepper.ledger()
    entries = [each for each in ledger if _stored_name(each) in arrays or not each.endswith(_ONLY_STIFF)]
    exact = choices["release"] == formats.release() and all(_stored_name(each) in arrays for each in entries)
    lasting = [*_LASTING, *(entry for entry in ledger if entry.startswith(_OCCASIONAL))]
    ledger |= {entry: arrays[_stored_name(entry)].tolist() for entry in (entries if exact else lasting)}
    ledger["peaks"] = [ledger["peaks"][row] for row in order]
    if not exact:
        ledger["anchor"] = ledger["t"]  # from which fixed steps are counted
    # A restart reads no carried bank, so after a change of scheme they need not exist.
    for bank in [0] if ledger["restart"] == [1] else stepper.carried_banks:
        _fill(stepper.bank(bank), [arrays[_bank_name(bank)][row] for row in order])
    stepper.lay_out_history(ledger["history_times"], ledger["history_opens"], counts, counts)
    for store, records in enumerate(stores):
        _fill(stepper.records(store), records)
    for k, rows in enumerate(stepper.arrival_rows()):
        samples = (arrays[f"arrival_{k}_sample_{age}"] for age in range(len(rows) - 1))
        _fill(rows, [arrays[f"arrival_{k}"], *samples])
    stepper.restore(ledger)
    if not exact:
        stepper.before_change()
        stepper.after_change(*stepper.awake, smoothness=KINK)
    return stepper


def _fill(rows: Any, stored: Any) -> None:
    for row, values in zip(rows, stored, strict=True):
        if row.shape != values.shape:
            raise ValueError(f"a row has shape {values.shape}, not {row.shape}")
        row[:] = values
