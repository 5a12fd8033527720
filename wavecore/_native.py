"""The compiled core, or a clear message when it has not been built."""

import math
import os
from importlib.util import find_spec
from pathlib import Path

if find_spec("wavecore._core") is None:
    raise ImportError(
        "wavecore's compiled core is missing, so Python has probably found the sources in a checkout. "
        "Run `pip install -e .` there, or start Python in another folder to use an installed copy."
    )

from wavecore import _cgroups
from wavecore import _core as core

__all__ = ["core", "get_include"]

# Threads beyond a CPU quota only get the whole process paused. A number that the user chose still stands.
if not os.environ.get("OMP_NUM_THREADS") and math.isfinite(_quota := _cgroups.cpu_quota()):
    core.limit_default_threads(math.ceil(_quota))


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
