"""Seeded, unfamiliar jobs. Each holds what wavecore reports against a plain simulation.

A trial draws a case and computes its truth. It returns a function that asks wavecore, and yields findings:
what was asked, the answer, the truth, and how far apart they may be. That is wavecore's own error, if
it gives one, plus the plain simulation's. Trials on a line use only the first release's interface,
so that they can judge any release.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np

import wavecore as wc
from tests.hunt.disguise import Disguise, MapDisguise
from tests.hunt.map_trials import MAP_ROOTS, MapDraw
from tests.hunt.models import Composed, Draw, community, invasion
from tests.hunt.plain import Case, Plain, fronts, late_speed


def plain_speed(case, names, dx=0.4, dt=0.04, memory=1.0, least_travel=0):
    """The speed of the foremost of these fields, and its uncertainty. NaN if none of them invades.

    The uncertainty is infinite if the front has moved by less than `least_travel` lengths of its tail.
    """
    plain = Plain(case, dx, dt)
    t, frames = plain.run(memory=memory)
    found = [(np.nan, 0.0)]
    for name in names:
        rows = abs(frames[:, list(case.equations).index(name)] - case.rest.get(name, 0.0))
        if rows[-1].max() > 1e-3:
            places, (tip,) = (
                fronts(plain.x, rows, 0.1 * rows[-1].max()),
                fronts(plain.x, rows[-1:], 1e-3 * rows[-1].max()),
            )
            speed, doubt = late_speed(t, places)
            young = abs(speed) * t[-1] < least_travel * (tip - places[-1]) / np.log(100)
            found.append((speed, np.inf if young else doubt))
    speed, doubt = max(found, key=lambda each: np.nan_to_num(each[0], nan=-np.inf))
    return speed, doubt + 0.05 * abs(speed) + 0.01


# The analysis


def wave_speed(draw):
    equations, rest, spreading = draw.one_of(invasion, community)(draw)
    initial = dict.fromkeys(spreading, f"{0.2 if rest else 0.9}*(x < 10)")
    case = Case(
        equations, rest, initial, "rest", draw.jumps(), (draw(0.3, 0.7), draw(1.5, 3, 0)), (0, 240), t_end=56
    )
    if "Z" in equations:  # the plain simulator has no rule for 0/0
        case.equations = equations | {"F": equations["F"].replace("Z)", "Z + 1e-300)")}
    truth, doubt = plain_speed(case, spreading)
    case.equations = equations

    def ask(seen):
        speed, error = seen.speed(wc.wave_speed(seen.model, direction=seen.direction))
        yield "wave_speed", speed, truth, error + doubt

    return case, ask


def r0(draw):
    """A share of the infections is prevented, spelled in one of several ways."""
    b, share, recovery = draw(1, 3), draw(0.1, 0.6), draw(0.4, 1.5)
    new = draw.one_of(f"{b}*S*I - {share}*{b}*S*I", f"(1 - {share})*{b}*S*I", f"I*S*{b} - S*{share * b}*I")
    case = Case(
        {"S": f"-{b}*S*I", "I": f"{draw.moving('I')} + {new} - {recovery}*I"}, {"S": 1}, jumps=draw.jumps()
    )

    def ask(seen):
        yield "r0", seen.model.r0(), (1 - share) * b / recovery, 1e-8

    return case, ask


# The grid and the step


def totals(case, dx, dt, tolerance, user_dx, memory=0.0, **settings):
    """A trial of each field's integral at the end."""
    truth = Plain(case, dx, dt).run(2, memory)[1][-1].sum(axis=1) * dx

    def ask(seen):
        run = seen.simulate(user_dx, save=2, **settings)
        for name, total in zip(case.equations, truth, strict=True):
            yield f"total of {name}", run.total(name)[-1] / seen.length, total, tolerance * abs(total) + 1e-9

    return case, ask


