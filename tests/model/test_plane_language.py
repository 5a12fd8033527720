"""The names of the second dimension: y, d_dy, div, grad and contacts."""

import pickle

import pytest

import wavecore as wc
from wavecore._graph import graph
from wavecore._graph.text import to_text
from wavecore._space.transport import normalised

J = {"J": wc.kernels.Gaussian(1)}
NEWER = ["y*u", "d_dy(u)", "div(D*u*grad(u) - grad(v)/2)", "contacts(J, u)"]


def model_of(rate, **tables):
    return wc.Model({"u": rate, "v": "0"}, params={"D": 2}, kernels=J, **tables)


def shown(root):
    """The text, with each kind of operator under its own name."""

    def rule(current, args):
        inner = current.op.startswith(("gradient", "divergence"))
        return graph.node("call", *args, value=current.op) if inner else graph.rebuild(current, args)

    return to_text(graph.fold([root], rule)[0])


@pytest.mark.parametrize("rate", NEWER)
def test_a_newer_name_prints_pickles_and_needs_format_2(rate, tmp_path):
    model = model_of(rate)
    assert to_text(model._system.rates[0]) == rate
    assert pickle.loads(pickle.dumps(model)) == model
    (tmp_path / "model.toml").write_text(model._to_toml())
    assert "format = 2" in model._to_toml()
    assert wc.load_model(tmp_path / "model.toml") == model


def test_a_notebook_shows_the_operators():
    latex = model_of("div(D*grad(u)) + d_dy(u)")._repr_latex_()
    assert r"\nabla \cdot \left(D \, \nabla u\right) + \partial_y u" in latex


@pytest.mark.parametrize(
    ("rate", "tables", "meaning"),
    [
        ("y*u", {"params": {"y": 3}}, "y*u"),
        ("y*u", {"params": {"\N{MATHEMATICAL ITALIC SMALL Y}": 3}}, "\N{MATHEMATICAL ITALIC SMALL Y}*u"),
        ("y*u", {"define": {"y": "1 - u"}}, "(1 - u)*u"),
        ("f(u)", {"define": {"f(y)": "y*y"}}, "u*u"),
        ("conv(y, u)", {"kernels": {"y": J["J"]}}, "conv(y, u)"),
        ("div(u, 2) + grad(u)", {"define": {"div(a, b)": "a/b", "grad(a)": "d_dx(a)"}}, "u/2 + d_dx(u)"),
        ("contacts(u)", {"functions": {"contacts": wc.Table([0, 1], [0, 1])}}, "contacts(u)"),
        ("contacts*d_dy*u", {"params": {"contacts": 1, "d_dy": 2}}, "contacts*d_dy*u"),
    ],
)
def test_a_models_own_name_wins(rate, tables, meaning):
    model = wc.Model({"u": rate}, **tables)
    assert to_text(model._system.rates[0]) == meaning
    assert not graph.holds_y(model._system.rates)
    assert model._to_dict()["format"] == 1


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("grad(u)", "only div can take"),
        ("D*grad(u) + u", "joins a vector and a number"),
        ("div(u)", "div takes a flux"),
        ("div(D*d_dx(u))", "div takes a flux"),
        ("div(grad(u)*grad(v))", "multiplies two vectors"),
        ("div(abs(grad(u)))", "can only be scaled"),
        ("div(u/grad(u))", "can only be scaled"),
        ("div(grad(grad(u)))", "can only be scaled"),
        ("max(grad(u), 1, 2)", "can only be scaled"),
        ("d_dx(grad(u))", "can only be scaled"),
        ("out(u)", "div takes a flux"),
        ("flux", "only div can take"),
        ("contacts(u, J)", "one of `kernels` first"),
        ("delay(u, y)", "depends on y"),
        ("u_y", r"Write d_dy\(u\)"),
    ],
)
def test_a_misused_name_is_explained(rate, message):
    with pytest.raises(wc.ModelError, match=message):
        model_of(rate, define={"out(f)": "div(f)", "flux": "D*grad(u)"})


def test_a_definition_may_hold_a_flux():
    model = model_of(
        "out(flux + down(v))", define={"out(f)": "div(f)", "flux": "D*grad(u)", "down(c)": "u*grad(c)"}
    )
    assert to_text(model._system.rates[0]) == "div(D*grad(u) + u*grad(v))"


@pytest.mark.parametrize(
    ("rate", "on_a_line", "in_the_plane"),
    [
        ("div(D*grad(u))", "D*laplace(u)", "D*laplace(u)"),
        ("D*d_dx(d_dx(u)) + d_dy(D*d_dy(u))", "D*laplace(u)", "D*laplace(u)"),
        ("d_dx(d_dx(u))", "laplace(u)", "divergence(gradient(u))"),
        (
            "d_dx(d_dx(u)) + D*d_dy(d_dy(u))",
            "laplace(u)",
            "divergence(gradient(u)) + D*divergence_y(gradient_y(u))",
        ),
        (
            "div(u*grad(v))",
            "divergence(u*gradient(v))",
            "divergence(u*gradient(v)) + divergence_y(u*gradient_y(v))",
        ),
        ("d_dx(d_dy(u)) + d_dy(2*u)", "0", "d_dx(d_dy(u)) + 2*d_dy(u)"),
        (
            "laplace(u) + d_dx((x > 0)*d_dx(u))",
            "divergence(gradient(u) + (x > 0)*gradient(u))",
            "divergence(gradient(u) + (x > 0)*gradient(u)) + divergence_y(gradient_y(u))",
        ),
    ],
)
def test_derivatives_come_to_one_form(rate, on_a_line, in_the_plane):
    rates = model_of(rate)._system.rates
    assert [shown(normalised(rates, axes)[0]) for axes in (1, 2)] == [on_a_line, in_the_plane]
