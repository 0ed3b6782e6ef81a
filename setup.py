"""Builds the kernels for the host, once for each instruction set. Without any build, the numpy backend serves.

They are plain libraries, which ctypes loads, so one wheel serves every Python. This machine's compiler builds them,
unless tools/build_wheels.py names a target for Zig.
"""

import copy
import os
import subprocess
import sys
import sysconfig
import zlib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

ZIG_TARGET = os.environ.get("SMFFT_ZIG_TARGET")
PLATFORM = os.environ["SMFFT_WHEEL_TAG"] if ZIG_TARGET else sysconfig.get_platform()
SUFFIX = ".dll" if PLATFORM.startswith("win") else ".so"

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
if PLATFORM.endswith(("x86_64", "amd64")):
    INSTRUCTION_SETS["baseline"] = ["-O2"]  # few processors need it there, so a quick compile matters more
    INSTRUCTION_SETS["avx2"] = AVX2 = ["-O3", "-mavx2", "-mfma", "-mbmi2"]
    INSTRUCTION_SETS["avx512"] = [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"]


class BuildSideBySide(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or len(INSTRUCTION_SETS)

    def get_ext_filename(self, name):
        return os.path.join(*name.split(".")) + SUFFIX

    def build_extension(self, extension):
        """They have one source file, so each needs its own folder for the object."""
        own = copy.copy(self)
        own.build_temp = os.path.join(self.build_temp, extension.name)
        build_ext.build_extension(own, extension)


class BuildWithZig(BuildSideBySide):
    """Zig is Clang with the C and C++ libraries of every platform. It links the C++ one in."""

    def build_extension(self, extension):
        library, compiled = Path(self.get_ext_fullpath(extension.name)), Path(self.build_temp, f"{extension.name}.o")
        for path in library, compiled:
            path.parent.mkdir(parents=True, exist_ok=True)
        zig = [sys.executable, "-m", "ziglang", "c++", "-target", ZIG_TARGET, "-fPIC", "-fomit-frame-pointer"]
        subprocess.run([*zig, "-c", *extension.extra_compile_args, *extension.sources, "-o", compiled], check=True)
        # Apart, or Zig would spend minutes on building those libraries again for each instruction set.
        subprocess.run([*zig, "-shared", "-s", "-O2", compiled, "-o", library], check=True)
        for import_library in library.parent.glob("*.lib"):
            import_library.unlink(missing_ok=True)


class WheelForEveryPython(bdist_wheel):
    def get_tag(self):
        return "py3", "none", PLATFORM if ZIG_TARGET else super().get_tag()[2]


builds = [
    Extension(
        f"smfft_gpu._host_{name}",
        sources=["kernels/host/host.cpp"],
        depends=[path.as_posix() for path in SOURCES],
        extra_compile_args=["-Ikernels", f"-DSOURCE_CHECKSUM={CHECKSUM}u", *FLAGS, *flags],
        extra_link_args=["-pthread"],
        language="c++",
        optional=not ZIG_TARGET,
    )
    for name, flags in INSTRUCTION_SETS.items()
]

setup(
    ext_modules=builds,
    cmdclass={"build_ext": BuildWithZig if ZIG_TARGET else BuildSideBySide, "bdist_wheel": WheelForEveryPython},
)
