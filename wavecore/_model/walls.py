"""The forms in which a wall is given, to a grid or in a model file. Its formulas stay text until a run."""

import reprlib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from wavecore._arguments import is_formula, number
from wavecore._errors import ModelError
from wavecore._model import syntax
from wavecore._suggest import hint, nearest

Wall: TypeAlias = str | float | Mapping[str, Any]  # a kind, a formula or a number, or one for each field

KINDS = ("noflux", "periodic", "extend")
FLUX = "flux"
_OTHER_NAMES = {"neumann": '"noflux"', "reflecting": '"noflux"', "dirichlet": "0", "absorbing": "0"}
_OTHER_NAMES |= {"robin": '{"u": {"flux": "-k*u"}}', "closed": '{"u": {"flux": 0}}'}


def is_plain(wall: Wall) -> bool:
    """Whether it is one kind for all fields, or numbers. The core has ghosts for those."""
    if isinstance(wall, Mapping):
        return not any(isinstance(each, str | Mapping | tuple) for each in wall.values())
    return not isinstance(wall, str) or wall in KINDS


def kind_of(given: Any) -> str:
    """Of one field's wall: one of KINDS, "value" or "flux"."""
    return FLUX if isinstance(given, Mapping) else given if given in KINDS else "value"


def read_wall(given: Any) -> Wall:
    if isinstance(given, Mapping):
        if not given or not all(isinstance(field, str) for field in given):
            raise ModelError('Values outside the grid are given by field, as in boundary={"S": 1, "I": 0}.')
        return MappingProxyType({field: read_for_field(own, field) for field, own in given.items()})
    if not is_formula(given):
        return number(given, f"A boundary that is not {', '.join(KINDS)}, a formula or a mapping of fields")
    if (word := _letters(given)) in KINDS:
        return word
    if not word or (is_word(given) and (word in _OTHER_NAMES or nearest(word, KINDS))):
        raise ModelError(
            f"There is no boundary {reprlib.repr(given)}. {kind_meant(given)} A number, a formula in t, or a "
            "mapping of fields gives the values outside. Put a lone parameter in brackets."
        )
    return _formula(given, "the boundary")


def is_by_member(given: Any) -> bool:
    """Whether one field's wall, as read, is a tuple of its members' walls, or a mapping of them by label."""
    return isinstance(given, tuple) or (isinstance(given, Mapping) and FLUX not in given)


def read_for_field(given: Any, field: str) -> Any:
    if isinstance(given, Mapping) and list(given) == [FLUX] and isinstance(given[FLUX], Mapping):
        given = {label: {FLUX: inflow} for label, inflow in given[FLUX].items()}
    if isinstance(given, Mapping) and given and FLUX not in given:
        return MappingProxyType({str(label): _of_member(own, field) for label, own in given.items()})
    if isinstance(given, list | tuple) and any(
        isinstance(own, Mapping) or (is_formula(own) and _letters(own) in KINDS) for own in given
    ):
        return tuple(_of_member(own, field) for own in given)
    return _of_member(given, field)


def unknown_table(given: Any, field: str) -> str:
    return (
        f"In the boundary of {field}: {reprlib.repr(stored_wall(given))} is not known. "
        f'Write {{"flux": inflow}}, as in {{"flux": "-k*{field}"}}. A value or a kind stands by itself, with '
        "no table round it."
    )


def _of_member(given: Any, field: str) -> Wall:
    where, given = f"the boundary of {field}", _as_formula(given, field)
    if isinstance(given, Mapping):
        if list(given) != [FLUX]:
            raise ModelError(unknown_table(given, field))
        inflow = _as_formula(given[FLUX], field)
        inflow = _formula(inflow, where) if is_formula(inflow) else number(inflow, f"The flux of {field}")
        return MappingProxyType({FLUX: inflow})
    if not is_formula(given):
        return number(given, f"The boundary value of {field}")
    if (word := _letters(given)) == "periodic":
        raise ModelError(
            f'In {where}: "periodic" joins the ends of the grid, so it cannot hold for one field alone. '
            'Use boundary="periodic" for all of them.'
        )
    return word if word in KINDS else _formula(given, where)


def _as_formula(given: Any, field: str) -> Any:
    """A value for each member of a group becomes the formula that lists them."""
    if not (isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)):
        return given
    where = f"Each boundary value of {field}"
    return f"[{', '.join(one if is_formula(one) else repr(number(one, where)) for one in given)}]"


def _formula(text: str, where: str) -> str:
    if not is_word(text):  # which may be a mistyped kind, as only the model can tell
        syntax.read(text, where)
    return text.strip()


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text)).lower()


def is_word(text: str) -> bool:
    """Whether it could be meant as a kind."""
    return text.strip()[:1].isalpha() and all(each.isalpha() or each in " _-" for each in text)


def kind_meant(text: str) -> str:
    """The cure for a word that is no kind."""
    word = _letters(text)
    return f"Write boundary={_OTHER_NAMES[word]}." if word in _OTHER_NAMES else hint(text, KINDS)


def stored_wall(wall: Any) -> Any:
    if isinstance(wall, tuple):
        return list(map(stored_wall, wall))
    return {key: stored_wall(each) for key, each in wall.items()} if isinstance(wall, Mapping) else wall
