"""Libraries with the names of NVIDIA's, whose every function calls `dispatch`.

CuPy's wheel has NVIDIA's runtime linked into one of its modules, where nothing can take its place. So that module is
built again, from the same source in CuPy's sdist.
"""

import atexit
import ctypes
import importlib.util
import re
import subprocess
import sys
import sysconfig
import tarfile
from importlib.metadata import distribution
from pathlib import Path

from .building import cached, compiled, tool_environment
from .calls import answers, dispatch

_RUNTIME_MODULE = "cupy_backends.cuda.api.runtime"
_CYTHON_SETTINGS = "CUPY_CUDA_VERSION=13000,CUPY_HIP_VERSION=0,CUPY_USE_CUDA_PYTHON=False"
# No function has more arguments, and none takes a float.
_WORDS = [f"word{number}" for number in range(24)]


def _run(command, folder=None, **environment):
    done = subprocess.run(command, cwd=folder, env=tool_environment() | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr[-4000:]}")
    return done.stdout


def _build_runtime_module(version, target):
    download = [sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", "cupy", f"cupy=={version}"]
    _run([*download, "--no-build-isolation"], target.parent, CUPY_INSTALL_USE_STUB="1")
    with tarfile.open(target.with_name(f"cupy-{version}.tar.gz")) as archive:
        archive.extractall(target.parent, filter="data")
    source, stem = target.with_name(f"cupy-{version}"), _RUNTIME_MODULE.replace(".", "/")
    directives = "binding=False,c_api_binop_methods=True"  # as CuPy's own build has them
    _run(
        [
            sys.executable,
            "-m",
            "cython",
            "-3",
            "--cplus",
            "-I.",
            "-X",
            directives,
            "-E",
            _CYTHON_SETTINGS,
            f"{stem}.pyx",
        ],
        source,
    )
    folders = sysconfig.get_path("include"), distribution("nvidia-cuda-runtime").locate_file("nvidia/cu13/include"), "."
    _run(
        [
            "g++",
            "-std=c++17",
            "-w",
            "-shared",
            "-fPIC",
            *(f"-I{each}" for each in folders),
            f"{stem}.cpp",
            "-o",
            target,
        ],
        source,
    )


def _load_library(soname, names):
    """Once it is loaded, the linker finds it under that name."""
    parameters, words = ", ".join(f"long {word}" for word in _WORDS), ", ".join(_WORDS)
    functions = (
        f'long {name}({parameters}) {{ return handler ? handler("{name}", (long[]){{{words}}}) : 0; }}'
        for name in sorted(names)
    )
    source = "\n".join(['__attribute__((visibility("protected"))) long (*handler)(const char*, long*);', *functions])
    path = compiled(source, f"-Wl,-soname,{soname}", "-Wl,--default-symver")
    handler = ctypes.c_void_p.in_dll(ctypes.CDLL(path, ctypes.RTLD_GLOBAL), "handler")
    handler.value = ctypes.cast(dispatch, ctypes.c_void_p).value
    atexit.register(setattr, handler, "value", None)  # CuPy frees its last objects when Python can no longer answer


def _names_in(path, prefix):
    """Those that a library links to, or may look up."""
    return {name.decode() for name in re.findall(rb"(?<=\0)%b\w+(?=\0)" % prefix, path.read_bytes())}


class _RuntimeFinder:
    def __init__(self, path):
        self._path = path

    def find_spec(self, name, path, target=None):
        return importlib.util.spec_from_file_location(name, self._path) if name == _RUNTIME_MODULE else None


def load_libraries():
    wheel = distribution("cupy-cuda13x")
    recipe = _RUNTIME_MODULE, wheel.version, sysconfig.get_config_var("SOABI")
    runtime = cached(recipe, lambda target: _build_runtime_module(wheel.version, target))
    sys.meta_path.insert(0, _RuntimeFinder(runtime))

    def module(pattern):
        return next(Path(wheel.locate_file("")).glob(f"{pattern}.*.so"))

    _load_library("libsimulatedruntime.so", _names_in(runtime, b"cuda[A-Z]"))
    driver = {name for name in answers if re.match("cu[A-Z]", name)}
    _load_library("libcuda.so.1", driver | _names_in(module("cupy_backends/cuda/api/driver"), b"cu[A-Z]"))
    _load_library("libcufft.so.12", _names_in(module("cupy/cuda/cufft"), b"cufft[A-Z]"))
    _load_library("libcublasLt.so.13", ())
    _load_library("libcublas.so.13", _names_in(module("cupy_backends/cuda/libs/cublas"), b"cublas[A-Z]"))
