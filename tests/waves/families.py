"""Random models whose front speeds are known without wavecore: by a closed form or a hand-derived relation.

Each family is drawn in natural units, then given units of length, time and density from 1e-3 to 1e3.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import wavecore as wc
from wavecore import kernels


@dataclass(frozen=True)
class Case:
    family: str
    model: wc.Model
    direction: str
    speed: float
    kind: str
    unit: float  # of speed


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.length, self.time, self.density = (self.spread(1e-3, 1e3) for _ in range(3))
        self.sign = self.pick(1, -1)

    def between(self, low, high):
        return float(self.random.uniform(low, high))

    def spread(self, low, high):
        return math.exp(self.between(math.log(low), math.log(high)))

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def r0(self):
        return 1 + self.spread(5e-4, 49)

    def kernel(self, lopsided=True):
        """A kernel, its moment generating function in the front's direction, and that function's pole."""
        unit, mean = self.length, self.pick(0.0, self.between(-0.4, 0.4)) * lopsided
        left, right = (self.between(0.6, 1.0) for _ in range(2)) if lopsided else (1.0, 1.0)
        kernel, mgf, pole = self.pick(
            (kernels.Gaussian(unit, mean=mean * unit), lambda s: math.exp(s * s / 2 + mean * s), 20),
            (kernels.Uniform(unit, mean=mean * unit), lambda s: math.sinh(s) / s * math.exp(mean * s), 40),
            (kernels.Triangular(unit), lambda s: (math.sinh(s / 2) / (s / 2)) ** 2, 40),
            (
                kernels.Laplace((left * unit, right * unit)),
                lambda s: 1 / ((1 + left * s) * (1 - right * s)),
                1 / (right if self.sign > 0 else left),
            ),
            (
                kernels.Mixture([(0.9, kernels.Gaussian(0.3 * unit)), (0.1, kernels.Uniform(3 * unit))]),
                lambda s: 0.9 * math.exp(0.045 * s * s) + 0.1 * math.sinh(3 * s) / (3 * s),
                20,
            ),
        )
        return kernel, lambda s: mgf(self.sign * s), pole

    def case(self, family, equations, speed, kind, params, *, rest=None, kernels=None):
        """In `equations`, L, T and K are the units."""
        model = wc.Model(
            {name: f"({text})/T" for name, text in equations.items()},
            params={"L": self.length, "T": self.time, "K": self.density, **params},
            rest=dict.fromkeys(equations, 0) | (rest or {}),
            kernels=kernels or {},
        )
        unit = self.length / self.time
        return Case(family, model, "right" if self.sign > 0 else "left", speed * unit, kind, unit)


def least_speed(growth, pole=200.0):
    """The minimum of growth(s)/s."""
    logs = np.linspace(math.log(1e-5), math.log(pole * (1 - 1e-6)), 120)

    def speed(log):
        return growth(math.exp(log)) / math.exp(log)

    best = int(np.argmin([speed(log) for log in logs]))
    bounds = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    return minimize_scalar(speed, bounds=bounds, method="bounded", options={"xatol": 1e-11}).fun


def delayed_growth(instant, delayed, floor=0.0):
    """The root g > floor of g = instant + delayed(g), where `delayed` falls."""
    return brentq(
        lambda g: instant + delayed(g) - g, floor, floor + abs(instant) + 200, xtol=1e-300, rtol=1e-15
    )


def hadeler_rothe(a):
    return (2.0, "pulled") if a <= 2 else (math.sqrt(a / 2) + math.sqrt(2 / a), "pushed")


def weak_allee(draw):
    a, v = draw.pick(draw.between(0, 1.9), draw.spread(2.2, 200)), draw.pick(0, draw.between(-6, 6))
    speed, kind = hadeler_rothe(a)
    equations = {"u": "L^2*laplace(u) - v*L*d_dx(u) + u*(1 - u/K)*(1 + a*u/K)"}
    return draw.case("weak Allee, drift", equations, speed + draw.sign * v, kind, {"a": a, "v": v})


def bistable(draw):
    a, v, floor = (
        draw.between(0.02, 0.98),
        draw.pick(0, draw.between(-2, 2)),
        draw.pick(0, draw.between(0.1, 3)),
    )
    equations = {"u": "L^2*laplace(u) - v*L*d_dx(u) + (u - b*K)*(1 + b - u/K)*(u/K - b - a)"}
    speed, params = (1 - 2 * a) / math.sqrt(2) + draw.sign * v, {"a": a, "v": v, "b": floor}
    return draw.case("bistable", equations, speed, "bistable", params, rest={"u": "b*K"})


def nonlinear_drift(draw):
    k = draw.pick(draw.between(-3, 1.9), draw.spread(2.2, 20))
    speed, kind = (2.0, "pulled") if k <= 2 else (k / 2 + 2 / k, "pushed")
    drift = draw.pick("u*d_dx(u)", "d_dx(u^2/2)")
    equations = {"u": f"L^2*laplace(u) - k*L/K*{drift} + u*(1 - u/K)"}
    return draw.case("nonlinear drift", equations, speed, kind, {"k": k * draw.sign})


def nonlinear_diffusion(draw):
    """Diffusivity D(u) and growth f(u) have the speeds of unit diffusivity and growth D f."""
    a = draw.pick(draw.between(-0.7, 1.9), draw.spread(2.2, 20))
    spread = draw.pick("d_dx((1 + a*u/K)*d_dx(u))", "laplace(u + a*u^2/(2*K))")
    return draw.case("nonlinear diffusion", {"u": f"L^2*{spread} + u*(1 - u/K)"}, *hadeler_rothe(a), {"a": a})


def decline(draw):
    """The invaded state is the full one."""
    kernel, mgf, pole = draw.kernel()
    r = draw.spread(0.05, 5)
    speed = least_speed(lambda s: mgf(s) - 1 + r, pole)
    equations = {"u": "conv(J, u) - u - r*u*(1 - u/K)"}
    return draw.case("decline", equations, speed, "pulled", {"r": r}, rest={"u": "K"}, kernels={"J": kernel})


def two_kernels(draw):
    (first, one, pole), (second, two, other) = draw.kernel(), draw.kernel()
    d, r = draw.spread(0.1, 3), draw.spread(0.1, 5)
    speed = least_speed(lambda s: d * (one(s) - 1) + (1 + r) * two(s) - 1, min(pole, other))
    equations = {"u": "d*(conv(J, u) - u) + (1 + r)*K*(1 - exp(-conv(G, u)/K)) - u"}
    return draw.case(
        "two kernels", equations, speed, "pulled", {"d": d, "r": r}, kernels={"J": first, "G": second}
    )


def dispersing_sir(draw):
    kernel, mgf, pole = draw.kernel(lopsided=False)
    r0, d, births = draw.r0(), draw.spread(0.2, 5), draw.pick(0, draw.spread(0.01, 0.5))
    new = draw.pick("R0*S*I/K", "R0*S*I/(S + I + R)", "R0*S*I/(K + 3*I)")
    equations = {
        "S": f"e*(conv(J, S) - S) + mu*(K - S) - {new}",
        "I": f"d*(conv(J, I) - I) + {new} - I",
        "R": "e*(conv(J, R) - R) + (1 - mu)*I - mu*R",
    }
    params = {"R0": r0, "d": d, "e": d * draw.pick(0, 1, draw.between(0.2, 1)), "mu": births}
    speed = least_speed(lambda s: d * (mgf(s) - 1) + r0 - 1, pole)
    return draw.case(
        "dispersing SIR", equations, speed, "pulled", params, rest={"S": "K"}, kernels={"J": kernel}
    )


def contacts(draw):
    """Kendall's model: nobody moves."""
    kernel, mgf, pole = draw.kernel(lopsided=False)
    r0 = draw.r0()
    equations = {"S": "-R0*S*conv(J, I)/K", "I": "R0*S*conv(J, I)/K - I"}
    speed = least_speed(lambda s: r0 * mgf(s) - 1, pole)
    return draw.case(
        "contacts", equations, speed, "pulled", {"R0": r0}, rest={"S": "K"}, kernels={"J": kernel}
    )


