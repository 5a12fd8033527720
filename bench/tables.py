"""What the benchmarks print."""

import os
import platform
from contextlib import suppress
from pathlib import Path

from wavecore._native import core


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine():
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).partition(": ")[2]
    return (
        f"{processor}, {os.cpu_count()} cores, {core.instruction_set()}; Python {platform.python_version()}; "
        f"compiler {core.COMPILER} with `{core.FLAGS}`."
    )
