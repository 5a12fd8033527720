import numpy as np
import pytest

import wavecore as wc


@pytest.fixture(scope="session")
def fisher():
    return wc.Model({"u": "laplace(u) + r*u*(1 - u)"}, params={"r": 1})


@pytest.fixture(scope="session")
def delayed():
    return wc.Model(
        {"S": "laplace(S) - new", "I": "laplace(I) + conv(J, I) - I + new - gamma*I"},
        params={"beta": 3, "gamma": 1, "tau": 0.5},
        kernels={"J": wc.kernels.Gaussian(0.7)},
        define={"new": "beta*S*delay(I, tau)", "N": "S + I"},
        rest={"S": 1, "I": 0},
    )


@pytest.fixture(scope="session")
def outbreak(delayed):
    """Runs the delayed model, with any further arguments."""

    def run(**arguments):
        arguments = {"t_end": 8, "save": 9} | arguments
        return wc.simulate(delayed, wc.Grid(0, 60, dx=0.25), {"I": "0.1*(x < 3)"}, **arguments)

    return run


@pytest.fixture(scope="session")
def assert_same():
    """Holds two runs equal, bit for bit."""

    def check(run, expected):
        equal = np.testing.assert_array_equal
        assert run.finished == expected.finished
        for name in ("t", "x", "offset"):
            equal(getattr(run, name), getattr(expected, name))
        for name in expected.model.fields:
            equal(run[name], expected[name])
            equal(run.front(name).t, expected.front(name).t)
            equal(run.front(name).x, expected.front(name).x)

    return check