def latent(draw):
    """As in fox rabies, only the infectious wander."""
    r0, sigma, e = draw.r0(), draw.spread(0.1, 10), draw.pick(0, draw.between(0.1, 1))

    def growth(s):
        first, second = e * s * s - sigma, s * s - 1
        product, total = first * second - sigma * r0, first + second
        root = math.sqrt((first - second) ** 2 + 4 * sigma * r0)
        return (total + root) / 2 if total > 0 else 2 * product / (total - root)

    equations = {
        "S": "e*L^2*laplace(S) + b*S*(1 - S/K) - R0*S*I/K",
        "E": "e*L^2*laplace(E) + R0*S*I/K - sigma*E",
        "I": "L^2*laplace(I) + sigma*E - I",
    }
    params = {"R0": r0, "sigma": sigma, "e": e, "b": draw.pick(0, draw.spread(0.01, 0.3))}
    return draw.case("latent class", equations, least_speed(growth), "pulled", params, rest={"S": "K"})


def two_delays(draw):
    r0, short, long, share = draw.r0(), draw.spread(0.02, 1), draw.spread(1, 5), draw.between(0.2, 0.8)

    def births(g):
        return r0 * (share * math.exp(-g * short) + (1 - share) * math.exp(-g * long))

    new = "R0*S*(p*delay(I, a*T) + (1 - p)*delay(I, b*T))/K"
    equations = {"S": f"L^2*laplace(S) - {new}", "I": f"L^2*laplace(I) + {new} - I"}
    speed = least_speed(lambda s: delayed_growth(s * s - 1, births))
    params = {"R0": r0, "a": short, "b": long, "p": share}
    return draw.case("two delays", equations, speed, "pulled", params, rest={"S": "K"})


