import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import wavecore as wc


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="package")
def outbreak():
    """An SIR pulse whose linear speed is 2, at the decay rate 1."""
    model = wc.load_model("sir_diffusive")
    return wc.simulate(model, wc.Grid(0, 150, dx=0.2), {"I": "0.1*(x < 5)"}, 50, save=11)
