"""Text to a list of steps in postfix order. Names have no meaning yet."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

from wavecore._errors import ModelError
from wavecore._model import limits
from wavecore._model.groups import names
from wavecore._text_files import SIGNS

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = re.compile(rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*")
NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# A square bracket after an operand picks members. Any other starts a list.
_PICK = re.compile(rf"#[^\n]*|(?<=[\w\u0300-\u036f)\]])[ \t]*+({names.INDEX.pattern})")
_OPEN, _FILL, _CLOSE = "\ue000\ue001\ue002"  # they stand in for an index, so that a label may be any text
_TERM = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|[^\s(),{_OPEN}-{_CLOSE}]")

_GRAMMAR = rf"""
?start: test
?test: sum | sum (COMPARE sum)+ -> chain
?sum: product | sum PLUS product -> add | sum MINUS product -> sub
?product: signed | product TIMES signed -> mul | product OVER signed -> div
    | product AT signed -> matmul
?signed: power | MINUS signed -> neg | PLUS signed -> plus
?power: atom | atom POWER signed -> pow | atom RAISED -> raised
?atom: NUMBER -> number | NAME -> name | NAME "(" (test ("," test)*)? ")" -> call | "(" test ")"
    | atom INDEX -> index | LIST test ("," test)* "]" -> list
