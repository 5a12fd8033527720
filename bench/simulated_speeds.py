"""Holds wave_speed(method="simulation") against speeds known by other means.

    python bench/simulated_speeds.py [WORD ...]

Words pick the cases whose names hold them. The exit status is 1 if any speed is off by more than 2e-3,
lies outside its own error, or is of the wrong kind.
"""

import json
import math
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

import wavecore as wc
from wavecore.kernels import (
    Biweight,
    Diffusing,
    GammaDelay,
    Gaussian,
    Laplace,
    Mixture,
    Uniform,
    UniformDelay,
)
from wavecore.kernels._files import kernel_from_dict

KPP = "d*(conv(J, u) - u) + r*u*(1 - u)"
SIR = {"S": 1, "I": 0}
SEIR = {"S": 1, "E": 0, "I": 0}


def one(rate, **arguments):
    return wc.Model({"u": rate}, **arguments)


def kpp(kernel, d=1, r=1):
    return one(KPP, params={"d": d, "r": r}, kernels={"J": kernel})


def through_patches(rate, period, modes=60):
    """The least speed of Fisher's equation with growth rate(x), from its periodic eigenvalue problem."""
    numbers = np.arange(-modes, modes + 1)
    series = np.fft.fft(rate((np.arange(4096) + 0.5) * period / 4096)) / 4096
    growth = series[numbers[:, None] - numbers]

    def speed(decay):
        return (
            np.linalg.eigvals(growth + np.diag((2j * np.pi * numbers / period - decay) ** 2)).real.max()
            / decay
        )

    return minimize_scalar(speed, bounds=(0.1, 3), method="bounded").fun


def pulled():
    """Name, model and direction. The linear speed is the true one."""
    for name in wc.catalogue():
        if name not in ("nagumo", "pulse_vaccination"):
            yield name, wc.load_model(name), "right"
    for name in ("sir_nonlocal", "sir_diffusive", "sir_delayed"):
        for r0 in (1.05, 50):
            yield f"{name}, R0 = {r0}", wc.load_model(name, beta=r0), "right"
        yield f"{name}, threshold", wc.load_model(name, beta=1.0005), "right"
    yield "influenza, R0 = 50", wc.load_model("influenza", beta=0.625), "left"
    yield "influenza, threshold", wc.load_model("influenza", beta=0.0125 * 1.0005), "right"
    mass_action = {"S": "-b*S*I", "I": "laplace(I) + b*S*I - I"}
    yield "mass action, threshold", wc.Model(mass_action, params={"b": 1.0005}, rest=SIR), "right"
    yield "metres and seconds", kpp(Gaussian(5e3), 1e-6, 3e-7), "right"
    yield "microns", one("1e-12*laplace(u) + 1e3*u*(1 - u/1e-6)"), "left"
    billions = {"S": "-3e-9*S*I", "I": "40*laplace(I) + 3e-9*S*I - I"}
    yield "billions", wc.Model(billions, rest={"S": 1e9, "I": 0}), "right"
    for kernel in (
        Laplace(1),
        Uniform(1),
        Laplace((0.5, 2)),
        Mixture([(0.95, Gaussian(1)), (0.05, Gaussian(10))]),
    ):
        yield f"{kernel!r:.30}", kpp(kernel), "right"
    yield "Laplace, near its pole", kpp(Laplace(1), r=49), "right"
    yield "rare jumps", kpp(Gaussian(1), d=1e-3), "right"
    yield "frequent jumps", kpp(Biweight(1), d=1e3), "right"
    for direction in ("right", "left"):
        yield f"wind, {direction}", kpp(Gaussian(1, mean=0.5)), direction
        yield f"gale, {direction}", kpp(Gaussian(1, mean=2), r=0.1), direction
        for drift in (1, 3, 20):
            yield f"drift {drift}, {direction}", one(f"laplace(u) - {drift}*d_dx(u) + u*(1 - u)"), direction
    rabies = {"S": "0.5*S*(1 - S) - 80*S*I", "E": "80*S*I - 13*E", "I": "200*laplace(I) + 13*E - 73*I/2"}
    yield "rabies", wc.Model(rabies, rest=SEIR), "right"
    brief = {"S": "-2*S*I", "E": "2*S*I - 1000*E", "I": "laplace(I) + 1000*E - I"}
    yield "a brief latency", wc.Model(brief, rest=SEIR), "right"
    contacts = {"S": "-2*S*conv(J, I)", "I": "2*S*conv(J, I) - I"}
    yield "Kendall's contacts", wc.Model(contacts, kernels={"J": Laplace(1)}, rest=SIR), "right"
    hosts = {"H": "conv(A, H) - H + 2*(1 - H)*V - H", "V": "3*(conv(B, V) - V) + 5*(1 - V)*conv(C, H) - 2*V"}
    kernels = {"A": Gaussian(3), "B": Laplace(0.2), "C": Uniform(1, mean=0.3)}
    yield "three kernels", wc.Model(hosts, kernels=kernels), "left"
    yield "two delays", one("laplace(u) - u + (delay(u, 0.37) + 1.5*delay(u, 2.9))/(1 + u)"), "right"
    latent = {"S": "-2*S*I", "E": "2*S*I - delay(2*S*I, 3)", "I": "laplace(I) + delay(2*S*I, 3) - I"}
    yield "a latent delay", wc.Model(latent, rest=SEIR), "right"
    fixed = {"S": "-2*S*I", "I": "laplace(I) + 2*S*I - delay(2*S*I, 1)"}
    yield "a fixed infectious period", wc.Model(fixed, rest=SIR), "right"
    for kernel in (GammaDelay(1, 2.5), Diffusing(UniformDelay(0.5, 2), 1)):
        yield f"{kernel!r:.30}", one("laplace(u) - u + 2*delay(u*exp(-u), K)", kernels={"K": kernel}), "right"
    yield "an oscillating wake", one("laplace(u) + u*(1 - delay(u, 1.7))"), "right"
    yield "rest at 1", one("laplace(u) + u*(u - 1)", rest={"u": 1}), "right"
    yield (
        "rest at 5",
        one("conv(J, u) - u + tanh(u - 5)*u/5", rest={"u": 5}, kernels={"J": Gaussian(1)}),
        "left",
    )
    yield "rest at pi", one("laplace(u) - sin(u)", rest={"u": "pi"}), "right"
    rivals = {"u": "laplace(u) + u*(1 - u - 0.5*v)", "v": "laplace(v) + v*(1 - v - 1.5*u)"}
    yield "competition", wc.Model(rivals, rest={"u": 0, "v": 1}), "right"
    yield "two invaders", wc.Model({"u": "laplace(u) + u*(1 - u)", "v": "3*laplace(v) + v*(1 - v)"}), "right"


