"""The kernels: their PTX on the simulated device, NVRTC's builds, and the emulator under the sanitizers."""

import ctypes
import re
import subprocess
import sys
from collections import Counter
from importlib.metadata import files
from pathlib import Path

import pytest
import simulator
from backends import emulator
from backends.compare_kernels import compare_launch
from backends.gpus import intercepting_launches
from backends.tour import take_the_tour
from cupy.cuda import nvrtc
from noise import noisy_frames

import smfft_gpu as sm
from smfft_gpu._backends import load_backend
from smfft_gpu._backends.cuda import COMPILE_OPTIONS
from smfft_gpu._backends.declarations import kernel_source
from smfft_gpu._backends.signatures import signatures


def test_the_ptx_of_every_kernel_runs_and_agrees_with_numpy(cupy, monkeypatch):
    monkeypatch.setenv("SMFFT_BACKEND", "cuda")
    simulator.launched.clear()
    with intercepting_launches(compare_launch):
        take_the_tour(cupy)
    assert not emulator.device_kernels() - simulator.launched.keys()


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
def test_every_kernel_compiles_without_spills_in_1024_bytes_of_stack(architecture):
    program = nvrtc.createProgram(kernel_source(), "smfft.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*COMPILE_OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"])
    finally:
        log = nvrtc.getProgramLog(program)
        nvrtc.destroyProgram(program)
        print(log)
    pattern = (
        r"Function properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads"
    )
    reports = {name: tuple(map(int, numbers)) for name, *numbers in re.findall(pattern, log)}
    assert reports.keys() >= emulator.device_kernels()
    assert not {name: report for name, report in reports.items() if report[1:] != (0, 0) or report[0] > 1024}
    assert "warning" not in log


@pytest.mark.slow
def test_the_kernels_compile_for_pascal_with_cuda_12():
    """CUDA 13 has dropped sm_60. Whatever that lacks shows before the optimiser runs."""
    (path,) = (each.locate() for each in files("nvidia-cuda-nvrtc-cu12") if each.name == "libnvrtc.so.12")
    (builtins,) = path.parent.glob("libnvrtc-builtins.so.12.*")
    ctypes.CDLL(builtins)
    compiler, program = ctypes.CDLL(path), ctypes.c_void_p()
    assert not compiler.nvrtcCreateProgram(ctypes.byref(program), kernel_source().encode(), b"smfft.cu", 0, None, None)
    options = [each.encode() for each in (*COMPILE_OPTIONS, "-arch=compute_60", "--Ofast-compile=max")]
    failure = compiler.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    compiler.nvrtcGetProgramLogSize(program, ctypes.byref(size := ctypes.c_size_t()))
    compiler.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
    assert not failure, log.value.decode()


def run_sanitized(runtime, *arguments):
    # The sanitizers of GCC 12 fail on the wider address randomisation of recent kernels.
    fixed = ["setarch", "-R"] * (subprocess.getstatusoutput("setarch -R true")[0] == 0)
    command = [*fixed, sys.executable, *arguments]
    return subprocess.run(command, env=emulator.environment(runtime), capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runtime", "flags", "mode"),
    [("asan", emulator.SANITIZERS, "compare"), ("tsan", emulator.RACE_DETECTOR, "only run")],
    ids=["against numpy, under the address sanitizer", "under the thread sanitizer"],
)
def test_entry_points(runtime, flags, mode):
    run = run_sanitized(runtime, Path(__file__).with_name("sanitized_tour.py"), emulator.build(*flags), mode)
    assert run.returncode == 0, run.stderr[-4000:]
    assert run.stdout == f"ran {len(emulator.device_kernels())} kernels\n"


@pytest.mark.slow
def test_the_kernels_of_the_host_against_numpy_under_the_address_sanitizer():
    script = Path(__file__).with_name("compare_host_kernels.py")
    run = run_sanitized("asan", script, emulator.build_for_host(*emulator.SANITIZERS))
    assert run.returncode == 0, run.stderr[-4000:]
    assert run.stdout == f"compared {sorted(signatures().keys() - emulator.device_kernels())}\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dtype", "own_costs", "kernel", "argument"),
    [
        ("c8", "cupy", "project_array", "array"),
        ("f4", "cupy", "project_array", "array"),
        ("c8", "cupy_at_its_costs", "range_coefficients", "coefficients"),
        ("c8", "cupy_at_its_costs", "tally_coefficients", "coefficients"),
    ],
)
def test_reads_coalesce_and_the_full_check_reads_each_frame_once(request, rng, dtype, own_costs, kernel, argument):
    frames, totals = request.getfixturevalue(own_costs).asarray(noisy_frames(rng, 2, 2**17, 5, 20, dtype)), Counter()
    emulator.install(load_backend("cuda", None), library := emulator.build())

    def around_launch(name, arguments, run):
        if name != kernel:
            return run()
        read, fetched = emulator.watched(
            library, run, simulator.on_host(frames) if argument == "array" else arguments[argument]
        )
        totals.update(read=read, fetched=fetched)

    with intercepting_launches(around_launch):
        sm.fft(frames, sparsity=10, rng=rng)
    # The two parts of a complex number are read in turn, from the same sectors.
    assert 0 < totals["fetched"] < 2.6 * totals["read"]
    assert kernel != "project_array" or totals["read"] == frames.nbytes


FAULTY = """
#include "common/team.h"
KERNEL(mirror)(Meetings meetings, i64* numbers, i64 fault) {
  Team team = {meetings};
  numbers[team.lane()] = team.lane();
  if (fault == 1) __syncthreads();
  else if (fault == 0 || team.lane() > 0) team.sync();
  numbers[128 + team.lane()] = numbers[127 - team.lane()];
}
"""
LAUNCH_FAULTY = """
import ctypes, struct, sys
arrivals, numbers = ctypes.c_int64(), (ctypes.c_int64 * 256)()
slots = struct.pack("4q", ctypes.addressof(arrivals), 0, ctypes.addressof(numbers), int(sys.argv[2]))
ctypes.CDLL(sys.argv[1]).emulate_mirror(slots, 2, 1, 64, True)
assert numbers[128:] == list(range(127, -1, -1))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "report"), [(0, ""), (1, "data race"), (2, "deadlock|data race")])
def test_the_emulator_finds_a_missing_barrier(fault, report):
    library = emulator.build(*emulator.RACE_DETECTOR, code=FAULTY, names=["mirror"])
    run = run_sanitized("tsan", "-c", LAUNCH_FAULTY, library, str(fault))
    assert re.search(report, run.stderr) and (run.returncode != 0) == bool(fault), run.stderr
