"""The stand-in's cuFFT; see double.py."""

import math
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import cupy as real_cupy
import cupyx.scipy.fft as real_fft
import numpy as np
import scipy.fft
from backends.double_arrays import counts, current, like, operate, reserve, unwrap

# CuPy's cufft module loads only beside the library, but its source comes with it.
SOURCE = Path(real_cupy.__file__).with_name("cuda") / "cufft.pyx"
CONSTANTS = {
    name: int(value, 0) for name, value in re.findall(r"(CUFFT_\w+) = (-?\w+)", SOURCE.with_suffix(".pxd").read_text())
}
DTYPES = {
    "CUFFT_C2C": ("c8", "c8"),
    "CUFFT_Z2Z": ("c16", "c16"),
    "CUFFT_C2R": ("c8", "f4"),
    "CUFFT_R2C": ("f4", "c8"),
    "CUFFT_D2Z": ("f8", "c16"),
}
RESULTS = {name: int(number) for number, name in re.findall(r"(\d+): '(CUFFT_\w+)'", SOURCE.read_text())}


class CuFFTError(RuntimeError):
    def __init__(self, result):
        super().__init__(next(name for name, number in RESULTS.items() if number == result))
        self.result = result


def work_bytes(shape, batch, itemsize):
    """NVIDIA's bounds: as many complex numbers as are transformed, or 8 times that for a prime factor past 127."""
    rest = size = math.prod(shape)
    for factor in range(2, 128):
        while rest % factor == 0:
            rest //= factor
    return size * batch * itemsize * (1 if rest == 1 else 8)


def check_alignment(memory):
    """Real numbers too must be aligned as the complex type."""
    if memory.ctypes.data % np.result_type(memory.dtype, np.complex64).itemsize:
        raise CuFFTError(RESULTS["CUFFT_INVALID_VALUE"])


def real_parameters(method):
    """The positional ones of a method of PlanNd."""
    text = re.search(rf"cdef class PlanNd:.*?def {method}\((.*?)[*)]", SOURCE.read_text(), re.S)[1]
    return [parameter.split()[-1] for parameter in text.split(",") if parameter.strip()]


def laid_out(array, dtype, embed, stride, distance, batch):
    """cuFFT's advanced layout. It sees only an address, so this ignores the array's shape."""
    memory = whole = unwrap(array)
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    assert memory.dtype == dtype
    check_alignment(memory)
    strides = [distance, *(stride * int(np.prod(embed[axis + 1 :])) for axis in range(len(embed)))]
    offset = memory.ctypes.data - whole.ctypes.data
    return np.ndarray((batch, *embed), dtype, whole, offset, [each * memory.itemsize for each in strides])


class PlanNd:
    def __init__(
        self, shape, inembed, istride, idist, onembed, ostride, odist, fft_type, batch, order, last_axis, last_size
    ):
        numbers = [*shape, *inembed, *onembed, istride, idist, ostride, odist, batch]
        assert 1 <= len(shape) <= 3 and all(type(number) is int and 0 < number < 2**31 for number in numbers)
        (self.kind,) = (name for name in DTYPES if CONSTANTS[name] == fft_type)
        halved = (*shape[:-1], shape[-1] // 2 + 1)
        assert (inembed, onembed) == tuple(
            halved if own[0] == "c" and other[0] == "f" else shape
            for own, other in (DTYPES[self.kind], DTYPES[self.kind][::-1])
        )
        size = work_bytes(shape, batch, max(np.dtype(each).itemsize for each in DTYPES[self.kind]))
        reserve(self, size)
        self.work_area = SimpleNamespace(mem=SimpleNamespace(size=size))
        self.shape, self.place, self.thread = shape, (current.device, current.stream), threading.current_thread()
        self.layouts = (inembed, istride, idist, batch), (onembed, ostride, odist, batch)
        counts["fft plans"] += 1

    def fft(self, a, out, direction):
        assert self.place == (current.device, current.stream), "a plan's work area belongs to one device and stream"
        assert self.thread is threading.current_thread(), "threads may not share a plan"
        counts["ffts"] += 1
        source, target = (
            laid_out(array, dtype, *layout)
            for array, dtype, layout in zip((a, out), DTYPES[self.kind], self.layouts, strict=True)
        )
        axes = range(1, source.ndim)
        if self.kind == "CUFFT_C2R":
            target[...] = scipy.fft.irfftn(source, self.shape, axes, norm="forward")
            source[...] = np.nan  # cuFFT may overwrite it
        elif source.dtype.kind == "f":
            target[...] = scipy.fft.rfftn(source, axes=axes)
        elif direction == CONSTANTS["CUFFT_FORWARD"]:
            target[...] = scipy.fft.fftn(source, axes=axes)
        else:
            assert direction == CONSTANTS["CUFFT_INVERSE"]
            target[...] = scipy.fft.ifftn(source, axes=axes, norm="forward")


def one_call(name):
    """The benchmarks compare with these."""

    @like(getattr(real_fft, name))
    def transform(x, *, axes=None, norm=None):
        check_alignment(x.memory)
        return operate(name, getattr(scipy.fft, name), x, axes=axes, norm=norm)

    return transform
