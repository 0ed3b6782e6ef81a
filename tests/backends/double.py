"""A strict stand-in for CuPy on a machine with two GPUs.

Device arrays never turn into host arrays unasked, and work on them needs their device to be current.
Kernels run in the emulator. Launches, transfers, plans and synchronisations are counted. Every name
and keyword is first looked up in the real CuPy, which imports without a driver.
"""

import ctypes
import inspect
import re
import struct
import sys
import threading
from collections import Counter, deque
from contextlib import contextmanager
from functools import cache, partial, reduce
from types import ModuleType, SimpleNamespace

import cupy as real_cupy
import cupyx.scipy.fft as real_fft
import numpy as np
import scipy.fft
from backends import emulator

from smfft_gpu._backends import load_backend
from smfft_gpu._backends.signatures import signatures

counts = Counter()
streams_used = set()
# Called in place of each kernel as around_launch(name, arguments, run).
hooks = SimpleNamespace(around_launch=lambda name, arguments, run: run())

SYNCHRONIZING = {"argsort", "sort", "flatnonzero", "unravel_index", "get", "tolist", "item"}
DTYPES = {
    "Complex": "c16", "Complex32": "c8", "float": "f4", "u32": "u4", "u8": "?", "u64": "u8", "Turn": "u8",
    **dict.fromkeys(["i64", "DenseAxis", "Digit", "PhaseAxis", "Probe", "RootAxis", "Rung"], "i8"),
    **dict.fromkeys(["Extent", "FitView", "Fold", "Lattice", "Place", "Shift", "ShortAxis", "Stride"], "i8"),
    **dict.fromkeys(["double", "Apart", "Moments", "Summary", "Tally"], "f8"),
}  # fmt: skip


class Current(threading.local):
    device = 0
    stream = 0

    def __init__(self):
        # The arrays whose addresses were last asked for, which is how they get into a struct.
        self.addressed = deque(maxlen=64)


current = Current()


