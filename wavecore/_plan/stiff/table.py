"""The coefficients of method="stiff": a Rosenbrock-W method of order 4, with eight stages.

With any matrix J in place of the Jacobian, the stages of a step of length h from u are

    k_i = h f(u + sum_j a_ij k_j) + h J sum_j (b_ij - a_ij) k_j,  where b_ii = GAMMA.

The last row of b gives the result. The row before gives one of order 3, and is also the last row of a, so
both are stiffly accurate. The coefficients are a numerical solution of the 21 and the 8 conditions for those
orders, of one that keeps order 4 in the stiff limit, and of two that give the last stage but one a state of
order 2. The freedom that is left makes the errors of order 5 small,
and gives these properties, which tests/engine/test_stiff.py checks:

- It is L-stable, and a decaying mode keeps its sign at any step.
- Every entry just below a diagonal is positive, which makes the far tail of a step positive.
- It stays stable if J overstates a decay by any factor, as the factorisation on a map does.
- A tail that a convolution carries stays non-negative while the step times the rate of jumps is at most 0.6.
- Every stage lies inside the step.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

GAMMA = 0.22
ERROR_CONSTANT = 1.65e-3  # on u' = (z / h) u, the two results differ by this times u z^4

# Below the diagonal, from the second row on.
_A = [
    [0.6252273181521117],
    [0.2530595385930417, 0.46961131934914707],
    [0.10627610486995097, 0.7735486246559214, 0.039758002258801356],
    [0.24727991414433123, -0.23256161066381, 0.09703904246285332, 0.03948251791382698],
    [-0.19240873724662075, 0.5197899440467264, 0.8404755428563724, -0.7129758879735496, 0.1613565893047109],
    [
        -0.8781963230383144,
        -0.16184385189090097,
        -1.6015712669900406,
        1.1099038087845856,
        1.768145424182949,
        0.7635622089517213,
    ],
]
_B = [
    [0.28654329504075704],
    [0.12850627308643528, 0.14953157032560543],
    [0.13054317473942442, 0.12626851093944017, 0.24849348150415762],
    [-0.045999530057387716, 0.03928481727176497, -0.42956109361395167, 0.256015340384601],
    [0.03386782839754679, -0.299062759557522, 0.7072693448467213, -0.2597540373366493, 0.5112174572797547],
    [
        0.10300904440714852,
        0.015155736210536525,
        0.5321558859952132,
        -0.3041745734952165,
        0.21869505187813826,
        0.21515885500418,
    ],
    [
        0.007541038349798896,
        -0.04326353061894396,
        0.501863142832037,
        -0.3776516438335428,
        0.36045239005045615,
        0.2447444919730788,
        0.08631411124711591,
    ],
]


def matrices() -> tuple[np.ndarray, np.ndarray]:
    """The whole of a and of b."""
    count = len(_B) + 1
    a, b = np.zeros((count, count)), GAMMA * np.eye(count)
    b[np.tril_indices(count, -1)] = np.concatenate(_B)
    a[np.tril_indices(count - 1, -1)] = np.concatenate(_A)
    a[-1] = b[-2]
    return a, b


class Stage(NamedTuple):
    """Solves (1 - GAMMA h J) v = GAMMA h (f + drift h df/dt) + the `earlier` solutions, weighted.

    This form needs no product with J. The next stage's state is u + the solutions, weighted by `onward`.
    """

    time: float
    drift: float
    earlier: list[float]
    onward: list[float]


@cache
def stages() -> list[Stage]:
    a, b = matrices()
    inverse = np.linalg.inv(b - a)
    times, drifts = a.sum(axis=1).round(14), (b - a).sum(axis=1).round(14)
    onward = np.vstack([a[1:], b[-1]]) @ inverse
    return [
        Stage(times[i], drifts[i], list(-GAMMA * inverse[i, :i]), list(onward[i, : i + 1]))
        for i in range(len(a))
    ]
