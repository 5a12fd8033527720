"""Formulas with groups, against NumPy."""

import pickle

import numpy as np
import pandas as pd
import pytest

import wavecore as wc

AGES = ["young", "15–64", "65+"]
RANDOM = np.random.default_rng(0)
C, B, a, w = (RANDOM.uniform(0.5, 2, shape) for shape in [(3, 3), (2, 3), 3, 2])
U, V = RANDOM.uniform(0.5, 2, 3), RANDOM.uniform(0.5, 2, 2)


def model_with(text="0", key="U[age]", **more):
    tables = {"groups": {"age": AGES, "kind": 2}, "params": {"C": C, "B": B, "a": a, "w": w, "k": 0.7}}
    return wc.Model({"U[age]": "0", "V[kind]": "0", "W": "0"} | {key: text}, **tables | more)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("C @ U", C @ U),
        ("U @ C", U @ C),
        ("a @ U", a @ U),
        ("V @ B", V @ B),
        ("(k*C) @ (U/a)", 0.7 * C @ (U / a)),
        ("(a*C) @ U", (a * C) @ U),
        ("(a[:, None]*C) @ U", a * (C @ U)),
        ("a*C @ U", a * C @ U),
        ("C @ C @ U", C @ C @ U),
        ("-C @ U**2", -C @ U**2),
        ("sum(a*U) + sum(C)", a @ U + C.sum()),
        ("sum(U[1:]) + U[::-1]", U[1:].sum() + U[::-1]),
        ('U[0] + 2*U[-1] + 3*U["15–64"] + 4*U[65+] + 5*U[young]', U @ [6, 3, 6]),
        ("C[0,1] + C['young', -1]*C[:, 1] + C[2]", C[0, 1] + C[0, 2] * C[:, 1] + C[2]),
        ("(C @ U)[1]*U[age]", (C @ U)[1] * U),
        (
            "where(0.8 < U <= a, exp(U), min(a, U, 1))",
            np.where((U > 0.8) & (a >= U), np.exp(U), np.minimum(a, U).clip(None, 1)),
        ),
        ("[1, k, W]*U", [1, 0.7, 3] * U),
        ("[[1, 0], [0, k], [1, 1]] @ V", [V[0], 0.7 * V[1], V.sum()]),
        ("mix(U) + half(W) + force[2] + flat", C @ U / U.sum() + 1.5 + (C @ U)[2] + 0.7),
        ("k", 0.7),
    ],
)
def test_a_formula_broadcasts_as_in_numpy(text, expected):
    define = {"mix(v)": "C @ v/sum(v)", "half(z)": "z/2", "force": "C @ U", "flat[age]": "k"}
    rates = model_with(text, define=define).rhs(wc.Grid(0, 1, n=1))(0, [*U, *V, 3])
    np.testing.assert_allclose(rates[:3], np.broadcast_to(expected, 3), 1e-14)


def test_an_equation_may_list_a_formula_for_each_member():
    rates = model_with(["k - U[0]", "U[0] - U[1]", 2]).rhs(wc.Grid(0, 1, n=1))(0, [*U, *V, 3])
    np.testing.assert_allclose(rates[:3], [0.7 - U[0], U[0] - U[1], 2])


