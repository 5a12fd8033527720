"""Plans convolutions. docs/convolution.md explains the methods."""

from wavecore._plan.convolution.planned import Planned, plan
from wavecore._plan.convolution.public import Convolution

__all__ = ["Convolution", "Planned", "plan"]