def maturing(draw):
    """Nicholson's blowflies, with a gamma delay during which the young may diffuse."""
    p, mean, shape = draw.spread(1.2, 12), draw.spread(0.2, 3), draw.spread(0.5, 8)
    young = draw.pick(0, draw.between(0.05, 0.8))
    memory = kernels.GammaDelay(mean * draw.time, shape)
    if young:
        memory = kernels.Diffusing(memory, young * draw.length**2 / draw.time)

    def growth(s):
        floor = young * s * s - shape / mean * (1 - 1e-9)
        return delayed_growth(
            s * s - 1, lambda g: p * (1 + (g - young * s * s) * mean / shape) ** -shape, floor
        )

    equations = {"u": "L^2*laplace(u) - u + p*delay(u*exp(-u/K), M)"}
    return draw.case(
        "distributed delay", equations, least_speed(growth, 20), "pulled", {"p": p}, kernels={"M": memory}
    )


def competition(draw):
    """Within the bounds of Lewis, Li and Weinberger, under which the linear speed is the true one."""
    a, d, r = draw.between(0.1, 0.9), draw.between(0.1, 2), draw.spread(0.2, 5)
    b = draw.between(0.1, 1) / a
    equations = {"u": "L^2*laplace(u) + u*(1 - (u + a*v)/K)", "v": "d*L^2*laplace(v) + r*v*(1 - (v + b*u)/K)"}
    params = {"a": a, "b": b, "d": d, "r": r}
    return draw.case("competition", equations, 2 * math.sqrt(1 - a), "pulled", params, rest={"v": "K"})


def swinging_wake(draw):
    equations = {"u": "L^2*laplace(u) + u*(1 - delay(u, tau*T)/K)"}
    return draw.case("oscillating wake", equations, 2.0, "pulled", {"tau": draw.between(0.4, 1.8)})


FAMILIES = (
    weak_allee,
    bistable,
    nonlinear_drift,
    nonlinear_diffusion,
    decline,
    two_kernels,
    dispersing_sir,
    contacts,
    latent,
    two_delays,
    maturing,
    competition,
    swinging_wake,
)


def case(seed):
    return FAMILIES[seed % len(FAMILIES)](Draw(seed))
