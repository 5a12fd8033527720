"""`Model.edit` and `Model.save`."""

import ctypes
import inspect
from pathlib import Path

import numpy as np
import pytest
from scipy import LowLevelCallable

import wavecore as wc
from wavecore import kernels

SIR = {
    "equations": {"S": "-new", "I": "laplace(I) + new - gamma*I"},
    "define": {"new": "beta*S*f(I)", "f(z)": "conv(J, z)"},
    "params": {"beta": 2, "gamma": 1},
    "kernels": {"J": kernels.Gaussian(1)},
    "rest": {"S": 1},
}
AGES = {
    "equations": {"S[age]": "-S*(C @ I)", "I[age]": "S*(C @ I) - gamma*I"},
    "groups": {"age": ["young", "old"]},
    "params": {"C": [[2, 1], [1, 3]], "gamma[age]": [1, 2]},
    "rest": {"S": 1, "S[old]": 0.5},
}
PULSE = [{"every": 1, "set": {"S": "0.7*S"}}]


def merged(tables, **changes):
    return wc.Model(**tables | {title: tables.get(title, {}) | each for title, each in changes.items()})


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"equations": {"R": "gamma*I", "S": "-2*new"}},
        {"params": {"gamma": 0.5, "unused": 3}, "rest": {"S": 2}},
        {"kernels": {"J": kernels.Laplace("beta"), "K": "J"}},
        {"define": {"new": "g(t)*S*I"}, "functions": {"g": wc.Table([0, 1], [1, 2], "step")}},
        {"new_infections": {"I": "new"}},
        {"groups": {"strain": 2}, "equations": {"V[strain]": "I - V"}},
    ],
)
def test_an_edit_is_the_model_with_the_tables_merged(changes):
    model = wc.Model(**SIR)
    assert model.edit(**changes) == merged(SIR, **changes)
    assert model == wc.Model(**SIR)


def test_edit_takes_every_argument_of_model():
    model = wc.Model(**SIR, events=PULSE)
    assert model.edit(**dict.fromkeys(inspect.signature(wc.Model).parameters)) == model
    assert wc.Model(**SIR).edit(events=PULSE) == model
    assert model.edit(events=[]) == wc.Model(**SIR)
    assert model.edit(events=[*model.events, *PULSE]) == wc.Model(**SIR, events=2 * PULSE)
    yearly = wc.Model({"u": "2*u"}).edit(time="discrete")
    assert yearly.edit(params={"r": 1}) == wc.Model({"u": "2*u"}, params={"r": 1}, time="discrete")


def test_a_name_moves_between_tables():
    model = wc.Model(**SIR)
    assert model.edit(define={"beta": "2 + sin(t)"}).params == {"gamma": 1}
    assert model.edit({"beta": "0"}, rest={"beta": 3}).r0() == pytest.approx(3)
    assert model.edit(define={"f(w)": "2*w"}).r0() == pytest.approx(4)
    assert model.edit(functions={"f": wc.Table([0, 1], [0, 3], "linear")}).r0() == pytest.approx(6)
    assert model.edit({"S": None}, params={"S": 4}).r0() == pytest.approx(8)


def test_a_removed_field_leaves_nothing_behind(tmp_path):
    (tmp_path / "m.toml").write_text(
        '[equations]\nu = "-u"\nv = "1 - v"\n[rest]\nv = 1\n[run]\nx = [0, 1]\ndx = 0.5\nt_end = 1\n'
        'initial = { u = 1, v = 2 }\nboundary = [{ u = 0, v = 1 }, "noflux"]\n'
        'arrival = { v = 3 }\nfollow = "v"'
    )
    model = wc.load_model(tmp_path / "m.toml").edit({"v": None})
    assert model.rest == {"u": 0}
    np.testing.assert_allclose(wc.simulate(model)["u"][-1], np.exp(-1), rtol=1e-5)


def test_groups_are_edited_whole_or_by_member():
    model = wc.Model(**AGES)
    assert model.edit({"I": "-I"}) == merged(AGES, equations={"I[age]": "-I"})
    assert model.edit(params={"gamma[old]": 5, "C[0,1]": 0}) == model.replace(**{"gamma[1]": 5, "C[0,1]": 0})
    assert model.edit(params={"gamma": [3, 4]}) == model.replace(gamma=[3, 4])
    assert model.edit(params={"gamma": 3}).params["gamma"] == 3
    assert list(model.edit(rest={"S": 2}).rest["S"]) == [2, 2]
    assert list(model.edit(rest={"S[young]": 2}).rest["S"]) == [2, 0.5]
    assert model.edit(groups={"age": ["child", "old"]}).fields[0] == "S[child]"


def test_a_chosen_equilibrium_moves_with_an_edit():
    model = wc.Model({"S": "b - S"}, params={"b": 2})
    model = model.edit(rest=model.equilibria()[0])
    assert model.edit(params={"b": 5}) == model.replace(b=5)
    variant = model.edit({"S": "b - m*S - S*I", "I": "S*I - I"}, params={"m": 4})
    assert variant.rest == pytest.approx({"S": 0.5, "I": 0})
    assert variant.replace(b=8).rest["S"] == pytest.approx(2)


