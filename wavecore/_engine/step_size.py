"""Chooses the scheme and the bounds on its step, and refuses a fixed step that is unstable."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavecore._analysis.habitat import last_intervention, periods
from wavecore._engine import delayed_modes, short_lags, spectrum, stiffness
from wavecore._engine.renewal.steps import longest_step
from wavecore._errors import ModelError
from wavecore._graph.graph import Node, X
from wavecore._grid import Domain
from wavecore._model.renewal.fields import written_out
from wavecore._model.system import System
from wavecore._plan import equations
from wavecore._plan.chains import Chained
from wavecore._plan.layout import StepRules
from wavecore._plan.schemes import GENERATIONS, SCHEMES, Scheme, scheme_on
from wavecore._space.cuts.formulas import greatest_change
from wavecore._space.walls.conditions import drifts_against_a_flux

_TAIL = 1e-3  # the share of a field's range below which the error control does not look
_SAFETY = 0.85  # of the longest stable step, since only a few nodes were surveyed
_FASTEST_CHAIN = 30  # over the model's fastest rate; a faster chain would dictate the step
_STIFF = 0.06  # IMEX is faster once the explicit step is below this share of the reactions' time
_STIFF_ON_MAP = 0.025  # the same for splitting, whose order is lower
_MOVED = 0.05  # of its height: splitting is slower for a source that changes a cell more in an explicit step
_USUAL_CHANGE = 0.1  # of the state, in a step that accuracy limits
_STABLE_STEP = 2.0  # times the fastest rate: about what stability and a tail's sign allow an explicit step
_FIRST_PART = 0.5  # of a fixed stiff step, times the fastest rate
_LEAST_PART = 1e-7  # of that step, so that the core can tell the part's end from its start
# A first step over this share of the time in which the coefficients change is cut to the second share.
_SLOW_START, _BRIEF_START = 0.1, 1e-6
_ENDLESS_START = 1e8  # in any unit of time, a first step this long means that the rates are still about 0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class StepChoice:
    method: str
    rules: StepRules
    typical: float  # a guess at the usual step


def _spaced(grid: Domain, count: int) -> np.ndarray:
    """Cells on land that are spread over the grid, as flat indices."""
    if not grid._is_map:
        return np.linspace(0, grid.n - 1, count).astype(int)
    # Rows go evenly and columns by the golden ratio, so that the cells form no line.
    (ny, nx), shares = grid._shape, np.linspace(0, 1, count)
    rows = np.arange(ny) if grid._land is None else np.flatnonzero(grid._land.any(axis=1))
    cells = []
    for k, row in enumerate(rows[(shares * (len(rows) - 1)).astype(int)]):
        columns = np.arange(nx) if grid._land is None else np.flatnonzero(grid._land[row])
        cells.append(row * nx + columns[round(k * _GOLDEN % 1 * (len(columns) - 1))])
    return np.array(cells)


def _extremes(state: np.ndarray, grid: Domain) -> list[int]:
    """The flat index of each field's greatest and least value on land."""
    if grid._land is None:
        return [int(find(row)) for row in state for find in (np.argmax, np.argmin)]
    return [int(np.where(grid._land, sign * row, -np.inf).argmax()) for row in state for sign in (1, -1)]


