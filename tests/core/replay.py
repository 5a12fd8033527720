"""Records what the package asks of its core, and replays it with one argument spoiled each time.

Any exception is a fine answer; only a crash or a hang is not. For a longer campaign:
python tests/core/replay.py FIRST_SEED COUNT
"""

import collections
import contextlib
import faulthandler
import os
import random
import resource
import signal
import sys
import warnings

import numpy as np
import psutil

import wavecore as wc
from wavecore import kernels
from wavecore._native import core

CLASSES = tuple(value for value in vars(core).values() if type(value) is type(core.Stepper))
# Nothing can check the address or the signature of a compiled function.
UNCHECKABLE = {"address"}
Call = collections.namedtuple("Call", "owner name arguments keywords result")


def convolution(kernel, boundary):
    grid = wc.Grid(0, 100, n=1003, boundary=boundary)
    wc.Convolution(kernel, grid)(np.exp(-grid.x) + (grid.x > 90))


def simulation(equations, boundary, **settings):
    model = wc.Model(
        equations,
        params={"r": 1},
        kernels={"J": kernels.Biweight(1), "K": kernels.UniformDelay(0.1, 0.3)},
        functions={"h": wc.Table([0, 5, 50], [1, 2, 1])},
    )
    arguments = model, wc.Grid(0, 60, n=301, boundary=boundary), {"u": "x < 20"}
    run = wc.Simulation(*arguments, **settings)
    run.step(3)
    run.set_params(r=2)
    run.set_state(u=run["u"] / 2)
    run.advance(run.t + 0.1)
    run.__setstate__(run.__getstate__())
    run.step()
    wc.simulate(*arguments, 0.2, save=3, **settings)


def fat_tail():
    model = wc.Model({"u": "conv(J, u) - u*u"}, kernels={"J": kernels.Cauchy(1)})
    wc.Simulation(model, wc.Grid(0, 900, n=9001), {"u": "x < 20"}, method="euler", dt=0.1).step()


SCENARIOS = [
    fat_tail,
    lambda: convolution(kernels.Gaussian(4), "noflux"),
    lambda: convolution(kernels.Laplace((1, 2)), "periodic"),
    lambda: convolution(kernels.Uniform(0.3), (1, "extend")),
    lambda: simulation({"u": "conv(J, u) - u + r*u*(1 - u)", "v": "u - v"}, "noflux", follow="u"),
    lambda: simulation({"u": "laplace(u) + r*h(x - t)*delay(u, 0.25) - u*u"}, 0, method="imex"),
    lambda: simulation({"u": "laplace(u) + r*conv(J, delay(u, K)) - u"}, "periodic", method="sbdf2", dt=0.05),
    lambda: simulation({"u": "d_dx(h(x)*d_dx(u)) + r*sin(t)*u"}, ("extend", 1), method="rk4", dt=0.005),
]


def record(scenario):
    calls, originals = [], []

    def spy(owner, name, method):
        def wrapper(*arguments, **keywords):
            result = method(*arguments, **keywords)
            made, *given = arguments if name == "__init__" else (result, *arguments)
            calls.append(Call(owner, name, tuple(given), keywords, made))
            return result

        return wrapper

    for owner in CLASSES:
        for name, found in list(vars(owner).items()):
            if callable(found) and (name == "__init__" or not name.startswith("_")):
                originals.append((owner, name, found))
                setattr(owner, name, spy(owner, name, getattr(owner, name)))
    scenario()
    for original in originals:
        setattr(*original)
    return calls


def places(value, path=(), kind=()):
    """The path to every part of a nested value, and a kind that ignores positions in lists."""
    yield path, kind
    if isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            name = value._fields[key] if hasattr(value, "_fields") else key
            if name not in UNCHECKABLE:
                listed = isinstance(key, int) and name == key and len(path) > 1
                yield from places(item, (*path, key), (*kind, "*" if listed else name))


def spoiled(value, draw):
    if draw.random() < 0.05:
        return draw.choice([None, "x", (), [None], np.zeros((2, 2))])
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | np.integer):
        value = int(value)
        near = [value - 1, value + 1, value + 2, 2 * value, value // 2, -1, 0, 1, 7, 300]
        return draw.choice([*near, 65_535, 2**31 - 1, -(2**31), 2**62, -(2**63)])
    if isinstance(value, float):
        return draw.choice([np.nan, np.inf, -np.inf, 0.0, -1.0, 1e300, 5e-324, value + 1, 1e3, 2.0**31, 1e19])
    if isinstance(value, str):
        return draw.choice(["", "periodic", "value", "noflux", "call", "convolve", "lookup", "position"])
    if isinstance(value, np.ndarray) and value.size:
        copy = np.array(value, float)
        copy.flat[draw.randrange(copy.size)] = spoiled(1.0, draw)
        return draw.choice(
            [copy, copy, value[:0], value[1:], value[..., ::2], np.concatenate([value, value])]
        )
    if isinstance(value, list | tuple):
        return draw.choice([value[:0], value[1:], value[:-1], value[::-1], tuple(value) * 2])
    return None


def rebuilt(value, twins, path, draw):
    """A copy that refers to this replay's objects, and is spoiled at `path` unless that is None."""
    if path == ():
        return spoiled(rebuilt(value, twins, None, draw), draw)
    if isinstance(value, CLASSES):
        return twins[id(value)]
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        parts = {k: rebuilt(v, twins, path[1:] if path and path[0] == k else None, draw) for k, v in items}
        if isinstance(value, dict):
            return parts
        return value._make(parts.values()) if hasattr(value, "_fields") else type(value)(parts.values())
    return value.copy() if isinstance(value, np.ndarray) else value


def replay(calls, victim, path, draw):
    """Returns how many calls were refused. With no `path`, the victim is left out."""
    twins, refused = {}, 0
    for index, call in enumerate(calls):
        if index == victim and path is None:
            continue
        # A spoiled time may be a fair request for endless work, so it is interrupted as a user would.
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.05 if victim is not None else 0)
            arguments, keywords = rebuilt(call[2:4], twins, path if index == victim else None, draw)
            function = call.owner if call.name == "__init__" else getattr(call.owner, call.name)
            twins[id(call.result)] = function(*arguments, **keywords)
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        except (Exception, KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            refused += 1
    return refused


def main(first_seed, count):
    faulthandler.enable()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    recordings = [record(scenario) for scenario in SCENARIOS]
    if "ASAN_OPTIONS" not in os.environ:  # A spoiled size must not exhaust the machine.
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
    assert not any(replay(calls, None, None, None) for calls in recordings), "The recording does not replay."
    targets = collections.defaultdict(list)
    for calls in recordings:
        for index, call in enumerate(calls):
            for path, kind in places(call[2:4]):
                targets[call.owner.__name__, call.name, *kind].append((calls, index, path or None))
    kinds, refusals = list(targets), 0
    for seed in range(first_seed, first_seed + count):
        draw = random.Random(seed)
        kind = draw.choice(kinds)
        core.use_instruction_set(draw.choice(core.usable_instruction_sets()))
        print("seed", seed, *kind, flush=True)
        faulthandler.dump_traceback_later(60, exit=True)
        with contextlib.suppress(KeyboardInterrupt):
            refusals += replay(*draw.choice(targets[kind]), draw) > 0
    print("refused", refusals)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
