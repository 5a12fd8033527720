import copy
import ctypes
import ctypes.util
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import LowLevelCallable

import wavecore as wc
from wavecore._run.simulate import resume_run
from wavecore._store import formats

GRID = wc.Grid(0, 60, dx=0.25)
START = {"I": "0.1*(x < 3)"}


@pytest.fixture
def sim(delayed):
    return wc.Simulation(delayed, GRID, START)


def test_steps_and_views():
    sim = wc.Simulation(wc.Model({"u": "-u", "v": "u"}), GRID, {"u": 1}, method="euler", dt=0.25)
    sim.step()
    sim.step(2)
    assert sim.t == 0.75
    assert sim.state[:, 0].tolist() == [0.75**3, 1 - 0.75**3]
    assert np.shares_memory(sim["v"], sim.state)
    with pytest.raises(ValueError, match="read-only"):
        sim["u"][0] = 2
    with pytest.raises(wc.ModelError, match="no field 'w'"):
        sim["w"]


def test_it_is_the_engine_of_simulate(delayed, outbreak):
    sim = wc.Simulation(delayed, GRID, START, method="rk4", dt=1 / 64)
    sim.advance(8)
    np.testing.assert_array_equal(sim["I"], outbreak(method="rk4", dt=1 / 64)["I"][-1])


def test_a_host_changes_parameters_and_state_between_steps():
    model = wc.Model({"self": "-rate*self"}, params={"rate": 1})
    sim = wc.Simulation(model, GRID, {"self": 1}, rtol=1e-9)
    sim.advance(1)
    sim.set_params(rate=3)
    sim.set_state(self=sim["self"] * 2)
    sim.advance(2)
    np.testing.assert_allclose(sim["self"], 2 * np.exp(-4), rtol=1e-7)
    assert (sim.model.params["rate"], model.params["rate"]) == (3, 1)
    sim.set_state(self="x*t*rate")
    np.testing.assert_allclose(sim["self"], 6 * GRID.x)


def test_a_refused_change_changes_nothing(sim):
    before = sim.state.copy()
    with pytest.raises(wc.ModelError, match="finite"):
        sim.set_state(S=0.5, I=np.nan)
    with pytest.raises(wc.ModelError, match="beta"):
        sim.set_params(gamma=2, betta=1)
    np.testing.assert_array_equal(sim.state, before)
    assert sim.model.params["gamma"] == 1


def test_one_fields_past_is_never_taken_for_anothers():
    model = wc.Model({"u": "-delay(u, a)", "v": "-delay(v, b)"}, params={"a": 1, "b": 0})
    sim = wc.Simulation(model, wc.Grid(0, 1, n=1), {"u": 1, "v": 2})
    sim.advance(0.5)
    with pytest.raises(wc.ModelError, match="which expressions are delayed"):
        sim.set_params(a=0, b=1)
    sim.set_params(a=0)
    sim.advance(1.5)
    np.testing.assert_allclose(sim.state[:, 0], [0.5 * np.exp(-1), 2 * np.exp(-1.5)], rtol=1e-5)


def test_x_moves_with_the_window(fisher):
    sim = wc.Simulation(fisher, wc.Grid(0, 150, dx=0.25), {"u": "x < 5"}, follow="u")
    sim.advance(100)
    assert sim.x[sim["u"] > 0.5].max() == pytest.approx(5 + 200 - 1.5 * np.log(100), abs=4)


def test_a_delayed_run_resumes_in_a_new_process_bit_for_bit(sim, tmp_path):
    sim.advance(2)
    sim.set_params(beta=2.5)
    sim.step(7)
    sim.checkpoint(tmp_path / "half")
    sim.advance(8)
    script = (
        "import sys, wavecore as wc; sim = wc.Simulation.resume(sys.argv[1]); sim.advance(8);"
        "sys.stdout.buffer.write(sim.state.tobytes())"
    )
    child = subprocess.run([sys.executable, "-c", script, tmp_path / "half"], capture_output=True, check=True)
    assert child.stdout == sim.state.tobytes()


