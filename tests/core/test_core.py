import os
import re
import subprocess
import sys
from pathlib import Path

import wavecore as wc


def test_spoiled_arguments_never_crash_the_core():
    """A short campaign. `.ci/sanitize` runs a longer one, and sees more."""
    command = [sys.executable, Path(__file__).with_name("replay.py"), "0", "100"]
    environment = os.environ | {"PYTHONPATH": str(Path(wc.__file__).parents[1])}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-200:] + done.stderr
    assert 20 < int(done.stdout.split()[-1]) < 90, "Some spoiled calls must be refused, and some must run."


def test_every_binding_that_may_start_a_team_drops_the_gil():
    """Any call that changes a stepper may start one. Under the GIL it hangs only now and then."""
    source = (Path(__file__).parents[2] / "csrc/bindings/stepper.cpp").read_text()
    calls = [part for part in re.split(r"\.def\w*\(|\n\n(?=\S)", source) if re.search(r"\(Stepper&", part)]
    assert len(calls) >= 10
    assert [call for call in calls if not re.search(r"Unlocked\(\)|gil_scoped_release", call)] == []
