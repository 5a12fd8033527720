"""Densities of jumps in space and of delays in time.

J(y) is the density of a jump by y, so a positive mean carries mass to the right. Every kernel has `pdf`
and `mgf`, is normalised for you, and is immutable. Any number may be a formula in a model's parameters.
"""

from wavecore._public import public as _public
from wavecore.kernels._base import Kernel
from wavecore.kernels._data import Custom, Mixture, Tabulated
from wavecore.kernels._incubation import LogNormalDelay, WeibullDelay
from wavecore.kernels._points import PointMasses
from wavecore.kernels._round import Distances, Radial, Stretched
from wavecore.kernels._samples import from_distances, from_samples
from wavecore.kernels._space import Biweight, Bump, Epanechnikov, Gaussian, Laplace, Triangular, Uniform
from wavecore.kernels._tails import Cauchy, ExponentialPower, StudentT
from wavecore.kernels._time import CustomDelay, Diffusing, GammaDelay, UniformDelay

__all__ = [
    "Biweight",
    "Bump",
    "Cauchy",
    "Custom",
    "CustomDelay",
    "Diffusing",
    "Distances",
    "Epanechnikov",
    "ExponentialPower",
    "GammaDelay",
    "Gaussian",
    "Kernel",
    "Laplace",
    "LogNormalDelay",
    "Mixture",
    "PointMasses",
    "Radial",
    "Stretched",
    "StudentT",
    "Tabulated",
    "Triangular",
    "Uniform",
    "UniformDelay",
    "WeibullDelay",
    "from_distances",
    "from_samples",
]

for _name in __all__:
    _public(globals()[_name], __name__)
