import numpy as np
import pytest


@pytest.fixture
def order():
    """The order of convergence between the errors at a step and at half of it."""
    return lambda error, step: np.log2(error(step) / error(step / 2))
