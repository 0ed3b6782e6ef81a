"""Builds the kernels for the host. The build is optional: without it, the numpy backend serves."""

import zlib
from pathlib import Path

from setuptools import Extension, setup

SOURCES = sorted(path for path in Path("kernels").iterdir() if path.suffix in (".cu", ".h"))
CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in SOURCES))

host_kernels = Extension(
    "smfft_gpu._host_kernels",
    sources=["kernels/host.cpp"],
    depends=[path.as_posix() for path in SOURCES],
    define_macros=[("SOURCE_CHECKSUM", f"{CHECKSUM}u")],
    extra_compile_args=[
        "-std=c++17",
        "-O3",
        "-g0",
        "-fopenmp-simd",
        "-fno-math-errno",
        "-fno-trapping-math",
        "-fno-signed-zeros",
        "-fassociative-math",
        "-Wno-psabi",
    ],
    extra_link_args=["-pthread"],
    language="c++",
    optional=True,
)

setup(ext_modules=[host_kernels])
