"""Marks the stages of a call, for Nsight and for the stage timing table."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

NVTX_DOMAIN = "smfft"
# Nsight names its NVTX library here.
UNDER_NSIGHT = "NVTX_INJECTION64_PATH" in os.environ

# A profiler may set this to wrap every stage in a context of its own.
observer: Callable[[str], AbstractContextManager[Any]] | None = None


@cache
def _nvtx_range(name: str) -> AbstractContextManager[Any]:
    try:
        import nvtx
    except ImportError:
        return nullcontext()
    return nvtx.annotate(name, domain=NVTX_DOMAIN)


def stage(name: str) -> AbstractContextManager[Any]:
    return observer(name) if observer else _nvtx_range(name)
