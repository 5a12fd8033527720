"""The usual script: NumPy with an FFT or with LAPACK.

A peer does its set-up and returns two functions. One resets it, and the other, which alone is timed, runs
the workload and gives the final state.
"""

import numpy as np
import scipy.fft
from scipy.linalg import lapack

from bench.workloads import THREADS

# When, the next stage's share, and the weight.
RK4 = ((0.0, 0.5, 1 / 6), (0.5, 0.5, 1 / 3), (0.5, 1.0, 1 / 3), (1.0, 0.0, 1 / 6))


# The right-hand sides, written once: NumPy runs them on arrays, Numba on numbers.


def influenza(S, I, m, JS, JI, Jm):
    sick = I / (1 + 0.01 * I)
    new = 0.025 * m * S * sick
    return (
        0.2 * (JS - S) + 0.5 - 0.05 * S - new,
        0.3 * (JI - I) + new - 0.25 * I,
        0.1 * (Jm - m) + m * (2 - m - 0.1 * sick),
    )


def shifting(S, I, JS, JI, past, z):
    new = 1.5 * (1 + np.tanh(z)) * S * past / (1 + 8 * past)
    return JS - S + 0.5 - 0.5 * S - new, JI - I + new - I


def delayed(S, I, past):
    new = 2 * S * past / (S + past)
    return -new, new - I, I


class Past:
    """I one time unit ago, at whole steps and, by cubic Hermite interpolation, at half steps."""

    def __init__(self, work):
        self.lag, self.dt = round(1 / work.dt), work.dt
        self.values = np.empty((self.lag + 1, work.n))
        self.slopes, self.half = np.ones_like(self.values), np.ones(work.n)

    def reset(self, I):
        self.values[:] = I

    def slot(self, step):
        return step % (self.lag + 1)

    def at(self, step, when):
        if step < self.lag:
            return self.values[-1]
        a, b = self.slot(step - self.lag), self.slot(step - self.lag + 1)
        if when != 0.5:
            return self.values[b if when else a]
        return self.half

    def interpolate(self, step, hermite):
        if step >= self.lag:
            a, b = self.slot(step - self.lag), self.slot(step - self.lag + 1)
            hermite(self.values[a], self.values[b], self.slopes[a], self.slopes[b], self.dt, self.half)


def numpy_fft(work):
    """The usual script: one transform over the whole ring for each convolution."""
    weights, x = work.weights(), work.x
    spectrum = scipy.fft.rfft(np.roll(np.pad(weights, (0, work.n - len(weights))), -(len(weights) // 2))).real
    past, start = Past(work) if work.model == "sir_shifting" else None, work.start()

    def hermite(a, b, da, db, dt, out):
        out[:] = (a + b) / 2 + dt / 8 * (da - db)

    def slope(u, step, when):
        J = scipy.fft.irfft(scipy.fft.rfft(u, workers=THREADS) * spectrum, work.n, workers=THREADS)
        return np.array(
            shifting(*u, *J, past.at(step, when), x - (step + when) * work.dt) if past else influenza(*u, *J)
        )

    def reset():
        if past:
            past.reset(start[1])

    def run():
        u = start
        for step in range(work.steps):
            stage, total = u, u
            if past:
                past.interpolate(step, hermite)
            for when, share, weight in RK4:
                k = slope(stage, step, when)
                if past and when == 0:
                    past.values[past.slot(step)], past.slopes[past.slot(step)] = u[1], k[1]
                stage, total = u + share * work.dt * k, total + weight * work.dt * k
            u = total
        return u

    return reset, run


# Diffusion with a delay, by SBDF2 after one IMEX Euler step.


def tridiagonal(work, lead):
    """lead - dt * laplace, with no flux: the diagonal and the constant off-diagonal."""
    off = work.dt / work.dx**2
    diagonal = np.full(work.n, lead + 2 * off)
    diagonal[[0, -1]] -= off
    return diagonal, -off


def numpy_lapack(work):
    start, lag = work.start(), round(1 / work.dt)
    factors = [
        lapack.dpttrf(d, np.full(work.n - 1, off))[:2]
        for d, off in (tridiagonal(work, 1), tridiagonal(work, 1.5))
    ]

    def run():
        u, history, carried = start, [start[1]] * lag, None
        for step in range(work.steps):
            history.append(u[1].copy())
            k = work.dt * np.array(delayed(u[0], u[1], history.pop(0)))
            rhs, carried = u + k if step == 0 else 2 * (u + k) - carried, 0.5 * u + k
            u = lapack.dpttrs(*factors[step > 0], rhs.T, overwrite_b=True)[0].T
        return u

    return lambda: None, run
