import signal
import time
from pathlib import Path

import pytest
from PIL import Image

import wavecore as wc


def names():
    return sorted(path.name for path in Path().iterdir() if path.name != "small.toml")


def test_one_command_gives_the_influenza_result(launch):
    process = launch("run influenza", MPLBACKEND="TkAgg")
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    r0, linear, measured, *files = out.splitlines()
    assert (r0, linear) == ("R0 = 2", "linear speed = 0.626827")
    assert float(measured.split()[3]) == pytest.approx(0.626826818, rel=2e-4)
    assert files == ["output: influenza.zarr", "figure: influenza.png"]
    with Image.open("influenza.png") as figure:
        assert len(figure.getcolors(2**24)) > 100
    assert wc.load_solution("influenza.zarr").finished


def test_json_is_one_object_and_settings_reach_the_run(cli):
    data = cli("run small.toml --json --no-figure --set beta=5 --domain -2e1 180 --t-end 30 --save 3").data
    assert (data["r0"], data["linear_speed"]) == pytest.approx((5, 4))
    assert data["measured_speed"] == pytest.approx(4, abs=data["measured_error"])
    assert (data["output"], data["figure"]) == ("small.zarr", None)
    run = wc.load_solution("small.zarr")
    assert list(run.t) == [0, 15, 30] and len(run.x) == 1000


def test_nothing_is_replaced_unasked(cli):
    Path("small.png").write_text("mine")
    assert cli("run small.toml --json --no-figure").data["output"] == "small-2.zarr"
    assert cli("run small.toml --json --no-figure").data["output"] == "small-3.zarr"
    for line in ("--out small-2.zarr", "--figure small.png"):
        refused = cli(f"run small.toml --set beta=1.5 {line}")
        assert refused.status == 2 and "--force" in refused.err
    assert cli("plot small-2.zarr --out small.png").status == 2
    assert wc.load_solution("small-2.zarr").model.params["beta"] == 2
    assert cli("run small.toml --out small.zarr --json").data["figure"] == "small-2.png"
    assert Path("small.png").read_text() == "mine"
    assert cli("run small.toml --set beta=1.5 --out small-2.zarr --force --no-figure").status == 0
    assert wc.load_solution("small-2.zarr").model.params["beta"] == 1.5


def test_an_export_has_the_streamed_run_beside_it(cli):
    data = cli("run small.toml --out new/run.csv --no-figure --json").data
    assert (data["output"], data["folder"]) == ("new/run.csv", "new/run.zarr")
    assert Path("new/run.csv").read_text().startswith("t,x,S,I\n")


def test_analysis_that_does_not_apply_does_not_stop_a_run(cli):
    Path("seasons.toml").write_text(Path("small.toml").read_text().replace("beta*", "beta*(1 + sin(t)/2)*"))
    data = cli("run seasons.toml --json").data
    assert data["r0"] is None and data["linear_speed"] is None
    assert data["measured_speed"] == pytest.approx(2, abs=0.05)
    assert Path(data["figure"]).exists()
    assert cli("show seasons.toml").out.count("wavecore speed --method simulation") == 1


def test_an_outbreak_that_dies_out_is_a_result(cli):
    data = cli("run small.toml --set beta=0.5 --json --no-figure").data
    assert (data["r0"], data["linear_speed"], data["measured_speed"]) == (0.5, None, None)


def test_a_warning_is_one_plain_line(cli):
    outcome = cli("run small.toml --dx 2 --no-figure")
    assert outcome.status == 0 and "coarse" in outcome.err
    assert all(line.startswith("wavecore: warning: ") for line in outcome.err.splitlines())


def test_a_blow_up_keeps_its_frames_to_be_drawn(cli):
    Path("bad.toml").write_text(
        '[equations]\nu = "u^2"\n[run]\nx = [0, 1]\ndx = 0.1\nt_end = 2\ninitial = {u = 1}'
    )
    outcome = cli("run bad.toml --json")
    assert (outcome.status, outcome.out) == (1, "")
    assert "wavecore plot bad.zarr" in outcome.err
    assert cli("plot bad.zarr --kind map --json").data == {"figure": "bad-map.png"}


