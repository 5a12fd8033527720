"""A slow and obvious simulator. It runs a model's text as Python, and shares no code with wavecore."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh", "abs", "sqrt", "where", "pi")}
JUMPS = {"Gaussian": stats.norm, "Laplace": stats.laplace}


@dataclass
class Case:
    """A job in units in which lengths and times are near 1.

    J is `jumps`, a family with its scale and mean. K is `waits`, a gamma density's mean and shape.
    H is `roams`, a fixed lag and the diffusivity during it.
    """

    equations: dict
    rest: dict = field(default_factory=dict)
    initial: dict = field(default_factory=dict)
    history: dict | str | None = None
    jumps: tuple = ("Gaussian", 1.0, 0.0)
    waits: tuple = (1.0, 2.0)
    span: tuple = (0.0, 100.0)
    boundary: str | float = "noflux"
    t_end: float = 10.0
    roams: tuple = (1.0, 1.0)


def formula(text):
    return compile(str(text).replace("^", "**"), "<model>", "eval")


class Plain:
    """Central differences, direct sums and Heun's method. Each lag is rounded to whole steps."""

    def __init__(self, case, dx, dt):
        self.case, self.dx, self.dt = case, dx, dt
        self.x = np.arange(case.span[0] + dx / 2, case.span[1], dx)
        family, scale, mean = case.jumps
        reach = round((abs(mean) + scale * (7 if family == "Gaussian" else 22)) / dx)
        self.weights = JUMPS[family](mean, scale).pdf(np.arange(-reach, reach + 1) * dx)
        self.weights /= self.weights.sum()
        sigma = np.sqrt(2 * np.prod(case.roams))
        self.spread = stats.norm(0, sigma).pdf(
            np.arange(-round(7 * sigma / dx), round(7 * sigma / dx) + 1) * dx
        )
        self.spread /= self.spread.sum()
        self.prepare(("laplace", "d_dx", "conv", "delay"))

    def prepare(self, operators):
        case, dt = self.case, self.dt
        wait = stats.gamma(case.waits[1], scale=case.waits[0] / case.waits[1])
        self.shares = np.diff(wait.cdf(np.arange(-0.5, wait.isf(1e-5) / dt) * dt))
        self.names = FUNCTIONS | {"x": self.x, "J": None, "K": None, "H": "roams"}
        self.names |= {name: getattr(self, name) for name in operators}
        self.rates = [formula(text) for text in case.equations.values()]
        self.records = []

    def beside(self, e):
        e, wall = e + 0 * self.x, self.case.boundary
        if wall == "periodic":
            return np.concatenate([e[-1:], e, e[:1]])
        return np.concatenate(
            [e[:1], e, e[-1:]] if wall == "noflux" else [2 * wall - e[:1], e, 2 * wall - e[-1:]]
        )

    def laplace(self, e):
        padded = self.beside(e)
        return (padded[2:] + padded[:-2] - 2 * padded[1:-1]) / self.dx**2

    def d_dx(self, e):
        padded = self.beside(e)
        return (padded[2:] - padded[:-2]) / (2 * self.dx)

    def conv(self, weights, e):
        """Only away from the walls is this wavecore's own rule."""
        weights = self.weights if weights is None else weights
        mode = "wrap" if self.case.boundary == "periodic" else "edge"
        return np.convolve(np.pad(e + 0 * self.x, len(weights) // 2, mode), weights, "valid")

    def delay(self, e, lag):
        """Each call in the text has its own record, whose row `now` is the present."""
        if lag == "roams":
            return self.conv(self.spread, self.delay(e, self.case.roams[0]))
        if self.call == len(self.records):
            self.records.append(np.empty((self.length, len(self.x))))
        record, self.call = self.records[self.call], self.call + 1
        record[self.now] = e
        if self.now < self.before:
            return e
        if lag is None:
            return (
                self.shares[::-1] @ record[self.now + 1 - len(self.shares) : self.now + 1] / self.shares.sum()
            )
        return record[max(self.now - round(lag / self.dt), 0)]

    def slope(self, state, row):
        self.call, self.now = 0, row
        self.names.update(zip(self.case.equations, state, strict=True), t=(row - self.before) * self.dt)
        return np.array([eval(rate, self.names) + 0 * self.x for rate in self.rates])

    def values(self, given, t, otherwise):
        rows = [
            eval(formula(given[name]), self.names | {"t": t}) if name in given else row
            for name, row in zip(self.case.equations, otherwise, strict=True)
        ]
        return np.array([row + 0.0 * self.x for row in rows])

    def run(self, frames=41, memory=0.0):
        """Times, and frames by fields by nodes. `memory` is how far back the history is filled in."""
        case, steps = self.case, round(self.case.t_end / self.dt)
        delayed = any("delay" in text for text in case.equations.values())
        self.before = (
            max(
                round(memory / self.dt),
                len(self.shares) if any(", K)" in text for text in case.equations.values()) else 0,
            )
            + 1
            if delayed
            else 0
        )
        self.length = self.before + steps + 1
        rest = [case.rest.get(name, 0.0) for name in case.equations]
        state = self.values(case.initial, 0.0, rest)
        for row in range(self.before):
            t = (row - self.before) * self.dt
            self.slope(
                self.values({}, t, rest)
                if case.history == "rest"
                else self.values(case.history or {}, t, state),
                row,
            )
        saved, kept = np.linspace(0, steps, frames).round().astype(int), [state]
        with np.errstate(all="ignore"):
            for step in range(steps):
                first = self.slope(state, self.before + step)
                state = state + self.dt / 2 * (
                    first + self.slope(state + self.dt * first, self.before + step + 1)
                )
                if step + 1 in saved:
                    kept.append(state)
        return saved * self.dt, np.array(kept)


def fronts(x, frames, level):
    """In each frame, the rightmost place where it falls through `level`; NaN if there is none."""
    places = []
    for row in frames:
        (above,) = np.nonzero(row > level)
        last = above[-1] if len(above) else len(x) - 1
        inside = last < len(x) - 1
        places.append(np.interp(level, row[[last + 1, last]], x[[last + 1, last]]) if inside else np.nan)
    return np.array(places)


def late_speed(t, places):
    """The limit of a front's speed, if that nears it as 1/t, and how far the last measured one is from it."""
    half, later = len(t) // 2, 3 * len(t) // 4
    early, late = ((places[b] - places[a]) / (t[b] - t[a]) for a, b in ((half, later), (later, -1)))
    return late + 2.5 * (late - early), 2.5 * abs(late - early)
