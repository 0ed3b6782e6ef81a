"""A strict stand-in for CuPy on a machine with two GPUs.

Device arrays never turn into host arrays unasked. Work on them needs their device to be current, no other stream to
be busy with them, and a process that was not forked. Kernels run in the emulator. Launches, transfers, plans and
waits are counted. Every name and keyword is first looked up in the real CuPy, which imports without a driver.
"""

import ctypes
import struct
import sys
import weakref
from contextlib import ExitStack, contextmanager
from functools import partial, reduce
from types import ModuleType, SimpleNamespace
from unittest.mock import patch

import cupy as real_cupy
import cupyx.profiler
import cupyx.scipy.fft as real_fft
import numpy as np
from backends import double_ffts, emulator
from backends.double_arrays import (
    MULTIPROCESSORS,
    Device,
    DeviceArray,
    Event,
    Stream,
    asarray,
    ascontiguousarray,
    check_against_cupy,
    counts,
    current,
    empty,
    like,
    operate,
    state,
    unwrap,
)

from smfft_gpu._backends import cuda as cuda_backend
from smfft_gpu._backends import load_backend
from smfft_gpu._backends.costs import HOST_COSTS
from smfft_gpu._backends.signatures import signatures

# Called in place of each kernel as around_launch(name, arguments, run).
hooks = SimpleNamespace(around_launch=lambda name, arguments, run: run())
# The latest launch of each kernel: its blocks across and down.
geometries = {}

DTYPES = {
    "Complex": "c16", "Complex32": "c8", "float": "f4", "u32": "u4", "u8": "?", "u64": "u8", "Turn": "u8",
    **dict.fromkeys(["i64", "Assignment", "DenseAxis", "Digit", "PhaseAxis", "Probe", "RootAxis", "Rung"], "i8"),
    **dict.fromkeys(["Extent", "FitView", "Fold", "Lattice", "Packing", "Place", "Shift", "ShortAxis", "Stride"], "i8"),
    **dict.fromkeys(["double", "Apart", "Moments", "Cut", "Finding", "Overview", "Range", "Summary", "Tally"], "f8"),
    **dict.fromkeys(["Floor", "FoldMoments", "Unmatched"], "f8"),
}  # fmt: skip


def launches():
    """All that the device was given since the counts were cleared: kernels, FFTs, fills, copies and uploads."""
    return counts["launches"] + counts["ffts"] + counts["operations"] + counts["uploads"]


def prepare_launch(library, name, grid, block, args, cooperative=False):
    """Checks the arguments against what the compiler says the kernel takes."""
    describe = getattr(library, "kinds_" + name)
    describe.restype = ctypes.c_char_p
    columns, rows, slots = *(*grid, 1)[:2], b""
    assert 0 < columns < 2**31 and 0 < rows < 2**16 and 0 < block[0] <= 1024
    assert not cooperative or columns * rows <= MULTIPROCESSORS, "the blocks may not all be resident"
    for position, (kind, value) in enumerate(zip(describe().decode(), args, strict=True)):
        if kind not in "idp":  # CuPy takes a struct as a NumPy array of one element
            assert type(value) is np.ndarray and (value.size, value.nbytes) == (1, 8 * ord(kind)), f"{name}: {position}"
            slots += value.tobytes()
            continue
        assert type(value) is {"i": int, "d": float, "p": DeviceArray}[kind], f"{name}: argument {position}"
        slots += struct.pack("d" if kind == "d" else "q", unwrap(value).ctypes.data if kind == "p" else value)
    counts["launches"] += 1
    geometries[name] = columns, rows
    return partial(getattr(library, "emulate_" + name), slots, columns, rows, *block, cooperative)


# The arrays that each struct points to. Only the backend may keep them alive.
pointees = {}


def noting_pointees(pack):
    def noted(parameter, values):
        packed = pack(parameter, values)
        if isinstance(packed, np.ndarray):
            arrays = {name: values[name] for name in parameter if isinstance(values[name], DeviceArray)}
            pointees[id(packed)] = weakref.WeakValueDictionary(arrays)
            weakref.finalize(packed, pointees.pop, id(packed))
        return packed

    return noted


def struct_fields_in_place(signature, args):
    """With the device arrays that the structs point to, so that those are checked like any others."""
    values = []
    for parameter, value in zip(signature.parameters.values(), args, strict=True):
        if isinstance(parameter, str):
            values.append(value)
            continue
        assert value.dtype.names is None, "CuPy reads `__array_interface__`, which is slow for a structured dtype"
        codes = "".join("d" if signature.types[name] == "double" else "q" for name in parameter)
        for name, field in zip(parameter, struct.unpack(codes, value.tobytes()), strict=True):
            if signature.types[name].endswith("*"):
                address, field = field, pointees[id(value)][name]
                assert field.memory.ctypes.data == address, f"{signature.name}: {name} points elsewhere"
            values.append(field)
    return tuple(values)


def watched(run, memory):
    """Runs a launch. Returns the bytes that it read of this memory, and those of the sectors that its warps fetched."""
    first, end = np.lib.array_utils.byte_bounds(memory)
    RawModule.library.watch_reads(ctypes.c_uint64(first), ctypes.c_uint64(end))
    run()
    totals = (ctypes.c_uint64 * 2)()
    RawModule.library.stop_watching(totals)
    return tuple(totals)