def test_a_terminated_run_resumes_to_the_uninterrupted_result(cli, launch):
    line = "run small.toml --dt 0.0004 --method rk4 --no-figure --threads 1"
    process = launch(line)
    while not Path("small.zarr").exists() and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(signal.SIGTERM)
    _, err = process.communicate()
    assert process.returncode == 143
    assert "wavecore resume small.zarr" in err and "Traceback" not in err
    assert not wc.load_solution("small.zarr").finished
    assert cli("resume small.zarr --no-figure --json").data["already_finished"] is False
    assert cli(f"{line} --out whole.zarr").status == 0
    assert (wc.load_solution("small.zarr")["I"] == wc.load_solution("whole.zarr")["I"]).all()
    again = cli("resume small.zarr")
    assert again.status == 0 and "already finished" in again.out
    assert names() == ["small.zarr", "whole.zarr"]


def test_a_stored_run_is_drawn_and_filmed(cli):
    cli("run small.toml --no-figure")
    assert cli("plot small.zarr --kind profiles --field S --field I --out view.pdf").status == 0
    assert Path("view.pdf").read_bytes().startswith(b"%PDF")
    assert cli("plot small.zarr --out film.gif").status == 0
    with Image.open("film.gif") as film:
        assert film.n_frames == 6


def test_a_point_in_a_name_is_not_taken_for_a_suffix(cli):
    cli("run small.toml --t-end 1 --no-figure --out beta0.5")
    assert cli("plot beta0.5 --kind map --json").data["figure"] == "beta0.5-map.png"


def test_a_parameter_cannot_be_both_set_and_varied(cli):
    status, _, err = cli("sweep small.toml --set beta=3 --vary beta=1,2")
    assert status == 2 and "both name beta" in err


def test_a_run_on_a_disc_from_an_option_or_a_file(cli):
    data = cli("run small.toml --json --radius 150 --t-end 50 --save 3").data
    assert data["measured_speed"] == pytest.approx(2, abs=data["measured_error"])
    assert wc.load_solution("small.zarr")._grid.radius == 150 and Path("small.png").exists()
    disc = Path(__file__).parents[1] / "model" / "fixtures" / "format_2.toml"
    assert "faces out" in cli(f"run {disc} --dx 0.1 --no-figure").out
    run = wc.load_solution("format_2.zarr")
    assert run._grid == wc.RadialGrid(60, dx=0.1, boundary=0)
    assert run.front("u", level=0.5).x[-1] == pytest.approx(36.4208, abs=1e-3)
    assert cli(f"show {disc} --out copy.toml").status == 0
    assert wc.load_model("copy.toml") == wc.load_model(disc) and "format = 2" in Path("copy.toml").read_text()


def test_check_reports_how_far_finer_settings_move_each_field(cli):
    data = cli("run small.toml --json --no-figure --check --t-end 10").data
    assert data["errors"] == wc.load_solution("small.zarr").errors
    assert 0 < min(data["errors"].values()) < 0.05


def test_force_replaces_only_the_folder_that_was_made_for_the_export(cli):
    def run(out, t_end, *more):
        return cli(f"run small.toml --save 2 --t-end {t_end} --out {out} --no-figure --json", *more).data

    run("z.zarr", 1)
    assert run("z.csv", 2)["folder"] == run("z.csv", 3, "--force")["folder"] == "z-2.zarr"
    assert run("z.nc", 4, "--force")["folder"] == "z-3.zarr"
    assert [wc.load_solution(f"z{n}.zarr").t[-1] for n in ("", "-2", "-3")] == [1, 3, 4]
    run("z-2.zarr", 5, "--force")  # once it is named, the folder is a result of its own
    assert run("z.csv", 6, "--force")["folder"] == "z-4.zarr"


def test_force_replaces_only_the_default_figure_of_the_same_output(cli):
    Path("é.png").write_text("mine")
    run = "run small.toml --save 2 --json --force --out é.zarr --t-end"
    assert cli(run, "1").data["figure"] == "é-2.png"
    first = Path("é-2.png").read_bytes()
    assert cli("profile fisher_kpp --out é.csv --force --json").data["figure"] == "é-3.png"
    assert cli("plot é.zarr --force --json --title other").data["figure"] == "é-2.png"
    assert Path("é-2.png").read_bytes() != first and Path("é.png").read_text() == "mine"
