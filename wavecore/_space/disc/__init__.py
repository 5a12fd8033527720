"""Round kernels on a disc, as banded matrices between its rings."""

from wavecore._space.disc.planned import Diffused, convolver, round_parts

__all__ = ["Diffused", "convolver", "round_parts"]
