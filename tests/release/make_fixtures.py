"""Writes the fixtures of this folder. Release 0.1.0 imported this module, and called `main` once.

Never write them again: they stand for what users have stored. The tests import this module, to make the
same objects with today's code and to compare them with the stored ones.
"""

import contextlib
import json
import os
import pickle
import shutil
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import wavecore as wc
from wavecore import kernels as k

GRID = wc.Grid(0, 16, dx=0.1)
START = {"I": "0.1*(x < 5)"}
WINDOW = wc.Grid(0, 120, dx=0.25)
MODEL_FILE = """
[equations]
u = "conv(J, u) - u + r*season(t)*u*(1 - u)"
[params]
r = 1.5
[kernels]
J = { type = "Laplace", scale = ["r/3", 0.25] }
[functions]
season = { x = [0, 1, 2], values = [1, 2, 1] }
[run]
x = [0, 30]
dx = 0.05
t_end = 2
save = [0, 1, 2]
initial = { u = { x = [0, 5], values = [1, 0] } }
boundary = [{ u = 1 }, "noflux"]
"""


def sir():
    return wc.Model(
        {"S": "-new", "I": "conv(J, I) - I + new - gamma*I"},
        params={"beta": 2, "gamma": 1, "width": 0.5},
        kernels={"J": k.Gaussian("width")},
        define={"new": "beta*S*I"},
        rest={"S": 1},
        new_infections={"I": "new"},
    )


def delayed():
    """It has a fixed delay, and a gamma delay whose stages are hidden fields."""
    return wc.Model(
        {"S": "-S*delay(I, 0.3)", "I": "conv(J, I) - 1.2*I + delay(S, 0.8)*delay(I, K)"},
        kernels={"J": k.Uniform(1), "K": k.GammaDelay(0.5, 2)},
        define={"earlier": "delay(I, 0.3)"},
        rest={"S": 1},
    )


def kernels():
    return {
        "Biweight": k.Biweight(1, 0.25),
        "Bump": k.Bump(2),
        "Cauchy": k.Cauchy(0.5),
        "Custom": k.Custom(np.cos, 1.5),
        "CustomDelay": k.CustomDelay(np.sin, (0, 3)),
        "Diffusing": k.Diffusing(k.GammaDelay(1, 2), 0.5),
        "Epanechnikov": k.Epanechnikov(1),
        "ExponentialPower": k.ExponentialPower(1, 1.5),
        "GammaDelay": k.GammaDelay(2, 3),
        "Gaussian": k.Gaussian(1, -0.5),
        "Laplace": k.Laplace((1, 0.5)),
        "Mixture": k.Mixture([(3, k.Gaussian(1)), (1, k.Uniform(2))]),
        "StudentT": k.StudentT(1, 3),
        "Tabulated": k.Tabulated([-1, 0, 2], [0, 1, 0]),
        "Triangular": k.Triangular(1),
        "Uniform": k.Uniform(1),
        "UniformDelay": k.UniformDelay(0.25, 2),
    }


def logistic(u):
    return u * (1 - u)


def models():
    Path("model.toml").write_text(MODEL_FILE)
    custom = wc.Model(
        {"u": "conv(J, u) - u*u"}, params={"reach": 1}, kernels={"J": k.Custom(np.cos, "reach")}
    )
    compiled = wc.Model(
        {"u": "laplace(u) + f(u)"}, functions={"f": numba.cfunc("float64(float64)")(logistic)}
    )
    nagumo = wc.load_model("nagumo")

    def from_a_stored_run(model, path):
        wc.simulate(model, wc.Grid(0, 4, n=8), {"u": 0.5}, 0.1, save=2).save(path)
        return wc.load_solution(path).model

    return {
        "sir": sir(),
        "delayed": delayed(),
        "from_file": wc.load_model("model.toml"),
        "followed_rest": nagumo.replace(rest=nagumo.equilibria()[1]),
        "custom_kernel": custom,
        "stored_custom_kernel": from_a_stored_run(custom, "custom.nc"),
        "compiled": compiled,
        "stored_compiled": from_a_stored_run(compiled, "compiled.nc"),
    }


def simulations():
    made = {
        "plain": wc.Simulation(sir(), GRID, START),
        "multistep": wc.Simulation(sir(), GRID, START, method="sbdf2", dt=0.05),
        "delayed": wc.Simulation(delayed(), GRID, START),
    }
    for simulation in made.values():
        simulation.advance(1)
    made["plain"].set_params(beta=3)
    return made