@cache
def check_against_cupy(function, positional, keywords):
    """Fails unless the real function takes such a call."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled code states its parameters in its docstring
        missing = [name for name in keywords if not re.search(rf"\b{name}\b", function.__doc__)]
        assert not missing, f"{function} takes no {missing}"
    else:
        signature.bind(*range(positional), **dict.fromkeys(keywords))


def like(real):
    def decorate(function):
        def checked(*args, **kwargs):
            check_against_cupy(real, len(args), tuple(kwargs))
            return function(*args, **kwargs)

        return checked

    return decorate


def unwrap(value):
    if isinstance(value, DeviceArray):
        assert value.device.id == current.device, "the array is not on the current device"
        return value.memory
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    return type(value)(map(unwrap, value)) if isinstance(value, (tuple, list)) else value


def wrap(value):
    if isinstance(value, (np.ndarray, np.generic)):
        return DeviceArray(np.asarray(value), current.device)
    return type(value)(map(wrap, value)) if isinstance(value, (tuple, list)) else value


def operate(name, function, *args, **kwargs):
    counts["synchronisations" if name in SYNCHRONIZING else "operations"] += 1
    streams_used.add(current.stream)
    with np.errstate(all="ignore"):
        return wrap(function(*unwrap(args), **{key: unwrap(value) for key, value in kwargs.items()}))


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, memory, device):
        assert memory.dtype.isnative and memory.dtype.char not in "gGO", f"a GPU has no {memory.dtype}"
        self.memory, self.device = memory, Device(device)

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion of a device array to a host array")

    def __getattr__(self, name):
        real = getattr(real_cupy.ndarray, name)
        if name in ("shape", "dtype", "size", "ndim", "nbytes", "strides", "flags"):
            return getattr(self.memory, name)
        if name in ("real", "imag", "T"):
            return DeviceArray(getattr(self.memory, name), self.device.id)
        if name == "data":
            current.addressed.append(self)
            return SimpleNamespace(ptr=self.memory.ctypes.data)
        assert callable(real), f"the double lacks ndarray.{name}"

        def method(*args, **kwargs):
            check_against_cupy(real, 1 + len(args), tuple(kwargs))
            if name in ("reshape", "view"):  # views need no device
                return DeviceArray(getattr(self.memory, name)(*args, **kwargs), self.device.id)
            return operate(name, getattr(np.ndarray, name), self, *args, **kwargs)

        return method

    def get(self):
        counts["synchronisations"] += 1
        return self.memory.copy()

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        arrays = [part for part in parts if isinstance(part, (DeviceArray, np.ndarray))]
        if not arrays:
            return DeviceArray(self.memory[parts if ... in parts else (*parts, ...)], self.device.id)
        masked = any(part.dtype == bool for part in arrays)
        return operate("flatnonzero" if masked else "take", np.ndarray.__getitem__, self, key)

    def __setitem__(self, key, value):
        operate("assign", np.ndarray.__setitem__, self, key, value)


def _operator(name):
    return lambda self, *others: operate(name, getattr(np.ndarray, name), self, *others)


def _conversion(convert):
    return lambda self: convert(self.get()[()])


for _name in ("add", "sub", "mul", "truediv", "mod", "pow", "matmul", "floordiv", "and"):
    for _prefix in ("", "r", "i"):
        setattr(DeviceArray, f"__{_prefix}{_name}__", _operator(f"__{_prefix}{_name}__"))
for _name in ("neg", "abs", "lt", "le", "gt", "ge", "eq"):
    setattr(DeviceArray, f"__{_name}__", _operator(f"__{_name}__"))
for _type in (float, complex, int, bool):
    setattr(DeviceArray, f"__{_type.__name__}__", _conversion(_type))


@like(real_cupy.asarray)
def asarray(value, dtype=None):
    if isinstance(value, DeviceArray):
        return wrap(np.asarray(unwrap(value), dtype))
    if hasattr(value, "__cuda_array_interface__"):
        return value.__cuda_array_interface__["double"]
    counts["uploads"] += 1
    return wrap(np.array(value, dtype))


@like(real_cupy.empty)
def empty(shape, dtype=float):
    return wrap(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else -(2**31), dtype))


class Scoped:
    def __enter__(self):
        self.before = getattr(current, self.slot)
        setattr(current, self.slot, self.number)
        return self

    def __exit__(self, *error):
        setattr(current, self.slot, self.before)


class Device(Scoped):
    slot, mem_info = "device", (2**33, 2**34)

    def __init__(self, device=None):
        self.id = self.number = current.device if device is None else device


class Stream(Scoped):
    slot = "stream"

    def __init__(self, non_blocking=False):
        self.ptr = self.number = id(self)


def _current_stream():
    return SimpleNamespace(ptr=current.stream, synchronize=lambda: counts.update(["synchronisations"]))


def prepare_launch(library, name, grid, block, args):
    """Checks the arguments against what the compiler says the kernel takes."""
    describe = getattr(library, "kinds_" + name)
    describe.restype = ctypes.c_char_p
    columns, rows, slots = *(*grid, 1)[:2], b""
    assert 0 < columns < 2**31 and 0 < rows < 2**16 and 0 < block[0] <= 1024
    for position, (kind, value) in enumerate(zip(describe().decode(), args, strict=True)):
        if kind not in "idp":  # CuPy takes a struct as a NumPy array of one element
            assert type(value) is np.ndarray and (value.size, value.nbytes) == (1, 8 * ord(kind)), f"{name}: {position}"
            slots += value.tobytes()
            continue
        assert type(value) is {"i": int, "d": float, "p": DeviceArray}[kind], f"{name}: argument {position}"
        slots += struct.pack("d" if kind == "d" else "q", unwrap(value).ctypes.data if kind == "p" else value)
    counts["launches"] += 1
    streams_used.add(current.stream)
    return partial(getattr(library, "emulate_" + name), slots, columns, rows, *block)


def struct_fields_in_place(signature, args):
    """With the device arrays that the structs point to, so that those are checked like any others."""
    values = []
    for parameter, value in reversed(list(zip(signature.parameters, args, strict=True))):
        if isinstance(parameter, str):
            values.append(value)
            continue
        assert value.dtype.names == parameter
        for name, field in reversed(list(zip(parameter, value.item(), strict=True))):
            if signature.types[name].endswith("*"):
                address, field = field, current.addressed.pop()
                assert field.memory.ctypes.data == address, f"{signature.name}: {name} points elsewhere"
            assert isinstance(field, float) == (signature.types[name] == "double"), f"{signature.name}: {name}"
            values.append(field)
    return tuple(reversed(values))


class RawModule:
    library = None

    def __init__(self, **options):
        check_against_cupy(real_cupy.RawModule, 0, tuple(options))
        self.code = options["code"]

    def get_function(self, name):
        assert f"KERNEL({name})" in self.code
        return partial(self.launch, name)

    def launch(self, name, grid, block, args):
        types, run = signatures()[name].types, prepare_launch(self.library, name, grid, block, args)
        args = struct_fields_in_place(signatures()[name], args)
        for (parameter, declared), value in zip(types.items(), args, strict=True):
            if declared[:-1] in DTYPES:
                assert value.dtype == DTYPES[declared[:-1]] and value.flags.c_contiguous, f"{name}: {parameter}"
        hooks.around_launch(name, dict(zip(types, unwrap(args), strict=True)), run)


@like(real_cupy.RawKernel)
def raw_kernel(code, name):
    library = ctypes.CDLL(str(emulator.build(code=code, names=[name])))
    return lambda grid, block, args: prepare_launch(library, name, grid, block, args)()


@like(real_fft.get_fft_plan)
def get_fft_plan(a, shape=None, axes=None, value_type="C2C"):
    assert a.flags.c_contiguous and len(axes) <= 3 and axes == tuple(range(a.ndim - len(axes), a.ndim))
    counts["fft plans"] += 1
    return a.shape, a.dtype, axes, value_type, a.device.id


def _transform(name):
    @like(getattr(real_fft, name))
    def transform(x, *args, plan=None, **options):
        axes = options.get("axes") or (options.get("axis"),)
        if plan is None:
            counts["fft plans"] += 1
        else:
            assert x.flags.c_contiguous
            assert plan == (x.shape, x.dtype, axes, "C2R" if name == "irfft" else "C2C", current.device)
        counts["ffts"] += 1
        return operate(name, getattr(scipy.fft, name), x, *args, **options)

    return transform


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


@contextmanager
def installed(library):
    """Puts the double in CuPy's place, with kernels from the given emulator build."""
    for path in ("cuda.Device.id", "cuda.Device.mem_info", "cuda.MemoryPool.free_bytes", "RawModule.get_function"):
        reduce(getattr, path.split("."), real_cupy)
    RawModule.library = ctypes.CDLL(str(library))
    runtime = _module(
        "cupy.cuda.runtime",
        real_cupy.cuda.runtime,
        CUDARuntimeError=real_cupy.cuda.runtime.CUDARuntimeError,
        getDeviceCount=lambda: 2,
        profilerStart=lambda: None,
        profilerStop=lambda: None,
    )
    cuda = _module(
        "cupy.cuda", real_cupy.cuda, Device=Device, Stream=Stream, get_current_stream=_current_stream, runtime=runtime
    )
    cupy = _module(
        "cupy",
        real_cupy,
        ndarray=DeviceArray,
        asarray=asarray,
        empty=empty,
        RawModule=RawModule,
        RawKernel=raw_kernel,
        cuda=cuda,
        from_dlpack=lambda value: value.__dlpack__(),
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
    )
    cupy.__getattr__ = _numpy_function
    transforms = {name: _transform(name) for name in ("fftn", "ifftn", "rfftn", "irfft")}
    fft = _module("cupyx.scipy.fft", real_fft, get_fft_plan=get_fft_plan, **transforms)
    cupyx = SimpleNamespace(scipy=SimpleNamespace(fft=fft))
    doubles = {"cupy": cupy, "cupyx": cupyx, "cupyx.scipy": cupyx.scipy, "cupyx.scipy.fft": fft}
    originals = {name: sys.modules[name] for name in doubles}
    sys.modules.update(doubles)
    load_backend.cache_clear()
    try:
        yield cupy
    finally:
        sys.modules.update(originals)
        load_backend.cache_clear()
