"""Keeps the pickles of release 0.1.0 loading. They name private modules, and later pickles do not."""

import importlib
import pickle
import sys
from functools import partial
from types import ModuleType
from typing import Any

from wavecore._facade import Model
from wavecore._space.convolution import Convolution

# A module of that release -> the module that has its names, or None; and the functions that it has lost.
# A module that still exists can be listed only if `import wavecore` loads it.
_MOVED: dict[str, tuple[str | None, dict[str, Any]]] = {
    "_facade": (None, {"_model_of": Model._of}),
    "_plan.convolution": (None, {}),
    "_plan.convolution.public": (
        "_space.convolution.public",
        {"_replanned": lambda kernel, grid, threads: Convolution(kernel, grid, threads=threads)},
    ),
    "_run.dataset": ("_store.dataset", {}),
    "_run.exports": ("_store.exports", {}),
    "_run.lazy": ("_store.lazy", {}),
    "_run.record": ("_store.record", {}),
    "_run.run_folder": ("_store.run_folder", {}),
    "_run.store": ("_run.load", {}),
    "_run.sweep": ("_sweep.sweep", {}),
    "_waves.response": ("_waves.sensitivity", {}),
    "kernels._data": (
        "kernels._samples",
        {"_unpickle": lambda kind, density, ends: kind(pickle.loads(density), ends)},
    ),
}


def _find(home: str, name: str) -> object:
    if name.startswith("__"):  # Tools ask every module for these, and that must not import anything.
        raise AttributeError(name)
    return getattr(importlib.import_module(f"wavecore.{home}"), name)


def install() -> None:
    """Make each old module answer for its names. Its new home is imported only when a pickle asks."""
    for old, (home, lost) in _MOVED.items():
        module = sys.modules.setdefault(f"wavecore.{old}", ModuleType(f"wavecore.{old}"))
        vars(module).update(lost, **{"__getattr__": partial(_find, home)} if home else {})