def runs():
    """Lazy frames come only from large stored runs, so the size that counts as large is lowered."""
    run = wc.simulate(delayed(), GRID, START, 0.5, save=6)
    run.save("run.zarr")
    run.save("run.nc")
    made = {"memory": run, "zarr": wc.load_solution("run.zarr"), "netcdf": wc.load_solution("run.nc")}
    with mock.patch("wavecore._run.solution.EAGER_BYTES", 0):
        return made | {"lazy_frames": made["zarr"]["I"], "lazy_dataset": made["netcdf"].to_xarray()}


def results():
    fisher = wc.load_model("fisher_kpp")
    run = wc.simulate(fisher, wc.Grid(-80, 0, dx=0.25), {"u": "x > -5"}, 20, save=2)
    with ThreadPoolExecutor(1) as pool:
        sweep = wc.sweep(partial(wc.wave_speed, method="linear"), fisher, {"r": [1, 4]}, executor=pool)
    Path("table.csv").write_text("km;hosts\n0;1,5\n10;2,25\n")
    return {
        "Table": wc.Table([0, 1, 3], [1, 2, 0]),
        "Grid": wc.Grid(0, 10, dx=0.5, boundary=({"u": 1}, "extend")),
        "Convolution": wc.Convolution(k.Laplace(1), GRID, threads=1),
        "Equilibrium": fisher.equilibria()[1],
        "Front": run.front("u", direction="left"),
        "Speed": run.speed("u", "left"),
        "WaveSpeed": wc.wave_speed(fisher),
        "WaveProfile": wc.wave_profile(wc.load_model("nagumo")),
        "sweep": sweep,
        "params": fisher.params,
        "columns": wc.read_table("table.csv"),
    }


def errors():
    def caught(call, *arguments, **keywords):
        try:
            call(*arguments, **keywords)
        except wc.WavecoreError as error:
            return error.with_traceback(None)  # which Dask would have pickled, with its paths

    blow_up = wc.Model({"u": "u^2"}), wc.Grid(0, 1, n=4), {"u": 1}
    names = "WavecoreError", "ModelError", "NoWaveError", "ConvergenceError", "AccuracyWarning"
    return {name: getattr(wc, name)("the message") for name in names} | {
        "SimulationError": caught(wc.simulate, *blow_up, save=[0, 0.5, 2]),
        "WriteError": wc._files.WriteError("the message"),
        "unknown_field": caught(wc.wave_profile(wc.load_model("nagumo")).__getitem__, "v"),
    }


def references():
    """Functions, classes and unbound methods are pickled by name alone."""
    named = {
        name: getattr(module, name) for module in (wc, k) for name in module.__all__ if name != "kernels"
    }
    return named | {
        "Model.r0": wc.Model.r0,
        "Solution.total": wc.Solution.total,
        "Gaussian.pdf": k.Gaussian.pdf,
    }


def methods():
    run = wc.simulate(sir(), GRID, START, 1, save=2)
    return {"r0": sir().r0, "pdf": k.Uniform(2).pdf, "total": run.total, "resume": wc.Simulation.resume}


GROUPS = kernels, models, simulations, runs, results, errors, references, methods


def stopped_problem():
    return {"model": delayed(), "grid": WINDOW, "initial": {"I": "0.1*(x < 50)"}, "t_end": 24, "save": 7}


def growth(model, family=k.Gaussian, grid=wc.Grid, error=wc.ModelError):
    """A sweep knows its function by its defaults too, and classes among them by their printed names."""
    return {"growth": model.params["beta"] - model.params["gamma"], "peak": family(1).pdf(0)}


class Counting(ThreadPoolExecutor):
    """Counts the points of a sweep, and breaks down after `most` of them."""

    def __init__(self, most):
        super().__init__(1)
        self.most, self.count = most, 0

    def submit(self, *task):
        if self.count == self.most:
            raise RuntimeError("stopped")
        self.count += 1
        future = super().submit(*task)
        future.result()  # so that the point is stored before the next one fails
        return future


def sweeps(executor, folder):
    """Calls that start or resume a sweep of a user's function, and one of wavecore's own."""
    values = {"beta": [2, 5], "J": [k.Gaussian(1), k.Laplace(0.5)]}
    functions = {"own": growth, "linear": partial(wc.wave_speed, method="linear")}
    return {
        name: partial(wc.sweep, function, sir(), values, executor=executor, out=folder / f"sweep-{name}.zarr")
        for name, function in functions.items()
    }


