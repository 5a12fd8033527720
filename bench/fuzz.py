"""Feed a reader mutated input for a while: python bench/fuzz.py {expression,model,table} SECONDS

A reader may accept an input or raise ModelError. Any other error, any warning, a slow answer or a broken
promise is a finding. Each kind is printed once, with its input, and the exit status is then 1.
"""

from __future__ import annotations

import argparse
import json
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import wavecore as wc
from wavecore._graph import derive, graph
from wavecore._graph.text import to_text

SLOW = 2.0  # seconds of processor time
FIXTURE = Path(__file__).parents[1] / "tests" / "model" / "fixtures" / "format_1.toml"

EXPRESSIONS = [
    "a*(conv(J, u) - u) + u*(1 - u)/(u + v) - delay(u*v, a)^2",
    "d_dx(h(x - a*t)*d_dx(u)) + where(0 < x <= 5, f(u, J), min(u, v, 1e-3))",
    "laplace(delay(u, K)) − 2×u² + mod(floor(t), 2)*tanh(sqrt(abs(g)))",
]
TABLES = [
    "x,u\n-1,0\n0,0.25\n2.5,1\n",
    'Survey\n\nsite;x (km);u\n"A; B";−1;0,5\nC;1.250,5;2\nTotal;;2,5\n',
    "# x u\n0 1e-3\n1 2\n",
    "jump\n1,5\n2\n-3,25\n",
]
WITH_FILES = """[equations]
u = "conv(J, u) - conv(L, u)*h(x)"
[kernels]
J = { type = "Tabulated", file = "data.csv", y = 1, density = "u" }
L = { type = "from_samples", file = "data.csv", jumps = "x", decimal = "." }
[functions]
h = "data.csv"
k = { compiled = 2 }
[run]
initial = { file = "data.csv" }
history = { u = [1, 2] }
"""
VALUES = [
    *"0 -1 2 0.5 1e308 1e-320 1e999 1,250 nan inf true 2024-01-02 u v a x t J K g [] {} [[]] [0,0]".split(),  # noqa: SIM905
    *(
        '""',
        '"u"',
        '"x"',
        '"1/0"',
        '"rest"',
        '"data.csv"',
        "{ x = 1 }",
        "{ file = 1 }",
        '["a", 1]',
        "9" * 350,
    ),
    *(f'"{name}"' for name in wc.kernels.__all__),
]
WORDS = [
    *VALUES,
    *"()[]{}\"'=,;.#*/^+-<\\\n\r\t\0 _²⁻β“−\u0301\u00a0",
    "**",
    '"""',
    "conv(",
    "delay(",
    "exp(",
]
PIECE = re.compile(r'"[^"\n]*"|\[[^][\n]*\]|\{[^{}\n]*\}|[\w.]+')


def mutated(text: str, others: list[str], rng: random.Random) -> str:
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        start = rng.randint(0, len(text))
        end = start + rng.choice([0, 0, 1, 3, 20])
        piece = PIECE.search(text, start)
        other = rng.choice(others)
        match rng.randrange(7):
            case 0 | 1 if piece:
                (start, end), new = piece.span(), rng.choice(VALUES)
            case 2 if piece:
                (start, end), new = piece.span(), rng.choice(PIECE.findall(other) or WORDS)
            case 3:
                new = rng.choice(other.splitlines(keepends=True) or WORDS)
            case 4:
                new = text[start:end] * rng.choice([0, 0, 0, 2, 2, 2, 30, 3000])
            case _:
                new = rng.choice(WORDS)
        text = text[:start] + new + text[end:]
    return text


def encoded(text: str, rng: random.Random) -> bytes:
    raw = bytearray(text.encode(rng.choice([*["utf-8"] * 12, "utf-16", "utf-16-be", "cp1252"]), "replace"))
    if raw and rng.random() < 0.05:
        raw[rng.randrange(len(raw))] = rng.randrange(256)
    return bytes(raw)


def check_model(model: wc.Model) -> None:
    """What is accepted must also print, differentiate and come back from storage."""
    str(model), repr(model), model._repr_latex_(), model._to_toml()
    derive.derivative(model._structure.uniform_rates, graph.field(model.fields[0]))
    stored = json.dumps(model._to_dict(), allow_nan=False)
    try:
        again = wc.Model._from_dict(json.loads(stored))
    except wc.ModelError as error:
        raise AssertionError(f"the stored model is refused: {error}") from None
    assert json.dumps(again._to_dict()) == stored


def with_expression(text: str) -> wc.Model:
    return wc.Model(
        {"u": text, "v": 0},
        params={"a": 0.5},
        kernels={"J": wc.kernels.Gaussian(1), "K": wc.kernels.GammaDelay(1, 2)},
        define={"f(z, k)": "conv(k, z) - z", "g": "u*v"},
        functions={"h": wc.Table([0, 1], [1, 2])},
    )


def read_expression(path: Path) -> wc.Model:
    return with_expression(path.read_bytes().decode("utf-8", "replace"))


def check_expression(model: wc.Model) -> None:
    check_model(model)
    root = model._system.rates[0]
    assert with_expression(to_text(root))._system.rates[0] is root
    model.replace(rest={"u": 0})


def check_table(table: Any) -> None:
    columns = [table[name] for name in table._measured_names(empty=False)]
    assert all(len(column) == len(columns[0]) > 0 and np.isfinite(column).all() for column in columns)


def campaign(
    read: Callable[[Path], Any], check: Callable[[Any], None], seeds: list[str], seconds: float, seed: int
) -> int:
    rng, pool, outcomes, findings = random.Random(seed), list(seeds), set(), set()
    tried = accepted = 0
    deadline = time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data.csv").write_text(TABLES[0])
        while time.monotonic() < deadline:
            text = mutated(rng.choice(rng.choice([seeds, pool])), seeds, rng)
            raw, finding, outcome, started = encoded(text, rng), "", "", time.process_time()
            tried, spent = tried + 1, 0.0
            try:
                (folder / "input").write_bytes(raw)
                result = read(folder / "input")
                spent = time.process_time() - started
                check(result)
                accepted += 1
            except wc.ModelError as error:
                outcome = re.sub(r"'.*?'|[0-9]+|\n.*", "", str(error))
                finding = "a long message" * (len(str(error)) > 2000)
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                finding = f"{type(error).__name__} at {place.filename}:{place.lineno}"
            if (spent or time.process_time() - started) > SLOW:
                finding = "a slow answer"
            if finding and finding not in findings:
                findings.add(finding)
                print(f"{finding}\n    {raw!r:.3000}", flush=True)
            # Inputs that pass, or that draw a new message, are bred from.
            if (not outcome or outcome not in outcomes) and len(text) < 5000:
                outcomes.add(outcome)
                pool = [*pool[-2000:], text]
    print(f"seed {seed}: {tried} inputs, {accepted} accepted, {len(findings)} findings")
    return len(findings)


def main() -> int:
    models = [wc.load_model(name)._to_toml() for name in ("influenza", "sir_shifting", "nagumo")]
    readers = {
        "expression": (read_expression, check_expression, EXPRESSIONS),
        "model": (wc.load_model, check_model, [*models, FIXTURE.read_text("utf-8"), WITH_FILES]),
        "table": (wc.read_table, check_table, TABLES),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reader", choices=readers)
    parser.add_argument("seconds", type=float)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("error")
    return int(campaign(*readers[options.reader], options.seconds, options.seed) > 0)


if __name__ == "__main__":
    sys.exit(main())
