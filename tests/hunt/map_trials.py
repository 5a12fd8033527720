"""Trials on a map: against the plain simulation and other grids, and under changes that must not matter."""

import re

import numpy as np

import wavecore as wc
from tests.hunt.models import Composed, Draw
from tests.hunt.plain_map import Jumps, MapCase, PlainMap

METHODS = ("auto", "rk4", "imex", "sbdf2")


class MapDraw(Draw):
    windy = True

    def jumps(self):
        family, scale = self.one_of(
            ("Gaussian", self(0.6, 1.2)), ("exponential", self(0.45, 0.6)), ("Biweight", self(2, 3))
        )
        if not self.windy:
            return Jumps(family, scale, scale)
        across = self.one_of(scale, scale, scale * self(0.7, 0.9))
        wind = self.one_of((0.0, 0.0), (self(-0.5, 0.5), 0.0), (self(-0.5, 0.5), self(-0.5, 0.5)))
        return Jumps(family, scale, across, self.one_of(0, self(0, 180)), wind)

    def moving(self, name):
        diffusion = f"{self(0.3, 0.9)}*laplace({name})"
        jumping = f"{self(0.6, 1.5)}*(conv(J, {name}) - {name})"
        crowded = f"div(({self(0.3, 0.6)} + {self(0.1, 0.3)}*{name})*grad({name}))"
        drifting = f"{diffusion} + ({self(-0.3, 0.3)})*d_dx({name}) + ({self(-0.3, 0.3)})*d_dy({name})"
        return self.one_of(diffusion, jumping, jumping, crowded, drifting if self.windy else diffusion)

    def edges(self):
        kinds = ("noflux", "noflux", "value", "extend")
        pairs = [
            self.one_of(("periodic",) * 2, *[(self.one_of(*kinds), self.one_of(*kinds))] * 2) for _ in "xy"
        ]
        return *pairs[0], *pairs[1], self.one_of(*kinds)

    def land(self, width, height):
        x, y = self(0.2, 0.8) * width, self(0.2, 0.8) * height
        return self.one_of(
            "1",
            f"(x - {x})^2 + (y - {y})^2 > {self(1, 6)}",
            f"(x/{width} - 0.5)^2 + (y/{height} - 0.5)^2 < {self(0.2, 0.3)}",
            f"abs(x - {x} + {self(-1, 1)}*(y - {y})) > {self(0.3, 0.9)}",
            f"sin({self(0.5, 1.5)}*x + y/2)*cos({self(0.5, 1.5)}*y) < {self(0.5, 0.9)}",
        )


def composed(draw, cells=None, rough=True, seed=None, **changes):
    """A composed model on a random map. `seed` is a formula in r2, the squared distance from its centre."""
    model, dx = Composed(draw), draw(0.25, 0.35)
    cells, spacings = cells or (int(draw(24, 34)), int(draw(18, 26))), (dx, draw.one_of(dx, draw(0.25, 0.35)))
    width, height = np.multiply(cells, changes.get("spacings", spacings)).round(6)
    x, y = (round(draw(0.35, 0.65) * side, 3) for side in (width, height))
    for name in model.species * rough:
        habitats = f"sin(2*pi*x/{width})*cos(2*pi*y/{height})", f"cos({draw(1, 3)}*t)", f"tanh(y - {y} - t)"
        model.add(name, f"-{draw(0.1, 0.5)}*{draw.one_of('0', *habitats)}*{name}")
    shape = (seed or f"exp(-r2/{draw(4, 9)})").replace("r2", f"((x - {x})^2 + (y - {y})^2)")
    settings = vars(model.case(model.species, shape, t_end=1.2)) | {
        "cells": cells,
        "spacings": spacings,
        "land": draw.land(width, height),
        "edges": draw.edges(),
        "outside": draw.one_of(None, {"u": draw(0.05, 0.3)}),
        "history": draw.one_of(None, "rest"),
    }
    case = MapCase(**settings | changes)
    for name, text in case.equations.items():
        text = re.sub(r"d_dx\((\w+)\*d_dx", r"div(\1*grad", text)
        # What is not followed by its own loss is no movement, so it may be contacts.
        text = re.sub(r"conv(?!\(J, \w+\) - \w+\))", lambda _: draw.one_of("conv", "contacts"), text)
        case.equations[name] = text
    return case


def has(case, pattern):
    return bool(re.search(pattern, str(case.equations)))


def stepping(draw, fixed=False):
    method = draw.one_of(*METHODS)
    return {"method": method, "dt": 0.01 if fixed or method == "sbdf2" else draw.one_of(None, None, 0.01)}


def differences(case, found, truth, share):
    """On average each field may be off by `share` of its departure from rest, and at worst by thrice that."""
    for name, own, true in zip(case.equations, found, truth, strict=True):
        error, size = abs(own - true)[case.mask], abs(true - case.rest.get(name, 0))[case.mask]
        yield f"mean error in {name}", error.mean(), 0.0, share * size.mean()
        yield f"largest error in {name}", error.max(), 0.0, 3 * share * size.max()


