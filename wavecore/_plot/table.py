"""Results as rows of text: for notebooks, and for the command line."""

import math
from collections.abc import Mapping
from html import escape
from typing import Any


def describe(value: Any) -> str:
    if value is None:
        return "none"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {describe(entry)}" for name, entry in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(describe, value))
    return str(value)


def with_error(value: float, error: float, sign: str = "±") -> str:
    if not (math.isfinite(value) and math.isfinite(error)):
        return describe(value)
    digits = 2 if error > abs(value) / 10 else 6  # so rough a value has no more
    return f"{value:.{digits}g} {sign} {error:.2g}"


def html_table(caption: str, rows: Mapping[str, Any]) -> str:
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{escape(str(name))}</th><td {left}>{escape(describe(value))}</td></tr>"
        for name, value in rows.items()
    )
    # These classes stop a notebook from typesetting whatever lies between two dollar signs.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption {left}>{escape(caption)}</caption>{body}</table>"
    )
