"""Public objects report their public name, so that pickles do not depend on the package's layout."""

import inspect
from typing import Any, TypeVar

T = TypeVar("T", bound=Any)


def public(value: T, module: str = "wavecore") -> T:
    """Say that a function, or a class and its methods, is found in `module`.

    The two `__init__` files call this on what they export. A class that is loaded lazily takes it as a
    decorator, since users can hold an instance without ever naming the class.
    """
    if inspect.isclass(value):
        # Annotations written as strings can be resolved only in the module that defines the class.
        value.__annotations__ = inspect.get_annotations(value, eval_str=True)
        for name, member in vars(value).items():
            if inspect.isfunction(member) and not name.startswith("_"):
                member.__module__ = module
    if callable(value):
        value.__module__ = module
    return value
