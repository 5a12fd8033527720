import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import wavecore
from wavecore._cli import main

SMALL = """
[equations]
S = "laplace(S) - beta*S*I"
I = "laplace(I) + beta*S*I - gamma*I"
[params]
beta = 2
gamma = 1
[rest]
S = 1
[run]
x = [0, 160]
dx = 0.2
t_end = 50
save = 6
initial = { I = "0.1*(x < 5)" }
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def data(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line, in an empty folder that holds small.toml: R0 = 2, and the speed is 2."""
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(SMALL)

    def run(line, *more):
        return Outcome(main([*line.split(), *more]), *capsys.readouterr())

    return run


@pytest.fixture
def launch(cli):
    """The same, as a process of its own."""

    def start(line, **variables):
        return subprocess.Popen(
            [sys.executable, "-m", "wavecore", *line.split()],
            env=os.environ | {"PYTHONPATH": str(Path(wavecore.__file__).parents[1]), **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start
