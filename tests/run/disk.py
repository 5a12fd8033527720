"""Records the writes under a folder, and builds the states that a power cut could leave of them.

The disk here promises only what POSIX does. A file's data are safe once the file is synced, and a name once
its folder is. A rename is atomic. Every other write may be lost, whatever happened to later ones.
"""

import os
import threading
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np


class Move(NamedTuple):
    """A file or folder is made, renamed or removed. A place is the inode of a folder and a name, or None."""

    inode: int
    source: tuple[int, str] | None
    target: tuple[int, str] | None


class Write(NamedTuple):
    inode: int
    content: bytes


class Sync(NamedTuple):
    inode: int


class Recording:
    """It compares the whole tree around each sync, rename and removal, so it sees any library's writes."""

    def __init__(self, root: Path) -> None:
        self._root, self._top = root, root.stat().st_ino
        self.events: list[Move | Write | Sync] = []
        self._places: dict[int, tuple[int, str]] = {}
        self._contents: dict[int, bytes] = {}
        self._descriptors: dict[int, int] = {}  # kept open, so that no inode's number is used twice
        self._folders: set[int] = set()
        self._lock = threading.RLock()
        self.start = 0

    @contextmanager
    def watching(self):
        self._look()
        self.events += map(Sync, [self._top, *self._places])
        self.start = len(self.events)
        with ExitStack() as stack:
            stack.callback(lambda: list(map(os.close, self._descriptors.values())))
            for name in ("rename", "replace", "unlink", "rmdir"):
                stack.enter_context(mock.patch.object(os, name, self._watched(getattr(os, name))))
            stack.enter_context(mock.patch.object(os, "fsync", self._sync))
            yield self
            self._look()

    def _watched(self, call):
        def watched(*arguments, **options):
            with self._lock:
                self._look()
                call(*arguments, **options)
                self._look()

        return watched

    def _sync(self, descriptor: int) -> None:
        with self._lock:
            self._look()
            self.events.append(Sync(os.fstat(descriptor).st_ino))

    def _look(self) -> None:
        places, folders = {}, [(self._top, self._root)]
        for folder, path in folders:
            for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
                inode = entry.inode()
                places[inode] = (folder, entry.name)
                if inode not in self._descriptors:
                    self._descriptors[inode] = os.open(entry.path, os.O_RDONLY)
                if entry.is_dir():
                    self._folders.add(inode)
                    folders.append((inode, entry.path))
        taken = set(places.values())
        for inode, place in self._places.items():
            if inode not in places and place not in taken:  # else it goes with the rename that replaced it
                self.events.append(Move(inode, place, None))
        for inode, place in places.items():
            if self._places.get(inode) != place:
                self.events.append(Move(inode, self._places.get(inode), place))
            if inode not in self._folders:
                content = os.pread(self._descriptors[inode], 2**18, 0)
                assert len(content) < 2**18
                if self._contents.get(inode) != content:
                    self._contents[inode] = content
                    self.events.append(Write(inode, content))
        self._places = places

    def forget_syncs(self, of_folders: bool) -> None:
        """As if the program had synced no folder, or no file."""
        self.events[self.start :] = [
            event
            for event in self.events[self.start :]
            if not isinstance(event, Sync) or (event.inode in {self._top, *self._folders}) != of_folders
        ]

    def crash(self, moment: int, rng: np.random.Generator, root: Path) -> None:
        """Build in `root` one of the states that a cut after `moment` events could leave."""
        events = self.events[:moment]
        synced = {event.inode: k for k, event in enumerate(events) if isinstance(event, Sync)}
        # The chance that a name which was not synced survives. A cut after the end spares no such write.
        luck = rng.choice([0, 0.3, 0.7, 0.95, 1]) if moment < len(self.events) else 0
        places: dict[int, tuple[int, str] | None] = {}
        safe: dict[int, bytes] = defaultdict(bytes)
        unsafe: dict[int, list[bytes]] = defaultdict(list)
        for k, event in enumerate(events):
            if isinstance(event, Write):
                if k < synced.get(event.inode, -1):
                    safe[event.inode] = event.content
                else:
                    unsafe[event.inode].append(event.content)
            elif isinstance(event, Move):
                folders = [place[0] for place in (event.source, event.target) if place]
                if all(k < synced.get(folder, -1) for folder in folders) or rng.random() < luck:
                    places = {inode: place for inode, place in places.items() if place != event.target}
                    places[event.inode] = event.target

        def build(folder: int, path: Path) -> None:
            path.mkdir()
            for inode, place in places.items():
                if place and place[0] == folder:
                    if inode in self._folders:
                        build(inode, path / place[1])
                    else:
                        later = unsafe[inode] if moment < len(self.events) else []
                        (path / place[1]).write_bytes(_torn(safe[inode], later, rng))

        build(self._top, root)


def _torn(safe: bytes, later: list[bytes], rng: np.random.Generator) -> bytes:
    """A file whose later writes are dropped, emptied, cut short, kept with a hole of zeros, or kept whole."""
    if not later:
        return safe
    content = later[rng.integers(len(later))]
    untouched = len(safe) if content.startswith(safe) else 0
    low, high = sorted(rng.integers(untouched, len(content) + 1, 2))
    holed = content[:low] + bytes(high - low) + content[high:]
    return [safe, content[:untouched], content[:high], holed, content][rng.integers(5)]
