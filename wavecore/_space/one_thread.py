"""Plans are made on one BLAS thread, since more could change their last bits, and so every result."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# The limit on BLAS threads belongs to the whole process, so only one thread at a time may set and restore it.
_planning = threading.Lock()
os.register_at_fork(
    before=_planning.acquire, after_in_parent=_planning.release, after_in_child=_planning.release
)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _planning, _thread_pools().limit(limits=1, user_api="blas"):
        yield
