"""The plain simulator on a map: five points for diffusion, and direct sums of the true kernel.

A state has one value for each cell of land, and a last one for what lies beyond the edges that have values.
Each operator is then a matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.hunt.plain import FUNCTIONS, Case, Plain, formula

# The density per area at a scale of 1, and how far it is followed.
PROFILES = {
    "Gaussian": (lambda r: np.exp(-(r**2) / 2), 5),
    "exponential": (lambda r: np.exp(-r), 13),
    "Biweight": (lambda r: np.maximum(1 - r**2, 0) ** 1.5, 1),
}
COAST = 4


class Jumps(NamedTuple):
    family: str
    along: float
    across: float
    angle: float = 0.0
    wind: tuple = (0.0, 0.0)


@dataclass
class MapCase(Case):
    """`edges` has the kinds of the left, right, bottom and top walls, and of the coast.

    Beyond an edge of the kind "value", the fields are at rest unless `outside` says otherwise.
    """

    cells: tuple = (30, 24)
    spacings: tuple = (0.4, 0.4)
    land: str = "1"
    edges: tuple = ("noflux",) * 5
    outside: dict | None = None

    @property
    def size(self):
        return np.multiply(self.cells, self.spacings)

    @property
    def centres(self):
        return np.meshgrid(*(np.arange(0.5, n) * d for n, d in zip(self.cells, self.spacings, strict=True)))

    @property
    def mask(self):
        x, y = self.centres
        return eval(formula(self.land), FUNCTIONS | {"x": x, "y": y}) + 0 * x > 0

    @property
    def beyond(self):
        return dict.fromkeys(self.equations, 0.0) | self.rest | (self.outside or {})


@dataclass
class Flux:
    """`factor*grad(of)`."""

    of: np.ndarray
    factor: np.ndarray | float = 1.0
    __array_ufunc__ = None

    def __rmul__(self, factor):
        return Flux(self.of, factor * self.factor)


class PlainMap(Plain):
    def __init__(self, case, dt):
        self.case, self.dt, self.mask = case, dt, case.mask
        self.x, self.y = (np.append(each[self.mask], 0.0) for each in case.centres)
        self.count = len(self.x) - 1
        self.number = np.full(self.mask.shape, -1)
        self.number[self.mask] = range(self.count)
        self.sides = [[self.next_to(axis, step) for step in (-1, 1)] for axis in (0, 1)]
        self.prepare(("laplace", "d_dx", "d_dy", "div", "conv", "contacts", "delay"))
        self.names |= {"y": self.y, "grad": Flux}

    def reach(self, steps, extend=True):
        """From each cell, by each step: the cell there or -1, and the share of it that is each edge's."""
        edges, places, walls = self.case.edges, [], []
        for axis, (start, n) in enumerate(zip(np.nonzero(self.mask)[::-1], self.case.cells, strict=True)):
            place, (low, high) = start[:, None] + steps[axis], edges[2 * axis : 2 * axis + 2]
            place = place % n if low == "periodic" else place
            place = np.maximum(place, 0) if extend and low == "extend" else place
            place = np.minimum(place, n - 1) if extend and high == "extend" else place
            walls += [place < 0, place >= n]
            places.append(place.clip(0, n - 1))
        crossed = np.sum(walls, axis=0)
        cell = np.where(crossed, -1, self.number[places[1], places[0]])
        return cell, [*(wall / np.maximum(crossed, 1) for wall in walls), (cell < 0) & (crossed == 0)]

    def share(self, shares, kind, edges=range(5)):
        return sum((shares[k] for k in edges if self.case.edges[k] == kind), 0.0 * shares[0])

    def next_to(self, axis, step):
        """The matrix that gives each cell's neighbour. A value lies on the face, half a cell away."""
        cell, shares = self.reach(np.roll([[step], [0]], axis, axis=0))
        valued, own = self.share(shares, "value")[:, 0], np.arange(self.count)
        cell = np.where(cell[:, 0] < 0, own, cell[:, 0])
        rows, columns = np.r_[own, own, self.count], np.r_[cell, 0 * own + self.count, self.count]
        return sparse.csr_array((np.r_[1 - 2 * valued, 2 * valued, 1], (rows, columns)))

    def slope_along(self, axis, e):
        low, high = self.sides[axis]
        return (high @ e - low @ e) / (2 * self.case.spacings[axis])

    def d_dx(self, e):
        return self.slope_along(0, e)

    def d_dy(self, e):
        return self.slope_along(1, e)

    def div(self, flux):
        a, b = flux.factor + 0 * self.x, flux.of
        faces = [(side, d) for pair, d in zip(self.sides, self.case.spacings, strict=True) for side in pair]
        return sum(self.on_face(side, a) * (side @ b - b) / d**2 for side, d in faces)

    @staticmethod
    def on_face(side, a):
        """Between a cell and its neighbour, or between a cell and an edge that has a value."""
        return a + (side @ a - a) / np.where(side.diagonal() < 0, 4, 2)

    @cached_property
    def diffusion(self):
        same = sparse.eye_array(self.count + 1)
        pairs = zip(self.sides, self.case.spacings, strict=True)
        return sum((low + high - 2 * same) / d**2 for (low, high), d in pairs)

    def laplace(self, e):
        return self.diffusion @ e

    def jumping(self, jumps, closed):
        """The matrix of `conv`, or if `closed` that of `contacts`."""
        (profile, reach), spacings = PROFILES[jumps.family], np.array(self.case.spacings)
        nx, ny = np.ceil((reach * max(jumps.along, jumps.across) + np.abs(jumps.wind)) / spacings).astype(int)
        steps = np.mgrid[-nx : nx + 1, -ny : ny + 1].reshape(2, -1)
        # Taking the jump as a complex number turns it to the kernel's own axes.
        z = ([1, 1j] @ (steps.T * spacings - jumps.wind).T) * np.exp(-1j * np.radians(jumps.angle))
        r = np.hypot(z.real / jumps.along, z.imag / jumps.across)
        steps, weights = steps[:, r < reach], profile(r[r < reach]) / profile(r[r < reach]).sum()
        cell, shares = self.reach(-steps, extend=not closed)
        n, own = self.count + 1, np.arange(self.count)
        entries = own[:, None] * n + cell % n, (cell >= 0) * weights
        matrix = np.bincount(*map(np.ravel, entries), n * n).reshape(n, n)
        matrix[-1, -1] = 1
        if not closed:
            matrix[:-1, -1] = self.share(shares, "value") @ weights
            stayers = self.share(self.reach(steps)[1], "noflux")
            matrix[own, own] += (stayers + self.share(shares, "extend", [COAST])) @ weights
        return matrix

    @cached_property
    def moves(self):
        return self.jumping(self.case.jumps, closed=False)

    @cached_property
    def meetings(self):
        return self.jumping(self.case.jumps, closed=True)

    @cached_property
    def spread(self):
        """What diffusion does during the lag of H, by 128 short steps."""
        step = np.prod(self.case.roams) / 128 * self.diffusion
        return np.linalg.matrix_power(np.eye(self.count + 1) + (step + step @ step / 2).toarray(), 128)

    def conv(self, matrix, e):
        return (self.moves if matrix is None else matrix) @ e

    def contacts(self, _, e):
        return self.meetings @ e

    def slope(self, state, row):
        state[:, -1] = list(self.case.beyond.values())
        rates = super().slope(state, row)
        rates[:, -1] = 0
        return rates

    def maps(self):
        """Steps by fields by rows by columns, with 0 at sea."""
        _, states = self.run(round(self.case.t_end / self.dt) + 1, memory=1.0)
        maps = np.zeros((*states.shape[:2], *self.mask.shape))
        maps[..., self.mask] = states[..., :-1]
        return maps
