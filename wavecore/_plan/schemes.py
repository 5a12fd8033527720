"""The time-stepping schemes. A new one is an entry in SCHEMES: a table, or an instance of a new class."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavecore._graph import derive, graph
from wavecore._graph.graph import ZERO, Node, T, const, node
from wavecore._grid import Domain
from wavecore._plan.layout import Bank
from wavecore._plan.stages import PREVIOUS_STEP, STEP, Rows, Stages, Step, mix
from wavecore._plan.stiff import table
from wavecore._plan.stiff.stages import SolvingStages

Table = Sequence[Sequence[float]]

# The numbers of the banks. The core fixes the first two, and each scheme chooses any others.
_STATE, _NEXT, _SLOPE, _NEXT_SLOPE, _PREVIOUS = range(5)
_SLOPE_BANKS = [Bank(True, True, _NEXT_SLOPE), Bank(False, True, _SLOPE)]
# A rate with one of these can change abruptly within a step.
_ROUGH = graph.COMPARISONS | {"t", "lookup", "call", "floor", "mod", "abs", "min", "max", "atan2"}


@dataclass(frozen=True, kw_only=True)
class Scheme(ABC):
    order: int
    implicit: bool = False  # whether it solves for diffusion, which `Stages.rates` then leaves out
    monotone: float = 1.0  # a linear tail stays non-negative while step * rate of loss is below this
    max_step_ratio: float = 5.0  # of an adaptive step to the one before
    splits_steps: bool = False  # whether a fixed step is taken in parts where its error estimate is gross

    @abstractmethod
    def growth(self, z: np.ndarray) -> np.ndarray:
        """How much a step magnifies u' = (z / dt) u, taken explicitly."""

    @abstractmethod
    def banks(self, stages: Stages) -> list[Bank]:
        """The copies of the state that a step uses. A step reads the first, and writes the second."""

    @abstractmethod
    def step(self, stages: Stages, restart: bool) -> Step:
        """The graph of a step, with an error estimate if it is adaptive. A restart reads the state alone."""


