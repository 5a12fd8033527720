import ctypes
import math
import pickle

import numpy as np
import pytest
from scipy import LowLevelCallable

import wavecore as wc
from wavecore._graph import derive, graph

DOUBLE, U = ctypes.c_double, graph.field("u")


def value_and_slope(text, function, u):
    system = wc.Model({"u": text}, functions={"f": function})._system
    return system.evaluate([*system.rates, *derive.derivative(system.rates, U)], {U: u})


def compiled(function, *kinds, **options):
    return LowLevelCallable(ctypes.CFUNCTYPE(DOUBLE, *kinds)(function), **options)


def test_a_table_keeps_the_shape_of_its_data():
    table = wc.Table([3, 0, 1, 1.1, 2], [0, 0, 0, 5, 5])
    x = np.linspace(-1, 4, 5001)
    assert table([0, 1.1, 3]).tolist() == [0, 5, 0]
    assert (table(x).min(), table(x).max()) == (0, 5)
    assert (np.diff(table(x[x < 2])) >= 0).all()


def test_a_table_is_constant_beyond_its_ends():
    values, slopes = value_and_slope("f(2*u)", wc.Table([0, 1, 2], [1, 4, 7]), np.array([-np.inf, 0.25, 9]))
    assert values.tolist() == [1, 2.5, 7]
    assert slopes.tolist() == [0, 6, 0]


def test_the_pieces_of_a_table_are_its_cubics():
    table = wc.Table([0, 1, 3, 4], [0, 2, 3, 1])
    breaks, coefficients = table._pieces()
    assert coefficients @ 0.5 ** np.arange(4) == pytest.approx(table(breaks[:-1] + 0.5))


@pytest.mark.parametrize(
    ("x", "values", "cause"),
    [
        ([0, 1], [1], "one value for each"),
        ([0], [1], "two points"),
        ([0, 1, 1], [1, 2, 3], "x = 1 twice"),
        ([0, 1], [1, np.nan], r"values\[1\] is nan"),
        ([[0, 1]], [1, 2], "shape"),
        (["a", "b"], [1, 2], "real"),
        ([0, 1], [1j, 2], "real"),
        ([0, 1e-300], [0, 1], "units"),
        ([0, 1], np.ma.array([1, 2], mask=[1, 0]), r"values\[0\]"),
    ],
)
def test_bad_tables_are_refused(x, values, cause):
    with pytest.raises(wc.ModelError, match=cause):
        wc.Table(x, values)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_a_compiled_function_has_a_slope_in_any_units(scale, offset):
    function = compiled(lambda u: offset + u / (scale + u), DOUBLE)
    u = scale * np.array([0, 0.5, 3])
    values, slopes = value_and_slope("f(u)", function, u)
    assert values == pytest.approx(offset + u / (scale + u))
    assert slopes * scale == pytest.approx(scale**2 / (scale + u) ** 2, rel=1e-9)


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda u: u * u / (1 + u * u), 0),
        (lambda u: max(0, u - 1), 0),
        (lambda u: 1e6 * (1 - math.exp(-u / 1e6)), 1),
        (lambda u: math.sin(1e3 * u) / 1e3, 1),
    ],
)
def test_the_slope_at_zero_survives_thresholds_and_round_off(function, slope):
    assert value_and_slope("f(u)", compiled(function, DOUBLE), 0.0)[1] == pytest.approx(slope, abs=1e-9)


def test_a_compiled_function_gets_its_arguments_and_its_user_data():
    factor = DOUBLE(10)
    function = compiled(
        lambda a, b, data: DOUBLE.from_address(data).value * a - math.sin(b),
        *(DOUBLE, DOUBLE, ctypes.c_void_p),
        user_data=ctypes.c_void_p(ctypes.addressof(factor)),
    )
    assert value_and_slope("f(u, 2*u)", function, 1.0) == pytest.approx(
        [10 - math.sin(2), 10 - 2 * math.cos(2)]
    )


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (compiled(float, ctypes.c_int), r"signature 'double \(int\)'"),
        (compiled(max, DOUBLE, DOUBLE), "takes 2 arguments"),
        (math.sin, "wc.Table"),
        (np.zeros(3), "wc.Table"),
    ],
)
def test_signatures_are_checked(function, cause):
    with pytest.raises(wc.ModelError, match=cause):
        wc.Model({"u": "f(u)"}, functions={"f": function})


@pytest.mark.parametrize("growth", [wc.Table([0, 1], [4, 0]), compiled(lambda u: 4 - 4 * u, DOUBLE)])
def test_functions_of_the_state_reach_analysis_and_simulation(growth):
    model = wc.Model({"u": "laplace(u) + u*f(u)"}, functions={"f": growth})
    assert model.tail_speed(2) == pytest.approx(4)
    run = wc.simulate(model, wc.Grid(0, 4, n=4), {"u": 0.5}, t_end=0.5)
    assert run["u"][-1] == pytest.approx(1 / (1 + math.exp(-2)), rel=1e-5)


def test_a_cfunc_survives_pickling():
    numba = pytest.importorskip("numba")
    model = wc.Model({"u": "f(x)"}, functions={"f": numba.cfunc("float64(float64)")(lambda z: 3 * z)})
    assert pickle.loads(pickle.dumps(model))._system.functions["f"]([1, 2]).tolist() == [3, 6]


def test_a_stored_model_asks_for_its_compiled_function_only_when_it_is_needed():
    function = compiled(lambda u: 1 - u, DOUBLE)
    model = wc.Model({"u": "f(u)"}, functions={"f": function}, rest={"u": 1})
    assert wc.Model._from_dict(model._to_dict(), {"f": function}) == model
    bare = wc.Model._from_dict(model._to_dict())
    assert bare.rest == {"u": 1}
    assert bare.replace(f=function) == model
    with pytest.raises(wc.ModelError, match="Pass it again"):
        bare._system.functions["f"](0.0)
    with pytest.raises(wc.ModelError, match="cannot be pickled"):
        pickle.dumps(model)
