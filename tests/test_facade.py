import json
import pickle
import re

import numpy as np
import pytest

import wavecore as wc
from wavecore.kernels import Custom, CustomDelay, Diffusing, GammaDelay, Gaussian, Laplace, Mixture

ENTRIES = """beverton_holt fisher_kpp influenza influenza_local nagumo pulse_vaccination renewal seir_ages
sir_delayed sir_diffusive sir_endemic sir_nonlocal sir_shifting sir_spacetime""".split()  # noqa: SIM905


def test_the_catalogue_has_every_entry_with_a_summary():
    assert list(wc.catalogue()) == ENTRIES
    assert all(wc.catalogue().values())


@pytest.mark.parametrize("name", ENTRIES)
def test_a_model_survives_pickle_json_and_toml(name, tmp_path):
    original = wc.load_model(name)
    model = original.replace(**{key: value / 3 for key, value in original.params.items()})
    assert model != original
    assert pickle.loads(pickle.dumps(model)) == model
    assert wc.Model._from_dict(json.loads(json.dumps(model._to_dict()))) == model
    for one in (original, model):
        (tmp_path / "copy.toml").write_text(one._to_toml(), "utf-8")
        assert wc.load_model(tmp_path / "copy.toml") == one
    assert original._to_toml().startswith("#")


def test_a_callable_density_is_stored_as_a_table():
    model = wc.Model({"u": "conv(J, u)"}, kernels={"J": Custom(lambda y: 1 - y * y, (-1, 1))})
    for copy in (
        wc.Model._from_dict(json.loads(json.dumps(model._to_dict()))),
        pickle.loads(pickle.dumps(model)),
    ):
        assert copy.kernels["J"].pdf(0.5) == pytest.approx(0.5625)


def test_a_model_cannot_be_changed():
    params = {"r": 1}
    model = wc.Model({"u": "r*u"}, params=params)
    params["r"] = 2
    with pytest.raises(TypeError, match="replace"):
        model.params["r"] = 3
    with pytest.raises(AttributeError, match="replace"):
        model.params = {}
    assert model.params == {"r": 1}


def test_replace_moves_rest_and_shares_the_parsed_equations():
    model = wc.load_model("influenza")
    other = model.replace(mu=np.float32(0.25), b="1/2")
    assert (model.rest, other.rest) == ({"S": 10, "I": 0, "m": 2}, {"S": 2, "I": 0, "m": 0.5})
    assert other._structure is model._structure


def test_an_alias_follows_its_kernel_until_it_is_changed_itself():
    model = wc.load_model("influenza", **{"J2.mean": 1, "J.sigma": 2})
    assert (model.kernels["J1"], model.kernels["J2"]) == (Gaussian(2), Gaussian(2, mean=1))
    model = model.replace(J=Laplace(1))
    assert (model.kernels["J3"], model.kernels["J2"]) == (Laplace(1), Gaussian(2, mean=1))
    assert model.replace(J2="J1").kernels["J2"] == Laplace(1)


def test_kernel_formulas_follow_the_parameters():
    model = wc.Model({"u": "conv(J, u)"}, params={"D": 2}, kernels={"J": Gaussian("sqrt(2*D)")})
    assert model.replace(D=8).kernels["J"].sigma == 4
    with pytest.raises(wc.ModelError, match=r"kernel J.*sigma"):
        model.replace(D=-1)
    assert wc.load_model("sir_spacetime", **{"K.delay.mean": "3*gamma"}).kernels["K"].delay.mean == 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bta": 1}, "'beta'"),
        ({"J.sigm": 1}, "'sigma'"),
        ({"sigma": 1}, r"'J\.sigma'"),
        ({"S": 1}, "rest="),
        ({"beta": "fast"}, "not a number"),
        ({"beta": np.nan}, "beta is nan"),
        ({"beta": [1, 2]}, "one real"),
        ({"beta": "1,250"}, "ambiguous"),
        ({"mu": 0}, "rest state of S"),
        ({"J": "J1"}, "cycle"),
        ({"J": "K"}, "no kernel"),
        ({"J": 2}, "wc.kernels"),
        ({"J": GammaDelay(1, 2)}, r"delay\(e, J1\)"),
        ({"rest": {"s": 1}}, "'S'"),
        ({"rest": {"S": "x"}}, "only parameters"),
    ],
)
def test_bad_changes_name_the_cause(changes, cause):
    with pytest.raises(wc.ModelError, match=cause):
        wc.load_model("influenza", **changes)


