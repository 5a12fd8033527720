"""The build on other platforms. A script stands in for their compilers, and notes what it is asked to do."""

import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# Like Apple's Clang, it may refuse a bare -fopenmp, and finds libomp only in the folders that it is given.
COMPILER = r"""#!/bin/sh
target=$TARGET
for word; do
  case $previous in -o) output=$word ;; -arch) target=$word ;; esac
  case $word in
    *.cpp) source=$word ;;
    -fopenmp) [ "$previous" = -Xpreprocessor ] || [ -n "$BUILT_IN" ] || exit 1; openmp=yes ;;
    "-I$OMP_INCLUDE") header=yes ;;
    "-L$OMP_LIBRARY") folder=yes ;;
    -lomp) library=yes ;;
  esac
  previous=$word
done
case $source in
  */probe.cpp)
    if grep -q omp.h "$source"; then
      [ -n "$openmp" ] && [ -n "$header$BUILT_IN" ] || exit 1
    else
      [ "$target" = x86_64 ] || exit 1
    fi ;;
  "") [ -z "$library" ] || [ -n "$folder" ] || exit 1 ;;
esac
case $output in */probe*) ;; *) echo "$*" >>"$LOG" ;; esac
: >"$output"
"""


@pytest.fixture
def build(tmp_path):
    """Runs setup.py, and returns the words of its compilations, those of its link, and its messages."""

    def run(**variables):
        compiler, log = program(tmp_path / "compiler", COMPILER), tmp_path / "log"
        environment = {"PATH": f"{tmp_path}/bin:/usr/bin:/bin", "LOG": str(log), "TARGET": "arm64"}
        environment |= {"CC": compiler, "CXX": compiler, "OMP_INCLUDE": "none", "OMP_LIBRARY": "none"}
        command = [sys.executable, "setup.py", "-q", "build_ext", "-b", tmp_path, "-t", tmp_path]
        done = subprocess.run(command, cwd=ROOT, env=environment | variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        *compilations, link = map(str.split, log.read_text().splitlines())
        return compilations, link, done.stderr

    return run


def program(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize(
    ("tool", "include", "library"),
    [
        (None, "/opt/homebrew/opt/libomp/include", "/opt/homebrew/opt/libomp/lib"),
        (None, "/opt/local/include/libomp", "/opt/local/lib/libomp"),
        ("brew", "{}/keg/include", "{}/keg/lib"),
        ("port", "{}/include/libomp", "{}/lib/libomp"),
    ],
)
def test_apples_clang_gets_libomp_from_homebrew_or_macports(build, tmp_path, tool, include, library):
    if tool:
        program(tmp_path / "bin" / tool, f"#!/bin/sh\necho {tmp_path}/keg\n")
    include, library = include.format(tmp_path), library.format(tmp_path)
    compilations, link, _ = build(OMP_INCLUDE=include, OMP_LIBRARY=library)
    assert all({"-Xpreprocessor", "-fopenmp", f"-I{include}"} <= set(words) for words in compilations)
    assert {f"-L{library}", f"-Wl,-rpath,{library}", "-lomp"} <= set(link)


def test_a_libomp_that_does_not_link_leaves_one_thread_and_advice(build):
    compilations, link, messages = build(OMP_INCLUDE="/opt/homebrew/opt/libomp/include")
    assert not {"-fopenmp", "-lomp"} & {word for words in (*compilations, link) for word in words}
    assert "brew install libomp" in messages


def test_openmp_can_be_left_out(build):
    compilations, link, _ = build(BUILT_IN="yes", WAVECORE_OPENMP="0")
    assert not any("-fopenmp" in words for words in (*compilations, link))


@pytest.mark.parametrize(
    ("variables", "avx"),
    [
        ({"TARGET": "arm64"}, False),
        ({"TARGET": "x86_64", "CFLAGS": "-arch arm64", "CXXFLAGS": "-arch arm64"}, False),
        ({"TARGET": "arm64", "WAVECORE_FLAGS": "-arch x86_64"}, True),
    ],
)
def test_instruction_sets_follow_the_target(build, variables, avx):
    compilations, link, _ = build(BUILT_IN="yes", **variables)
    assert any("-mavx2" in words for words in compilations) == avx
    assert all(("-DWAVECORE_HAS_AVX2" in words) == avx for words in compilations)
    assert "-fopenmp" in link


def test_windows_is_pointed_to_wsl():
    script = "import pybind11.setup_helpers, runpy, sys; sys.platform = 'win32'; runpy.run_path('setup.py')"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert "wsl --install" in done.stderr


def output_of(folder, source, *arguments):
    (folder / "main.cpp").write_text(source)
    command = ["c++", "-std=c++17", "-pthread", f"-I{ROOT}/csrc", "main.cpp", *arguments, "-o", "main"]
    subprocess.run(command, cwd=folder, check=True)
    return subprocess.check_output([folder / "main"], text=True).split()


def test_a_team_without_openmp_does_every_task_on_one_thread(tmp_path):
    source = """
#include <cstdio>
#include "team.hpp"
using namespace wavecore;
int main() {
  long sum = 0;
  Team::run(4, [&](Team& team) { team.each(10, [&](Index index, int thread) { sum += index + thread; }); });
  std::printf("%d %d %ld", has_openmp(), usable_threads(4), sum);
}"""
    assert output_of(tmp_path, source, ROOT / "csrc/team.cpp", ROOT / "csrc/fork.cpp") == ["0", "1", "45"]


def test_a_pair_of_doubles_stands_in_for_a_long_double(tmp_path):
    source = """
#include <cstdio>
#include "operators/solve/extended.hpp"
using wavecore::DoubleDouble;
int main() {
  const DoubleDouble r = 0.999, cube = r * r * r, result = (1 - cube) / (0.1 + r + cube);
  std::printf("%a %a", result.high, result.low);
}"""
    r = Fraction(0.999)
    result = sum(Fraction(float.fromhex(part)) for part in output_of(tmp_path, source, "-O2"))
    assert abs(result / ((1 - r**3) / (Fraction(0.1) + r + r**3)) - 1) < 1e-27
