"""The public face of a model."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NoReturn

from wavecore._errors import ModelError, WavecoreError
from wavecore._model import display, files, latex, mixed
from wavecore._model.built import BuiltModel
from wavecore._model.changes import changed
from wavecore._model.frozen import Frozen
from wavecore._model.source import Source, source_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from wavecore._analysis.equilibria import Equilibrium
    from wavecore._grid import Grid


class Model(BuiltModel):
    """A system of equations, with its parameters, kernels and the state being invaded. It is immutable.

    Args:
        equations: Each field's time derivative, in field order.
        params: The parameters' values.
        kernels: Each a kernel from `wavecore.kernels`, or the name of another, which it then follows.
        rest: The state being invaded: numbers, formulas in the parameters, or an entry of `equilibria()`.
            It is checked to be an equilibrium. Fields left out are 0.
        define: Named expressions. A name may take arguments, as in "beta(z)".
        functions: Each a `Table`, a `scipy.LowLevelCallable` or a Numba `cfunc`.
        new_infections: For R0, the part of each field's equation that counts as new infections.
    """

    __slots__ = ()

    def __init__(
        self,
        equations: Mapping[str, str | float],
        *,
        params: Mapping[str, float | str] | None = None,
        kernels: Mapping[str, Any] | None = None,
        rest: Mapping[str, float | str] | None = None,
        define: Mapping[str, str | float] | None = None,
        functions: Mapping[str, Any] | None = None,
        new_infections: Mapping[str, str | float] | None = None,
    ) -> None:
        tables = dict(equations=equations, params=params, kernels=kernels, rest=rest, define=define)  # noqa: C408
        self._build(source_of(tables | {"functions": functions, "new_infections": new_infections}))

    @property
    def equations(self) -> Mapping[str, str]:
        """Each field's time derivative, as it was written."""
        return self._source.equations

    @property
    def params(self) -> Mapping[str, float]:
        """The value of each parameter."""
        return self._system.params

    @property
    def kernels(self) -> Mapping[str, Any]:
        """Each kernel, with aliases followed and formulas evaluated."""
        return self._system.kernels

    @property
    def rest(self) -> Mapping[str, float]:
        """The value of each field in the state being invaded."""
        return self._system.uniform_rest

    @property
    def _run(self) -> Mapping[str, Any]:
        return self._source.run

    def replace(self, /, **changes: Any) -> Model:
        """A copy with other parameters, kernels, kernel arguments ("J.sigma"), functions or `rest`."""
        source = changed(self._source, changes)
        if source.rest_kind == "followed":
            source = self._with_rest_followed(source)
        return self._sibling(source)

    def _sibling(self, source: Source) -> Model:
        arities = self._structure.scope.arities
        same_calls = all(source.functions[name]._arity == count for name, count in arities.items())
        return Model._of(source, self._structure if same_calls else None)

    def _with_rest_followed(self, source: Source) -> Source:
        from wavecore._analysis.equilibria import follow

        if (source.params, source.functions) == (self.params, self._source.functions):
            return source
        if source.rest is not self._source.rest:
            with suppress(ModelError):  # a new entry may already belong to the new parameters
                return self._sibling(source)._source
        target = self._sibling(dataclasses.replace(source, rest_kind="unchecked"))._system
        rest = follow(dataclasses.replace(self._system, rest=target.rest), target)
        return dataclasses.replace(source, rest=Frozen({name: float(rest[name]) for name in self.fields}))

    def _intervene(self, /, **changes: Any) -> Model:
        """`replace` for a run under way, where a change may rightly leave the old rest state behind."""
        with suppress(WavecoreError):
            return self.replace(**changes)
        return self._sibling(dataclasses.replace(changed(self._source, changes), rest_kind="unchecked"))

    def equilibria(self) -> list[Equilibrium]:
        """The non-negative uniform states. Each maps field to value, and has `.stable`."""
        from wavecore._analysis.equilibria import equilibria

        return equilibria(self._system)

    def r0(self) -> float:
        """The basic reproduction number at `rest`, by the next-generation matrix."""
        from wavecore._analysis.reproduction import r0

        return r0(self._system)

    def tail_speed(self, decay: ArrayLike, direction: str = "right") -> Any:
        """The speed of a tail that decays at this rate in `direction`. `decay` may be an array."""
        from wavecore._analysis.speed import tail_speed

        return tail_speed(self._system, decay, direction)

    def well_mixed(self) -> Model:
        """The model without space. Delays stay, and coefficients in x take their limit far to the right."""
        from wavecore._analysis.limits import limit

        system = self._system
        return Model._of(mixed.well_mixed(self._source, system, lambda roots: limit(system, roots, "right")))

    def rhs(self, grid: Grid) -> Callable[[float, Any], Any]:
        """`f(t, y)` for `scipy.integrate.solve_ivp`. `y` is flat, field after field."""
        from wavecore._space.numpy_eval import rhs

        return rhs(self._system, grid)

    def _to_toml(self) -> str:
        return files.to_toml(self._storable())

    def __repr__(self) -> str:
        return display.as_call(self._source)

    def __str__(self) -> str:
        return display.as_text(self._source, self.rest)

    def _repr_latex_(self) -> str | None:
        return latex.typeset(self._source)

    def _refuse(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError("A model cannot be changed. Make a new one with model.replace(name=value).")

    __setattr__ = __delattr__ = _refuse

    def __copy__(self) -> Model:
        return self

    def __deepcopy__(self, memo: Any) -> Model:
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.fields == other.fields and self._source == other._source

    def __hash__(self) -> int:
        return hash((tuple(self.equations.items()), frozenset(self.params.items())))


def as_model(built: BuiltModel) -> Model:
    """The public model for one that was read from a file."""
    return built if isinstance(built, Model) else Model._of(built._source, built._structure)


def load_model(name_or_path: str | os.PathLike[str], /, **changes: Any) -> Model:
    """A catalogue entry or a TOML file, with `changes` as `Model.replace` takes them."""
    with files.opened(name_or_path) as source:
        model = Model._of(source)
    return model.replace(**changes) if changes else model


def catalogue() -> dict[str, str]:
    """The name and the summary of each model that comes with wavecore."""
    return files.catalogue()