@pytest.mark.parametrize(
    ("equations", "tables", "cause"),
    [
        ({}, {}, "needs equations"),
        ("u*u", {}, "must map names"),
        ({"x": "1"}, {}, "reserved"),
        ({"u": "1"}, {"params": {"t": 1}}, "reserved"),
        ({"du/dt": "1"}, {}, "not dS/dt"),
        ({1: "1"}, {}, "strings"),
        ({"u": None}, {}, "text or a finite number"),
        ({"u": " "}, {}, "empty"),
        ({"u": "1"}, {"params": {"u": 1}}, "again in `params`"),
        ({"u": "1"}, {"define": {"f(a, a)": "a"}}, "distinct"),
        ({"u": "1"}, {"new_infections": {"v": "u"}}, "not a field"),
    ],
)
def test_bad_models_name_the_cause(equations, tables, cause):
    with pytest.raises(wc.ModelError, match=cause):
        wc.Model(equations, **tables)


@pytest.mark.parametrize(
    ("lag", "tau"),
    [
        ("tau", -1),
        ("tau", np.nan),
        ("tau", np.inf),
        ("-2", 1),
        ("sqrt(tau)", -1),
        ("tau*u", 1),
        ("1 + x", 1),
        ("t/2", 1),
    ],
)
def test_a_negative_nan_or_varying_delay_is_named(lag, tau):
    with pytest.raises(wc.ModelError, match=rf"(?s)delay.*{re.escape(lag)}"):
        wc.Model({"u": f"-delay(u, {lag})"}, params={"tau": tau})


def test_replace_checks_the_delay():
    assert wc.load_model("sir_delayed", tau=0).params["tau"] == 0
    with pytest.raises(wc.ModelError, match="delay tau is -1"):
        wc.load_model("sir_delayed", tau=-1)


@pytest.mark.parametrize("speed", [1e-15, 1.0, 1e15])
@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
def test_rest_is_checked_in_any_units(speed, size):
    equations = {"S": "1e20*(conv(J, S) - S) + B - mu*S"}
    tables = {"params": {"B": 0.7 * speed * size, "mu": 0.3 * speed}, "kernels": {"J": Gaussian(1)}}
    model = wc.Model(equations, rest={"S": size * 7 / 3}, **tables)
    with pytest.raises(wc.ModelError, match=r"not an equilibrium.*dS/dt"):
        model.replace(rest={"S": size * 2.3334})


def test_rest_need_hold_only_far_from_a_source_and_is_unchecked_by_default():
    assert wc.Model({"u": "(abs(x) < 1) - u"}, rest={"u": 0}).rest == {"u": 0}
    assert wc.Model({"u": "1 - u"}).rest == {"u": 0}
    for text in ("1 + sin(t) - u", "1 + sin(x) - u", "log(u - 2)"):
        with pytest.raises(wc.ModelError, match="not an equilibrium"):
            wc.Model({"u": text}, rest={"u": 1})


def test_a_rest_from_equilibria_is_followed():
    model = wc.Model({"u": "u*(K - u*u)", "v": "v*(u - 1)"}, params={"K": 4})
    model = model.replace(rest=max(model.equilibria(), key=lambda state: state["u"]))
    for copy in model, pickle.loads(pickle.dumps(model)), wc.Model._from_dict(model._to_dict()):
        assert copy.replace(K=9).rest == pytest.approx({"u": 3, "v": 0})
    with pytest.raises(wc.ModelError, match="not an equilibrium"):
        model.replace(rest=dict(model.rest), K=9)
    other = max(model.replace(K=16).equilibria(), key=lambda state: state["u"])
    assert model.replace(K=16, rest=other).rest == pytest.approx({"u": 4, "v": 0})
    with pytest.raises(wc.ModelError, match="not an equilibrium"):
        model.replace(rest=other)


