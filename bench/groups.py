"""Sixteen ages of SEIR with a full contact matrix, against a fused Numba script and a NumPy one."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np

import wavecore as wc
from bench.contenders import product, race
from bench.tables import markdown

AGES = 16
_AGE = np.arange(AGES)
CONTACTS = 0.2 + 2.4 * np.exp(-abs(_AGE[:, None] - _AGE) / 2)
SIGMA, GAMMA, D = 0.3, 0.2 + 0.01 * _AGE, 0.5 + 0.02 * _AGE
WIDTH, GHOSTS = 258, 4  # the nodes that the script takes at a time, and its margin for four stages
AGREEMENT = 1e-14


@dataclass(frozen=True)
class Workload:
    n: int = 100_000
    dx: float = 0.5
    dt: float = 0.05
    steps: int = 5

    def start(self):
        """S, E, I and R, by ages by nodes. Every node is active, so nothing can be skipped."""
        wave = 0.5 + 0.45 * np.cos(2 * np.pi * (np.arange(self.n) + 0.5) * self.dx / 50 + _AGE[:, None])
        return np.array([1 - 0.4 * wave, 0.1 * wave, 0.2 * wave, 0.1 * wave]) / AGES

    def arguments(self):
        equations = {
            "S[age]": "-new",
            "E[age]": "D*laplace(E) + new - sigma*E",
            "I[age]": "D*laplace(I) + sigma*E - gamma*I",
            "R[age]": "gamma*I",
        }
        model = wc.Model(
            equations,
            groups={"age": AGES},
            params={"C": CONTACTS, "sigma": SIGMA, "gamma": GAMMA, "D": D},
            define={"new": "S*(C @ I)"},
            rest={"S": 1 / AGES},
        )
        return model, wc.Grid(0, self.n * self.dx, n=self.n, boundary="periodic")

    def simulation(self, threads=1):
        initial = dict(zip("SEIR", self.start(), strict=True))
        return wc.Simulation(*self.arguments(), initial, method="rk4", dt=self.dt, threads=threads)


jit = numba.njit(nogil=True, fastmath=True, error_model="numpy")


@jit
def _stage(u, now, stage, total, force, share, weight, contacts, gamma, mixing):
    """One stage of a block. Its edges lose a node to the stencil each time."""
    for a in range(AGES):
        force[:] = 0
        for b in range(0, AGES, 8):
            c = contacts[a, b : b + 8]
            for i in range(WIDTH):
                value = force[i]
                for j in range(8):
                    value += c[j] * now[2, b + j, i]
                force[i] = value
        S, E, I, d, g = now[0, a], now[1, a], now[2, a], mixing[a], gamma[a]
        uS, nextS, sumS, sumR = u[0, a], stage[0, a], total[0, a], total[3, a]
        for i in range(WIDTH):
            force[i] *= S[i]
            nextS[i] = uS[i] - share * force[i]
            sumS[i] -= weight * force[i]
        uE, nextE, sumE = u[1, a], stage[1, a], total[1, a]
        for i in range(WIDTH - 2):
            rate = d * (E[i] - 2 * E[i + 1] + E[i + 2]) + force[i + 1] - SIGMA * E[i + 1]
            nextE[i + 1] = uE[i + 1] + share * rate
            sumE[i + 1] += weight * rate
        uI, nextI, sumI = u[2, a], stage[2, a], total[2, a]
        for i in range(WIDTH - 2):
            rate = d * (I[i] - 2 * I[i + 1] + I[i + 2]) + SIGMA * E[i + 1] - g * I[i + 1]
            nextI[i + 1] = uI[i + 1] + share * rate
            sumI[i + 1] += weight * rate
            sumR[i + 1] += weight * g * I[i + 1]


@jit
def _step(old, new, first, last, dt, contacts, gamma, mixing):
    """All four stages of each block in cache, so that a step reads and writes the state once."""
    u, a, b = np.zeros((4, AGES, WIDTH)), np.zeros((4, AGES, WIDTH)), np.zeros((4, AGES, WIDTH))
    total, force = np.zeros((4, AGES, WIDTH)), np.zeros(WIDTH)
    for lo in range(first, last, WIDTH - 2 * GHOSTS):
        count = min(WIDTH - 2 * GHOSTS, last - lo)
        for f in range(4):
            for m in range(AGES):
                given, start, result = old[f, m, lo:], u[f, m], total[f, m]
                for i in range(count + 2 * GHOSTS):
                    start[i] = result[i] = given[i]
        _stage(u, u, a, total, force, dt / 2, dt / 6, contacts, gamma, mixing)
        _stage(u, a, b, total, force, dt / 2, dt / 3, contacts, gamma, mixing)
        _stage(u, b, a, total, force, dt, dt / 3, contacts, gamma, mixing)
        _stage(u, a, b, total, force, 0.0, dt / 6, contacts, gamma, mixing)
        for f in range(4):
            for m in range(AGES):
                target, result = new[f, m, lo + GHOSTS :], total[f, m, GHOSTS:]
                for i in range(count):
                    target[i] = result[i]


def fused(work, threads=1):
    start = np.pad(work.start(), [(0, 0), (0, 0), (GHOSTS, GHOSTS)], "wrap")
    arrays, pool = [start.copy(), start.copy()], ThreadPoolExecutor(threads)
    cuts, numbers = (
        np.linspace(0, work.n, threads + 1).astype(int),
        (work.dt, CONTACTS, GAMMA, D / work.dx**2),
    )

    def reset():
        arrays[0][:] = start

    def run():
        for _ in range(work.steps):
            list(pool.map(lambda k: _step(*arrays, *cuts[k : k + 2], *numbers), range(threads)))
            arrays.reverse()
            u = arrays[0]
            u[..., :GHOSTS], u[..., -GHOSTS:] = u[..., -2 * GHOSTS : -GHOSTS], u[..., GHOSTS : 2 * GHOSTS]
        return u.reshape(4 * AGES, -1)[:, GHOSTS:-GHOSTS]

    return reset, run


def plain_numpy(work):
    def rates(u):
        (S, E, I, _), gamma = u, GAMMA[:, None]
        moved = D[:, None] / work.dx**2 * (np.roll(u[1:3], 1, -1) - 2 * u[1:3] + np.roll(u[1:3], -1, -1))
        new = S * (CONTACTS @ I)
        return np.array([-new, moved[0] + new - SIGMA * E, moved[1] + SIGMA * E - gamma * I, gamma * I])

    def run():
        u, dt = start, work.dt
        for _ in range(work.steps):
            k1 = rates(u)
            k2 = rates(u + dt / 2 * k1)
            k3 = rates(u + dt / 2 * k2)
            u = u + dt / 6 * (k1 + 2 * (k2 + k3) + rates(u + dt * k3))
        return u.reshape(-1, work.n)

    start = work.start()
    return lambda: None, run


def set_up(work):
    """The CPU time to parse the model and start a `Simulation`, and that of the shortest `simulate`."""
    initial, began = dict(zip("SEIR", work.start(), strict=True)), time.process_time()
    wc.Simulation(*work.arguments(), initial, method="rk4", dt=work.dt, threads=1)
    started = time.process_time()
    wc.simulate(*work.arguments(), initial, work.dt, method="rk4", dt=work.dt, save=[work.dt], threads=1)
    return started - began, time.process_time() - started


def report(rounds=5):
    work, rows = Workload(), []
    for threads in (1, 2):
        entries = {"wavecore": product(work, threads=threads), "numba": fused(work, threads)}
        seconds, results = race(entries | ({"numpy": plain_numpy(work)} if threads == 1 else {}), rounds)
        difference = max(abs(results["wavecore"] - each).max() for each in results.values())
        if not difference < AGREEMENT:
            raise AssertionError(f"With ages, wavecore and a peer differ by {difference:.1e}.")
        ns = {name: f"{1e9 * each / (work.n * work.steps):.0f}" for name, each in seconds.items()}
        ratio = f"**{seconds['numba'] / seconds['wavecore']:.2f}x**"
        rows.append([threads, ns["wavecore"], ratio, ns["numba"], ns.get("numpy", ""), f"{difference:.0e}"])
    header = ["threads", "wavecore, ns", "against Numba", "Numba, ns", "NumPy, ns", "largest difference"]
    started, simulated = set_up(work)
    seconds_used = f"Set-up: {started:.2f} s for a Simulation, and {simulated:.2f} s for simulate."
    return f"{markdown(header, rows)}\n\n{seconds_used}"
