"""One writer at a time, by a lock that does not outlive its holder.

The system frees an `flock` when its process dies. Some Lustre and NFS mounts have none. There a writer
holds a lease instead: a file that it touches every second, and that counts for nothing once that stops.
"""

import errno
import fcntl
import os
import re
import socket
import threading
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path
from weakref import WeakSet

RENEW_SECONDS = 1.0
LEASE_SECONDS = 30.0  # long enough for a busy file server to show a renewal
_CLOCK_ERROR_SECONDS = 600  # machines' clocks agree to this, so an older lease needs only a brief look
_LEASE = re.compile(r"lease-(?P<host>[0-9a-f]{8})-(?P<process>\d+)-[0-9a-f]{8}")

_locked: WeakSet[FileIO] = WeakSet()


def _close_in_child() -> None:
    """A forked worker shares its parent's locks, and would keep them after the parent was killed."""
    for file in list(_locked):
        file.close()


os.register_at_fork(after_in_child=_close_in_child)


class Taken(Exception):
    """Another writer has the lock."""


def is_lock(name: str) -> bool:
    return name == "lock" or bool(_LEASE.fullmatch(name))


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        file = stack.enter_context(FileIO(folder / "lock", "a"))
        _locked.add(file)
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise Taken from None
            stack.enter_context(_lease(folder))
        else:
            stack.callback(_unlock, file)
            _clear_leases(folder)  # another machine may mount the same folder without flock
        yield


def _unlock(file: FileIO) -> None:
    """Closing is not enough while a child that is being started has a copy of the descriptor."""
    if not file.closed:
        fcntl.flock(file.fileno(), fcntl.LOCK_UN)


@contextmanager
def _lease(folder: Path) -> Iterator[None]:
    """Each writer makes its own file before it looks for others, so two can never both find none."""
    own, ended = folder / f"lease-{_host()}-{os.getpid()}-{uuid.uuid4().hex[:8]}", threading.Event()

    def renew() -> None:
        while not ended.wait(RENEW_SECONDS):
            with suppress(OSError):
                os.utime(own)

    own.touch()
    try:
        threading.Thread(target=renew, daemon=True).start()
        _clear_leases(folder, own)
        yield
    finally:
        ended.set()
        own.unlink(missing_ok=True)


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _clear_leases(folder: Path, own: Path | None = None) -> None:
    for lease in list(folder.iterdir()):
        if lease != own and (holder := _LEASE.fullmatch(lease.name)):
            with suppress(FileNotFoundError):  # its holder has just finished
                died_here = holder["host"] == _host() and not _is_running(int(holder["process"]))
                if not died_here and _is_renewed(lease):
                    raise Taken
                lease.unlink()


def _is_running(process: int) -> bool:
    import psutil

    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _is_renewed(lease: Path) -> bool:
    def touched() -> float:
        with lease.open("rb") as file:  # opening makes NFS ask the server, instead of its cache
            return os.fstat(file.fileno()).st_mtime

    first = touched()
    patience = RENEW_SECONDS * 3 if time.time() - first > _CLOCK_ERROR_SECONDS else LEASE_SECONDS
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        time.sleep(RENEW_SECONDS / 4)
        if touched() != first:
            return True
    return False
