"""Tells vectors from numbers. Only grad makes a vector, and only div turns one back into a number."""

from wavecore._graph.graph import Node
from wavecore._graph.operators import OPERATORS

_FLUX = "div(D*grad(u))"
BARE = f"this is a vector, which only div can take, as in {_FLUX}. For a slope, write d_dx(u) or d_dy(u)."


class Vectors:
    """The vectors among the nodes that one parser has made."""

    def __init__(self) -> None:
        self._found: set[Node] = set()

    def __contains__(self, expression: Node) -> bool:
        return expression in self._found

    def note(self, made: Node) -> str | None:
        """Takes in a node whose operands have been noted. Returns what is wrong with it, if anything."""
        if "argument" in made.ops:  # a definition's argument may be either, so each use is checked instead
            return None
        given, traits = [arg in self._found for arg in made.args], OPERATORS.get(made.op)
        if traits and traits.takes_vector:
            if given[0]:
                return None
            return (
                f"div takes a flux: a sum of gradients, each with any factor, as in {_FLUX}. "
                "For drift, write d_dx(a*u) + d_dy(b*u)."
            )
        if not any(given):
            if traits and traits.gives_vector:
                self._found.add(made)
            return None
        if made.op in ("add", "sub") and not all(given):
            return f"this joins a vector and a number. Each term of a flux needs a grad, as in {_FLUX}."
        if made.op == "mul" and all(given):
            return "this multiplies two vectors. Write d_dx(a)*d_dx(b) + d_dy(a)*d_dy(b)."
        if made.op not in ("add", "sub", "neg", "mul") and (made.op, given) != ("div", [True, False]):
            return f"a gradient is a vector, which can only be scaled, added up and given to div: {_FLUX}."
        self._found.add(made)
        return None
