"""Rows of data on a map: the value of a node whose op is "cells"."""

from typing import Protocol

import numpy as np

from wavecore._graph.graph import Node, node


class Cells(Protocol):
    """Equal ones hold equal values, so that equal equations can share one plan."""

    @property
    def inland(self) -> float | None:
        """The value far from every wall and coast, if there is one."""

    def values(self, tilt: float) -> np.ndarray:
        """By [y, x]. They may depend on the steepest tail that convolutions are planned for."""


class CellValues:
    """Any array [y, x]."""

    inland = None

    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def values(self, tilt: float) -> np.ndarray:
        return self._array


def cells(data: Cells) -> Node:
    return node("cells", value=data)


class FaceValues(CellValues):
    """An array [y, x] on the faces across one axis, walls included. Only a flux along that axis reads it."""

    def __init__(self, array: np.ndarray, axis: int) -> None:
        low, high = (array[:-1], array[1:]) if axis else (array[:, :-1], array[:, 1:])
        super().__init__(low)
        self.sides = {-1: cells(CellValues(low)), 1: cells(CellValues(high))}
