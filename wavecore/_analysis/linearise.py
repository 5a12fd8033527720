"""A system linearised about a uniform state, and the irreducible blocks that it falls into."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from wavecore._analysis.balance import unbalanced
from wavecore._analysis.growth import abscissa
from wavecore._analysis.limits import far_ahead
from wavecore._analysis.response import Approach, Response, radius, respond
from wavecore._errors import ModelError, warn
from wavecore._model.integrals import held_at_rest
from wavecore._model.system import System

_RARE = 1e-9  # of the other fields, so that a field is on the low side of any corner
_MOST_ROUNDS = 30  # of slopes from a shape and a shape from the slopes, which converge like Newton's method


@dataclass(frozen=True, eq=False)
class Block:
    """Fields that all drive one another. The growth rates of a system are those of its blocks."""

    fields: tuple[str, ...]
    indices: tuple[int, ...]
    absent: bool  # every one of them is zero in the state
    response: Response
    approach: Approach  # along which its slopes were taken


class Linearisation:
    """The response of the system's `changes` to exp(s x + g t). The default state is rest, which is checked.

    At a corner, such as that of max(u, 0), or at 0/0, a slope depends on how the state is left. It is then
    taken along the mode whose exponents are `mode` = (s, g), with each invader alone.
    """

    def __init__(
        self,
        system: System,
        state: Mapping[str, float] | None = None,
        direction: str = "right",
        mode: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.system = system = far_ahead(held_at_rest(system), direction)
        values = system.uniform_rest if state is None else state
        self.state = np.array([values[name] for name in system.fields], float)
        if state is None:
            check_rest(system, self.state)
        self.approach = Approach(np.where(self.state == 0, 1.0, -self.state), *mode)
        self._approaches: dict[int, Approach] = {}  # of the fields that leave the state their own way
        for _ in range(_MOST_ROUNDS):
            response, self.cornered = respond(system, system.changes, self.state, self.approach)
            self._adopt(response)
            if not self.cornered or np.allclose(
                shape := self._leaving_shape(), self.approach.shape, 1e-13, 0
            ):
                break
            self.approach = Approach(shape, *mode)
        absent = [block for block in self.blocks if block.absent]
        if self.cornered and len(absent) > 1:
            # A source comes last, as it may prove to need a block that it feeds.
            for team in reversed(self._teams(absent)):
                alone, approach, own = self._alone(team)
                response = response.with_columns(alone, own)
                self._approaches |= dict.fromkeys(own, approach)
            self._adopt(response)

    def _adopt(self, response: Response) -> None:
        if any(renews := [name in self.system.renewals for name in self.system.fields]):
            response = replace(response, instant=np.diag(renews) * 1.0)
        self.response, self.reaches = response, _reaches(response)
        self.blocks = [self._block(indices) for indices in components(self.reaches)]

    def _teams(self, absent: list[Block]) -> list[list[int]]:
        """The fields of each absent block, joined with those of partners.

        Partners help each other on some side of a corner. Two sexes that breed at the rate min(F, M) are
        such: only the rarer has a slope, yet neither invades alone.
        """
        helps = np.zeros_like(self.reaches)
        for block in absent:
            own, shape = list(block.indices), self.approach.shape.copy()
            shape[own] *= _RARE
            rare, _ = respond(
                self.system, self.system.changes, self.state, replace(self.approach, shape=shape)
            )
            helps[:, own] = rare.matrix(0.0, 0.0)[:, own].real > 0
            helps[np.ix_(own, own)] = True
        teams = components(reachable(helps & np.outer(self.state == 0, self.state == 0)))
        joined = (next(team for team in teams if block.indices[0] in team) for block in absent)
        return [list(team) for team in dict.fromkeys(joined)]

    def _alone(self, team: list[int]) -> tuple[Response, Approach, list[int]]:
        """The response as absent fields leave the state, while absent ones that they do not feed stay 0.

        Also gives that approach, and the fields that then belong with them.
        """
        absent, own = self.state == 0, team
        reached = np.isin(np.arange(len(absent)), own)
        approach = replace(self.approach, shape=np.where(absent & ~reached, 0.0, self.approach.shape))
        for _ in range(_MOST_ROUNDS):
            response, _ = respond(self.system, self.system.changes, self.state, approach)
            reaches = _reaches(response)
            reached |= reaches[:, own].any(axis=1)
            own = np.flatnonzero(
                absent & reaches[own].any(axis=0) & reaches[:, own].any(axis=1) & reached
            ).tolist()
            fed = [int(k) for k in np.flatnonzero(absent & reached) if k not in own]
            matrix = np.nan_to_num(response.matrix(approach.s, approach.g), posinf=1e100, neginf=-1e100)
            shape, inner, outer = approach.shape.copy(), matrix[np.ix_(own, own)], matrix[np.ix_(fed, fed)]
            shape[own] = abs(leading_vector(inner))
            # Fields that fade faster than their source keep a fixed proportion to it.
            if fed and (rate := abscissa(inner)) > abscissa(outer) + 1e-9 * radius(matrix):
                shape[fed] = np.linalg.solve(
                    rate * np.eye(len(fed)) - outer, matrix[np.ix_(fed, own)] @ shape[own]
                )
            shape = np.where(absent & reached, np.maximum(abs(shape), 1e-12), shape)
            if np.allclose(shape, approach.shape, 1e-13, 0):
                break
            approach = replace(approach, shape=shape)
        return response, approach, own

    def matrix(self, s: Any, g: Any) -> np.ndarray:
        """M(s, g), with the shape (..., fields, fields). A mode exists where g is one of its eigenvalues.

        In generations, that eigenvalue is exp(g) - 1.
        """
        return self.response.matrix(s, g)

    def feeds(self, source: Block, target: Block) -> bool:
        return source is not target and bool(self.reaches[target.indices[0], source.indices[0]])

    def _block(self, indices: tuple[int, ...]) -> Block:
        names = tuple(self.system.fields[index] for index in indices)
        absent = not self.state[list(indices)].any()
        approach = self._approaches.get(indices[0], self.approach)
        return Block(names, indices, absent, self.response.part(indices, indices), approach)

    def _leaving_shape(self) -> np.ndarray:
        """The proportions in which the fields leave the state.

        A block follows its own leading mode, unless it is present and another block drives it.
        """
        shape = self.approach.shape.copy()
        matrix = np.nan_to_num(self.matrix(self.approach.s, self.approach.g), posinf=1e100, neginf=-1e100)
        for block in self.blocks:
            own = list(block.indices)
            inner = matrix[np.ix_(own, own)]
            inflow = matrix[own] @ shape - inner @ shape[own]
            if not block.absent and any(self.feeds(other, block) for other in self.blocks):
                shape[own] = np.linalg.solve((2 * radius(inner) or 1.0) * np.eye(len(own)) - inner, inflow)
            else:
                vector = leading_vector(inner)
                shape[own] = vector * np.copysign(1.0, vector @ shape[own])
        return np.where(self.state == 0, np.maximum(abs(shape), 1e-12), shape)


@lru_cache(maxsize=8)
def at_rest(system: System) -> Linearisation:
    """At a rest that is not checked. A run's scales, its speed and its heights all start from this one."""
    return Linearisation(system, system.uniform_rest)


