import io
import shutil
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

import wavecore as wc
from wavecore._plot import html_table
from wavecore._plot.runs import KINDS


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def notes(figure):
    return " ".join(text.get_text() for ax in figure.axes for text in ax.texts).replace("\n", " ")


def test_the_summary_sets_the_front_against_the_predicted_speed(outbreak):
    settings = dict(matplotlib.rcParams)
    figure = outbreak.plot()
    space_time, _, front, profiles, speed = figure.axes
    assert space_time.get_title("left") == "I in space and time"
    assert legend(profiles) == ["S", "I", "R"]
    t, x = lines(front)["slope of the linear speed"].get_data()
    assert np.diff(x) / np.diff(t) == pytest.approx(2)
    assert lines(speed)["linear speed 2"].get_ydata()[0] == pytest.approx(2)
    assert speed.lines[0].get_ydata()[-1] == pytest.approx(2 - 1.5 / 50, abs=0.01)
    assert dict(matplotlib.rcParams) | {"backend": None} == settings | {"backend": None}


@pytest.mark.parametrize("kind", KINDS)
def test_each_view_draws_in_the_axes_it_is_given(outbreak, ax, kind):
    assert outbreak.plot(kind, ax=ax, title="mine") is ax.figure
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    assert ax.get_title("left") == "mine"
    assert matplotlib.pyplot.get_fignums() == []


def test_the_speed_of_a_tail_is_decay_plus_its_inverse(outbreak, ax):
    outbreak.plot("dispersion", ax=ax)
    decay, speed = ax.lines[0].get_data()
    assert speed == pytest.approx(decay + 1 / decay)


def test_tails_are_drawn_far_below_round_off_beside_the_predicted_slope(outbreak, ax):
    outbreak.plot("tails", "I", ax=ax)
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_ydata() == pytest.approx(outbreak["I"][-1], rel=1e-12, abs=0)
    assert ax.get_ylim()[0] < 1e-20
    x, y = ax.lines[1].get_data()
    assert np.diff(np.log(y)) / np.diff(x) == pytest.approx(-1)


