"""How much memory is free."""

from contextlib import suppress

from wavecore import _cgroups


def available() -> float:
    """Bytes that this process can still take, within the limits of its container or scheduler."""
    import psutil

    free, resident = float(psutil.virtual_memory().available), 0
    with suppress(OSError, AttributeError):  # macOS has no rlimit here
        used = psutil.Process().memory_info()
        resident = used.rss
        if (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
            free = min(free, limit - used.vms)
    return min(free, _cgroups.free_memory(resident))


def readable(size: float) -> str:
    return next(
        f"{size / unit:,.1f} {name}"
        for unit, name in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"))
        if size >= unit or name == "MB"
    )
