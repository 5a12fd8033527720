"""Lets the API page show each kernel's arguments. mkdocstrings reads the source, and does not run it."""

import griffe


class KernelSignatures(griffe.Extension):
    def on_class_instance(self, *, cls, **_):
        """`@kernel` makes a dataclass."""
        for decorator in cls.decorators:
            if decorator.callable_path == "wavecore.kernels._base.kernel":
                decorator.value = griffe.ExprName("dataclass", parent="dataclasses")

    def on_attribute_instance(self, *, attr, **_):
        """To a user, `Argument[K]` is K."""
        if str(attr.annotation).startswith("Argument["):
            attr.annotation = attr.annotation.slice
