"""Device memory and pinned memory, which are both the host's own. New memory holds garbage."""

import bisect
import ctypes
from collections import Counter
from functools import partial
from typing import NamedTuple

from .calls import OUT_OF_MEMORY, DeviceFault, Int, answer, counts, write
from .devices import current, machine
from .streams import cudaStreamSynchronize, finish_all, submit

# As cudaMemoryType has them.
PAGEABLE, PINNED, DEVICE = range(3)
_NO_DEVICE = -2
_ALIGNMENT = 256
# As a float it is huge, and as an integer negative.
GARBAGE = 0xF7
# Tests may put their own in its place.
download = ctypes.memmove

_libc = ctypes.PyDLL(None)
_libc.posix_memalign.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t
_libc.free.argtypes = (ctypes.c_void_p,)


class Allocation(NamedTuple):
    size: int
    kind: int
    device: int


_allocations, _starts, _taken = {}, [], Counter()


def taken():
    """The bytes in use on the current device."""
    return _taken[current.device]


def allocation_at(address):
    if (place := bisect.bisect_right(_starts, address)) > 0:
        start = _starts[place - 1]
        if address < start + _allocations[start].size:
            return _allocations[start]
    return Allocation(0, PAGEABLE, _NO_DEVICE)


def refuse_other_devices(addresses, user):
    for allocation in map(allocation_at, addresses):
        if allocation.kind == DEVICE and allocation.device != current.device:
            raise DeviceFault(f"{user} on device {current.device} was given memory of device {allocation.device}")


def _allocate(pointer, size, kind):
    """Of the exact size, so that the address sanitizer sees where it ends."""
    if _libc.posix_memalign(pointer, _ALIGNMENT, max(size, 1)):
        return OUT_OF_MEMORY
    start = ctypes.c_uint64.from_address(pointer).value
    ctypes.memset(start, GARBAGE, size)
    bisect.insort(_starts, start)
    _allocations[start] = Allocation(size, kind, current.device)
    _taken[current.device] += size * (kind == DEVICE)
    return None


@answer()
def cudaMalloc(pointer, size):
    if taken() + size > machine.memory:
        counts["refused allocations"] += 1
        return OUT_OF_MEMORY
    return _allocate(pointer, size, DEVICE)


@answer()
def cudaHostAlloc(pointer, size):
    return _allocate(pointer, size, PINNED)


@answer("cudaFreeHost")
def cudaFree(start):
    if start:
        finish_all()
        size, kind, device = _allocations.pop(start)
        del _starts[bisect.bisect_left(_starts, start)]
        _taken[device] -= size * (kind == DEVICE)
        _libc.free(start)


@answer()
def cudaMemGetInfo(free, total):
    write(free, max(machine.memory - taken(), 0))
    write(total, machine.memory)


@answer()
def cudaPointerGetAttributes(attributes, address):
    _, kind, device = allocation_at(address)
    write(attributes, kind, Int)
    write(attributes + 4, device, Int)
    write(attributes + 8, address if kind != PAGEABLE else 0)
    write(attributes + 16, address if kind != DEVICE else 0)


@answer()
def cudaMemcpyAsync(target, source, size, direction, stream):
    """Pageable memory is read at once, and a copy to it has ended when the call returns."""
    to, origin = allocation_at(target).kind, allocation_at(source).kind
    contents = ctypes.string_at(source, size) if origin == PAGEABLE else source
    kind = "uploads" if origin != DEVICE else "downloads" if to != DEVICE else "copies"
    copied = submit(stream, kind, partial(download if kind == "downloads" else ctypes.memmove, target, contents, size))
    counts["copied bytes"] += size * (kind == "copies")
    if to == PAGEABLE:
        copied.reach()


@answer()
def cudaMemcpy(target, source, size, direction):
    cudaMemcpyAsync(target, source, size, direction, 0)
    cudaStreamSynchronize(0)


@answer()
def cudaMemcpyPeerAsync(target, target_device, source, source_device, size, stream):
    cudaMemcpyAsync(target, source, size, 0, stream)


@answer()
def cudaMemcpyPeer(target, target_device, source, source_device, size):
    finish_all()
    cudaMemcpyAsync(target, source, size, 0, 0)
    finish_all()


@answer()
def cudaMemsetAsync(target, byte: Int, size, stream):
    submit(stream, "fills", lambda: ctypes.memset(target, byte, size))


@answer()
def cudaMemset(target, byte: Int, size):
    cudaMemsetAsync(target, byte, size, 0)
