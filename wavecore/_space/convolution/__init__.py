"""Plans convolutions. docs/convolution.md explains the methods."""

from wavecore._space.convolution.planned import plan
from wavecore._space.convolution.public import Convolution

__all__ = ["Convolution", "plan"]
