"""Finds the definitions that use their own past, from their text alone."""

from collections.abc import Mapping

from wavecore._graph import operators
from wavecore._model import syntax
from wavecore._model.groups.names import stem
from wavecore._model.place import entry

_DELAYS = {operators.OPERATORS[kind].name for kind in operators.DELAYS}


def renewing(define: Mapping[str, str]) -> dict[str, str]:
    """The definitions without arguments that lie on a cycle with a delay in it. The parser refuses others."""
    if not any(name in text for text in define.values() for name in _DELAYS):
        return {}
    keys = {(stem(key.partition("(")[0].strip()), "(" in key): key for key in define}
    uses, waiting = {}, set()
    for key, text in define.items():
        arguments = syntax.NAME.findall(key.partition("(")[2])
        with entry("define", key):
            steps = syntax.read(text, f"the definition of {key}")
        named = {(step.value, step.op == "call") for step in steps if step.op in ("name", "call")}
        uses[key] = {keys[each] for each in named - {(name, False) for name in arguments} if each in keys}
        if any((name, True) in named for name in _DELAYS):
            waiting.add(key)
    reach = {key: _reached(uses, key) for key in define}
    return {
        key: text
        for key, text in define.items()
        if "(" not in key and key in reach[key] and not waiting.isdisjoint({key} | reach[key])
    }


def _reached(uses: Mapping[str, set[str]], start: str) -> set[str]:
    found, fresh = set[str](), uses[start]
    while fresh:
        found |= fresh
        fresh = {key for user in fresh for key in uses[user]} - found
    return found


def with_renewing(equations: Mapping[str, str], define: Mapping[str, str], grouped: bool) -> dict[str, str]:
    """The keys that `rest`, `initial`, `history` and `follow` may name. `grouped` allows any index."""
    own = renewing(define)
    return {**equations, **own, **{f"{stem(key)}[:]": text for key, text in own.items() if grouped}}
