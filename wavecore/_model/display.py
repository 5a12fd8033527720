"""A model as a Python call, as plain text and as LaTeX, with terms in the order that they were written.

Only numbers, names and the plain letters of labels reach the LaTeX.
A name is letters, digits and _, so it cannot be a command.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from wavecore._graph import operators
from wavecore._graph.text import ATOM, POWER, PRODUCT, SIGNED, SUM, TEST
from wavecore._model import syntax
from wavecore._model.events.written import in_words
from wavecore._model.groups import names, views
from wavecore._model.source import TABLES, Source
from wavecore._model.syntax import Step

_MOST_CHARACTERS = 10_000  # beyond this a notebook shows plain text
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i|rho"
    "|[sS]igma|tau|[uU]psilon|[pP]hi|chi|[pP]si|[oO]mega"
)
_UNSAFE = re.compile(r"[^\w +\-–.,:;/=()'≤≥]")
_RELATIONS = {"lt": "<", "le": r"\le", "gt": ">", "ge": r"\ge", "eq": "=", "ne": r"\ne"}
_NAMED = {
    name: f"\\{name}" for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")
}
_NAMED |= {f"a{name}": rf"\arc{name}" for name in ("sin", "cos", "tan")}
_NAMED |= {name: rf"\operatorname{{{name}}}" for name in ("sech", "erf", "erfc", "atan2", "log1p", "expm1")}
_NAMED |= {"log10": r"\log_{10}", "log2": r"\log_{2}", "sign": r"\operatorname{sgn}", "heaviside": r"\Theta"}
_ENCLOSING = {"sqrt": r"\sqrt{%s}", "abs": r"\left|%s\right|", "floor": r"\left\lfloor %s\right\rfloor"}
_ENCLOSING |= {"ceil": r"\left\lceil %s\right\rceil"}

_OPEN = PRODUCT - 0.5  # the level of a product that ends in a derivative: it needs brackets before a factor

Piece = tuple[str, float]  # the LaTeX, and how tightly it binds


def as_call(source: Source) -> str:
    """The call that would make the model."""
    given = [title for title in TABLES[1:] if getattr(source, title)]
    arguments = [
        repr(source.equations),
        *(f"{title}={_with_lists(getattr(source, title))!r}" for title in given),
    ]
    if source.time != "continuous":
        arguments.append(f"time={source.time!r}")
    if source.events:
        arguments.append(f"events={list(source.events)!r}")
    return "Model(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def _with_lists(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _with_lists(item) for name, item in value.items()}
    return list(map(_with_lists, value)) if isinstance(value, tuple) else value


def as_text(source: Source, rest: Mapping[str, Any]) -> str:
    lines = [source.summary] if source.summary else []
    side = "{}(t+1)" if source.time == "discrete" else "d{}/dt"
    lines += [f"{side.format(name)} = {text}" for name, text in source.equations.items()]
    lines += [f"{key} = {text}" for key, text in source.define.items()]
    for event in source.events:
        lines.append(f"{in_words(event)}: " + ", ".join(f"{k} -> {new}" for k, new in event["set"].items()))
    sections = {
        "groups": _with_lists(source.groups),
        "parameters": {name: views.as_text(value, ".10g") for name, value in source.params.items()},
        "kernels": source.kernels,
        "functions": source.functions,
        "new infections": source.new_infections,
        "rest": {name: views.as_text(value, ".10g") for name, value in rest.items()},
    }
    for title, table in sections.items():
        if table:
            lines.append(f"{title}: " + ", ".join(f"{name} = {value}" for name, value in table.items()))
    return "\n".join(map(_one_line, lines))


def _one_line(text: str) -> str:
    """The text on one line, without control characters, which a terminal would obey."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def as_latex(source: Source) -> str | None:
    texts = [*source.equations.values(), *source.define.values()]
    if sum(map(len, texts)) + len(repr(source.events)) > _MOST_CHARACTERS:
        return None
    own = {*source.functions, *(key.partition("(")[0].strip() for key in source.define if "(" in key)}
    side = "{%s}_{t+1}" if source.time == "discrete" else r"\partial_t %s"
    sides = [side % _expression(name, own) for name in source.equations]
    sides += [_expression(key, own) for key in source.define]
    rows = [f"{side} &= {_expression(text, own)}" for side, text in zip(sides, texts, strict=True)]
    rows += [row for event in source.events for row in _event(event, own)]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def _event(event: Mapping[str, Any], own: Collection[str]) -> list[str]:
    """A row for each field that it sets. The first says when."""

    def typeset(time: float | str) -> str:
        return _expression(time if isinstance(time, str) else f"{time:.10g}", own)

    words = {"when": "when ", "at": "at t = ", "every": "every ", "start": " from ", "stop": " until "}
    timing = "".join(
        rf"\text{{{word}}}" + ", ".join(map(typeset, event[key] if key == "at" else [event[key]]))
        for key, word in words.items()
        if key in event
    )
    first, *others = (
        rf"{_expression(k, own)} &\to {_expression(new, own)}" for k, new in event["set"].items()
    )
    return [rf"{first} \quad {timing}", *others]


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return rf"{{\{word}}}"
    escaped = word.replace("_", r"\_")
    return escaped if len(word) == 1 or word.isdigit() else rf"\mathrm{{{escaped}}}"