@dataclass(frozen=True, kw_only=True)
class RungeKutta(Scheme):
    """Stages that only the error estimate needs are left out when the step is fixed."""

    stages: Table  # for each stage after the first, the weights of the earlier slopes
    weights: Sequence[float]
    embedded: Sequence[float]
    error_order: int
    diffusion: Table = ()  # for each stage after the first, the weights of diffusion up to its own

    def growth(self, z: np.ndarray) -> np.ndarray:
        values = [np.ones_like(z)]
        for row in (*self.stages, self.weights):
            values.append(1 + z * sum(weight * value for weight, value in zip(row, values, strict=True)))
        return abs(values[-1])

    def _reuses_slope(self, stages: Stages) -> bool:
        """Whether the last stage is the result, so that its slope is the next step's first."""
        return stages.adaptive and [*self.stages[-1], 0] == list(self.weights)

    def banks(self, stages: Stages) -> list[Bank]:
        states = [Bank(True, False, _NEXT), Bank(False, False, _STATE)]
        return states + _SLOPE_BANKS if self._reuses_slope(stages) else states

    def step(self, stages: Stages, restart: bool) -> Step:
        needed = self.stages[: sum(map(bool, self.weights)) - 1]
        if stages.adaptive or self.implicit or any(any(row[:-1]) for row in needed):
            return self._general_step(stages, restart)
        return self._subdiagonal_step(stages, [row[-1] for row in needed])

    def _subdiagonal_step(self, stages: Stages, subdiagonal: list[float]) -> Step:
        """Each slope feeds only the next stage, so the result can be made from the stages, with no slopes."""
        weights = [weight for weight in self.weights if weight]
        lengths, state = [*subdiagonal, weights[-1]], stages.bank(_STATE)
        values = [state]
        for start, length in zip([0, *subdiagonal], lengths, strict=True):
            stage = stages.combine(state, ([length], [stages.rates(values[-1], T + STEP * start)]))
            if len(weights) == 1:
                return Step(stages.keep(stage, _NEXT))
            # The result reads the first stage only at its own cell, so it can overwrite it.
            values.append(stages.keep(stage, _NEXT if stages.in_memory and len(values) == 1 else None))
        shares = (len(weights), (ZERO, *(const(b / a) for b, a in zip(weights, lengths, strict=True))))
        result = [node("towards", *rows, value=shares) for rows in zip(*values[1:], state, strict=True)]
        return Step(stages.keep(result, _NEXT))

    def _general_step(self, stages: Stages, restart: bool) -> Step:
        state, reuses_slope = stages.bank(_STATE), self._reuses_slope(stages)
        slopes = [stages.bank(_SLOPE) if reuses_slope and not restart else stages.slopes(state, T)]
        diffusion = [stages.diffusion(state, T)] if self.implicit else []
        inner: dict[float, Rows] = {}
        for index, row in enumerate(self.stages):
            time = T + STEP * const(round(sum(row), 14))
            final = reuses_slope and index == len(self.stages) - 1
            if self.implicit:
                *earlier, own = self.diffusion[index]
                sources = stages.combine(state, (row, slopes), (earlier, diffusion))
                stage = stages.solve(sources, STEP * own, time, _NEXT if final else None)
                diffusion.append(stages.diffusion(stage, time))
            else:
                stage = stages.keep(stages.combine(state, (row, slopes)), _NEXT if final else None)
            slopes.append(stages.slopes(stage, time, _NEXT_SLOPE if final else None))
            if (
                index and sum(row) < 0.9
            ):  # the first stage is an Euler step, and one near the end shows no bend
                inner[sum(row)] = stage

        if reuses_slope:
            results = stage + slopes[-1]
        elif self.implicit:
            # The last stage holds all of the diffusion already, so its rounding is never magnified.
            missing = [b - a for b, a in zip(self.weights, [*self.stages[-1], 0], strict=True)]
            results = stages.keep(stages.combine(stage, (missing, slopes)), _NEXT)
        else:
            results = stages.keep(stages.combine(state, (self.weights, slopes)), _NEXT)
        if not stages.adaptive:
            return Step(results)
        gaps = [b - e for b, e in zip(self.weights, self.embedded, strict=True)]
        errors = stages.combine([ZERO] * len(state), (gaps, slopes), (gaps, diffusion))
        middle = min(inner.items(), key=lambda each: abs(each[0] - 0.5), default=None)
        ends = results[: len(state)]
        return Step(results, errors, self.error_order, self._error_constant(gaps), ends, inner=middle)

    def _error_constant(self, gaps: Sequence[float]) -> float:
        """The leading coefficient of the error estimate on u' = (z / dt) u, as a series in z."""
        terms = [1.0] * len(gaps)
        for _ in range(self.error_order):
            terms = [0.0, *(float(np.dot(row, terms[: len(row)])) for row in self.stages)]
        return abs(float(np.dot(gaps, terms)))


