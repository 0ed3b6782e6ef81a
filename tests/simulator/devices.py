"""Two small devices, of compute capability 8.0. The second is slow in float64, as a GeForce is."""

import ctypes
import os
import threading
from dataclasses import dataclass

from .calls import INVALID_VALUE, NO_DEVICE, Int, answer, usage, write

MULTIPROCESSORS = 3
_VERSION, _CUFFT_VERSION = 13000, 12000
_NAME = b"simulated device"
_ERROR_TEXT = ctypes.create_string_buffer(b"error of the simulated device")


@dataclass
class Machine:
    """Tests may change it. With no devices, CuPy behaves as on a machine without a GPU."""

    devices: int = 2
    memory: int = 2**32


class _Current(threading.local):
    device = 0


machine, current = Machine(), _Current()
# By their numbers in driver_types.h. CuPy reads them all at once, and leaves out those that are invalid.
_ATTRIBUTES = {
    1: 1024,  # threads in a block, and then along each of its axes
    2: 1024,
    3: 1024,
    4: 64,
    5: 2**31 - 1,  # blocks along each axis of a grid
    6: 65535,
    7: 65535,
    8: 49152,  # shared memory in a block
    10: 32,  # a warp
    16: MULTIPROCESSORS,
    **dict.fromkeys([13, 15, 17, 20, 36, 69], 0),  # clocks, modes and textures, which it does not have
    39: 2048,  # threads on a multiprocessor
    75: 8,  # the compute capability
    76: 0,
    95: 1,  # cooperative launches
    115: 0,  # memory pools
}
_DOUBLE_RATIO, _DOUBLE_RATIOS = 87, (2, 64)
_WARP_SIZE_IN_PROPERTIES, _PROPERTIES_BYTES = 308, 1000


@answer("cudaGetErrorString")
def cudaGetErrorName():
    return ctypes.addressof(_ERROR_TEXT)


@answer("cuGetErrorString")
def cuGetErrorName(error, text):
    write(text, ctypes.addressof(_ERROR_TEXT))


@answer("cudaProfilerStart", "cudaProfilerStop")
def cudaGetLastError():
    pass


@answer("cudaDriverGetVersion")
def cudaRuntimeGetVersion(version):
    write(version, _VERSION, Int)


@answer()
def cufftGetVersion(version):
    write(version, _CUFFT_VERSION, Int)


@answer()
def cudaGetDeviceCount(count):
    if not machine.devices:
        return NO_DEVICE
    usage.process = os.getpid()
    return write(count, machine.devices, Int)


@answer("cuCtxGetDevice")
def cudaGetDevice(device):
    write(device, current.device, Int)


@answer()
def cudaSetDevice(device: Int):
    current.device = device


@answer()
def cuCtxGetCurrent(context):
    write(context, 1 + current.device)


@answer()
def cudaDeviceCanAccessPeer(can):
    write(can, 0, Int)


@answer()
def cudaDeviceGetAttribute(value, attribute: Int, device: Int):
    known = _ATTRIBUTES | {_DOUBLE_RATIO: _DOUBLE_RATIOS[device]}
    return write(value, known[attribute], Int) if attribute in known else INVALID_VALUE


@answer()
def cudaGetDeviceProperties(properties):
    ctypes.memset(properties, 0, _PROPERTIES_BYTES)
    ctypes.memmove(properties, _NAME, len(_NAME))
    write(properties + _WARP_SIZE_IN_PROPERTIES, 32, Int)
