"""Imports run one way, and `import wavecore` stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import wavecore

PACKAGE = Path(wavecore.__file__).parent
LAYERS = [
    *(
        "_core",
        "_public",
        "_native",
        "_errors",
        "_suggest",
        "_files",
        "_text_files",
        "_tables",
        "_arguments",
        "kernels",
        "_grid",
        "_graph",
        "_model",
        "_analysis",
    ),
    *(
        "_space",
        "_plan",
        "_plot",
        "_store",
        "_engine",
        "_facade",
        "_run",
        "_sweep",
        "_waves",
        "__init__",
        "_cli",
        "__main__",
    ),
]


def imported_names(node, package):
    """The dotted names that run-time code imports, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else ()
        yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported_names(child, package)


def test_imports_run_one_way():
    backwards = []
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for name in imported_names(ast.parse(path.read_text("utf-8")), ("wavecore", *parts[:-1])):
            top, layer, *_ = *name.split("."), "__init__"
            layer = layer if layer in LAYERS else "__init__"
            if top == "wavecore" and LAYERS.index(layer) > LAYERS.index(parts[0]):
                backwards.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert backwards == []


def test_importing_loads_nothing_heavy():
    script = (
        "import sys, numpy; before = set(sys.modules); import wavecore; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=PACKAGE.parent, text=True).split()
    libraries = {name.partition(".")[0] for name in loaded if not name.startswith("_")}
    assert libraries - sys.stdlib_module_names - {"numpy", "threadpoolctl"} == {"wavecore"}


def test_a_missing_core_is_explained(tmp_path):
    (tmp_path / "wavecore").mkdir()
    (tmp_path / "wavecore" / "__init__.py").write_text("")
    (tmp_path / "wavecore" / "_native.py").write_bytes((PACKAGE / "_native.py").read_bytes())
    with pytest.raises(subprocess.CalledProcessError) as failure:
        subprocess.run(
            [sys.executable, "-Sc", "import wavecore._native"], cwd=tmp_path, capture_output=True, check=True
        )
    assert b"pip install -e ." in failure.value.stderr
