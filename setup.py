"""Builds the kernels for the host, once for each instruction set. Without any build, the numpy backend serves."""

import copy
import os
import sysconfig
import zlib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = sorted(path for path in Path("kernels").rglob("*") if path.suffix in (".cu", ".h"))
CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in SOURCES))
FLAGS = [
    "-std=c++17",
    "-g0",
    "-fvisibility=hidden",
    "-fopenmp-simd",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-fassociative-math",
    "-Wno-psabi",
]

# As `widest_build` in host.cpp tests for them.
INSTRUCTION_SETS = {"baseline": ["-O3"]}
if sysconfig.get_platform().endswith(("x86_64", "amd64")):
    INSTRUCTION_SETS["baseline"] = ["-O2"]  # few processors need it there, so a quick compile matters more
    INSTRUCTION_SETS["avx2"] = AVX2 = ["-O3", "-mavx2", "-mfma", "-mbmi2"]
    INSTRUCTION_SETS["avx512"] = [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"]


class BuildSideBySide(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or len(INSTRUCTION_SETS)

    def build_extension(self, extension):
        """They have one source file, so each needs its own folder for the object."""
        own = copy.copy(self)
        own.build_temp = os.path.join(self.build_temp, extension.name)
        build_ext.build_extension(own, extension)


builds = [
    Extension(
        f"smfft_gpu._host_{name}",
        sources=["kernels/host/host.cpp"],
        include_dirs=["kernels"],
        depends=[path.as_posix() for path in SOURCES],
        define_macros=[("SOURCE_CHECKSUM", f"{CHECKSUM}u")],
        extra_compile_args=FLAGS + flags,
        extra_link_args=["-pthread"],
        language="c++",
        optional=True,
    )
    for name, flags in INSTRUCTION_SETS.items()
]

setup(ext_modules=builds, cmdclass={"build_ext": BuildSideBySide})