def thin_feature(draw):
    """Its edges lie on the plain simulation's faces, and anywhere in wavecore's cells."""
    low = draw(4, 6, 1)
    strip = f"(x > {low})*(x < {low + draw(0.1, 0.5, 1):.1f})"
    equations, initial = draw.one_of(
        ({"u": f"0.3*laplace(u) + {draw(0.1, 0.4)}*u"}, {"u": strip}),
        ({"u": f"0.3*laplace(u) + {strip} - 0.2*u"}, {}),
        ({"u": f"laplace(u) - {draw(0.5, 1)}*{strip}*u", "v": f"{strip}*u"}, {"u": 1}),
    )
    case = Case(equations, initial=initial, span=(0, 12), boundary=draw.one_of("noflux", "periodic"), t_end=3)
    return totals(case, 0.1, 0.004, 0.03, 12 / draw(25, 45, 0))


def uneven_community(draw):
    """Patches, seasons and a moving edge, on a ring. The whole last frame counts."""
    equations, _, names = community(draw)
    habitats = [f"sin({draw(1, 4, 0)}*pi*x/15)", f"cos({draw(1, 3)}*t)", f"(abs(x - {draw(8, 20, 1)}) < 3)"]
    habitats.append(f"exp(-(x - 10 - {draw(0.5, 2)}*t)^2/4)")
    equations = {
        name: f"{rate} - {draw(0.2, 0.8)}*{draw.one_of(*habitats)}*{name}" for name, rate in equations.items()
    }
    initial = {name: f"{draw(0.3, 0.9)}*exp(-(x - {draw(10, 20)})^2/{draw(2, 9)})" for name in names}
    waits = (draw(0.3, 0.7), draw.one_of(2, 2.5))
    case = Case(
        equations, {}, initial, draw.one_of(None, "rest"), draw.jumps(), waits, (0, 30), "periodic", 4
    )
    plain = Plain(case, 0.1, 0.004)
    truth = plain.run(2, memory=1.0)[1][-1]

    def ask(seen):
        run = seen.simulate(30 / draw(170, 260, 0), save=2)
        for name, row in zip(names, truth, strict=True):
            expected = np.interp(run.x / seen.length * seen.sign - seen.shift, plain.x, row, period=30)
            yield f"error in {name}", abs(run[name][-1] - expected).mean(), 0.0, 0.01 * abs(row).mean()

    return case, ask


def wall(draw):
    rate = draw.one_of("laplace(u)", "laplace(u)*1", f"{draw(0.2, 0.5)}*laplace(u) + u*(1 - u)")
    case = Case({"u": rate}, initial={"u": draw(0.5, 1)}, span=(0, 3), boundary=draw(0, 0.3), t_end=0.5)
    return totals(case, 0.05, 0.001, 0.01, 0.1)


def brief_source(draw):
    start, place = draw(40, 90, 1), draw(20, 45, 0)
    when = draw.one_of(
        f"exp(-(t - {start})^2*4)",
        f"(tanh(5*(t - {start})) - tanh(5*(t - {start + 1:.1f})))",
        f"exp(-(x - {place / start:.3f}*t)^2*4)",
        f"(abs(x - {place / start:.3f}*t) < 0.75)",
    )
    case = Case({"u": f"0.1*laplace(u) + (abs(x - {place}) < 1)*{when}"}, span=(0, 60), t_end=150)
    return totals(case, 0.25, 0.1, 0.03, 0.25)


def lags(draw):
    short, growth = draw(0.5, 1.5, 1), draw(2, 6)
    equations = {"u": "0*u", "c": f"delay(u, {short})", "d": f"delay(u, {draw(1000, 5000, 0)})"}
    case = Case(equations, initial={"u": 1}, history={"u": f"exp({growth}*t)"}, span=(0, 1), t_end=short)

    def ask(seen):
        yield "c", seen.simulate(1, save=2)["c"][-1, 0], (1 - np.exp(-growth * short)) / growth, 1e-3

    return case, ask


def small_value(draw):
    """One cell is full and the other all but empty, until growth begins. The logistic curve is exact."""
    depth, start = draw(15, 40), draw(1, 6)
    initial = {"u": f"where(x < 1, 1, {np.exp(-depth)})"}
    case = Case({"u": f"(t > {start})*u*(1 - u)"}, initial=initial, span=(0, 2), t_end=start + depth)

    def ask(seen):
        yield "the later cell", seen.simulate(1, save=2)["u"][-1].min(), 0.5, 0.01

    return case, ask


# Fronts and windows


