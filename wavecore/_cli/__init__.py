"""The `wavecore` command: it runs one subcommand, and turns whatever goes wrong into a message."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

from wavecore._cli.parser import build_parser
from wavecore._cli.report import in_shell_words, one_line
from wavecore._errors import AccuracyWarning, ModelError, NoWaveError, WavecoreError

FAILED, BAD_INPUT = 1, 2
PATH_ERRORS = (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError)
INPUT_ERRORS = (ModelError, NoWaveError, *PATH_ERRORS)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
    try:
        options = build_parser().parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with plain_warnings():
            report = options.command(options)
        print(report.to_json() if options.json else "\n".join(report.lines), flush=True)
    except BrokenPipeError:
        # Python flushes once more on exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except BaseException as error:
        if os.environ.get("WAVECORE_TRACEBACK"):
            raise
        message, status = explain(error)
        notes = getattr(error, "__notes__", ())
        print(f"wavecore: {in_shell_words(message)}", *notes, sep="\n", file=sys.stderr)
        return status
    return 0


def explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "stopped.", 128 + signal.SIGINT
    if isinstance(error, SystemExit):
        return "stopped.", error.code if isinstance(error.code, int) else FAILED
    if isinstance(error, WavecoreError | OSError):
        return f"error: {error}", BAD_INPUT if isinstance(error, INPUT_ERRORS) else FAILED
    if isinstance(error, MemoryError):
        return "error: Out of memory. Use fewer nodes, frames or workers.", FAILED
    cause = f"{type(error).__name__}: {error}"
    return f"internal error ({cause}). Set WAVECORE_TRACEBACK=1 to see where it arose.", FAILED


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each distinct warning once, on one line, without Python's line of source."""

    @cache
    def print_once(line: str) -> None:
        print(f"wavecore: warning: {line}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=AccuracyWarning):
        warnings.showwarning = lambda message, *_, **__: print_once(one_line(message))
        yield
