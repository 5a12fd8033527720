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
