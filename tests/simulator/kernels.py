"""Loading PTX and launching its kernels. Each is translated and compiled when it is first launched."""

import ctypes
import math
from collections import Counter
from functools import cache
from typing import NamedTuple

from . import calls
from .building import HERE, compiled
from .calls import DeviceFault, Int, answer, counts, handles, new_handle, write
from .devices import MULTIPROCESSORS, current
from .memory import refuse_other_devices
from .ptx import Module
from .streams import submit

_MOST_THREADS, _MOST_ROWS, _MOST_SHARED_BYTES = 1024, 65535, 49152
_MOST_THREADS_ATTRIBUTE = 0
# By name: how often each kernel was launched, and the blocks of its latest launch along each axis.
launched, geometries = Counter(), {}

# longjmp must be free to leave a fiber's stack.
_grid = ctypes.PyDLL(
    compiled((HERE / "grid.c").read_text(), "-O2", "-U_FORTIFY_SOURCE", "-fcf-protection=none"), ctypes.RTLD_GLOBAL
)
_grid.run_grid.restype = ctypes.c_char_p
_double_work = ctypes.c_uint64.in_dll(_grid, "double_work")


class _Launch(ctypes.Structure):
    _fields_ = (
        ("kernel", ctypes.c_void_p),
        ("parameters", ctypes.c_void_p),
        ("blocks", ctypes.c_uint32 * 3),
        ("threads", ctypes.c_uint32 * 3),
        ("has_meetings", ctypes.c_int),
        ("is_cooperative", ctypes.c_int),
    )


class _Function(NamedTuple):
    module: Module
    device: int
    name: str


_parsed = cache(Module)
_function_handles = {}


@cache
def _entry_point(module, name):
    kernel = module.translate(name)
    library = ctypes.CDLL(compiled(kernel.source, "-O1"), ctypes.RTLD_LOCAL)
    return ctypes.cast(library.run_thread, ctypes.c_void_p), kernel.has_meetings


@answer()
def cuModuleLoadData(handle, image):
    new_handle(handle, (_parsed(ctypes.string_at(image).decode()), current.device))


@answer()
def cuModuleUnload(handle):
    del handles[handle]


@answer()
def cuModuleGetFunction(handle, module, name):
    function = _Function(*handles[module], ctypes.string_at(name).decode())
    if function.name not in function.module.functions:
        return calls.NOT_FOUND
    if function not in _function_handles:
        new_handle(handle, function)
        _function_handles[function] = ctypes.c_int64.from_address(handle).value
    return write(handle, _function_handles[function])


@answer()
def cuFuncGetAttribute(value, attribute: Int):
    if attribute != _MOST_THREADS_ATTRIBUTE:
        raise NotImplementedError(f"the simulated device does not know a kernel's attribute {attribute}")
    write(value, _MOST_THREADS, Int)


@answer()
def cuOccupancyMaxActiveBlocksPerMultiprocessor(blocks):
    """The fewest that any kernel is sure of."""
    write(blocks, 1, Int)


def _copied_arguments(function, pointers):
    """The caller may change them as soon as the launch returns."""
    sizes = [parameter.size for parameter in function.module.functions[function.name].parameters]
    addresses = (ctypes.c_uint64 * len(sizes)).from_address(pointers) if sizes else ()
    copies = [(ctypes.c_uint64 * -(-size // 8))() for size in sizes]
    for copy, address, size in zip(copies, addresses, sizes, strict=True):
        ctypes.memmove(copy, address, size)
    # Only a struct's first word, where CuPy has an array's address: it leaves others unset.
    refuse_other_devices((copy[0] for copy in copies), function.name)
    return copies


def _launch(handle, blocks, threads, shared_bytes, stream, pointers, is_cooperative):
    function = handles[handle]
    if function.device != current.device:
        return calls.INVALID_HANDLE
    is_too_large = max(blocks[1:]) > _MOST_ROWS or math.prod(threads) > _MOST_THREADS
    if min(*blocks, *threads) < 1 or is_too_large or shared_bytes > _MOST_SHARED_BYTES:
        return calls.INVALID_VALUE
    if is_cooperative and math.prod(blocks) > MULTIPROCESSORS:
        return calls.TOO_MANY_BLOCKS
    (entry, has_meetings), arguments = (
        _entry_point(function.module, function.name),
        _copied_arguments(function, pointers),
    )

    def run():
        table = (ctypes.c_void_p * len(arguments))(*map(ctypes.addressof, arguments))
        launch = _Launch(entry, ctypes.addressof(table), blocks, threads, has_meetings, is_cooperative)
        _double_work.value = 0
        if failure := _grid.run_grid(ctypes.byref(launch)):
            raise DeviceFault(f"{function.name}: {failure.decode()}")
        counts["float64 instructions"] += _double_work.value

    submit(stream, "kernels", run)
    launched[function.name] += 1
    geometries[function.name] = blocks
    return None


@answer()
def cuLaunchKernel(function, across: Int, down: Int, deep: Int, x: Int, y: Int, z: Int, shared: Int, stream, arguments):
    return _launch(function, (across, down, deep), (x, y, z), shared, stream, arguments, is_cooperative=False)


@answer()
def cuLaunchCooperativeKernel(
    function, across: Int, down: Int, deep: Int, x: Int, y: Int, z: Int, shared: Int, stream, arguments
):
    return _launch(function, (across, down, deep), (x, y, z), shared, stream, arguments, is_cooperative=True)
