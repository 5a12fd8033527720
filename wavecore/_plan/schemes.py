"""The time-stepping schemes, as tables of coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Table = Sequence[Sequence[float]]


@dataclass(frozen=True)
class RungeKutta:
    """Stages that only the error estimate needs are left out when the step is fixed."""

    order: int
    stages: Table  # for each stage after the first, the weights of the earlier slopes
    weights: Sequence[float]
    embedded: Sequence[float]
    error_order: int
    monotone: float = 1.0  # up to this step times a rate of loss, a linear tail stays non-negative
    diffusion: Table = ()  # for each stage after the first, the weights of diffusion up to its own

    @property
    def implicit(self) -> bool:
        return bool(self.diffusion)

    @property
    def is_chain(self) -> bool:
        """Whether each stage that the result needs is made from the slope before it alone."""
        needed = self.stages[: sum(map(bool, self.weights)) - 1]
        return not self.implicit and not any(any(row[:-1]) for row in needed)

    def growth(self, z: np.ndarray) -> np.ndarray:
        """How much a step magnifies u' = (z / dt) u, taken explicitly."""
        values = [np.ones_like(z)]
        for row in (*self.stages, self.weights):
            values.append(1 + z * sum(weight * value for weight, value in zip(row, values, strict=True)))
        return abs(values[-1])


@dataclass(frozen=True)
class BackwardDifference:
    """SBDF2 with steps of any length. It starts with a step of IMEX Euler."""

    order: int = 2
    monotone: float = 0.5
    implicit: bool = True

    def growth(self, z: np.ndarray) -> np.ndarray:
        root = np.sqrt((1 + z) ** 2 - 1.5 * (0.5 + z))
        return np.maximum(abs(1 + z + root), abs(1 + z - root)) / 1.5


Scheme = RungeKutta | BackwardDifference

_DORMAND_PRINCE = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
_KENNEDY_CARPENTER = (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4)

SCHEMES: dict[str, Scheme] = {
    "euler": RungeKutta(order=1, stages=[[1]], weights=[1, 0], embedded=[1 / 2, 1 / 2], error_order=1),
    # The estimate is Zonneveld's, which unlike a reused last slope also sees a rate that depends on t alone.
    "rk4": RungeKutta(
        order=4,
        stages=[[1 / 2], [0, 1 / 2], [0, 0, 1], [5 / 32, 7 / 32, 13 / 32, -1 / 32]],
        weights=[1 / 6, 1 / 3, 1 / 3, 1 / 6, 0],
        embedded=[-1 / 2, 7 / 3, 7 / 3, 13 / 6, -16 / 3],
        error_order=3,
    ),
    "ssprk3": RungeKutta(
        order=3,
        stages=[[1], [1 / 4, 1 / 4]],
        weights=[1 / 6, 1 / 6, 2 / 3],
        embedded=[1 / 2, 1 / 2, 0],
        error_order=2,
    ),
    "rk45": RungeKutta(
        order=5,
        stages=[
            [1 / 5],
            [3 / 40, 9 / 40],
            [44 / 45, -56 / 15, 32 / 9],
            [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
            [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
            _DORMAND_PRINCE,
        ],
        weights=[*_DORMAND_PRINCE, 0],
        embedded=[5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
        error_order=4,
        monotone=5 / 6,
    ),
    "sbdf2": BackwardDifference(),
    # ARK4(3)6L[2]SA. Its third-order sibling would give the far tail of a diffusion step the wrong sign.
    "imex": RungeKutta(
        order=4,
        stages=[
            [1 / 2],
            [13861 / 62500, 6889 / 62500],
            [-116923316275 / 2393684061468, -2731218467317 / 15368042101831, 9408046702089 / 11113171139209],
            [
                -451086348788 / 2902428689909,
                -2682348792572 / 7519795681897,
                12662868775082 / 11960479115383,
                3355817975965 / 11060851509271,
            ],
            [
                647845179188 / 3216320057751,
                73281519250 / 8382639484533,
                552539513391 / 3454668386233,
                3354512671639 / 8306763924573,
                4040 / 17871,
            ],
        ],
        diffusion=[
            [1 / 4, 1 / 4],
            [8611 / 62500, -1743 / 31250, 1 / 4],
            [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4],
            [
                15267082809 / 155376265600,
                -71443401 / 120774400,
                730878875 / 902184768,
                2285395 / 8070912,
                1 / 4,
            ],
            _KENNEDY_CARPENTER,
        ],
        weights=_KENNEDY_CARPENTER,
        embedded=[
            4586570599 / 29645900160,
            0,
            178811875 / 945068544,
            814220225 / 1159782912,
            -3700637 / 11593932,
            61727 / 225920,
        ],
        error_order=3,
    ),
}
