"""Model files, and the catalogue."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wavecore import _files
from wavecore._errors import ModelError
from wavecore._files import as_path
from wavecore._model import limits
from wavecore._model.functions import Compiled
from wavecore._model.place import entry_of
from wavecore._model.source import Source
from wavecore._model.stored import document, toml_text
from wavecore._model.stored.data_files import with_data
from wavecore._suggest import hint
from wavecore._text_files import read_text

_NUMBERS = re.compile(r"\[\n((?: *[-+.0-9e]+,\n)+) *\]")


def _entries() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.with_name("catalogue").glob("*.toml"))}


def catalogue() -> dict[str, str]:
    return {name: tomllib.loads(path.read_text("utf-8"))["summary"] for name, path in _entries().items()}


def _located(name_or_path: Any) -> Path:
    path, entries = as_path(name_or_path, resolve=False), _entries()
    if isinstance(name_or_path, str) and name_or_path in entries:
        return entries[name_or_path]
    if os.path.lexists(path):
        return path
    shown = repr(os.fspath(name_or_path)[:300])
    if meant := next(filter(os.path.isfile, [f"{path}.toml", f"{path}.txt"]), None):
        raise ModelError(f"There is no model file {shown}. Did you mean {meant!r}?")
    if path.suffix or len(path.parts) > 1:
        raise ModelError(f"There is no model file {shown}. Check the path, or give a catalogue name.")
    raise ModelError(f"{shown} is neither a catalogue entry nor a file. {hint(path.name, entries)}")


@contextmanager
def opened(name_or_path: str | os.PathLike[str]) -> Iterator[Source]:
    """The file's source. An error raised while it is in use gains the file's name and line."""
    path = _located(name_or_path)
    text = read_text(path, limits.FILE_BYTES)
    data = toml_text.loads(text, str(path))
    try:
        yield document.from_data(with_data(document.top_level(data), path.parent))
    except ModelError as error:
        place = entry_of(error)
        if place[:1] == ("run",) and isinstance(data.get("grid"), dict) and data["grid"].keys() & place[1:2]:
            place = ("grid", *place[1:])
        line = toml_text.line_of(text, place)
        raise ModelError(f"{path}, line {line}: {error}" if line else f"{path}: {error}") from None


def to_toml(source: Source) -> str:
    """A file that reads back as this model. A catalogue entry keeps its comments."""
    import tomli_w

    data = document.to_data(source)
    for path in _entries().values():
        text = path.read_text("utf-8")
        if source.summary and source.summary in text and document.from_data(tomllib.loads(text)) == source:
            return text
    text = tomli_w.dumps(data)
    if source.groups:  # a matrix reads best with a row on each line
        text = _NUMBERS.sub(lambda row: f"[{' '.join(row[1].split()).removesuffix(',')}]", text)
    if len(text.encode(errors="replace")) > limits.FILE_BYTES:
        raise ModelError("This model holds too much data for a model file. Keep its tables in CSV files.")
    toml_text.check_shape(text, "This model")
    return text


def save(source: Source, storable: Source, path: _files.PathLike, overwrite: bool) -> None:
    """The file takes its name only once it has been read back as `source`.

    `storable` is the same, with tables in place of the Python functions in its kernels.
    """
    target = as_path(path)
    if isinstance(path, str) and path in _entries():
        raise ModelError(f"load_model would read {path!r} from the catalogue. Save it as '{path}.toml'.")
    _files.check_file_is_free(target, overwrite)
    _check_is_data(source, storable)
    content = to_toml(source).encode(errors="replace")
    with _files.writing(target):
        _files.make_parents(target)
        with _files.replacing(target) as scratch:
            scratch.write_bytes(content)
            _check_reads_back(source, scratch)


def _check_is_data(source: Source, storable: Source) -> None:
    for name, function in source.functions.items():
        if isinstance(function, Compiled):
            raise ModelError(
                f"The function {name!r} is compiled code, which no model file holds. Write it as a formula "
                "in `define`, or sample it into a wc.Table."
            )
    for name, kernel in source.kernels.items():
        if kernel != storable.kernels[name]:
            raise ModelError(
                f"The kernel {name} calls a Python function with the model's parameters, which no model file "
                f"holds. To save it at their present values, first use model.replace({name}=model.kernels"
                f"[{name!r}]). Or pickle the model."
            )


def _check_reads_back(source: Source, path: Path) -> None:
    cure = "Nothing was written. Pickle the model to keep it."
    try:
        with opened(path) as read:
            parts = [each.name for each in dataclasses.fields(source)]
            changed = [name for name in parts if getattr(read, name) != getattr(source, name)]
    except ModelError as error:
        cause = str(error).removeprefix(str(path)).lstrip(",: ")
        raise ModelError(f"A file of this model could not be read again ({cause}). {cure}") from None
    if changed:
        raise ModelError(f"A model file cannot hold this model's `{changed[0]}` exactly. {cure}")