def plain_run(draw):
    """Five points differ from nine by a term of second order, and beside a coast by more."""
    case, settings = composed(draw), stepping(draw)
    # Where a lag reaches the jump from rest to the seed, the plain steps are only of first order.
    dt, level = 0.0025 if case.history == "rest" else 0.005, 0.3
    truth = PlainMap(case, dt).maps()
    highest = np.maximum.accumulate(truth[:, 0])

    def ask(seen):
        run = seen.simulate(arrival={"u": level}, **settings)
        yield from differences(case, [seen.undone(run[name][-1]) for name in case.equations], truth[-1], 0.01)
        # Where u rises slowly its arrival is sensitive, so what counts is how high it had been by then.
        times = seen.undone(run.arrival("u")) / seen.time
        steps = np.rint(np.nan_to_num(times, nan=case.t_end) / dt).astype(int)
        excess = np.take_along_axis(highest, steps[None], 0)[0] - level
        missed = np.where(np.isnan(times), excess, np.where(times == 0, -excess, abs(excess)))
        yield "error of u at its arrival", max(missed[case.mask].max(), 0), 0.0, 0.1 * level

    return case, ask


def turned(draw):
    """The pyramid's weights depend on a cell's place among the coarser levels, within their errors."""
    case, settings = composed(draw), stepping(draw, fixed=True)
    share = 2e-3 if has(case, "J|H") else 1e-8
    return case, lambda seen: differences(case, seen.last(**settings), seen.plainly().last(**settings), share)


def threads(draw):
    case, settings = composed(draw, (int(draw(90, 170)), int(draw(70, 110))), t_end=0.3), stepping(draw)
    settings["rtol"] = 1e-3  # any steps will do, so long as they are the same
    return case, lambda seen: differences(case, *(seen.last(threads=n, **settings) for n in (1, 2)), 0)


def sleeping(draw):
    """A trace of every species, everywhere, keeps the whole map awake."""
    cells, settings = (int(draw(200, 330)), int(draw(70, 130))), stepping(draw, fixed=True)
    case = composed(draw, cells, seed="where(r2 < 4, (1 - r2/4)^2, 0)", t_end=0.3, outside=None)
    case.land = f"({case.land}) + ({case.initial['u']} > 0)"
    traces = {name: f"{text} + 1e-100" for name, text in case.initial.items()}

    def ask(seen):
        yield from differences(case, seen.last(**settings), seen.but(initial=traces).last(**settings), 1e-9)

    return case, ask


def walled_by_sea(draw):
    """A wall is the same as a straight coast of the same kind."""
    kind, settings = draw.one_of("noflux", "value"), stepping(draw, fixed=True)
    case = composed(draw, edges=(kind,) * 5)
    (width, height), (nx, ny) = case.size, case.cells

    def ask(seen):
        wide = seen.but(
            cells=(nx + int(draw(1, 200)), ny + int(draw(1, 60))),
            land=f"({case.land})*(x < {width})*(y < {height})",
        )
        found, share = wide.last(**settings)[:, :ny, :nx], 2e-3 if has(case, "J|H") else 1e-8
        yield from differences(case, found, seen.last(**settings), share)

    return case, ask


def on_another_grid(case, grid, initial, places, settings):
    """`places` has each cell's x on that grid."""

    def ask(seen):
        run = seen.plainly().but(initial=initial).simulate(grid)
        truth = [np.interp(places, run.x, run[name][-1]) for name in case.equations]
        yield from differences(case, seen.last(**settings), truth, 0.01)

    return case, ask


def straight_front(draw):
    case = composed(draw, (100, int(draw(1, 9))), rough=False, land="1", t_end=5)
    case.initial = dict.fromkeys(case.initial, f"0.9*exp(-(x - {draw(4, 12)})^2/6)")
    case.edges = *case.edges[:2], "periodic", "periodic", "noflux"
    walls = [case.beyond if kind == "value" else kind for kind in case.edges[:2]]
    line = wc.Grid(0, case.size[0], n=100, boundary=walls[0] if "periodic" in walls else walls)
    return on_another_grid(case, line, case.initial, case.centres[0], stepping(draw))


def circle(draw):
    draw.windy, spacings = False, draw.one_of((0.25, 0.25), (0.25, 0.3), (0.3, 0.2))
    cells = tuple(round(30 / each) for each in spacings)
    case = composed(
        draw, cells, rough=False, land="1", spacings=spacings, edges=("periodic",) * 4 + ("noflux",)
    )
    seed, (x, y) = f"0.9*exp(-(r2)/{draw(4, 7)})", case.centres
    case.initial = dict.fromkeys(case.initial, seed.replace("r2", "(x - 15)^2 + (y - 15)^2"))
    initial = dict.fromkeys(case.initial, seed.replace("r2", "x^2"))
    return on_another_grid(
        case, wc.RadialGrid(30, dx=0.15), initial, np.hypot(x - 15, y - 15), stepping(draw)
    )


MAP_ROOTS = {
    "plain": [plain_run],
    "symmetry": [turned, turned, walled_by_sea],
    "grids": [straight_front, circle],
    "tiles": [threads, sleeping],
}