class BackwardDifference(Scheme):
    """SBDF2 with steps of any length. It restarts with a step of IMEX Euler."""

    def growth(self, z: np.ndarray) -> np.ndarray:
        root = np.sqrt((1 + z) ** 2 - 1.5 * (0.5 + z))
        return np.maximum(abs(1 + z + root), abs(1 + z - root)) / 1.5

    def banks(self, stages: Stages) -> list[Bank]:
        state, previous = Bank(True, False, _NEXT), Bank(True, False, _STATE)
        if stages.adaptive:
            return [state, Bank(False, False, _PREVIOUS), *_SLOPE_BANKS, previous]
        # A fixed step is never taken back, so it overwrites the step before, which is in cache already.
        return [state, previous] if stages.slopes_are_cheap() else [state, previous, Bank(True, True, _SLOPE)]

    def step(self, stages: Stages, restart: bool) -> Step:
        state, previous = stages.bank(_STATE), stages.bank(_PREVIOUS if stages.adaptive else _NEXT)
        if stages.adaptive or not stages.slopes_are_cheap():
            slopes, earlier = stages.slopes(state, T), stages.bank(_SLOPE)
            carried = stages.keep(slopes, _NEXT_SLOPE if stages.adaptive else _SLOPE)
        else:
            slopes, earlier, carried = stages.rates(state, T), stages.rates(previous, T - PREVIOUS_STEP), []
        ratio = ZERO if restart else STEP / PREVIOUS_STEP
        length = STEP * (1 + ratio) / (1 + 2 * ratio)
        known = list(zip(state, previous, slopes, earlier, strict=True))
        sources = stages.keep([self._source(ratio, length, *each) for each in known])
        solved = stages.solve(sources, length, T + STEP, _NEXT)
        # The sources come first, since the other results may overwrite what they read.
        results = sources + solved + carried
        if not stages.adaptive:
            return Step(results)
        return Step(results, self._errors(stages, ratio, known, solved), 1 if restart else 2, ends=solved)

    def _source(self, ratio: Node, length: Node, u: Node, u_old: Node, f: Node, f_old: Node) -> Node:
        """The right side of one field's solve. `ratio` is of this step to the last, and ZERO on a restart."""
        if ratio is ZERO:
            return mix(u, [(1, f)])
        # The two weights sum to exactly 1, however the first was rounded.
        weight = (1 + ratio) * (1 + ratio) / (1 + 2 * ratio)
        return mix((1 - weight) * u_old + weight * u, [(1 + ratio, f), (-ratio, f_old)], length)

    def _errors(self, stages: Stages, ratio: Node, known: Sequence[Sequence[Node]], solved: Rows) -> Rows:
        """The error is about the result's distance from an explicit prediction of the same order.

        The prediction uses the step's own slopes, so it cannot show that they changed abruptly. Where they
        might, the slope at the step's end is compared with their extrapolation too.
        """
        rough = ratio is ZERO or any(not rate.ops.isdisjoint(_ROUGH) for rate in stages.equations.explicit)
        diffusion, ends = stages.diffusion(stages.bank(_STATE), T), stages.slopes(solved, T + STEP)
        errors = []
        for (u, u_old, f, f_old), new, spread, f_new in zip(known, solved, diffusion, ends, strict=True):
            slope = derive.plus(f, spread)
            error, change = node("difference", new, u) - STEP * slope, node("difference", f_new, f)
            if ratio is not ZERO:
                error += ratio * ratio * (node("difference", u, u_old) - PREVIOUS_STEP * slope)
                change -= ratio * node("difference", f, f_old)
            errors.append(node("abs", error) + node("abs", (0.5 * STEP) * change) if rough else error)
        return errors


@dataclass(frozen=True, kw_only=True)
class Strang(Scheme):
    """Half a step of everything else, a whole step of diffusion, and the other half.

    On a map, solving for diffusion would lose the far tail. The error comes from taking the step twice, once
    whole and once in halves, since no embedded formula sees the error of splitting.
    """

    reactions: RungeKutta

    def growth(self, z: np.ndarray) -> np.ndarray:
        return self.reactions.growth(z / 2) ** 2

    def banks(self, stages: Stages) -> list[Bank]:
        return [Bank(True, False, _NEXT), Bank(False, False, _STATE)]

    def step(self, stages: Stages, restart: bool) -> Step:
        state = stages.bank(_STATE)
        whole = self._split(stages, state, 0.0, 1.0)
        if not stages.adaptive:
            return Step(stages.keep(whole, _NEXT))
        midway = stages.keep(self._split(stages, state, 0.0, 0.5))
        halves = stages.keep(self._split(stages, midway, 0.5, 0.5), _NEXT)
        errors = [node("difference", a, b) * (1 / 3) for a, b in zip(halves, stages.keep(whole), strict=True)]
        # Growth by z e-folds gives z^4 / 660, which this bounds up to z = 1.
        return Step(halves, errors, 2, 1 / 660, halves, inner=(0.5, midway))

    def _split(self, stages: Stages, state: Rows, start: float, share: float) -> Rows:
        """`start` and `share` are parts of the step."""
        before = self._react(stages, state, start, share / 2)
        diffused = stages.diffuse(before, STEP * share, T + STEP * start)
        return self._react(stages, diffused, start + share / 2, share / 2)

    def _react(self, stages: Stages, state: Rows, start: float, share: float) -> Rows:
        slopes = [stages.slopes(state, T + STEP * start)]
        for row in self.reactions.stages:
            stage = stages.keep(stages.combine(state, ([share * weight for weight in row], slopes)))
            slopes.append(stages.slopes(stage, T + STEP * (start + share * sum(row))))
        return stages.combine(state, ([share * weight for weight in self.reactions.weights], slopes))


