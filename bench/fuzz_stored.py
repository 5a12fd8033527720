"""Damage stored runs, checkpoints and sweeps, and read them: python -m bench.fuzz_stored SECONDS

A reader may succeed or raise a WavecoreError. Anything else, or a slow answer, is a finding.
"""

import argparse
import faulthandler
import random
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np

import wavecore as wc
from bench.fuzz import mutated
from wavecore._sweep.journal import load_sweep

FIXTURES = Path(__file__).parents[1] / "tests" / "run" / "fixtures"
NUMBERS = [0, -1, 0.5, 1, 2, 17, 1e-300, 1e18, 1e308, np.inf, np.nan]


def spoil_bytes(raw, rng):
    if raw[:1] == b"{" and rng.random() < 0.8:
        text = raw.decode()
        return mutated(text, [text], rng).encode("utf-8", "replace")
    start = rng.randint(0, len(raw))
    return raw[:start] + rng.randbytes(rng.choice([0, 1, 8])) + raw[start + rng.choice([1, 8, len(raw)]) :]


def spoil_array(array, rng):
    if array.dtype == np.uint8:
        return np.frombuffer(spoil_bytes(array.tobytes(), rng), np.uint8)
    if array.size and rng.random() < 0.7:
        array = array.astype(float)
        array.flat[rng.randrange(array.size)] = rng.choice(NUMBERS)
        return array
    flat = array.ravel()
    return rng.choice([flat[:0], flat[1:], np.r_[flat, flat], array.T, array[None], np.array("text")])


def spoil(path, rng):
    if path.suffix == ".npz" and rng.random() < 0.85:  # inside the archive, so that its checksums still hold
        with np.load(path) as archive:
            arrays = dict(archive)
        name = rng.choice(list(arrays))
        np.savez(path, **arrays | {name: spoil_array(arrays[name], rng)})
    elif rng.random() < 0.05:
        path.unlink()
    else:
        path.write_bytes(spoil_bytes(path.read_bytes(), rng))


def read_run(path):
    run = wc.load_solution(path)
    return np.asarray(run["u"]), run.total("u"), run.front("u").x, run.to_xarray().load(), repr(run)


def resume(path):
    wc.Simulation.resume(path, threads=1).step(3)


READERS = [
    ("run-1.zarr", read_run),
    ("run-1.zarr", resume),
    ("checkpoint-1.npz", resume),
    ("sweep-1.zarr", load_sweep),
]


def campaign(seconds, seed):
    rng, findings, tried, deadline = random.Random(seed), set(), 0, time.monotonic() + seconds
    while time.monotonic() < deadline:
        name, read = rng.choice(READERS)
        with tempfile.TemporaryDirectory() as folder:
            source = FIXTURES / name
            path = Path((shutil.copytree if source.is_dir() else shutil.copy)(source, Path(folder, name)))
            files = sorted(each for each in Path(folder).rglob("*") if each.is_file())
            (victim,) = rng.choices(files, [each.stat().st_size ** 0.5 for each in files])
            spoil(victim, rng)
            tried += 1
            faulthandler.dump_traceback_later(60, exit=True)
            try:
                read(path)
            except wc.WavecoreError:
                pass
            except Exception as error:
                ours = [
                    each for each in traceback.extract_tb(error.__traceback__) if "wavecore" in each.filename
                ]
                finding = (
                    f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}"
                    if ours
                    else repr(error)
                )
                if finding not in findings:
                    findings.add(finding)
                    print(f"{finding}, from {victim.relative_to(folder)}: {error!s:.200}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(f"seed {seed}: {tried} inputs, {len(findings)} findings")
    return len(findings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.exit(campaign(options.seconds, options.seed) > 0)
