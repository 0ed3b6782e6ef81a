"""Builds the kernels for the host. The build is optional: without it, the numpy backend serves."""

from glob import glob

from setuptools import Extension, setup

host_kernels = Extension(
    "smfft_gpu._host_kernels",
    sources=["kernels/host.cpp"],
    depends=sorted(glob("kernels/*.h") + glob("kernels/*.cu")),
    extra_compile_args=["-std=c++17", "-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"],
    extra_link_args=["-pthread"],
    language="c++",
    optional=True,
)

setup(ext_modules=[host_kernels])
