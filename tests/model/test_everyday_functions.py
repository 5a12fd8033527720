"""sinh, erf, sign and the like: their values, their slopes, and every rule that must know them."""

import math
import pickle

import numpy as np
import pytest
from scipy import special

import wavecore as wc
from wavecore._graph import derive, graph
from wavecore._graph.text import to_text
from wavecore._model.vocabulary import BUILT_IN, NEWER_FUNCTIONS
from wavecore._space.cuts import bounds

SIZES = np.r_[0, np.geomspace(1e-290, 1e300, 150), np.random.default_rng(0).uniform(0, 30, 150), 1, 26.4, 700]
BOTH = np.r_[SIZES, -SIZES]
# Each with its value in extended precision, where the platform has that, and its arguments.
SMOOTH = {
    "sinh": (np.sinh, BOTH[abs(BOTH) <= 700]),
    "cosh": (np.cosh, BOTH[abs(BOTH) <= 700]),
    "sech": (lambda a: 1 / np.cosh(a), BOTH[abs(BOTH) <= 700]),
    "tan": (np.tan, BOTH),
    "asin": (np.arcsin, BOTH[abs(BOTH) <= 1]),
    "acos": (np.arccos, BOTH[abs(BOTH) <= 1]),
    "atan": (np.arctan, BOTH),
    "erf": (np.vectorize(math.erf), BOTH),
    "erfc": (np.vectorize(math.erfc), BOTH[BOTH < 26.5]),
    "log10": (np.log10, SIZES[1:]),
    "log2": (np.log2, SIZES[1:]),
    "log1p": (np.log1p, BOTH[BOTH > -1]),
    "expm1": (np.expm1, BOTH[BOTH <= 700]),
}
POINT = wc.Grid(0, 1, n=1)
each_smooth = pytest.mark.parametrize("name", SMOOTH)


def in_core(formula, a, b=0.0):
    """One Euler step of length 1 from 0 is the rate itself."""
    model = wc.Model({"a": "0", "b": "0", "u": formula})
    sim = wc.Simulation(model, wc.Grid(0, 1, n=len(a)), {"a": a, "b": b + 0 * a}, method="euler", dt=1)
    sim.step()
    return sim["u"]


def in_numpy(formula, a, b=0.0):
    system = wc.Model({"a": "0", "b": "0", "u": formula})._system
    return system.evaluate(system.rates[2:], {graph.field("a"): a, graph.field("b"): b})[0]


@each_smooth
def test_a_function_is_right_to_a_few_ulps(name):
    exact, a = SMOOTH[name]
    wanted = exact(a.astype(np.longdouble)).astype(float)
    np.testing.assert_array_max_ulp(in_core(f"{name}(a)", a), wanted, 4)
    np.testing.assert_allclose(in_numpy(f"{name}(a)", a), wanted, rtol=1e-13 if name == "erfc" else 1e-15)


def test_the_far_tails_neither_overflow_nor_cancel():
    np.testing.assert_array_equal(in_core("sech(a)", np.array([800, -1e300])), 0)
    a = np.array([5.0, 15, 26])
    np.testing.assert_allclose(in_core("erfc(a)", a), special.erfcx(a) * np.exp(-a * a), rtol=2e-15)
    np.testing.assert_array_equal(in_core("log10(a)", 10.0 ** np.arange(16)), np.arange(16))


@pytest.mark.parametrize("evaluate", [in_core, in_numpy])
@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("sign(a)", lambda a, b: np.sign(a)),
        ("ceil(a)", lambda a, b: np.ceil(a)),
        ("heaviside(a)", lambda a, b: np.heaviside(a, 0.5)),
        ("heaviside(a, 0) + 2*heaviside(a, 1)", lambda a, b: np.heaviside(a, 0) + 2 * np.heaviside(a, 1)),
        ("heaviside(a, b)", np.heaviside),
        ("atan2(a, b)", np.arctan2),
        ("pow(abs(b) + 1, a)", lambda a, b: (abs(b) + 1) ** a),
    ],
)
def test_steps_and_pairs_are_as_in_numpy(evaluate, formula, exact):
    a, b = (each.ravel() for each in np.meshgrid([-2.5, -1, -1e-200, 0, 1e-200, 0.5, 3], [-1, 0, 0.3]))
    np.testing.assert_array_max_ulp(evaluate(formula, a, b), exact(a, b), 1)


