"""Profiles planned calls with Nsight Systems (`systems`) or Nsight Compute (`compute`)."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys

from stages import planned_calls

COMMANDS = {
    "systems": ["nsys", "profile", "--trace=cuda,nvtx", "--capture-range=cudaProfilerApi", "--force-overwrite=true"],
    "compute": ["ncu", "--nvtx", "--profile-from-start=off", "--set=basic", "--force-overwrite"],
}


def capture(size: int, count: int) -> None:
    """Compiles, plans and warms up first, so that the capture range holds only steady calls."""
    import cupy
    import nvtx

    calls = planned_calls("cuda", size, count)
    for call in calls.values():
        call()
    stream = cupy.cuda.get_current_stream()
    stream.synchronize()
    cupy.cuda.runtime.profilerStart()
    for name, call in calls.items():
        with nvtx.annotate(name, domain="smfft"):
            call()
    stream.synchronize()
    cupy.cuda.runtime.profilerStop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", choices=[*COMMANDS, "none"], help="none: only run the calls, as the tools do")
    parser.add_argument("--size", type=int, default=2**24, help="of the arrays")
    parser.add_argument("--terms", type=int, default=1000)
    arguments = parser.parse_args()
    if arguments.tool == "none":
        return capture(arguments.size, arguments.terms)
    command = COMMANDS[arguments.tool]
    if not shutil.which(command[0]):
        sys.exit(f"{command[0]} is not on the PATH: install Nsight {arguments.tool.title()}")
    target = [sys.executable, __file__, "none", f"--size={arguments.size}", f"--terms={arguments.terms}"]
    sys.exit(subprocess.call([*command, "-o", "smfft", *target]))


if __name__ == "__main__":
    main()
