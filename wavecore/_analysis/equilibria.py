"""The non-negative uniform states of a system, and their stability."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavecore._analysis.balance import conserved, gains_and_losses, solve, unbalanced
from wavecore._analysis.growth import neutral_rate, outgrows
from wavecore._analysis.habitat import localities
from wavecore._analysis.limits import far_ahead
from wavecore._analysis.linearise import Linearisation, leading_vector
from wavecore._analysis.sparsity import reads
from wavecore._errors import ModelError, warn
from wavecore._graph import derive, graph
from wavecore._graph.graph import Node
from wavecore._model.groups import views
from wavecore._model.groups.layout import Groups
from wavecore._model.system import System
from wavecore._public import public

_INCOMPLETE = "There are too many combinations of absent fields to try, so equilibria may be missing."
_CONTINUUM = (
    "The equilibria form a continuum, as in an epidemic without births. "
    "It is represented by the rest state, and by any others with the same conserved totals."
)


@public
class Equilibrium(Mapping[str, float]):
    """A uniform steady state, as a mapping from field to value. `Model.equilibria` returns these.

    Given as a model's `rest`, it follows the parameters when they are replaced.

    Examples:
        >>> threshold = wc.load_model("nagumo").equilibria()[1]
        >>> round(threshold["u"], 6), threshold.stable
        (0.25, False)
    """

    _layout: tuple[Any, ...] = ({}, {}, {})  # the groups, as plain data for a pickle

    def __init__(self, values: Mapping[str, float], stable: bool) -> None:
        self._values, self._stable = dict(values), stable
        if isinstance(values, views.ByMember):
            self._layout = values._groups.plain()

    @property
    def stable(self) -> bool:
        """Whether no small uniform disturbance grows."""
        return self._stable

    def __getitem__(self, field: str) -> float | np.ndarray:  # type: ignore[override]
        """Read one field.

        Args:
            field: The field's name.

        Returns:
            Its value in this state. The name of a whole group gives an array.

        Examples:
            >>> wc.load_model("fisher_kpp").equilibria()[0]["u"]
            0.0
        """
        return views.gather(Groups.of(*self._layout), field, self._values.__getitem__)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        whole = views.as_lists(Groups.of(*self._layout), self._values)
        values = ", ".join(f"{name}={views.as_text(value, '.7g')}" for name, value in whole.items())
        return f"Equilibrium({values}; {'stable' if self.stable else 'unstable'})"


def equilibria(system: System) -> list[Equilibrium]:
    """All the equilibria that can be found. Rest comes first, if it is one of them."""
    ahead = far_ahead(system)
    states, warning = uniform_states(ahead)
    if warning:
        warn(warning)
    found = [Equilibrium(ahead.regrouped(ahead.named(state)), is_stable(ahead, state)) for state in states]
    stable = [state for state, each in zip(states, found, strict=True) if each.stable]
    for place, local in localities(system):
        # A state that holds there too would be taken for stable in the whole habitat.
        if any(not unbalanced(local, state) and not is_stable(local, state) for state in stable):
            warn(
                "These equilibria hold far to the right, but the habitat varies: one that is stable there is "
                f"unstable {place}. Use simulate(model, grid) to see whether a disturbance grows."
            )
            break
    return found


def uniform_states(
    system: System, present: Sequence[int] = (), most: int = 300
) -> tuple[list[np.ndarray], str]:
    """The equilibria of a system without x or t, and a warning if the list may leave some out.

    A state's support is the set of fields that are not zero in it. The search tries about `most` supports,
    each of which includes the fields in `present`.
    """
    rest = system.rest_state()
    rates = derive.uniform(system.changes)
    totals = conserved(system, rest)
    roots = rates + totals
    random = np.random.default_rng(0)
    supports, complete = _supports(system, rates, random, present, most)
    points, members = _search(system, roots, supports, random, min(16 * most, 2000))
    points = [point for point in points if not _ends_a_continuum(system, roots, point, members)]
    states = sorted(points, key=tuple)
    on_rest = (rest >= 0).all() and not unbalanced(system, rest)
    if members and not (on_rest and _ends_a_continuum(system, roots, rest, members)):
        states.append(max(members, key=np.count_nonzero))
    if on_rest:
        states = [rest, *(state for state in states if not _same(state, rest, 1e-5))]
    if not complete:
        return states, _INCOMPLETE
    return states, _CONTINUUM if members or totals else ""


def with_own_rest(system: System) -> System:
    """The system, with a rest that is an equilibrium.

    If its rest is not one, prefer an equilibrium with the same fields present, and then one with the fewest.
    """
    rest = system.rest_state()
    if not unbalanced(system, rest):
        return system
    outcome = solve(system, derive.uniform(system.changes), rest[None])
    states = list(outcome.states[outcome.solved]) or uniform_states(system, most=16)[0]
    return system.resting_at(system.named(min(states, key=np.count_nonzero, default=rest)))


def _same(one: np.ndarray, other: np.ndarray, tolerance: float = 1e-6) -> bool:
    return bool((abs(one - other) <= tolerance * abs(other)).all())


def _random_states(size: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Random states at every plausible scale. In some the fields are alike, and in others decades apart."""
    centres = random.permutation(np.linspace(-25, 30, count))[:, None]
    return np.exp(centres + random.normal(size=(count, size)) * np.resize([1.0, 3.0, 9.0], (count, 1)))