def leading_vector(matrix: np.ndarray) -> np.ndarray:
    """The eigenvector of the rightmost eigenvalue, with largest entry 1."""
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, values.real.argmax()]
    return (vector / vector[abs(vector).argmax()]).real


def _reaches(response: Response) -> np.ndarray:
    return reachable(np.count_nonzero(response.slopes, axis=0) > 0)


def reachable(pattern: np.ndarray) -> np.ndarray:
    """Entry (i, j) says whether j drives i, by any path."""
    reach = pattern | np.eye(len(pattern), dtype=bool)
    for _ in range(len(pattern).bit_length()):
        before, reach = reach, reach.astype(float) @ reach > 0
        if (reach == before).all():
            break
    return reach


def components(reach: np.ndarray) -> list[tuple[int, ...]]:
    """The strongly connected components of `reach`, each listed after those that drive it."""
    groups = dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in reach & reach.T)
    return sorted(groups, key=lambda group: reach[group[0]].sum())


def doubt_default_rest(system: System, direction: str = "right") -> None:
    """Warns if nothing invades only because the susceptibles were left at their default of zero.

    A field counts as susceptibles if it is steady at any density, and its presence raises a slope.
    """
    if system.rest_given:
        return
    empty = Linearisation(system, direction=direction)
    for name, state in zip(system.fields, np.eye(len(system.fields)), strict=True):
        if not any(unbalanced(empty.system, density * state) for density in (1.0, np.pi)):
            filled = Linearisation(empty.system, system.named(state))
            if (np.diff([each.matrix(0.0, 0.0) for each in (empty, filled)], axis=0) > 0).any():
                warn(
                    f"No rest state was given, so there is no {name} to invade. "
                    f'Give its density, as in rest={{"{name}": 1}}.'
                )
                return


def check_rest(system: System, state: np.ndarray) -> None:
    if names := unbalanced(system, state):
        default = "No rest state was given, and the default, all zeros,"
        origin = "The rest state" if system.rest_given else default
        raise ModelError(
            f"{origin} is not an equilibrium: {', '.join(names)} would change. "
            "Give the state that is invaded as rest=...; model.equilibria() lists the candidates."
        )
