"""The compiled core, or a clear message when it has not been built."""

from importlib.util import find_spec

if find_spec("wavecore._core") is None:
    raise ImportError(
        "wavecore's compiled core is missing, so Python has probably found the sources in a checkout. "
        "Run `pip install -e .` there, or start Python in another folder to use an installed copy."
    )

from wavecore import _core as core

__all__ = ["core"]