def _name(name: str) -> str:
    parts = re.fullmatch(r"([^_]+)_(.+)", name) or re.fullmatch(r"([^_0-9]+)([0-9]+)", name)
    return f"{_word(parts[1])}_{{{_word(parts[2])}}}" if parts else _word(name)


def _label(part: str) -> str:
    """A label is any text, so each sign that could be a command, or markup, is shown as a question mark."""
    label = names.unquoted(part) or part
    return (
        label
        if label.isascii() and label.isdigit()
        else rf"\text{{{_UNSAFE.sub('?', label.replace('_', ' '))}}}"
    )


def _expression(text: str, own: Collection[str]) -> str:
    stack: list[Piece] = []
    for step in syntax.read(text, "the model"):
        first = len(stack) - step.arity
        stack[first:] = [_call(step, stack[first:], own) if step.op == "call" else _step(step, stack[first:])]
    return stack[0][0]


def _bracketed(piece: Piece, level: float) -> str:
    """The LaTeX, in brackets if it binds less tightly than `level`."""
    return piece[0] if piece[1] >= level else rf"\left({piece[0]}\right)"


def _after_sign(piece: Piece) -> str:
    return _bracketed(piece, ATOM + 1 if piece[0].startswith("-") else _OPEN)


def _step(step: Step, operands: list[Piece]) -> Piece:
    match step.op, operands:
        case "number", _:
            digits, _, exponent = step.value.lower().partition("e")
            return (rf"{digits} \times 10^{{{exponent}}}", PRODUCT) if exponent else (digits, ATOM)
        case "name", _:
            return _name(step.value), ATOM
        case "index", [a]:
            return f"{{{_bracketed(a, ATOM)}}}_{{{', '.join(map(_label, step.value))}}}", ATOM
        case "list", _:
            return rf"\left[{', '.join(text for text, _ in operands)}\right]", ATOM
        case "matmul", [a, b]:
            return (
                rf"{_bracketed(a, POWER)} \cdot {_bracketed(b, POWER)}",
                SUM,
            )  # so that a factor brackets it
        case "neg", [a]:
            return f"-{_after_sign(a)}", _OPEN if a[1] == _OPEN else SIGNED
        case "add" | "sub", [a, b]:
            return f"{_bracketed(a, SUM)} {step.value} {_after_sign(b)}", SUM
        case "mul", [a, b]:
            right = _after_sign(b)
            gap = r" \cdot " if right[0] in "0123456789." else r" \, "
            return _bracketed(a, PRODUCT) + gap + right, _OPEN if b[1] == _OPEN else PRODUCT
        case "div", [a, b]:
            return rf"\frac{{{a[0]}}}{{{b[0]}}}", POWER
        case "pow", [a, b]:
            return f"{{{_bracketed(a, ATOM)}}}^{{{b[0]}}}", POWER
    signs = ["", *(f" {_RELATIONS[op]} " for op in step.value)]
    return "".join(sign + _bracketed(one, SUM) for sign, one in zip(signs, operands, strict=True)), TEST


def _call(step: Step, operands: list[Piece], own: Collection[str]) -> Piece:
    name = "" if step.value in own else step.value
    for operator in operators.spelled(name).values():
        if operator.latex:
            operand = operands.pop(operator.slots.index(operators.OPERAND))
            prefix = operator.latex.replace("{}", operands[0][0] if operands else "")
            return prefix + _bracketed(operand, ATOM), _OPEN if operator.order else SUM
    if name == "sum":
        return rf"\sum {_bracketed(operands[0], ATOM)}", _OPEN
    if name in _ENCLOSING:
        return _ENCLOSING[name] % operands[0][0], ATOM
    if name == "pow":
        return _step(step._replace(op="pow"), operands)
    head = _NAMED.get(name) or _name(step.value)
    return rf"{head}\left({', '.join(text for text, _ in operands)}\right)", ATOM
