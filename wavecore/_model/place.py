"""Ties an error to an entry of a model, so that a file's reader can name the line."""

from collections.abc import Iterator
from contextlib import contextmanager

from wavecore._errors import ModelError


@contextmanager
def entry(*key: str) -> Iterator[None]:
    """Mark errors raised inside with `key`, such as ("params", "beta"). The innermost mark stays."""
    try:
        yield
    except ModelError as error:
        vars(error).setdefault("_entry", key)
        raise


@contextmanager
def within(what: str) -> Iterator[None]:
    """Start the message of an error raised inside with its subject, as in "In the kernel J: "."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"In {what}: {error}") from None


def entry_of(error: ModelError) -> tuple[str, ...]:
    return vars(error).get("_entry", ())
