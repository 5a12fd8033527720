"""Ctrl-C and SIGTERM, held back until work is safe on disk."""

import os
import signal
import threading
from types import FrameType
from typing import Any, Self


class HeldSignals:
    """Notes the signals while it is entered. `deliver` then does what each would have done."""

    def __init__(self) -> None:
        self.pending: dict[int, FrameType | None] = {}
        self._handlers: dict[int, Any] = {}
        self._process = os.getpid()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # None is a handler set from C, which Python could not put back.
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def _note(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() == self._process:
            self.pending[number] = frame
        else:  # a forked worker inherits the handler, and would never deliver
            signal.signal(number, self._handlers[number])
            signal.raise_signal(number)

    def deliver(self) -> None:
        """Call the host's own handler, which may choose to carry on. With none, exit."""
        while self.pending:
            number, frame = self.pending.popitem()
            if not callable(self._handlers[number]):
                raise SystemExit(128 + number)
            self._handlers[number](number, frame)

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if kind is None:
            self.deliver()
