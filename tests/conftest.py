import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Test processes that run side by side have a core each. They inherit this, and may still ask for threads.
    if config.getoption("numprocesses", None):
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def pytest_generate_tests(metafunc):
    if "instruction_set" in metafunc.fixturenames:
        from wavecore._native import core

        metafunc.parametrize("instruction_set", core.usable_instruction_sets(), indirect=True)


@pytest.fixture
def instruction_set(request):
    """Runs a test once for each instruction set that this processor has."""
    from wavecore._native import core

    before = core.instruction_set()
    core.use_instruction_set(request.param)
    yield request.param
    core.use_instruction_set(before)