class RateSurvey:
    """The model's rates at evenly spaced nodes of a state, and at each field's extremes."""

    def __init__(self, system: System, grid: Domain, state: np.ndarray, t: float, offset: float) -> None:
        system = written_out(system)
        self._system, self.grid, self._t = system, grid, t
        self.generations = system.generations
        count = max(2, min(256, 100_000 // len(state) ** 2))
        spaced = _spaced(grid, count)
        nodes = np.unique(np.r_[spaced, _extremes(state[:count], grid)])
        cells: Any = np.unravel_index(nodes, grid._shape)
        sampled = state[:, *cells]
        rest = np.array([system.uniform_rest[name] for name in system.fields])[:, None]
        departures = sampled - rest
        in_tail = abs(departures) <= _TAIL * abs(departures).max(axis=1, keepdims=True)
        self._states = np.where(in_tail, rest, sampled)
        self._x = grid._places_of(cells)
        self._x[X] = grid._extents[0][0] + offset + (cells[-1] + 0.5) * grid.dx
        self._resting = in_tail.all(axis=0)
        self._absent = rest[:, 0] == 0
        diffusivities, self._explicit = equations.split(system, grid)
        self._explicit, self._coupling = spectrum.with_integrals_held(system, grid, self._explicit, state, t)
        self._diffusivities = np.array(system.evaluate(diffusivities), float)
        self.has_solve = bool(self._diffusivities.any())
        self.suits_imex = self.has_solve and not (grid._is_map and drifts_against_a_flux(system, grid))
        self._diffusion = spectrum.laplace_symbol(grid)[:, None] * self._diffusivities
        self.diffusion_rate = float(abs(self._diffusion).max())
        self.lags = [operator.lag for operator in system.operators if operator.lag > 0]
        self._cache: dict[float, np.ndarray] = {}

    def _jacobians(self, short_lag: float, implicit: bool) -> np.ndarray:
        system = self._system
        if not self.lags:
            short_lag = 0.0
        if short_lag not in self._cache:
            self._cache[short_lag] = spectrum.jacobians(
                system, self.grid, self._explicit, self._states, self._x, self._t, short_lag
            )
            self._cache[short_lag] += self._coupling
        explicit = self._cache[short_lag]
        return explicit if implicit else explicit + self._diffusion[:, :, None] * np.eye(len(system.fields))

    @cached_property
    def rate(self) -> float:
        """The fastest rate apart from diffusion, with delayed terms either frozen or instantaneous."""
        lags = (0.0, math.inf) if self.lags else (0.0,)
        return float(max(spectrum.spectral_bound(self._jacobians(lag, True)).max() for lag in lags))

    @cached_property
    def _full_rates(self) -> np.ndarray:
        """The fastest rate at each sample, with diffusion, and with delayed terms frozen."""
        return spectrum.spectral_bound(self._jacobians(0.0, False))

    def first_step(self, proposed: float) -> float:
        """The core judges what is a short step by the first. Rates that have yet to rise must not set it."""
        system = self._system
        if all("t" not in rate.ops for rate in system.rates):
            return proposed if proposed < _ENDLESS_START else _BRIEF_START
        change = min(filter(None, [*periods(system)[1], last_intervention(system)]), default=1.0)
        return proposed if change <= 0 or proposed < _SLOW_START * change else _BRIEF_START * change

    def _test(self, scheme: Scheme, jacobians: np.ndarray) -> Callable[[float], bool]:
        # Diffusion that is split off does nothing to steady the step of the reactions.
        damped = scheme.implicit and self.has_solve and not self.grid._is_map
        blocks = spectrum.diagonal_blocks(jacobians)
        rates = None if damped else np.concatenate([np.linalg.eigvals(each).ravel() for _, each in blocks])

        def damped_modes(step: float) -> np.ndarray:
            damping = step / (1 - step * self._diffusion)
            scaled = (each * damping[:, fields, None] for fields, each in blocks)
            # A mode is stable unless |z| > 1, and no eigenvalue exceeds the largest sum of a row.
            large = (each[abs(each).sum(axis=-1).max(axis=-1) > 1] for each in scaled)
            return np.concatenate([np.linalg.eigvals(each).ravel() for each in large])

        def is_stable(step: float) -> bool:
            z = damped_modes(step) if rates is None else step * rates
            # Modes that truly grow are exempt, and so are oscillations that the step resolves.
            with np.errstate(all="ignore"):
                return not ((z.real <= 1e-9 * abs(z)) & (abs(z) > 1) & ~(scheme.growth(z) <= 1 + 1e-9)).any()

        return is_stable

    def _limit(self, scheme: Scheme, jacobians: np.ndarray, halvings: int) -> float:
        rate = spectrum.spectral_bound(jacobians).max()
        is_stable = self._test(scheme, jacobians)
        if rate == 0 or is_stable(1e6 / rate):
            return math.inf
        low = 0.5 / rate
        while is_stable(2 * low) and low < 1e6 / rate:
            low *= 2
        high = 2 * low
        for _ in range(halvings):
            middle = (low + high) / 2
            low, high = (middle, high) if is_stable(middle) else (low, middle)
        return float(low)

    def _fastest(self, jacobians: np.ndarray) -> np.ndarray:
        return jacobians[np.argsort(spectrum.spectral_bound(jacobians))[-2:]]

    def stable_step(self, scheme: Scheme, dt: float) -> float | None:
        """The longest stable step, if `dt` is longer."""
        jacobians = self._fastest(self._jacobians(dt / 4, scheme.implicit and self.has_solve))
        return None if self._test(scheme, jacobians)(dt) else min(self._limit(scheme, jacobians, 24), dt)

    def longest(self, scheme: Scheme) -> float:
        """The longest step that is stable in a tail and keeps its sign. Error control cannot see a tail."""
        jacobians = self._jacobians(0.0, scheme.implicit and self.has_solve)
        if not self._resting.any():
            return _SAFETY * self._limit(scheme, jacobians[[spectrum.spectral_bound(jacobians).argmin()]], 4)
        jacobians = self._fastest(jacobians[self._resting])
        diagonal = jacobians.diagonal(axis1=-2, axis2=-1).real
        losses = -spectrum.mean_over_modes(diagonal, self.grid)[:, self._absent]
        loss = losses.max(initial=0.0)
        return min(
            _SAFETY * self._limit(scheme, jacobians, 4), scheme.monotone / loss if loss > 0 else math.inf
        )

    @cached_property
    def _few(self) -> np.ndarray:
        """Samples that stand for all: the fastest, the slowest, and the fastest of those at rest."""
        order = np.argsort(self._full_rates)
        return np.unique([order[0], *order[-2:], *order[self._resting[order]][-1:]])

    @cached_property
    def _stiff_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """At a few samples, the whole Jacobian, and the part of it that "stiff" solves for."""
        arguments = self._system, self.grid, self._explicit, self._states, self._x, self._t
        explicit = self._jacobians(0.0, True) - spectrum.jacobians(*arguments, 0.0, nearby=True)
        few = self._few
        if explicit.any():
            few = np.union1d(few, np.argsort(spectrum.spectral_bound(explicit))[-2:])
        whole = self._jacobians(0.0, False)[few]
        return whole, whole - explicit[few]

    def longest_stiff(self, most: float) -> float:
        """The longest step of "stiff", for which the explicit rates times the step are at most `most`."""
        return min(stiffness.explicit_limit(*self._stiff_parts, most), self.renewal_step)

    def longest_for_delays(self, rtol: float) -> float:
        """The longest step of "stiff" that follows an oscillation which delays make grow from this state."""
        if not self.lags:
            return math.inf
        lags, uniform = sorted(set(self.lags)), abs(spectrum.laplace_symbol(self.grid)).argmin()
        jacobians = [self._jacobians(lag, False)[self._few, uniform].real for lag in (0.0, *lags)]
        return delayed_modes.longest_step(lags, np.stack(jacobians, axis=1), rtol)

    def stable_everywhere(self, scheme: Scheme) -> float:
        """The longest step that is stable at every sample, and not only in a tail."""
        return self._limit(scheme, self._fastest(self._jacobians(0.0, scheme.implicit)), 2)

    def _eigenvalues(self, index: Any) -> np.ndarray:
        """With delayed terms both frozen and instantaneous."""
        lags = (0.0, math.inf) if self.lags else (0.0,)
        return np.concatenate([stiffness.eigenvalues(self._jacobians(lag, False)[index]) for lag in lags])

    @cached_property
    def uniform_rates(self) -> np.ndarray:
        """The eigenvalues of the uniform mode at every sample."""
        return self._eigenvalues(np.s_[:, [int(abs(spectrum.laplace_symbol(self.grid)).argmin())]])

    @cached_property
    def lasting_at_few(self) -> float:
        """The fastest mode that grows or rings, at a few samples. It is cheap, and settles most models."""
        return stiffness.lasting_rate(self._eigenvalues(self._few))

    @cached_property
    def lasting_rate(self) -> float:
        return max(self.lasting_at_few, stiffness.lasting_rate(self.uniform_rates))

    def parts_of(self, dt: float, stiff: bool = False) -> int:
        """The number of parts in which a fixed step must be taken, for the lags that are shorter than it."""
        parts = short_lags.parts_of(self._system, dt, self.lags, self._explicit, self._jacobians_of, stiff)
        return max(parts, math.ceil(dt / self.renewal_step * (1 - 1e-9)))

    @cached_property
    def renewal_step(self) -> float:
        return longest_step(self._system, self._explicit, self._jacobians_of)

    def _jacobians_of(self, rates: Sequence[Node], short_lag: float) -> np.ndarray:
        return spectrum.jacobians(self._system, self.grid, rates, self._states, self._x, self._t, short_lag)

    def change_in(self, step: float) -> float:
        """On a map, how much a moving edge or narrow peak changes a cell in one step, over its height."""
        system, t = self._system, self._t
        return greatest_change(system, self.grid, system.rates, t, t + step) if step < math.inf else 0.0

    def full_rate(self) -> float:
        rates = spectrum.spectral_bound(self._jacobians(math.inf, False)) if self.lags else self._full_rates
        return float(rates.max())


def suits_chains(survey: RateSurvey, chains: Chained, grid: Domain, method: str, dt: float | None) -> bool:
    """Hidden fields are far cheaper than a history, unless their own rates would dictate the step."""
    stages = chains.hidden.values()
    if not stages or method == "stiff":
        return bool(stages)
    rate = max(stage.rate for stage in stages)
    if dt is None:
        return rate <= _FASTEST_CHAIN * survey.rate
    implicit = method == "auto" or SCHEMES[method].implicit
    return (
        dt
        * (
            rate
            + (
                0
                if implicit
                else 4 * max(stage.diffusivity for stage in stages) * sum(h**-2 for h in grid._spacings)
            )
        )
        <= 0.6
    )


def stiff_pays(survey: RateSurvey, step: float, rtol: float) -> bool:
    """Whether growth and convolutions would let "stiff" take far longer steps than this."""
    slow = stiffness.slow_change(survey.grid, rtol)
    return (
        survey.lasting_at_few * step < slow
        and survey.lasting_rate * step < slow
        and survey.longest_stiff(stiffness.KEEPS_SIGN) * slow > _USUAL_CHANGE * step
    )


def _starts_stiff(survey: RateSurvey, rtol: float) -> bool:
    """It does if some process is far slower than the step. With none, only the run itself can tell."""
    if survey.rate == 0 or not stiff_pays(survey, step := _STABLE_STEP / survey.rate, rtol):
        return False
    sizes = np.r_[abs(survey.uniform_rates), survey.diffusion_rate or math.inf]
    return bool((sizes * step < stiffness.slow_change(survey.grid, rtol)).any())


def _stiff_steps(survey: RateSurvey, dt: float | None, rtol: float) -> StepChoice:
    """A fixed step starts in short parts, since a linearised step cannot pass over a fast transient."""
    fastest, tolerance = survey.full_rate(), rtol**0.2
    # A map's factors damp a ripple only while the step is short, so there the parts lengthen slowly.
    growth = 1.4 if survey.lags else 2.0 if survey.grid._is_map else SCHEMES["stiff"].max_step_ratio
    if dt is not None:
        part = min(dt / survey.parts_of(dt, stiff=True), survey.longest_stiff(stiffness.STABLE))
        part = min(part, survey.longest_for_delays(math.inf))
        first = min(dt, max(_FIRST_PART / fastest if fastest else dt, _LEAST_PART * dt))
        return StepChoice("stiff", StepRules(dt, rtol, first, part if part < dt else math.inf, growth), part)
    longest, fastest = (
        min(survey.longest_stiff(stiffness.KEEPS_SIGN), survey.longest_for_delays(rtol)),
        max(fastest, 1 / max(survey.lags, default=math.inf)),
    )
    first = survey.first_step(min(0.02 * tolerance / fastest if fastest else 1e-6, longest))
    # Only the history and its anchors need the usual step.
    rate = max(survey.lasting_rate, 1 / max(survey.lags)) if survey.lags else 0.0
    typical = min(longest, 2 * tolerance / rate if rate else math.inf)
    return StepChoice("stiff", StepRules(0.0, rtol, first, longest, growth), typical)


def choose_steps(survey: RateSurvey, method: str, dt: float | None, rtol: float) -> StepChoice:
    if survey.generations:
        return StepChoice(GENERATIONS, StepRules(1.0, rtol, 1.0, math.inf, 2.0), 1.0)
    rate, lags = survey.rate if dt is None else 0.0, survey.lags
    if method == "auto" and dt is not None:
        method = "imex" if survey.suits_imex and survey.stable_step(SCHEMES["rk4"], dt) is not None else "rk4"
        unstable = survey.stable_step(scheme_on(survey.grid, method), dt) is not None
        if unstable and survey.longest_stiff(stiffness.STABLE) >= dt:
            method = "stiff"
    elif method == "auto" and _starts_stiff(survey, rtol):
        method = "stiff"
    elif method == "auto":
        share = _STIFF_ON_MAP if survey.grid._is_map else _STIFF
        stiff = survey.suits_imex and (rate == 0 or survey.longest(SCHEMES["rk45"]) * rate < share)
        if stiff and survey.grid._is_map:
            # A small source that moves sets the pace as a fast reaction does.
            stiff = survey.change_in(survey.longest(SCHEMES["rk45"])) < _MOVED
        method = "imex" if stiff else "rk45"
    if method == "stiff":
        return _stiff_steps(survey, dt, rtol)
    scheme = scheme_on(survey.grid, method)
    # Records that are far from evenly spaced interpolate badly.
    growth = 1.4 if lags else scheme.max_step_ratio
    if dt is not None:
        if (stable := survey.stable_step(scheme, dt)) is not None:
            raise ModelError(_unstable(survey, method, dt, stable))
        part = dt / survey.parts_of(dt)
        return StepChoice(method, StepRules(dt, rtol, dt, part if part < dt else math.inf, growth), part)
    longest = min(survey.longest(scheme), survey.renewal_step)
    fastest = max(rate, survey.full_rate(), 1 / max(lags, default=math.inf))
    first = min(0.02 * rtol ** (1 / (scheme.order + 1)) / fastest if fastest else 1e-6, longest)
    first = survey.first_step(first)
    typical = min(longest, 2 * rtol ** (1 / (scheme.order + 1)) / rate if rate else math.inf)
    return StepChoice(method, StepRules(0.0, rtol, first, longest, growth), typical)


def _unstable(survey: RateSurvey, method: str, dt: float, stable: float) -> str:
    digits = 10.0 ** (math.floor(math.log10(stable)) - 2)
    shown = math.floor(stable / digits * (1 + 1e-6)) * digits
    message = f'The step dt = {dt:g} is unstable for method="{method}" here; '
    message += f"the longest stable step is {shown:.3g}. Use a shorter dt, or leave dt out to have it chosen"
    if survey.has_solve and not SCHEMES[method].implicit:
        message += ', or use an IMEX method ("imex" or "sbdf2"), which takes the diffusion implicitly'
    elif survey.longest_stiff(stiffness.STABLE) >= dt:
        message += ', or use method="stiff", which takes reactions and every diffusion implicitly'
    return message + "."