def test_a_copy_goes_its_own_way_to_the_same_place(sim):
    sim.step(5)
    twins = [copy.deepcopy(sim), pickle.loads(pickle.dumps(sim))]
    sim.advance(3)
    for twin in twins:
        assert twin.t < 3
        twin.advance(3)
        np.testing.assert_array_equal(twin.state, sim.state)


def test_a_checkpoint_replaces_only_a_checkpoint(sim, tmp_path):
    sim.checkpoint(tmp_path / "state")
    sim.step()
    sim.checkpoint(tmp_path / "state")
    assert wc.Simulation.resume(tmp_path / "state").t == sim.t
    (tmp_path / "thesis").write_text("years of work")
    for path in (tmp_path / "thesis", tmp_path):
        with pytest.raises(wc.ModelError, match="never replaced"):
            sim.checkpoint(path)
    assert (tmp_path / "thesis").read_text() == "years of work"


def test_damaged_foreign_and_newer_checkpoints_are_named(sim, tmp_path):
    path = tmp_path / "state.npz"
    sim.checkpoint(path)
    good, arrays = path.read_bytes(), formats.read_arrays(path)
    flipped = bytearray(good)
    flipped[good.index(sim["S"].tobytes())] ^= 1
    for content, verdict in [(good[:-99], "is damaged"), (flipped, "is damaged"), (b"t,x\n", "foreign file")]:
        path.write_bytes(content)
        with pytest.raises(wc.ModelError, match=verdict):
            wc.Simulation.resume(path)
    header = json.loads(arrays["wavecore-checkpoint"].tobytes()) | {"wavecore_format": 99}
    np.savez(path, **arrays | {"wavecore-checkpoint": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(wc.ModelError, match="newer wavecore"):
        wc.Simulation.resume(path)
    with pytest.raises(wc.ModelError, match="does not exist"):
        wc.Simulation.resume(tmp_path / "absent")


def test_compiled_functions_are_passed_again_and_densities_are_stored(tmp_path):
    cosine = ctypes.CDLL(ctypes.util.find_library("m")).cos
    cosine.restype, cosine.argtypes = ctypes.c_double, [ctypes.c_double]
    functions = {"wiggle": LowLevelCallable(cosine)}
    model = wc.Model(
        {"u": "conv(J, u) - u*wiggle(u)"},
        kernels={"J": wc.kernels.Custom(lambda y: 1 + y / 2, (-1, 1))},
        functions=functions,
    )
    grid = wc.Grid(0, 20, dx=0.1)
    run = wc.simulate(model, grid, {"u": "x < 5"}, 0.5, save=2, out=tmp_path / "run")
    np.testing.assert_array_equal(wc.load_solution(tmp_path / "run")["u"], run["u"])
    with pytest.raises(wc.SimulationError):
        wc.simulate(model, grid, {"u": 1e308}, 9, out=tmp_path / "cut")
    with pytest.raises(
        wc.ModelError, match=r"Simulation.resume\('.*cut', functions=\{'wiggle': ...\}\).*advance\(9"
    ):
        resume_run(tmp_path / "cut")
    sim = wc.Simulation(model, grid, {"u": "x < 5"})
    sim.step(2)
    sim.checkpoint(tmp_path / "state")
    with pytest.raises(wc.ModelError, match="wiggle"):
        wc.Simulation.resume(tmp_path / "state")
    for read in (wc.Simulation.resume, wc.load_solution):
        with pytest.raises(wc.ModelError, match="must map names"):
            read(tmp_path / "run", functions=cosine)
    resumed = wc.Simulation.resume(tmp_path / "state", functions=functions)
    for each in (sim, resumed):
        each.step(2)
    np.testing.assert_array_equal(resumed.state, sim.state)
