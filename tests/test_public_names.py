"""The public surface is a promise: nothing in it may change, or be added by accident."""

import inspect
from pathlib import Path

import pytest

import wavecore as wc
from wavecore._cli.parser import build_parser
from wavecore._model.stored import document, run_table

PROMISED = Path(__file__).with_name("public_surface.txt")
# Users do not make these themselves, so their arguments are no promise.
NEVER_MADE = (
    "Equilibrium",
    "Front",
    "Kernel",
    "Solution",
    "Speed",
    "SpreadShape",
    "WaveProfile",
    "WaveSpeed",
)


def call(name, function):
    """The arguments' names, order and defaults, without their annotations."""
    arguments = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in arguments if one.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def members(name, instance, inherited=()):
    attributes = []
    for member in dir(instance):
        if member in ("__call__", "__getitem__", "__float__") or not member.startswith("_"):
            if member in inherited:
                continue
            if inspect.ismethod(value := getattr(instance, member)) or inspect.isfunction(value):
                yield call(f"{name}.{member}", value)
            else:
                attributes.append(member)
    if attributes:
        yield f"{name}: {' '.join(attributes)}"


def names_in_python():
    for module in wc, wc.kernels:
        assert sorted(module.__all__) == [name for name in dir(module) if not name.startswith("_")]
        for name in sorted(module.__all__):
            value = getattr(module, name)
            if inspect.isclass(value) and issubclass(value, Exception):
                yield f"{name} < {', '.join(base.__name__ for base in value.__bases__)}"
            else:
                yield call(name, value) if callable(value) and name not in NEVER_MADE else name


def members_of_objects():
    model, grid, start = wc.load_model("fisher_kpp"), wc.Grid(0, 100, dx=0.25), {"u": "x < 5"}
    run = wc.simulate(model, grid, start, 30, save=2)
    instances = {
        "model": model,
        "equilibrium": model.equilibria()[0],
        "table": wc.Table([0, 1], [0, 1]),
        "grid": grid,
        "convolution": wc.Convolution(wc.kernels.Gaussian(1), grid),
        "simulation": wc.Simulation(model, grid, start),
        "run": run,
        "front": run.front("u"),
        "measured": run.speed("u"),
        "speed": wc.wave_speed(model, method="linear"),
        "profile": wc.wave_profile(model),
    }
    for name, instance in instances.items():
        yield from members(name, instance)
    yield from members("SimulationError", wc.SimulationError(""), dir(Exception))


def commands_and_keys():
    def options(parser):
        for action in parser._actions:
            choices = "{" + ",".join(action.choices) + "}" if action.choices else ""
            if action.dest != "help":
                yield ("/".join(action.option_strings) or action.metavar) + choices

    parser = build_parser()
    yield " ".join(["wavecore", *options(parser)])
    for name, command in parser._actions[-1].choices.items():
        yield " ".join(["wavecore", name, *sorted(options(command))])
    yield " ".join(["model file:", *sorted(document.KEYS)])
    yield " ".join(["[run]:", *sorted(run_table.KEYS)])
    yield " ".join(["catalogue:", *wc.catalogue()])


def surface():
    return [*names_in_python(), *members_of_objects(), *commands_and_keys()]


def test_the_surface_is_the_one_promised():
    assert surface() == PROMISED.read_text().splitlines()


@pytest.mark.parametrize("name", [name for name in wc.kernels.__all__ if name[0].isupper()])
def test_a_kernel_shows_only_its_arguments_pdf_and_mgf(name):
    kind = getattr(wc.kernels, name)
    shown = {member for member in dir(kind) if not member.startswith("_")}
    assert shown - inspect.signature(kind).parameters.keys() == {"pdf", "mgf"}
    assert (call("pdf", kind.pdf), call("mgf", kind.mgf)) == ("pdf(y)", "mgf(s)")
