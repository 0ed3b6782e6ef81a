"""The simulated driver itself: CuPy's own functions against NumPy, and planted faults that it must find."""

import ctypes
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import simulator
from backends.gpus import counted
from simulator.ptx import Module

FUNCTIONS = {
    "arithmetic": lambda xp, x: (x * x - 3 * x) / (1 + abs(x)),
    "waves": lambda xp, x: xp.exp(1e3j * x.astype(float)),
    "single precision": lambda xp, x: xp.log1p(xp.sqrt(abs(x).astype("f4"))),
    "half precision": lambda xp, x: x.astype("f2").astype("f4"),
    "integers": lambda xp, x: (((x * 1e12).astype("i8") // 7) % 1009) << 3,
    "NaN": lambda xp, x: xp.where(x > 1, np.nan, x).max(1),
    "sums": lambda xp, x: x.sum(0),
    "a scan": lambda xp, x: xp.flatnonzero(x > 0),
    "a sort": lambda xp, x: xp.argsort(x),
    "a product": lambda xp, x: x.T @ x,
    "an FFT": lambda xp, x: xp.fft.fft2(x),
    "real FFTs": lambda xp, x: xp.fft.irfft(xp.fft.rfft(x) * 1j),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_cupy_agrees_with_numpy(cupy, rng, name):
    x = rng.normal(size=(12, 100))
    found, expected = FUNCTIONS[name](cupy, cupy.asarray(x)).get(), FUNCTIONS[name](np, x)
    assert found.dtype == expected.dtype
    tolerance = 1e-6 if found.dtype == "f4" else 1e-12
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def test_subnormal_floats_are_flushed_as_cupy_asks(cupy):
    assert (cupy.asarray(np.array([1e-37, 1e-39], "f4")) * 2).get().tolist() == [2 * np.float32(1e-37), 0]


PLANTED = r"""
extern "C" __global__ void mirror(long long* numbers, int offset, int misses_the_barrier) {
  __shared__ long long seen[64];
  seen[threadIdx.x] = *(long long*)((char*)(numbers + threadIdx.x) + offset);
  if (threadIdx.x == 0 && misses_the_barrier) __syncwarp();
  __syncthreads();
  numbers[threadIdx.x] = seen[63 - threadIdx.x] + __shfl_xor_sync(~0u, (int)threadIdx.x, 1);
}
"""


def mirrored(cupy, offset=0, misses_the_barrier=0):
    numbers = cupy.asarray(100 * np.arange(65))
    cupy.RawKernel(PLANTED, "mirror")((1,), (64,), (numbers, np.int32(offset), np.int32(misses_the_barrier)))
    return numbers.get()[:64]


def test_threads_meet_in_blocks_and_warps(cupy):
    assert np.array_equal(mirrored(cupy), 100 * np.arange(64)[::-1] + (np.arange(64) ^ 1))


@pytest.mark.parametrize(
    ("planted", "report"), [({"offset": 4}, "misaligned"), ({"misses_the_barrier": 1}, "deadlock")]
)
def test_a_planted_fault_is_found(cupy, planted, report):
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
        mirrored(cupy, **planted)
    assert report in simulator.faults.pop()


@pytest.mark.parametrize("wait", ["none", "event", "host", "legacy stream"])
def test_a_missing_wait_reads_garbage(cupy, wait):
    with cupy.cuda.Stream(non_blocking=wait != "legacy stream") as stream:
        sevens = cupy.asarray(np.full(1000, 7))
    if wait == "event":
        cupy.cuda.Stream.null.wait_event(stream.record())
    if wait == "host":
        stream.synchronize()
    assert (sevens.get() == 7).all() == (wait != "none")


def test_a_plan_on_two_streams_at_once_is_a_fault(cupy):
    values, plan = cupy.zeros((2, 8), complex), cupy.cuda.cufft.Plan1d(8, cupy.cuda.cufft.CUFFT_Z2Z, 1)
    streams = [cupy.cuda.Stream(non_blocking=True) for _ in values]
    for stream, row in zip(streams, values, strict=True):
        with stream:
            plan.fft(row, row, cupy.cuda.cufft.CUFFT_FORWARD)
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
        streams[1].synchronize()
    assert "two streams" in simulator.faults.pop()


def test_memory_of_another_device_is_a_fault(cupy):
    numbers = cupy.zeros(65, int)
    with cupy.cuda.Device(1), pytest.raises((ValueError, cupy.cuda.driver.CUDADriverError)):
        cupy.RawKernel(PLANTED, "mirror")((1,), (64,), (np.uint64(numbers.data.ptr), np.int32(0), np.int32(0)))
    assert "memory of device 0" in simulator.faults.pop()


def error_of_a_new_array():
    import cupy

    try:
        cupy.ones(1)
    except cupy.cuda.runtime.CUDARuntimeError as error:
        return error.status
    return None


def test_a_forked_child_cannot_use_the_device(cupy):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(error_of_a_new_array).result() == simulator.calls.NOT_INITIALIZED


def test_launches_transfers_and_waits_are_counted(cupy):
    counts = counted(lambda: float((cupy.asarray(np.ones(8)) + 1)[0]))[1]
    assert [counts[kind] for kind in ("uploads", "kernels", "downloads", "waits", "launches")] == [1, 1, 1, 1, 2]
    assert counts["float64 instructions"] == 1


@pytest.mark.parametrize("instruction", ["sust.b.1d.b32.trap [%rd1], %r1", "add.unheard.s32 %r1, %r1, 1"])
def test_an_unknown_instruction_is_an_error(instruction):
    with pytest.raises(NotImplementedError, match="does not know"):
        Module(f".visible .entry kernel() {{ {instruction}; }}").translate("kernel")


def test_an_unknown_call_is_an_error():
    assert ctypes.CDLL(None).cudaGraphLaunch(0, 0) != 0
    assert "does not know the call cudaGraphLaunch" in simulator.faults.pop()