class RawModule:
    library = None

    def __init__(self, **options):
        check_against_cupy(real_cupy.RawModule, 0, tuple(options))
        self.code, self.cooperative = options["code"], options["enable_cooperative_groups"]

    def get_function(self, name):
        """Here, and not before, CuPy loads NVRTC and compiles."""
        assert f"KERNEL({name})" in self.code
        return partial(self.launch, name)

    def launch(self, name, grid, block, args):
        types, run = signatures()[name].types, prepare_launch(self.library, name, grid, block, args, self.cooperative)
        args = struct_fields_in_place(signatures()[name], args)
        for (parameter, declared), value in zip(types.items(), args, strict=True):
            if declared[:-1] in DTYPES:
                assert value.dtype == DTYPES[declared[:-1]] and value.flags.c_contiguous, f"{name}: {parameter}"
        hooks.around_launch(name, dict(zip(types, unwrap(args), strict=True)), run)


@like(real_cupy.RawKernel)
def raw_kernel(code, name):
    library = ctypes.CDLL(str(emulator.build(code=code, names=[name])))
    return lambda grid, block, args: prepare_launch(library, name, grid, block, args)()


def _module(name, real, **members):
    for member in members:
        assert hasattr(real, member), f"{name} has no {member}"
    module = ModuleType(name)
    vars(module).update(members)
    return module


def _numpy_function(name):
    if name.startswith("_"):
        raise AttributeError(name)
    real = getattr(real_cupy, name)
    return like(real)(partial(operate, name, getattr(np, name))) if callable(real) else real


def _cuda_module():
    runtime = _module(
        "cupy.cuda.runtime",
        real_cupy.cuda.runtime,
        CUDARuntimeError=real_cupy.cuda.runtime.CUDARuntimeError,
        getDeviceCount=lambda: 2,
        getDevice=lambda: current.device,
        setDevice=partial(setattr, current, "device"),
        profilerStart=lambda: None,
        profilerStop=lambda: None,
    )
    cuda = _module(
        "cupy.cuda",
        real_cupy.cuda,
        Device=Device,
        Stream=Stream,
        get_current_stream=lambda: current.stream,
        get_device_id=lambda: current.device,
        get_elapsed_time=lambda start, end: 1e3 * (end.time - start.time),
        runtime=runtime,
        stream=_module("cupy.cuda.stream", real_cupy.cuda.stream, Event=Event),
    )
    cuda.cufft = SimpleNamespace(PlanNd=double_ffts.PlanNd, CuFFTError=double_ffts.CuFFTError, **double_ffts.CONSTANTS)
    return cuda


def costing_like_the_host():
    return patch.multiple(cuda_backend.CudaBackend, costs=HOST_COSTS, least_grown=0, create=True)


@contextmanager
def installed(library, own_costs=False):
    """Puts the double in CuPy's place, with kernels from the given emulator build.

    At a GPU's `own_costs`, every array of a test's size would get the dense FFT, and every approximation the host.
    """
    for path in ("Device.id", "Device.mem_info", "Device.attributes", "MemoryPool.free_bytes", "Stream.synchronize"):
        reduce(getattr, path.split("."), real_cupy.cuda)
    for attribute in Device().attributes:
        getattr(real_cupy.cuda.runtime, "cudaDevAttr" + attribute)
    RawModule.library = ctypes.CDLL(str(library))
    cupy = _module(
        "cupy",
        real_cupy,
        ndarray=DeviceArray,
        asarray=like(real_cupy.asarray)(asarray),
        ascontiguousarray=like(real_cupy.ascontiguousarray)(ascontiguousarray),
        empty=empty,
        RawModule=RawModule,
        RawKernel=raw_kernel,
        cuda=_cuda_module(),
        from_dlpack=lambda value: value.__dlpack__(),
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
    )
    cupy.__getattr__ = _numpy_function
    fft = _module(
        "cupyx.scipy.fft", real_fft, **{name: double_ffts.one_call(name) for name in ("fftn", "ifftn", "rfftn")}
    )
    extras = SimpleNamespace(scipy=SimpleNamespace(fft=fft), profiler=cupyx.profiler)
    doubles = {"cupy": cupy, "cupyx": extras, "cupyx.scipy": extras.scipy, "cupyx.scipy.fft": fft}
    with ExitStack() as stack:
        stack.callback(sys.modules.update, {name: sys.modules[name] for name in doubles})
        sys.modules.update(doubles)
        # CuPy's own profiler runs, on the double.
        stack.enter_context(
            patch.multiple(sys.modules[cupyx.profiler.benchmark.__module__], _cupy=cupy, runtime=cupy.cuda.runtime)
        )
        stack.enter_context(patch.object(cuda_backend, "_argument", noting_pointees(cuda_backend._argument)))
        stack.enter_context(patch.object(cuda_backend.CudaBackend, "started_in", None))
        if not own_costs:
            stack.enter_context(costing_like_the_host())
        stack.enter_context(patch.multiple(state, process=None, work_areas=weakref.WeakKeyDictionary()))
        stack.callback(load_backend.cache_clear)
        load_backend.cache_clear()
        yield cupy
