"""The subcommands and their options."""

import re
from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import wavecore
from wavecore._analysis.projection import heading
from wavecore._cli import describe, runs, sweeps, waves
from wavecore._plot.runs import ALL_KINDS

EXAMPLES = """examples:
  wavecore run influenza
  wavecore speed influenza --set beta=0.03 --set J.sigma=2
  wavecore show sir_delayed --out mine.toml
  wavecore sweep mine.toml --vary beta=1.5:3:7"""


class Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e3 would be taken for an option

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wavecore: error: {message}\nSee '{self.prog} --help'.\n")


def build_parser() -> Parser:
    parser = Parser(
        prog="wavecore",
        description=wavecore.__doc__,
        epilog=EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"wavecore {wavecore.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Callable[..., Any], *groups: Callable[[ArgumentParser], None]) -> None:
        own = commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        own.set_defaults(command=action)
        for add_options in groups:
            add_options(own)
        own.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")

    command("run", runs.run, model, run_options, threads, figure, force)
    command("speed", waves.speed, model, method, direction, speed_options, force)
    command("profile", waves.profile, model, direction, profile_options, figure, force)
    command("shape", waves.shape, model, method, shape_options, force)
    command("sweep", sweeps.sweep, model, method, direction, sweep_options, figure, force)
    command("show", describe.show, model, method, show_options, force)
    command("plot", runs.plot, stored_run, plot_options, force)
    command("resume", runs.resume, stored_run, threads, figure, force)
    command("models", describe.models)
    command("info", describe.info)
    return parser


def model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a name from 'wavecore models', or a TOML file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter or a kernel, as in beta=0.03 or J.sigma=2; may be repeated",
    )


def stored_run(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", type=Path, help="the folder that 'wavecore run' wrote")


def out(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument("-o", "--out", type=Path, metavar="PATH", help=meaning)


def force(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace earlier results of the same name")


def figure(parser: ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--figure", type=Path, metavar="PATH", help="a .png, .pdf or .svg file")
    either.add_argument("--no-figure", action="store_true", help="draw nothing")


def threads(parser: ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="default: every core that is free to use")


def method(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=["shooting", "linear", "simulation"],
        default="shooting",
        help="how to find the speed (default: shooting)",
    )


def direction(parser: ArgumentParser) -> None:
    meaning = (
        "right, left, or the angle of a straight front in degrees, anticlockwise from +x (default: right)"
    )
    parser.add_argument("--direction", type=side_or_angle, default="right", help=meaning)


def side_or_angle(text: str) -> str | float:
    try:
        return heading(text if text in ("right", "left") else float(text))
    except ValueError:
        raise ArgumentTypeError(
            f"invalid choice: {text!r} (give right, left or an angle in degrees)"
        ) from None


def run_options(parser: ArgumentParser) -> None:
    out(parser, "a .zarr folder, or a .nc or .csv export with the folder beside it (default: MODEL.zarr)")
    parser.add_argument("--field", help="the field whose front to measure and draw (default: the invader)")
    parser.add_argument("--check", action="store_true", help="run again with finer settings, and compare")
    settings = parser.add_argument_group("settings, in place of those in the model's [run] table")
    settings.add_argument("--t-end", type=float, metavar="T", help="the time to run to")
    extent = settings.add_mutually_exclusive_group()
    extent.add_argument("--domain", type=float, nargs=2, metavar=("X0", "X1"), help="the two ends of a line")
    extent.add_argument("--radius", type=float, metavar="R", help="run on a disc, with circular symmetry")
    extent.add_argument(
        "--map", type=float, nargs=4, metavar=("X0", "X1", "Y0", "Y1"), help="run on a map with these edges"
    )
    settings.add_argument("--dx", type=float, help="the width of a cell")
    settings.add_argument("--dy", type=float, help="the height of a cell, on a map")
    settings.add_argument("--mask", help="the land of a map: a formula in x and y, or a .npy or .csv file")
    settings.add_argument("--method", help="auto, euler, rk4, ssprk3, rk45, sbdf2, imex or stiff")
    settings.add_argument("--dt", type=float, help="a fixed time step")
    settings.add_argument("--rtol", type=float, help="the tolerance of an adaptive step")
    settings.add_argument("--save", type=int, metavar="N", help="the number of frames to keep")
    settings.add_argument("--follow", metavar="FIELD", help="move the window with this field's front")
    settings.add_argument(
        "--arrival",
        action="append",
        metavar="NAME=LEVEL",
        help="note when each node first rises past this level",
    )


def speed_options(parser: ArgumentParser) -> None:
    parser.add_argument("--field", help="one of several invaders (default: the fastest)")
    parser.add_argument("--figure", type=Path, metavar="PATH", help="draw speed against decay rate here")


def shape_options(parser: ArgumentParser) -> None:
    meaning = "the rays, in degrees anticlockwise from +x (default: every 30)"
    parser.add_argument(
        "--angles", type=float, nargs="+", metavar="A", default=range(0, 360, 30), help=meaning
    )
    parser.add_argument("--field", help="one of several invaders (default: the fastest)")
    parser.add_argument("--figure", type=Path, metavar="PATH", help="draw the shape here")


def profile_options(parser: ArgumentParser) -> None:
    out(parser, "a .csv or .nc file for the profile (default: MODEL-profile.csv)")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--speed", type=float, metavar="C", help="default: the slowest wave")
    either.add_argument("--forced", choices=["front", "pulse"], help="the wave that keeps pace with x - c*t")
    parser.add_argument("--amplitude", type=float, metavar="A", help="which forced pulse (default: 1)")


def sweep_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="a list such as tau=0,1,2, or FIRST:LAST:COUNT such as beta=1:3:9, or beta=1:100:9:log; "
        "may be repeated",
    )
    out(parser, "where the results go; give it again to resume (default: MODEL-sweep.zarr)")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    either.add_argument("--scheduler", metavar="ADDRESS", help="the Dask scheduler to send the points to")


def show_options(parser: ArgumentParser) -> None:
    out(parser, "write the model to this .toml file, to edit")


def plot_options(parser: ArgumentParser) -> None:
    out(parser, "a .png, .pdf or .svg figure, or a .gif or .mp4 film (default: RUN.png)")
    parser.add_argument("--kind", choices=ALL_KINDS, default="summary", help="which view (default: summary)")
    parser.add_argument("--field", action="append", help="a field, or a sweep's variable; may be repeated")
    parser.add_argument("--time", type=float, help="show the frame nearest to this time (default: the last)")
    parser.add_argument("--title", help="plain text above the picture")
    parser.add_argument("--fps", type=float, default=20, help="a film's frames per second (default: 20)")
