"""How a call into NVIDIA's libraries reaches the Python function that answers it, and what is recorded of it."""

import ctypes
import gc
import inspect
import os
import threading
import time
import traceback
from collections import Counter
from itertools import count
from types import SimpleNamespace

import numpy as np

# Every argument arrives as a word. One that is annotated like this has only 32 bits of its own.
Int = ctypes.c_int32
INVALID_VALUE, OUT_OF_MEMORY, NOT_INITIALIZED, NO_DEVICE = 1, 2, 3, 100
INVALID_HANDLE, NOT_FOUND, NOT_READY, LAUNCH_FAILED, TOO_MANY_BLOCKS = 400, 500, 600, 719, 720

# What the host has asked for: kernels, ffts, products, sorts, fills, copies, uploads, downloads, waits and plans.
# Also the copied bytes, the ffts of each pair of dtypes, and the float64 instructions that warps have run.
counts = Counter()
# What no program may do, and what the simulator does not know. CuPy swallows some errors, so each is also kept here.
faults = []
# The time spent in the simulator, and the process that first called it.
usage = SimpleNamespace(seconds=0.0, process=None)
lock = threading.RLock()
answers = {}
handles = {}
_next_handle = count(0x1000, 16)


class DeviceFault(Exception):
    """A real device would fail here too, or give garbage."""


def answer(*aliases):
    """Registers a function under its own name, and any others. It returns an error code, or None."""

    def register(function):
        parameters = inspect.signature(function).parameters.values()
        is_narrow = [each.annotation is Int for each in parameters if each.kind is not each.KEYWORD_ONLY]
        answers.update(dict.fromkeys((function.__name__, *aliases), (function, is_narrow)))
        return function

    return register


def write(address, value, kind=ctypes.c_int64):
    kind.from_address(address).value = value


def new_handle(address, thing, kind=ctypes.c_int64):
    handles[handle := next(_next_handle)] = thing
    write(address, handle, kind)


def array_at(address, shape, dtype, steps=None):
    """A NumPy view of any memory. The steps count elements."""
    strides = steps and tuple(step * np.dtype(dtype).itemsize for step in steps)
    interface = {"version": 3, "data": (address, False), "shape": tuple(shape), "strides": strides}
    return np.asarray(SimpleNamespace(__array_interface__={**interface, "typestr": np.dtype(dtype).str}))


def _call(name, words):
    if name not in answers:
        raise NotImplementedError(f"the simulated device does not know the call {name}")
    function, is_narrow = answers[name]
    return function(*(Int(words[at]).value if narrow else words[at] for at, narrow in enumerate(is_narrow))) or 0


@ctypes.CFUNCTYPE(ctypes.c_long, ctypes.c_char_p, ctypes.POINTER(ctypes.c_uint64))
def dispatch(name, words):
    # A collection would free CuPy's objects, and so call in again while a stream is half way through its work.
    began, was_collecting = time.perf_counter(), gc.isenabled()
    gc.disable()
    try:
        if usage.process not in (None, os.getpid()) and not name.startswith(b"cudaGetError"):
            return NOT_INITIALIZED
        with lock:
            return _call(name.decode(), words)
    except Exception as error:
        faults.append(str(error) if isinstance(error, (DeviceFault, NotImplementedError)) else traceback.format_exc())
        return LAUNCH_FAILED
    finally:
        usage.seconds += time.perf_counter() - began
        if was_collecting:
            gc.enable()
