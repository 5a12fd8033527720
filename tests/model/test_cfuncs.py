"""A Numba cfunc reaches another process as the same function, or is refused."""

import copy
import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import wavecore as wc

numba = pytest.importorskip("numba")
SIGNATURE = "float64(float64)"


def model_with(source, options=None, **variables):
    function = numba.cfunc(SIGNATURE, **options or {})(eval(f"lambda u: {source}", variables))
    return wc.Model({"u": "r*f(x)"}, params={"r": 1}, functions={"f": function}), variables


def call(model, u):
    return model._system.functions["f"](u)


@pytest.mark.parametrize(
    ("source", "before", "after"),
    [
        ("k*u", {"k": 2.0}, {"k": 14.0}),
        ("u if u < 1e9 else k", {"k": 2}, {"k": 3}),
        ("a*u + b", {"a": 2.5, "b": 3.5}, {"a": 3.5, "b": 2.5}),
        ("k[int(u) % 3]", {"k": np.array([1.0, 2, 3])}, {"k": np.array([1.0, 2, 4])}),
        ("g(u)", {"g": math.sin}, {"g": math.cos}),
        ("k*u", {"k": 2.0}, {"k": "text"}),
    ],
)
def test_a_cfunc_whose_globals_have_changed_is_refused(source, before, after):
    model, variables = model_with(source, **before)
    variables.update(after)
    with pytest.raises(wc.ModelError, match="Create the cfunc again"):
        wc.sweep(wc.wave_speed, model, {"r": [1]})
    assert call(copy.deepcopy(model), 2) == call(model, 2)


def test_a_cfunc_keeps_its_options_and_what_it_was_first_sent_with():
    model, variables = model_with("k/u", {"error_model": "numpy"}, k=2.0)
    pickle.dumps(model)
    variables["k"] = 3.0
    assert call(pickle.loads(pickle.dumps(model)), [0, 1]).tolist() == [math.inf, 2]


def test_another_process_accepts_the_same_code_and_refuses_other_code():
    helper = numba.njit(eval("lambda u: k*u", scope := {"k": 2.0}))
    stale, _ = model_with("helper(u)", helper=helper)
    scope["k"] = 3.0  # this process keeps the compiled helper, and another would compile it anew

    @numba.cfunc(SIGNATURE, locals={"low": numba.float32})
    def loops(u):
        low, high = 0.1, 1.0
        for weight in np.arange(4.0):
            low, high = (low + weight, high) if u > weight else (low, high / u)
        return low + high

    sound = wc.Model({"u": "f(x)"}, functions={"f": loops})
    script = (
        "import pickle, sys\nfor _ in 1, 2: print(pickle.load(sys.stdin.buffer)._system.functions['f'](2.5))"
    )
    other = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(sound) + pickle.dumps(stale),
        capture_output=True,
        env=os.environ | {"PYTHONHASHSEED": "1"},
    )
    assert float(other.stdout) == call(sound, 2.5)
    assert b"would be another function" in other.stderr
