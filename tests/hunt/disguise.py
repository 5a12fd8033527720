"""Changes that must not matter: units, mirroring, a shift, the order of fields, and the spelling of terms."""

import re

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
