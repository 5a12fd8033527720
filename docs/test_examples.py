"""Runs the manual, and checks the results that it shows.

Each page and each example script gets a process and a scratch folder of its own, as a reader would give it.

- `python` blocks run in order. An `output` block shows all that the `python` block before it prints.
- In a `console` block, each `$ wavecore` line runs. Any lines below it show all that it prints.
- A block whose first line is `# name.toml` is saved as that file.
- A page in papers/ reports the script that it links to. The script must print each number that the page
  gives to three decimals or more, unless it is a “quotation” from the paper.

In output, `...` stands for any text. Use it, or print fewer digits, for what varies with the processor.
Nothing can check a number in a comment, so none is allowed there.
"""

import doctest
import io
import os
import re
import shlex
import subprocess
import sys
import textwrap
import tokenize
from decimal import Decimal
from pathlib import Path

import pytest

import wavecore as wc

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
SCRIPTS = sorted((DOCS / "examples").rglob("*.py"))
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.toml)\n")
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
END_OF_BLOCK = "\f"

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
            program += "\n" * (line - program.count("\n")) + code + f"print(end={END_OF_BLOCK!r})\n"
    return program


def outputs_of(page):
    """The output shown for each Python block, which is empty if the page shows none."""
    outputs, previous = [], None
    for language, line, text in blocks(page):
        if language == "python":
            outputs.append("")
        elif language == "output":
            assert previous == "python", f"The output at line {line} follows no python block."
            outputs[-1] = text
        previous = language
    return outputs


def commands_of(page):
    """Each command of the page's console blocks, with the output shown below it."""
    sessions = "".join(code for language, _, code in blocks(page) if language == "console")
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", sessions, re.MULTILINE)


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


def check_output(shown, printed):
    agrees = doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)
    assert agrees or not shown, f"The page shows:\n{shown}\nThe code prints:\n{printed}"


def check_page(page, folder):
    for _, _, text in blocks(page):
        if name := FILE_NAME.match(text):
            (folder / name[1]).write_text(text, encoding="utf-8")
    if outputs := outputs_of(page):
        script = folder / f"page_{page.stem}.py"
        script.write_text(program_of(page), encoding="utf-8")
        *by_block, _ = python(folder, "-c", PRELUDE, script).split(END_OF_BLOCK)
        for shown, printed in zip(outputs, by_block, strict=True):
            check_output(shown, printed)
    for command, shown in commands_of(page):
        if command.startswith("wavecore "):
            check_output(shown, python(folder, "-m", *shlex.split(command, comments=True)))
        else:
            assert not NUMBER.search(shown), f"`{command}` is not run, so its output cannot be checked."


def check_comments(page):
    tokens = tokenize.generate_tokens(io.StringIO(program_of(page)).readline)
    comments = [token.string for token in tokens if token.type == tokenize.COMMENT]
    comments += [command.partition(" #")[2] for command, _ in commands_of(page)]
    unchecked = list(filter(NUMBER.search, comments))
    assert not unchecked, f"Print these numbers, and show them in an output block: {unchecked}"


def check_report(report, printed):
    """Each precise number in the report is a printed one, rounded."""
    values = [Decimal(number) for number in NUMBER.findall(printed)]
    for text in re.findall(r"-?\d+\.\d{3,}", re.sub("“.*?”", "", report).replace("−", "-")):
        shown = Decimal(text)
        rounding = Decimal("0.5").scaleb(shown.as_tuple().exponent)
        assert any(abs(value - shown) <= rounding for value in values), f"{shown} is not in:\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_page_runs_as_written(page, tmp_path):
    check_comments(page)
    check_page(page, tmp_path)


@pytest.mark.parametrize("script", SCRIPTS, ids=name_of)
def test_example_runs(script, tmp_path):
    printed = python(tmp_path, "-c", PRELUDE, script)
    if script.name.startswith("paper_"):
        texts = [page.read_text(encoding="utf-8") for page in (DOCS / "papers").glob("*.md")]
        (report,) = [text for text in texts if script.name in text]
        check_report(report, printed)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```python\nprint(12.5)\n```\n```output\n2.5\n```", "The code prints"),
        ("```python\nprint(1)\n```\n```python\nprint(2)\n```\n```output\n1\n```", "The code prints"),
        ("```console\n$ wavecore speed fisher_kpp --method linear\nspeed = 3...\n```", "The code prints"),
        ("```console\n$ ls | wc -l\n3\n```", "is not run"),
        ("```output\n2\n```", "follows no python block"),
        ("```python\nprint(1 / 2)  # 0.5\n```", "Print these numbers"),
        ("```console\n$ wavecore speed fisher_kpp  # about 2\n```", "Print these numbers"),
    ],
)
def test_a_wrong_or_unchecked_number_fails(text, complaint, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(text, encoding="utf-8")
    with pytest.raises(AssertionError, match=complaint):
        test_page_runs_as_written(page, tmp_path)


def test_a_report_must_round_what_is_printed():
    check_report("c* = −0.6063, where the paper has “0.607”", "c* = -0.606281")
    with pytest.raises(AssertionError, match="is not in"):
        check_report("c* = −0.6062", "c* = -0.606281")


def test_every_public_name_is_in_the_reference():
    reference = (DOCS / "api.md").read_text(encoding="utf-8")
    names = [f"{module.__name__}.{name}" for module in (wc, wc.kernels) for name in module.__all__]
    assert sorted(re.findall(r"^::: (.+)$", reference, re.MULTILINE)) == sorted(names)
