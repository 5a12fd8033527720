"""Builds wavecore._core. Everything under csrc/simd/ is compiled once for each instruction set."""

import os
import platform
import shlex
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pybind11.setup_helpers import Pybind11Extension
from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

INSTRUCTION_SETS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=512"]
if os.environ.get("WAVECORE_EIGHT_LANES") == "1":
    # The eight-lane loops in baseline instructions, so that any processor can test them.
    INSTRUCTION_SETS["eight"] = ["-DWAVECORE_LANES=8", "-Wno-psabi"]

FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math"]
EXTRA_FLAGS = shlex.split(os.environ.get("WAVECORE_FLAGS", ""))


class BuildCore(build_ext):
    def openmp_flags(self) -> list[str]:
        if os.environ.get("WAVECORE_OPENMP") == "0":
            return []
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.cpp")
            probe.write_text("#include <omp.h>\nint main() { return omp_get_max_threads() < 1; }\n")
            try:
                objects = self.compiler.compile([str(probe)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                print("wavecore: this compiler lacks OpenMP, so runs will use one thread", file=sys.stderr)
                return []
        return ["-fopenmp"]

    def build_extension(self, ext: Pybind11Extension) -> None:
        shared = self.openmp_flags() + EXTRA_FLAGS
        flags = [*ext.extra_compile_args, *FLAGS, *shared, "-Wall", "-Wextra"]
        flags += [f"-DWAVECORE_HAS_{name.upper()}" for name in INSTRUCTION_SETS]
        flags.append(f'-DWAVECORE_FLAGS="{" ".join(FLAGS + shared)}"')
        jobs = []
        for source in ext.sources:
            folder = Path(source).parent.name
            if folder == "simd":
                for name, vector_flags in INSTRUCTION_SETS.items():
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
            objects, target, extra_postargs=ext.extra_link_args + shared, target_lang="c++"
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
