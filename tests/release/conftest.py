from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).resolve().with_name("fixtures")


@pytest.fixture(scope="session")
def outcomes(fixtures):
    """Where the release's own simulations and its uninterrupted run ended."""
    with np.load(fixtures / "outcomes.npz") as arrays:
        return dict(arrays)
