import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wavecore as wc
from wavecore._graph import graph
from wavecore._graph.text import to_text
from wavecore._model.parse import parse_formula


def rate(text, **tables):
    return wc.Model({"u": text}, **tables)._system.rates[0]


def value(text, u=3.0, **tables):
    system = wc.Model({"u": text}, **tables)._system
    return system.evaluate(system.rates, {graph.field("u"): u})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*u^2", 18), ("-u**2", -9), ("2^u^2", 512), ("u^-1", 1 / 3), ("12/u/2", 2), ("1 - u - 1", -3),
        ("--u", 3), ("+u", 3), ("1 + (u > 2)", 2), ("1 < u < 2", 0), ("1 < u <= 3", 1), ("u != 3", 0),
        ("u == 3", 1), ("min(u, 5, 2)", 2), ("max(u, 5)", 5), ("mod(-u, 2)", 1), ("floor(-u/2)", -2),
        ("where(u - 3, 1, 2)", 2), ("abs(-u)", 3), ("sqrt(u)", math.sqrt(3)), ("cos(pi*u)", -1),
        ("exp(log(u))", 3), ("tanh(u) + sin(u)", math.tanh(3) + math.sin(3)), (".5e1*u + 1.", 16),
        ("2 × u − 1e−1", 5.9), ("2·u²", 18), ("u⁻¹", 1 / 3), ("6 ÷ u", 2), ("u ≥ 3", 1), ("π", math.pi),
        ("u\u00a0+\r\n\t1\u200b", 4), ("u  # growth (fast\n + 1", 4), ("0/0", 0), (2.5, 2.5),
    ],
)  # fmt: skip
def test_expressions_mean_what_they_do_on_paper(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("name", "E I N S beta gamma lambda Lambda β e pi exp delay self if None".split())  # noqa: SIM905
def test_names_belong_to_the_user(name):
    assert value(f"{name}*u + exp(0)", params={name: 5}) == 16
    system = wc.Model({name: f"-2*{name}"})._system
    assert system.evaluate(system.rates, {graph.field(name): 4.0}) == [-8]
    assert wc.Model({"u": name}, params={name: 1}).replace(**{name: 2}).params == {name: 2}


def test_a_chain_of_constant_comparisons_is_a_constant():
    assert rate("0 < 1 <= 5") is graph.ONE


def test_lookalike_letters_match_unless_both_are_in_use():
    assert value("\u00b5*u", params={"\u03bc": 2}) == 6
    assert value("\u00b5 - \u03bc", params={"\u03bc": 2, "\u00b5": 7}) == 5


def test_incidence_in_an_empty_region_is_zero():
    model = wc.Model({"S": "-beta*S*I/(S + I)", "I": "beta*S*I/(S + I)"}, params={"beta": 2})
    rates = model.rhs(wc.Grid(0, 3, n=3))(0.0, np.array([0.0, 1, 0, 0, 1, 2]))
    assert rates.tolist() == [0, -1, 0, 0, 1, 0]
    run = wc.simulate(model, wc.Grid(0, 3, n=3), {"S": [0, 1, 0], "I": [0, 1, 2]}, t_end=1)
    assert run["I"][-1] == pytest.approx([0, 2 / (1 + math.exp(-2)), 2], rel=1e-5, abs=0)


def test_definitions_take_arguments_in_any_order_of_writing():
    define = {"g(x, u)": "f(x) - u + k", "f(z)": "z*u", "k": "2*a"}
    assert value("g(u + 1, 10)", define=define, params={"a": 0.25}) == 4 * 3 - 10 + 0.5


def test_a_definition_may_take_a_kernel():
    kernels = {"J": wc.kernels.Gaussian(1)}
    short = rate("D(J, u)", define={"D(K, e)": "conv(K, e) - e"}, kernels=kernels)
    assert short is rate("conv(J, u) - u", kernels=kernels)


def test_a_delay_by_a_kernel_is_a_memory():
    tables = {"kernels": {"K": wc.kernels.GammaDelay(1, 2)}, "params": {"tau": 1}}
    assert rate("delay(u, K)", **tables) is graph.node("kernel_delay", graph.field("u"), value="K")
    assert rate("delay(u, tau)", **tables) is graph.node("delay", graph.field("u"), graph.param("tau"))


@pytest.mark.parametrize(
    ("text", "marked", "cure"),
    [
        ("beta u", "u", "write *"),
        ("2u", "u", "write *"),
        ("(u)(1 - u)", "(", "write *"),
        ("beta(1 - u)", "beta", "beta*(...)"),
        ("1 + bta*u", "bta", "Did you mean 'beta'?"),
        ("1 + β", "β", "Did you mean 'beta'?"),
        ("betau", "betau", "beta*u"),
        ("u_xx", "u_xx", "laplace(u)"),
        ("1 +\n  laplacian(u)\n + 2", "laplacian", "'laplace'"),
        ("ln(u)", "ln", "'log'"),
        ("u*(1 - u", "(", "never closed"),
        ("u)", ")", "never opened"),
        ("u + * 2", "*", "missing"),
        ("0,5*u", ",", "0.5"),
        ("u % 2", "%", "mod(a, b)"),
        ("u*[1 - u]", "[", "round brackets"),
        ("np.exp(u)", ".", "exp(u)"),
        ("exp(u, 2)", "exp", "1 argument"),
        ("J*u", "J", "conv(J, e)"),
        ("conv(u, J)", "u", "conv(J, e)"),
        ("u(t - 1)", "u", "delay(u, tau)"),
        ("u + 1/0", "/", "infinite"),
        ("__import__('os')", "'", "The signs are"),
    ],
)
def test_a_mistake_shows_its_line_a_caret_and_a_cure(text, marked, cure):
    with pytest.raises(wc.ModelError, match="equation for u") as caught:
        rate(text, params={"beta": 1}, kernels={"J": wc.kernels.Gaussian(1)})
    message, line, carets = str(caught.value).split("\n")
    assert cure in message
    assert line[carets.index("^") : len(carets)] == marked


def test_a_mistake_in_an_unused_definition_is_found():
    with pytest.raises(wc.ModelError, match=r"definition of f\(z\): unknown name 'w'"):
        rate("u", define={"f(z)": "w"})


def test_definitions_cannot_form_a_cycle():
    with pytest.raises(wc.ModelError, match=r"a -> f\(z\) -> a"):
        rate("a", define={"a": "f(1)", "f(z)": "z*a"})


def test_a_formula_knows_definitions_but_not_fields():
    system = wc.load_model("sir_shifting")._system
    root = parse_formula("beta(x - c*t)", system.scope, "initial")
    assert system.evaluate([root], {graph.X: 2.0, graph.T: 2.0}) == [1.5]
    with pytest.raises(wc.ModelError, match="uses a field"):
        parse_formula("1 - I", system.scope, "initial")


texts = st.recursive(
    st.sampled_from(["u", "x", "t", "2", "0.5"]),
    lambda inner: (
        st.builds(
            "({}){}(u + {})".format, inner, st.sampled_from(["+", "-", "*", "/", "^", "<", "=="]), inner
        )
        | st.builds("(-2)*({})/-(u*{})".format, inner, inner)
        | st.builds("max({}, -({}))".format, inner, inner)
    ),
    max_leaves=8,
)


@given(texts)
def test_text_parses_back_to_the_same_graph(text):
    root = rate(text)
    assert rate(to_text(root)) is root


def test_constants_fold_alike_however_many_arguments_min_has():
    assert rate("min(3, 2, u, 1)") is rate("min(min(2, u), 1)")
