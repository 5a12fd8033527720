"""A stepper's whole state as named arrays, and a stepper made from them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wavecore._native import core
from wavecore._run.blueprint import Blueprint

_LEDGER = "ledger_"


def take(blueprint: Blueprint, stepper: core.Stepper) -> dict[str, np.ndarray]:
    arrays = blueprint.arrays() | {
        _LEDGER + name: np.array(values) for name, values in stepper.ledger().items()
    }
    arrays |= {f"bank_{bank}": stepper.bank(bank).copy() for bank in stepper.carried_banks}
    for store in range(len(blueprint.equations.stores)):
        arrays[f"records_{store}"] = np.array(stepper.records(store))
    return arrays


def restore(blueprint: Blueprint, arrays: Mapping[str, np.ndarray]) -> core.Stepper:
    ledger = {
        name.removeprefix(_LEDGER): values.tolist()
        for name, values in arrays.items()
        if name.startswith(_LEDGER)
    }
    stores = [arrays[f"records_{store}"] for store in range(len(blueprint.equations.stores))]
    counts = [len(records) for records in stores]
    stepper = blueprint.build(blueprint.plan(), sum(counts) + len(counts))
    # A restart reads no carried bank, so after a change of scheme they need not exist.
    for bank in [0] if ledger["restart"] == [1] else stepper.carried_banks:
        _fill(stepper.bank(bank), arrays[f"bank_{bank}"])
    stepper.lay_out_history(ledger["history_times"], ledger["history_opens"], counts, counts)
    for store, records in enumerate(stores):
        for record, values in zip(stepper.records(store), records, strict=True):
            _fill(record, values)
    stepper.restore(ledger)
    return stepper


def _fill(rows: np.ndarray, values: np.ndarray) -> None:
    if rows.shape != values.shape:
        raise ValueError(f"an array has shape {values.shape}, not {rows.shape}")
    rows[:] = values