def measured_speed(draw):
    rate, window = f"{draw.moving('u')} + u*(1 - u)", draw.one_of(None, (0, 130))
    equations, rest, initial, name = {"u": rate}, {}, {"u": "x < 6"}, "u"
    match draw.one_of("uniform", "poorer ground", "two fields", "fewer hosts", "allee"):
        case "poorer ground":
            equations = {"u": rate.replace("(1 - u)", f"(where(x < 25, 1, {draw(0.3, 0.45)}) - u)")}
        case "two fields":
            equations |= {"v": f"0.4*laplace(v) + {draw(0.3, 0.5)}*v*(1 - v)"}
            initial, name = initial | {"v": "x < 6"}, "v"
        case "fewer hosts":
            equations = {
                "S": f"-2.5*S*u - {draw(0.03, 0.06)}*(t < 8)*S",
                "u": f"{draw.moving('u')} + 2.5*S*u - u",
            }
            rest, initial = {"S": 1}, {"u": "0.2*(x < 6)"}
        case "allee":
            equations = {"u": f"{rate}*{draw(2, 4)}*(u - {draw(0.1, 0.25)})"}
    case = Case(equations, rest, initial, jumps=draw.jumps(), span=(0, 260), t_end=80)
    truth, doubt = plain_speed(case, name, dt=0.05)

    def ask(seen):
        run = seen.simulate(0.25, window, follow="u" if window else None, save=11)
        speed, error = seen.speed(run.speed(name, seen.direction))
        yield "run.speed", speed, truth, error + doubt

    return case, ask


def arrival(draw):
    """Between two outbreaks, behind one, or across a seam."""
    seeds = draw.one_of("(abs(x - 50) < 1.2)", "(x < 2) + (abs(x - 60) < 1.2)", "(x < 2)")
    case = Case(
        {"u": f"{draw(0.5, 1)}*laplace(u) + u*(1 - u)"}, initial={"u": seeds}, span=(-30, 150), t_end=28
    )
    case.boundary, place = draw.one_of("noflux", "periodic"), draw(22, 30)
    plain = Plain(case, 0.4, 0.04)
    t, frames = plain.run(141)
    course = [np.interp(place, plain.x, frame[0]) for frame in frames]

    def ask(seen):
        when = seen.simulate(0.2, save=141).front("u", direction=seen.direction).arrival(seen.place(place))
        yield "arrival", when / seen.time, np.interp(0.5, course, t, right=np.nan), 0.7

    return case, ask


# Compositions of terms


def settled_speed(draw, roughen=None):
    """A composed model whose front has settled in the plain simulation; its seeds, and its speed."""
    while True:
        model = Composed(draw)
        # The speed of a species that another helps is, by definition, that with its helper seeded too.
        single = [name for name in model.species if name not in model.helped] or [model.species]
        seeded = draw.one_of(model.species, model.species, draw.one_of(*single))
        if roughen:
            roughen(model)
        case = model.case(seeded, "(x < 10)", span=(0, 260), t_end=60)
        speed, doubt = plain_speed(case, seeded, least_travel=8)
        if doubt < 0.12 * speed:
            return model, case, seeded, speed, doubt


def composed_wave(draw):
    model, case, seeded, truth, doubt = settled_speed(draw)
    field = None if seeded == model.species else seeded

    def ask(seen):
        speed, error = seen.speed(wc.wave_speed(seen.model, direction=seen.direction, field=field))
        yield f"wave_speed of {field or 'all'}", speed, truth, error + doubt

    return case, ask


def composed_front(draw):
    """On even ground, through seasons, or on into poorer ground; in a window or not."""
    loss = draw.one_of("0", f"{draw(0.1, 0.4)}*cos({draw(2, 3)}*t)", f"{draw(0.05, 0.2)}*(x > 16)")

    def roughen(model):
        for name in model.species:
            model.add(name, f"-{loss}*{name}")

    _, case, seeded, truth, doubt = settled_speed(draw, roughen)
    window = draw.one_of(None, (0, 220)) if len(seeded) == 1 else None

    def ask(seen):
        run = seen.simulate(0.25, window, follow=seeded if window else None, save=11)
        alive = [name for name in seeded if run[name][-1].max() > 1e-3]
        speeds = [seen.speed(run.speed(name, seen.direction)) for name in alive]
        speed, error = max(speeds, default=(np.nan, 0))
        yield "run.speed", speed, truth, error + doubt

    return case, ask


