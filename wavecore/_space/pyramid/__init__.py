"""Plans convolutions in the plane. docs/convolution.md explains the method."""

from wavecore._space.pyramid.boundary import inflow, stayers
from wavecore._space.pyramid.planned import PlannedPlane, plane_convolver
from wavecore._space.pyramid.trial import is_misshapen

__all__ = ["PlannedPlane", "inflow", "is_misshapen", "plane_convolver", "stayers"]
