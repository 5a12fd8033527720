"""Imports run one way, folders stay small, and `import wavecore` stays light."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import wavecore

PACKAGE = Path(wavecore.__file__).parent
CORE = Path(__file__).parents[1] / "csrc"
MOST_MODULES = 22

# Each layer may import from itself and from those listed before it.
LAYERS = [
    "_core",
    "_public",
    "_cgroups",
    "_memory",
    "_native",
    "_errors",
    "_suggest",
    "_bits",
    "_files",
    "_text_files",
    "_tables",
    "_arguments",
    "kernels",
    "_graph",
    "_model",
    "_grid",
    "_analysis",
    "_space",
    "_plan",
    "_plot",
    "_store",
    "_engine",
    "_facade",
    "_run",
    "_sweep",
    "_waves",
    "_moved",
    "__init__",
    "_cli",
    "__main__",
]


def module_of(parts):
    """The file that holds a dotted name, given without its leading `wavecore`."""
    path = PACKAGE.joinpath(*parts)
    candidates = [path / "__init__.py", *(path.with_suffix(suffix) for suffix in (".py", ".pyi"))]
    return next((each for each in candidates if each.is_file()), None) or module_of(parts[:-1])


def imported_by(path):
    """The package's files that this one imports, inside functions and under TYPE_CHECKING too."""
    package, names = path.relative_to(PACKAGE.parent).parts[:-1], []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            names += [[*base, *module, alias.name] for alias in node.names]
    return {module_of(parts) for top, *parts in names if top == "wavecore"} - {path}


@pytest.fixture(scope="module")
def imports():
    return {path: imported_by(path) for path in PACKAGE.rglob("*.py")}


def layer(path):
    return LAYERS.index(path.relative_to(PACKAGE).with_suffix("").parts[0])


def test_imports_run_one_way(imports):
    backwards = [
        f"{path} imports {other}" for path in imports for other in imports[path] if layer(other) > layer(path)
    ]
    assert backwards == []


def test_no_modules_import_each_other_in_a_circle(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(str(path.relative_to(PACKAGE)) for path in reversed(error.args[1])))


def test_tests_do_not_import_the_benchmarks():
    sources = {path: path.read_text("utf-8") for path in Path(__file__).parent.rglob("*.py")}
    assert [path for path, text in sources.items() if re.search(r"(?m)^ *(from|import) bench\b", text)] == []


@pytest.mark.parametrize("root", [PACKAGE, CORE], ids=["wavecore", "csrc"])
def test_no_folder_is_crowded(root):
    """A header and its source file count as one module."""
    modules = {path.with_suffix("") for path in root.rglob("*") if path.suffix in (".py", ".hpp", ".cpp")}
    counts = Counter(module.parent for module in modules)
    assert counts
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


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
