"""The limits that a container or a scheduler sets through Linux's control groups, of version 1 or 2.

A limit holds for a group and all below it, so the process's group is read with those above it.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PROCESS = Path("/proc/self")

# For versions 2 and 1: the files of limits, the file of usage, and the prefix of totals in memory.stat.
# Past memory.high nothing is killed, but the group is slowed almost to a halt.
_MEMORY_FILES = (
    (("memory.max", "memory.high"), "memory.current", ""),
    (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _number(text: str, otherwise: float = math.inf) -> float:
    """A file that sets no limit is missing, or holds "max" or -1."""
    return int(text) if text.strip().isdecimal() else otherwise


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _folders(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it."""
    groups = {}  # by the type of file system, which tells the version
    for names, group in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _read(PROCESS / "cgroup")):
        if not names or controller in names.split(","):
            groups["cgroup" if names else "cgroup2"] = Path(group)
    mounts = re.findall(
        r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)", _read(PROCESS / "mountinfo")
    )
    for top, mount_point, kind, options in mounts:
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container often sees only part of the tree, and a mount may show a part that is not ours.
            with suppress(ValueError):
                below = groups[kind].relative_to(_unescaped(top))
                if ".." not in below.parts:
                    yield from (Path(_unescaped(mount_point), each) for each in (below, *below.parents))


def cpu_quota() -> float:
    """How many cores' worth of time the process may use. It is infinite where there is no quota."""
    cores = math.inf
    for folder in _folders("cpu"):
        quota, _, period = _read(folder / "cpu.max").partition(" ")
        if not quota:
            quota, period = _read(folder / "cpu.cfs_quota_us"), _read(folder / "cpu.cfs_period_us")
        if microseconds := _number(period, 0):
            cores = min(cores, _number(quota) / microseconds)
    return cores


def free_memory(own_usage: float) -> float:
    """The bytes left under the tightest limit, after what all the processes under that limit have taken.

    `own_usage` stands in for a group's usage where that cannot be read.
    """
    free = math.inf
    for folder in _folders("memory"):
        counts = dict(re.findall(r"(\w+) (\d+)", _read(folder / "memory.stat")))
        # Version 1 also reports the limit of groups that are out of sight.
        inherited = _number(counts.get("hierarchical_memory_limit", ""))
        for limits, usage, prefix in _MEMORY_FILES:
            if texts := [text for name in limits if (text := _read(folder / name))]:
                # Usage counts cached files, such as a run's own frames, which the kernel drops on demand.
                cache = sum(int(counts.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
                used = _number(_read(folder / usage), own_usage + cache) - cache
                free = min(free, min(inherited, *map(_number, texts)) - max(used, 0))
    return max(free, 0)