def _enlarged(system: System, rates: Sequence[Node], supports: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each support, enlarged by the absent fields that would then have gains and no losses."""
    pattern, changed = reads(rates, system.fields), np.arange(len(rates))
    while len(changed):
        gains, losses = gains_and_losses(
            system, [rates[k] for k in changed.tolist()], supports[:, None] * samples
        )
        larger = supports.copy()
        larger[:, changed] |= (gains > 0).any(axis=1) & ~(losses > 0).any(axis=1)
        # Only the rates that hold a newly present field need another look.
        changed = np.flatnonzero(pattern[:, (larger != supports).any(axis=0)].any(axis=1))
        supports = larger
    return supports


def _supports(
    system: System, rates: Sequence[Node], random: np.random.Generator, present: Sequence[int], most: int
) -> tuple[np.ndarray, bool]:
    """The supports that an equilibrium could have, and whether the list is complete."""
    size = len(rates)
    samples = _random_states(size, 12, random)
    found: dict[bytes, np.ndarray] = {}
    fresh = np.isin(np.arange(size), present)[None]
    while len(fresh) and len(found) < most:
        closed = {row.tobytes(): row for row in _enlarged(system, rates, fresh, samples)}
        new = [row for key, row in closed.items() if key not in found]
        found |= closed
        larger = np.array([row | extra for row in new for extra in np.eye(size, dtype=bool)[~row]])
        fresh = np.unique(larger, axis=0)[: 2 * most]
    return np.array(list(found.values())), not len(fresh)


def _search(
    system: System, roots: Sequence[Node], supports: np.ndarray, random: np.random.Generator, tries: int
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The isolated roots, and one member of the continuum on each support that has one."""
    size = supports.shape[1]
    # With a table or a sine, Newton's method converges only from near a root, so it needs more starts.
    opaque = any(root.ops & {"call", "mod", *graph.WAVES} for root in roots)
    count = int(np.clip(tries // len(supports), 12, 500 if opaque else 48))
    starts = (supports[:, None] * _random_states(size, count, random)).reshape(-1, size)
    points: list[np.ndarray] = []
    members: dict[bytes, np.ndarray] = {}
    spurious: set[bytes] = set()
    for _ in range(4):
        outcome = solve(system, roots, starts)
        # At a threshold such as R0 = 1, all states near zero almost balance. That is not a continuum.
        stalled = outcome.states[outcome.stalled]
        gains, losses = gains_and_losses(system, roots[:size], stalled)
        unsteady = (abs(gains - losses) > 1e-13 * gains).any(axis=1)
        spurious |= {(state > 0).tobytes() for state in stalled[unsteady]}
        known, solved = len(points), outcome.solved
        for state, degenerate in zip(outcome.states[solved], outcome.degenerate[solved], strict=True):
            if degenerate:
                members.setdefault((state > 0).tobytes(), state)
            elif not points or not (abs(np.array(points) - state) <= 1e-5 * state).all(axis=1).any():
                points.append(state)
        if not 0 < len(points) - known < 100:
            break
        # Search again around the new roots, where any with small basins of attraction are likely to lie.
        spread = np.resize([0.1, 0.5, 1.5, 4.0], (48, 1)) * random.normal(size=(48, size))
        starts = (np.array(points[known:])[:, None] * np.exp(spread)).reshape(-1, size)
    return points, [state for key, state in members.items() if key not in spurious]


def _ends_a_continuum(
    system: System, roots: Sequence[Node], point: np.ndarray, members: Sequence[np.ndarray]
) -> bool:
    """Whether `point` is the limit, as some fields go to zero, of a continuum through one of `members`."""
    present = point > 0
    for member in members:
        if (member[present] > 0).all():
            small = 1e-8 * (point[present] / member[present]).min(initial=1.0)
            start = np.where(present, point, small * member)
            outcome = solve(system, roots, start[None])
            end = outcome.states[0]
            if outcome.solved[0] and _same(end[present], point[present], 1e-3) and (end <= 1e3 * start).all():
                return True
    return False


def is_stable(system: System, state: np.ndarray) -> bool:
    linear = Linearisation(system, system.named(state))
    if any(outgrows(block.response, 100 * neutral_rate(block.response)) for block in linear.blocks):
        return False
    # If a mode is neutral, as for u' = u^2, test the stability of states a little way along it.
    for block in linear.blocks:
        matrix = block.response.matrix(0.0, 0.0)
        if not np.isfinite(matrix).all() or abs(np.linalg.eigvals(matrix)).min() > 1e-7 * block.response.rate:
            continue
        own, vector = list(block.indices), leading_vector(matrix)
        present = state[state > 0]
        size = 1e-6 * (present.min() if len(present) else 1e-6)
        for side in (size, -size):
            moved = state.copy()
            moved[own] += side * vector
            near = Linearisation(system, system.named(moved)).response.part(own, own)
            if (moved >= 0).all() and outgrows(near, neutral_rate(near)):
                return False
    return True


def follow(old: System, new: System) -> dict[str, float]:
    """The equilibrium of `new` that the rest state of `old` turns into as the parameters change."""
    state = rest = old.rest_state()
    goal = far_ahead(new)
    if not unbalanced(goal, state, 1e-14):
        return new.named(state)
    rates = derive.uniform(goal.changes)
    samples = _random_states(len(state), 12, np.random.default_rng(0))
    fresh = _enlarged(goal, rates, (state != 0)[None], samples)[0] & (state == 0)
    state = np.where(fresh, 1e-6 * (state.max() or 1.0), state)
    # The hosts' total is kept while the invader is absent, even if infection would not keep it.
    absent = {graph.field(name): graph.ZERO for name, value in goal.named(state).items() if value == 0}
    roots = rates + conserved(goal.with_changes(graph.substitute(goal.changes, absent)), rest)
    done, stride = 0.0, 1.0
    while done < 1 and stride > 1e-6:
        share = min(1.0, done + stride)
        params = {name: _blend(old.params.get(name, end), end, share) for name, end in new.params.items()}
        outcome = solve(replace(goal, params=params), roots, state[None], 30)
        moved = outcome.states[0]
        if outcome.solved[0] and _same(moved[~fresh], state[~fresh], 0.3):
            state, done, stride, fresh = moved, share, 1.5 * stride, np.zeros_like(fresh)
        else:
            stride /= 3
    if done == 1:
        return new.named(state)
    if done > 0.999:  # some fields vanish just at the end, as when vaccination is switched off
        faded = state < 1e-3 * np.where(rest > 0, rest, -np.inf)
        outcome = solve(goal, roots, np.where(faded, 0.0, state)[None])
        if outcome.solved[0] and _same(outcome.states[0][~faded], state[~faded], 0.1):
            return new.named(outcome.states[0])
    raise ModelError(
        "The equilibrium that was chosen as rest does not exist at these parameters. "
        "Give another with rest=..., in the same call."
    )


def follow_edit(params: Mapping[str, float], new: System) -> dict[str, float]:
    """The same after the equations have changed too. `new` has the old rest, which had these parameters."""
    old = replace(new, params={name: params.get(name, value) for name, value in new.params.items()})
    start, state = far_ahead(old), old.rest_state()
    if not unbalanced(start, state):
        return follow(old, new)
    # A source that holds the old rest in place is slowly taken away.
    at_rest = dict(zip(map(graph.field, new.fields), state, strict=True))
    gaps, share = start.evaluate(derive.uniform(start.changes), at_rest), graph.param("share of the source")
    rates = tuple(rate - share * float(gap) for rate, gap in zip(new.rates, gaps, strict=True))
    old = replace(old, params={**old.params, share.value: 1.0})
    return follow(old, replace(new, rates=rates, params={**new.params, share.value: 0.0}))


def _blend(start: float, end: float, share: float) -> float:
    """The value `share` of the way from `start` to `end`, on a log scale if both have the same sign."""
    if share == 1:
        return end
    return start * (end / start) ** share if start * end > 0 else start + share * (end - start)