@pytest.mark.parametrize("formula", [*(f"{name}(u/2)" for name in SMOOTH), "atan2(u, 1 - u*u)"])
def test_a_slope_is_the_limit_of_differences(formula):
    system, u = wc.Model({"u": formula})._system, graph.field("u")
    at = np.array([0.1, 0.7, 1.5])
    (slope,) = system.evaluate(derive.derivative(system.rates, u), {u: at})
    after, before = (system.evaluate(system.rates, {u: at + step})[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slope, (after - before) / 2e-6, rtol=1e-8)
    assert wc.Model({"u": to_text(system.rates[0])})._system.rates == system.rates


@pytest.mark.parametrize("formula", [*(f"{name}(0.4 + u)" for name in SMOOTH), "atan2(0.4 + u, 2 - u)"])
def test_a_difference_that_cancels_at_rest_keeps_a_tiny_value(formula):
    system, u = wc.Model({"u": formula})._system, graph.field("u")
    (slope,) = system.evaluate(derive.derivative(system.rates, u), {u: 0.0})
    f = wc.Model({"u": f"{formula} - {formula.replace('u', '0')}"}).rhs(wc.Grid(0, 1, n=3))
    values = f(0, [1e-100, 1e-12, 0.3])
    np.testing.assert_allclose(values[:2], slope * np.array([1e-100, 1e-12]), rtol=1e-11)
    assert values[2] == pytest.approx(np.diff(system.evaluate(system.rates, {u: np.array([0, 0.3])})[0])[0])


@pytest.mark.parametrize("formula", [*(f"{name}(x)" for name in SMOOTH), "atan2(y, x)"])
def test_bounds_on_a_box_hold_all_its_values(formula):
    system, rng = wc.Model({"u": formula})._system, np.random.default_rng(1)
    low, high = np.sort(rng.integers(-8, 9, (2, 2, 400)) / 4, axis=0)
    ranges = {axis: (low[k], high[k]) for k, axis in enumerate((graph.X, graph.Y))}
    ((least, most),) = bounds.enclose(system, system.rates, ranges, 0.0)
    x, y = low[:, None] + (high - low)[:, None] * rng.integers(0, 17, (2, 200, 1)) / 16
    (values,) = system.evaluate(system.rates, {graph.X: x, graph.Y: y})
    assert bounds.is_sure(system, system.rates)
    assert not ((values < least - 1e-12) | (values > most + 1e-12)).any()


@pytest.mark.parametrize(
    ("pulse", "mass"),
    [
        ("sech(100*(t - 37))", math.pi / 100),
        ("1/cosh(100*(t - 37))^2", 0.02),
        ("erf(100*(t - 37)) - erf(100*(t - 37.1))", 0.2),
        ("erfc(100*abs(t - 37))", 0.02 / math.sqrt(math.pi)),
        ("heaviside(t - 37) - heaviside(t - 37.01)", 0.01),
        ("sign(t - 37) - sign(t - 37.01)", 0.02),
        ("ceil(t/100 - 0.9999)", 0.01),
    ],
)
@pytest.mark.parametrize("moving", [False, True])
def test_no_step_passes_over_a_pulse(pulse, mass, moving):
    model = wc.Model({"u": pulse.replace("(t", "((t + 0*x)") if moving else pulse})
    assert wc.simulate(model, POINT, {"u": 1}, 100, save=2)["u"][-1, 0] - 1 == pytest.approx(mass, rel=2e-3)


@pytest.mark.parametrize(
    ("start", "mass"),
    [
        ("heaviside(x - 3.3)", 6.7),
        ("1 + sign(3.3 - x)", 6.6),
        ("ceil(x/7.7)", 12.3),
        ("sech(30*(x - 3.3))", math.pi / 30),
        ("erfc(50*(x - 3.3))", 6.6),
    ],
)
def test_a_cell_takes_its_share_of_a_jump_or_a_peak(start, mass):
    state = wc.Simulation(wc.Model({"u": "0"}), wc.Grid(0, 10, dx=1), {"u": start}).state
    assert state.sum() == pytest.approx(mass, rel=1e-4)


def test_a_sector_has_its_area():
    grid = wc.Grid2D((-3, 3), (-3, 3), dx=0.4)
    start = "(abs(atan2(y, x)) > 2.5)*heaviside(4 - x^2 - y^2)"
    total = grid._integral(wc.Simulation(wc.Model({"u": "0"}), grid, {"u": start}).state[0])
    assert total == pytest.approx(4 * (math.pi - 2.5), rel=1e-4)


@pytest.mark.parametrize(
    ("start", "exact"),
    [
        ("1 - erf(x)", special.erfc),
        ("2 - erfc(-x)", special.erfc),
        ("1 + expm1(-9*x)", lambda x: np.exp(-9 * x)),
    ],
)
def test_a_start_keeps_the_tail_of_a_difference(start, exact):
    grid = wc.Grid(0, 20, dx=0.02)
    state = wc.Simulation(wc.Model({"u": "0"}), grid, {"u": start})["u"]
    np.testing.assert_allclose(state[20:], exact(grid.x[20:]), rtol=1e-10)


def test_the_analyses_take_them():
    model = wc.Model({"u": "laplace(u) + (1 + erf(x))*atan(2*u)*(1 - u)"})
    assert wc.wave_speed(model, method="linear").speed == pytest.approx(4)
    assert wc.Model({"u": "u*log2(u)"}).rhs(POINT)(0, [0.0]) == 0
    states = wc.Model({"u": "2*u - sinh(u)"}).equilibria()
    assert states[1]["u"] == pytest.approx(2.1773189849653)


@pytest.mark.parametrize("factor", ["sech(u)", "erfc(u)", "exp(-u)", "exp(-u^2)"])
def test_a_factor_that_underflows_makes_no_equilibrium(factor):
    states = wc.Model({"u": f"u*{factor}*(1 - u)*(1 + 6*u)"}).equilibria()
    assert [state["u"] for state in states] == pytest.approx([0, 1])


def test_a_factor_that_vanishes_at_zero_keeps_that_equilibrium():
    states = wc.Model({"u": "exp(-1/(u + 1e-9))*(1 - u)"}).equilibria()
    assert [state["u"] for state in states] == pytest.approx([0, 1])


def test_they_are_typeset():
    latex = wc.Model({"u": "asin(u) + sech(u) + log10(u) + ceil(u) + pow(u, 3) + integral(u)"})._repr_latex_()
    for piece in (r"\arcsin", r"\operatorname{sech}", r"\log_{10}", r"\lceil u", "{u}^{3}", r"\int_\Omega u"):
        assert piece in latex
    assert r"\mathrm{erf}" in wc.Model({"u": "erf(u)"}, define={"erf(z)": "z"})._repr_latex_()


@pytest.mark.parametrize("name", sorted(NEWER_FUNCTIONS))
def test_a_model_of_the_release_keeps_its_own_names(name):
    models = [
        wc.Model({"u": f"{name}*u"}, params={name: 2}),
        wc.Model({name: f"2*{name}"}),
        wc.Model({"u": name}, define={name: "2*u"}),
        wc.Model({"u": f"{name}(u, 2, 1)"}, define={f"{name}(a, b, c)": "a*b*c"}),
        wc.Model({"u": "f(u)"}, define={f"f({name})": f"2*{name}"}),
        wc.Model({"u": f"{name}(u)"}, functions={name: wc.Table([0, 4], [0, 8])}),
        wc.Model({"u": f"2*conv({name}, u)"}, kernels={name: wc.kernels.Gaussian(1)}),
    ]
    for model in models:
        assert pickle.loads(pickle.dumps(model)).rhs(POINT)(0, [3.0]) == pytest.approx(6)
        assert model._to_dict()["format"] == 1


def test_a_new_function_needs_the_newer_format():
    assert wc.Model({"u": "sign(u)"})._to_dict()["format"] == 2


def refusal(name):
    with pytest.raises(wc.ModelError, match="unknown function") as caught:
        wc.Model({"u": f"{name}(u)"}, define={"growth(z)": "z"})
    return str(caught.value).splitlines()[0]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("d2_dx2", "laplace"),
        ("Laplacian", "laplace"),
        ("laplce", "laplace"),
        ("arctan", "atan"),
        ("arctan2", "atan2"),
        ("sqtr", "sqrt"),
        ("EXP", "exp"),
        ("integrate", "integral"),
        ("grwth", "growth"),
    ],
)
def test_another_name_for_a_function_is_hinted(typed, meant):
    assert refusal(typed).endswith(f"Did you mean {meant!r}?")


LOOKALIKES = "asinh arctanh sec sinc coth exp2 expit logit log3 erfinv cbrt argmax cumsum d_dt d_dz decay"


@pytest.mark.parametrize("name", LOOKALIKES.split())
def test_a_hint_never_offers_a_function_with_another_meaning(name):
    assert not any(f"mean {other!r}" in refusal(name) for other in BUILT_IN)


@pytest.mark.parametrize("name", ["x", "t"])
def test_a_field_with_a_reserved_name_is_offered_another(name):
    with pytest.raises(wc.ModelError, match=f"Rename it, as '{name.upper()}' or '{name}1'"):
        wc.Model({name: f"-{name}"})
