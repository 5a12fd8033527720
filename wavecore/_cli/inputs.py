"""The model that a command works on, and the values of --set and --vary."""

import math
import tomllib
from argparse import Namespace
from typing import Any

import numpy as np

from wavecore._errors import ModelError
from wavecore._facade import Model, load_model

MOST_VALUES = 100_000


def chosen_model(options: Namespace) -> Model:
    changes = {name: value_of(text) for name, text in assignments(options.set, "--set", "beta=0.03").items()}
    return load_model(options.model, **changes)


def assignments(items: list[str], option: str, example: str) -> dict[str, str]:
    """Name -> text. As with any option, the last one given for a name holds."""
    found = {}
    for item in items:
        name, _, text = (part.strip() for part in item.partition("="))
        if not (name and text):
            raise ModelError(f"{option} takes a name and a value, as in {option} {example}, not {item!r}.")
        found[name] = text
    return found


def value_of(text: str) -> Any:
    """Lists and tables are written as in a model file. The model itself reads numbers, names and formulas."""
    if text[0] not in "[{":
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(
            f"Cannot read {text[:80]!r}. Write it as in a model file, and quote it for the shell: "
            """--set 'J={type = "Laplace", scale = 2}'."""
        ) from error


def swept_values(options: Namespace) -> dict[str, list[float]]:
    texts = assignments(options.vary, "--vary", "beta=1:3:9")
    if len(texts) < len(options.vary):
        raise ModelError("--vary names a parameter twice. Give all its values at once, as in tau=0,1,2.")
    if both := texts.keys() & assignments(options.set, "--set", "beta=0.03").keys():
        raise ModelError(f"--set and --vary both name {min(both)}. Keep one.")
    return {name: values_of(name, text) for name, text in texts.items()}


def values_of(name: str, text: str) -> list[float]:
    logarithmic = text.endswith(":log")
    parts = text.removesuffix(":log").replace("−", "-").split(":" if ":" in text else ",")
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)) or (":" in text and len(numbers) != 3):
        raise ModelError(
            f"Cannot read the values of {name}, {text!r}. Give a list such as 0,1,2, "
            "or FIRST:LAST:COUNT such as 1:3:9."
        )
    if ":" not in text:
        return numbers
    first, last, count = numbers
    if not (count.is_integer() and 2 <= count <= MOST_VALUES):
        raise ModelError(
            f"In {name}={text}, the third number counts the values, so it must be a whole number "
            f"from 2 to {MOST_VALUES}."
        )
    if logarithmic and min(first, last) <= 0:
        raise ModelError(f"In {name}={text}, both ends of a logarithmic range must be above 0.")
    spaced = (np.geomspace if logarithmic else np.linspace)(first, last, int(count))
    # Rounding makes 0.3 the 0.3 that a user will later select, not 0.30000000000000004.
    return [float(f"{value:.14g}") for value in spaced]
