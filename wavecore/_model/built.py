"""A model's source together with its system: all that files and the engine need of a model."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

from wavecore._model import build, integrals
from wavecore._model.frozen import Frozen
from wavecore._model.functions import Functions
from wavecore._model.source import Source
from wavecore._model.stored import document
from wavecore._model.system import System


class BuiltModel:
    __slots__ = ("__weakref__", "_source", "_structure", "_system")
    _source: Source
    _structure: build.Structure
    _system: System

    @classmethod
    def _of(
        cls, source: Source, structure: build.Structure | None = None, system: System | None = None
    ) -> Self:
        model = cls.__new__(cls)
        model._build(source, structure, system)
        return model

    @classmethod
    def _from_dict(cls, data: Any, functions: Mapping[str, Any] | None = None) -> Self:
        return cls._of(document.from_data(data, functions))

    def _build(
        self, source: Source, structure: build.Structure | None = None, system: System | None = None
    ) -> None:
        structure = structure or build.structure_of(source)
        object.__setattr__(self, "_system", system or build.system_of(source, structure))
        object.__setattr__(self, "_source", source)
        object.__setattr__(self, "_structure", structure)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in order."""
        return self._system.own_fields

    def _on(self, grid: Any) -> Self:
        """An equal model whose integrals know the size of this grid. Only a run's estimates use that."""
        if not integrals.found_in(self._system.rates):
            return self
        return self._of(self._source, self._structure, integrals.over_domain(self._system, grid._size))

    def _storable(self) -> Source:
        kernels = {
            name: one if isinstance(one, str) else one._tabulated(self._system.kernels[name])
            for name, one in self._source.kernels.items()
        }
        return dataclasses.replace(self._source, kernels=Frozen(kernels))

    def _to_dict(self) -> dict[str, Any]:
        return document.to_data(self._storable())

    def __getstate__(self) -> dict[str, Any]:
        return _retyped(vars(self._source), dict)

    def __setstate__(self, tables: dict[str, Any]) -> None:
        self._build(Source(**_retyped(tables, Frozen) | {"functions": Functions(tables["functions"])}))


def _retyped(value: Any, kind: type) -> Any:
    """The same nested tables, with each one made a `kind`. Plain dicts keep private names out of pickles."""
    if isinstance(value, dict):
        return kind({key: _retyped(item, kind) for key, item in value.items()})
    return tuple(_retyped(item, kind) for item in value) if isinstance(value, tuple) else value
