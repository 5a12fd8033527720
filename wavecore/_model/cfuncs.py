"""Sends a Numba `cfunc` to another process as the same function, or refuses.

Its address means nothing there, so its Python function is compiled again. Numba freezes the globals that a
function reads, and they may have changed since. So the new code is compared with the old.
"""

import hashlib
import pickle
import re
from functools import lru_cache
from typing import Any

from wavecore._errors import ModelError

# Names and addresses differ between two compilations of the same function.
_NAME = re.compile(r'[%@](?:"[^"]*"|[\w.$-]+)|[!#]\d+|inttoptr \(i64 \d+')
_CALLED = re.compile(r"^declare .*?(@[\w.]+)\(", re.M)


def is_cfunc(source: Any) -> bool:
    return hasattr(source, "__wrapped__") and hasattr(source, "ctypes")


def pack(cfunc: Any, name: str) -> bytes:
    """All that `unpack` needs. It is tried here first, so that a refusal comes before any work."""
    import cloudpickle

    compiler = cfunc._compiler
    options = dict(compiler.targetoptions) | {"locals": dict(compiler.locals)}
    options["pipeline_class"] = compiler.pipeline_class
    signature = (cfunc._sig.return_type, tuple(cfunc._sig.args))
    packed = cloudpickle.dumps((cfunc.__wrapped__, signature, options, _target(cfunc), _digest(cfunc)))
    unpack(packed, name)
    return packed


@lru_cache(32)  # a worker gets the model anew with each point
def unpack(packed: bytes, name: str) -> Any:
    import numba

    function, (result, arguments), options, target, digest = pickle.loads(packed)
    cure = "Create the cfunc again and put it in the model, or make such values arguments of the function."
    try:
        cfunc = numba.cfunc(result(*arguments), **options)(function)
    except numba.core.errors.NumbaError as error:
        raise ModelError(f"The cfunc {name!r} no longer compiles, so it cannot be sent on. {cure}") from error
    if _target(cfunc) == target and _digest(cfunc) != digest:
        raise ModelError(
            f"The cfunc {name!r} would be another function in another process, because a variable or a "
            f"function that it uses has changed since Numba compiled it. {cure}"
        )
    return cfunc


def _target(cfunc: Any) -> tuple[Any, ...]:
    """Code can be compared only if the same compiler made it, for the same processor."""
    import llvmlite
    import numba

    settings = [str(getattr(numba.config, name, None)) for name in ("OPT", "BOUNDSCHECK", "USING_SVML")]
    return numba.__version__, llvmlite.__version__, settings, cfunc._library.codegen.magic_tuple()


def _digest(cfunc: Any) -> str:
    """Of the instructions, with their constants, and the frozen arrays."""
    code = str(cfunc._library._get_module_for_linking())  # `inspect_llvm` is empty for a cached function
    lines = [
        line.split(" ; ")[0] for line in code.splitlines() if line.startswith(("  ", "@.const.array.data"))
    ]
    lines = [_NAME.sub("", line).strip() for line in lines]
    # The order in which values merge at a branch may depend on Python's hash seed.
    merges = sorted(line for line in lines if line.startswith("= phi"))
    steps = [line for line in lines if not line.startswith("= phi")]
    return hashlib.sha256(repr((steps, merges, sorted(_CALLED.findall(code)))).encode()).hexdigest()