def test_a_variant_keeps_the_run_table():
    model = wc.load_model("fisher_kpp")
    assert model.edit() == model
    assert model.edit(params={"r": 2}) == model.replace(r=2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"param": {"a": 1}}, "Did you mean 'params'"),
        ({"beta": 3}, r"params=\{'beta'"),
        ({"params": [1]}, "must map names"),
        ({"params": {"gama": None}}, "no 'gama' to remove. Did you mean 'gamma'"),
        ({"params": {"gamma": None}}, "unknown name 'gamma'"),
        ({"params": {"S": 1}}, "'S' is in `equations` and again in `params`"),
        ({"params": {"a": 1}, "define": {"a": "1"}}, "'a' is in `params` and again in `define`"),
        ({"rest": {"R": 1}}, "'R', which is not a field"),
        ({"equations": {"S": "1 - new"}}, "not an equilibrium"),
        ({"equations": {"S": None, "I": None}}, "needs equations"),
    ],
)
def test_a_bad_edit_is_refused_with_the_cure(changes, words):
    with pytest.raises(wc.ModelError, match=words):
        wc.Model(**SIR).edit(**changes)


def spreading(kernel, **tables):
    return wc.Model({"u": "conv(J, u) - u"}, kernels={"J": kernel}, **tables)


def followed():
    model = wc.Model({"S": "b - 3*S"}, params={"b": 1})
    return model.replace(rest=model.equilibria()[0])


SAVED = {
    "plain": lambda: wc.Model(**SIR, events=PULSE, new_infections={"I": "new"}),
    "groups": lambda: wc.Model(**AGES),
    "generations": lambda: wc.Model({"u": "2*u"}, time="discrete"),
    "changed catalogue entry": lambda: wc.load_model("influenza").edit(params={"extra": 1 / 3}),
    "unicode": lambda: wc.Model(
        {"β": 'µ × β − γ(β)²  # "é" \\ \t 中\r\n + 1e-300'}, params={"µ": 5e-324}, define={"γ(ζ)": "ζ"}
    ),
    "names like keys": lambda: wc.Model(
        {"file": "type*compiled(file)"}, params={"type": 1}, functions={"compiled": wc.Table([0, 1], [0, 1])}
    ),
    "fence in a comment": lambda: wc.Model({"u": "-u # ```\n#\x00\x7f\n"}),
    "table": lambda: wc.Model({"u": "f(t)"}, functions={"f": wc.Table([0.1, 1 / 3], [1, 2], "step", 7)}),
    "samples": lambda: spreading(kernels.from_samples([-1.2, 0.4, 2.1, -0.3])),
    "tabulated": lambda: spreading(kernels.Tabulated([-1, 0, 2], [0, 1, 0])),
    "custom": lambda: spreading(kernels.Custom(lambda z: np.exp(-(abs(z) ** 1.5)), (-np.inf, np.inf))),
    "mixture": lambda: spreading(
        kernels.Mixture([("p", kernels.Gaussian(1)), ("1 - p", kernels.Laplace(3))]), params={"p": 0.3}
    ),
    "round": lambda: spreading(kernels.Stretched(kernels.Distances("gamma", a=2), 2, 1, angle=30)),
    "followed rest": followed,
    "empty rest": lambda: wc.Model({"u": "-u"}, rest={}),
    "unchecked rest": lambda: wc.Model({"u": "b - u"}, params={"b": 1}, rest={"u": 1})._intervene(b=2),
}


@pytest.mark.parametrize("make", SAVED.values(), ids=SAVED)
def test_a_saved_model_loads_as_an_equal_one(make, tmp_path):
    model = make()
    model.save(tmp_path / "new folder" / "m.toml")
    assert wc.load_model(tmp_path / "new folder" / "m.toml") == model
    assert [path.name for path in (tmp_path / "new folder").iterdir()] == ["m.toml"]


def test_every_catalogue_entry_is_saved_with_its_run_table(tmp_path):
    for name in wc.catalogue():
        wc.load_model(name).edit(params={"extra": 1}).save(tmp_path / "m.toml", overwrite=True)
        assert wc.load_model(tmp_path / "m.toml").edit(params={"extra": None}) == wc.load_model(name)


def test_a_file_is_replaced_only_when_asked(tmp_path):
    (tmp_path / "m.toml").write_text("mine")
    with pytest.raises(wc.ModelError, match="overwrite=True"):
        wc.Model(**SIR).save(tmp_path / "m.toml")
    assert (tmp_path / "m.toml").read_text() == "mine"
    with pytest.raises(wc.ModelError, match="from the catalogue"):
        wc.Model(**SIR).save("nagumo")


def compiled():
    function = LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs))
    return wc.Model({"u": "f(u)"}, functions={"f": function})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (compiled, "'f' is compiled code"),
        (
            lambda: spreading(kernels.Custom(lambda z: np.exp(-z * z), ("-w", "w")), params={"w": 1}),
            "kernel J calls a Python function",
        ),
        (lambda: wc.Model({"u": "f(u)"}, functions={"f": wc.Table(*[np.arange(5e4)] * 2)}), "too much data"),
        (lambda: wc.Model({"u": "-u # \ud800"}), "cannot hold this model's `equations`"),
    ],
)
def test_a_model_that_no_file_holds_leaves_the_old_file(make, words, tmp_path):
    (tmp_path / "m.toml").write_text("mine")
    with pytest.raises(wc.ModelError, match=words):
        make().save(tmp_path / "m.toml", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_stored_file_with_the_newer_functions_loads():
    functions = {"week": wc.Table([0, 5], [1, 0.4], "step", 7), "loss": wc.Table([0, 10], [0, 1], "linear")}
    wanted = wc.Model({"u": "week(t)*erf(u)*(1 - integral(u)) - loss(x)*u"}, functions=functions)
    assert wc.load_model(Path(__file__).parent / "fixtures" / "everyday.toml") == wanted
