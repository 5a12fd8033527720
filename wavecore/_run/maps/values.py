"""One field on a map, from every form in which users give it. No more than one spare copy is made."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from wavecore._analysis.lattice import has_sites
from wavecore._engine.advice import check_hidden_y, check_points
from wavecore._errors import ModelError
from wavecore._graph import graph, tables
from wavecore._grid import Domain, masks
from wavecore._model.functions import Table, with_parts
from wavecore._model.parse import parse_formula
from wavecore._model.system import System
from wavecore._space import start_tails
from wavecore._space.cuts import bounds, callables, formulas
from wavecore._space.cuts.quadrature import Boxes, corners_of

_SAMPLES = 2**21  # of a search for a function's edges
_SLOW_SAMPLES = 2**15  # where it takes one place at a time, or is a history that is searched again and again
_NEGLIGIBLE = 1e-12  # of a seed's height: a tail that is this faint on all land seeds nothing
_FAR = 1e300  # a coordinate beyond any map
_UNBOUNDED = 1e20  # a formula whose bounds are further apart grows without limit, and has no height


class Field:
    """A number, an array, a formula, or a function of x and y, and of t if `timed`."""

    def __init__(self, system: System, grid: Domain, given: Any, where: str, timed: bool = False) -> None:
        self._grid, self._where = grid, where
        if isinstance(given, Table):
            system = replace(system, functions=with_parts({"table": given}))
            given = tables.applied("table", given._form, graph.X)
        elif isinstance(given, str):
            given = parse_formula(given, system.scope, where)
            check_hidden_y(system, [given], where)
        self._system, self._formula = system, given if isinstance(given, graph.Node) else None
        self.is_data = not isinstance(given, graph.Node) and not callable(given)
        self._fill: Callable[[float, np.ndarray], None]
        if isinstance(given, graph.Node):
            check_points(system, grid, [given], grid.x, where)
            self._fill, self.varies = _formula(system, grid, given), "t" in given.ops
        elif callable(given):
            function = _Function(given, grid, where, timed)
            self._fill = function.at_nodes if has_sites(system, grid._spacings) else function.fill
            self.varies = timed
        else:
            self._fill, self.varies = lambda _, out: _copy(given, out, where), False

    def fill(self, t: float, out: np.ndarray, rest: float | None = None) -> bool:
        """Fills `out`, with 0 at sea. Returns whether it departs from `rest` at sea or off the map alone."""
        grid = self._grid
        self._fill(t, out)
        stranded = rest is not None and (self._is_stranded(out, rest) or self._is_off_the_map(t, out, rest))
        grid._at_sea(out, 0.0)
        if not (finite := np.isfinite(out)).all():
            cell, when = finite.argmin(), f" at t = {t:g}" if t else ""
            found = "NaN or masked" if np.isnan(out.flat[cell]) else out.flat[cell]
            raise ModelError(
                f"{self._where}{when} is {found} at {grid._place(cell)}. Every value on land must be finite."
            )
        return stranded

    def _is_off_the_map(self, t: float, values: np.ndarray, rest: float) -> bool:
        """Whether a formula is at rest on the whole map, though it varies somewhere in the plane."""
        formula = self._formula
        if formula is None or "x" not in formula.ops or "eq" in formula.ops:  # a point has its own warning
            return False
        plane = dict.fromkeys((graph.X, graph.Y), (np.array([-_FAR]), np.array([_FAR])))
        ((low, high),) = bounds.enclose(self._system, [formula], plane, t)
        height = float(np.max(high)) - float(np.min(low))
        faint = _NEGLIGIBLE * height if height < _UNBOUNDED and not rest else 0.0
        return height > 0 and rest - faint <= values.min() and values.max() <= rest + faint

    def _is_stranded(self, values: np.ndarray, rest: float) -> bool:
        if (land := self._grid._land) is None:
            return False
        ashore = afloat = 0.0
        for band in masks.bands(land.shape):
            if (values[band] == rest).all():
                continue
            departs = np.nan_to_num(abs(values[band] - rest), posinf=0.0)
            ashore = max(ashore, departs.max(where=land[band], initial=0.0))
            if ashore and (self.is_data or rest):
                return False
            # In data, 0 is how the sea itself reads.
            at_sea = ~land[band] & ((values[band] != 0) | (not self.is_data))
            afloat = max(afloat, departs.max(where=at_sea, initial=0.0))
        return afloat > 0 and ashore <= (0.0 if self.is_data or rest else _NEGLIGIBLE * afloat)


def _formula(system: System, grid: Domain, formula: graph.Node) -> Callable[[float, np.ndarray], None]:
    on_cells = None if has_sites(system, grid._spacings) else formulas.on_cells(system, grid, formula)
    restore = start_tails.restorer(system, formula)

    def fill(t: float, out: np.ndarray) -> None:
        if on_cells:
            on_cells(t, out)
        x, y = grid._coordinates.values()
        for band in masks.bands(grid._shape):
            places = {graph.X: x, graph.Y: y[band]}
            if not on_cells:
                (out[band],) = system.evaluate([formula], {**places, graph.T: t})
            restore(out[band], places, t)

    return fill


def _numbers(values: Any, where: str) -> np.ndarray:
    try:
        array = np.asanyarray(masks.in_map_order(values))
        if values is None or array.dtype.kind not in "biufO":
            raise TypeError
        is_plain = array.dtype.kind != "O" and not np.ma.isMaskedArray(array)
        return np.asarray(array) if is_plain else np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"{where} must give real numbers, as a number, an array, a formula or a callable; "
            f"got {values!r:.60}."
        ) from None


def _copy(values: Any, out: np.ndarray, where: str) -> None:
    array, (ny, nx) = _numbers(values, where), out.shape
    if array.shape not in ((), (ny, nx), (1, nx), (ny, 1)):
        raise ModelError(f"{where} {masks.wrong_shape(array.shape, out.shape)}")
    out[:] = array


class _Function:
    def __init__(self, function: Callable[..., Any], grid: Domain, where: str, timed: bool) -> None:
        self._function, self._grid, self._timed = function, grid, timed
        self._where = f"{where}, called as f(x, y{', t' * timed}),"
        self._takes_arrays = True
        self._at_start = cache(self._first_search)

    def fill(self, t: float, out: np.ndarray) -> None:
        self.at_nodes(t, out)
        cells, means = self._from_start(t, out) if self._timed else self._search(t, out, _SAMPLES)
        np.put(out, cells, means)

    def at_nodes(self, t: float, out: np.ndarray) -> None:
        x, y = np.broadcast_arrays(*self._grid._coordinates.values())
        _copy(self._call(x, y, t), out, self._where)

    def _call(self, x: np.ndarray, y: np.ndarray, t: float) -> Any:
        times = [t] * self._timed
        try:
            with np.errstate(all="ignore"):  # 1/(1 + exp(x)) overflows harmlessly; the result is checked
                # Views cost no memory, but a function that changes its arguments needs copies.
                for form in (_read_only, np.array) if self._takes_arrays else ():
                    try:
                        return self._function(form(x), form(y), *times)
                    except (TypeError, ValueError):
                        continue
                self._takes_arrays = False  # it is written for one place, with `if` or `math`
                places = zip(x.ravel().tolist(), y.ravel().tolist(), strict=True)
                return np.reshape([self._function(*place, *times) for place in places], x.shape)
        except Exception as error:
            raise ModelError(f"{self._where} raised {type(error).__name__}: {error}") from error

    def _between(self, x: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        values = np.empty(x.shape)
        _copy(self._call(x, y, t), values, self._where)
        return values

    def _search(self, t: float, nodes: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells that take their means, and those means."""
        grid = self._grid
        probes = np.array([0, nodes.argmin(), nodes.argmax(), grid.n - 1])
        columns, rows = corners_of(grid, probes)
        places = grid.x[columns], grid._coordinates["y"][rows, 0]

        def between(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            (values,) = self._between(np.append(x, places[0])[None], np.append(y, places[1])[None], t)
            if not np.allclose(values[x.size :], nodes.flat[probes], 1e-12, 0, equal_nan=True):
                raise ModelError(f"{self._where} depends on more than the place.")
            return values[: x.size].reshape(x.shape)

        try:
            cells, means = callables.means(
                between, nodes, grid, samples if self._takes_arrays else _SLOW_SAMPLES
            )
        except ModelError:  # it is written for the nodes alone, as when it holds an array or scales by a sum
            cells, means = np.empty(0, int), np.empty(0)
        return cells[np.isfinite(means)], means[np.isfinite(means)]

    def _first_search(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self.at_nodes(0.0, nodes := np.empty(self._grid._shape))
        cells, means = self._search(0.0, nodes, _SAMPLES)
        return cells, means, self._around_faces(cells, 0.0)

    def _around_faces(self, cells: np.ndarray, t: float) -> np.ndarray:
        """Samples, as cells by places, which show any move of an edge that cuts those cells."""
        low, high = Boxes.of_cells(self._grid, corners_of(self._grid, cells)).inside()
        turns = np.arange(0.5, 64) / 64 * 2 * np.pi
        shares = np.clip(0.5 + np.array([np.cos(turns), np.sin(turns)]), 0, 1)[:, None]
        x, y = low[..., None] + (high - low)[..., None] * shares
        return self._between(x, y, t) if len(cells) else x

    def _from_start(self, t: float, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A history is read hundreds of times, so it is searched again only if its edges have changed."""
        cells, means, first = self._at_start()
        if not len(cells):
            return cells, means
        now = self._around_faces(cells, t)
        factor = (now * first).sum() / ((first * first).sum() or 1.0)
        if factor and np.allclose(now, factor * first, 1e-9, 0):
            return cells, factor * means
        return self._search(t, nodes, _SLOW_SAMPLES)


def _read_only(array: np.ndarray) -> np.ndarray:
    return np.broadcast_to(array, array.shape)