def composed_run(draw):
    """In a rough habitat, on a ring or between walls. The whole last frame counts."""
    model = Composed(draw)
    model.roughen(30)
    shape = f"exp(-(x - {draw(8, 22)})^2/{draw(2, 9)})"
    case = model.case(model.species, shape, span=(0, 30), t_end=2)
    # The plain simulation has wavecore's rule at a wall only where nothing jumps or drifts.
    crosses = re.search(r"J|H|d_dx", str(case.equations))
    case.boundary = "periodic" if crosses else draw.one_of("noflux", "noflux" if case.rest else 0.0)
    case.history = draw.one_of(None, "rest")
    plain = Plain(case, 0.1, 0.0025)
    truth = plain.run(2, memory=1.0)[1][-1]

    def ask(seen):
        run = seen.simulate(30 / draw(170, 260, 0), save=2)
        for name, row in zip(case.equations, truth, strict=True):
            expected = np.interp(run.x / seen.length * seen.sign - seen.shift, plain.x, row)
            allowed = 0.01 * abs(row - case.rest.get(name, 0)).mean()
            yield f"error in {name}", abs(run[name][-1] - expected).mean(), 0.0, allowed

    return case, ask


# The start


def from_history(draw):
    past = {"u": f"{draw(0.3, 0.9)}*(1 + 0.3*cos(x))*exp({draw(0, 1)}*t)"}
    case = Case(
        {"u": f"0.2*laplace(u) - {draw(0.2, 0.6)}*delay(u, 1.0)"}, {}, past, past, span=(0, 6), t_end=1.5
    )
    return totals(case, 0.1, 0.01, 0.01, 0.1, memory=1.0, seeded=False)


def strains(draw):
    """With no start given, the faster strain must be there to win."""
    first, second = draw(1.6, 2), draw(1.2, 1.5)
    equations = {"S": f"-S*({first}*I + {second}*Y)", "I": f"laplace(I) + {first}*S*I - I"}
    case = Case(equations | {"Y": f"{draw(0.5, 1.2)}*laplace(Y) + {second}*S*Y - Y"}, {"S": 1}, t_end=2)

    def ask(seen):
        run = seen.simulate(0.25, seeded=False, save=2)
        yield "strains seeded", sum(run[name][0].any() for name in "IY"), 2, 0

    return case, ask


ROOTS = {
    "analysis": [wave_speed, composed_wave, composed_wave, r0],
    "grid": [thin_feature, thin_feature, wall, uneven_community, composed_run],
    "step": [brief_source, brief_source, lags, small_value, composed_run],
    "front": [measured_speed, composed_front, arrival],
    "start": [from_history, strains],
}


class Outcome(NamedTuple):
    seed: int
    root: str
    verdict: str  # right, warned, refused or wrong
    detail: str


SPACES = {"line": (ROOTS, Draw, Disguise), "map": (MAP_ROOTS, MapDraw, MapDisguise)}


def judge(seed, space="line"):
    """Each space numbers its own trials."""
    roots, draws, disguise = SPACES[space]
    draw, root = draws(seed), list(roots)[seed % len(roots)]
    case, ask = draw.one_of(*roots[root])(draw)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wc.AccuracyWarning)
        try:
            findings = list(ask(disguise(case, draw.random)))
        except wc.WavecoreError as error:
            return Outcome(seed, root, "refused", f"{case.equations}: {error}")
    if doubts := [each.message for each in caught if each.category is wc.AccuracyWarning]:
        return Outcome(seed, root, "warned", f"{case.equations}: {doubts[0]}")
    for what, answer, truth, allowed in findings:
        if not (abs(answer - truth) <= allowed or (np.isnan(answer) and np.isnan(truth))):
            detail = f"{what} is {answer:.5g}, not {truth:.5g} ± {allowed:.2g}"
            return Outcome(seed, root, "wrong", f"{case.equations} from {case.initial}: {detail}")
    return Outcome(seed, root, "right", "")
