"""The expert's script: each stage is fused in Numba, and done chunk by chunk in cache on every core."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pyfftw
import scipy.fft
from scipy.linalg import lapack

from bench.peers_numpy import RK4, Past, delayed, influenza, shifting, tridiagonal
from bench.workloads import THREADS

jit = numba.njit(nogil=True, fastmath=True, error_model="numpy")
influenza_at, shifting_at, delayed_at = jit(influenza), jit(shifting), jit(delayed)


@jit
def update(k, u, stage, total, share, weight):
    if share == 0:
        for i in range(len(k)):
            stage[i] = total[i] + weight * k[i]
    elif weight < 0:  # the first stage starts the sum
        for i in range(len(k)):
            stage[i], total[i] = u[i] + share * k[i], u[i] - weight * k[i]
    else:
        for i in range(len(k)):
            stage[i], total[i] = u[i] + share * k[i], total[i] + weight * k[i]


@jit
def react_influenza(now, J, lo, hi):
    S, I, m, JS, JI, Jm = now[0, lo:hi], now[1, lo:hi], now[2, lo:hi], J[0], J[1], J[2]
    for i in range(hi - lo):
        JS[i], JI[i], Jm[i] = influenza_at(S[i], I[i], m[i], JS[i], JI[i], Jm[i])


@jit
def react_shifting(now, J, lo, hi, past, z, dx):
    S, I, JS, JI, past = now[0, lo:hi], now[1, lo:hi], J[0], J[1], past[lo:hi]
    if z > 20 or z + (hi - lo) * dx < -20:  # tanh is exactly +-1 here
        for i in range(hi - lo):
            JS[i], JI[i] = shifting_at(S[i], I[i], JS[i], JI[i], past[i], np.float64(0.0))
            extra = np.sign(z) * 1.5 * S[i] * past[i] / (1 + 8 * past[i])
            JS[i], JI[i] = JS[i] - extra, JI[i] + extra
    else:
        for i in range(hi - lo):
            JS[i], JI[i] = shifting_at(S[i], I[i], JS[i], JI[i], past[i], z + i * dx)


@jit
def update_all(k, u, stage, total, lo, hi, share, weight):
    for f in range(len(u)):
        update(k[f, : hi - lo], u[f, lo:hi], stage[f, lo:hi], total[f, lo:hi], share, weight)


@jit
def window(u, lo, out):
    """out = u[lo : lo + len(out)] on a ring."""
    if lo >= 0 and lo + len(out) <= len(u):
        part = u[lo : lo + len(out)]
        for i in range(len(out)):
            out[i] = part[i]
    else:
        for i in range(len(out)):
            out[i] = u[(lo + i) % len(u)]


@jit
def direct_sum(now, lo, hi, weights, padded, J):
    half, count = len(weights) // 2, hi - lo
    for f in range(len(now)):
        window(now[f], lo - half, padded[: count + 2 * half])
        out = J[f]
        out[:count] = 0
        for k in range(0, len(weights) - 1, 8):  # eight taps for each pass over the output
            w, part = weights[k : k + 8], padded[k:]
            for i in range(count):
                total = out[i]
                for j in range(8):
                    total += w[j] * part[i + j]
                out[i] = total


@jit
def pack(now, lo, hop, half, blocks):
    for f in range(len(now)):
        window(now[f], lo - half, blocks[f].real)
        window(now[f], lo + hop - half, blocks[f].imag)


@jit
def scale(blocks, spectrum):
    for row in blocks:
        for i in range(len(row)):
            row[i] *= spectrum[i]


@jit
def unpack(blocks, hop, half, J):
    for f in range(len(blocks)):
        row, first, second = blocks[f, half:], J[f], J[f, hop:]
        for i in range(hop):
            first[i], second[i] = row[i].real, row[i].imag


@numba.njit(parallel=True, fastmath=True)
def fused_hermite(a, b, da, db, dt, out):
    for i in numba.prange(len(out)):
        out[i] = (a[i] + b[i]) / 2 + dt / 8 * (da[i] - db[i])


def direct(work, fields):
    """Right in the tails, at one multiply-add for each tap."""
    weights, chunk = work.weights(), min(work.n, 2048)
    half = -(-len(weights) // 16) * 8  # zeros on both sides make whole groups of eight
    weights = np.pad(weights, half - len(weights) // 2)
    padded = np.empty(chunk + 2 * half + 8)
    return chunk, lambda now, lo, hi, J: direct_sum(now, lo, hi, weights, padded, J)


def overlap_save(work, fields):
    """Two real blocks ride in each complex FFTW transform."""
    weights = work.weights()
    half, size = len(weights) // 2, 1 << int(np.ceil(np.log2(3.5 * len(weights))))
    hop = size - 2 * half
    spectrum = scipy.fft.fft(np.roll(np.pad(weights, (0, size - len(weights))), -half)).real / size
    blocks, modes = (pyfftw.empty_aligned((fields, size), "complex128") for _ in range(2))
    flags = ("FFTW_MEASURE", "FFTW_DESTROY_INPUT")
    forward = pyfftw.FFTW(blocks, modes, flags=flags)
    backward = pyfftw.FFTW(modes, blocks, direction="FFTW_BACKWARD", flags=flags)

    def convolve(now, lo, hi, J):
        pack(now, lo, hop, half, blocks)
        forward.execute()
        scale(modes, spectrum)
        backward.execute()
        unpack(blocks, hop, half, J)

    return 2 * hop, convolve


def fused(work, convolver):
    start, left = work.start(), work.x[0]
    past = Past(work) if work.model == "sir_shifting" else None
    threads = THREADS if work.n > 10_000 else 1
    workers = [(*convolver(work, len(start)), t) for t in range(threads)]
    slopes = [np.empty((len(start), chunk)) for chunk, *_ in workers]
    arrays, pool = [start.copy() for _ in range(4)], ThreadPoolExecutor(threads)

    def sweep(worker, u, now, stage, total, step, when, share, weight):
        chunk, convolve, thread = worker
        k, los = slopes[thread], range(0, work.n, chunk)
        for lo in los[len(los) * thread // threads : len(los) * (thread + 1) // threads]:
            hi = min(lo + chunk, work.n)
            convolve(now, lo, hi, k)
            if past:
                react_shifting(
                    now,
                    k,
                    lo,
                    hi,
                    past.at(step, when),
                    left + lo * work.dx - (step + when) * work.dt,
                    work.dx,
                )
                if when == 0:
                    past.values[past.slot(step), lo:hi], past.slopes[past.slot(step), lo:hi] = (
                        u[1, lo:hi],
                        k[1, : hi - lo],
                    )
            else:
                react_influenza(now, k, lo, hi)
            update_all(
                k, u, stage, total, lo, hi, share * work.dt, weight * work.dt * (-1 if when == 0 else 1)
            )

    def reset():
        arrays[0][:] = start
        if past:
            past.reset(start[1])

    def run():
        u, a, b, total = arrays
        for step in range(work.steps):
            if past:
                past.interpolate(step, fused_hermite)
            for (now, stage), scheme in zip(((u, a), (a, b), (b, a), (a, u)), RK4, strict=True):
                job = (u, now, stage, total, step, *scheme)
                if threads == 1:
                    sweep(workers[0], *job)
                else:
                    list(pool.map(lambda worker, job=job: sweep(worker, *job), workers))
        return u

    return reset, run


@jit
def thomas_step(u, carried, past, pivots, off, dt, keep, gain):
    """React and eliminate on the way out, substitute on the way back. Three fields hide the latency."""
    a = b = c = 0.0
    for i in range(len(u)):
        S, I, R = u[i, 0], u[i, 1], u[i, 2]
        kS, kI, kR = delayed_at(S, I, past[i])
        past[i], p = I, pivots[i]
        q = off * p
        a = (gain * (S + dt * kS) - keep * carried[i, 0]) * p - q * a
        b = (gain * (I + dt * kI) - keep * carried[i, 1]) * p - q * b
        c = (gain * (R + dt * kR) - keep * carried[i, 2]) * p - q * c
        carried[i, 0], carried[i, 1], carried[i, 2] = 0.5 * S + dt * kS, 0.5 * I + dt * kI, 0.5 * R + dt * kR
        u[i, 0], u[i, 1], u[i, 2] = a, b, c
    for i in range(len(u) - 2, -1, -1):
        q = off * pivots[i]
        a, b, c = u[i, 0] - q * a, u[i, 1] - q * b, u[i, 2] - q * c
        u[i, 0], u[i, 1], u[i, 2] = a, b, c


def numba_thomas(work):
    start, lag = np.ascontiguousarray(work.start().T), round(1 / work.dt)
    systems = (tridiagonal(work, 1), tridiagonal(work, 1.5))
    pivots, off = [1 / lapack.dpttrf(d, np.full(work.n - 1, off))[0] for d, off in systems], systems[0][1]
    u, carried, history = start.copy(), start.copy(), np.ones((lag, work.n))

    def reset():
        u[:], history[:] = start, start[:, 1]

    def run():
        for step in range(work.steps):
            later = step > 0
            thomas_step(
                u, carried, history[step % lag], pivots[later], off, work.dt, 1.0 * later, 1.0 + later
            )
        return u.T

    return reset, run
