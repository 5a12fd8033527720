"""A model as plain text."""

from __future__ import annotations

from collections.abc import Mapping

from wavecore._model.source import TABLES, Source


def as_call(source: Source) -> str:
    """The call that would make the model."""
    given = [title for title in TABLES[1:] if getattr(source, title)]
    arguments = [repr(source.equations), *(f"{title}={getattr(source, title)!r}" for title in given)]
    return "Model(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def as_text(source: Source, rest: Mapping[str, float]) -> str:
    lines = [source.summary] if source.summary else []
    lines += [f"d{name}/dt = {text}" for name, text in source.equations.items()]
    lines += [f"{key} = {text}" for key, text in source.define.items()]
    sections = {
        "parameters": {name: f"{value:.10g}" for name, value in source.params.items()},
        "kernels": source.kernels,
        "functions": source.functions,
        "new infections": source.new_infections,
        "rest": {name: f"{value:.10g}" for name, value in rest.items()},
    }
    for title, table in sections.items():
        if table:
            lines.append(f"{title}: " + ", ".join(f"{name} = {value}" for name, value in table.items()))
    return "\n".join(map(_one_line, lines))


def _one_line(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
