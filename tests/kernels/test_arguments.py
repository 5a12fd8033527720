"""Kernels as values: checked, compared, stored, and resolved from formulas."""

import json
import pickle

import numpy as np
import pytest

from wavecore import ModelError
from wavecore import kernels as k
from wavecore.kernels._files import kernel_from_dict

KERNELS = [
    k.Gaussian("2*D"),
    k.Laplace((1, 2), mean=3),
    k.Uniform(1),
    k.Biweight(1),
    k.Cauchy(1),
    k.StudentT(1, 3),
    k.Mixture([(1, k.Bump(1)), ("p", k.Mixture([(2, k.Triangular(1))]))]),
    k.Custom(lambda y: np.exp(-abs(y - 0.1)), (-3, np.inf)),
    k.Tabulated([0, 1, 3], [1, 2, 0]),
    k.Diffusing(k.CustomDelay(lambda s: s, (0, 1)), 0.5),
    k.Diffusing(1, "D"),
    k.Radial(k.Laplace("b")),
    k.Distances("gamma", a=2, scale="b"),
    k.Distances("weibull_min", c=2),
    k.Stretched(k.Radial(k.Custom(lambda r: 2 - r, 2)), 2, "w", 30, mean=("v", 1)),
    k.from_distances([1, 2, 4]),
]


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel._name)
def test_a_kernel_is_an_immutable_value(kernel):
    stored = json.dumps(kernel._to_dict(), allow_nan=False)
    for copy in pickle.loads(pickle.dumps(kernel)), kernel_from_dict(json.loads(stored)), kernel._replace():
        assert copy == kernel
        assert hash(copy) == hash(kernel)
    assert KERNELS.count(kernel) == 1
    with pytest.raises(AttributeError):
        setattr(kernel, next(iter(kernel._arguments())), 1)


def test_a_stored_density_is_read_as_it_was_written():
    table = {"edges": [0, 2], "legendre": [0.5, 0.5, *[0] * 14]}
    assert kernel_from_dict({"type": "Custom", "density": table, "support": [0, 2]}).pdf(1.5) == 0.75


def test_formulas_resolve_at_any_depth():
    number = {"p": 0.5, "2*b": 4.0, "tau": 3.0, "-(tau)": -3.0}.__getitem__
    mixture = k.Mixture([("p", k.Laplace((1, "2*b")))])
    assert mixture._formulas() == ("p", "2*b")
    assert mixture._resolved(number) == k.Mixture([(0.5, k.Laplace((1, 4)))])
    carriers = k.Diffusing(k.GammaDelay("tau", 2), "p")._resolved(number)
    assert carriers._replace(**{"delay.shape": 1}) == k.Diffusing(k.GammaDelay(3, 1), 0.5)
    unresolved = pickle.loads(pickle.dumps(k.Custom(lambda y: 1, "tau")))
    assert unresolved._resolved(number).pdf(2.9) == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("table", "kernel"),
    [
        ({"Type": " gaussian", "SIGMA": "1.5", "mean": "−2e0"}, k.Gaussian(1.5, -2)),
        ({"type": "student_t", "scale": "0,5", "dof": 3}, k.StudentT(0.5, 3)),
        ({"type": "from_samples", "jumps": ["1", 2]}, k.from_samples([1, 2])),
        *(
            ({"type": "Mixture", "components": [part]}, k.Mixture([(2, k.Uniform(1))]))
            for part in (
                {"weight": 2, "type": "Uniform", "radius": 1},
                {"weight": 2, "kernel": {"type": "Uniform", "radius": 1}},
            )
        ),
    ],
)
def test_tables_are_read_as_people_write_them(table, kernel):
    assert kernel_from_dict(table) == kernel


def nested(depth):
    return {"type": "Mixture", "components": [[1, nested(depth - 1)]]} if depth else k.Uniform(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: k.Gaussian(-1), "sigma must be positive"),
        (lambda: k.Gaussian(np.nan), "finite"),
        (lambda: k.Gaussian(1, mean=np.inf), "mean must be a finite"),
        (lambda: k.Gaussian(1e200), "units"),
        (lambda: k.Gaussian([1, 2]), "must be a number"),
        (lambda: k.Gaussian(True), "must be a number"),
        (lambda: k.Gaussian(""), "must be a number"),
        (lambda: k.Gaussian("s").pdf(0), "model.kernels"),
        (lambda: k.Gaussian("s")._resolved(lambda text: -1.0), "sigma must be positive"),
        (lambda: k.Gaussian(1)._replace(sgma=1), "Did you mean 'sigma'"),
        (lambda: k.Diffusing(k.GammaDelay(1, 1), 1)._replace(mean=1), "delay.mean"),
        (lambda: k.Laplace((1, 2, 3)), "left, right"),
        (lambda: k.Mixture([]), "at least one"),
        (lambda: k.Mixture([(-1, k.Uniform(1))]), "zero or more"),
        (lambda: k.Mixture([(1, k.GammaDelay(1, 1))]), "mix delays"),
        (lambda: k.Custom(np.sin, 1), "never negative"),
        (lambda: k.Custom(np.sqrt, 1), "is nan"),
        (lambda: k.Custom(lambda y: 0 * y, 1), "is zero"),
        (lambda: k.Custom(lambda y: 1 / y, (0, 1)), "no finite integral"),
        (lambda: k.Custom(lambda y: y.nothing, 1), "failed"),
        (lambda: k.Custom("exp(-y)", 1), "Tabulated"),
        (lambda: k.Custom(np.exp, (1, 0)), "low < high"),
        (lambda: k.Custom({"edges": [0, 1], "legendre": [1]}, 1), "damaged"),
        (lambda: k.Tabulated([0, 1], [1]), "one density for each"),
        (lambda: k.Tabulated([0, 0], [1, 1]), "twice"),
        (lambda: k.Tabulated([0, 1], [1, -1]), "never negative"),
        (lambda: k.Tabulated([0, 1], [1, np.nan]), "index 1"),
        (lambda: k.from_samples([1, 1]), "two different"),
        (lambda: k.UniformDelay(-1, 1), "zero or more"),
        (lambda: k.UniformDelay(1, 1), "fixed delay"),
        (lambda: k.CustomDelay(np.exp, (-1, 1)), "look ahead"),
        (lambda: k.Diffusing(k.Gaussian(1), 1), "GammaDelay"),
        (lambda: kernel_from_dict({"type": "Gausian"}), "Did you mean 'Gaussian'"),
        (lambda: kernel_from_dict({"type": "Uniform", "radis": 1}), "Did you mean 'radius'"),
        (lambda: kernel_from_dict({"type": "Uniform"}), "needs radius"),
        (lambda: kernel_from_dict({"sigma": 1}), "needs a type"),
        (lambda: kernel_from_dict(3), "must be a table"),
        (lambda: kernel_from_dict(nested(40)), "nested"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ModelError, match=message):
        make()
