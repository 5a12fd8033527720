"""The source of a model with some of its values replaced."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from wavecore._errors import ModelError
from wavecore._model.build import original_names
from wavecore._model.frozen import Frozen
from wavecore._model.functions import Functions, as_function
from wavecore._model.groups import names, tables
from wavecore._model.groups.layout import Groups
from wavecore._model.place import within
from wavecore._model.renewal.cycles import with_renewing
from wavecore._model.source import Source, kernel, number, rest_of, with_events
from wavecore._suggest import hint


def changed(source: Source, changes: Mapping[str, Any], groups: Groups) -> Source:
    """`groups` are those of the model as it was parsed."""
    params, kernels, functions = (
        set(map(names.stem, source.params)),
        dict(source.kernels),
        dict(source.functions),
    )
    numbers: dict[str, Any] = {}
    arguments: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        owner, _, path = name.partition(".")
        if name == "rest" and (name not in params or value is None or isinstance(value, Mapping)):
            fields = with_renewing(source.equations, source.define, bool(groups))
            rest, rest_kind = rest_of(value, fields, groups)
            source = replace(source, rest=rest, rest_kind=rest_kind)
        elif names.split(name)[0] in params:
            numbers[name] = value
        elif name in kernels:
            kernels[name] = kernel(value, name)
        elif name in functions:
            functions[name] = as_function(value, name)
        elif name == "events":
            source = with_events(source, value)
        elif owner in kernels:
            arguments.setdefault(owner, {})[path] = value
        else:
            raise _unknown(name, source)
    # Change each kernel before its aliases. An alias with changes of its own becomes a separate kernel.
    while arguments:
        original_names(kernels)  # refuses a cycle of aliases, on which `_chain` would never end
        name = min(arguments, key=lambda alias: len(_chain(kernels, alias)))
        with within(f"the kernel {name}"):
            kernels[name] = kernels[_chain(kernels, name)[-1]]._replace(**arguments.pop(name))
    new = tables.with_entries(groups, source.params, numbers, number)
    return replace(source, params=new, kernels=Frozen(kernels), functions=Functions(functions))


def _chain(kernels: Mapping[str, Any], name: str) -> list[str]:
    chain = [name]
    while isinstance(kernels[chain[-1]], str):
        chain.append(kernels[chain[-1]])
    return chain


def _unknown(name: str, source: Source) -> ModelError:
    if names.stem(name) in map(names.stem, source.equations):
        cure = f"It is a field. To change the rest state, give all of it: rest={{{name!r}: ..., ...}}."
    elif names.stem(name) in map(names.stem, source.define):
        cure = "It is a definition. Change the parameters in it, or make it a parameter."
    elif name in ("params", "kernels"):
        cure = "Give each one by its own name, or unpack a dict with **."
    else:
        ends = original_names(source.kernels)
        dotted = [f"{alias}.{path}" for alias, end in ends.items() for path in source.kernels[end]._paths()]
        cure = hint(
            name, [*map(names.stem, source.params), *source.kernels, *dotted, *source.functions, "rest"]
        )
    return ModelError(f"The model has no parameter or kernel called {name[:100]!r}. {cure}")