class Rosenbrock(Scheme):
    """Each stage solves with the Jacobian of the whole rates. _plan/stiff/table.py has the method.

    A fixed step has an error estimate too, and is taken in parts where that shows a gross error.
    """

    def growth(self, z: np.ndarray) -> np.ndarray:
        """No mode is unstable. What the Jacobian leaves out has a limit of its own."""
        return np.ones(z.shape)

    def banks(self, stages: Stages) -> list[Bank]:
        return [Bank(True, False, _NEXT), Bank(False, False, _STATE)]

    def step(self, stages: Stages, restart: bool) -> Step:
        assert isinstance(stages, SolvingStages)
        computed, ends, embedded = stages.rosenbrock(_NEXT)
        errors = [node("difference", *pair) for pair in zip(ends, embedded, strict=True)]
        return Step(computed, errors, 3, table.ERROR_CONSTANT, ends)


class NextGeneration(Scheme):
    """The equations give the next state outright. Its order is 0, since nothing lies between two steps."""

    def growth(self, z: np.ndarray) -> np.ndarray:
        return abs(z)

    def banks(self, stages: Stages) -> list[Bank]:
        return [Bank(True, False, _NEXT), Bank(False, False, _STATE)]

    def step(self, stages: Stages, restart: bool) -> Step:
        return Step(stages.slopes(stages.bank(_STATE), T, _NEXT))


GENERATIONS = "generations"  # the method of a model whose time is discrete. No other model may choose it
_DORMAND_PRINCE = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
_KENNEDY_CARPENTER = (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4)
_SSPRK3 = RungeKutta(
    order=3,
    stages=[[1], [1 / 4, 1 / 4]],
    weights=[1 / 6, 1 / 6, 2 / 3],
    embedded=[1 / 2, 1 / 2, 0],
    error_order=2,
)
_STRANG = Strang(order=2, implicit=True, monotone=2.0, reactions=_SSPRK3)

SCHEMES: dict[str, Scheme] = {
    "euler": RungeKutta(order=1, stages=[[1]], weights=[1, 0], embedded=[1 / 2, 1 / 2], error_order=1),
    # Zonneveld's error estimate. One from the last slope would be 0 for a rate that depends on t alone.
    "rk4": RungeKutta(
        order=4,
        stages=[[1 / 2], [0, 1 / 2], [0, 0, 1], [5 / 32, 7 / 32, 13 / 32, -1 / 32]],
        weights=[1 / 6, 1 / 3, 1 / 3, 1 / 6, 0],
        embedded=[-1 / 2, 7 / 3, 7 / 3, 13 / 6, -16 / 3],
        error_order=3,
    ),
    "ssprk3": _SSPRK3,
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
    # Its steps become unstable at a ratio of 1 + sqrt(2).
    "sbdf2": BackwardDifference(order=2, implicit=True, monotone=0.5, max_step_ratio=2.0),
    # ARK4(3)6L[2]SA. Its third-order sibling would give the far tail of a diffusion step the wrong sign.
    "imex": RungeKutta(
        order=4,
        implicit=True,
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
    "stiff": Rosenbrock(order=4, splits_steps=True),
}


def scheme_on(grid: Domain, method: str) -> Scheme:
    """On a map, both implicit methods split diffusion off."""
    if method == GENERATIONS:
        return NextGeneration(order=0)
    return _STRANG if grid._is_map and SCHEMES[method].implicit else SCHEMES[method]
