"""How much more host memory this process may take."""

from __future__ import annotations

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
# Where the system tells nothing at all.
_ASSUMED_FREE_BYTES = 2**32


def _field(text: str, name: str) -> int:
    match = re.search(rf"^{name}:?\s+(\d+)", text, re.M)
    if match is None:
        raise ValueError(f"no {name}")
    return int(match[1])


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX of Windows."""

    _fields_ = (
        *((name, ctypes.c_uint32) for name in ("length", "load")),
        *((name, ctypes.c_uint64) for name in ("physical", "free_physical", "commit_limit", "free_commit")),
        ("address_space", ctypes.c_uint64 * 3),
    )


def _left_on_windows() -> Iterator[int]:
    """It refuses an allocation past the commit limit, even if the pages are never touched."""
    if hasattr(ctypes, "windll"):
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            yield min(status.free_physical, status.free_commit)


def _left_in_system() -> Iterator[int]:
    try:
        yield 1024 * _field((_PROC / "meminfo").read_text(), "MemAvailable")
    except (OSError, ValueError):
        with suppress(AttributeError, OSError, ValueError):
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2


def _left_under_rlimits() -> Iterator[int]:
    try:
        import resource
    except ImportError:  # Windows
        return
    for kind, usage in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = 0
            with suppress(OSError, ValueError):
                used = 1024 * _field((_PROC / "self" / "status").read_text(), usage)
            yield limit - used


def _left_in_cgroups() -> Iterator[int]:
    """A limit on any group above ours binds too. Cached files count as used, but give way."""
    try:
        memberships = re.findall(r"^\d+:(.*?):/(.*)$", (_PROC / "self" / "cgroup").read_text(), re.M)
    except OSError:
        return
    for controllers, group in memberships:
        if not controllers:
            root, limit, usage, prefix = _CGROUPS, "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            root, limit, usage, prefix = _CGROUPS / "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
        else:
            continue
        for level in Path(group), *Path(group).parents:
            with suppress(OSError, ValueError):  # no such file, or a limit of "max"
                left = int((root / level / limit).read_text()) - int((root / level / usage).read_text())
                statistics = (root / level / "memory.stat").read_text()
                yield left + sum(_field(statistics, f"{prefix}{state}_file") for state in ("active", "inactive"))


def free_host_bytes() -> int:
    limits = [*_left_in_system(), *_left_on_windows(), *_left_under_rlimits(), *_left_in_cgroups()]
    return max(0, min(limits, default=_ASSUMED_FREE_BYTES))