def cases():
    """Name, model, direction, speed and kind."""
    for name, model, direction in pulled():
        yield (
            name,
            model,
            direction,
            wc.wave_speed(model, method="linear", direction=direction).speed,
            "pulled",
        )
    for case in json.loads((Path(__file__).parents[1] / "tests/reference/waves.json").read_text()):
        given = case["model"]
        kernels = {name: kernel_from_dict(kernel) for name, kernel in given["kernels"].items()}
        model = wc.Model(given["equations"], rest=given["rest"], kernels=kernels)
        yield f"reference {case['name']}", model, "right", case["speed"], case["kind"]
    for a in (0.05, 0.45, 0.7):
        yield f"nagumo, a = {a}", wc.load_model("nagumo", a=a), "left", (1 - 2 * a) / math.sqrt(2), "bistable"
    yield (
        "strongly pushed",
        one("laplace(u) + u*(1 - u)*(1 + 1000*u)"),
        "right",
        1002 / math.sqrt(2000),
        "pushed",
    )
    yield "no linear growth", one("laplace(u) + u^2*(1 - u)"), "right", math.sqrt(0.5), "pushed"
    yield "nonlinear drift", one("laplace(u) - 4*u*d_dx(u) + u*(1 - u)"), "right", 2.5, "pushed"
    yield "a sharp front", one("d_dx(u*d_dx(u)) + u*(1 - u)"), "right", math.sqrt(0.5), "pushed"
    yield "a step", one("laplace(u) + (u > 0.3) - u"), "right", 0.4 / math.sqrt(0.21), "bistable"
    fed = {"u": "0.5*laplace(u) + 2*u*(1 - u) + v*(1 - u)", "v": "2*laplace(v) + 0.5*v*(1 - v)"}
    yield "one block feeds another", wc.Model(fed), "right", 2.5, "pushed"
    for period in (0.3, 6, 40):
        yield (
            f"seasons of {period}",
            one(f"laplace(u) + (1 + 0.9*sin(2*pi*t/{period}))*u - u^2"),
            "right",
            2,
            "pulled",
        )
    yield "harsh winters", one("laplace(u) + (0.25 + cos(t))*u - u^2"), "left", 1, "pulled"
    for period in (2, 20):
        speed = through_patches(lambda x, period=period: 1 + 2 * np.sin(2 * np.pi * x / period), period)
        model = one(f"laplace(u) + (1 + 2*sin(2*pi*x/{period}))*u - u^2")
        yield f"patches of {period}", model, "right", speed, "pulled"
    speed = through_patches(lambda x: np.where(x < 4, 1, -1), 10)
    yield (
        "hostile patches",
        one("laplace(u) + where(mod(x, 10) < 4, 1, -1)*u - u^2"),
        "right",
        speed,
        "pulled",
    )


def main(words):
    failures = 0
    print(f"{'case':42}{'speed':>12}{'off by':>10}{'bound':>9}{'seconds':>9}  kind")
    for name, model, direction, speed, kind in cases():
        if words and not any(word in name for word in words):
            continue
        start = time.process_time()
        found = wc.wave_speed(model, method="simulation", direction=direction)
        miss = (found.speed - speed) / abs(speed)
        good = abs(miss) <= min(2e-3, found.error / abs(speed)) and found.kind == kind
        failures += not good
        figures = (
            f"{speed:12.5g}{miss:10.1e}{found.error / abs(speed):9.1e}{time.process_time() - start:9.1f}"
        )
        print(f"{name:42}{figures}  {found.kind}{'' if good else '  FAILED'}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