INDEX: /{_OPEN}{_FILL}*{_CLOSE}/
LIST: "["
AT: "@"
COMPARE: /<=|>=|==|!=|[<>≤≥≠]/
POWER.2: "**" | "^"
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
RAISED: /⁻?[{_RAISED}]+/
NAME: /{NAME.pattern}/
NUMBER: /{NUMBER.pattern}/
%ignore /\s+/
%ignore /#[^\n]*/
"""

_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_COMPARISONS = {"<": "lt", "<=": "le", "≤": "le", ">": "gt", ">=": "ge", "≥": "ge"}
_COMPARISONS |= {"==": "eq", "!=": "ne", "≠": "ne"}

_CURES = {
    "=": "Give only the right-hand side. To compare, write ==.",
    "%": "Write mod(a, b) for a remainder, and 0.05 for 5%.",
    "√": "Write sqrt(...).",
    "|": "Write abs(a) for |a|, and max(a, b) for 'a or b'.",
    ",": "Write decimals with a point, as in 0.5.",
    ".": "Names cannot hold a point: write exp(u), not np.exp(u).",
    "if": "Write where(condition, a, b).",
    "or": "Write max(a, b) for 'a or b'.",
    **dict.fromkeys(["&", "and"], "Multiply conditions, as in (x > 0)*(x < 5)."),
    **dict.fromkeys("{}", "Use round brackets."),
    **dict.fromkeys("[]", 'Use round brackets. Square ones pick a member, as in I[0] or I["adult"].'),
    **dict.fromkeys("∇Δ∆∂", "Write laplace(u), d_dx(u), d_dy(u) or div(D*grad(u))."),
}

# Numbers copied from print that would be misread: 0·25 as 0*25, and 2×10−3 as 2*10 - 3.
_MISREAD = {
    rf"(?<![\w.])[0-9]++[·⋅∙•](?!10\s*(?:\^|\*\*|[⁻{_RAISED}]))[0-9]+": (
        "this dot may be a decimal point or a product. Write a point, as in 0.25, or a *."
    ),
    r"[×·⋅∙•]\s*+10[-−–][0-9]+|(?<![\w.])10[−–][0-9]+": (
        "this may be a power of ten or a difference. Write 10^-3, or put spaces round the minus."
    ),
}


class Step(NamedTuple):
    """Takes `arity` operands off the stack. `text[start:end]` is its own sign or name."""

    op: str  # number, name, call, chain, neg, add, sub, mul, div, pow, matmul, index or list
    value: Any  # the digits, the name, the ops of a chain of comparisons, or the parts of an index
    arity: int
    start: int
    end: int


def pointed(where: str, text: str, start: int, end: int, problem: str) -> ModelError:
    """An error that shows the line of `text` with a caret under `start:end`."""
    first = max(text.rfind("\n", 0, start) + 1, start - 70)
    line = text[first : start + 50].partition("\n")[0]
    shown = "".join(letter if letter.isprintable() else " " for letter in line)
    indent = sum(not unicodedata.combining(letter) for letter in shown[: start - first])
    carets = "^" * max(1, min(end, first + len(shown)) - start)
    return ModelError(f"In {where}: {problem}\n    {shown}\n    {' ' * indent}{carets}")


def count_terms(text: str, where: str) -> int:
    if len(text) > limits.CHARACTERS:
        raise ModelError(
            f"In {where}: the text is longer than the limit of {limits.CHARACTERS:,} characters."
        )
    return len(_TERM.findall(_without_indices(text)))


def _without_indices(text: str) -> str:
    def blank(match: re.Match[str]) -> str:
        return (_OPEN + _FILL * (len(match[1]) - 2) + _CLOSE).rjust(len(match[0])) if match[1] else match[0]

    return _PICK.sub(blank, text) if "[" in text else text


def read(text: str, where: str) -> tuple[Step, ...]:
    if count_terms(text, where) > limits.TERMS:
        raise ModelError(f"In {where}: there are more terms than the limit of {limits.TERMS:,}.")
    try:
        return _steps(text)
    except _Fault as fault:
        raise pointed(where, text, *fault.args) from None


class _Fault(Exception):
    """A start, an end, and what is wrong there."""


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", lexer="basic")


@lru_cache(maxsize=256)
def _steps(text: str) -> tuple[Step, ...]:
    from lark import Token, UnexpectedInput

    typed, text = text, _without_indices(text)
    _check_printed_numbers(text)
    text = text.translate(SIGNS)
    _check_brackets(text)
    try:
        pending = [_parser().parse(text)]
    except UnexpectedInput as error:
        raise _explain(text.translate({ord(_OPEN): "["}), error) from None
    backwards = []
    while pending:
        tree = pending.pop()
        tokens = [child for child in tree.children if isinstance(child, Token)]
        operands = [child for child in tree.children if not isinstance(child, Token)]
        op, word, span = str(tree.data), str(tokens[0]), (tokens[0].start_pos or 0, tokens[0].end_pos or 0)
        if op == "raised":
            backwards += [Step("pow", "^", 2, *span), Step("number", word.translate(_LOWERED), 0, *span)]
        elif op == "chain":
            backwards.append(Step(op, tuple(_COMPARISONS[sign] for sign in tokens), len(operands), *span))
        elif op == "index":
            backwards.append(Step(op, names.parts(typed[slice(*span)]), 1, *span))
        elif op != "plus":
            backwards.append(Step(op, word, len(operands), *span))
        pending += operands
    return tuple(reversed(backwards))


def _check_printed_numbers(text: str) -> None:
    for pattern, problem in _MISREAD.items():
        for match in re.finditer(rf"#[^\n]*|({pattern})", text):
            if match[1]:
                raise _Fault(*match.span(), problem)


def _check_brackets(text: str) -> None:
    opened: list[int] = []
    for match in re.finditer(r"[()]|#[^\n]*", text):
        if match[0] == "(":
            opened.append(match.start())
            if len(opened) > limits.NESTING:
                raise _Fault(*match.span(), f"brackets are nested deeper than the limit of {limits.NESTING}.")
        elif match[0] == ")":
            if not opened:
                raise _Fault(*match.span(), "this bracket was never opened. Remove it, or add a '('.")
            opened.pop()
    if opened:
        raise _Fault(opened[-1], opened[-1] + 1, "this bracket is never closed. Add a ')'.")


def _explain(text: str, error: Any) -> _Fault:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        end = len(text.rstrip())
        if not end:
            return _Fault(0, 0, "the expression is empty. Write 0 for nothing.")
        return _Fault(end, end, "the expression ends too soon. Add a number or a name.")
    start = error.pos_in_stream
    word = text[start] if token is None or token.type == "INDEX" else str(token)
    if word == "." and re.match(r"\.T\b", text[start:]):
        cure = "For the transpose of C times I, write I @ C."
    elif word in _CURES and (word != "," or text[start + 1 : start + 2].isdigit()):
        cure = _CURES[word]
    elif token is None:
        cure = "The signs are + - * / @ ** ^ < <= > >= == and !=."
    elif token.type in ("NAME", "NUMBER", "LPAR"):
        cure = "To multiply, write * before it."
    elif word == ",":
        cure = "A comma goes only between a function's arguments."
    else:
        cure = "A number or a name is missing before it."
    return _Fault(start, start + len(word), f"unexpected {word[:40]!r}. {cure}")