@pytest.mark.parametrize(
    ("text", "key", "marked", "cure"),
    [
        ("U + V", "U[age]", "+", "3 values by age with 2 values by kind"),
        ("B @ V", "U[age]", "@", "wrong way round"),
        ("C*U", "U[age]", "C*U", "write @"),
        ("V", "U[age]", "V", "by kind"),
        ("a*U", "W", "a*U", "sum(...)"),
        ("k @ U", "W", "@", "write *"),
        ("U[3]", "W", "[3]", "from 0 to 2"),
        ("U['yuong']", "W", "['yuong']", "Did you mean 'young'?"),
        ("U[0, 1]", "W", "[0, 1]", "2 indices"),
        ("W[0]", "W", "[0]", "no members"),
        ("sum(W)", "W", "sum", "integral"),
        ("C.T @ U", "U[age]", ".", "I @ C"),
        ("[1, 2]*U", "U[age]", "*", "one value for each member"),
        ("age*U", "U[age]", "age", "is a group"),
        ("delay(U, U)", "U[age]", "U", "depends on"),
    ],
)
def test_a_mistake_shows_its_place_and_a_cure(text, key, marked, cure):
    with pytest.raises(wc.ModelError, match="equation for") as caught:
        model_with(text, key)
    message, line, carets = str(caught.value).split("\n")
    assert cure in message
    assert line[carets.index("^") : len(carets)] == marked


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"params": {"a": [1, 2, 3, 4]}}, "parameter a: a list of 4 .* age has 3, kind has 2"),
        ({"params": {"a[kind]": a}}, "3 values, but it takes 2 values by kind"),
        ({"params": {"C": [[1, 2, 3], [1, 2], [1, 2, 3]]}}, "row 1 has 2 numbers"),
        ({"params": {"C": np.ones((3, 3, 3))}}, "a vector or a matrix"),
        ({"params": {"C": np.ones((3, 4))}}, r"\(3, 4\)"),
        ({"params": {"a": [1, np.nan, 2]}}, r"a\[15–64\] is nan"),
        ({"params": {"a": np.ma.array(a, mask=[0, 0, 1])}}, r"a\[65\+\] is nan"),
        ({"params": {"a": [1, None, 2]}}, r"a\[1\]: None is not a number"),
        ({"params": {"a": pd.Series(a, ["young", "adult", "65+"])}}, "'adult' is no member of age"),
        ({"params": {"a": pd.Series(a, ["young", "young", "65+"])}}, "is missing"),
        ({"params": {"a": a, "a[age]": a}}, "Rename one"),
        ({"params": {"a": np.broadcast_to(1.0, (10**6, 10**6))}}, "fits no group"),
        ({"groups": {"ages": 3, "kind": 2}}, "no group 'age'. Did you mean 'ages'"),
        ({"groups": {"age": 0, "kind": 2}}, "Give its size"),
        ({"groups": {"age": 2.5, "kind": 2}}, "Give its size"),
        ({"groups": {"age": ["a", "a"], "kind": 2}}, "'a' twice"),
        ({"groups": {"age": ["a", "b\n"], "kind": 2}}, "a line of text"),
        ({"groups": {"age": 10**12, "kind": 2}}, "limit"),
        ({"groups": {"age": 200, "kind": 200}}, "401 fields"),
        ({"rest": {"U": [1, 2]}}, "rest state of U: there are 2 values"),
        ({"rest": {"U[old]": 1}}, "'old' is no member"),
        ({"rest": {"U[0]": 1, "U[young]": 2}}, "twice"),
        ({"rest": {"W[0]": 1}}, "not a field"),
    ],
)
def test_bad_tables_name_the_cause(tables, cause):
    with pytest.raises(wc.ModelError, match=cause):
        model_with(**tables)


def test_a_product_that_is_too_large_is_refused_before_it_is_made():
    with pytest.raises(wc.ModelError, match="limit"):
        wc.Model({"u[g]": "C @ C @ u"}, groups={"g": 60}, params={"C": np.eye(60)})


def test_groups_of_equal_size_are_not_mixed():
    def model(host, vector, **params):
        groups = {"host": ["cow", "deer"], "vector": ["tick", "fly"]}
        return wc.Model({"H[host]": host, "V[vector]": vector}, groups=groups, params={"g": [1, 2]} | params)

    used = model("B @ V - g*H", "H @ B", B=[[1, 2], [3, 4]])
    assert used.rhs(wc.Grid(0, 1, n=1))(0, [1, 10, 100, 1000]).tolist() == [2099, 4280, 31, 42]
    assert used.replace(**{"g[deer]": 5, "B[cow,fly]": 0}).params == {"g": [1, 5], "B": [[1, 0], [3, 4]]}
    with pytest.raises(wc.ModelError, match="'fly' is no member of host"):
        used.replace(**{"g[fly]": 5})
    for host, vector, params in [
        ("H*V", "0", {}),
        ("V", "0", {}),
        ("g*H", "g*V", {}),
        ("g*H", "0", {"g": pd.Series([1, 2], ["fly", "tick"])}),
        ("B @ V", "B @ H", {"B": np.eye(2)}),
    ]:
        with pytest.raises(wc.ModelError, match="by host"):
            model(host, vector, **params)


