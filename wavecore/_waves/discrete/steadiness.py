"""Whether a wave in generations is what a run would show.

Overcompensation can make the wake cycle, and can make a pushed or bistable front lurch. The steady wave still
solves its equation then, so it is tested here.
"""

from collections import defaultdict

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.linearise import Linearisation
from wavecore._analysis.speed import grows
from wavecore._graph.graph import Node
from wavecore._waves.equation import WaveEquation
from wavecore._waves.problem import Problem
from wavecore._waves.shot import Shot

_GENERATIONS = 100  # for a disturbance to settle, and as many again to show its growth
_GROWN = 2.0  # over the second half, or 0.7% in a generation. A shift of the whole wave stays the same size.
_RECENT, _STILL = 10, 1e-4  # a disturbance that changes so little in so many generations has settled
_WIDTHS = 2  # of the front, to each side, within which a disturbance changes the speed


def lurches(problem: Problem, shot: Shot) -> bool:
    """Whether a small disturbance grows at the front. One that grows only as it falls behind does no harm."""
    equation = WaveEquation(problem, shot, 1 / problem.scales.length)
    past: dict[Node, list[np.ndarray]] = defaultdict(list)
    present: dict[Node, np.ndarray] = {}

    def earlier(node: Node, operand: np.ndarray) -> np.ndarray:
        if not (lag := round(problem.system.bind(node).lag)):
            return operand
        present[node] = operand
        del past[node][:-lag]
        return past[node][0] if len(past[node]) == lag else 0 * operand

    # Each rate is the last generation's offspring, less the field. So with no field, it is the next one.
    respond = equation.derivative(shot, equation.evaluate(shot), earlier)
    near = np.abs(shot.z) < _WIDTHS * max(shot.width(), problem.scales.length)
    change, sizes = np.gradient(shot.values, axis=1) * near * (2 + np.tanh(shot.z / shot.width())), []
    for _ in range(2 * _GENERATIONS):
        change[:, 0] = 0.0  # so that nothing comes back from behind the shot
        respond(change)
        for node, operand in present.items():
            past[node].append(operand)
        change = respond(0 * change)
        sizes.append(np.abs(change[:, near].T / shot.ranges()).max())
        if len(sizes) > _RECENT and np.ptp(sizes[-_RECENT:]) < _STILL * max(sizes):
            return False
    return not max(sizes[_GENERATIONS:]) <= _GROWN * max(sizes[:_GENERATIONS])


def has_unstable_wake(problem: Problem, behind: np.ndarray | None) -> bool:
    """`behind` is the state that the profile settles to, if it does."""
    system = problem.system
    state = problem.by_field(problem.scales.behind) if behind is None else behind
    if unbalanced(system, state):
        return False
    return any(grows(block.response) for block in Linearisation(system, system.named(state)).blocks)
