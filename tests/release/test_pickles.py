"""Pickles of release 0.1.0 load whole and work, and today's name as little as can be that is private."""

import contextlib
import copy
import io
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import wavecore as wc
from tests.release import make_fixtures as made
from wavecore._moved import _MOVED

# Today's pickles use these too. To move one, add its module to wavecore/_moved.py.
PRIVATE_NAMES = {
    "wavecore._files.WriteError",
    "wavecore._model.frozen.Frozen",  # `model.params` and its like, on their own
    "wavecore._model.functions.Missing",
    "wavecore._model.functions._recompile",
    "wavecore._store.dataset._OnDisk",
    "wavecore._store.lazy.LazyFrames",
    "wavecore._tables.Columns",
    "wavecore._tables.cells.Row",
    "wavecore._waves.profile._UnknownName",
}
PUBLIC_NAMES = {f"{module.__name__}.{name}" for module in (wc, wc.kernels) for name in module.__all__}
PUBLIC_METHODS = {"wavecore.Model.r0", "wavecore.Solution.total", "wavecore.kernels.Kernel.pdf"}


class Reader(pickle.Unpickler):
    """Notes the names that a pickle uses, and finds the paths of stored runs in `folder`."""

    def __init__(self, content, folder=None):
        super().__init__(io.BytesIO(content))
        self.folder, self.names = folder, set()

    def find_class(self, module, name):
        self.names.add(f"{module}.{name}")
        return (
            self.folder.joinpath
            if (module, name) == ("pathlib", "Path")
            else super().find_class(module, name)
        )


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("today")):
        return {group.__name__: group() for group in made.GROUPS}


@pytest.fixture(params=["as released", "pickled again"])
def load(request, fixtures):
    def load(group):
        found = Reader((fixtures / f"{group}.pickle").read_bytes(), fixtures).load()
        return found if request.param == "as released" else pickle.loads(pickle.dumps(found))

    return load


def test_every_public_class_has_a_stored_instance(load):
    stored = {type(value) for group in made.GROUPS for value in load(group.__name__).values()}
    released = {value for value in load("references").values() if isinstance(value, type)}
    assert released | {wc.Equilibrium, wc.Front, wc.Speed, wc.WaveProfile, wc.WaveSpeed} <= stored


def test_kernels(load, today):
    for name, kernel in load("kernels").items():
        expected = today["kernels"][name]
        assert type(kernel) is type(expected)
        assert kernel == expected or name.startswith("Custom")  # whose tables depend on the last bit of cos
        assert_allclose(kernel.pdf([0.1, 0.9]), expected.pdf([0.1, 0.9]), rtol=1e-12)


def test_models(load, today):
    models, grid = load("models"), wc.Grid(0, 4, n=8)
    for name in "sir", "delayed", "from_file", "followed_rest":
        assert models[name] == today["models"][name]
        assert repr(models[name]) == repr(today["models"][name])
    assert models["sir"].replace(beta=3).r0() == pytest.approx(3)
    assert models["followed_rest"].replace(a=0.4).rest == pytest.approx({"u": 0.4})
    assert wc.simulate(models["from_file"]).t.tolist() == [0, 1, 2]
    with pytest.raises(TypeError, match="cannot be changed"):
        models["from_file"]._run["boundary"][0]["u"] = 0
    for name, reach in ("custom_kernel", 1.5), ("stored_custom_kernel", 0.5):
        assert models[name].replace(reach=reach).kernels["J"].pdf(0) == pytest.approx(0.5 / np.sin(reach))
    assert_allclose(models["compiled"].rhs(grid)(0, np.full(8, 0.5)), 0.25)
    with pytest.raises(wc.ModelError, match="Pass it again"):
        models["stored_compiled"].rhs(grid)(0, np.full(8, 0.5))


def test_simulations_carry_on_to_the_result_of_the_release(load, outcomes):
    simulations = load("simulations")
    assert list(simulations) == ["plain", "multistep", "delayed"]
    for name, simulation in simulations.items():
        assert simulation.t == 1
        simulation.advance(3)
        # Another release starts the scheme afresh, which costs about the error of a step.
        allowed = 1e-11 if wc.__version__ == "0.1.0" else 1e-3
        assert_allclose(simulation.state, outcomes[name], rtol=0, atol=allowed)


@pytest.mark.parametrize("kept_in", ["memory", "zarr", "netcdf"])
def test_solutions(kept_in, load, today, tmp_path):
    run, expected = load("runs")[kept_in], today["runs"]["memory"]
    assert (run.model, run.finished) == (made.delayed(), True)
    for name in "t", "x", "offset":
        assert_array_equal(getattr(run, name), getattr(expected, name))
    for name in "S", "I", "earlier":
        assert_allclose(run[name], expected[name], atol=1e-9)
    assert_allclose(run.total("I"), expected.total("I"))
    assert_allclose(run.front("I").x[-1], expected.front("I").x[-1])
    run.save(tmp_path / "copy.zarr")
    assert_array_equal(wc.load_solution(tmp_path / "copy.zarr")["I"], run["I"])


def test_lazy_frames_and_a_lazy_dataset(load):
    runs = load("runs")
    assert not isinstance(runs["lazy_frames"], np.ndarray)
    assert_array_equal(runs["lazy_frames"][2:, 3], runs["memory"]["I"][2:, 3])
    xr.testing.assert_identical(runs["lazy_dataset"].load(), runs["memory"].to_xarray())


