"""The stand-in's devices, streams and arrays; see double.py."""

import inspect
import os
import re
import threading
import time
import weakref
from collections import Counter
from functools import cache, partial
from types import SimpleNamespace

import cupy as real_cupy
import numpy as np

counts = Counter()
streams_used = set()

SYNCHRONIZING = {"argsort", "lexsort", "sort", "flatnonzero", "unravel_index", "get", "tolist", "item"}
MULTIPROCESSORS = 3


class Scoped:
    def __enter__(self):
        current.scopes.append(getattr(current, self.slot))
        setattr(current, self.slot, self.setting)
        return self

    def __exit__(self, *error):
        setattr(current, self.slot, current.scopes.pop())


class Device(Scoped):
    slot, double_ratio = "device", 2

    def __init__(self, device=None):
        self.id = self.setting = current.device if device is None else device

    @property
    def attributes(self):
        ratio = {"SingleToDoublePrecisionPerfRatio": self.double_ratio}
        return {"MultiProcessorCount": MULTIPROCESSORS, "CooperativeLaunch": 1, **ratio}

    @property
    def mem_info(self):
        return state.room - sum(state.work_areas.values()), 2 * state.room


class Stream(Scoped):
    """Its work counts as unfinished until somebody waits for it."""

    slot = "stream"

    def __init__(self, null=False, non_blocking=False):
        self.ptr, self.non_blocking, self.setting, self.waits = 0 if null else id(self), non_blocking, self, 0

    def synchronize(self):
        counts["synchronisations"] += 1
        self.waits += 1

    def follows(self, other):
        """Only the null stream and the blocking ones wait for each other."""
        return self is other or (not (self.ptr and other.ptr) and not (self.non_blocking or other.non_blocking))


class Event:
    def record(self):
        self.time = time.perf_counter()

    def synchronize(self):
        current.stream.waits += 1


class Current(threading.local):
    device = 0
    stream = Stream(null=True)

    def __init__(self):
        self.scopes = []


current = Current()
# The process that uses the devices, the last use of each allocation, and the bytes left for cuFFT's work areas.
state = SimpleNamespace(process=None, last_uses={}, room=2**33, work_areas=weakref.WeakKeyDictionary())


def reserve(owner, size):
    taken = sum(state.work_areas.values())
    if taken + size > state.room:
        raise real_cupy.cuda.memory.OutOfMemoryError(size, taken)
    state.work_areas[owner] = size


def use(memory):
    """Notes that work on the current stream touches this memory."""
    assert state.process in (None, os.getpid()), "CUDA does not work in a forked process"
    state.process, stream = os.getpid(), current.stream
    streams_used.add(stream.ptr)
    while isinstance(memory.base, np.ndarray):
        memory = memory.base
    if last := state.last_uses.get(id(memory)):
        assert stream.follows(last[0]) or last[0].waits > last[1], "another stream may still be working on the array"
    reference = weakref.ref(memory, partial(state.last_uses.pop, id(memory)))
    state.last_uses[id(memory)] = stream, stream.waits, reference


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
        use(value.memory)
        return value.memory
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    return type(value)(map(unwrap, value)) if isinstance(value, (tuple, list)) else value


def wrap(value):
    if isinstance(value, (np.ndarray, np.generic)):
        array = DeviceArray(np.asarray(value), current.device)
        use(array.memory)
        return array
    return type(value)(map(wrap, value)) if isinstance(value, (tuple, list)) else value


def operate(name, function, *args, **kwargs):
    counts["operations"] += 1
    with np.errstate(all="ignore"):
        result = wrap(function(*unwrap(args), **{key: unwrap(value) for key, value in kwargs.items()}))
    if name in SYNCHRONIZING:
        current.stream.synchronize()
    return result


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
            return SimpleNamespace(ptr=self.memory.ctypes.data)
        assert callable(real), f"the double lacks ndarray.{name}"

        def method(*args, **kwargs):
            check_against_cupy(real, 1 + len(args), tuple(kwargs))
            if name in ("reshape", "view", "transpose"):  # views need no device
                return DeviceArray(getattr(self.memory, name)(*args, **kwargs), self.device.id)
            if name == "astype" and kwargs.get("copy") is False and self.dtype == args[0]:
                return self
            counts["copied bytes"] += self.nbytes * (name in ("copy", "astype"))
            return operate(name, getattr(np.ndarray, name), self, *args, **kwargs)

        return method

    def get(self):
        use(self.memory)
        current.stream.synchronize()
        return self.memory.copy()

    def __reduce__(self):
        return asarray, (self.get(),)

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


def asarray(value, dtype=None):
    if isinstance(value, DeviceArray):
        return wrap(np.asarray(unwrap(value), dtype))
    if hasattr(value, "__cuda_array_interface__"):
        return value.__cuda_array_interface__["double"]
    counts["uploads"] += 1
    return wrap(np.array(value, dtype))


def ascontiguousarray(array, dtype=None):
    if array.flags.c_contiguous and array.dtype == (dtype or array.dtype):
        return array
    counts["copied bytes"] += array.nbytes
    return operate("copy", np.ascontiguousarray, array, dtype)


@like(real_cupy.empty)
def empty(shape, dtype=float):
    return wrap(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else np.array(-(2**31)).astype(dtype), dtype))
