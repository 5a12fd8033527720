"""The values of a model's renewals at t = 0 and before it."""

from collections.abc import Collection

import numpy as np

from wavecore._errors import ModelError
from wavecore._graph import operators
from wavecore._grid import Domain
from wavecore._model.renewal.fields import definitions, remembered
from wavecore._model.system import System
from wavecore._space.numpy_eval import Evaluator, Past

_JUST_AFTER = 1e-13  # of the generation time: a definition that jumps at t = 0 starts with its later value


def completed(system: System, grid: Domain, past: Past, given: Collection[str]) -> Past:
    """With a past for each renewal that has none of its own, but follows from the others' with no delay."""
    formulas = {
        name: root
        for name, root in definitions(system).items()
        if name not in given and root.ops.isdisjoint(operators.DELAYS)
    }
    if system.renewals.keys().isdisjoint(given) or remembered(system).isdisjoint(formulas):
        return past
    evaluate = Evaluator(system, grid)
    discrete = evaluate.discretised(list(formulas.values()))

    def state_at(t: float) -> np.ndarray:
        state = np.array(past(t) if callable(past) else past)
        for name, root in zip(formulas, discrete, strict=True):
            (state[system.fields.index(name)],) = evaluate([root], state, t)
        return state

    return state_at if callable(past) or any("t" in root.ops for root in discrete) else state_at(0.0)


def renewed(evaluate: Evaluator, state: np.ndarray) -> np.ndarray:
    """The state at t = 0, with each renewal as its definition makes it."""
    system = evaluate.system
    state = state.copy() if system.renewals else state
    for name, root in definitions(system).items():
        row = evaluate.undiscretised(root, state, _JUST_AFTER / system.renewals[name])
        if not np.isfinite(row).all():
            raise ModelError(f"{name} is not finite at t = 0. Give a start and a history on which it is.")
        state[system.fields.index(name)] = row
    return state
