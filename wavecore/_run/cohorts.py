"""Classes that members leave a set time after they entered, as in I' = new - delay(new, tau).

The delayed term removes only those whom the history says were infected. Any others in the seed never leave,
and go on infecting. So the history has to match the seed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wavecore._errors import warn
from wavecore._graph import derive, graph, operators
from wavecore._graph.graph import Node
from wavecore._model.system import System
from wavecore._run.starts import History

_MISMATCH = 0.05  # the share of a seed that its history may leave unexplained
_SAMPLES = 12


class Cohort(NamedTuple):
    field: int
    exits: Node  # the rate at which members leave by the delay, on a constant state
    stay: float  # its size on a constant state, over that rate


def cohorts(system: System) -> list[Cohort]:
    """Each field whose rate is a gain, less a delayed copy of that gain, less any loss in proportion."""
    random = np.random.default_rng(0)
    states = random.uniform(0.1, 1, (len(system.fields), _SAMPLES))
    found = []
    for index, rate in enumerate(system.rates):
        delays = [each for each in graph.walk([rate]) if each.op in operators.DELAYS and "field" in each.ops]
        if not delays:
            continue
        whole, prompt = derive.uniform([rate, *graph.substitute([rate], dict.fromkeys(delays, graph.ZERO))])
        leaving, present = (_at(system, each, states, 0.5) for each in (prompt - whole, prompt))
        if not (leaving > 0).all() or not np.isfinite(present).all():
            continue
        if np.allclose(present, leaving, 1e-10, 0):
            found.append(Cohort(index, prompt - whole, max(system.bind(each).lag for each in delays)))
            continue
        # With deaths at a rate m, a share s survives to leave: present = leaving / s - m * field.
        basis = np.array([leaving, -states[index]]).T
        (entries, deaths), _, rank, _ = np.linalg.lstsq(basis, present, 1e-9)
        if rank == 2 and entries > 1 and deaths > 0 and np.allclose(basis @ [entries, deaths], present, 1e-9):
            found.append(Cohort(index, prompt - whole, (entries - 1) / deaths))
    return found


def _at(system: System, root: Node, state: np.ndarray, x: Any) -> np.ndarray:
    values = dict(zip(map(graph.field, system.fields), state, strict=True)) | {graph.X: x, graph.T: 0.0}
    return np.broadcast_to(system.evaluate([root], values)[0], state.shape[1:])


def matched_history(system: System, x: np.ndarray, state: np.ndarray, past: History, chosen: bool) -> History:
    """The history for a seed that was `chosen` for the user. Otherwise `past`, with a warning if unfit."""
    found = cohorts(system)
    for cohort in found:
        name, seed = system.fields[cohort.field], state[cohort.field]
        infects = graph.field(name) in graph.walk([cohort.exits])
        constant = _constant(state if past is None else past, cohort.stay)
        if not infects or seed.max() <= 0 or constant is None:
            continue
        if abs(cohort.stay * _at(system, cohort.exits, constant, x) - seed).max() < _MISMATCH * seed.max():
            continue
        factor = _matching_factor(system, cohort, state[:, seed.argmax()], x[seed.argmax()])
        if chosen and factor and len(found) == 1:
            return state * np.where(np.arange(len(state)) == cohort.field, factor, 1.0)[:, None]
        cure = f"one in which {name} is as large as the infections of the last delay make it"
        if factor:
            cure = f"history={{{name!r}: {factor:.10g} * the initial {name}}}"
        warn(
            f"{name} loses only those who entered it a delay ago, and its history does not match its seed. "
            f"The difference never recovers, and goes on infecting. Give {cure}."
        )
    return past


def _constant(past: np.ndarray | Callable[[float], np.ndarray], span: float) -> np.ndarray | None:
    if not callable(past):
        return past
    first, *others = (past(-share * span) for share in (0.0, 1e-3, 0.37, 0.9))
    return first if all(np.array_equal(first, other) for other in others) else None


def _matching_factor(system: System, cohort: Cohort, peak: np.ndarray, x: float) -> float | None:
    """The multiple of the seed that, held for ever before the start, would have produced it."""
    from scipy.optimize import brentq

    def excess(factor: float) -> float:
        before = peak * np.where(np.arange(len(peak)) == cohort.field, factor, 1.0)
        return cohort.stay * _at(system, cohort.exits, before[:, None], x)[0] - peak[cohort.field]

    high = next((each for each in 2.0 ** np.arange(40) if excess(each) > 0), None)
    return None if high is None or excess(0.0) >= 0 else brentq(excess, 0, high, xtol=1e-300, rtol=1e-15)
