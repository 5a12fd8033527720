"""The public names are a promise: none may vanish or lack a docstring, and none is added by accident."""

import inspect
from functools import cached_property

import pytest

import wavecore as wc

PROMISED = {
    wc: """
        AccuracyWarning ConvergenceError Convolution Grid Model ModelError NoWaveError Simulation
        SimulationError Solution Table WavecoreError calibrate catalogue forced_wave get_include kernels
        load_model load_solution plot_sweep read_table sensitivity simulate sweep wave_profile wave_speed""",
    wc.kernels: """
        Biweight Bump Cauchy Custom CustomDelay Diffusing Epanechnikov ExponentialPower GammaDelay Gaussian
        Laplace Mixture StudentT Tabulated Triangular Uniform UniformDelay from_samples""",
}
MEMBERS = {
    "Model": "fields params kernels rest replace equilibria r0 tail_speed well_mixed rhs",
    "Simulation": "step advance t x state set_params set_state checkpoint resume",
    "Solution": "t x model total front speed to_xarray save plot animate",
    "Convolution": "weights",
    "Grid": "x",
}


@pytest.mark.parametrize("module", PROMISED, ids=lambda module: module.__name__)
def test_the_public_names_are_those_promised(module):
    assert sorted(module.__all__) == sorted(PROMISED[module].split())


@pytest.mark.parametrize("module", PROMISED, ids=lambda module: module.__name__)
def test_everything_public_has_a_docstring(module):
    bare = []
    for name in module.__all__:
        value = getattr(module, name)
        # A dataclass without a docstring is given its signature as one.
        if not value.__doc__ or value.__doc__.startswith(f"{name}("):
            bare.append(name)
        for member, found in inspect.getmembers(value) if inspect.isclass(value) else ():
            is_code = inspect.isroutine(found) or isinstance(found, property | cached_property)
            if is_code and not member.startswith("_") and not inspect.getdoc(found):
                bare.append(f"{name}.{member}")
    assert bare == []


@pytest.mark.parametrize("name", MEMBERS)
def test_classes_have_their_promised_members(name):
    assert set(MEMBERS[name].split()) <= set(dir(getattr(wc, name)))