def test_an_intervention_may_leave_rest_behind():
    model = wc.Model({"S": "-v*S"}, params={"v": 0}, rest={"S": 1})._intervene(v=0.1)
    assert wc.Model._from_dict(model._to_dict()).params == {"v": 0.1}
    with pytest.raises(wc.ModelError, match="no parameter"):
        model._intervene(w=1)


def test_well_mixed_keeps_delays_and_takes_the_favourable_side():
    mixed = wc.load_model("sir_shifting").well_mixed()
    assert not mixed._system.rates[1].ops & {"x", "t", "conv"}
    assert "delay(I, tau)" in mixed.equations["I"]
    assert (mixed.r0(), mixed.replace(beta0=5).r0()) == pytest.approx((3, 5))
    assert mixed.kernels == {}


def test_well_mixed_carriers_wait_without_moving():
    kernels = {"K": Diffusing(GammaDelay("m", 2), 1), "L": Diffusing("2*m", 1), "M": "K"}
    equations = {"u": "laplace(u) + sin(t)*delay(u, M) - delay(u, L)"}
    mixed = wc.Model(equations, params={"m": 1}, kernels=kernels).well_mixed()
    assert mixed.equations == {"u": "sin(t)*delay(u, M) - delay(u, 2*m)"}
    assert mixed.replace(m=3).kernels["M"] == GammaDelay(3, 2)


def test_a_model_prints_as_the_call_that_makes_it():
    model = wc.Model({"u": "r*u"}, params={"r": 2})
    assert repr(model) == "Model(\n    {'u': 'r*u'},\n    params={'r': 2.0},\n)"
    assert str(model) == "du/dt = r*u\nparameters: r = 2\nrest: u = 0"


def test_typeset_equations_keep_their_order_and_their_names():
    model = wc.Model(
        {"I": "beta_1*I/(1 + I)^2 - -my_big_rate*laplace(I) # \\input{x} <script>"},
        params={"beta_1": 1, "my_big_rate": 1},
    )
    assert model._repr_latex_().split("\n")[1] == (
        r"\partial_t I &= \frac{{\beta}_{1} \, I}{{\left(1 + I\right)}^{2}} - "
        r"\left(-\mathrm{my}_{\mathrm{big\_rate}} \, \partial_x^2 I\right)"
    )


def test_a_custom_kernel_is_stored_with_the_formula_of_its_support():
    kernels = {
        "J": Mixture([(1, Custom(lambda y: 1, "R"))]),
        "K": Diffusing(CustomDelay(lambda s: 2.0**-s, ("R", float("inf"))), 1),
        "L": "J",
    }
    model = wc.Model({"u": "conv(L, u) - delay(u, K)"}, params={"R": 2}, kernels=kernels)
    stored = json.dumps(model._to_dict(), allow_nan=False)
    copy = wc.Model._from_dict(json.loads(stored))
    assert copy.kernels == model.kernels
    assert json.dumps(copy._to_dict()) == stored
    assert pickle.loads(pickle.dumps(copy)) == copy
    assert copy.replace(R=1, K=GammaDelay(1, 1)).kernels["J"].pdf(0) == pytest.approx(0.5)
    with pytest.raises(wc.ModelError, match="In the kernel J: This Custom was stored"):
        copy.replace(R=3)


def test_a_typeset_derivative_does_not_reach_the_next_factor():
    typeset = wc.Model({"u": "2*d_dx(u)*u - u*d_dx(u)"})._repr_latex_()
    assert r"\left(2 \, \partial_x u\right) \, u - u \, \partial_x u" in typeset
