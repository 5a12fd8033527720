"""Replaces wavecore's part of a folder that exists, and leaves the user's part where it is.

No single rename can do that. So the new part is first made whole inside the state folder. The old part is
then removed, and the new part moved in. Each of these two steps can be repeated, and the name of the
staged folder says which is due, so whoever next opens the folder finishes an update that a crash cut short.
"""

import json
import os
import shutil
from collections.abc import Callable, Collection
from pathlib import Path

from wavecore import _files
from wavecore._store import formats, zarr_layout

_CLEARING, _MOVING = "update-clearing", "update-moving"
_PLAN = ".update"


def is_pending(state: Path) -> bool:
    return os.path.isdir(state / _CLEARING) or os.path.isdir(state / _MOVING)


def apply(state: Path, fill: Callable[[Path], None], owned: Collection[str]) -> None:
    """Put what `fill` writes in place of the arrays and files in `owned`. The caller holds the lock."""
    folder, staging = state.parent, _files.scratch_beside(state / _CLEARING)
    try:
        (staging / state.name).mkdir(parents=True)
        fill(staging)
        new = os.listdir(staging)
        for name in {".", *owned} & {".", *new}:
            zarr_layout.keep_added_attributes(folder, staging, name)
        # The plan holds these, since a repeated step may find an array's description gone.
        chunks = {name: zarr_layout.chunk_counts(folder / name) for name in owned}
        aside: dict[str, str] = {}
        for name in sorted(set(new) - {state.name, *zarr_layout.GROUP_FILES}):
            if name not in owned and not zarr_layout.has_room_for_array(folder / name):
                aside[name] = formats.unused(name, {*new, *os.listdir(folder), *aside.values()})
            elif (folder / name).is_dir():
                aside |= _taken_for_chunks(folder / name, chunks.get(name, []), staging / name)
        (staging / _PLAN).write_text(json.dumps({"owned": list(owned), "aside": aside, "chunks": chunks}))
        _files.sync_tree(staging)
        _rename(staging, state / _CLEARING)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    finish(state)


def _taken_for_chunks(old: Path, old_counts: list[int], new: Path) -> dict[str, str]:
    """Other names for the user's files in an array's folder, where the new array would read them."""
    names, counts = set(os.listdir(old)), zarr_layout.chunk_counts(new)
    return {
        f"{old.name}/{name}": f"{old.name}/{formats.unused(name, names)}"
        for name in names
        if zarr_layout.is_chunk(name, counts) and not zarr_layout.is_chunk(name, old_counts)
    }


def finish(state: Path) -> None:
    folder = state.parent
    if (state / _CLEARING).exists():
        _clear(folder, **json.loads((state / _CLEARING / _PLAN).read_bytes()))
        _rename(state / _CLEARING, state / _MOVING)
    if (moving := state / _MOVING).exists():
        _files.sync(_move_in(moving, folder))
        zarr_layout.consolidate_with_additions(folder, moving / ".zmetadata")
        _rename(moving, _files.scratch_beside(moving))
    _files.remove_scratch(state)


def _clear(folder: Path, owned: list[str], aside: dict[str, str], chunks: dict[str, list[int]]) -> None:
    places = [Path(os.path.realpath(folder / name)).parent for name in owned]
    places += [Path(os.path.realpath((folder / name).parent)) for pair in aside.items() for name in pair]
    if not all(place.is_relative_to(folder) for place in places):
        raise formats.damaged(folder, "it names an array outside itself")
    zarr_layout.hide_arrays(folder)
    for name in owned:
        if (entry := folder / name).is_dir():
            zarr_layout.remove_array(entry, chunks[name])
        else:
            entry.unlink(missing_ok=True)
    for name, other in aside.items():
        if os.path.lexists(folder / name) and not os.path.lexists(folder / other):
            (folder / name).rename(folder / other)
    changed = {folder, *(folder / Path(name).parts[0] for name in (*owned, *aside))}
    _files.sync([each for each in changed if each.is_dir()])


def _move_in(source: Path, target: Path) -> list[Path]:
    """Gives the folders that were changed."""
    changed = [source, target]
    for name in sorted(set(os.listdir(source)) - {_PLAN, ".zmetadata"}):
        if (target / name).is_dir():
            changed += _move_in(source / name, target / name)
        else:
            os.replace(source / name, target / name)
    return changed


def _rename(source: Path, target: Path) -> None:
    source.rename(target)
    _files.sync([target.parent])
