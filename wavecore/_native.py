"""The compiled core, or a clear message when it has not been built."""

import ctypes
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

if find_spec("wavecore._core") is None:
    raise ImportError(
        "wavecore's compiled core is missing, so Python has probably found the sources in a checkout. "
        "Run `pip install -e .` there, or start Python in another folder to use an installed copy."
    )


@contextmanager
def _on_cores(more: Iterable[int] = ()) -> Iterator[None]:
    """Let this thread use `more` cores too. Whatever happens inside, it then has the cores that it had."""
    if not hasattr(os, "sched_getaffinity"):  # macOS binds no threads
        yield
        return
    cores = os.sched_getaffinity(0)
    try:
        if added := set(more) - cores:
            os.sched_setaffinity(0, cores | added)
        yield
    finally:
        if os.sched_getaffinity(0) != cores:
            os.sched_setaffinity(0, cores)


from wavecore import _cgroups  # noqa: E402

# With OMP_PROC_BIND, loading OpenMP binds this thread to one core, and every process that it starts with it.
with _on_cores():
    from wavecore import _core as core

__all__ = ["core", "every_core", "get_include"]

# Threads beyond a CPU quota only get the whole process paused. A number that the user chose still stands.
if not os.environ.get("OMP_NUM_THREADS") and math.isfinite(_quota := _cgroups.cpu_quota()):
    core.limit_default_threads(math.ceil(_quota))


@contextmanager
def every_core() -> Iterator[None]:
    """Undo for a while the binding of this thread by another library that uses OpenMP.

    OpenMP's places are the cores that the job had before that. Without binding, there are none.
    """
    openmp, cores = ctypes.CDLL(core.__file__), []
    with _on_cores():  # LLVM's OpenMP binds the thread when it is first asked
        for place in range(openmp.omp_get_num_places() if hasattr(openmp, "omp_get_num_places") else 0):
            numbers = (ctypes.c_int * openmp.omp_get_place_num_procs(place))()
            openmp.omp_get_place_proc_ids(place, numbers)
            cores += numbers
    with _on_cores(cores):
        yield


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
