"""Models in generations, and a dense convolution to hold their runs against."""

import numpy as np

import wavecore as wc
from wavecore.kernels import Gaussian

UNIT = Gaussian(1)
BEVERTON_HOLT = {"u": "conv(J, 3*u/(1 + 2*u))"}
STAGES = {"Y": "0.3*Y + conv(J, 4*A*exp(-(Y + A)))", "A": "0.2*Y + 0.6*A"}
BIENNIAL = {"Y": "conv(J, 6*A/(1 + A))", "A": "0.5*Y"}
SPEED = np.sqrt(2 * np.log(3))  # of BEVERTON_HOLT


def yearly(equations, kernel=UNIT, **tables):
    equations = {"u": equations} if isinstance(equations, str) else equations
    return wc.Model(equations, kernels={"J": kernel}, time="discrete", **tables)


def gaussian_matrix(x):
    """The unit Gaussian's convolution, with nobody beyond the ends."""
    return np.exp(-(np.subtract.outer(x, x) ** 2) / 2) * (x[1] - x[0]) / np.sqrt(2 * np.pi)
