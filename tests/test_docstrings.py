"""Everything public is documented and typed, and the examples in its docstring give what they show."""

import doctest
import inspect
import pydoc
import re
import typing
from functools import cached_property

import numpy as np
import pytest
import xarray
from distributed import Client
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wavecore as wc

# `import wavecore` must not load these libraries, so annotations can name them only as text.
LAZY = {"xarray": xarray, "Dataset": xarray.Dataset, "Axes": Axes, "Figure": Figure, "Client": Client}
LAZY["Equilibrium"] = wc.Equilibrium
# Users get these from wavecore and never make them, so their arguments are private.
RESULTS = (wc.Equilibrium, wc.Front, wc.Solution, wc.Speed, wc.SpreadShape, wc.WaveProfile, wc.WaveSpeed)
EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (wc, wc.kernels)
    for name in module.__all__
    if name != "kernels"
}


def members_of(kind):
    """Those that wavecore defines, inherited ones included."""
    for base in kind.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith("wavecore") else ():
            if name in ("__call__", "__getitem__") or not name.startswith("_"):
                yield f"{base.__name__}.{name}", getattr(member, "__func__", member)


MEMBERS = dict(pair for value in EXPORTED.values() if inspect.isclass(value) for pair in members_of(value))
PROPERTIES = {name: one for name, one in MEMBERS.items() if isinstance(one, property | cached_property)}
CALLABLES = EXPORTED | {name: one for name, one in MEMBERS.items() if inspect.isfunction(one)}


def function_of(value):
    """The function that takes the user's arguments, if there is one."""
    if inspect.isclass(value):
        return value.__init__ if value not in RESULTS and inspect.isfunction(value.__init__) else None
    return value


def sections(value):
    parts = re.split(r"^(\w+):\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return {"summary": parts[0].strip()} | dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_gives_the_arguments_the_result_and_an_example(name):
    value = CALLABLES[name]
    found, function = sections(value), function_of(value)
    signature = inspect.signature(function) if function else inspect.Signature(return_annotation=None)
    assert found["summary"]
    arguments = [name for name in signature.parameters if name not in ("self", "cls")]
    assert re.findall(r"^    \**(\w+):", found.get("Args", ""), re.MULTILINE) == arguments
    assert ("Returns" in found) == (signature.return_annotation not in (None, "None"))
    assert any(example.want for example in doctest.DocTestParser().get_examples(found["Examples"]))


def test_every_property_has_a_docstring():
    assert [name for name, member in PROPERTIES.items() if not member.__doc__] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        CALLABLES[name].__doc__, {"wc": wc, "np": np}, name, name, 0
    )
    failed, _ = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert not failed


@pytest.mark.parametrize("name", CALLABLES)
def test_annotations_resolve_to_real_types(name):
    value = CALLABLES[name]
    typing.get_type_hints(value, localns=LAZY)
    if function := function_of(value):
        hints = typing.get_type_hints(function, localns=LAZY)
        assert inspect.signature(function).parameters.keys() - hints.keys() <= {"self", "cls"}
        assert [argument for argument, hint in hints.items() if hint is typing.Any] == []


@pytest.mark.parametrize("name", EXPORTED)
def test_help_shows_the_public_name_and_the_docstring(name):
    page = pydoc.render_doc(EXPORTED[name], renderer=pydoc.plaintext)
    assert page.splitlines()[0].endswith(f"in module {name.rpartition('.')[0]}")
    assert EXPORTED[name].__doc__.splitlines()[0] in page
