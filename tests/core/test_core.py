import os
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
