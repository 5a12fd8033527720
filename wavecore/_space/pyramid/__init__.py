"""Plans convolutions in the plane. docs/convolution.md explains the method."""

from wavecore._space.pyramid.boundary import inflow, stayers
from wavecore._space.pyramid.planned import PlannedPlane, plane_convolver

__all__ = ["PlannedPlane", "inflow", "plane_convolver", "stayers"]
