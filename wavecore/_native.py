"""The compiled core, or a clear message when it has not been built."""

from importlib.util import find_spec
from pathlib import Path

if find_spec("wavecore._core") is None:
    raise ImportError(
        "wavecore's compiled core is missing, so Python has probably found the sources in a checkout. "
        "Run `pip install -e .` there, or start Python in another folder to use an installed copy."
    )

from wavecore import _core as core

__all__ = ["core", "get_include"]


def get_include() -> str:
    """Find the C header, for the `include_dirs` of a C or Cython extension.

    Returns:
        The folder that holds `wavecore.h`.

    Examples:
        >>> import os
        >>> os.listdir(wc.get_include())
        ['wavecore.h']
    """
    return str(Path(__file__).with_name("include"))
