"""Changes that must not matter: units, mirroring, a shift, the order of fields, and the spelling of terms."""

import copy
import dataclasses
import re
import warnings

import numpy as np

import wavecore as wc


class Disguise:
    """A case as wavecore is given it. Place x of the case lies at `place(x)`, and time t at `time * t`."""

    def __init__(self, case, random):
        self.case = case
        self.length, self.time = (float(10 ** random.uniform(-2, 3)) for _ in range(2))
        self.sign, self.shift = int(random.choice([1, -1])), float(random.uniform(-50, 50))
        self.direction, self.nested = "right" if self.sign > 0 else "left", random.random() < 0.3
        order = random.permutation(list(case.equations)).tolist()
        family, scale, mean = case.jumps
        self.model = wc.Model(
            {name: f"({self.text(case.equations[name])})/{self.time}" for name in order},
            kernels={
                "J": getattr(wc.kernels, family)(scale * self.length, mean=self.sign * mean * self.length),
                "K": wc.kernels.GammaDelay(case.waits[0] * self.time, case.waits[1]),
                "H": wc.kernels.Diffusing(
                    case.roams[0] * self.time, case.roams[1] * self.length**2 / self.time
                ),
            },
            rest=dict.fromkeys(order, 0.0) | case.rest,
        )

    def text(self, text):
        text = re.sub(r"\bx\b", f"(x/({self.sign * self.length}) - ({self.shift}))", str(text))
        text = re.sub(r"\bt\b", f"(t/{self.time})", text)
        text = re.sub(r"(delay\([^,]*, )([\d.]+)\)", rf"\1\2*{self.time})", text)
        text = text.replace("d_dx(", f"({self.sign * self.length})*d_dx(")
        spelled = r"d_dx(d_dx(\1))" if self.nested else r"laplace(\1)"
        return re.sub(r"laplace\(([^()]+)\)", f"{self.length**2}*{spelled}", text)

    def place(self, x):
        return self.sign * self.length * (np.asarray(x) + self.shift)

    def speed(self, result):
        """A result's speed and error, in the case's units."""
        return result.speed * self.time / self.length, result.error * self.time / self.length

    def grid(self, dx, span=None):
        low, high = sorted(self.place(span or self.case.span))
        return wc.Grid(low, high, dx=dx * self.length, boundary=self.case.boundary)

    def state(self, given):
        return {name: self.text(text) for name, text in given.items()} if isinstance(given, dict) else given

    def simulate(self, dx, span=None, seeded=True, **settings):
        case, initial = self.case, self.state(self.case.initial) if seeded else None
        grid, history = self.grid(dx, span), self.state(case.history)
        return wc.simulate(self.model, grid, initial, case.t_end * self.time, history=history, **settings)


class MapDisguise:
    """A case on a map as wavecore is given it: also mirrored along each axis, and with x and y swapped."""

    def __init__(self, case, random):
        self.case = case
        self.length, self.time = (float(10 ** random.uniform(-2, 3)) for _ in range(2))
        self.signs, self.shifts = random.choice([1, -1], 2), random.uniform(-50, 50, 2)
        self.order = slice(None, None, int(random.choice([1, -1])))  # of the case's axes, among wavecore's
        self.fields = random.permutation(list(case.equations)).tolist()

    def plainly(self):
        """The same case with no disguise."""
        plain = copy.copy(self)
        plain.length, plain.time, plain.signs, plain.shifts = 1.0, 1.0, np.ones(2, int), np.zeros(2)
        plain.order, plain.fields = slice(None, None, 1), list(self.case.equations)
        return plain

    @property
    def model(self):
        case, kernels = self.case, wc.kernels
        return wc.Model(
            {name: f"({self.text(case.equations[name])})/{self.time}" for name in self.fields},
            kernels={
                "J": self.jumps(),
                "K": kernels.GammaDelay(case.waits[0] * self.time, case.waits[1]),
                "H": kernels.Diffusing(case.roams[0] * self.time, case.roams[1] * self.length**2 / self.time),
            },
            rest=dict.fromkeys(self.fields, 0.0) | case.rest,
        )

    def jumps(self):
        (family, along, across, angle, wind), kernels = self.case.jumps, wc.kernels
        scale = along * self.length
        round_ = (
            kernels.Radial(kernels.Laplace(scale))
            if family == "exponential"
            else getattr(kernels, family)(scale)
        )
        if along == across and not any(wind):
            return round_
        x, y = (self.signs * [np.cos(np.radians(angle)), np.sin(np.radians(angle))])[self.order]
        mean = tuple((self.signs * wind * self.length)[self.order].tolist())
        return kernels.Stretched(round_, 1, across / along, float(np.degrees(np.arctan2(y, x))), mean)

    def text(self, text):
        spelled = {"t": f"(t/{self.time})"} | {
            name: f"{self.length**2}*{name}" for name in ("laplace", "div")
        }
        for own, seen, sign, shift in zip("xy", "xy"[self.order], self.signs, self.shifts, strict=True):
            spelled[own] = f"({seen}/({sign * self.length}) - ({shift}))"
            spelled[f"d_d{own}"] = f"({sign * self.length})*d_d{seen}"
        text = re.sub(r"\b[a-z_]+\b", lambda word: spelled.get(word[0], word[0]), str(text))
        return re.sub(r"(delay\([^,]*, )([\d.]+)\)", rf"\1\2*{self.time})", text)

    def grid(self, case):
        edges = [case.beyond if kind == "value" else kind for kind in case.edges]
        ends = [self.signs[k] * self.length * (self.shifts[k] + np.array([0, case.size[k]])) for k in (0, 1)]
        walls = [edges[2 * k : 2 * k + 2][:: self.signs[k]] for k in (0, 1)][self.order]
        dx, dy = (self.length * each for each in case.spacings[self.order])
        mask = case.mask[:: self.signs[1], :: self.signs[0]].transpose((0, 1)[self.order])
        x, y = map(sorted, ends[self.order])
        return wc.Grid2D(x, y, dx=dx, dy=dy, mask=mask, sides=walls[0] + walls[1], coast=edges[4])

    def simulate(self, grid=None, dt=None, **settings):
        case = self.case
        initial = {name: self.text(text) for name, text in case.initial.items()}
        settings |= {"dt": dt and dt * self.time, "history": case.history, "save": 2}
        with warnings.catch_warnings():
            # These doubt the job, and excuse no wrong number.
            warnings.filterwarnings("ignore", "Drift carries|The front of .* wall")
            return wc.simulate(
                self.model, grid or self.grid(case), initial, case.t_end * self.time, **settings
            )

    def undone(self, values):
        """An array of wavecore's, as the case's rows by columns."""
        return values.transpose((0, 1)[self.order])[:: self.signs[1], :: self.signs[0]]

    def last(self, **settings):
        run = self.simulate(**settings)
        return np.array([self.undone(run[name][-1]) for name in self.case.equations])

    def but(self, **changes):
        other = copy.copy(self)
        other.case = dataclasses.replace(self.case, **changes)
        return other
