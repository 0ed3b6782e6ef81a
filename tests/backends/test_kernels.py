import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from backends import emulator
from cupy.cuda import nvrtc

from smfft_gpu._backends.cuda import COMPILE_OPTIONS
from smfft_gpu._backends.signatures import kernel_source, signatures


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
def test_every_kernel_compiles_without_spills(architecture):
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
    assert reports.keys() >= signatures().keys()
    assert not {name: report for name, report in reports.items() if report[1:] != (0, 0) or report[0] > 10_000}
    assert "warning" not in log


def test_entry_points_match_numpy_under_the_sanitizers():
    runtimes = [subprocess.getoutput(f"g++ -print-file-name={name}") for name in ("libasan.so", "libstdc++.so")]
    tests = Path(__file__).parents[1]
    environment = {
        **os.environ,
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0",
        "PYTHONPATH": f"{tests}{os.pathsep}{tests.parent / 'profiling'}",
        "SMFFT_BACKEND": "cuda",
    }
    command = [sys.executable, tests / "backends" / "compare_kernels.py", emulator.build(*emulator.SANITIZERS)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-4000:]
    assert run.stdout == f"compared {len(signatures())} kernels\n"
