"""Pictures of a run on a map, judged by their pixels where that is what a reader sees."""

import numpy as np
import pytest
from matplotlib import colormaps, colors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import wavecore as wc
from wavecore._cli import main
from wavecore._plot.maps.chart import SEA
from wavecore._plot.thinning import thin_map

LAKE = wc.Grid2D((0, 40), (0, 20), dx=0.5, dy=0.4, mask="(x - 30)^2 + (y - 14)^2 > 9")
LOW, HIGH = colormaps["viridis"]([0.0, 1.0], bytes=True)[:, :3].astype(int)


@pytest.fixture(scope="module")
def run():
    model = wc.Model({"S": "-2*S*I", "I": "laplace(I) + 2*S*I - I"}, define={"_n": "S + I"}, rest={"S": 1})
    return wc.simulate(model, LAKE, {"I": "0.1*((x - 5)^2 + (y - 5)^2 < 4)"}, 6, save=4, arrival={"I": 0.01})


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[::-1, :, :3].astype(int)


def near(ax, drawn, x, y, reach=0):
    """The colours within `reach` pixels of a place."""
    column, row = ax.transData.transform((x, y)).astype(int)
    return drawn[row - reach : row + reach + 1, column - reach : column + reach + 1].reshape(-1, 3)


def test_a_map_is_to_scale_and_the_right_way_up_and_its_sea_is_not_zero(run):
    (ax,) = run.plot("map", t=0.9).axes
    drawn = pixels(ax.figure)
    assert ax.get_title("left") == "I at t = 0"
    assert ax.bbox.width == pytest.approx(2 * ax.bbox.height)
    assert (near(ax, drawn, 5, 5) == HIGH).all() and (near(ax, drawn, 30, 6) == LOW).all()
    assert np.allclose(near(ax, drawn, 30, 14) / 255, colors.to_rgb(SEA))


def test_the_sea_does_not_set_the_colours(run):
    assert run.plot("map", "S").axes[0].images[-1].get_clim()[0] == run["S"][-1][LAKE.mask].min() > 0


def test_a_log_scale_reaches_the_far_corner(run):
    image = run.plot("tails").axes[0].images[-1]
    assert image.norm.vmin == run["I"][-1, -1, -1] < 1e-18
    assert np.array_equal(image.get_array().mask, ~LAKE.mask)
    assert np.array_equal(run.plot("tails", t=0).axes[0].images[-1].get_array().mask, ~LAKE.mask)


def test_arrival_contours_lie_where_their_labels_say(run):
    (ax,) = run.plot("arrival").axes
    (contours,) = ax.collections
    assert {text.get_text() for text in ax.texts} >= {"2", "4"}
    for t, path in zip(contours.levels, contours.get_paths(), strict=True):
        assert run.arrival("I", at=path.vertices) == pytest.approx(t, abs=0.05)
    assert (near(ax, pixels(ax.figure), 35, 3) == 255).all()


def test_fronts_are_drawn_along_four_rays():
    """The level 1/2 of this ellipse moves at 2 along x, and at 1 along y."""
    grid, seed = wc.Grid2D((-12, 12), (-7, 7), dx=0.2), "1/(1 + exp(3*(sqrt(x^2/4 + y^2) - 3)))"
    run = wc.simulate(wc.Model({"u": "3*u*(1 - u)"}), grid, {"u": seed}, 2, save=3)
    for kind, truth in (("front", [10, 5, 10, 5]), ("speed", [2, 1, 2, 1])):
        assert [line.get_ydata()[-1] for line in run.plot(kind).axes[0].lines] == pytest.approx(
            truth, rel=0.01
        )


def test_names_and_titles_stay_text(run):
    figure = run.plot("map", ["_n", "S"], title="$x_$")
    pixels(figure)
    assert [ax.get_title("left") for ax in figure.axes] == ["_n at t = 6", "S at t = 6"]
    assert figure.get_suptitle() == "$x_$"


def test_an_island_and_a_peak_of_one_cell_show_on_a_large_map(ax):
    land, u = np.zeros((2, 700, 1500))
    land[:, :700] = land[333, 1001] = 1
    u[101, 203] = u[333, 1001] = 1
    grid = wc.Grid2D((0, 1500), (0, 700), dx=1, mask=land > 0)
    wc.simulate(wc.Model({"u": "0*u"}), grid, {"u": u}, 1, dt=1, save=2).plot(ax=ax)
    for dpi in (40, 73):
        ax.figure.set_dpi(dpi)
        drawn = pixels(ax.figure)
        for place in ((203, 101), (1001, 333)):
            assert (near(ax, drawn, *place, reach=2) == HIGH).all(axis=1).any()


def test_thinning_keeps_peaks_troughs_and_islands():
    values = np.full((301, 457), 0.5)
    values[:, 300:] = np.nan
    values[17, 19], values[200, 297], values[300, 456] = 1, 0, 0.7
    thinned = thin_map(values, (30, 40))
    assert (thinned[1, 1], thinned[19, 26], thinned[-1, -1]) == (1, 0, 0.7)


def test_the_predicted_shape_lies_over_the_map(run, ax):
    run.plot(ax=ax)
    wc.spread_shape(run.model, method="linear").plot(ax, t=6, origin=(5, 5))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["predicted edge at t = 6"]
    assert ax.get_xlim() == (0, 40)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "phase"}, 'no "phase" picture'),
        ({"kind": "arrival", "field": "S"}, 'arrival={"S": level}'),
        ({"t": 7}, "from t = 0 to 6"),
        ({"field": ["S", "I"]}, "one field, not 2"),
    ],
)
def test_what_cannot_be_drawn_is_named(run, ax, arguments, message):
    with pytest.raises(wc.ModelError, match=message):
        run.plot(**arguments, ax=ax)


def test_a_line_shows_a_chosen_time_too(outbreak):
    (line,) = outbreak.plot("profiles", "I", t=21).axes[0].lines
    assert np.array_equal(line.get_ydata(), outbreak["I"][4])
    with pytest.raises(wc.ModelError, match="no single time"):
        outbreak.plot("map", t=20)


def test_a_film_keeps_its_colours(tmp_path):
    run = wc.simulate(wc.Model({"u": "1"}), LAKE, {"u": 0}, 1, save=2)
    with Image.open(run.animate(tmp_path / "a.gif")) as film:
        for k, colour in enumerate((LOW, HIGH)):
            film.seek(k)
            assert abs(film.convert("RGB").getpixel((film.width // 3, film.height // 2)) - colour).max() < 12


def test_the_command_line_draws_a_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wind.toml").write_text('format = 2\n[equations]\nu = "laplace(u) - d_dy(u) + u*(1 - u)"')
    command = "run wind.toml --map -6 6 -4 4 --t-end 1 --save 2 --arrival u=1e-12"
    assert main(command.split()) == 0
    printed = capsys.readouterr().out
    assert "linear speed = 2 at 0°, 3 at 90°, 2 at 180°, 1 at 270°" in printed
    assert "u has passed 1e-12 on 100.0% of the land" in printed
    assert main(["plot", "wind.zarr", "--kind", "tails", "--time", "1"]) == 0
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["wind-tails.png", "wind.png"]
