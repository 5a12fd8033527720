"""What every figure shares: its making, its colours, and labels that stay plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, Literal

from wavecore._errors import ModelError
from wavecore._suggest import hint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colorbar import Colorbar
    from matplotlib.figure import Figure

    from wavecore._model.system import System

# Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
COLOUR_MAP = "viridis"
PREDICTION: dict[str, Any] = {"color": "0.15", "linestyle": (0, (4, 3)), "linewidth": 1.1}
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
SINGLE_VIEW = (6.4, 4.0)
LONGEST_INNER_LEGEND = 6
LONGEST_COLUMN = 13
PANELS = "wavecore summary"  # marks our figures of several views, where a long legend goes underneath

Fields = str | Sequence[str] | None


def new_figure(size: tuple[float, float], detached: bool) -> Figure:
    """A figure that pyplot can show, or a `detached` one that needs no backend and no closing."""
    if detached:
        from matplotlib.figure import Figure

        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def new_panels(height: float, detached: bool) -> Figure:
    figure = new_figure((10.5, height), detached)
    figure.set_label(PANELS)
    return figure


def new_axes(figure: Figure, *place: int, **options: Any) -> Axes:
    ax = figure.add_subplot(*place, **options)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def single_axes(ax: Axes | None, detached: bool) -> Axes:
    """The user's axes, or new ones on a figure of their own."""
    from matplotlib.axes import Axes

    if ax is None:
        return new_axes(new_figure(SINGLE_VIEW, detached))
    if not isinstance(ax, Axes):
        raise ModelError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def finish(ax: Axes, title: str | None, pad: float | None = None) -> Figure:
    if title is not None:
        ax.set_title(wrapped(title, 60), loc="left", pad=pad, **LITERAL)
    return ax.figure.figure


def headline(figure: Figure, title: str | None) -> Figure:
    if title:
        figure.suptitle(wrapped(title, round(10 * figure.get_figwidth())), **LITERAL)
    return figure


def wrapped(title: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in str(title).splitlines())


def shown(system: System, name: str) -> str:
    """What to call a name in a picture, where one with members stands for their sum."""
    return f"sum({name})" if name in system.groups.axes else name


def time_label(system: System) -> str:
    return "generation t" if system.generations else "time t"


def label(ax: Axes, x: str, y: str, heading: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **beside_axis(y))
    if heading:
        set_heading(ax, heading)


def set_heading(ax: Axes, heading: str) -> None:
    ax.set_title(heading, loc="left", fontsize="medium", **LITERAL)


def beside_axis(name: str) -> dict[str, Any]:
    """Short names stay upright, since an I on its side reads as a dash."""
    return LITERAL | ({"rotation": 0, "va": "center", "labelpad": 10} if len(name) <= 2 else {})


def legend(ax: Axes, place: Literal["inside", "beside", "above"] = "inside") -> None:
    """Name every line that has a label, even one that starts with an underscore."""
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    entries = lines, ["line"] * len(lines)
    look: dict[str, Any] = {"fontsize": "small", "edgecolor": "none"}
    figure = ax.figure.figure
    if place == "above":
        box = ax.legend(
            *entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0.1, **look
        )
    elif place == "inside" and len(lines) <= LONGEST_INNER_LEGEND:
        box = ax.legend(*entries, loc="best", **look)
    elif figure.get_label() == PANELS and not figure.legends:
        longest = max(len(str(line.get_label())) for line in lines)
        box = figure.legend(*entries, loc="outside lower center", ncols=max(140 // (longest + 8), 1), **look)
    else:
        columns = 1 + (len(lines) - 1) // LONGEST_COLUMN
        box = ax.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, **look)
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), **LITERAL)


def colour_bar(ax: Axes, image: ScalarMappable, name: str, **options: Any) -> Colorbar:
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02, **options)
    bar.set_label(name, **beside_axis(name))
    return bar


def note(ax: Axes, message: str) -> None:
    """Say why a view is empty."""
    centred: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "center"}
    ax.text(0.5, 0.5, textwrap.fill(message, 44), color="0.35", **centred, **LITERAL)
    ax.set(xticks=[], yticks=[])


def line_style(system: System, name: str) -> dict[str, Any]:
    """A field keeps its colour and dashes in every view."""
    turn, colour = divmod(
        list(dict.fromkeys([*system.whole_fields, *system.fields, *system.defined])).index(name), len(COLOURS)
    )
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)], "linewidth": 1.8}


def check_choice(what: str, name: Any, choices: Collection[str]) -> None:
    if not isinstance(name, str) or name not in choices:
        raise ModelError(f"There is no {what} {name!r:.60}. {hint(name, choices)}")


def chosen_fields(system: System, field: Fields, known: Collection[str]) -> list[str]:
    """The names that the user asked for, checked. Empty if the choice is ours."""
    if field is None:
        return []
    names = list(map(system.groups.canonical, field if isinstance(field, list | tuple) else [field]))
    for name in names:
        check_choice("field", name, known)
    return [str(name) for name in names]