def test_labels_are_matched_and_not_counted():
    order = [2, 0, 1]
    labels = [AGES[k] for k in order]
    given = {"a": pd.Series(a[order], labels), "C": pd.DataFrame(C[order][:, ::-1], labels, AGES[::-1])}
    given |= {"b": dict(zip(labels, a[order], strict=True)), "plain": pd.DataFrame(C)}
    model = model_with(params=given, rest={"U": given["a"]})
    assert model.params == {"a": a, "C": C, "b": a, "plain": C}
    assert model.rest["U"].tolist() == a.tolist()
    assert model.replace(b=2 * given["a"]).params["b"].tolist() == (2 * a).tolist()


def test_a_number_that_is_both_a_label_and_another_position_is_refused():
    model = wc.Model({"u[strain]": '-g*u["3"]'}, groups={"strain": [1, 2, 3]}, params={"g": [4, 5, 6]})
    assert model.fields == ('u["1"]', 'u["2"]', 'u["3"]')
    assert (model.params['g["1"]'], model.params["g[0]"], model.params["g[-1]"]) == (4, 4, 6)
    with pytest.raises(wc.ModelError, match=r'Write \["1"\]'):
        model.replace(**{"g[1]": 0})


def test_parameters_are_read_and_replaced_whole_or_by_entry():
    model = model_with("C @ U")
    assert list(model.params) == ["C", "B", "a", "w", "k"]
    assert model.params["C[0, 1]"] == C[0, 1] and "a[65+]" in model.params and "a[7]" not in model.params
    with pytest.raises(ValueError, match="read-only"):
        model.params["C"][0, 0] = 1
    changed = model.replace(**{"a[-1]": 9, "a": 1, "C[0,:]": [1, 2, 3], "w": [7, 8], "k": a})
    assert changed.params == {"C": [[1, 2, 3], *C[1:]], "B": B, "a": [1, 1, 9], "w": [7, 8], "k": a}
    assert model == model_with("C @ U") != changed and hash(model) == hash(model_with("C @ U"))
    for changes, cause in [
        ({"a": [1, 2]}, "takes 3 values"),
        ({"a[0]": a}, "one number"),
        ({"k[0]": 1}, "no members"),
    ]:
        with pytest.raises(wc.ModelError, match=cause):
            model.replace(**changes)


def test_a_model_shows_as_it_was_written():
    model = model_with("C @ U - sum(V)*U['65+']", rest={"U": [0, 0, 0]})
    assert "dU[age]/dt = C @ U - sum(V)*U['65+']" in str(model)
    assert "rest: U = [0, 0, 0], V = [0, 0], W = 0" in str(model)
    assert (
        r"\partial_t {U}_{\text{age}} &= C \cdot U - \left(\sum V\right) \, {U}_{\text{65+}}"
        in model._repr_latex_()
    )
    assert eval(repr(model), {"Model": wc.Model}) == model == pickle.loads(pickle.dumps(model))


def test_a_label_is_never_typeset_as_a_command():
    label = r"$\href{x}<b>%&"
    latex = wc.Model({"u[g]": f'u["{label}"]'}, groups={"g": [label, "b"]})._repr_latex_()
    assert r"\text{??href?x??b???}" in latex


def test_a_name_of_the_models_own_wins_over_sum():
    own = wc.Model({"u": "sum(u, 1)*sum"}, define={"sum(a, b)": "a + b"}, params={"sum": 3})
    assert own.rhs(wc.Grid(0, 1, n=1))(0, [1]) == [6] and own._to_dict()["format"] == 1


def test_a_typeset_product_keeps_the_brackets_of_a_matrix_product():
    model = wc.Model({"S[age]": "-S*(C @ S)"}, groups={"age": 2}, params={"C": [[1, 2], [3, 4]]})
    assert r"S \, \left(C \cdot S\right)" in model._repr_latex_()
