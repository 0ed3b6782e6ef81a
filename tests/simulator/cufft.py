"""cuFFT, by SciPy. It keeps to cuFFT's documented layouts, alignment and work areas, and spoils what cuFFT may."""

import ctypes
import math
import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.fft

from .calls import DeviceFault, Int, answer, array_at, counts, handles, new_handle, write
from .devices import current
from .memory import GARBAGE, refuse_other_devices
from .streams import Mark, submit

ALLOC_FAILED, _INVALID_VALUE, _INVALID_SIZE = 2, 4, 8
# The dtypes of the input and the output, by cufftType.
_DTYPES = {0x29: "FF", 0x2A: "fF", 0x2C: "Ff", 0x69: "DD", 0x6A: "dD", 0x6C: "Dd"}
_LARGEST_RADIX, _BLUESTEIN_COPIES = 127, 8
_FORWARD = -1


class _Side(NamedTuple):
    """The input's layout or the output's. Without `embedded` sizes it is packed, whatever the rest says."""

    embedded: list[int] | None
    step: int = 1
    distance: int = 1


@dataclass
class Plan:
    device: int = field(default_factory=lambda: current.device)
    thread: int = field(default_factory=threading.get_ident)
    stream: int = 0
    work_area: int = 0
    work_bytes: int = 0
    latest: Mark | None = None
    sizes: tuple[int, ...] = ()
    dtypes: str = ""
    layouts: tuple = ()


def work_bytes(sizes, batch, itemsize):
    """NVIDIA's bounds: as many complex numbers as are transformed, or 8 times that for a prime factor past 127."""
    rest = math.prod(sizes)
    for factor in range(2, _LARGEST_RADIX + 1):
        while rest % factor == 0:
            rest //= factor
    return math.prod(sizes) * batch * itemsize * (1 if rest == 1 else _BLUESTEIN_COPIES)


def refusal(sizes, batch):
    """An error code for a plan that is valid, or None. Tests put their own in its place."""


def _make_plan(plan, sizes, sides, kind, batch, size_pointer):
    if not 1 <= len(sizes) <= 3 or min(*sizes, batch) < 1:
        return _INVALID_SIZE
    plan.sizes, plan.dtypes = tuple(sizes), _DTYPES[kind]
    for (embedded, step, distance), dtype in zip(sides, plan.dtypes, strict=True):
        is_halved = dtype.isupper() and not plan.dtypes.isupper()
        shape = [*sizes[:-1], sizes[-1] // 2 + 1] if is_halved else sizes
        if embedded is None:
            embedded, step, distance = shape, 1, math.prod(shape)
        if any(room < size for room, size in zip(embedded[1:], shape[1:], strict=True)):
            return _INVALID_SIZE
        steps = [distance, *(step * math.prod(embedded[axis + 1 :]) for axis in range(len(sizes)))]
        plan.layouts += (((batch, *shape), dtype, steps),)
    plan.work_bytes = work_bytes(sizes, batch, np.dtype(plan.dtypes[0].upper()).itemsize)
    write(size_pointer, plan.work_bytes)
    counts["plans"] += 1
    return refusal(sizes, batch)


@answer()
def cufftCreate(handle):
    new_handle(handle, Plan(), Int)


@answer()
def cufftDestroy(handle: Int):
    del handles[handle]


@answer()
def cufftSetAutoAllocation(handle, allocates: Int):
    if allocates:
        raise NotImplementedError("the simulated cuFFT does not allocate its own work areas")


@answer()
def cufftSetWorkArea(handle: Int, address):
    handles[handle].work_area = address


@answer()
def cufftSetStream(handle: Int, stream):
    handles[handle].stream = stream


@answer()
def cufftMakePlan1d(handle: Int, size: Int, kind: Int, batch: Int, work_size):
    return _make_plan(handles[handle], [size], [_Side(None)] * 2, kind, batch, work_size)


@answer()
def cufftMakePlanMany(
    handle: Int,
    rank: Int,
    sizes,
    input_sizes,
    input_step: Int,
    input_distance: Int,
    output_sizes,
    output_step: Int,
    output_distance: Int,
    kind: Int,
    batch: Int,
    work_size,
):
    def numbers(address):
        return list((Int * rank).from_address(address)) if address else None

    source = _Side(numbers(input_sizes), input_step, input_distance)
    target = _Side(numbers(output_sizes), output_step, output_distance)
    return _make_plan(handles[handle], numbers(sizes), [source, target], kind, batch, work_size)


def transform(plan, source, target, direction):
    axes = range(1, source.ndim)
    if target.dtype.kind == "f":
        target[...] = scipy.fft.irfftn(source, plan.sizes, axes, norm="forward")
        if not np.may_share_memory(source, target):
            source[...] = np.nan
    elif source.dtype.kind == "f":
        target[...] = scipy.fft.rfftn(source, axes=axes)
    elif direction == _FORWARD:
        target[...] = scipy.fft.fftn(source, axes=axes)
    else:
        target[...] = scipy.fft.ifftn(source, axes=axes, norm="forward")


@answer("cufftExecZ2Z", "cufftExecR2C", "cufftExecD2Z", "cufftExecC2R", "cufftExecZ2D")
def cufftExecC2C(handle: Int, source, target, direction: Int):
    """Real numbers too must be aligned as the complex type."""
    plan = handles[handle]
    if (source | target) % np.dtype(plan.dtypes[0].upper()).itemsize:
        return _INVALID_VALUE
    if (plan.device, plan.thread) != (current.device, threading.get_ident()):
        raise DeviceFault("a cuFFT plan was used by another thread or device than made it")
    refuse_other_devices((source, target, plan.work_area), "cuFFT")
    arrays = [array_at(address, *layout) for address, layout in zip((source, target), plan.layouts, strict=True)]

    def run(earlier=plan.latest):
        if earlier and not earlier.is_reached:
            raise DeviceFault("two streams may be using the work area of one cuFFT plan at once")
        ctypes.memset(plan.work_area, GARBAGE, plan.work_bytes)
        transform(plan, *arrays, direction)

    counts[f"ffts of {plan.dtypes}"] += 1
    plan.latest = submit(plan.stream, "ffts", run)
    return None
