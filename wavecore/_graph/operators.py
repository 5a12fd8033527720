"""The table of operators: the linear operations that read an expression at other places or earlier times.

The parser, the printers and the analyses know an operator only by its record here. The two discretisers,
`_space/discrete.py` for runs and `_waves/stencils.py` for waves, each keep one more entry for it.

In the graph, an operator's node has its kind as `op`, and its operand as `args[0]`. A number that it takes is
`args[1]`, and the name of a kernel that it takes is `value`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavecore._graph.graph import Node, node
from wavecore.kernels._base import SpaceKernel, TimeKernel

OPERAND, JUMP_KERNEL, DELAY_KERNEL = "e", "J", "K"
INTEGRAL = "integral"


@dataclass(frozen=True)
class Operator:
    """One kind of operator. Each function here first takes its argument: a number, a kernel or None.

    Attributes:
        spelling: How users type it. `e` is the operand, `J` a kernel of jumps, `K` a kernel of delays, and
            any other word a number or a formula in the parameters. There is one of the last three at most.
        symbol: The factor by which it multiplies exp(s x + g t), as `symbol(argument, s, g)`, on arrays.
            That mode is constant in y. For any other direction, `project` the system first.
        axes: The axes along which it reads: "x", "y", "t", or "xy" for all of space alike.
        order: Its order, if it is a derivative. A derivative turns a constant into 0.
        keeps_constants: Whether it leaves a constant as it is, away from walls.
        stops_at_walls: Whether it finds nobody beyond a wall or a coast, and so lowers a constant near one.
        keeps_sign: Whether the result is non-negative wherever all of the operand is.
        gives_vector: Whether its result is a vector.
        takes_vector: Whether its operand is one.
        jumps: The kernel that it averages over in space, if there is one.
        wait: Its lag: a number, or a kernel of delays.
        diffusivity: How fast the operand diffuses while it waits.
        latex: What a notebook shows before the operand, with `{}` for the argument. By default, a call.
        typed: Whether users may type it. If not, only a rewriting of the equations makes it.
    """

    spelling: str
    symbol: Callable[[Any, Any, Any], Any]
    axes: str = "xy"
    order: int = 0
    keeps_constants: bool = False
    stops_at_walls: bool = False
    keeps_sign: bool = False
    gives_vector: bool = False
    takes_vector: bool = False
    jumps: Callable[[Any], SpaceKernel | None] = lambda _: None
    wait: Callable[[Any], float | TimeKernel] = lambda _: 0.0
    diffusivity: Callable[[Any], float] = lambda _: 0.0
    latex: str = ""
    typed: bool = True

    @property
    def name(self) -> str:
        return self.spelling.partition("(")[0]

    @property
    def slots(self) -> list[str]:
        return self.spelling.partition("(")[2].removesuffix(")").split(", ")

    @property
    def takes_number(self) -> bool:
        return not {OPERAND, JUMP_KERNEL, DELAY_KERNEL}.issuperset(self.slots)

    def typed_order(self, operand: Any, number: Any, kernel: Any) -> list[Any]:
        """The parts of a call, in the order in which users type them."""
        parts = {OPERAND: operand, JUMP_KERNEL: kernel, DELAY_KERNEL: kernel}
        return [parts.get(slot, number) for slot in self.slots]


def _waiting(wait: float | TimeKernel, rate: Any) -> Any:
    """The mean of exp(rate * wait)."""
    return wait.mgf(rate) if isinstance(wait, TimeKernel) else np.exp(rate * wait)


OPERATORS: Mapping[str, Operator] = {
    "laplace": Operator("laplace(e)", lambda _, s, g: s * s, order=2, latex=r"\partial_x^2 "),
    "d_dx": Operator("d_dx(e)", lambda _, s, g: s, "x", order=1, latex=r"\partial_x "),
    "d_dy": Operator("d_dy(e)", lambda _, s, g: 0 * s, "y", order=1, latex=r"\partial_y "),
    "grad": Operator("grad(e)", lambda _, s, g: s, order=1, gives_vector=True, latex=r"\nabla "),
    # The op "div" is division.
    "net_flux": Operator("div(e)", lambda _, s, g: s, order=1, takes_vector=True, latex=r"\nabla \cdot "),
    # The inner and the outer derivative of a flux, as in d_dx(D*d_dx(u)).
    "gradient": Operator("d_dx(e)", lambda _, s, g: s, "x", order=1, typed=False),
    "divergence": Operator("d_dx(e)", lambda _, s, g: s, "x", order=1, typed=False),
    "gradient_y": Operator("d_dy(e)", lambda _, s, g: 0 * s, "y", order=1, typed=False),
    "divergence_y": Operator("d_dy(e)", lambda _, s, g: 0 * s, "y", order=1, typed=False),
    "conv": Operator(
        "conv(J, e)",
        lambda kernel, s, g: kernel.mgf(-s),
        keeps_constants=True,
        keeps_sign=True,
        jumps=lambda kernel: kernel,
        latex=r"{} \ast ",
    ),
    "contacts": Operator(
        "contacts(J, e)",
        lambda kernel, s, g: kernel.mgf(-s),
        keeps_constants=True,
        stops_at_walls=True,
        keeps_sign=True,
        jumps=lambda kernel: kernel,
    ),
    "delay": Operator(
        "delay(e, tau)",
        lambda lag, s, g: np.exp(-g * lag),
        axes="t",
        keeps_constants=True,
        keeps_sign=True,
        wait=lambda lag: lag,
    ),
    "kernel_delay": Operator(
        "delay(e, K)",
        lambda kernel, s, g: _waiting(
            kernel._wait, kernel._diffusivity * (s * s) - g if kernel._diffusivity else -g
        ),
        axes="t",
        keeps_constants=True,
        keeps_sign=True,
        wait=lambda kernel: kernel._wait,
        diffusivity=lambda kernel: kernel._diffusivity,
    ),
    # It has no symbol, since no mode has a finite integral. `_model/integrals.py` says what stands for it.
    INTEGRAL: Operator("integral(e)", lambda _, s, g: np.nan * s, keeps_sign=True, latex=r"\int_\Omega "),
}

KINDS = frozenset(OPERATORS)
DERIVATIVES = frozenset(kind for kind, each in OPERATORS.items() if each.order)
AVERAGES = frozenset(kind for kind, each in OPERATORS.items() if each.keeps_constants and each.keeps_sign)
DELAYS = frozenset(kind for kind, each in OPERATORS.items() if "t" in each.axes)
DISPERSALS = AVERAGES - DELAYS
# A straight front's equation has d_dx in place of these.
OF_THE_PLANE = frozenset(
    kind for kind, each in OPERATORS.items() if each.axes == "y" or each.gives_vector or each.takes_vector
)


def is_operator(expression: Node) -> bool:
    return expression.op in KINDS


def delayed_by(kernel: str, operand: Node) -> Node:
    """The operand's past, weighted by the kernel of delays that has this name."""
    return node("kernel_delay", operand, value=kernel)


def spelled(name: str) -> dict[str, Operator]:
    """The kinds that users type by this name."""
    return {kind: each for kind, each in OPERATORS.items() if each.typed and each.name == name}


@dataclass(frozen=True, order=True)
class BoundOperator:
    """An operator with the value of its argument. `System.bind` makes one from a node."""

    kind: str
    label: Any  # the kernel's name or the number, by which two are told apart
    argument: Any = field(compare=False)

    @property
    def traits(self) -> Operator:
        return OPERATORS[self.kind]

    def symbol(self, s: Any, g: Any) -> Any:
        return self.traits.symbol(self.argument, s, g)

    @property
    def jumps(self) -> SpaceKernel | None:
        return self.traits.jumps(self.argument)

    @property
    def wait(self) -> float | TimeKernel:
        return self.traits.wait(self.argument)

    @property
    def diffusivity(self) -> float:
        return self.traits.diffusivity(self.argument)

    @property
    def lag(self) -> float:
        """The mean wait."""
        return float(self.wait._moments()[0] if isinstance(self.wait, TimeKernel) else self.wait)

    @property
    def moves(self) -> bool:
        """Whether it reads other places."""
        if self.jumps:
            return not self.jumps._stays
        return self.traits.axes != "t" or self.diffusivity > 0
