"""The public face of a model."""

from __future__ import annotations

import dataclasses
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wavecore._errors import ModelError, WavecoreError
from wavecore._grid import Grid, Grid2D, RadialGrid, check_grid
from wavecore._model import display, integrals, mixed
from wavecore._model.built import BuiltModel
from wavecore._model.changes import changed
from wavecore._model.edits import doubt_new_parameters, edited
from wavecore._model.events.event import refuse_events
from wavecore._model.frozen import Frozen
from wavecore._model.functions import Function, forms_of
from wavecore._model.groups import views
from wavecore._model.source import Source, source_of
from wavecore._model.stored import files
from wavecore.kernels._base import Kernel

if TYPE_CHECKING:
    from wavecore._analysis.equilibria import Equilibrium

# A new parameter, kernel, function or rest state.
Change: TypeAlias = (
    ArrayLike | str | Kernel | Function | Mapping[str, object] | Sequence[Mapping[str, object]] | None
)


class Model(BuiltModel):
    """A system of equations, with its parameters, its kernels and the state being invaded.

    A model is immutable, and can be compared, hashed and pickled.

    Args:
        equations: Each field's time derivative, in field order.
        groups: The size or the labels of each group, such as ages. An equation with the key "I[age]" is
            for each member of the group `age`, and its formula broadcasts as in NumPy.
        params: The parameters' values. With `groups`, one may be a vector or a matrix.
        kernels: Each is a kernel from `wavecore.kernels`, or the name of another, which it then follows.
        rest: The state being invaded: numbers, formulas in the parameters, or an entry of `equilibria()`.
            It is checked to be an equilibrium. Fields that are left out are 0.
        define: Named expressions. A name may take arguments, as in "beta(z)". One without may use its
            own past, as in "b*S*contacts(J, delay(new, G))".
        functions: Each is a `Table`, a `scipy.LowLevelCallable` or a Numba `cfunc`.
        new_infections: For R0, the part of each field's equation that counts as new infections.
        time: With "discrete", each equation gives its field's value in the next generation, and `t` counts
            generations.
        events: Sudden changes. Each has `set`, the new values of some fields as formulas in the old ones,
            and one of `every` (with `start` and `stop`, if wanted), `at` and `when`.

    Examples:
        >>> model = wc.Model(
        ...     {"S": "-beta*S*conv(J, I)", "I": "beta*S*conv(J, I) - gamma*I"},
        ...     params={"beta": 3, "gamma": 2},
        ...     kernels={"J": wc.kernels.Gaussian(1)},
        ...     rest={"S": 1},
        ... )
        >>> model.fields, round(model.r0(), 6)
        (('S', 'I'), 1.5)
    """

    __slots__ = ()

    def __init__(
        self,
        equations: Mapping[str, str | float | Sequence[str | float]],
        *,
        groups: Mapping[str, int | Iterable[str | float]] | None = None,
        params: Mapping[str, ArrayLike | Mapping[str, ArrayLike]] | None = None,
        kernels: Mapping[str, Kernel | str | Mapping[str, object]] | None = None,
        rest: Mapping[str, ArrayLike | Mapping[str, float | str]] | None = None,
        define: Mapping[str, str | float] | None = None,
        functions: Mapping[str, Function] | None = None,
        new_infections: Mapping[str, str | float] | None = None,
        time: Literal["continuous", "discrete"] = "continuous",
        events: Sequence[Mapping[str, object]] | None = None,
    ) -> None:
        tables: dict[str, Any]
        tables = dict(equations=equations, params=params, kernels=kernels, rest=rest, define=define)  # noqa: C408
        tables |= {"groups": groups, "time": time, "events": events}
        self._build(source_of(tables | {"functions": functions, "new_infections": new_infections}))

    @property
    def equations(self) -> Mapping[str, str]:
        """Each field's time derivative, or its value in the next generation, as it was written."""
        return self._source.equations

    @property
    def define(self) -> Mapping[str, str]:
        """Each definition, as it was written."""
        return self._source.define

    @property
    def params(self) -> Mapping[str, Any]:
        """The value of each parameter: a number, or a read-only array. The key "C[0,1]" picks an entry."""
        system = self._system
        return views.Parameters(system.params, system.groups) if system.groups else system.params

    @property
    def kernels(self) -> Mapping[str, Kernel]:
        """Each kernel, with aliases followed and formulas evaluated."""
        return self._system.kernels

    @property
    def rest(self) -> Mapping[str, Any]:
        """The value of each field in the state being invaded. The name of a whole group gives an array."""
        system = self._system
        rest = system.uniform_rest
        if not any(rest[name] for name in system.renewals):
            rest = Frozen({name: rest[name] for name in self.fields})
        return views.FrozenByMember(rest, system.groups) if system.groups else rest

    @property
    def events(self) -> tuple[Mapping[str, Any], ...]:
        """The events, as they were written."""
        return self._source.events

    @property
    def _run(self) -> Mapping[str, Any]:
        return self._source.run

    def replace(self, /, **changes: Change) -> Model:
        """Make a copy with some values changed.

        Args:
            **changes: New parameters, kernels or functions, each under its own name; a kernel's argument,
                under a name such as "J.sigma"; one entry of a vector, such as "gamma[3]"; or a new `rest`
                or list of `events`.

        Returns:
            The changed model.

        Examples:
            >>> model = wc.load_model("sir_nonlocal").replace(beta=3, **{"J.radius": 2})
            >>> model.params["beta"], model.kernels["J"]
            (3.0, Biweight(radius=2.0))
        """
        source = changed(self._source, changes, self._system.groups)
        if source.rest_kind == "followed":
            source = self._with_rest_followed(source)
        return self._sibling(source)

    def edit(
        self,
        equations: Mapping[str, str | float | Sequence[str | float] | None] | None = None,
        **arguments: object,
    ) -> Model:
        """Make a variant, with some entries added, replaced or removed.

        An entry whose value is None is removed. A name that is given a new meaning loses its old one, so a
        parameter can become a definition or a field.

        Args:
            equations: New or changed equations. New fields come last.
            **arguments: Any of `Model`'s. A table, such as `params`, is merged with the model's own. Anything
                else, such as `time` or the list of `events`, takes the place of the model's own.

        Returns:
            The variant.

        Examples:
            >>> fisher = wc.load_model("fisher_kpp")
            >>> harvested = fisher.edit({"u": "D*laplace(u) + r*u*(1 - u) - h*u"}, params={"h": 0.25})
            >>> harvested.params
            {'D': 1.0, 'r': 1.0, 'h': 0.25}
            >>> harvested.edit(define={"h": "0.25*(x > 50)"}).params
            {'D': 1.0, 'r': 1.0}
        """
        variant = self._edited({"equations": equations} | arguments)
        doubt_new_parameters(self._source, variant._source)
        if not variant._source.new_infections or arguments.get("new_infections"):
            return variant
        from wavecore._analysis.variants.declared import followed

        texts = followed(self._system, variant._system)
        return variant._edited({"new_infections": texts}) if texts else variant

    def _edited(self, arguments: Mapping[str, object]) -> Model:
        source, members = edited(self._source, arguments, list(inspect.signature(Model).parameters))
        if not members and source.rest_kind != "followed":
            return Model._of(source)
        # Rest is checked only once every number is in place.
        target = Model._of(dataclasses.replace(source, rest_kind="unchecked")).replace(**members)
        rest = source.rest
        if source.rest_kind == "followed" and not arguments.get("rest"):
            from wavecore._analysis.equilibria import follow_edit

            rest = Frozen(follow_edit(self._system.params, target._system))
        return target._sibling(dataclasses.replace(target._source, rest=rest, rest_kind=source.rest_kind))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a model file, which `load_model` reads as an equal model.

        Args:
            path: The file's name, which by custom ends in `.toml`.
            overwrite: Whether to replace a file that is already there.

        Raises:
            ModelError: No file can hold the model, as when it calls compiled code. Nothing is written.

        Examples:
            >>> model = wc.Model({"u": "laplace(u) + r*u*(1 - u)"}, params={"r": 2})
            >>> model.save("logistic.toml")
            >>> wc.load_model("logistic.toml") == model
            True
        """
        files.save(self._source, self._storable(), path, overwrite)

    def _sibling(self, source: Source) -> Model:
        arities = self._structure.scope.arities
        same_calls = all(source.functions[name]._arity == count for name, count in arities.items())
        same_calls &= forms_of(source.functions) == self._structure.scope.forms
        same_shapes = list(map(type, source.params.values())) == list(map(type, self._source.params.values()))
        same_text = same_calls and same_shapes and source.events == self._source.events
        return Model._of(source, self._structure if same_text else None)

    def _with_rest_followed(self, source: Source) -> Source:
        from wavecore._analysis.equilibria import follow

        if (source.params, source.functions) == (self._source.params, self._source.functions):
            return source
        if source.rest is not self._source.rest:
            with suppress(ModelError):  # a new entry may already belong to the new parameters
                return self._sibling(source)._source
        target = self._sibling(dataclasses.replace(source, rest_kind="unchecked"))._system
        rest = follow(dataclasses.replace(self._system, rest=target.rest), target)
        return dataclasses.replace(source, rest=Frozen({name: float(value) for name, value in rest.items()}))

    def _intervene(self, /, **changes: Any) -> Model:
        """`replace` for a run under way, where a change may rightly leave the old rest state behind."""
        with suppress(WavecoreError):
            return self.replace(**changes)
        source = changed(self._source, changes, self._system.groups)
        return self._sibling(dataclasses.replace(source, rest_kind="unchecked"))

    def equilibria(self) -> list[Equilibrium]:
        """Find the non-negative uniform steady states.

        Returns:
            The states, each with its stability. Rest comes first, if it is one of them.

        Examples:
            >>> wc.load_model("fisher_kpp").equilibria()
            [Equilibrium(u=0; unstable), Equilibrium(u=1; stable)]
        """
        from wavecore._analysis.equilibria import equilibria

        refuse_events(self._system.events, "equilibria")
        integrals.refuse(
            self._system.rates,
            "The uniform states depend on the size of the domain, because of",
            "For a length or an area L, write L*e in place of integral(e).",
        )
        return equilibria(self._system)

    def r0(self) -> float:
        """Find the basic reproduction number at `rest`.

        Returns:
            The spectral radius of the next-generation matrix.

        Examples:
            >>> round(wc.load_model("sir_nonlocal", beta=3, gamma=2).r0(), 6)
            1.5
        """
        from wavecore._analysis.reproduction import r0

        refuse_events(self._system.events, "r0")
        return r0(integrals.for_invasion(self._system))

    def tail_speed(self, decay: ArrayLike, direction: str | float = "right") -> float | np.ndarray:
        """Find the speed at which an exponential tail travels, by the linearisation at `rest`.

        Args:
            decay: The positive rate at which the tail falls, or an array of rates.
            direction: "right", "left", or an angle in degrees, anticlockwise from +x.

        Returns:
            The speed for each rate. It is infinite where a kernel's own tail falls more slowly.

        Examples:
            >>> wc.load_model("fisher_kpp").tail_speed([0.5, 1, 2])
            array([2.5, 2. , 2.5])
        """
        from wavecore._analysis.projection import facing
        from wavecore._analysis.speed import tail_speed

        refuse_events(self._system.events, "tail_speed")
        system, side = facing(self._system, direction)
        return tail_speed(system, decay, side)

    def well_mixed(self) -> Model:
        """Remove space from the model.

        Returns:
            The model without movement. Delays stay, and coefficients in x take their limit far to the right.

        Examples:
            >>> wc.load_model("fisher_kpp").well_mixed().equations
            {'u': 'r*u*(1 - u)'}
        """
        from wavecore._analysis.limits import limit

        system = self._system
        return Model._of(mixed.well_mixed(self._source, system, lambda roots: limit(system, roots, "right")))

    def rhs(self, grid: Grid | Grid2D | RadialGrid) -> Callable[[float, ArrayLike], np.ndarray]:
        """Discretise the model in space, for a solver such as `scipy.integrate.solve_ivp`.

        Args:
            grid: The grid.

        Returns:
            The time derivative `f(t, y)`, where `y` is flat, field after field, and on a map row after row.

        Raises:
            ModelError: The model has a delay, or its time is discrete.

        Examples:
            >>> f = wc.load_model("fisher_kpp").rhs(wc.Grid(0, 1, n=2))
            >>> f(0, [0.5, 0.5])
            array([0.25, 0.25])
        """
        from wavecore._space.numpy_eval import rhs

        refuse_events(self._system.events, "rhs")
        check_grid(grid)
        return rhs(self._on(grid)._system, grid)

    def _to_toml(self) -> str:
        return files.to_toml(self._storable())

    def __repr__(self) -> str:
        return display.as_call(self._source)

    def __str__(self) -> str:
        return display.as_text(self._source, views.as_lists(self._system.groups, self.rest))

    def _repr_latex_(self) -> str | None:
        return display.as_latex(self._source)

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
        return hash((tuple(self.equations.items()), frozenset(self._source.params.items())))


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(
            f"Expected a Model, and got {model!r:.60}. Make one with wc.Model(...) or wc.load_model(...)."
        )


def as_model(built: BuiltModel) -> Model:
    """The public model for one that was read from a file."""
    return built if isinstance(built, Model) else Model._of(built._source, built._structure, built._system)


def load_model(name_or_path: str | os.PathLike[str], /, **changes: Change) -> Model:
    """Load a model from the catalogue or from a TOML file.

    Args:
        name_or_path: A name from `catalogue()`, or the path of a model file.
        **changes: Values to change, as `Model.replace` takes them.

    Returns:
        The model.

    Examples:
        >>> wc.load_model("fisher_kpp", r=4).params
        {'D': 1.0, 'r': 4.0}
    """
    with files.opened(name_or_path) as source:
        model = Model._of(source)
    return model.replace(**changes) if changes else model


def catalogue() -> dict[str, str]:
    """List the models that come with wavecore.

    Returns:
        The summary of each model, under the name that `load_model` takes.

    Examples:
        >>> wc.catalogue()["fisher_kpp"]
        'Logistic growth with diffusion: the classic pulled front'
    """
    return files.catalogue()
