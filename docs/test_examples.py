"""Runs the manual: every Python block of every page and of the README, and every example script.

Each page and each script gets a process and a scratch folder of its own, as a reader would give it.
Blocks marked `python` run in order, and must print those marked `output`. Lines of `console` blocks
that start with `$ wavecore` run too. A block whose first line is `# name.toml` is saved as that file.
"""

import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import wavecore as wc

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
SCRIPTS = sorted((DOCS / "examples").rglob("*.py"))
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.toml)\n")

# A doubtful result is a failed example, unless the page catches the warning to show it.
PRELUDE = """
import os, runpy, sys, warnings, wavecore
warnings.simplefilter("error", wavecore.AccuracyWarning)
del sys.argv[0]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def blocks(page):
    """The language, the first line's number and the text of each block."""
    text = page.read_text(encoding="utf-8")
    for found in BLOCK.finditer(text):
        yield found[2], text.count("\n", 0, found.start(3)), textwrap.dedent(found[3])


def program_of(page):
    """The page's Python blocks on their own lines, so that a traceback points into the page."""
    program = ""
    for language, line, code in blocks(page):
        if language == "python":
            program += "\n" * (line - program.count("\n")) + code
    return program


def commands_of(page):
    """The page's `$ wavecore ...` lines."""
    sessions = "".join(code for language, _, code in blocks(page) if language == "console")
    return re.findall(r"^\$ wavecore (.*)$", sessions, re.MULTILINE)


def python(folder, *arguments):
    source = str(Path(wc.__file__).parents[1])
    path = os.pathsep.join(filter(None, [source, os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, f"{arguments[-1]}\n{done.stdout}{done.stderr}"
    return done.stdout


def name_of(path):
    return path.relative_to(DOCS.parent).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if program_of(p) or commands_of(p)], ids=name_of)
def test_page_runs_as_written(page, tmp_path):
    for _, _, text in blocks(page):
        if name := FILE_NAME.match(text):
            (tmp_path / name[1]).write_text(text, encoding="utf-8")
    if program := program_of(page):
        script = tmp_path / f"page_{page.stem}.py"
        script.write_text(program, encoding="utf-8")
        printed = python(tmp_path, "-c", PRELUDE, script)
        for language, _, text in blocks(page):
            assert language != "output" or text in printed, printed
    for command in commands_of(page):
        python(tmp_path, "-m", "wavecore", *shlex.split(command, comments=True))


@pytest.mark.parametrize("script", SCRIPTS, ids=name_of)
def test_example_runs(script, tmp_path):
    python(tmp_path, "-c", PRELUDE, script)


def test_every_public_name_is_in_the_reference():
    reference = (DOCS / "api.md").read_text(encoding="utf-8")
    names = [f"{module.__name__}.{name}" for module in (wc, wc.kernels) for name in module.__all__]
    assert sorted(re.findall(r"^::: (.+)$", reference, re.MULTILINE)) == sorted(names)
