"""Builds wavecore._core. Everything under csrc/simd/ is compiled once for each instruction set."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pybind11.setup_helpers import Pybind11Extension
from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

if sys.platform == "win32":
    sys.exit(
        "wavecore does not build on Windows itself. Install the Windows Subsystem for Linux (WSL) with "
        "`wsl --install`, and install wavecore inside it. docs/installing.md has the steps."
    )

X86_SETS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=512"],
}
# The eight-lane loops in baseline instructions, so that any processor can test them.
EIGHT_LANES = ["-DWAVECORE_LANES=8", "-Wno-psabi"]

FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math"]
EXTRA_FLAGS = shlex.split(os.environ.get("WAVECORE_FLAGS", ""))

X86_PROBE = """
#ifndef __x86_64__
#error This is only a probe. The target is not x86-64, so the AVX loops are left out.
#endif
"""
OPENMP_PROBE = """
#include <omp.h>
int main() {
#pragma omp parallel
  omp_get_thread_num();
  return _OPENMP < 0;
}
"""


def libomp_folders() -> Iterator[tuple[str, str]]:
    """Where Homebrew and MacPorts keep libomp's header and library. Compilers search neither."""
    kegs = []
    if brew := shutil.which("brew"):
        kegs += subprocess.run(
            [brew, "--prefix", "libomp"], capture_output=True, text=True
        ).stdout.splitlines()
    # A Mac with Arm cores may hold a Homebrew for each architecture, and only the target's will link.
    homebrews = os.environ.get("HOMEBREW_PREFIX"), "/opt/homebrew", "/usr/local"
    kegs += [f"{prefix}/opt/libomp" for prefix in homebrews if prefix]
    for keg in dict.fromkeys(kegs):
        yield f"{keg}/include", f"{keg}/lib"
    macports = Path(shutil.which("port") or "/opt/local/bin/port").parents[1]
    yield f"{macports}/include/libomp", f"{macports}/lib/libomp"


def openmp_candidates() -> Iterator[tuple[list[str], list[str]]]:
    """Flags for the compiler and for the linker, in the order to try them."""
    yield ["-fopenmp"], ["-fopenmp"]
    # Apple's Clang refuses -fopenmp, but its front end takes it. The library must then be named.
    apple = ["-Xpreprocessor", "-fopenmp"]
    yield apple, ["-lomp"]
    for include, library in libomp_folders():
        yield [*apple, f"-I{include}"], [f"-L{library}", f"-Wl,-rpath,{library}", "-lomp"]


class BuildCore(build_ext):
    def builds(self, source: str, compile_flags: list[str], link_flags: list[str] | None = None) -> bool:
        """Whether a probe compiles and, given `link_flags`, links. It is not run, so any target will do."""
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.cpp")
            probe.write_text(source)
            try:
                objects = self.compiler.compile(
                    [str(probe)], folder, extra_postargs=compile_flags + EXTRA_FLAGS
                )
                if link_flags is not None:
                    # A module may leave symbols undefined, so only a program shows that a library fits.
                    # setuptools gives LDFLAGS to modules alone.
                    flags = [*shlex.split(os.environ.get("LDFLAGS", "")), *link_flags, *EXTRA_FLAGS]
                    self.compiler.link_executable(
                        objects, "probe", folder, extra_postargs=flags, target_lang="c++"
                    )
            except (CompileError, LinkError):
                return False
        return True

    def instruction_sets(self) -> dict[str, list[str]]:
        """Asks the compiler, since with a cross compiler or ARCHFLAGS its target is not the host."""
        sets = {"baseline": []}
        if self.builds(X86_PROBE, []):
            sets |= X86_SETS
        if os.environ.get("WAVECORE_EIGHT_LANES") == "1":
            sets["eight"] = EIGHT_LANES
        return sets

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        if os.environ.get("WAVECORE_OPENMP") == "0":
            return [], []
        for flags in openmp_candidates():
            if self.builds(OPENMP_PROBE, *flags):
                return flags
        print(
            "wavecore: this compiler lacks OpenMP, so runs will use one thread. For more, install libomp "
            "(`brew install libomp` on a Mac, `apt install libomp-dev` on Debian) and build again.",
            file=sys.stderr,
        )
        return [], []

    def build_extension(self, ext: Pybind11Extension) -> None:
        instruction_sets = self.instruction_sets()
        openmp_compile, openmp_link = self.openmp_flags()
        chosen = FLAGS + openmp_compile + EXTRA_FLAGS
        flags = [*ext.extra_compile_args, *chosen, "-Wall", "-Wextra"]
        flags += [f"-DWAVECORE_HAS_{name.upper()}" for name in instruction_sets]
        flags.append(f'-DWAVECORE_FLAGS="{" ".join(chosen)}"')
        jobs = []
        for source in ext.sources:
            folder = Path(source).parent.name
            if folder == "simd":
                for name, vector_flags in instruction_sets.items():
                    jobs.append(
                        (source, name, [f"-DWAVECORE_SET={name}", "-ffp-contract=fast", *vector_flags])
                    )
            else:
                # Bindings hold no numerics, and optimising their templates would double the build time.
                jobs.append((source, "plain", ["-O1"] if folder == "bindings" else []))

        def compile_one(job: tuple[str, str, list[str]]) -> str:
            source, variant, own_flags = job
            output = os.path.join(self.build_temp, variant)
            return self.compiler.compile(
                [source], output, include_dirs=ext.include_dirs, extra_postargs=flags + own_flags
            )[0]

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compile_one, jobs))
        target = self.get_ext_fullpath(ext.name)
        self.compiler.force = True
        self.compiler.link_shared_object(
            objects, target, extra_postargs=ext.extra_link_args + openmp_link + EXTRA_FLAGS, target_lang="c++"
        )


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path("csrc").rglob(pattern))


core = Pybind11Extension(
    "wavecore._core",
    files("*.cpp"),
    depends=[*files("*.hpp"), "wavecore/include/wavecore.h"],
    include_dirs=["csrc", "wavecore/include"],
    cxx_std=17,
)
setup(
    ext_modules=[core],
    cmdclass={"build_ext": BuildCore},
    # Naming the root makes an editable install a plain entry on sys.path, where Cython looks for the .pxd.
    package_dir={"": "."},
)
