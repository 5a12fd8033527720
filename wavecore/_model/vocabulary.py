"""The built-in functions: how each is called, those that are spelt in others, and hints for unknown ones."""

from collections.abc import Callable, Collection, Sequence

from wavecore._graph import graph, operators
from wavecore._graph.graph import ONE, ZERO, Node
from wavecore._model import limits
from wavecore._suggest import nearest

_OF_FORMAT_1 = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor")
_OF_FORMAT_2 = ["sinh", "cosh", "sech", "tan", "asin", "acos", "atan", "erf", "erfc", "log10", "log2"]
_OF_FORMAT_2 += ["log1p", "expm1", "sign", "ceil", "heaviside", "sum"]

# How each is called, which also gives its number of arguments.
BUILT_IN = {name: f"{name}(e)" for name in _OF_FORMAT_1}
BUILT_IN |= {name: f"{name}(a, b)" for name in ("min", "max", "mod")} | {"where": "where(condition, a, b)"}
BUILT_IN |= {each.name: each.spelling for each in reversed([*operators.OPERATORS.values()]) if each.typed}
BUILT_IN |= {name: f"{name}(e)" for name in _OF_FORMAT_2} | {"atan2": "atan2(y, x)", "pow": "pow(a, b)"}
# These came with format 2. A model's own name wins over one of them, even a name that only looks like it.
NEWER_FUNCTIONS = frozenset({*_OF_FORMAT_2, "atan2", "pow", "d_dy", "grad", "div", "contacts", "integral"})

_HALF = graph.const(0.5)

Make = Callable[..., Node]  # an operation's node from its op and its operands, with constants worked out


def _heaviside(make: Make, e: Node, at_zero: Node = _HALF) -> Node:
    if at_zero in (ZERO, ONE):
        return make("gt" if at_zero is ZERO else "ge", e, ZERO)
    return make("where", make("gt", e, ZERO), ONE, make("mul", at_zero, make("ge", e, ZERO)))


# Written with comparisons and floor, these count as jumps wherever those do.
SPELT_IN_OTHERS: dict[str, Callable[..., Node]] = {
    "sign": lambda make, e: make("sub", make("gt", e, ZERO), make("lt", e, ZERO)),
    "ceil": lambda make, e: make("neg", make("floor", make("neg", e))),
    "heaviside": _heaviside,
}

# Other names of the built-in functions, in lower case.
_SYNONYMS = {
    "log": "ln loge",
    "laplace": "δ laplacian lap del2 nabla2 d2_dx2 d2dx2 d_dx2 d_dxx dxx d2x",
    "d_dx": "diff dx ddx deriv derivative",
    "d_dy": "dy ddy",
    "delay": "lag delayed",
    "grad": "gradient nabla",
    "div": "divergence",
    "conv": "convolve convolution con",
    "integral": "integrate int ∫ trapz quad",
    "min": "minimum fmin pmin",
    "max": "maximum fmax pmax",
    "mod": "modulo remainder",
    "where": "ifelse if iif",
    "abs": "fabs absolute",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan arctg",
    "atan2": "arctan2",
    "tan": "tg",
    "sign": "sgn signum",
    "ceil": "ceiling",
    "pow": "power",
    "heaviside": "heavyside heavisidetheta step unitstep",
}
# Functions that are not built in, some of which look like one that is.
_FORMULAS = {
    "asinh arcsinh": "log(e + sqrt(e^2 + 1))",
    "acosh arccosh": "log(e + sqrt(e^2 - 1))",
    "atanh arctanh": "log((1 + e)/(1 - e))/2",
    "sec": "1/cos(e)",
    "csc cosec": "1/sin(e)",
    "cot": "1/tan(e)",
    "csch cosech": "1/sinh(e)",
    "coth": "1/tanh(e)",
    "exp2": "2^e",
    "exp10": "10^e",
    "cbrt": "sign(e)*abs(e)^(1/3)",
    "sqr square": "e^2",
    "hypot": "sqrt(a^2 + b^2)",
    "expit logistic sigmoid": "1/(1 + exp(-e))",
    "logit": "log(e/(1 - e))",
    "round rint": "floor(e + 0.5)",
    "trunc fix": "sign(e)*floor(abs(e))",
    "clip clamp": "min(max(e, low), high)",
    "relu": "max(e, 0)",
    "mean average": "integral(e)/integral(1) for the mean over the domain",
    "d2_dy2 d2dy2 d_dy2 d_dyy dyy": "d_dy(d_dy(e))",
}
_SURE_LENGTH = 5  # shorter names, such as sin and sinc, differ by one letter and mean different things


def cure_for_function(name: str, own: Collection[str]) -> str:
    """What to write in place of an unknown function. `own` has the model's functions."""
    plain = name.lower()
    meant = [each for each in BUILT_IN if plain in (each, *_SYNONYMS.get(each, "").split())]
    formulas = [formula for names, formula in _FORMULAS.items() if plain in names.split()]
    close = nearest(name, own)
    if close and (close.lower() == plain or not (meant or formulas)):
        return f"Did you mean {close!r}?"
    if formulas:
        return f"Write {formulas[0]}."
    if plain in ("d_dt", "ddt", "dt"):
        return "An equation gives its field's time derivative, so write that field's formula in its place."
    if meant := meant or [each for each in BUILT_IN if is_slip(plain, each)]:
        return f"Did you mean {meant[0]!r}?"
    return f"Choose from {', '.join([*list(own)[:20], *BUILT_IN])}. Or add it to `define` or `functions`."


def is_slip(typed: str, name: str) -> bool:
    """Whether two neighbouring letters were swapped or, in a long word, one was left out or doubled."""
    swaps = (name[:k] + name[k + 1] + name[k] + name[k + 2 :] for k in range(len(name) - 1))
    if typed in swaps:
        return True
    if len(name) < _SURE_LENGTH or not name.isalpha():
        return typed in (name[:k] + name[k] + name[k:] for k in range(len(name)))
    return typed in _shortened(name) or name in _shortened(typed[: 2 * len(name)])


def _shortened(word: str) -> Sequence[str]:
    return [word[:k] + word[k + 1 :] for k in range(len(word))]


def cure_for_name(name: str, known: list[str]) -> str:
    names = set(known)
    for cut in range(1, min(len(name), limits.NAME_LENGTH)):
        if name[:cut] in names and name[cut:] in names:
            return f"To multiply, write {name[:cut]}*{name[cut:]}."
    stem, _, subscript = name.rpartition("_")
    if subscript in ("x", "xx") and stem in names:
        return f"Write {'d_dx' if subscript == 'x' else 'laplace'}({stem})."
    if subscript in ("y", "yy") and stem in names:
        return f"Write d_dy({stem})." if subscript == "y" else f"Write d_dy(d_dy({stem}))."
    if close := nearest(name, known):
        return f"Did you mean {close!r}?"
    if name in BUILT_IN:
        return f"If it is a parameter, add it to `params`. The function is written {BUILT_IN[name]}."
    if name == "e":
        return "Write exp(a) for e^a."
    return "If it is a parameter or a kernel, add it to `params` or `kernels`."