def program():
    """A user's program that reaches across the interface, and the numbers that it gets."""
    model, fisher = sir(), wc.load_model("fisher_kpp", r=2)
    run = wc.simulate(model, wc.Grid(0, 100, dx=0.1), START, t_end=40, save=5)
    wave, speed = wc.wave_profile(model), wc.wave_speed(model)
    forced = wc.forced_wave(wc.Model({"u": "laplace(u) + u*(tanh(x - t) - u)"}))
    sim = wc.Simulation(delayed(), GRID, START, method="rk4", dt=0.1, history="rest")
    sim.step(10)
    sim.set_state(S="1 - 0.5*(x > 10)")
    sim.advance(3)
    numbers = {
        "r0": model.r0(),
        "tail speed": model.tail_speed([0.5, 2], "left"),
        "equilibria": [state["u"] for state in wc.load_model("nagumo").equilibria()],
        "wave speed": [speed.speed, speed.decay, speed.linear],
        "profile": [wave["I"].max(), wave.behind["S"]],
        "forced": np.interp([-2, 0, 2], forced.z, forced["u"]),
        "sensitivity": list(wc.sensitivity(fisher).values()),
        "calibrated": wc.calibrate(model, "beta", 2).params["beta"],
        "total": run.total("new"),
        "arrival": run.front("I").arrival([10, 30]),
        "measured speed": float(run.speed("I")),
        "stepped": sim.state[:, :120:20],
        "well mixed": wc.simulate(model.well_mixed(), wc.Grid(0, 1, n=1), {"I": 0.01}, 5, save=3)["S"],
        "rhs": model.rhs(wc.Grid(0, 2, n=4))(0, np.linspace(0, 1, 8)),
        "convolution": wc.Convolution(k.from_samples([-2, 0, 1, 1.5]), GRID)(np.exp(-GRID.x))[:60:15],
    }
    for name, kernel in kernels().items():
        values = kernel.mgf([0.3j, 0.2, -0.7 + 1j])
        numbers[name] = [*kernel.pdf([0.1, 0.9]), *values.real, *values.imag]
    return {name: np.asarray(values).tolist() for name, values in numbers.items()}


class Portable(pickle.Pickler):
    """A run on disk is pickled with its full path. This keeps only the name, which the tests supply."""

    def reducer_override(self, value):
        return (Path, (value.name,)) if isinstance(value, Path) else NotImplemented


def stop_a_streamed_run(path):
    from wavecore._run.engine import Engine  # as release 0.1.0 has it

    sample = Engine.sample

    def sample_then_stop(engine, t, out, end):
        if (ready := sample(engine, t, out, end)) and t == 12:
            signal.raise_signal(signal.SIGTERM)
        return ready

    with mock.patch.object(Engine, "sample", sample_then_stop), contextlib.suppress(SystemExit):
        wc.simulate(**stopped_problem(), follow="I", rtol=1e-4, out=path)


def main(folder):
    warnings.simplefilter("error", wc.AccuracyWarning)
    os.chdir(folder)
    for group in GROUPS:
        with open(f"{group.__name__}.pickle", "xb") as file:
            Portable(file, protocol=4).dump(group())
    for scratch in "model.toml", "table.csv", "custom.nc", "compiled.nc":
        os.remove(scratch)

    later = simulations()
    for simulation in later.values():
        simulation.advance(3)
    whole = wc.simulate(**stopped_problem(), follow="I", rtol=1e-4)
    states = {name: simulation.state for name, simulation in later.items()}
    np.savez_compressed("outcomes.npz", **states, S=whole["S"], I=whole["I"], offset=whole.offset)
    stop_a_streamed_run("stopped.zarr")

    for name in "own", "linear":
        with Counting(most=2) as executor, contextlib.suppress(wc.WavecoreError):
            sweeps(executor, Path())[name]()
    Path("program.json").write_text(json.dumps(program(), indent=1) + "\n")
    shutil.copytree(wc.get_include(), "include")
    shutil.copy(Path(wc.__file__).with_name("__init__.pxd"), "include/wavecore.pxd")
    shutil.copy(Path(wc.__file__).parents[1] / "tests/embedding/host.pyx", "host.pyx")