def test_results(load, today):
    found, expected = load("results"), today["results"]
    for name in "Table", "Grid", "params":
        assert found[name] == expected[name]
    assert found["Table"](1) == 2
    assert (dict(found["Equilibrium"]), found["Equilibrium"].stable) == (pytest.approx({"u": 1}), True)
    assert_allclose(found["Convolution"](made.GRID.x), expected["Convolution"](made.GRID.x))
    assert_allclose(found["Front"].arrival([-10, -30]), expected["Front"].arrival([-10, -30]))
    assert abs(float(found["Speed"]) - 2) < found["Speed"].error < 0.5
    assert (float(found["WaveSpeed"]), found["WaveSpeed"].kind) == (pytest.approx(2), "pulled")
    assert_allclose(found["sweep"]["speed"].sel(r=[1, 4]), [2, 4])
    assert found["sweep"].attrs == expected["sweep"].attrs
    assert found["columns"]["hosts"].tolist() == [1.5, 2.25]


def test_a_wave_profile_starts_a_run(load):
    wave, grid = load("results")["WaveProfile"], wc.Grid(-30, 30, dx=0.1)
    assert_allclose(wave.to_xarray()["u"], 1 / (1 + np.exp(wave.z / 2**0.5)), atol=1e-6)
    run = wc.simulate(wave.model, grid, wave, save=[4])
    assert_allclose(run["u"][0], 1 / (1 + np.exp((grid.x - 4 * wave.speed) / 2**0.5)), atol=1e-3)


def test_errors(load, today):
    errors = load("errors")
    assert {name: type(error) for name, error in errors.items()} == {
        name: type(error) for name, error in today["errors"].items()
    }
    blow_up = errors.pop("SimulationError")
    assert (blow_up.field, blow_up.time, blow_up.place) == ("u", pytest.approx(1, abs=1e-3), 0.125)
    assert_allclose(blow_up.solution["u"][:, 0], [1, 2], rtol=1e-5)
    assert not blow_up.solution.finished
    assert "no 'v'" in str(errors.pop("unknown_field"))
    assert set(map(str, errors.values())) == {"the message"}


def test_functions_classes_and_methods(load, today):
    for name, value in load("references").items():
        assert value is today["references"][name]
    methods = load("methods")
    assert (methods["r0"](), methods["pdf"](0)) == (pytest.approx(2), 0.25)
    assert methods["total"]("I")[0] == pytest.approx(0.5)
    assert methods["resume"] == wc.Simulation.resume


@pytest.mark.parametrize("module", ["_plan.convolution.public", "_run.record"])
def test_an_old_module_may_be_the_first_thing_that_a_process_imports(module):
    name = "Record" if module == "_run.record" else "Convolution"
    script = f"import pickle; print(pickle.loads(b'cwavecore.{module}\\n{name}\\n.').__name__)"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=Path(wc.__file__).parents[1])
    assert printed.split() == [name.encode()]


def test_no_old_name_hides_a_module():
    package = Path(wc.__file__).parent
    real = {name for name in _MOVED if list(package.glob(name.replace(".", "/") + ".py"))}
    assert real == {name for name in _MOVED if hasattr(sys.modules[f"wavecore.{name}"], "__file__")}


def test_the_names_that_todays_pickles_use(today):
    reader = Reader(pickle.dumps(today))
    reader.load()
    ours = {name for name in reader.names if name.startswith("wavecore")}
    assert ours - PUBLIC_NAMES - PUBLIC_METHODS == PRIVATE_NAMES


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps], ids=["pickle", "cloudpickle"])
def test_models_runs_and_results_use_public_names_alone(dumps, today):
    models = [model for name, model in today["models"].items() if "compiled" not in name]
    runs = [today["runs"][name] for name in ("memory", "zarr", "netcdf")]
    results = [value for name, value in today["results"].items() if name not in ("params", "columns")]
    reader = Reader(dumps([models, runs, results, today["kernels"], today["simulations"]]))
    reader.load()
    # cloudpickle names the function behind `Grid._from_dict`, which pickle finds through the class.
    ours = {name for name in reader.names if name.startswith("wavecore") and "._from_dict" not in name}
    assert ours <= PUBLIC_NAMES


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_copies_work_as_pickles_do(duplicate, today):
    assert_array_equal(duplicate(today["runs"]["zarr"])["I"], today["runs"]["memory"]["I"])
    assert duplicate(wc.kernels.Custom(np.cos, "reach")) == wc.kernels.Custom(np.cos, "reach")


@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
@pytest.mark.parametrize("other", [{"initial": {"I": 0.5}}, {"save": 2}])
def test_a_pickled_run_notices_that_its_file_was_replaced(name, other, tmp_path):
    problem = {"model": made.sir(), "grid": made.GRID, "initial": made.START, "t_end": 1, "save": 3}
    wc.simulate(**problem).save(tmp_path / name)
    content = pickle.dumps(wc.load_solution(tmp_path / name))
    wc.simulate(**problem | other).save(tmp_path / name, overwrite=True)
    with pytest.raises(wc.ModelError, match="replaced"):
        pickle.loads(content)["I"]
