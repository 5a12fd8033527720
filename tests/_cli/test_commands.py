import math
from pathlib import Path

import numpy as np
import pytest

import wavecore as wc


def test_speed_gives_the_fields_of_wave_speed(cli):
    data = cli("speed nagumo --json").data
    assert list(data) == ["speed", "error", "decay", "linear", "kind"]
    assert data["speed"] == pytest.approx(0.5 / math.sqrt(2))
    assert (data["linear"], data["kind"]) == (None, "bistable")
    assert cli("speed nagumo --method linear --json").data["speed"] is None
    assert "nothing invades" in cli("speed nagumo --method linear").out


@pytest.mark.parametrize("change", ["J.sigma=sqrt(1/2)", 'J={type="Gaussian",sigma=0.70710678}'])
def test_set_changes_kernels(cli, change):
    data = cli("speed influenza --method linear --json --set", change).data
    assert data["speed"] == pytest.approx(0.3134, abs=5e-5)


def test_speed_draws_the_dispersion_curve_on_request(cli):
    assert cli("speed small.toml --method linear --figure curve.svg").status == 0
    assert "linear speed: 2 at" in Path("curve.svg").read_text(encoding="utf-8")


def test_profile_writes_the_wave_and_its_figure(cli):
    data = cli(f"profile fisher_kpp --json --speed {5 / math.sqrt(6)}").data
    assert data["behind"] == pytest.approx({"u": 1})
    table = np.genfromtxt(data["output"], delimiter=",", names=True)
    exact = (1 + (math.sqrt(2) - 1) * np.exp(table["z"] / math.sqrt(6))) ** -2
    assert table["u"] == pytest.approx(exact, abs=1e-6)
    assert Path(data["figure"]).read_bytes().startswith(b"\x89PNG")


def test_profile_finds_a_forced_wave(cli):
    data = cli("profile sir_shifting --forced front --out wave.nc --no-figure --json").data
    assert data["speed"] == 1
    assert Path("wave.nc").read_bytes().startswith(b"\x89HDF")


def test_show_describes_a_model_and_writes_a_copy_with_the_changes(cli):
    shown = cli("show influenza --method linear").out
    assert all(part in shown for part in ("conv(J2, I)", "I = 0.941225", "R0 = 2", "speed = 0.626827"))
    data = cli("show influenza --method linear --set beta=0.05 --out mine.toml --json").data
    assert data["r0"] == pytest.approx(4) and len(data["equilibria"]) == 3
    assert wc.load_model("mine.toml") == wc.load_model("influenza", beta=0.05)


def test_a_sweep_is_stored_drawn_and_resumed(cli):
    line = "sweep small.toml --method linear --vary beta=0.5:5:4 --vary gamma=1 --workers 1 --out s.zarr"
    data = cli(f"{line} --json").data
    assert data["parameters"] == {"beta": [0.5, 2, 3.5, 5], "gamma": [1]}
    speeds = [row[0] for row in data["results"]["speed"]]
    assert speeds == pytest.approx([None, 2, math.sqrt(10), 4])
    assert Path(data["figure"]).exists()
    assert "4 points, 0 failed" in cli(f"{line} --no-figure").out
    assert cli("plot s.zarr --field decay --json").data == {"figure": "s-2.png"}


def test_a_sweep_goes_to_a_dask_scheduler(cli):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        line = "sweep small.toml --method linear --vary beta=2:200:3:log --no-figure --json --scheduler"
        data = cli(line, cluster.scheduler_address).data
        assert cluster.scheduler.n_tasks >= 3
    assert data["results"]["speed"] == pytest.approx(2 * np.sqrt([1, 19, 199]))


def test_models_and_info(cli):
    assert cli("models --json").data == wc.catalogue()
    assert [line.split()[0] for line in cli("models").out.splitlines()] == list(wc.catalogue())
    info = cli("info --json").data
    assert info["version"] == wc.__version__ and info["instruction_set"] in info["usable_instruction_sets"]
    assert "OpenMP: " in cli("info").out
    assert cli("--version") == (0, f"wavecore {wc.__version__}\n", "")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("simulate influenza", "invalid choice"),
        ("run influensa", "influenza"),
        ("run absent.toml", "absent.toml"),
        ("run influenza --set beta", "beta=0.03"),
        ("run influenza --set bta=1", "beta"),
        ("run influenza --set beta=nan", "beta"),
        ("run influenza --set J={type", "as in a model file"),
        ("run small.toml --t-end -1", "t_end"),
        ("run small.toml --dx 0", "dx"),
        ("run small.toml --method rk5", "rk45"),
        ("run small.toml --field Q", "S, I"),
        ("run small.toml --out run.png", "--figure"),
        ("run small.toml --figure run.doc", ".png"),
        ("run small.toml --out small.toml --force", "never replaced"),
        ("run small.toml --out small.toml/run.zarr", "not a folder"),
        ("show influenza --out small.toml", "--force"),
        ("profile fisher_kpp --amplitude 2", "--forced pulse"),
        ("profile small.toml --set beta=0.5", "invade"),
        ("sweep small.toml", "--vary"),
        ("sweep small.toml --vary beta=1:2", "FIRST:LAST:COUNT"),
        ("sweep small.toml --vary beta=1:2:0.1", "whole number"),
        ("sweep small.toml --vary beta=0:2:3:log", "above 0"),
        ("sweep small.toml --vary beta=1 --vary beta=2", "twice"),
        ("sweep small.toml --vary bta=1,2", "beta"),
        ("plot absent.zarr", "does not exist"),
        ("resume small.toml", "not a wavecore run"),
    ],
)
def test_bad_input_gets_a_short_message_and_leaves_nothing(cli, line, cause):
    model = Path("small.toml").read_text()
    status, out, err = cli(line)
    assert (status, out) == (2, "")
    assert err.startswith("wavecore: error: ") and cause in err and len(err) < 500
    assert [path.name for path in Path().iterdir()] == ["small.toml"]
    assert Path("small.toml").read_text() == model


def test_a_terminal_without_greek_letters_still_gets_the_answer(launch):
    Path("greek.toml").write_text(Path("small.toml").read_text().replace("beta", "β"), encoding="utf-8")
    process = launch("show greek.toml --method linear", PYTHONIOENCODING="ascii")
    assert "R0 = 2" in process.communicate()[0]
    assert process.returncode == 0