def test_a_phase_portrait_pairs_the_first_field_with_the_invader(outbreak, ax):
    outbreak.plot("phase", ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("S", "I")
    assert (ax.lines[0].get_xydata() == np.column_stack([outbreak["S"][-1], outbreak["I"][-1]])).all()


def test_a_front_that_goes_left_has_a_positive_speed(ax):
    run = wc.simulate(wc.load_model("fisher_kpp"), wc.Grid(0, 100, dx=0.25), {"u": "x > 95"}, 35, save=2)
    run.plot("speed", ax=ax)
    assert ax.get_ylabel() == "speed to the left"
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(1.96, abs=0.02)


def test_profiles_show_the_front_from_before_it_left_the_domain(ax):
    with pytest.warns(wc.AccuracyWarning, match="wall"):
        run = wc.simulate(wc.load_model("sir_diffusive"), wc.Grid(0, 60, dx=0.25), {"I": "0.1*(x < 5)"}, 90)
    run.plot("profiles", ax=ax)
    assert run["I"][-1].max() < 1e-6
    assert lines(ax)["I"].get_ydata().max() > 0.1


def test_a_small_field_is_magnified_and_says_so(ax):
    model = wc.Model({"S": "0", "I": "0"})
    wc.simulate(model, wc.Grid(0, 1, n=10), {"S": 5000, "I": 2}, 1, save=2).plot("profiles", ax=ax)
    assert legend(ax) == ["S", "I × 100"]
    assert ax.lines[1].get_ydata() == pytest.approx(200)


def test_a_peak_one_node_wide_survives_to_the_pixels_of_a_stored_run(tmp_path, ax):
    grid = wc.Grid(0, 1, n=200_003)
    spike = np.zeros(grid.n)
    spike[[0, 123_457]] = 0.01, 1
    wc.simulate(wc.Model({"u": "0"}), grid, {"u": spike}, 1, dt=1, save=2, out=tmp_path / "run.zarr")
    run = wc.load_solution(tmp_path / "run.zarr")
    run.plot("map", ax=ax)
    picture = io.BytesIO()
    ax.figure.savefig(picture, format="png")
    box = ax.bbox
    row = np.array(Image.open(picture))[240, int(box.x0) + 2 : int(box.x1) - 2]
    yellow = np.flatnonzero(row[:, 0] > 240)
    assert (yellow.mean() + 2) / box.width == pytest.approx(0.617, abs=0.01)
    line = run.plot("profiles").axes[0].lines[-1]
    assert len(line.get_xdata()) < 5000 and line.get_ydata().max() == 1


def test_an_outbreak_that_is_a_speck_in_its_domain_is_shown_close_up():
    grid = wc.Grid(0, 20_000, dx=0.25)
    run = wc.simulate(wc.load_model("fisher_kpp"), grid, {"u": "abs(x - 7000) < 5"}, 20, save=3)
    space_time, _, _, profiles, *_ = run.plot().axes
    for ax in (space_time, profiles):
        assert ax.get_xlim() == pytest.approx((7000 - 70, 7000 + 70), abs=15)
        assert "part of the domain" in ax.get_xlabel()


@pytest.mark.parametrize(("t_end", "frame"), [(80, "position x"), (250, "position in the moving window")])
def test_a_moving_window_is_mapped_in_the_fixed_frame_while_that_can_be_read(ax, t_end, frame):
    model, grid = wc.load_model("fisher_kpp"), wc.Grid(0, 120, dx=0.4)
    with warnings.catch_warnings(action="ignore", category=wc.AccuracyWarning):
        run = wc.simulate(model, grid, {"u": "x < 5"}, t_end, follow="u", save=6)
    run.plot("map", ax=ax)
    assert ax.get_xlabel() == frame
    mesh = ax.collections[0]
    x = mesh.get_coordinates()[0, :-1, 0]
    front = x[(mesh.get_array()[-1] > 0.5).filled(False)].max()
    shift = 0 if frame == "position x" else run.offset[-1]
    assert front + shift == pytest.approx(run.front("u").x[-1], abs=2)


def test_every_view_of_a_run_at_rest_draws_and_says_what_is_missing():
    run = wc.simulate(wc.load_model("sir_diffusive", beta=0.5), wc.Grid(0, 9, n=30), {"I": 0}, 1, save=2)
    said = {kind: notes(run.plot(kind)) for kind in KINDS}
    assert "no front" in said["summary"] and "no front" in said["front"] and "no front" in said["speed"]
    assert "at rest" in said["tails"]
    assert "no finite linear speed" in said["dispersion"]


def test_twelve_fields_all_look_different(ax):
    model = wc.Model({f"u{k}": f"-u{k}" for k in range(12)})
    wc.simulate(model, wc.Grid(0, 1, n=8), dict.fromkeys(model.fields, 1), 1, save=2).plot("profiles", ax=ax)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 12


def test_names_and_titles_stay_text():
    model = wc.Model({"_hidden": "0", "I_a_b": "0"})
    run = wc.simulate(model, wc.Grid(0, 1, n=8), {"_hidden": 1, "I_a_b": "x"}, 1, save=2)
    title = r"$5 to $\oops{ <b>&amp;"
    drawing = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        run.plot("profiles", title=title).savefig(drawing, format="svg")
    assert {title, "_hidden", "I_a_b"} <= set(ElementTree.fromstring(drawing.getvalue()).itertext())


def test_a_notebook_table_escapes_all_that_it_shows():
    table = html_table("<i>", {"<b>": {"a&b": 1 / 3}, "behind": None})
    assert list(ElementTree.fromstring(table).itertext()) == [
        "<i>",
        "<b>",
        "a&b = 0.333333",
        "behind",
        "none",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "tail"}, "Did you mean 'tails'"),
        ({"field": "i"}, "Did you mean 'I'"),
        ({"field": 3}, "no field 3"),
        ({"kind": "phase", "field": ["S", "I", "R"]}, "one field or two"),
        ({"ax": "left"}, "Axes"),
    ],
)
def test_a_bad_request_leaves_no_figure(outbreak, arguments, message):
    with pytest.raises(wc.ModelError, match=message):
        outbreak.plot(**arguments)
    assert matplotlib.pyplot.get_fignums() == []


def test_a_gif_has_every_frame_and_replaces_nothing_unasked(outbreak, tmp_path):
    film = outbreak.animate(tmp_path / "new" / "film.gif", "I", fps=10)
    with Image.open(film) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (11, 100)
    before = film.read_bytes()
    with pytest.raises(wc.ModelError, match="already exists"):
        outbreak.animate(film)
    with pytest.raises(wc.ModelError, match="fps"):
        outbreak.animate(film, fps=0, overwrite=True)
    with pytest.raises(wc.ModelError, match=r"\.gif, \.mp4"):
        outbreak.animate(tmp_path / "film.avi")
    assert film.read_bytes() == before
    assert list(film.parent.iterdir()) == [film]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mp4_is_written(outbreak, tmp_path):
    assert outbreak.animate(tmp_path / "film.mp4").read_bytes()[4:8] == b"ftyp"


def test_an_mp4_without_ffmpeg_points_to_gif(outbreak, tmp_path):
    with (
        matplotlib.rc_context({"animation.ffmpeg_path": str(tmp_path / "absent")}),
        pytest.raises(wc.ModelError, match=r"ffmpeg.*\.gif"),
    ):
        outbreak.animate(tmp_path / "film.mp4")


def test_a_well_mixed_run_is_drawn_against_time(tmp_path):
    run = wc.simulate(wc.Model({"u": "-u", "v": "u"}), wc.Grid(0, 1, n=1), {"u": 1}, 2, save=5)
    [ax] = run.plot().axes
    assert ax.get_xlabel() == "time t"
    assert ax.lines[0].get_xydata() == pytest.approx(np.column_stack([run.t, np.exp(-run.t)]), rel=1e-5)
    assert run.plot("phase").axes[0].lines[0].get_xydata().sum(axis=1) == pytest.approx(np.ones(5))
    with pytest.raises(wc.ModelError, match="no profiles to film"):
        run.animate(tmp_path / "flat.gif")
