"""What someone without wavecore would write for the workloads in the plane, on one thread.

`PEERS[name](workload)` does all set-up, and returns a function that resets the state and one that runs.
"""

import numba
import numpy as np
import pyfftw
import scipy.fft
import scipy.ndimage

from bench.peers_numpy import influenza

RK4 = ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3), (0.0, 1 / 6))  # the next stage's share, and the weight
jit = numba.njit(nogil=True, fastmath=True, error_model="numpy")


# The right-hand sides, written once: NumPy runs them on arrays, Numba on numbers.


def coast(S, I, JI, land, Jland):
    new = 0.6 * S * JI
    return 0.02 * (land - S) - new, new - 0.25 * I + 0.1 * (land * JI - I * Jland)


def rabies(S, E, I, laplace):
    new, crowd = 8 * S * I, 0.25 * (S + E + I)
    return S * (0.5 - crowd) - new, new - (1.3 + crowd) * E, 1.3 * E - (7.3 + crowd) * I + 5 * laplace


def whole_grid(work):
    size = work.padded
    spectrum = work.spectrum(size)[:, : size // 2 + 1].copy()
    return lambda u: scipy.fft.irfft2(scipy.fft.rfft2(u, (size, size)) * spectrum, (size, size))[
        ..., : work.n, : work.n
    ]


def runge_kutta(slope, u, dt, steps):
    for _ in range(steps):
        stage, total = u, u
        for share, weight in RK4:
            k = np.array(slope(stage))
            stage, total = u + share * dt * k, total + weight * dt * k
        u = total
    return u


def numpy_scipy(work):
    """The usual script: one transform over the whole grid for each convolution, or scipy.ndimage."""
    start, nine = work.start(), np.array([[1, 4, 1], [4, -20, 4], [1, 4, 1]]) / 6
    conv = whole_grid(work) if work.width else None
    fixed = (work.land(), conv(work.land())) if work.model == "coast" else ()
    slope = {
        "influenza": lambda u: influenza(*u, *conv(u)),
        "coast": lambda u: coast(*u, conv(u[1]), *fixed),
        "rabies": lambda u: rabies(*u, scipy.ndimage.correlate(u[2], nine, mode="reflect")),
    }[work.model]
    return lambda: None, lambda: runge_kutta(slope, start, work.dt, work.steps)


# The expert's script: FFTW on blocks that stay in cache, and each stage fused with the inverse transform.

influenza_at, coast_at, rabies_at = jit(influenza), jit(coast), jit(rabies)
ROWS, COLUMNS = 8, 8


@jit
def copy(to, source):
    for i in range(len(to)):
        to[i] = source[i]


@jit
def pack_tall(u, y, wrap, block):
    """The grid's top and bottom halves ride in one complex array. `wrap` is 1 on a torus, or else 0."""
    n = len(u)
    for r in range(len(block)):
        row, top, bottom = block[r], y + r, y + r + n // 2
        a, b = u[top % n], u[bottom % n]
        fa, fb = 1.0 if top >= 0 else wrap, 1.0 if bottom < n else wrap
        for x in range(n):
            row[x] = complex(fa * a[x], fb * b[x])
        row[n:] = 0


@jit
def stow(block, panels, y):
    for p in range(len(panels)):
        for c in range(COLUMNS):
            for r in range(ROWS):
                panels[p, c, y + r] = block[r, p * COLUMNS + c]


@jit
def fetch(block, panels, y):
    for p in range(len(panels)):
        for c in range(COLUMNS):
            for r in range(ROWS):
                block[r, p * COLUMNS + c] = panels[p, c, y + r]


@jit
def scale(modes, spectrum):
    for i in range(len(modes)):
        modes[i] *= spectrum[i]


@jit
def unpack(block, first, count, J):
    for r in range(J.shape[1]):
        row, a, b = block[r], J[0, r], J[1, r]
        for x in range(count):
            a[x], b[x] = row[first + x].real, row[first + x].imag


def plans(shape, axes):
    a, b = (pyfftw.zeros_aligned(shape, "complex128") for _ in range(2))
    options = {"axes": axes, "flags": ("FFTW_MEASURE", "FFTW_DESTROY_INPUT"), "planning_timelimit": 5}
    return a, b, pyfftw.FFTW(a, b, **options), pyfftw.FFTW(b, a, direction="FFTW_BACKWARD", **options)


class Panels:
    """The whole grid as two halves of one complex array: rows, panels of columns there and back, rows."""

    def __init__(self, work, fields):
        good = [m << s for m in (8, 9, 10, 12, 14, 15) for s in range(3, 12)]
        self.work, self.halo = work, -(-work.reach // ROWS) * ROWS
        self.wrap = float(work.model == "influenza")
        wide = min(g for g in good if g >= work.n + (0 if self.wrap else work.reach))
        tall = min(g for g in good if g >= work.n // 2 + 2 * self.halo)
        ky, kx = (scipy.fft.fftfreq(size, 1 / size) for size in (tall, wide))
        r = np.hypot(ky[:, None], kx) / work.width
        density = np.exp(-r * r / 2 if self.wrap else -r) * (
            np.maximum(abs(ky[:, None]), abs(kx)) <= work.reach
        )
        self.spectrum = np.ascontiguousarray(
            scipy.fft.fft2(density / density.sum() / density.size).real.T
        ).reshape(wide // COLUMNS, -1)
        self.rows, self.columns = plans((ROWS, wide), (1,)), plans((COLUMNS, tall), (1,))
        self.panels = np.zeros((fields, wide // COLUMNS, COLUMNS, tall), complex)
        self.J = np.zeros((fields, 2, ROWS, work.n))

    def blocks(self, fields):
        """Yields (y, x, J, gap): J[field] is the convolution on two blocks, at (y, x) and (y + gap, x)."""
        n, (a, b, forward, backward), (c, d, down, up) = self.work.n, self.rows, self.columns
        for u, panels in zip(fields, self.panels, strict=True):
            for y in range(0, n // 2 + 2 * self.halo, ROWS):
                pack_tall(u, y - self.halo, self.wrap, a)
                forward.execute()
                stow(b, panels, y)
            for panel, spectrum in zip(panels, self.spectrum, strict=True):
                panel[:, n // 2 + 2 * self.halo :] = 0
                copy(c.ravel(), panel.ravel())
                down.execute()
                scale(d.ravel(), spectrum)
                up.execute()
                copy(panel.ravel(), c.ravel())
        for y in range(0, n // 2, ROWS):
            for panels, J in zip(self.panels, self.J, strict=True):
                fetch(b, panels, y + self.halo)
                backward.execute()
                unpack(a, 0, n, J)
            yield y, 0, self.J, n // 2


@jit
def pack_tile(u, y, x, hop, wrap, block):
    """Two tiles, one above the other, ride in one complex tile."""
    n, size = len(u), len(block)
    for r in range(size):
        row, top, bottom = block[r], y + r, y + r + hop
        a, b = u[top % n], u[bottom % n]
        fa, fb = 1.0 if 0 <= top < n else wrap, 1.0 if 0 <= bottom < n else wrap
        lo, hi = max(0, -x), min(size, n - x)
        inner, pa, pb = row[lo:hi], a[x + lo :], b[x + lo :]
        for i in range(hi - lo):
            inner[i] = complex(fa * pa[i], fb * pb[i])
        for edge in (range(lo), range(hi, size)):
            for i in edge:
                row[i] = wrap * complex(a[(x + i) % n], b[(x + i) % n])


class Tiles:
    """Overlap-save on square tiles."""

    def __init__(self, work, fields, size):
        self.work, self.hop, self.plans = work, size - 2 * work.reach, plans((size, size), (0, 1))
        self.spectrum, self.J = (
            work.spectrum(size).ravel() / size**2,
            np.zeros((fields, 2, self.hop, self.hop)),
        )

    def blocks(self, fields):
        work, hop, (a, b, forward, backward) = self.work, self.hop, self.plans
        for y in range(0, work.n, 2 * hop):
            for x in range(0, work.n, hop):
                for u, J in zip(fields, self.J, strict=True):
                    pack_tile(u, y - work.reach, x - work.reach, hop, float(work.model == "influenza"), a)
                    forward.execute()
                    scale(b.ravel(), self.spectrum)
                    backward.execute()
                    unpack(a[work.reach :], work.reach, hop, J)
                yield y, x, self.J, hop


@jit
def update(k, u, stage, total, share, weight):
    if share == 0:
        for i in range(len(u)):
            stage[i] = total[i] + weight * k[i]
    elif weight < 0:  # the first stage starts the sum
        for i in range(len(u)):
            stage[i], total[i] = u[i] + share * k[i], u[i] - weight * k[i]
    else:
        for i in range(len(u)):
            stage[i], total[i] = u[i] + share * k[i], total[i] + weight * k[i]


@jit
def react(y0, lo, J, gap, now, fixed, k, u, stage, total, share, weight):
    n = u.shape[1]
    hi, k0, k1, k2 = min(lo + J.shape[3], n), k[0], k[1], k[2]
    for half in range(2):
        for r in range(min(J.shape[2], n - y0 - half * gap)):
            y = y0 + half * gap + r
            S, I = now[0, y, lo:hi], now[1, y, lo:hi]
            if len(u) == 3:
                m, JS, JI, Jm = now[2, y, lo:hi], J[0, half, r], J[1, half, r], J[2, half, r]
                for i in range(hi - lo):
                    k0[i], k1[i], k2[i] = influenza_at(S[i], I[i], m[i], JS[i], JI[i], Jm[i])
            else:
                JI, land, Jland = J[0, half, r], fixed[0, y, lo:hi], fixed[1, y, lo:hi]
                for i in range(hi - lo):
                    k0[i], k1[i] = coast_at(S[i], I[i], JI[i], land[i], Jland[i])
            for f in range(len(u)):
                update(k[f], u[f, y, lo:hi], stage[f, y, lo:hi], total[f, y, lo:hi], share, weight)


def fused(work, convolver):
    start, k = work.start(), np.zeros((3, work.n))
    fixed = (
        np.array([work.land(), whole_grid(work)(work.land())])
        if work.model == "coast"
        else np.zeros((2, 1, 1))
    )
    moving = slice(1, 2) if work.model == "coast" else slice(3)
    conv, (u, a, b, total) = convolver(work, len(start[moving])), (start.copy() for _ in range(4))

    def reset():
        u[:] = start

    def run():
        for _ in range(work.steps):
            for i, ((now, stage), (share, weight)) in enumerate(
                zip(((u, a), (a, b), (b, a), (a, u)), RK4, strict=True)
            ):
                for block in conv.blocks(now[moving]):
                    react(
                        *block,
                        now,
                        fixed,
                        k,
                        u,
                        stage,
                        total,
                        share * work.dt,
                        weight * work.dt * (1 if i else -1),
                    )
        return u

    return reset, run


@jit
def rabies_step(u, rings, sums, k, dt):
    """All four stages in one sweep, each a row behind the last, so the state passes through memory once."""
    n, column, k0, k1, k2 = u.shape[1], k[3], k[0], k[1], k[2]
    for lead in range(n + 3):
        for s in range(4):
            y = lead - s
            if not 0 <= y < n:
                continue
            above, below = max(y - 1, 0), min(y + 1, n - 1)
            if s == 0:
                S, E, I, up, down = u[0, y], u[1, y], u[2, y], u[2, above], u[2, below]
            else:
                ring = rings[s - 1]
                S, E, I, up, down = (
                    ring[0, y % 3],
                    ring[1, y % 3],
                    ring[2, y % 3],
                    ring[2, above % 3],
                    ring[2, below % 3],
                )
            middle, right = column[1:], column[2:]
            for i in range(n):
                middle[i] = up[i] + down[i] + 4 * I[i]
            column[0], column[n + 1] = column[1], column[n]
            for i in range(n):
                k0[i], k1[i], k2[i] = rabies_at(
                    S[i], E[i], I[i], (column[i] + right[i] + 4 * middle[i] - 36 * I[i]) / 6
                )
            share, weight = RK4[s]
            for f in range(3):
                stage = u[f, y] if s == 3 else rings[s, f, y % 3]
                update(k[f], u[f, y], stage, sums[f, y % 4], share * dt, weight * dt * (1 if s else -1))


def numba_sweep(work):
    start, n = work.start(), work.n
    u, rings, sums, k = start.copy(), np.zeros((3, 3, 3, n)), np.zeros((3, 4, n)), np.zeros((4, n + 8))

    def reset():
        u[:] = start

    def run():
        for _ in range(work.steps):
            rabies_step(u, rings, sums, k, work.dt)
        return u

    return reset, run


PEERS = {
    "numpy+scipy": numpy_scipy,
    "numba+fftw": lambda work: fused(work, Panels),
    "numba+tiles": lambda work: fused(work, lambda work, fields: Tiles(work, fields, 448)),
    "numba-sweep": numba_sweep,
}


def rivals(work):
    if work.model == "rabies":
        return ["numpy+scipy", "numba-sweep"]
    return ["numpy+scipy", "numba+fftw"] + ["numba+tiles"] * (work.reach < 100)
