"""Plans convolutions. docs/convolution.md explains the methods."""

from wavecore._space.convolution.planned import Planned, plan
from wavecore._space.convolution.public import Convolution

__all__ = ["Convolution", "Planned", "plan"]
